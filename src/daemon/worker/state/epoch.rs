//! What an instance knows while it has the right to publish.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::causes::Causes;
use super::watermarks::{Checkpoint, Watermarks};
use crate::daemon::kafka::Limits;
use crate::daemon::records::{Offsets, Progress, Published};
use crate::daemon::shared::SharedState;
use crate::engine::analysis::members::RiskWatch;
use crate::engine::model::{Answer, Change, MemberEventKind, Time, group_id, parse_group_id};
use crate::engine::monitor::LastPublished;

/// Input that the published answers do not reflect yet.
#[derive(Clone, Copy)]
pub struct Batch {
    pub began: Duration,
    /// The earliest timestamp of its check-in records.
    pub sent: Option<Time>,
}

/// The right to publish for some partitions, from one claim until the first failure or rebalance.
pub struct OwnershipEpoch {
    pub partitions: Vec<i32>,
    pub limits: Limits,
    /// The communities that this epoch has changed, as they are once all that is pending has been committed. A group is
    /// here only until then, so that those that end do not pile up.
    pub changed: BTreeMap<String, Arc<Published>>,
    /// How many groups have members in each partition, once all that is pending has been committed.
    pub group_counts: BTreeMap<i32, usize>,
    pub pending: VecDeque<PendingTransaction>,
    pub watermarks: Watermarks,
    /// The queries that have not answered since they were written.
    pub unanswered: BTreeSet<String>,
    pub causes: Causes,
    /// With member events: the queries whose communities have not been looked at since they were registered.
    pub unannounced: BTreeSet<String>,
    pub risks: RiskWatch,
    /// Whether every query's first answer has been committed.
    pub has_answered_all: bool,
    pub first_commit_at: Option<Duration>,
    /// For each query with a group that is too large for a topic, the latest answers of the groups that are held back.
    pub held: BTreeMap<String, Vec<Answer>>,
    /// Whether a batch has been evaluated since the last transaction.
    pub has_unsent_progress: bool,
    pub evaluated_at: Duration,
    pub evaluation_took: Duration,
    pub sent_at: Option<Duration>,
    pub all_progress_at: Option<Duration>,
}

/// A community's next record.
pub struct Update {
    pub published: Arc<Published>,
    /// There is none for a revision.
    pub change: Option<Change>,
}

pub type MemberEventCounts = [u64; MemberEventKind::ALL.len()];

/// What to make known when a transaction is committed.
pub struct PendingTransaction {
    pub number: u64,
    pub bytes: usize,
    pub sent_at: Duration,
    pub oldest_record: Option<Time>,
    pub updates: Vec<Update>,
    pub member_events: MemberEventCounts,
    pub dead_letters: Option<SentDeadLetters>,
    pub progress: Vec<(i32, Progress)>,
    pub settles: Option<Checkpoint>,
    /// How far the queries topic had been read, and the queries that had not answered.
    pub queries_read: i64,
    pub unanswered: BTreeSet<String>,
}

pub struct SentDeadLetters {
    pub count: usize,
    /// With these, every bad record before these offsets has its dead letter.
    pub written: Offsets,
}

impl OwnershipEpoch {
    pub fn new(
        partitions: Vec<i32>,
        limits: Limits,
        watermarks: Watermarks,
        group_counts: BTreeMap<i32, usize>,
        causes: Causes,
    ) -> Self {
        debug_assert!(!partitions.is_empty(), "an instance with no partitions stands by");
        Self {
            partitions,
            limits,
            changed: BTreeMap::new(),
            group_counts,
            pending: VecDeque::new(),
            watermarks,
            unanswered: BTreeSet::new(),
            causes,
            unannounced: BTreeSet::new(),
            risks: RiskWatch::default(),
            has_answered_all: false,
            first_commit_at: None,
            held: BTreeMap::new(),
            has_unsent_progress: false,
            evaluated_at: Duration::ZERO,
            evaluation_took: Duration::ZERO,
            sent_at: None,
            all_progress_at: None,
        }
    }

    pub fn awaits(&self, number: u64) -> bool {
        self.pending.iter().any(|pending| pending.number == number)
    }

