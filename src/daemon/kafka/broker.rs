//! All that the daemon's loop asks of Kafka, so that a simulation can stand in for it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::chunk::{Chunk, Record};
use super::error::BrokerError;
use super::metadata::{ClusterMetadata, Ends};
use super::topics::{CompactedLog, OutputTopic};
use crate::daemon::records::Offsets;
use crate::engine::model::{Query, Span};

/// The partitions of the communities topic that the group has given to this instance.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Assignment {
    /// Counts this instance's assignments. Each belongs to one generation of the group.
    pub number: u64,
    /// In order. There are none for an instance that stands by.
    pub partitions: Vec<i32>,
}

/// Whether the claim before this one failed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Claim {
    First,
    /// A broker that crashes can lose the marker that ends a transaction for the group's offsets, and Kafka then
    /// waits for it for ever. So this one first aborts a transaction on those offsets under each id, which writes another.
    Retry,
}

/// The most bytes of key and value in one record, by [`OutputTopic`].
pub(crate) type Limits = [usize; OutputTopic::ALL.len()];

/// Which partition a record goes to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Partitioning {
    ByKey,
    Number(i32),
    /// That of a member event: the one that this user's id would get as a key.
    ByUser(String),
}

/// A record to publish.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Outgoing {
    pub topic: OutputTopic,
    pub partition: Partitioning,
    pub key: String,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(&'static str, Vec<u8>)>,
}

impl Outgoing {
    pub fn new(topic: OutputTopic, key: &str, value: Vec<u8>) -> Self {
        Self { topic, partition: Partitioning::ByKey, key: key.to_owned(), value: Some(value), headers: Vec::new() }
    }

    pub fn to(self, partition: i32) -> Self {
        Self { partition: Partitioning::Number(partition), ..self }
    }

    /// The size of its key and value, which is what [`Limits`] bounds.
    pub fn bytes(&self) -> usize {
        self.key.len() + self.value.as_ref().map_or(0, Vec::len)
    }
}

/// Records that become visible together or not at all.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Transaction {
    /// Rises with each transaction of this instance.
    pub number: u64,
    pub records: Vec<Outgoing>,
    /// Committed for the group under the assignment's generation, which is what stops a stale owner.
    pub offsets: Vec<(String, i32, i64)>,
}

/// Something that happened outside the loop.
#[derive(Debug)]
pub(crate) enum Event {
    /// The next records of some check-in partitions.
    CheckIns(Vec<Chunk>),
    /// The next records of a log's partition, the offset after them, and the offset at which it ends.
    Records { log: CompactedLog, partition: i32, records: Vec<Record<Vec<u8>>>, next: i64, end: i64 },
    /// The offset that was being read is no longer in this check-in partition. Reading it has stopped.
    OutOfRange { topic: String, partition: i32 },
    /// The offset that was being read is no longer in this log's partition. Reading it has stopped.
    LogOutOfRange { log: CompactedLog, partition: i32, offset: i64 },
    /// The compacted topics whose settings let records expire, and that could not be mended, each with what to do.
    ExpiringTopics(BTreeMap<String, String>),
    /// The group gave this instance an assignment, or took it away.
    Assigned(Option<Assignment>),
    /// Every transaction up to this number is committed.
    Committed(u64),
    /// This transaction and those after it may or may not be committed. Only a new claim can tell.
    Failed(u64, BrokerError),
    /// The result of a look at the cluster, which is taken every few seconds.
    Metadata(Result<ClusterMetadata, BrokerError>),
    /// A thread outside this module has something for the loop.
    Woken,
    /// Why check-ins are waiting for the schema registry, or that they no longer are.
    RegistryProblem(Option<String>),
    /// Reading cannot go on.
    Broken(String),
}

/// A Kafka cluster. Every call returns within seconds.
pub(crate) trait Broker {
    /// The next event, if one comes within `wait`. Check-ins stay queued unless they are wanted.
    fn next(&mut self, wait: Duration, want_check_ins: bool) -> Option<Event>;
    /// Creates the topics that are missing.
    fn prepare(&mut self, history: Span) -> Result<(), BrokerError>;
    /// From now on, mends or warns of topics whose settings put their records or this history at risk.
    fn start_auditing(&mut self, history: Span);
    /// Where each partition begins and ends.
    fn metadata(&mut self, ends: Ends) -> Result<ClusterMetadata, BrokerError>;
    /// Starts reading these logs' committed records from their beginning, or for the progress from each key's
    /// latest. Call it once for each log.
    fn follow(&mut self, logs: &[CompactedLog], metadata: &ClusterMetadata);
    /// Starts reading committed check-ins from these offsets. No event of an earlier call comes after it.
    fn read_check_ins(&mut self, from: &Offsets);
    /// Writes queries to their topic.
    fn register(&mut self, queries: &[&Query]) -> Result<(), BrokerError>;
    /// Joins the group. Assignments then arrive as events.
    fn join(&mut self) -> Result<(), BrokerError>;
    /// Fences whoever held these partitions, and waits until what they left open is committed or aborted.
    fn claim(&mut self, assignment: &Assignment, claim: Claim) -> Result<Limits, BrokerError>;
    /// Queues a transaction under the latest claim. They commit in order, and none commits after one fails.
    fn commit(&mut self, transaction: Transaction);
}
