//! Evaluating a batch, and turning its answers into one transaction.
//!
//! A batch is whatever arrived during the last evaluation, so batches grow with the load. The loop does not wait for
//! a commit: it goes on to the next batch, and the broker's side joins the transactions that queue up.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::watermarks::{Checkpoint, Watermarks};
use super::{BACKOFF, Stage, TICK, Worker};
use crate::daemon::kafka::{Broker, Limits, Outgoing, OutputTopic, Transaction, partition_of};
use crate::daemon::records::{Offsets, PROGRESS_VERSION, Progress, Published, to_json};
use crate::daemon::shared::SharedState;
use crate::daemon::snapshot_store::SnapshotStore;
use crate::engine::model::{Change, Community, Time};

/// Evaluation waits when this many transactions, or bytes in them, await their result.
const MOST_PENDING: (usize, usize) = (64, 64 << 20);
/// While a commit is under way, evaluations are this far apart. More often would only make more changes.
const PAUSE_WHILE_COMMITTING: Duration = Duration::from_millis(4);
/// With more than this many records waiting, reading goes before evaluating. A busy stream's lag settles near it.
const BACKLOG_RECORDS: u64 = 2_000;
/// Behind a backlog, a batch is cut after this long, or after this many times the last evaluation's duration.
const LONGEST_BATCH: (Duration, u32) = (Duration::from_millis(500), 8);
/// How soon progress is committed when no change carries it.
const PROGRESS_AFTER: Duration = Duration::from_millis(200);
/// How often progress is written for partitions that have no change, while others have.
const ALL_PROGRESS_EVERY: Duration = Duration::from_secs(1);
/// How often an idle instance commits. That shows it whether it has been fenced, and shows the others its setup.
const HEARTBEAT_EVERY: Duration = Duration::from_secs(5);

/// The right to publish for some partitions, from one claim until the first failure or rebalance.
pub(super) struct OwnershipEpoch {
    partitions: Vec<i32>,
    limits: Limits,
    /// The communities that this epoch has changed, as they are once all that is pending has been committed.
    changed: HashMap<String, Arc<Published>>,
    pending: VecDeque<Pending>,
    watermarks: Watermarks,
    /// The queries that have not answered since they were written.
    unanswered: BTreeSet<String>,
    /// Whether every query's first answer has been committed.
    pub proven: bool,
    /// Whether a batch has been evaluated since the last transaction.
    unsent_progress: bool,
    evaluated_at: Duration,
    evaluation_took: Duration,
    sent_at: Option<Duration>,
    all_progress_at: Option<Duration>,
}

/// What to do when a transaction is committed.
struct Pending {
    number: u64,
    bytes: usize,
    sent_at: Duration,
    oldest_record: Option<Time>,
    changes: Vec<(Arc<Published>, Change)>,
    dead_letters: Option<(usize, Offsets)>,
    settles: Option<Checkpoint>,
    /// How far the queries had been read, and those that had not answered.
    queries: (i64, BTreeSet<String>),
}

/// A transaction being put together.
#[derive(Default)]
struct TransactionDraft {
    records: Vec<Outgoing>,
    changes: Vec<(Arc<Published>, Change)>,
    partitions: BTreeSet<i32>,
    /// The timestamp of the first record that its changes may follow from.
    oldest_record: Option<Time>,
}

impl OwnershipEpoch {
    pub fn new(partitions: Vec<i32>, limits: Limits, watermarks: Watermarks) -> Self {
        Self {
            partitions,
            limits,
            changed: HashMap::new(),
            pending: VecDeque::new(),
            watermarks,
            unanswered: BTreeSet::new(),
            proven: false,
            unsent_progress: false,
            evaluated_at: Duration::ZERO,
            evaluation_took: Duration::ZERO,
            sent_at: None,
            all_progress_at: None,
        }
    }

    pub fn awaits(&self, number: u64) -> bool {
        self.pending.iter().any(|pending| pending.number == number)
    }

    pub fn awaits_results(&self) -> bool {
        !self.pending.is_empty()
    }

    pub fn awaits_background(&self) -> bool {
        self.watermarks.is_behind()
    }

