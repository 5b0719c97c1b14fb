//! Evaluating a batch, and turning its answers into one transaction.
//!
//! A batch is whatever arrived during the last evaluation, so batches grow with the load. The loop does not wait for
//! a commit: it goes on to the next batch, and the broker's side joins the transactions that queue up.

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use super::marks::{Marks, Point};
use super::{BACKOFF, Stage, TICK, Worker};
use crate::daemon::kafka::{Broker, Limits, Outgoing, Output, Transaction, partition_of};
use crate::daemon::records::{Offsets, PROGRESS_VERSION, Progress, Published, to_json};
use crate::daemon::shared::Live;
use crate::daemon::state::Shelf;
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
pub(super) struct Tenure {
    partitions: Vec<i32>,
    limits: Limits,
    /// The communities that this tenure has changed, as they are once all that is pending has been committed.
    changed: HashMap<String, Arc<Published>>,
    pending: VecDeque<Pending>,
    marks: Marks,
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
    letters: Option<(usize, Offsets)>,
    settles: Option<Point>,
    /// How far the queries had been read, and those that had not answered.
    queries: (i64, BTreeSet<String>),
}

/// A transaction being put together.
#[derive(Default)]
struct Draft {
    records: Vec<Outgoing>,
    changes: Vec<(Arc<Published>, Change)>,
    partitions: BTreeSet<i32>,
    /// The timestamp of the first record that its changes may follow from.
    oldest_record: Option<Time>,
}

