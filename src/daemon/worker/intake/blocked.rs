//! Partitions that hold records which cannot be read: most often because a producer has left a transaction open.
//!
//! Those records may renew visits, so the clock waits for them as it does for a backlog. But one stuck producer must
//! not freeze every window for ever, so after `max_transaction_wait` the clock goes on, and the records will be late.

use std::collections::BTreeMap;
use std::time::Duration;

use prometheus::Gauge;

use crate::daemon::kafka::CompactedLog;
use crate::daemon::shared::{BlockedPartition, Metrics};
use crate::daemon::worker::Worker;

/// Transactional producers block their partitions for moments all the time. A wait is reported after this long,
const REPORT_AFTER: Duration = Duration::from_secs(2);
/// and logged after this long, which is Kafka's default timeout for a transaction.
const LOG_AFTER: Duration = Duration::from_secs(60);

/// Where reading stands in one partition.
struct ReadPosition<'a> {
    topic: &'a str,
    partition: i32,
    next: i64,
    /// The offset up to which records exist.
    high: i64,
    /// Whether the reader has records to get on with.
    has_backlog: bool,
    is_check_ins: bool,
}

struct Wait {
    offset: i64,
    since: Duration,
    is_logged: bool,
    is_overdue: bool,
}

struct PartitionWatch {
    wait: Option<Wait>,
    seconds: Gauge,
}

#[derive(Default)]
pub struct BlockedPartitions {
    by_topic: BTreeMap<String, Vec<PartitionWatch>>,
    /// For the status.
    pub reported: Vec<BlockedPartition>,
}

impl BlockedPartitions {
    /// Whether the clock has stopped waiting for this partition.
    pub fn is_overdue(&self, topic: &str, partition: i32) -> bool {
        let watched = self.by_topic.get(topic).and_then(|all| all.get(partition as usize));
        watched.and_then(|watched| watched.wait.as_ref()).is_some_and(|wait| wait.is_overdue)
    }

    fn watched(&mut self, topic: &str, partition: i32, metrics: &Metrics) -> &mut PartitionWatch {
        if !self.by_topic.contains_key(topic) {
            self.by_topic.insert(topic.to_owned(), Vec::new());
        }
        let all = self.by_topic.get_mut(topic).expect("it was just inserted");
        while all.len() <= partition as usize {
            let seconds = metrics.blocked_seconds.with_label_values(&[topic, &all.len().to_string()]);
            all.push(PartitionWatch { wait: None, seconds });
        }
        &mut all[partition as usize]
    }

    fn observe(&mut self, position: ReadPosition, now: Duration, limit: Duration, metrics: &Metrics) {
        let ReadPosition { topic, partition, next, high, has_backlog, is_check_ins } = position;
        let watched = self.watched(topic, partition, metrics);
        // Only a move ends a wait. Each record written behind the transaction looks like a backlog for a moment.
        if let Some(ended) = watched.wait.take_if(|wait| wait.offset != next || next >= high) {
            watched.seconds.set(0.0);
            if ended.is_logged {
                tracing::info!("partition {partition} of {topic} can be read again");
            }
        }
        if watched.wait.is_none() && next < high && !has_backlog {
            watched.wait = Some(Wait { offset: next, since: now, is_logged: false, is_overdue: false });
        }
        let Some(wait) = &mut watched.wait else { return };
        let waited = now - wait.since;
        if is_check_ins && waited >= limit && !wait.is_overdue {
            wait.is_overdue = true;
            wait.is_logged = true;
            tracing::warn!(
                "partition {partition} of {topic} has been blocked at offset {next} for max_transaction_wait, so the \
                 clock goes on without it; communities may dissolve until its records can be read"
            );
        }
        if waited >= LOG_AFTER && !wait.is_logged {
            wait.is_logged = true;
            tracing::warn!(
                "partition {partition} of {topic} has records that cannot be read; a producer has probably left a \
                 transaction open at offset {next}"
            );
        }
        if waited >= REPORT_AFTER || wait.is_overdue {
            watched.seconds.set(waited.as_secs_f64());
            let holds_clock = is_check_ins && !wait.is_overdue;
            self.reported.push(BlockedPartition {
                topic: topic.to_owned(),
                partition,
                offset: next,
                records: (high - next) as u64,
                seconds: waited.as_secs(),
                holds_clock,
            });
        }
    }
}

impl Worker {
    /// Call it at every step, before the clock moves.
    pub fn watch_for_blocked_partitions(&mut self) {
        self.blocked.reported.clear();
        // A restore is about to replace the cursors.
        if self.stage.is_restoring() {
            return;
        }
        let now = self.host.uptime();
        let limit = self.config.max_transaction_wait;
        let metrics = &self.shared.metrics;
        for (topic, partition, cursor) in self.read.inputs.iter() {
            // A reader that waits for the schema registry hears of no new ends. No limit applies to that wait.
            let has_backlog = cursor.read < cursor.end || self.health.awaits_registry();
            let position = ReadPosition {
                topic,
                partition,
                next: cursor.read,
                high: cursor.high,
                has_backlog,
                is_check_ins: true,
            };
            self.blocked.observe(position, now, limit, metrics);
        }
        // These do not hold the clock. But they hide queries and removals, and a hand-over waits for them.
        for log in CompactedLog::ALL {
            let topic = self.config.topics.log(log);
            for (partition, range) in self.metadata.partitions(topic) {
                let next = self.read.logs.get(topic, partition).max(range.low);
                let position =
                    ReadPosition { topic, partition, next, high: range.high, has_backlog: false, is_check_ins: false };
                self.blocked.observe(position, now, limit, metrics);
            }
        }
    }
}