    pub fn awaits_results(&self) -> bool {
        !self.pending.is_empty()
    }

    pub fn awaits_background(&self) -> bool {
        self.watermarks.is_behind()
    }

    /// Every instance meets every bad record, so one is chosen: the owner of partition 0.
    pub fn writes_dead_letters(&self) -> bool {
        self.partitions.contains(&0)
    }

    /// A community's record, as it is once all that is pending has been committed.
    pub fn published(&self, id: &str, shared: &SharedState) -> Option<Arc<Published>> {
        self.changed.get(id).cloned().or_else(|| shared.communities.get(id).map(|published| published.clone()))
    }

    /// The numbers of a query's groups that pending transactions change.
    fn pending_groups(&self, query: &str) -> impl Iterator<Item = u64> {
        // Every number starts with a digit, and ':' comes after those.
        let ids = self.changed.range(group_id(query, 0)..format!("{query}~:")).map(|(id, _)| id);
        ids.filter_map(|id| parse_group_id(id)).filter(move |&(owner, _)| owner == query).map(|(_, number)| number)
    }

    /// The records of some committed groups of a query, and of those that pending transactions change, the oldest first.
    fn records_of(
        &self,
        query: &str,
        committed: Vec<u64>,
        shared: &SharedState,
    ) -> impl Iterator<Item = Arc<Published>> {
        let numbers: BTreeSet<u64> = self.pending_groups(query).chain(committed).collect();
        let records = numbers.into_iter().filter_map(move |number| self.published(&group_id(query, number), shared));
        records.filter(|record| record.community.answer.group_of.is_some())
    }

    /// A query's groups that have members once all that is pending has been committed, the oldest first.
    pub fn groups(&self, query: &str, shared: &SharedState) -> Vec<Arc<Published>> {
        let records = self.records_of(query, shared.groups.standing(query), shared);
        records.filter(|record| !record.community.answer.users.is_empty()).collect()
    }

    /// The same of its ended groups that can be revived.
    pub fn revivable_groups(&self, query: &str, shared: &SharedState) -> Vec<Arc<Published>> {
        let records = self.records_of(query, shared.groups.revivable(query), shared);
        records.filter(|record| record.community.answer.revivable.is_some()).collect()
    }

    /// A query's groups that have members, and its own community if that has.
    pub fn communities(&self, query: &str, shared: &SharedState) -> Vec<Arc<Published>> {
        // A record in the queries topic may have a group's id for its key. That does not make the group a query.
        let is_own = |record: &Arc<Published>| {
            record.community.answer.group_of.is_none() && !record.community.answer.users.is_empty()
        };
        let mut communities = self.groups(query, shared);
        communities.extend(self.published(query, shared).filter(is_own));
        communities
    }

    /// What a query carries on from.
    pub fn last_published(&self, query: &str, shared: &SharedState) -> LastPublished {
        let groups = self.groups(query, shared).into_iter().chain(self.revivable_groups(query, shared));
        LastPublished {
            members: self.published(query, shared).map(|it| it.community.answer.users.clone()).unwrap_or_default(),
            groups: groups.map(|group| group.community.answer.clone()).collect(),
            last_group: self.pending_groups(query).fold(shared.groups.last_number(query), u64::max),
        }
    }

    /// Leaves a committed group to [`SharedState::communities`], unless a later change of it is pending.
    pub fn note_committed(&mut self, published: &Arc<Published>) {
        let answer = &published.community.answer;
        let is_latest = self.changed.get(&answer.query).is_some_and(|latest| Arc::ptr_eq(latest, published));
        if is_latest && answer.group_of.is_some() {
            self.changed.remove(&answer.query);
        }
    }

    /// Notes a tombstone. A successor may have ended a group and removed it before this instance hears of its own last
    /// commit, which must not bring the group back.
    pub fn note_tombstone(&mut self, id: &str) {
        if self.changed.get(id).is_some_and(|published| published.community.answer.group_of.is_some()) {
            for pending in &mut self.pending {
                pending.updates.retain(|update| update.published.id() != id);
            }
        }
    }
}
