//! Takes in what the broker sends.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::daemon::kafka::{Assignment, BrokerError, Chunk, CompactedLog, DeadLetter, Event, Record};
use crate::daemon::records::{Progress, Published, Reject, decode_update, may_name_a_user, users_in_key};
use crate::daemon::worker::Worker;
use crate::daemon::worker::recovery::restore_plan::Committed;
use crate::daemon::worker::state::epoch::{Batch, OwnershipEpoch};
use crate::daemon::worker::state::read_state::WatchingSince;
use crate::daemon::worker::state::stage::Stage;
use crate::engine::model::NetworkUpdate;
use crate::engine::window::Corrections;

/// The most events in one step, after which the clock moves and the status is brought up to date.
const EVENTS_PER_STEP: usize = 64;
/// The same for records. Moving the clock often keeps down the visits that wait for it.
const RECORDS_PER_STEP: i64 = 32_768;

impl Worker {
    /// Waits for an event, and then takes those that are there.
    pub fn receive(&mut self, mut wait: Duration) -> Result<()> {
        let read_before = self.check_ins_read();
        for _ in 0..EVENTS_PER_STEP {
            let must_commit_first = self.dead_letters.is_full() && self.writes_dead_letters();
            let wants_check_ins =
                !must_commit_first && !self.stage.is_restoring() && !self.has_read_enough_to_backfill();
            let Some(event) = self.broker.next(wait, wants_check_ins) else { break };
            wait = Duration::ZERO;
            self.handle(event)?;
            if self.check_ins_read() - read_before >= RECORDS_PER_STEP {
                break;
            }
        }
        Ok(())
    }

    fn check_ins_read(&self) -> i64 {
        self.read.inputs.iter().map(|(.., cursor)| cursor.read).sum()
    }

    fn writes_dead_letters(&self) -> bool {
        self.stage.epoch().is_some_and(OwnershipEpoch::writes_dead_letters)
    }

    pub fn handle(&mut self, event: Event) -> Result<()> {
        match event {
            Event::CheckIns(chunks) => self.take_check_ins(chunks),
            Event::Records { log, partition, records, next, end } => {
                for record in records {
                    self.take_record(log, partition, record);
                }
                self.note_log_read(log, partition, next, end);
            }
            Event::OutOfRange { topic, partition } => {
                self.recovery.suspected_loss = Some((topic, partition));
                self.stage.enter(Stage::Connecting, "the offset being read is no longer in Kafka");
            }
            Event::LogOutOfRange { log, partition, offset } => {
                return Err(self.explain_lost_log(log, partition, offset));
            }
            Event::ExpiringTopics(topics) => self.health.wrongly_set_topics = topics,
            Event::Assigned(assignment) => self.take_assignment(assignment),
            Event::Committed(number) => {
                if let Some(mut publishing) = self.publishing() {
                    publishing.confirm(number);
                }
            }
            Event::Failed(number, error) => self.take_failure(number, error)?,
            // Until the first connection there is nothing to compare it with.
            Event::Metadata(Ok(_)) if self.metadata.0.is_empty() => {}
            Event::Metadata(Ok(metadata)) => self.review(metadata)?,
            Event::Metadata(Err(error)) => self.health.note_problem(error.to_string(), self.host.uptime()),
            Event::Woken => self.take_evaluation_results()?,
            Event::RegistryProblem(problem) => {
                self.shared.metrics.registry_unavailable.set(problem.is_some().into());
                self.health.note_registry(problem, self.host.uptime());
            }
            Event::Broken(problem) => bail!(problem),
        }
        Ok(())
    }

    fn take_assignment(&mut self, assignment: Option<Assignment>) {
        match &assignment {
            Some(assignment) => tracing::debug!("the group has assigned partitions {:?}", assignment.partitions),
            None => tracing::debug!("the group has revoked this instance's partitions"),
        }
        self.assignment = assignment;
        self.health.note_rebalance(self.assignment.is_some(), self.host.uptime());
        if self.stage.current().rests_on_assignment() {
            self.stage.enter(Stage::AwaitingAssignment, "the group is rebalancing");
        }
    }

