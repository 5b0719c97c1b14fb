//! Evaluating a batch, and turning its answers into one transaction.
//!
//! A batch is whatever arrived during the last evaluation, so batches grow with the load. The loop does not wait for
//! a commit: it goes on to the next batch, and the broker's side joins the transactions that queue up.

mod changes;
mod members;
mod oversized;
mod tombstones;

use std::collections::BTreeSet;

use std::time::Duration;

pub use self::tombstones::Sweep;
use super::config::WorkerConfig;
use super::health::Health;
use super::state::catalog::{Catalog, Synced};
use super::state::dead_letters::DeadLetters;
use super::state::epoch::{Batch, MemberEventCounts, OwnershipEpoch, PendingTransaction, SentDeadLetters, Update};
use super::state::read_state::ReadState;
use crate::daemon::host::Host;
use crate::daemon::kafka::{Broker, ClusterMetadata, Outgoing, OutputTopic, Transaction, partition_of};
use crate::daemon::records::{Offsets, PROGRESS_VERSION, Progress, to_json};
use crate::daemon::shared::SharedState;
use crate::engine::model::{Cause, Change, Community, Time};
use crate::engine::monitor::Pacing;

/// Evaluation waits when this many transactions, or bytes in them, await their result.
const MOST_PENDING_TRANSACTIONS: usize = 64;
const MOST_PENDING_BYTES: usize = 64 << 20;
/// While a commit is under way, evaluations are this far apart. More often would only make more changes.
const PAUSE_WHILE_COMMITTING: Duration = Duration::from_millis(4);
/// With more than this many records waiting, reading goes before evaluating. A busy stream's lag settles near it.
const BACKLOG_RECORDS: u64 = 2_000;
/// Behind a backlog, a batch is cut after this long, or after this many times the last evaluation's duration.
const LONGEST_BATCH: Duration = Duration::from_millis(500);
const READING_PER_EVALUATION: u32 = 8;
/// How soon progress is committed when no change carries it.
const PROGRESS_AFTER: Duration = Duration::from_millis(200);
/// How often progress is written for partitions that have no change, while others have.
const ALL_PROGRESS_EVERY: Duration = Duration::from_secs(1);
/// How often an idle instance commits. That shows it whether it has been fenced, and shows the others its setup.
const HEARTBEAT_EVERY: Duration = Duration::from_secs(5);

/// The parts of the worker that publishing uses. It can change neither the stage nor how far the input is read.
pub struct Publishing<'a> {
    pub epoch: &'a mut OwnershipEpoch,
    pub config: &'a WorkerConfig,
    pub broker: &'a mut dyn Broker,
    pub host: &'a mut dyn Host,
    pub shared: &'a SharedState,
    pub metadata: &'a ClusterMetadata,
    pub read: &'a ReadState,
    pub catalog: &'a mut Catalog,
    pub dead_letters: &'a mut DeadLetters,
    pub batch: &'a mut Option<Batch>,
    pub last_transaction: &'a mut u64,
    pub health: &'a mut Health,
    pub sweep: &'a mut Sweep,
}

/// Changes of one query or its groups, each with the community that it leads to. All are published, or none.
type Steps = Vec<(Community, Change)>;

/// A transaction being put together.
#[derive(Default)]
pub struct TransactionDraft {
    pub records: Vec<Outgoing>,
    updates: Vec<Update>,
    member_events: MemberEventCounts,
    /// The partitions whose progress it must carry.
    pub partitions: BTreeSet<i32>,
    /// The timestamp of the first record that its changes may follow from.
    oldest_record: Option<Time>,
}

/// How many of the woken queries a round has dealt with.
#[derive(PartialEq)]
enum Evaluated {
    Part,
    All,
}

