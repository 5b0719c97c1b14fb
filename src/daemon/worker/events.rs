//! Takes in what the broker sends.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::{Batch, Stage, Worker};
use crate::daemon::kafka::{Broker, BrokerError, Chunk, ClusterMetadata, CompactedLog, DeadLetter, Event, Record};
use crate::daemon::records::{Progress, Published, Reject, decode_update};
use crate::daemon::restore_plan::{self, Committed};
use crate::daemon::snapshot_store::SnapshotStore;

/// The most events in one step, after which the clock moves and the status is brought up to date.
const EVENTS_PER_STEP: usize = 64;
/// The same for records. Moving the clock often keeps down the visits that wait for it.
const RECORDS_PER_STEP: i64 = 32_768;

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    /// Waits for an event, and then takes those that are there.
    pub(super) fn receive(&mut self, mut wait: Duration) -> Result<()> {
        let read = |worker: &Self| worker.inputs.iter().map(|(.., cursor)| cursor.read).sum::<i64>();
        let before = read(self);
        for _ in 0..EVENTS_PER_STEP {
            let held_up = self.dead_letters.is_full() && self.writes_dead_letters() || self.is_restoring();
            let Some(event) = self.broker.next(std::mem::take(&mut wait), !held_up) else { break };
            self.handle(event)?;
            if read(self) - before >= RECORDS_PER_STEP {
                break;
            }
        }
        Ok(())
    }

    pub(super) fn handle(&mut self, event: Event) -> Result<()> {
        match event {
            Event::CheckIns(chunks) => self.take_check_ins(chunks),
            Event::Records { log, partition, records, next, end } => {
                records.into_iter().for_each(|record| self.take_record(log, partition, record));
                self.logs_read.raise(self.config.topics.log(log), partition, next);
                if let CompactedLog::Queries | CompactedLog::Network = log {
                    self.log_ends.raise(self.config.topics.log(log), partition, end);
                    self.touch(None);
                }
                // A removed user's visits go at the next slide, which a silent stream would never bring.
                if let Some(clock) = self.clock.filter(|_| log == CompactedLog::Network) {
                    self.shared.monitor.write().slide(clock);
                }
                if log == CompactedLog::Queries {
                    self.shared.queries_read.send_replace(next);
                }
            }
            Event::OutOfRange { topic, partition } => {
                self.suspected_loss = Some((topic, partition));
                self.stage = Stage::Connecting;
            }
            Event::Assigned(assignment) => {
                self.assignment = assignment;
                self.disagreements.clear();
                self.retry_at = Duration::ZERO;
                if let Stage::StandingBy | Stage::ReadingBack { .. } | Stage::Resuming { .. } | Stage::Publishing(_) =
                    self.stage
                {
                    self.stage = Stage::AwaitingAssignment;
                }
            }
            Event::Committed(number) => self.confirm(number),
            Event::Failed(number, error) => {
                if matches!(&self.stage, Stage::Publishing(epoch) if epoch.awaits(number)) {
                    self.shared.metrics.transaction_failures.inc();
                    let BrokerError::Retriable(problem) = error else { return Err(error.into()) };
                    self.stage = Stage::AwaitingAssignment;
                    self.back_off(problem);
                }
            }
            Event::Metadata(Ok(_)) if self.metadata.0.is_empty() => {}
            Event::Metadata(Ok(metadata)) => self.review(metadata)?,
            Event::Metadata(Err(error)) => self.note_problem(error.to_string()),
            Event::Evaluated(returned) => {
                self.shared.monitor.write().accept_result(*returned);
                self.batch.get_or_insert(Batch { began: self.broker.uptime(), sent: None });
            }
            Event::Broken(problem) => bail!(problem),
        }
        Ok(())
    }

    fn writes_dead_letters(&self) -> bool {
        self.is_publishing() && self.owns(0)
    }

    fn take_check_ins(&mut self, chunks: Vec<Chunk>) {
        let shared = self.shared.clone();
        let mut monitor = shared.monitor.write();
        for chunk in chunks {
            let Some(cursor) = self.inputs.cursor(&chunk.topic, chunk.partition) else { continue };
            let moved = chunk.next > cursor.read;
            let new_from = cursor.pass(&chunk, self.history);
            if moved {
                let is_new = chunk.next > new_from;
                let intake = monitor.ingest(chunk.check_ins_from(new_from));
                shared.metrics.count_intake(intake, if is_new { chunk.ignored } else { 0 });
                self.touch(chunk.sent.filter(|_| is_new));
                chunk.dead_letters.into_iter().for_each(|letter| self.dead_letters.hold(letter));
            }
        }
        if self.dead_letters.is_full() && !self.writes_dead_letters() {
            self.dead_letters.drop_check_ins(&self.config.topics, self.inputs.offsets(|cursor| cursor.read));
        }
    }

    fn take_record(&mut self, log: CompactedLog, partition: i32, record: Record<Vec<u8>>) {
        let (key, value) = (record.key.as_deref(), record.value.as_deref());
        let outcome = match log {
            CompactedLog::Queries => self.catalog.apply(key, value, &self.shared),
            CompactedLog::Network => self.update_network(key, value),
            CompactedLog::Progress => return self.note_progress(record),
            CompactedLog::Communities if self.inputs.0.is_empty() => {
                return self.unparsed.extend(record.key.map(|key| (key, record.value)));
            }
            CompactedLog::Communities => return self.note_community(key.unwrap_or_default(), &record.value),
        };
        if let Err(reject) = outcome {
            self.dead_letters.hold(DeadLetter {
                topic: self.config.topics.log(log).to_owned(),
                partition,
                record,
                reject,
            });
        }
    }

    fn update_network(&self, key: Option<&[u8]>, value: Option<&[u8]>) -> Result<(), Reject> {
        self.shared.monitor.write().update(decode_update(key, value)?)?;
        self.shared.metrics.network_updates.inc();
        Ok(())
    }

    pub(super) fn note_community(&self, key: &[u8], value: &Option<Vec<u8>>) {
        let query = String::from_utf8_lossy(key);
        let Some(value) = value else {
            // Only an operator writes a tombstone here, to erase a deleted query's last trace.
            self.shared.communities.remove(&*query);
            return;
        };
        // Most records are this instance's own, which it knows from its commits.
        if Published::seq_of(value).is_some_and(|seq| seq <= self.shared.seq(&query)) {
            return;
        }
        match serde_json::from_slice::<Published>(value) {
            Ok(published) if published.community.answer.query == query => {
                self.shared.publish(Arc::new(published), None)
            }
            _ => tracing::warn!(key = ?query, "passing over a record of the communities topic that is not a community"),
        }
    }

    fn note_progress(&mut self, record: Record<Vec<u8>>) {
        let key = record.key.as_deref().and_then(|key| str::from_utf8(key).ok()?.rsplit_once('/'));
        let ours = key.filter(|(topic, _)| *topic == self.config.topics.communities);
        let Some(partition) = ours.and_then(|(_, partition)| partition.parse().ok()) else { return };
        let Some(value) = record.value else {
            self.progress.remove(&partition);
            return;
        };
        let settled = matches!(self.stage, Stage::StandingBy | Stage::Publishing(_));
        if settled
            && !self.owns(partition)
            && let Ok(theirs) = Progress::decode(&value)
        {
            self.compare_setup(partition, &theirs);
            if partition == 0 {
                self.dead_letters.read_back(Committed::of([&theirs].into_iter(), &self.metadata).dead_letters);
            }
        }
        self.progress.insert(partition, value);
    }

    fn compare_setup(&mut self, partition: i32, theirs: &Progress) {
        let ours = self.config.setup.iter();
        let differing = ours.filter(|(name, value)| theirs.setup.get(*name).is_some_and(|other| other != *value));
        let mut names: Vec<_> = differing.map(|(name, _)| name.as_str()).collect();
        names.extend((theirs.history != self.history).then_some("history"));
        if names.is_empty() {
            self.disagreements.remove(&partition);
            return;
        }
        let difference = format!("the instance {:?} differs from this one in: {}", theirs.instance, names.join(", "));
        if !self.disagreements.values().any(|known| *known == difference) {
            tracing::warn!("{difference}; answers may change when queries move between them");
        }
        self.disagreements.insert(partition, difference);
    }

    /// Stops if a log has been recreated, or the communities have been given more partitions.
    pub(super) fn check_logs(&self, metadata: &ClusterMetadata) -> Result<()> {
        let (topics, ids) = (&self.config.topics, self.metadata.ids());
        if let Some(topic) =
            CompactedLog::ALL.map(|log| topics.log(log)).into_iter().find(|topic| metadata.is_recreated(topic, &ids))
        {
            return Err(restore_plan::refusal(&[restore_plan::recreated(topic)]));
        }
        self.check_partition_count(self.metadata.count(&topics.communities), metadata)
    }

    /// Acts on what has changed in the cluster since the last survey.
    pub(super) fn review(&mut self, metadata: ClusterMetadata) -> Result<()> {
        let topics = &self.config.topics;
        if let Some(topic) = topics.read().into_iter().find(|topic| metadata.count(topic) == 0) {
            // A broker that has just started may not know every topic yet, so it takes two surveys.
            let again = self.missing.replace(topic.to_owned()).is_some_and(|before| before == topic);
            if again && !(self.config.accept_data_loss && topics.check_ins.iter().any(|name| name == topic)) {
                return Err(restore_plan::refusal(&[restore_plan::recreated(topic)]));
            }
            self.note_problem(format!("the topic {topic} is missing"));
            return Ok(());
        }
        self.missing = None;
        self.check_logs(&metadata)?;
        let ids = self.metadata.ids();
        if self.is_restoring() {
            // The restore takes a survey of its own, and compares it with the ids that the window was read under.
        } else if topics.check_ins.iter().any(|topic| metadata.is_recreated(topic, &ids)) {
            self.stage = Stage::Connecting;
        } else {
            if self.inputs.add_new_partitions(&topics.check_ins, &metadata) {
                tracing::info!("found new check-in partitions, and reading them from their start");
                self.broker.read_check_ins(&self.inputs.offsets(|cursor| cursor.read));
            }
            self.metadata.absorb(metadata);
        }
        self.clear_problem();
        Ok(())
    }
}