    fn take_failure(&mut self, number: u64, error: BrokerError) -> Result<()> {
        // A failure from an earlier epoch has been dealt with: this one read back the outcome.
        if !self.stage.epoch().is_some_and(|epoch| epoch.awaits(number)) {
            return Ok(());
        }
        self.shared.metrics.transaction_failures.inc();
        let BrokerError::Retriable(problem) = error else { return Err(error.into()) };
        self.stage.enter(Stage::AwaitingAssignment, "a transaction may not have been committed");
        self.health.back_off(problem, self.host.uptime());
        Ok(())
    }

    fn take_evaluation_results(&mut self) -> Result<()> {
        while let Some(result) = self.host.finished_evaluation()? {
            self.shared.monitor.write().accept_result(result);
            // The next round hands over the answer, so there must be one.
            self.batch.get_or_insert(Batch { began: self.host.uptime(), sent: None });
        }
        Ok(())
    }

    fn take_check_ins(&mut self, chunks: Vec<Chunk>) {
        let shared = self.shared.clone();
        let mut monitor = shared.monitor.write();
        for chunk in chunks {
            let Some(cursor) = self.read.inputs.cursor(&chunk.topic, chunk.partition) else { continue };
            let has_records = chunk.next > cursor.read;
            let new_from = cursor.pass(&chunk, self.read.history);
            if !has_records {
                continue;
            }
            // Records that are read again for their dead letters are in the window already, and have been counted.
            let is_new = chunk.next > new_from;
            let intake = if chunk.has_sales {
                let corrections = monitor.correct(chunk.sales_from(new_from), chunk.source());
                self.count_corrections(corrections, &chunk.topic);
                corrections.intake
            } else {
                monitor.ingest(chunk.check_ins_from(new_from))
            };
            shared.metrics.count_intake(intake, if is_new { chunk.skipped } else { Default::default() });
            self.note_input(if is_new { chunk.sent } else { None });
            for letter in chunk.dead_letters {
                self.dead_letters.hold(letter);
            }
        }
        if self.dead_letters.is_full() && !self.writes_dead_letters() {
            self.dead_letters.drop_check_ins(&self.config.topics, self.read.inputs.offsets(|cursor| cursor.read));
        }
    }

    fn count_corrections(&self, corrections: Corrections, topic: &str) {
        let metrics = &self.shared.metrics;
        if corrections.unordered > 0 && metrics.unordered_corrections.get() == 0 {
            tracing::warn!(
                "a record of {topic} corrects a sale from another partition, so a restart may take the two in the other \
                order; have the producer use the sale's id as the key"
            );
        }
        metrics.corrections.inc_by(corrections.corrected);
        metrics.unordered_corrections.inc_by(corrections.unordered);
    }

    fn take_record(&mut self, log: CompactedLog, partition: i32, mut record: Record<Vec<u8>>) {
        let key = record.key.as_deref();
        let value = record.value.as_deref();
        let outcome = match log {
            CompactedLog::Queries => self.catalog.apply(&record, &self.shared),
            CompactedLog::Network => self.update_network(key, value),
            CompactedLog::Progress => return self.note_progress(record),
            CompactedLog::Communities if self.read.has_window() => {
                return self.note_community(key.unwrap_or_default(), value);
            }
            CompactedLog::Communities => {
                if let Some(key) = record.key {
                    self.recovery.unparsed_communities.insert(key, record.value);
                }
                return;
            }
        };
        if let Err(mut reject) = outcome {
            // Removing a user could not remove their name from a dead letter.
            if log == CompactedLog::Network && value.is_some_and(|value| may_name_a_user(key, value)) {
                record.value = None;
                reject.detail.push_str(" (the value is left out, as it may hold a user's name)");
            }
            let topic = self.config.topics.log(log).to_owned();
            self.dead_letters.hold(DeadLetter { topic, partition, record, reject });
        }
    }

