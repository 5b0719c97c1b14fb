//! Removing the records of groups that have ended.
//!
//! A tombstone must not follow the dissolution at once. A subscriber that is joining would find no record of the group,
//! and then meet its last changes with nothing to apply them to. Other instances, too, learn of the dissolution from
//! the record. So a sweep removes only the groups that the sweep before it had already found.
//!
//! A group that can be revived keeps its record. Once it cannot, the record is first written without its members.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::{Publishing, TransactionDraft};
use crate::daemon::kafka::{Outgoing, OutputTopic, partition_of};
use crate::daemon::records::{Progress, Published};
use crate::daemon::worker::Worker;
use crate::daemon::worker::state::epoch::Update;
use crate::engine::model::{Revivable, group_id};

/// The last look for ended groups.
#[derive(Default)]
pub struct Sweep {
    pub at: Option<Duration>,
    /// By query and number.
    pub found: BTreeSet<(String, u64)>,
    /// Whether a user may have been removed whom an ended group's record still names.
    pub has_removals: bool,
    /// The groups whose tombstones have been sent, and not yet read back.
    pub removed: BTreeSet<String>,
}

impl Publishing<'_> {
    /// Adds the tombstones that are due. Each instance, this one too, forgets a group when it reads its tombstone.
    pub(super) fn add_tombstones(&mut self, draft: &mut TransactionDraft, now: Duration) {
        let is_due = self.sweep.at.is_none_or(|at| now >= at + self.config.keep_ended_groups);
        if std::mem::take(&mut self.sweep.has_removals) || is_due {
            self.forget_what_cannot_be_revived(draft);
            self.forget_removed_seeds(draft);
        }
        if !is_due {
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
                self.sweep.removed.insert(id);
            }
        }
        self.sweep.at = Some(now);
        self.sweep.found = found;
    }

    /// An ended group's record names its last seed, and may stay for good.
    fn forget_removed_seeds(&mut self, draft: &mut TransactionDraft) {
        self.sweep.removed.retain(|id| self.shared.communities.contains_key(id));
        let mut ids = BTreeSet::from_iter(self.shared.groups.ended_ids());
        ids.extend(
            self.epoch.changed.values().filter(|it| it.community.answer.is_ended_group()).map(|it| it.id().to_owned()),
        );
        let records = ids.difference(&self.sweep.removed).filter_map(|id| self.epoch.published(id, self.shared));
        for record in Vec::from_iter(records) {
            let answer = &record.community.answer;
            if answer.is_ended_group()
                && answer.seed.as_ref().is_some_and(|seed| self.shared.monitor.read().network().has_removed(seed))
                && self.epoch.partitions.contains(&self.partition_of(answer.query_id()))
            {
                let mut without_seed = Published::clone(&record);
                without_seed.community.answer.seed = None;
                self.revise_ended_group(draft, &without_seed, answer.revivable.clone());
            }
        }
    }

    fn forget_what_cannot_be_revived(&mut self, draft: &mut TransactionDraft) {
        // An evaluation that is under way may still revive a group whose time has passed since it began.
        let settled = self.epoch.watermarks.settled(self.read.checkpoint(&self.config.topics)).and_then(|it| it.clock);
        let mut queries = BTreeSet::from_iter(self.shared.groups.queries_with_revivable());
        let pending = self.epoch.changed.values().map(|record| &record.community.answer);
        queries.extend(pending.filter(|answer| answer.revivable.is_some()).map(|answer| answer.query_id().to_owned()));
        for query in queries {
            if !self.epoch.partitions.contains(&self.partition_of(&query)) {
                continue;
            }
            let is_known = self.shared.knows_query(&query);
            for record in self.epoch.revivable_groups(&query, self.shared) {
                let answer = &record.community.answer;
                let Some(remembered) = &answer.revivable else { continue };
                let until = match self.catalog.evaluated_query(&query) {
                    Some(query) => answer.revivable_until(query),
                    None => Some(remembered.until).filter(|_| is_known),
                };
                let monitor = self.shared.monitor.read();
                let is_removed = |user: &String| monitor.network().has_removed(user);
                let revised = if until.is_none() || until < settled {
                    None
                } else if remembered.users.iter().any(is_removed) {
                    let users = remembered.users.iter().filter(|user| !is_removed(user)).cloned().collect();
                    Some(Box::new(Revivable { users, ..Revivable::clone(remembered) }))
                } else {
                    continue;
                };
                drop(monitor);
                self.revise_ended_group(draft, &record, revised);
            }
        }
    }

    /// Writes an ended group's record again, with less to remember it by.
    pub(super) fn revise_ended_group(
        &mut self,
        draft: &mut TransactionDraft,
        record: &Published,
        revivable: Option<Box<Revivable>>,
    ) {
        let mut revised = record.clone();
        revised.community.answer.revivable = revivable;
        revised.community.revision += 1;
        let update = Update { published: Arc::new(revised), change: None };
        self.add_updates(draft, record.community.answer.query_id(), vec![update], &[]);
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
