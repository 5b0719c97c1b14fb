//! Removing the records of groups that have ended.
//!
//! A tombstone must not follow the dissolution at once. A subscriber that is joining would find no record of the group,
//! and then meet its last changes with nothing to apply them to. Other instances, too, learn of the dissolution from
//! the record. So a sweep removes only the groups that the sweep before it had already found.

use std::collections::BTreeSet;
use std::time::Duration;

use super::publish::{Publishing, TransactionDraft};
use crate::daemon::kafka::{Outgoing, OutputTopic, partition_of};
use crate::engine::model::group_id;

/// The last look for ended groups.
#[derive(Default)]
pub struct Sweep {
    at: Option<Duration>,
    /// By query and number.
    found: BTreeSet<(String, u64)>,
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
