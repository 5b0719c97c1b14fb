//! Decides where the window comes from: a snapshot, Kafka, or nowhere.
//!
//! The rule is that the window must hold every visit that the published answers may rest on. Otherwise the first
//! evaluation would dissolve communities that still stand. This file only decides; it reads and writes nothing.

use std::ops::Range;

use crate::daemon::inputs::{Cursor, Inputs};
use crate::daemon::kafka::{ClusterMetadata, Topics};
use crate::daemon::records::{Offsets, Progress};
use crate::daemon::snapshot::SnapshotHeader;
use crate::engine::model::{Span, Time};

/// The furthest that any of some progress records has come. Offsets in topics that have since been recreated are left out.
#[derive(Debug, Clone, Default)]
pub struct Committed {
    pub clock: Option<Time>,
    pub offsets: Offsets,
    /// The same two, but only as far as a record's slowest answer has come.
    pub settled_clock: Option<Time>,
    pub settled_offsets: Offsets,
    pub dead_letters: Offsets,
    /// Where the compacted logs began when the loss of their earlier records was accepted.
    pub log_starts: Offsets,
    /// The longest history, to which `window_starts` and `complete_from` belong. None where there is no record.
    pub history: Option<Span>,
    pub window_starts: Offsets,
    pub complete_from: Option<Time>,
    /// The topics that every record knew under another id.
    pub recreated: Vec<String>,
}

impl Committed {
    pub fn of(records: &[&Progress], metadata: &ClusterMetadata) -> Self {
        let mut all = Self { history: records.iter().map(|record| record.history).max(), ..Self::default() };
        for record in records {
            let valid = |(topic, ..): &(&str, i32, i64)| !metadata.is_recreated(topic, &record.topic_ids);
            let (clock, offsets) = record.furthest();
            all.clock = all.clock.max(clock);
            all.offsets.extend(offsets.iter().filter(valid));
            all.settled_clock = all.settled_clock.max(record.clock);
            all.settled_offsets.extend(record.offsets.iter().filter(valid));
            all.dead_letters.extend(record.dead_letters.iter().flat_map(Offsets::iter).filter(valid));
            all.log_starts.extend(record.log_starts.iter().filter(valid));
            if all.history == Some(record.history) {
                all.window_starts.extend(record.window_starts.iter().filter(valid));
                all.complete_from = all.complete_from.max(record.complete_from);
            }
        }
        let recreated = |topic: &&String| {
            let mut knew = records.iter().filter(|record| record.topic_ids.contains_key(*topic)).peekable();
            knew.peek().is_some() && knew.all(|record| metadata.is_recreated(topic, &record.topic_ids))
        };
        all.recreated = metadata.0.keys().filter(recreated).cloned().collect();
        all
    }
}

/// A way to come by the window.
#[derive(Debug, Default)]
pub struct RestorePlan {
    pub from_snapshot: bool,
    pub inputs: Inputs,
    pub complete_from: Option<Time>,
    /// What this way does without, in words.
    pub losses: Vec<String>,
}

/// What is known when the window is restored.
pub struct RestorePlanner<'a> {
    pub topics: &'a Topics,
    pub metadata: &'a ClusterMetadata,
    pub committed: &'a Committed,
    pub history: Span,
    /// The time of the latest community that has members.
    pub published_at: Option<Time>,
}