impl Publishing<'_> {
    /// How long until it is time to publish. It is `Duration::MAX` while only a commit's result can make it so.
    pub fn time_until_due(&self) -> Duration {
        let epoch = &*self.epoch;
        // The first transaction goes at once, since readiness waits for it.
        let Some(sent_at) = epoch.sent_at else { return Duration::ZERO };
        if !self.has_room_to_send() {
            return Duration::MAX;
        }
        // A backfill evaluates at its steps alone.
        let due_at = match self.batch.filter(|_| self.read.backfill.is_none()) {
            Some(batch) if self.read.inputs.backlog() > BACKLOG_RECORDS && !self.dead_letters.is_full() => {
                batch.began + LONGEST_BATCH.max(epoch.evaluation_took * READING_PER_EVALUATION)
            }
            Some(_) if epoch.awaits_results() => epoch.evaluated_at + PAUSE_WHILE_COMMITTING,
            Some(_) => return Duration::ZERO,
            None if epoch.awaits_results() => return Duration::MAX,
            None if epoch.has_unsent_progress => sent_at + PROGRESS_AFTER,
            None => sent_at + HEARTBEAT_EVERY,
        };
        due_at.saturating_sub(self.host.uptime())
    }

    pub fn has_room_to_send(&self) -> bool {
        let pending = &self.epoch.pending;
        let bytes: usize = pending.iter().map(|pending| pending.bytes).sum();
        pending.len() < MOST_PENDING_TRANSACTIONS && bytes < MOST_PENDING_BYTES
    }

    /// Evaluates what has been read, and commits it if there is a change, a dead letter or progress that is due.
    pub fn publish(&mut self) {
        let began = self.host.uptime();
        let mut draft = TransactionDraft::default();
        if let Some(batch) = self.batch.take() {
            // The changes of a long run of evaluations go out as they come, and do not wait for its end.
            while self.evaluate(&mut draft, batch.sent) == Evaluated::Part {
                if !draft.records.is_empty() && self.has_room_to_send() {
                    self.send(std::mem::take(&mut draft));
                }
            }
            self.epoch.evaluated_at = self.host.uptime();
            self.epoch.evaluation_took = self.epoch.evaluated_at - began;
            self.epoch.has_unsent_progress = true;
            self.shared.metrics.batch_seconds.observe(self.epoch.evaluation_took.as_secs_f64());
            self.add_risks(&mut draft);
            if self.epoch.risks.is_behind() || self.shared.monitor.read().has_follow_up() {
                *self.batch = Some(Batch { began: self.epoch.evaluated_at, sent: None });
            }
        }
        let progress_is_due = match self.epoch.sent_at {
            Some(sent_at) => began >= sent_at + PROGRESS_AFTER && !self.epoch.awaits_results(),
            None => true,
        };
        let has_dead_letters = self.epoch.writes_dead_letters() && self.dead_letters.has_unsent();
        if progress_is_due || !draft.records.is_empty() || has_dead_letters || self.shared.is_stopping() {
            self.send(draft);
        }
    }

    fn evaluate(&mut self, draft: &mut TransactionDraft, sent: Option<Time>) -> Evaluated {
        let shared = self.shared;
        let began = self.host.uptime();
        let count = self.metadata.count(&self.config.topics.communities);
        let partitions = &self.epoch.partitions;
        let mut monitor = shared.monitor.write();
        let synced = self.catalog.sync(&mut monitor, shared, |id| partitions.contains(&partition_of(id, count)));
        for id in &synced.registered {
            monitor.resume(id, self.epoch.last_published(id, shared));
        }
        self.note_causes(&synced);
        for id in synced.registered.iter().chain(&synced.deleted).chain(&synced.suspended) {
            self.epoch.held.remove(id);
        }
        if self.config.topics.has_member_events {
            self.epoch.unannounced.extend(synced.registered.iter().cloned());
        }
        // A backfill publishes every step of every query, as `replay` does.
        let pacing = if self.read.backfill.is_some() { Pacing::INLINE_ONLY } else { self.config.pacing };
        // Before the first check-in there is no time for an answer to be at.
        let round = self.read.clock.is_some().then(|| monitor.refresh(pacing));
        drop(monitor);

        for (id, problem) in synced.failing {
            self.note_failing(id, problem);
        }
        for id in synced.deleted {
            self.add_deletion(draft, &id);
        }
        for id in &synced.registered {
            if self.catalog.evaluated_query(id).is_some_and(|query| !query.is_every_group()) {
                self.add_deletion_of_groups(draft, id);
            }
        }
        let Some(round) = round else { return Evaluated::All };
        for evaluation in round.background {
            self.host.start_evaluation(evaluation);
        }
        let watermarks = &mut self.epoch.watermarks;
        watermarks.add(round.number, began, self.read.checkpoint(&self.config.topics), sent);
        draft.oldest_record = draft.oldest_record.into_iter().chain(watermarks.sent_since(round.oldest)).min();
        watermarks.settle(round.settled);
        if watermarks.is_behind() {
            self.epoch.unanswered.extend(synced.registered);
        } else {
            self.epoch.unanswered.clear();
        }
        self.add_reports(draft, round.reports);
        if round.is_cut_short { Evaluated::Part } else { Evaluated::All }
    }

    /// Notes the queries whose next answer is their first, or their first since an edit.
    fn note_causes(&mut self, synced: &Synced) {
        for id in &synced.deleted {
            self.epoch.causes.forget(self.partition_of(id), id);
        }
        for id in &synced.suspended {
            let has_members = self.has_members(id);
            self.epoch.causes.note_suspended(self.partition_of(id), id, has_members);
        }
        for id in &synced.registered {
            if let Some(written) = self.catalog.written(id) {
                let has_members = self.has_members(id);
                self.epoch.causes.note_registered(self.partition_of(id), id, written, has_members);
            }
        }
        self.epoch.causes.note_read(self.read.logs.get(&self.config.topics.queries, 0));
    }

    fn has_members(&self, query: &str) -> bool {
        !self.epoch.communities(query, self.shared).is_empty()
    }

    /// The cause of what the check-ins and the clock bring about.
    fn usual_cause(&self) -> Cause {
        if self.read.backfill.is_some() { self.config.backfill_cause } else { Cause::Stream }
    }

    fn partition_of(&self, query: &str) -> i32 {
        partition_of(query, self.metadata.count(&self.config.topics.communities))
    }

    fn send(&mut self, mut draft: TransactionDraft) {
        let now = self.host.uptime();
        let read = self.read.checkpoint(&self.config.topics);
        let dead_letters = self.add_dead_letters(&mut draft, &read.offsets);
        self.add_tombstones(&mut draft, now);
        let progress = self.add_progress(&mut draft, dead_letters.as_ref(), now);
        debug_assert!(draft.records.iter().any(|record| record.topic == OutputTopic::Progress));
        let offsets = self.group_offsets();

        *self.last_transaction += 1;
        let number = *self.last_transaction;
        self.epoch.pending.push_back(PendingTransaction {
            number,
            bytes: draft.records.iter().map(Outgoing::bytes).sum(),
            sent_at: now,
            oldest_record: draft.oldest_record,
            updates: draft.updates,
            member_events: draft.member_events,
            dead_letters,
            progress,
            queries_read: read.offsets.get(&self.config.topics.queries, 0),
            unanswered: self.epoch.unanswered.clone(),
            // During a backfill, check-ins are read well before the clock reaches them.
            settles: self.epoch.watermarks.settled(read).filter(|_| self.read.backfill.is_none()),
        });
        self.epoch.sent_at = Some(now);
        self.epoch.has_unsent_progress = false;
        tracing::trace!(number, records = draft.records.len(), "sending a transaction");
        self.broker.commit(Transaction { number, records: draft.records, offsets });
    }

    fn add_dead_letters(&mut self, draft: &mut TransactionDraft, read: &Offsets) -> Option<SentDeadLetters> {
        if !self.epoch.writes_dead_letters() {
            return None;
        }
        let records = self.dead_letters.send(self.epoch.limits[OutputTopic::DeadLetters as usize]);
        let count = records.len();
        if count > 0 {
            // Partition 0's progress says how far dead letters are written.
            draft.partitions.insert(0);
        }
        draft.records.extend(records);
        let mut written = self.dead_letters.written.clone();
        written.extend(read.iter());
        Some(SentDeadLetters { count, written })
    }

    fn add_progress(
        &mut self,
        draft: &mut TransactionDraft,
        dead_letters: Option<&SentDeadLetters>,
        now: Duration,
    ) -> Vec<(i32, Progress)> {
        if draft.records.is_empty() || self.epoch.all_progress_at.is_none_or(|at| now >= at + ALL_PROGRESS_EVERY) {
            draft.partitions.extend(&self.epoch.partitions);
            self.epoch.all_progress_at = Some(now);
        }
        let mut added = Vec::new();
        for &partition in &draft.partitions {
            let mut progress = self.progress_of(partition);
            if partition == 0 {
                progress.dead_letters = dead_letters.map(|sent| sent.written.clone());
            }
            let key = self.config.topics.progress_key(partition);
            draft.records.push(Outgoing::new(OutputTopic::Progress, &key, to_json(&progress)).to(0));
            added.push((partition, progress));
        }
        added
    }

    /// The offsets to commit for the group. Committing any makes the broker check this instance's generation.
    fn group_offsets(&mut self) -> Vec<(String, i32, i64)> {
        let communities = &self.config.topics.communities;
        let mut offsets = Vec::new();
        for &partition in &self.epoch.partitions {
            offsets.push((communities.clone(), partition, self.read.logs.get(communities, partition)));
        }
        // The daemon never reads these back. They let Kafka's own tools show the group's lag.
        if self.epoch.partitions.contains(&0) {
            for (topic, partition, offset) in self.progress_of(0).offsets.iter() {
                offsets.push((topic.to_owned(), partition, offset));
            }
        }
        offsets
    }

    fn progress_of(&mut self, partition: i32) -> Progress {
        let progress = Progress {
            version: PROGRESS_VERSION,
            clock: self.read.clock,
            offsets: self.read.inputs.offsets(|cursor| cursor.applied),
            ahead: None,
            window_starts: self.read.inputs.offsets(|cursor| cursor.start),
            dead_letters: None,
            log_starts: self.read.accepted_log_starts.clone(),
            groups: self.epoch.group_counts.get(&partition).copied().unwrap_or(0),
            answered: Some(self.epoch.causes.answered(partition)),
            backfill: self.read.backfill.as_ref().and_then(|backfill| backfill.unfinished().cloned()),
            watching_since: self.read.watching_since.time(),
            history: self.read.history,
            complete_from: self.read.complete_from,
            topic_ids: self.metadata.ids(),
            partitions: self.metadata.count(&self.config.topics.communities),
            instance: self.config.instance.clone(),
            setup: self.config.setup.clone(),
        };
        self.epoch.watermarks.hold_back(partition, progress)
    }

    /// Makes known what the transactions up to `number` have committed.
    pub fn confirm(&mut self, number: u64) {
        let metrics = &self.shared.metrics;
        let now = self.host.uptime();
        while let Some(pending) = self.epoch.pending.pop_front_if(|pending| pending.number <= number) {
            tracing::trace!(number = pending.number, communities = pending.updates.len(), "a transaction is committed");
            metrics.commit_seconds.observe((now - pending.sent_at).as_secs_f64());
            if let Some(sent) = pending.oldest_record
                && pending.updates.iter().any(|update| update.change.is_some())
            {
                let micros = self.host.now().as_micros() - sent.as_micros();
                metrics.latency_seconds.observe(micros.max(0) as f64 / 1e6);
            }
            for Update { published, change } in pending.updates {
                change.iter().for_each(|change| metrics.count_change(change));
                self.epoch.note_committed(&published);
                self.shared.publish(published, change);
            }
            metrics.count_member_events(pending.member_events);
            if let Some(sent) = pending.dead_letters {
                self.dead_letters.confirm(sent.count, sent.written, metrics, now);
            }
            for (partition, progress) in pending.progress {
                self.shared.pending.lock().note_progress(partition, progress);
            }
            self.epoch.first_commit_at.get_or_insert(now);
            self.shared.answered.send_modify(|answered| {
                answered.most = pending.queries_read;
                answered.except = pending.unanswered;
            });
            if let Some(checkpoint) = pending.settles {
                if !self.epoch.has_answered_all {
                    tracing::debug!("every query's first answer is committed");
                }
                self.epoch.has_answered_all = true;
                self.health.settled = checkpoint;
            }
            self.health.note_commit();
        }
    }
}
