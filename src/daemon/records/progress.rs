//! Records of the progress topic: how far the published answers have read.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::engine::model::{Cause, Span, Time};

/// The format of a [`Progress`].
pub const PROGRESS_VERSION: u32 = 1;

/// Kafka's id for each topic, which changes when a topic is deleted and made again.
pub(crate) type TopicIds = BTreeMap<String, String>;

/// For each topic, an offset for each of its partitions in order. One that is not listed is 0.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Offsets(pub BTreeMap<String, Vec<i64>>);

impl Offsets {
    pub fn get(&self, topic: &str, partition: i32) -> i64 {
        self.0.get(topic).and_then(|offsets| offsets.get(partition as usize)).copied().unwrap_or(0)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves one offset forward to `offset`, if it is not there already.
    pub fn raise(&mut self, topic: &str, partition: i32, offset: i64) {
        let offsets = match self.0.get_mut(topic) {
            Some(offsets) => offsets,
            None => self.0.entry(topic.to_owned()).or_default(),
        };
        let at = partition as usize;
        offsets.resize(offsets.len().max(at + 1), 0);
        offsets[at] = offsets[at].max(offset);
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, i32, i64)> {
        self.0.iter().flat_map(|(topic, all)| (0..).zip(all).map(move |(at, &offset)| (topic.as_str(), at, offset)))
    }

    /// Whether no offset is behind its counterpart in `target`.
    pub fn reach(&self, target: &Self) -> bool {
        target.iter().all(|(topic, partition, offset)| self.get(topic, partition) >= offset)
    }
}

impl<'a> Extend<(&'a str, i32, i64)> for Offsets {
    fn extend<I: IntoIterator<Item = (&'a str, i32, i64)>>(&mut self, offsets: I) {
        for (topic, partition, offset) in offsets {
            self.raise(topic, partition, offset);
        }
    }
}

impl<'a> FromIterator<(&'a str, i32, i64)> for Offsets {
    fn from_iter<I: IntoIterator<Item = (&'a str, i32, i64)>>(offsets: I) -> Self {
        let mut all = Self::default();
        all.extend(offsets);
        all
    }
}

/// What the answers in one partition of the communities topic reflect. The key is that topic, `/` and the partition.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Progress {
    /// The format of this record: 1.
    pub version: u32,
    /// The time at which the windows end. Null before the first check-in.
    pub clock: Option<Time>,
    /// The next check-in to read.
    pub offsets: Offsets,
    /// While some answers lag: how far the others have come. `clock` and `offsets` are what every answer reflects.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ahead: Option<Ahead>,
    /// Every check-in before these offsets is older than the history.
    pub window_starts: Offsets,
    /// Every bad record before these offsets has its dead letter. Only partition 0 has them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dead_letters: Option<Offsets>,
    /// Queries, network updates and communities before these offsets have expired, and that loss was accepted.
    #[serde(default, skip_serializing_if = "Offsets::is_empty")]
    pub log_starts: Offsets,
    /// How many groups of queries with `"user": "*"` have members in this partition.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub groups: usize,
    /// Which of this partition's queries have had their first answer since they were written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub answered: Option<AnsweredQueries>,
    /// While the deployment's first start is stepping through the past.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub backfill: Option<Backfill>,
    /// The time of the deployment's first answers, unless it began before version 0.3.0.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub watching_since: Option<Time>,
    /// How far back visits are kept.
    pub history: Span,
    /// Visits up to this time may be missing, because the history grew or a loss was accepted.
    pub complete_from: Option<Time>,
    /// Kafka's id for each topic.
    pub topic_ids: TopicIds,
    /// The number of partitions of the communities topic.
    pub partitions: i32,
    /// The instance that wrote this.
    pub instance: String,
    /// What instances must share to give the same answers: a hash of the data, the budget and so on.
    pub setup: BTreeMap<String, String>,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

/// What a successor needs to give changes their cause.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct AnsweredQueries {
    /// Every query that was written before this offset of the queries topic has been answered, but for those below.
    pub offset: i64,
    /// Each with the cause that its next answer will have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub except: BTreeMap<String, Cause>,
}

/// The past that a first start steps through.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Backfill {
    /// Where the check-ins ended at the first start.
    pub ends: Offsets,
    /// The wall clock then.
    pub started: Time,
}

/// The furthest that any answer has come.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub(crate) struct Ahead {
    /// The time at which its window ends.
    pub clock: Option<Time>,
    /// The next check-in that it has to read.
    pub offsets: Offsets,
}

impl Progress {
    /// The clock and the offsets that a successor must reach before it publishes.
    pub fn furthest(&self) -> (Option<Time>, &Offsets) {
        self.ahead.as_ref().map_or((self.clock, &self.offsets), |ahead| (ahead.clock, &ahead.offsets))
    }

    /// Reads a record, or says why this version cannot.
    pub fn decode(value: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            version: u32,
        }
        match serde_json::from_slice::<Version>(value) {
            Ok(Version { version }) if version != PROGRESS_VERSION => {
                Err(format!("it has format {version}, and this version reads {PROGRESS_VERSION}; upgrade regulars"))
            }
            _ => serde_json::from_slice(value).map_err(|error| format!("{error}; only regulars may write there")),
        }
    }
}