impl RestorePlanner<'_> {
    /// Why a snapshot is not one of this deployment as it is now, if it is not.
    pub fn why_foreign(&self, snapshot: &SnapshotHeader, decoder: &str) -> Option<String> {
        let ids = self.metadata.ids();
        let shares_a_topic = snapshot.topic_ids.iter().any(|(topic, id)| ids.get(topic) == Some(id));
        let replaced = |topic: &&String| {
            self.metadata.is_recreated(topic, &snapshot.topic_ids)
                && self.committed.offsets.0.contains_key(*topic)
                && !self.committed.recreated.contains(topic)
        };
        if snapshot.deployment != self.topics.communities {
            Some(format!("it belongs to the deployment that publishes to {:?}", snapshot.deployment))
        } else if !shares_a_topic && !ids.is_empty() && !snapshot.topic_ids.is_empty() {
            Some("it comes from another cluster".to_owned())
        } else if snapshot.decoder != decoder {
            Some("it was made with other settings for fields or time_zone".to_owned())
        } else if let Some(topic) = snapshot.inputs.0.keys().find(|topic| !self.topics.check_ins.contains(topic)) {
            Some(format!("it holds visits from {topic:?}, which is not in topics.checkins"))
        } else {
            let topic = snapshot.inputs.0.keys().find(replaced)?;
            Some(format!("it comes from before the topic {topic} was made again"))
        }
    }

    /// Whether the topics are a mirror's copies. Progress that knew its own topic under another id was copied there.
    pub fn is_on_another_cluster(&self) -> bool {
        self.committed.recreated.contains(&self.topics.progress)
    }

    /// What the compacted logs have lost, in words. No snapshot covers that.
    pub fn log_losses(&self) -> Vec<String> {
        let expired = expired_log_records(self.topics, self.metadata, &self.committed.log_starts);
        let mut losses: Vec<_> = expired.into_iter().map(|(_, loss)| loss).collect();
        for topic in self.topics.sole_copies() {
            if self.committed.recreated.iter().any(|name| name == topic) && !self.is_on_another_cluster() {
                losses.push(recreated(topic));
            }
            // The offsets of the dead letters are also how far the queries and the network had been read.
            if self.committed.dead_letters.get(topic, 0) > self.metadata.range(topic, 0).high {
                losses.push(shrunk(topic, 0));
            }
        }
        losses
    }

    /// The best plan. It has losses only if every plan has.
    pub fn plan(&self, snapshot: Option<&SnapshotHeader>) -> RestorePlan {
        let resumed = snapshot.map(|snapshot| self.resume(snapshot));
        let mut rebuilt = self.rebuild(snapshot);
        let lost = self.committed.recreated.iter().filter(|topic| self.topics.check_ins.contains(topic));
        rebuilt.losses.extend(lost.map(|topic| recreated(topic)));
        // After the history has grown, Kafka may hold more of it than the snapshot does.
        let kafka_is_better = |resumed: &RestorePlan| {
            let grown = snapshot.is_some_and(|snapshot| snapshot.history < self.history);
            rebuilt.losses.is_empty() && (grown || !resumed.losses.is_empty())
        };
        let mut plan = resumed.filter(|resumed| !kafka_is_better(resumed)).unwrap_or(rebuilt);
        for topic in &self.committed.recreated {
            plan.losses.push(recreated(topic));
        }
        for (topic, partition, cursor) in plan.inputs.iter_mut() {
            let range = self.metadata.range(topic, partition);
            cursor.read = cursor.applied;
            cursor.end = range.high;
            cursor.high = range.high;
            // Once the loss is accepted, a rebuild must not ask for it again.
            if !plan.losses.is_empty() {
                cursor.start = cursor.start.max(range.low);
            }
            if self.committed.offsets.get(topic, partition) > range.high {
                plan.losses.push(shrunk(topic, partition));
            }
        }
        plan.losses.sort();
        plan.losses.dedup();
        if self.is_on_another_cluster() {
            // Every topic has a new id there, though none was deleted.
            plan.losses = vec!["this is another cluster, whose copies may lack the latest records".to_owned()];
        }
        if !plan.losses.is_empty() {
            plan.complete_from = self.committed.clock.max(self.published_at).max(snapshot.and_then(|s| s.clock));
        }
        plan
    }

    /// The snapshot's visits, then the records after them.
    fn resume(&self, snapshot: &SnapshotHeader) -> RestorePlan {
        let committed = self.committed;
        let mut plan = RestorePlan { from_snapshot: true, inputs: snapshot.inputs.clone(), ..RestorePlan::default() };
        plan.complete_from = snapshot.complete_from.max(committed.complete_from);
        if snapshot.history < self.history {
            let kept_from = snapshot.clock.map(|clock| clock.minus(snapshot.history));
            plan.complete_from = plan.complete_from.max(kept_from);
            let needed = committed.clock.zip(committed.history).map(|(clock, had)| clock.minus(had.min(self.history)));
            if committed.history > Some(snapshot.history) && kept_from > needed.max(committed.complete_from) {
                plan.losses.push(format!("the snapshot reaches back only {}, and Kafka no further", snapshot.history));
            }
        }
        for (topic, cursors) in &mut plan.inputs.0 {
            if self.metadata.is_recreated(topic, &snapshot.topic_ids)
                || cursors.len() > self.metadata.count(topic) as usize
            {
                plan.losses.push(recreated(topic));
                cursors.clear();
            }
        }
        plan.inputs.add_new_partitions(&self.topics.check_ins, self.metadata);
        // What had expired under a shorter history may be needed under this one.
        let starts_hold = committed.history >= Some(self.history);
        for (topic, partition, cursor) in plan.inputs.iter_mut() {
            let expired = committed.window_starts.get(topic, partition);
            if starts_hold && expired > cursor.applied {
                cursor.skip_to(expired);
            }
            let known = snapshot.inputs.0.contains_key(topic) || committed.offsets.0.contains_key(topic);
            let loss = self.fit(topic, partition, cursor);
            if known {
                plan.losses.extend(loss);
            }
        }
        plan
    }

    /// Kafka's records alone.
    fn rebuild(&self, snapshot: Option<&SnapshotHeader>) -> RestorePlan {
        // With no progress, the snapshot still tells what the window held.
        let (starts, had, clock, complete_from) = match (self.committed, snapshot) {
            (Committed { history: None, .. }, Some(snapshot)) => {
                let starts = snapshot.inputs.offsets(|cursor| cursor.start);
                (starts, Some(snapshot.history), snapshot.clock, snapshot.complete_from)
            }
            (all, _) => (all.window_starts.clone(), all.history, all.clock, all.complete_from),
        };
        let mut plan = RestorePlan { complete_from, ..RestorePlan::default() };
        plan.inputs.add_new_partitions(&self.topics.check_ins, self.metadata);
        let shorter = had.filter(|had| *had < self.history);
        for (topic, partition, cursor) in plan.inputs.iter_mut() {
            cursor.skip_to(starts.get(topic, partition));
            // A topic that is new to the deployment is read from wherever it begins.
            let known = starts.0.contains_key(topic) || had.is_none() && self.published_at.is_some();
            let loss = self.fit(topic, partition, cursor);
            if known {
                plan.losses.extend(loss);
            }
            if had.is_some()
                && self.committed.history.is_none()
                && snapshot.is_some_and(|s| self.outran(s, topic, partition))
            {
                plan.losses.push(recreated(topic));
            }
            if let Some(had) = shorter {
                let low = self.metadata.range(topic, partition).low;
                cursor.skip_to(low);
                if low > 0 {
                    plan.complete_from = plan.complete_from.max(clock.map(|clock| clock.minus(had)));
                }
            }
        }
        plan
    }

    /// Whether the snapshot holds records of this partition that Kafka never had under its present id.
    fn outran(&self, snapshot: &SnapshotHeader, topic: &str, partition: i32) -> bool {
        let applied = snapshot.inputs.0.get(topic).and_then(|all| all.get(partition as usize)).map(|c| c.applied);
        self.metadata.is_recreated(topic, &snapshot.topic_ids)
            || applied > Some(self.metadata.range(topic, partition).high)
    }

    /// Moves a cursor into what the partition still holds, and says what that passes over.
    fn fit(&self, topic: &str, partition: i32, cursor: &mut Cursor) -> Option<String> {
        let (range, wanted) = (self.metadata.range(topic, partition), cursor.applied);
        if wanted < range.low {
            cursor.skip_to(range.low);
            Some(gone(topic, partition, wanted..range.low))
        } else if wanted > range.high {
            cursor.skip_to(range.high);
            Some(shrunk(topic, partition))
        } else {
            None
        }
    }
}