    fn note_log_read(&mut self, log: CompactedLog, partition: i32, next: i64, end: i64) {
        let topic = self.config.topics.log(log);
        self.read.logs.raise(topic, partition, next);
        if matches!(log, CompactedLog::Queries | CompactedLog::Network) {
            self.read.log_ends.raise(topic, partition, end);
            self.note_input(None);
        }
        // The visits of a removed user or an alias move at the next slide, which a silent stream would never bring.
        if log == CompactedLog::Network
            && let Some(clock) = self.read.clock
        {
            self.shared.monitor.write().slide(clock);
        }
        if log == CompactedLog::Queries {
            self.shared.queries_read.send_replace(next);
        }
        if log == CompactedLog::Network {
            self.shared.network_read.send_replace(next);
        }
    }

    fn update_network(&mut self, key: Option<&[u8]>, value: Option<&[u8]>) -> Result<(), Reject> {
        let update = match decode_update(key, value) {
            // Erasure leaves these, and a dead letter would be one more copy of the key.
            Err(_) if value.is_none() && self.names_a_removed_user(key) => return Ok(()),
            update => update?,
        };
        self.sweep.has_removals |= matches!(update, NetworkUpdate::RemoveUser(_) | NetworkUpdate::AliasUser(..));
        if matches!(update, NetworkUpdate::RemoveUser(_)) {
            self.snapshots.has_removal = true;
            self.shared.status.write().removals += 1;
        }
        self.shared.monitor.write().update(update)?;
        self.shared.metrics.network_updates.inc();
        Ok(())
    }

    fn names_a_removed_user(&self, key: Option<&[u8]>) -> bool {
        users_in_key(key).iter().any(|user| self.shared.monitor.read().network().has_removed(user))
    }

    pub fn note_community(&mut self, key: &[u8], value: Option<&[u8]>) {
        let query = String::from_utf8_lossy(key);
        let Some(value) = value else {
            // A group ended a while ago, or an operator is erasing a deleted query's last trace.
            if let Some(epoch) = self.stage.epoch_mut() {
                epoch.note_tombstone(&query);
            }
            return self.shared.forget(&query);
        };
        // Most records are this instance's own, which it knows from its commits.
        if Published::position_of(value).is_some_and(|position| self.shared.has_reached(&query, position)) {
            return;
        }
        match serde_json::from_slice::<Published>(value) {
            Ok(published) if published.community.answer.query == query => {
                self.shared.publish(Arc::new(published), None);
            }
            _ => tracing::warn!(key = ?query, "passing over a record of the communities topic that is not a community"),
        }
    }

    fn note_progress(&mut self, record: Record<Vec<u8>>) {
        let Some(partition) = self.config.topics.partition_in_progress_key(record.key.as_deref()) else { return };
        let Some(value) = record.value else {
            self.read.progress.remove(&partition);
            return;
        };
        // In the other stages the record may be an old one, from an instance that has gone.
        let is_current = self.stage.is_standing_by() || self.stage.is_publishing();
        // What this instance commits, it has noted already.
        let is_own = self.stage.is_publishing() && self.owns(partition);
        if is_current
            && !is_own
            && let Ok(theirs) = Progress::decode(&value)
        {
            if let Some(since) = theirs.watching_since
                && self.read.watching_since.time().is_none_or(|ours| since < ours)
            {
                self.read.watching_since = WatchingSince::Time(since);
            }
            self.health.compare_setup(partition, &theirs, &self.config.setup, self.read.history);
            self.read.accepted_log_starts.extend(Committed::of(&[&theirs], &self.metadata).log_starts.iter());
            if partition == 0 {
                self.dead_letters.read_back(Committed::of(&[&theirs], &self.metadata).dead_letters);
            }
            self.shared.pending.lock().note_progress(partition, theirs);
        }
        self.read.progress.insert(partition, value);
    }
}
