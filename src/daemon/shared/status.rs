//! What an instance says about itself.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use crate::engine::model::{Span, Time};

/// What an instance is doing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Phase {
    /// Reading the data folder.
    #[default]
    Loading,
    /// Finding the topics, and reading what was last published.
    Connecting,
    /// Restoring the window, and reading the check-ins that came since.
    CatchingUp,
    /// Waiting for its share of the queries, or taking it over.
    Joining,
    /// Keeping its share of the queries current.
    Publishing,
    /// Current, with no share: the other instances hold every partition.
    StandingBy,
    /// Finishing its last commit and snapshot.
    Stopping,
}

/// One instance's state.
#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
pub(crate) struct Status {
    /// The time up to which this instance's changes are committed. Null before the first check-in.
    pub clock: Option<Time>,
    /// The records that are not yet reflected in this instance's committed changes.
    pub lag: u64,
    /// The registered queries, on all instances.
    pub queries: usize,
    /// Whether it is caught up, reaches the broker, and is publishing or standing by.
    pub ready: bool,
    /// What it is doing.
    pub phase: Phase,
    /// What it is waiting out, such as a broker that cannot be reached.
    pub problem: Option<String>,
    /// The version of regulars.
    pub version: &'static str,
    /// Tells this process from the other instances.
    pub instance: String,
    /// The check-in records that it has not read yet.
    pub unread: u64,
    /// The partitions of the communities topic that it holds.
    pub partitions: Vec<i32>,
    /// The queries that it evaluates.
    pub owned_queries: usize,
    /// The visits that it keeps.
    pub visits: usize,
    /// Whether index upkeep is waiting for its turn.
    pub upkeep_pending: bool,
    /// How far back visits are kept.
    pub history: Option<Span>,
    /// Visits up to this time may be missing, because the history grew or a loss was accepted. Null when none are.
    pub complete_from: Option<Time>,
    /// The time of the deployment's first answers. Null before them, and if it began before version 0.3.0.
    pub watching_since: Option<Time>,
    /// The queries whose latest record is invalid, each with the reason. Their communities stay as they were.
    pub suspended: BTreeMap<String, String>,
    /// Those of its own queries whose answers cannot be published, each with the reason.
    pub failing: BTreeMap<String, String>,
    /// Those of its own queries with `"user": "*"` for which the budget ran out, so that a group may be missing, or
    /// smaller than it could be.
    pub unproven: Vec<String>,
    /// Up to ten of its own queries whose answers are behind the stream, the furthest first.
    pub behind: Vec<QueryBehind>,
    /// How other instances differ from this one in what answers depend on.
    pub disagreements: Vec<String>,
    /// Signs that a check-in topic is being misread, each with its likely cause.
    pub warnings: Vec<String>,
    /// The partitions that have held records which cannot be read, for two seconds or more.
    pub blocked: Vec<BlockedPartition>,
    /// The compacted topics whose records are expiring, each with what to do.
    pub expiring_topics: BTreeMap<String, String>,
    /// When the snapshot was written.
    pub snapshot_at: Option<Time>,
    /// Why the latest snapshot could not be written.
    pub snapshot_error: Option<String>,
    /// Differs whenever this instance has taken in check-ins, updates or queries, though the clock stand still.
    pub input_version: i64,
    /// The removals of users that it has read since it started.
    pub removals: u64,
    /// Only under `regulars explore`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exploring: Option<Exploring>,
}

/// What is known of a folder that is being explored.
#[derive(Debug, Clone, Default, Serialize, JsonSchema)]
pub(crate) struct Exploring {
    /// What was read and assumed, and what looks wrong.
    pub notes: Vec<String>,
    /// Whether friendships were inferred from the whole history, and so were not known at the time.
    pub inferred_friendships: bool,
    /// Whether the history is being replayed for an edit. Until it is, the edit shows only in the present.
    pub replaying: bool,
}

/// A query that is being evaluated in the background, or is waiting to be.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub(crate) struct QueryBehind {
    /// Its id.
    pub query: String,
    /// How long ago the input came that its answer does not reflect yet.
    pub seconds: f64,
}

/// A partition whose next records cannot be read, most often because a producer has left a transaction open.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub(crate) struct BlockedPartition {
    /// The topic's name.
    pub topic: String,
    /// The partition's number.
    pub partition: i32,
    /// The first offset that cannot be read.
    pub offset: i64,
    /// The records from there on. They count as lag.
    pub records: u64,
    /// For how long it has been blocked at this offset.
    pub seconds: u64,
    /// Whether the clock is waiting for it: for check-ins, until `max_transaction_wait` has passed.
    pub holds_clock: bool,
}