pub fn recreated(topic: &str) -> String {
    format!("the topic {topic} was deleted, and its records with it")
}

pub fn gone(topic: &str, partition: i32, offsets: Range<i64>) -> String {
    format!("offsets {} to {} of partition {partition} of {topic} are gone from Kafka", offsets.start, offsets.end - 1)
}

/// The queries, network updates and communities that have expired since `accepted`: each topic, and its loss in words.
///
/// Compaction never moves the start of a partition, so a start above 0 means that retention or a user has removed
/// records. The topic's settings are no guide, since they may have been mended since.
pub fn expired_log_records<'a>(
    topics: &'a Topics,
    metadata: &ClusterMetadata,
    accepted: &Offsets,
) -> Vec<(&'a str, String)> {
    let mut losses = Vec::new();
    for topic in topics.sole_copies() {
        for (partition, range) in metadata.partitions(topic) {
            let known_start = accepted.get(topic, partition);
            if range.low > known_start {
                losses.push((topic, gone(topic, partition, known_start..range.low)));
            }
        }
    }
    losses
}

pub fn shrunk(topic: &str, partition: i32) -> String {
    format!("partition {partition} of {topic} has lost records that were already read")
}

/// The message with which the daemon stops rather than go on without something.
pub fn refusal(losses: &[String]) -> anyhow::Error {
    anyhow::anyhow!(
        "data has been lost: {}. Going on could dissolve communities that still stand. Put a snapshot that covers \
         the loss in --state, if another instance or a backup has one. Or start once with --accept-data-loss to go on without it",
        losses.join("; ")
    )
}

/// The same for queries, network updates and communities, which no snapshot holds.
pub fn log_refusal(losses: &[String]) -> anyhow::Error {
    anyhow::anyhow!(
        "data has been lost: {}. Going on could bring back removed users, dissolve communities that still stand or \
         repeat a seq. Send the queries or network updates again, as \"When data is lost\" in docs/operating.md \
         describes, and then start once with --accept-data-loss",
        losses.join("; ")
    )
}

pub fn another_cluster_refusal() -> anyhow::Error {
    anyhow::anyhow!(
        "this is another cluster than the one on which the deployment ran: its topics are copies, so neither the \
         committed offsets nor a snapshot apply here. If that is a mistake, correct the brokers; the snapshot has not \
         been touched. To fail over, follow \"Failing over\" in docs/operating.md, which ends in one start with \
         --accept-data-loss"
    )
}
