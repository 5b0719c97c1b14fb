//! How far each topic has been read, and which span of time the window therefore holds.

use std::collections::BTreeMap;

use super::backfill::Backfilling;
use super::watermarks::Checkpoint;
use crate::daemon::inputs::Inputs;
use crate::daemon::kafka::{ClusterMetadata, Topics};
use crate::daemon::records::{Offsets, Progress};
use crate::engine::model::{Span, Time};

#[derive(Clone, Copy, PartialEq)]
pub enum WatchingSince {
    NotYet,
    /// The deployment began under a version that did not record it.
    Unknown,
    Time(Time),
}

impl WatchingSince {
    pub fn of<'a>(progress: impl Iterator<Item = &'a Progress> + Clone) -> Self {
        match progress.clone().filter_map(|record| record.watching_since).min() {
            Some(time) => Self::Time(time),
            None if progress.into_iter().any(|record| record.furthest().0.is_some()) => Self::Unknown,
            None => Self::NotYet,
        }
    }

    pub fn time(self) -> Option<Time> {
        if let Self::Time(time) = self { Some(time) } else { None }
    }
}

pub struct ReadState {
    pub history: Span,
    /// Visits up to this time may be missing.
    pub complete_from: Option<Time>,
    pub clock: Option<Time>,
    /// The clock of the deployment's first answers.
    pub watching_since: WatchingSince,
    /// While the clock steps through the past.
    pub backfill: Option<Backfilling>,
    /// The check-in partitions. Empty until the window is restored.
    pub inputs: Inputs,
    /// How far the compacted logs are read.
    pub logs: Offsets,
    /// Where the queries and the network updates end.
    pub log_ends: Offsets,
    /// Records of the compacted logs before these offsets have expired, and that loss has been accepted.
    pub accepted_log_starts: Offsets,
    /// The latest progress record of each partition, parsed when it is needed.
    pub progress: BTreeMap<i32, Vec<u8>>,
}

impl ReadState {
    pub fn new(history: Span) -> Self {
        Self {
            history,
            complete_from: None,
            clock: None,
            watching_since: WatchingSince::NotYet,
            backfill: None,
            inputs: Inputs::default(),
            logs: Offsets::default(),
            log_ends: Offsets::default(),
            accepted_log_starts: Offsets::default(),
            progress: BTreeMap::new(),
        }
    }

    /// Whether the window has been restored since the process started.
    pub fn has_window(&self) -> bool {
        !self.inputs.0.is_empty()
    }

    /// The clock, and how far the check-ins, queries and network updates have been read.
    pub fn checkpoint(&self, topics: &Topics) -> Checkpoint {
        let mut offsets = self.inputs.offsets(|cursor| cursor.read);
        for topic in [&topics.queries, &topics.network] {
            offsets.raise(topic, 0, self.logs.get(topic, 0));
        }
        Checkpoint { clock: self.clock, offsets }
    }

    /// Takes note of where partitions end, counting the records that open transactions hold back.
    pub fn note_ends(&mut self, metadata: &ClusterMetadata, topics: &Topics) {
        self.inputs.note_ends(metadata);
        self.log_ends.extend(metadata.ends([topics.queries.as_str(), &topics.network]).iter());
    }

    /// The records that come after `settled`.
    pub fn lag(&self, settled: &Offsets) -> u64 {
        let check_ins =
            self.inputs.iter().map(|(topic, partition, cursor)| (topic, partition, cursor.end.max(cursor.high)));
        let ends = check_ins.chain(self.log_ends.iter());
        ends.map(|(topic, partition, end)| (end - settled.get(topic, partition)).max(0) as u64).sum()
    }
}
