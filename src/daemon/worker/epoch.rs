//! What an instance knows while it has the right to publish.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::watermarks::{Checkpoint, Watermarks};
use crate::daemon::kafka::Limits;
use crate::daemon::records::{Offsets, Published};
use crate::daemon::shared::SharedState;
use crate::engine::model::{Change, Community, Time};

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
    /// The communities that this epoch has changed, as they are once all that is pending has been committed.
    pub changed: HashMap<String, Arc<Published>>,
    pub pending: VecDeque<PendingTransaction>,
    pub watermarks: Watermarks,
    /// The queries that have not answered since they were written.
    pub unanswered: BTreeSet<String>,
    /// Whether every query's first answer has been committed.
    pub has_answered_all: bool,
    /// Whether a batch has been evaluated since the last transaction.
    pub has_unsent_progress: bool,
    pub evaluated_at: Duration,
    pub evaluation_took: Duration,
    pub sent_at: Option<Duration>,
    pub all_progress_at: Option<Duration>,
}

/// What to make known when a transaction is committed.
pub struct PendingTransaction {
    pub number: u64,
    pub bytes: usize,
    pub sent_at: Duration,
    pub oldest_record: Option<Time>,
    pub changes: Vec<(Arc<Published>, Change)>,
    pub dead_letters: Option<SentDeadLetters>,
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
    pub fn new(partitions: Vec<i32>, limits: Limits, watermarks: Watermarks) -> Self {
        debug_assert!(!partitions.is_empty(), "an instance with no partitions stands by");
        Self {
            partitions,
            limits,
            changed: HashMap::new(),
            pending: VecDeque::new(),
            watermarks,
            unanswered: BTreeSet::new(),
            has_answered_all: false,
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

    /// A query's community, as it is once all that is pending has been committed.
    pub fn community(&self, query: &str, shared: &SharedState) -> Community {
        if let Some(published) = self.changed.get(query) {
            return published.community.clone();
        }
        match shared.communities.get(query) {
            Some(published) => published.community.clone(),
            None => Community::unpublished(query),
        }
    }
}
