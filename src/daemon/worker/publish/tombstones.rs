//! Removing the records of groups that have ended.
//!
//! A tombstone must not follow the dissolution at once. A subscriber that is joining would find no record of the group,
//! and then meet its last changes with nothing to apply them to. Other instances, too, learn of the dissolution from
//! the record. So a sweep removes only the groups that the sweep before it had already found.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Publishing, TransactionDraft};
use crate::daemon::kafka::{Outgoing, OutputTopic, partition_of};
use crate::daemon::records::Progress;
use crate::daemon::worker::Worker;
use crate::engine::model::group_id;

/// The last look for ended groups.
#[derive(Default)]
pub struct Sweep {
    pub at: Option<Duration>,
    /// By query and number.
    pub found: BTreeSet<(String, u64)>,
}

impl Publishing<'_> {
    /// Adds the tombstones that are due. Each instance, this one too, forgets a group when it reads its tombstone.
    pub(super) fn add_tombstones(&mut self, draft: &mut TransactionDraft, now: Duration) {
        if self.sweep.at.is_some_and(|at| now < at + self.config.keep_ended_groups) {
            return;
        }
        let count = self.metadata.count(&self.config.topics.communities);
        let mut found = BTreeSet::from_iter(self.shared.groups.removable());
        for group in &self.sweep.found {
            let (query, number) = group;
            let (id, partition) = (group_id(query, *number), partition_of(query, count));
            let is_confirmed = !self.epoch.changed.contains_key(&id);
            if self.epoch.partitions.contains(&partition) && is_confirmed && found.remove(group) {
                let record = Outgoing::new(OutputTopic::Communities, &id, Vec::new()).to(partition);
                draft.records.push(Outgoing { value: None, ..record });
                draft.partitions.insert(partition);
            }
        }
        *self.sweep = Sweep { at: Some(now), found };
    }
}

impl Worker {
    /// How many committed groups have members, by partition.
    pub fn group_counts(&self) -> BTreeMap<i32, usize> {
        let partitions = self.metadata.count(&self.config.topics.communities);
        let mut counts = BTreeMap::new();
        for (query, count) in self.shared.groups.counts() {
            *counts.entry(partition_of(&query, partitions)).or_default() += count;
        }
        counts
    }

    /// Kafka drops a tombstone after a while. An instance that was cut off for that long never learns that the group
    /// has ended, and would publish for it again. It shows by knowing more groups than their last owner counted.
    pub fn check_for_missed_tombstones(&self, progress: &BTreeMap<i32, Progress>) -> Result<()> {
        // An instance that has just read the whole topic has missed nothing, whatever a stale copy of the progress says.
        if self.host.uptime() < self.config.keep_ended_groups || self.config.accept_data_loss {
            return Ok(());
        }
        for (partition, known) in self.group_counts() {
            let Some(record) = progress.get(&partition).filter(|_| self.owns(partition)) else { continue };
            ensure!(
                known <= record.groups,
                "this instance knows {known} groups in partition {partition} of {}, and their last owner knew {}: it \
                 was cut off for so long that Kafka has dropped the tombstones of those that ended; start it again",
                self.config.topics.communities,
                record.groups
            );
        }
        Ok(())
    }
}
