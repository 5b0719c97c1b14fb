//! How far each check-in partition has been read, and the clock that follows from it.

use std::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::daemon::kafka::{Chunk, ClusterMetadata};
use crate::daemon::records::Offsets;
use crate::engine::model::{Span, Time};

/// How finely the start of the window is tracked. A rebuild reads at most this share of the history too much.
const STARTS_PER_HISTORY: i64 = 1_024;

/// One partition. Always `start <= applied` and `read <= applied`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    /// Every record before this is in the window, or has expired.
    pub applied: i64,
    /// Every record before this has expired.
    pub start: i64,
    /// The latest time of a visit.
    pub latest: Option<Time>,
    /// Later values for `start`: offsets, each with the latest time before it.
    #[serde(rename = "marks")]
    later_starts: VecDeque<(i64, Option<Time>)>,
    /// The next record to come. It is behind `applied` while records are read again for their dead letters.
    #[serde(skip)]
    pub read: i64,
    /// The offset up to which there is something to read.
    #[serde(skip)]
    pub end: i64,
    /// The offset up to which records are known to exist. It is past `end` while they cannot be read.
    #[serde(skip)]
    pub high: i64,
}

impl Cursor {
    /// Passes over everything before `offset`.
    pub fn skip_to(&mut self, offset: i64) {
        self.applied = offset;
        self.start = offset;
        self.later_starts.clear();
    }

    /// Moves past a chunk, and returns the offset from which its visits are new.
    pub fn pass(&mut self, chunk: &Chunk, history: Span) -> i64 {
        debug_assert!(self.start <= self.applied && self.read <= self.applied, "{self:?}");
        let new_from = self.applied;
        let step = history.as_micros() / STARTS_PER_HISTORY;
        for (offset, time) in chunk.times_from(new_from) {
            if Some(time) > self.latest {
                let previous = self.later_starts.back().and_then(|(_, before)| *before);
                if previous.is_none_or(|previous| time.as_micros() - previous.as_micros() > step) {
                    self.later_starts.push_back((offset, self.latest));
                }
                self.latest = Some(time);
            }
        }
        self.read = chunk.next;
        self.applied = self.applied.max(chunk.next);
        self.end = chunk.end.unwrap_or(self.end).max(chunk.next);
        self.high = self.high.max(chunk.high.unwrap_or(0));
        new_from
    }

    fn expire(&mut self, horizon: Time) {
        if self.latest <= Some(horizon) {
            self.skip_to(self.applied);
        }
        while let Some((offset, _)) = self.later_starts.pop_front_if(|(_, before)| *before <= Some(horizon)) {
            self.start = offset;
        }
    }
}

/// The cursors of each topic, by partition.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Inputs(pub BTreeMap<String, Vec<Cursor>>);

impl Inputs {
    pub fn cursor(&mut self, topic: &str, partition: i32) -> Option<&mut Cursor> {
        self.0.get_mut(topic)?.get_mut(partition as usize)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, i32, &Cursor)> {
        self.0.iter().flat_map(|(topic, all)| (0..).zip(all).map(move |(at, cursor)| (topic.as_str(), at, cursor)))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (&str, i32, &mut Cursor)> {
        self.0.iter_mut().flat_map(|(topic, all)| (0..).zip(all).map(move |(at, cursor)| (topic.as_str(), at, cursor)))
    }

    pub fn offsets(&self, of: impl Fn(&Cursor) -> i64) -> Offsets {
        self.iter().map(|(topic, partition, cursor)| (topic, partition, of(cursor))).collect()
    }

    /// Gives each partition that has no cursor one at offset 0, and says whether there was any.
    pub fn add_new_partitions(&mut self, topics: &[String], metadata: &ClusterMetadata) -> bool {
        let before = self.iter().count();
        for topic in topics {
            let cursors = self.0.entry(topic.clone()).or_default();
            let new = metadata.partitions(topic).skip(cursors.len());
            cursors.extend(new.map(|(_, range)| Cursor { end: range.high, ..Cursor::default() }));
        }
        self.iter().count() > before
    }

    /// Takes note of records that the reader may not have heard of, as when it cannot reach a partition's leader.
    pub fn note_ends(&mut self, metadata: &ClusterMetadata) {
        for (topic, partition, cursor) in self.iter_mut() {
            cursor.high = cursor.high.max(metadata.range(topic, partition).high);
        }
    }

    /// The records that can be read, and have not been.
    pub fn backlog(&self) -> u64 {
        self.iter().map(|(.., cursor)| (cursor.end - cursor.applied).max(0) as u64).sum()
    }

    /// The cursors that the clock waits for: those with a backlog, and those with records that cannot be read yet,
    /// unless it has waited too long for them.
    pub fn awaited(&self, is_overdue: impl Fn(&str, i32) -> bool) -> impl Iterator<Item = &Cursor> {
        self.iter().filter_map(move |(topic, partition, cursor)| {
            let has_backlog = cursor.applied < cursor.end;
            let has_hidden_records = cursor.applied < cursor.high && !is_overdue(topic, partition);
            (has_backlog || has_hidden_records).then_some(cursor)
        })
    }

    /// How far the clock may go: to the slowest partition that it waits for, or else to the latest check-in.
    pub fn clock(&self, is_overdue: impl Fn(&str, i32) -> bool) -> Option<Time> {
        match self.awaited(is_overdue).map(|cursor| cursor.latest).min() {
            Some(slowest) => slowest,
            None => self.iter().filter_map(|(.., cursor)| cursor.latest).max(),
        }
    }

    /// Moves each `start` past the records whose visits are at or before `horizon`.
    pub fn expire(&mut self, horizon: Time) {
        for (.., cursor) in self.iter_mut() {
            cursor.expire(horizon);
        }
    }
}