impl Tenure {
    pub fn new(partitions: Vec<i32>, limits: Limits, marks: Marks) -> Self {
        Self {
            partitions,
            limits,
            changed: HashMap::new(),
            pending: VecDeque::new(),
            marks,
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

    pub fn awaits_errands(&self) -> bool {
        self.marks.is_behind()
    }

    fn community(&self, query: &str, live: &Live) -> Community {
        let known = self.changed.get(query).cloned().or_else(|| live.communities.get(query).map(|known| known.clone()));
        known.map_or_else(|| Community::unpublished(query), |known| known.community.clone())
    }
}

impl<B: Broker, S: Shelf> Worker<B, S> {
    /// Publishes if it is time to, and returns how long it can be before it is.
    pub(super) fn publish_if_due(&mut self) -> Duration {
        let Stage::Publishing(tenure) = &self.stage else { return TICK };
        let now = self.broker.uptime();
        let pending_bytes: usize = tenure.pending.iter().map(|pending| pending.bytes).sum();
        let due_at = match (self.batch, tenure.sent_at) {
            (_, None) => now,
            _ if tenure.pending.len() >= MOST_PENDING.0 || pending_bytes >= MOST_PENDING.1 => return TICK,
            (Some(batch), _) if self.inputs.backlog() > BACKLOG_RECORDS && !self.letters.is_full() => {
                batch.began + LONGEST_BATCH.0.max(tenure.evaluation_took * LONGEST_BATCH.1)
            }
            (Some(_), _) if tenure.awaits_results() => tenure.evaluated_at + PAUSE_WHILE_COMMITTING,
            (Some(_), _) => now,
            (None, _) if tenure.awaits_results() => return TICK,
            (None, Some(sent_at)) => sent_at + if tenure.unsent_progress { PROGRESS_AFTER } else { HEARTBEAT_EVERY },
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
        if self.is_stalled() && !self.letters.is_full() {
            return;
        }
        let mut tenure = match std::mem::replace(&mut self.stage, Stage::AwaitingShare) {
            Stage::Publishing(tenure) => tenure,
            other => return self.stage = other,
        };
        let (batch, began) = (self.batch.take(), self.broker.uptime());
        let mut draft = Draft::default();
        if let Some(batch) = batch {
            self.evaluate(&mut tenure, &mut draft, batch.sent);
            tenure.evaluated_at = self.broker.uptime();
            tenure.evaluation_took = tenure.evaluated_at - began;
            tenure.unsent_progress = true;
            self.live.metrics.batch_seconds.observe(tenure.evaluation_took.as_secs_f64());
        }
        let quiet = tenure.sent_at.is_none_or(|at| began >= at + PROGRESS_AFTER && !tenure.awaits_results());
        if quiet || !draft.records.is_empty() || self.owns(0) && self.letters.has_unsent() || self.live.is_stopping() {
            self.send(&mut tenure, draft);
        }
        self.stage = Stage::Publishing(tenure);
    }

    fn evaluate(&mut self, tenure: &mut Tenure, draft: &mut Draft, sent: Option<Time>) {
        let count = self.survey.count(&self.config.topics.communities);
        let mut monitor = self.live.monitor.write();
        let synced =
            self.catalog.sync(&mut monitor, &self.live, |id| tenure.partitions.contains(&partition_of(id, count)));
        synced.registered.iter().for_each(|id| monitor.report_again(id));
        let round = self.clock.map(|_| monitor.refresh(self.config.pacing));
        drop(monitor);
        for (id, problem) in synced.failing {
            self.note_failing(id, Some(problem));
        }
        for id in synced.deleted {
            let at = self.clock.unwrap_or(Time::MIN);
            self.add_change(tenure, draft, id, |community| community.delete(at));
        }
        let Some(round) = round else { return };
        round.background.into_iter().for_each(|errand| self.broker.send_out(errand));
        tenure.marks.add(round.number, (self.clock, self.read_offsets()), sent);
        draft.oldest_record = tenure.marks.sent_since(round.oldest);
        tenure.marks.settle(round.settled);
        tenure.unanswered.extend(synced.registered);
        if !tenure.marks.is_behind() {
            tenure.unanswered.clear();
        }
        for answer in round.answers {
            tenure.unanswered.remove(&answer.query);
            self.add_change(tenure, draft, answer.query.clone(), |community| community.step_to(answer));
        }
    }

    /// Adds the change that `step` makes to a community, unless its records are too large for their topics.
    fn add_change(
        &self,
        tenure: &mut Tenure,
        draft: &mut Draft,
        query: String,
        step: impl FnOnce(&mut Community) -> Option<Change>,
    ) {
        let (topics, format) = (&self.config.topics, self.config.changes_format);
        let mut community = tenure.community(&query, &self.live);
        let Some(change) = step(&mut community) else { return self.note_failing(query, None) };
        let published = Arc::new(Published { community, reason: change.reason });
        let partition = partition_of(&query, self.survey.count(&topics.communities));
        let record = |topic, partition, value| Outgoing {
            topic,
            partition,
            key: query.clone(),
            value: Some(value),
            headers: Vec::new(),
        };
        let headers = Vec::from_iter(format.content_type().map(|name| ("content-type", name.into())));
        let records = [
            Outgoing { headers, ..record(Output::Changes, None, format.encode(&change, &topics.changes)) },
            record(Output::Communities, Some(partition), to_json(&*published)),
        ];
        if let Some(large) = records.iter().find(|record| bytes(record) > tenure.limits[record.topic as usize]) {
            let (topic, bytes) = (topics.output(large.topic), bytes(large));
            let fix = "raise its max.message.bytes and restart, or narrow the query";
            return self.note_failing(query, Some(format!("{bytes} bytes are too large for the topic {topic}; {fix}")));
        }
        draft.records.extend(records);
        draft.changes.push((published.clone(), change));
        draft.partitions.insert(partition);
        tenure.changed.insert(query.clone(), published);
        self.note_failing(query, None);
    }

    fn note_failing(&self, query: String, problem: Option<String>) {
        let mut status = self.live.status.write();
        let Some(problem) = problem else { return drop(status.failing.remove(&query)) };
        let is_new = status.failing.insert(query.clone(), problem.clone()).is_none();
        drop(status);
        if is_new {
            tracing::warn!(query, "cannot publish this query's answer: {problem}");
        }
    }

    fn send(&mut self, tenure: &mut Tenure, mut draft: Draft) {
        let (topics, now) = (&self.config.topics, self.broker.uptime());
        let read = self.read_offsets();
        let letters = self.owns(0).then(|| {
            let records = self.letters.send(tenure.limits[Output::DeadLetters as usize]);
            let mut written = self.letters.written.clone();
            written.extend(read.iter());
            let count = records.len();
            draft.partitions.extend((count > 0).then_some(0));
            draft.records.extend(records);
            (count, written)
        });
        if draft.records.is_empty() || tenure.all_progress_at.is_none_or(|at| now >= at + ALL_PROGRESS_EVERY) {
            draft.partitions.extend(&tenure.partitions);
            tenure.all_progress_at = Some(now);
        }
        for &partition in &draft.partitions {
            let mut progress = tenure.marks.hold_back(partition, self.progress_record());
            progress.dead_letters = letters.as_ref().filter(|_| partition == 0).map(|(_, written)| written.clone());
            let (key, value) = (format!("{}/{partition}", topics.communities), Some(to_json(&progress)));
            draft.records.push(Outgoing {
                topic: Output::Progress,
                partition: Some(0),
                key,
                value,
                headers: Vec::new(),
            });
        }
        let own = |&at: &i32| (topics.communities.clone(), at, self.logs_read.get(&topics.communities, at));
        let mut offsets: Vec<_> = tenure.partitions.iter().map(own).collect();
        // The daemon never reads these back. They let Kafka's own tools show the group's lag.
        let reflected = letters.is_some().then(|| tenure.marks.hold_back(0, self.progress_record()).offsets);
        let check_ins = reflected.iter().flat_map(Offsets::iter);
        offsets.extend(check_ins.map(|(topic, partition, offset)| (topic.to_owned(), partition, offset)));

        self.transactions += 1;
        tenure.pending.push_back(Pending {
            number: self.transactions,
            bytes: draft.records.iter().map(bytes).sum(),
            sent_at: now,
            oldest_record: draft.oldest_record,
            changes: draft.changes,
            letters,
            queries: (read.get(&topics.queries, 0), tenure.unanswered.clone()),
            settles: tenure.marks.settled((self.clock, read)),
        });
        (tenure.sent_at, tenure.unsent_progress) = (Some(now), false);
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
            topic_ids: self.survey.ids(),
            partitions: self.survey.count(&self.config.topics.communities),
            instance: self.config.instance.clone(),
            setup: self.config.setup.clone(),
        }
    }

    /// Makes known what the transactions up to `number` have committed.
    pub(super) fn confirm(&mut self, number: u64) {
        let Stage::Publishing(tenure) = &mut self.stage else { return };
        let (metrics, now) = (&self.live.metrics, self.broker.uptime());
        while let Some(pending) = tenure.pending.pop_front_if(|pending| pending.number <= number) {
            metrics.commit_seconds.observe((now - pending.sent_at).as_secs_f64());
            if let Some(sent) = pending.oldest_record.filter(|_| !pending.changes.is_empty()) {
                metrics.latency_seconds.observe((self.broker.now().as_micros() - sent.as_micros()).max(0) as f64 / 1e6);
            }
            for (published, change) in pending.changes {
                metrics.count_change(change.kind);
                self.live.publish(published, Some(change));
            }
            if let Some((count, written)) = pending.letters {
                self.letters.confirm(count, written, metrics, now);
            }
            self.live.answered.send_modify(|known| (known.most, known.except) = pending.queries);
            if let Some(point) = pending.settles {
                (self.settled, tenure.proven) = (point, true);
            }
            (self.backoff, self.reported_at) = (BACKOFF.0, Duration::ZERO);
        }
    }
}

fn bytes(record: &Outgoing) -> usize {
    record.key.len() + record.value.as_ref().map_or(0, Vec::len)
}