    fn community(&self, query: &str, shared: &SharedState) -> Community {
        let known =
            self.changed.get(query).cloned().or_else(|| shared.communities.get(query).map(|known| known.clone()));
        known.map_or_else(|| Community::unpublished(query), |known| known.community.clone())
    }
}

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    /// Publishes if it is time to, and returns how long it can be before it is.
    pub(super) fn publish_if_due(&mut self) -> Duration {
        let Stage::Publishing(epoch) = &self.stage else { return TICK };
        let now = self.broker.uptime();
        let pending_bytes: usize = epoch.pending.iter().map(|pending| pending.bytes).sum();
        let due_at = match (self.batch, epoch.sent_at) {
            (_, None) => now,
            _ if epoch.pending.len() >= MOST_PENDING.0 || pending_bytes >= MOST_PENDING.1 => return TICK,
            (Some(batch), _) if self.inputs.backlog() > BACKLOG_RECORDS && !self.dead_letters.is_full() => {
                batch.began + LONGEST_BATCH.0.max(epoch.evaluation_took * LONGEST_BATCH.1)
            }
            (Some(_), _) if epoch.awaits_results() => epoch.evaluated_at + PAUSE_WHILE_COMMITTING,
            (Some(_), _) => now,
            (None, _) if epoch.awaits_results() => return TICK,
            (None, Some(sent_at)) => sent_at + if epoch.unsent_progress { PROGRESS_AFTER } else { HEARTBEAT_EVERY },
        };
        if due_at > now {
            return TICK.min(due_at - now);
        }
        self.publish();
        TICK
    }

    /// Evaluates what has been read, and commits it if there is a change, a dead letter or progress that is due.
    pub(super) fn publish(&mut self) {
        // Reading stops while the dead letters are full, so then the stall could never end.
        if self.is_stalled() && !self.dead_letters.is_full() {
            return;
        }
        let mut epoch = match std::mem::replace(&mut self.stage, Stage::AwaitingAssignment) {
            Stage::Publishing(epoch) => epoch,
            other => return self.stage = other,
        };
        let (batch, began) = (self.batch.take(), self.broker.uptime());
        let mut draft = TransactionDraft::default();
        if let Some(batch) = batch {
            self.evaluate(&mut epoch, &mut draft, batch.sent);
            epoch.evaluated_at = self.broker.uptime();
            epoch.evaluation_took = epoch.evaluated_at - began;
            epoch.unsent_progress = true;
            self.shared.metrics.batch_seconds.observe(epoch.evaluation_took.as_secs_f64());
        }
        let quiet = epoch.sent_at.is_none_or(|at| began >= at + PROGRESS_AFTER && !epoch.awaits_results());
        if quiet
            || !draft.records.is_empty()
            || self.owns(0) && self.dead_letters.has_unsent()
            || self.shared.is_stopping()
        {
            self.send(&mut epoch, draft);
        }
        self.stage = Stage::Publishing(epoch);
    }

    fn evaluate(&mut self, epoch: &mut OwnershipEpoch, draft: &mut TransactionDraft, sent: Option<Time>) {
        let count = self.metadata.count(&self.config.topics.communities);
        let mut monitor = self.shared.monitor.write();
        let synced =
            self.catalog.sync(&mut monitor, &self.shared, |id| epoch.partitions.contains(&partition_of(id, count)));
        synced.registered.iter().for_each(|id| monitor.report_again(id));
        let round = self.clock.map(|_| monitor.refresh(self.config.pacing));
        drop(monitor);
        for (id, problem) in synced.failing {
            self.note_failing(id, Some(problem));
        }
        for id in synced.deleted {
            let at = self.clock.unwrap_or(Time::MIN);
            self.add_change(epoch, draft, id, |community| community.delete(at));
        }
        let Some(round) = round else { return };
        round.background.into_iter().for_each(|evaluation| self.broker.send_out(evaluation));
        epoch.watermarks.add(round.number, (self.clock, self.read_offsets()), sent);
        draft.oldest_record = epoch.watermarks.sent_since(round.oldest);
        epoch.watermarks.settle(round.settled);
        epoch.unanswered.extend(synced.registered);
        if !epoch.watermarks.is_behind() {
            epoch.unanswered.clear();
        }
        for answer in round.answers {
            epoch.unanswered.remove(&answer.query);
            self.add_change(epoch, draft, answer.query.clone(), |community| community.step_to(answer));
        }
    }

    /// Adds the change that `step` makes to a community, unless its records are too large for their topics.
    fn add_change(
        &self,
        epoch: &mut OwnershipEpoch,
        draft: &mut TransactionDraft,
        query: String,
        step: impl FnOnce(&mut Community) -> Option<Change>,
    ) {
        let (topics, format) = (&self.config.topics, self.config.changes_format);
        let mut community = epoch.community(&query, &self.shared);
        let Some(change) = step(&mut community) else { return self.note_failing(query, None) };
        let published = Arc::new(Published { community, reason: change.reason });
        let partition = partition_of(&query, self.metadata.count(&topics.communities));
        let record = |topic, partition, value| Outgoing {
            topic,
            partition,
            key: query.clone(),
            value: Some(value),
            headers: Vec::new(),
        };
        let headers = Vec::from_iter(format.content_type().map(|name| ("content-type", name.into())));
        let records = [
            Outgoing { headers, ..record(OutputTopic::Changes, None, format.encode(&change, &topics.changes)) },
            record(OutputTopic::Communities, Some(partition), to_json(&*published)),
        ];
        if let Some(large) = records.iter().find(|record| bytes(record) > epoch.limits[record.topic as usize]) {
            let (topic, bytes) = (topics.output(large.topic), bytes(large));
            let fix = "raise its max.message.bytes and restart, or narrow the query";
            return self.note_failing(query, Some(format!("{bytes} bytes are too large for the topic {topic}; {fix}")));
        }
        draft.records.extend(records);
        draft.changes.push((published.clone(), change));
        draft.partitions.insert(partition);
        epoch.changed.insert(query.clone(), published);
        self.note_failing(query, None);
    }

    fn note_failing(&self, query: String, problem: Option<String>) {
        let mut status = self.shared.status.write();
        let Some(problem) = problem else { return drop(status.failing.remove(&query)) };
        let is_new = status.failing.insert(query.clone(), problem.clone()).is_none();
        drop(status);
        if is_new {
            tracing::warn!(query, "cannot publish this query's answer: {problem}");
        }
    }

    fn send(&mut self, epoch: &mut OwnershipEpoch, mut draft: TransactionDraft) {
        let (topics, now) = (&self.config.topics, self.broker.uptime());
        let read = self.read_offsets();
        let dead_letters = self.owns(0).then(|| {
            let records = self.dead_letters.send(epoch.limits[OutputTopic::DeadLetters as usize]);
            let mut written = self.dead_letters.written.clone();
            written.extend(read.iter());
            let count = records.len();
            draft.partitions.extend((count > 0).then_some(0));
            draft.records.extend(records);
            (count, written)
        });
        if draft.records.is_empty() || epoch.all_progress_at.is_none_or(|at| now >= at + ALL_PROGRESS_EVERY) {
            draft.partitions.extend(&epoch.partitions);
            epoch.all_progress_at = Some(now);
        }
        for &partition in &draft.partitions {
            let mut progress = epoch.watermarks.hold_back(partition, self.progress_record());
            progress.dead_letters =
                dead_letters.as_ref().filter(|_| partition == 0).map(|(_, written)| written.clone());
            let (key, value) = (format!("{}/{partition}", topics.communities), Some(to_json(&progress)));
            draft.records.push(Outgoing {
                topic: OutputTopic::Progress,
                partition: Some(0),
                key,
                value,
                headers: Vec::new(),
            });
        }
        let own = |&at: &i32| (topics.communities.clone(), at, self.logs_read.get(&topics.communities, at));
        let mut offsets: Vec<_> = epoch.partitions.iter().map(own).collect();
        // The daemon never reads these back. They let Kafka's own tools show the group's lag.
        let reflected = dead_letters.is_some().then(|| epoch.watermarks.hold_back(0, self.progress_record()).offsets);
        let check_ins = reflected.iter().flat_map(Offsets::iter);
        offsets.extend(check_ins.map(|(topic, partition, offset)| (topic.to_owned(), partition, offset)));

        self.transactions += 1;
        epoch.pending.push_back(Pending {
            number: self.transactions,
            bytes: draft.records.iter().map(bytes).sum(),
            sent_at: now,
            oldest_record: draft.oldest_record,
            changes: draft.changes,
            dead_letters,
            queries: (read.get(&topics.queries, 0), epoch.unanswered.clone()),
            settles: epoch.watermarks.settled((self.clock, read)),
        });
        (epoch.sent_at, epoch.unsent_progress) = (Some(now), false);
        self.broker.commit(Transaction { number: self.transactions, records: draft.records, offsets });
    }

    /// How far the check-ins, queries and network updates have been read.
    pub(super) fn read_offsets(&self) -> Offsets {
        let mut read = self.inputs.offsets(|cursor| cursor.read);
        for topic in [&self.config.topics.queries, &self.config.topics.network] {
            read.raise(topic, 0, self.logs_read.get(topic, 0));
        }
        read
    }

    fn progress_record(&self) -> Progress {
        Progress {
            version: PROGRESS_VERSION,
            clock: self.clock,
            offsets: self.inputs.offsets(|cursor| cursor.applied),
            ahead: None,
            window_starts: self.inputs.offsets(|cursor| cursor.start),
            dead_letters: None,
            history: self.history,
            complete_from: self.complete_from,
            topic_ids: self.metadata.ids(),
            partitions: self.metadata.count(&self.config.topics.communities),
            instance: self.config.instance.clone(),
            setup: self.config.setup.clone(),
        }
    }

    /// Makes known what the transactions up to `number` have committed.
    pub(super) fn confirm(&mut self, number: u64) {
        let Stage::Publishing(epoch) = &mut self.stage else { return };
        let (metrics, now) = (&self.shared.metrics, self.broker.uptime());
        while let Some(pending) = epoch.pending.pop_front_if(|pending| pending.number <= number) {
            metrics.commit_seconds.observe((now - pending.sent_at).as_secs_f64());
            if let Some(sent) = pending.oldest_record.filter(|_| !pending.changes.is_empty()) {
                metrics.latency_seconds.observe((self.broker.now().as_micros() - sent.as_micros()).max(0) as f64 / 1e6);
            }
            for (published, change) in pending.changes {
                metrics.count_change(change.kind);
                self.shared.publish(published, Some(change));
            }
            if let Some((count, written)) = pending.dead_letters {
                self.dead_letters.confirm(count, written, metrics, now);
            }
            self.shared.answered.send_modify(|known| (known.most, known.except) = pending.queries);
            if let Some(point) = pending.settles {
                (self.settled, epoch.proven) = (point, true);
            }
            (self.backoff, self.reported_at) = (BACKOFF.0, Duration::ZERO);
        }
    }
}

fn bytes(record: &Outgoing) -> usize {
    record.key.len() + record.value.as_ref().map_or(0, Vec::len)
}
