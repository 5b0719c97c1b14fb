//! The daemon's loop: a synchronous state machine between a [`Broker`] and the monitor.
//!
//! # Invariants
//! - The monitor holds exactly the records before the cursors' `applied` offsets, less those that have expired.
//! - Nothing is published except under a [`OwnershipEpoch`], and a epoch begins only after the last owner is fenced, what it
//!   committed has been read back, and this instance has read at least as far.
//! - A change is the difference between an answer and the epoch's copy of what is published. The change, the
//!   community and the progress are in one transaction.
//! - An answer reflects no more than the furthest point in the progress. An errand's may reflect less, but never less than
//!   the answer before it, and none that was begun before a epoch is published in it.
//! - Any doubt about a transaction ends the epoch. The next one reads back the truth, so nothing is redone blindly.
//!
//! `startup` has the stages up to a epoch, `events` takes in what the broker sends, and `publish` evaluates and commits.

mod events;
mod health;
mod publish;
mod recovery;
mod stall;
mod upkeep;
mod watermarks;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use publish::OwnershipEpoch;
use stall::Stall;
use upkeep::UpkeepSchedule;
use watermarks::Checkpoint;

use super::catalog::Catalog;
use super::dead_letters::DeadLetters;
use super::inputs::Inputs;
use super::settings::ClockSource;
use super::snapshot::{Snapshot, SnapshotHeader};
use super::snapshot_store::SnapshotStore;
use crate::daemon::kafka::{Assignment, Broker, BrokerError, ClusterMetadata, Limits, Topics};
use crate::daemon::records::{ChangeFormat, Offsets};
use crate::daemon::shared::SharedState;
use crate::engine::model::{Query, Span, Time};
use crate::engine::monitor::Pacing;

/// The longest that the loop sleeps, and so how soon it notices that it must stop.
const TICK: Duration = Duration::from_millis(25);
/// The first and the longest wait before a failed call is tried again.
const BACKOFF: (Duration, Duration) = (Duration::from_millis(50), Duration::from_secs(2));
/// How often a problem that does not go away is logged.
const REMIND_EVERY: Duration = Duration::from_secs(30);
/// How long errands, and then the last commit, may take when stopping.
const LAST_EVALUATIONS_TIMEOUT: Duration = Duration::from_secs(1);
const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(3);
/// The steps in which the clock follows the wall clock.
const WALL_STEP_MICROS: i64 = 1_000_000;

/// What the loop is told at the start.
#[derive(Clone)]
pub struct WorkerConfig {
    pub topics: Topics,
    /// The history, unless the deployment remembers a longer one and `history_is_set` is false.
    pub history: Span,
    pub history_is_set: bool,
    pub clock: ClockSource,
    pub accept_data_loss: bool,
    pub max_queries: usize,
    pub pacing: Pacing,
    pub changes_format: ChangeFormat,
    pub snapshot_interval: Duration,
    /// These replace the topic's queries of the same ids.
    pub queries: Vec<Query>,
    pub instance: String,
    /// The signature of the decoder.
    pub decoder: String,
    /// What instances must share to give the same answers.
    pub setup: BTreeMap<String, String>,
}

/// The stages in their usual order. Each `ends` holds offsets in the logs that must be reached to go on.
enum Stage {
    /// The first stage, and the one to go back to when the window has to be restored again.
    Connecting,
    ReadingOutput {
        ends: Offsets,
        metadata: ClusterMetadata,
    },
    ReadingLogs {
        ends: Offsets,
    },
    CatchingUp {
        ends: Offsets,
        committed: Offsets,
        floor: Option<Time>,
    },
    AwaitingAssignment,
    StandingBy,
    ReadingBack {
        ends: Offsets,
        limits: Limits,
    },
    Resuming {
        committed: Offsets,
        floor: Option<Time>,
        limits: Limits,
    },
    Publishing(Box<OwnershipEpoch>),
}

/// Work that the published answers do not reflect yet.
#[derive(Clone, Copy)]
struct Batch {
    began: Duration,
    /// The earliest timestamp of its check-in records.
    sent: Option<Time>,
}

pub struct Worker<B, S> {
    config: WorkerConfig,
    broker: B,
    store: Option<S>,
    shared: Arc<SharedState>,
    stage: Stage,
    /// The latest survey that the loop has acted on.
    metadata: ClusterMetadata,
    joined: bool,
    assignment: Option<Assignment>,

    history: Span,
    complete_from: Option<Time>,
    clock: Option<Time>,
    /// Empty until the window is restored.
    inputs: Inputs,
    /// Check-ins that were lost in a way that no survey shows.
    suspected_loss: Option<(String, i32)>,
    /// How far the logs are read, and where the queries and the network end.
    logs_read: Offsets,
    log_ends: Offsets,
    /// The latest progress record of each partition, parsed when it is needed.
    progress: BTreeMap<i32, Vec<u8>>,
    /// At the start, the latest record of each community. Those that it replaces are never parsed.
    unparsed: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    catalog: Catalog,
    dead_letters: DeadLetters,
    batch: Option<Batch>,
    transactions: u64,
    upkeep_pending: bool,
    pace: UpkeepSchedule,

    /// The clock and the offsets that committed changes reflect.
    settled: Checkpoint,
    /// The furthest that any of them had come when the window was restored.
    to_reach: Checkpoint,
    /// How the owner of each other partition differs from this instance.
    disagreements: BTreeMap<i32, String>,
    /// The last failure, and when it was logged.
    problem: Option<(String, Duration)>,
    /// A topic that the last survey did not find.
    missing: Option<String>,
    backoff: Duration,
    retry_at: Duration,
    stall: Stall,
    stepped_at: Duration,
    reported_at: Duration,
    snapshot_at: Duration,
    snapshot_is_stale: bool,
}

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    pub fn new(config: WorkerConfig, broker: B, store: Option<S>, shared: Arc<SharedState>) -> Self {
        Self {
            history: config.history,
            catalog: Catalog::new(config.max_queries),
            snapshot_at: broker.uptime(),
            config,
            broker,
            store,
            shared,
            stage: Stage::Connecting,
            metadata: ClusterMetadata::default(),
            joined: false,
            assignment: None,
            complete_from: None,
            clock: None,
            inputs: Inputs::default(),
            suspected_loss: None,
            logs_read: Offsets::default(),
            log_ends: Offsets::default(),
            progress: BTreeMap::new(),
            unparsed: BTreeMap::new(),
            dead_letters: DeadLetters::default(),
            batch: None,
            transactions: 0,
            upkeep_pending: false,
            pace: UpkeepSchedule::default(),
            settled: Default::default(),
            to_reach: Default::default(),
            disagreements: BTreeMap::new(),
            problem: None,
            missing: None,
            backoff: BACKOFF.0,
            retry_at: Duration::ZERO,
            stall: Stall::Over,
            stepped_at: Duration::ZERO,
            reported_at: Duration::ZERO,
            snapshot_is_stale: false,
        }
    }

    /// Runs until told to stop, or until going on would be wrong.
    pub fn run(mut self) -> anyhow::Result<()> {
        let mut wait = Duration::ZERO;
        while !self.shared.is_stopping() {
            wait = self.step(wait)?;
        }
        self.stop()
    }

    /// Takes in what comes within `wait` and does what is due. Returns how long the next step may wait.
    pub fn step(&mut self, wait: Duration) -> anyhow::Result<Duration> {
        self.receive(wait)?;
        self.advance_clock(None);
        let mut wait = TICK;
        if let Stage::Publishing(_) = self.stage {
            wait = self.publish_if_due();
        } else if self.broker.uptime() >= self.retry_at {
            match self.advance_stage().map_err(anyhow::Error::downcast) {
                Ok(true) => wait = Duration::ZERO,
                Ok(false) => {}
                Err(Ok(BrokerError::Retriable(problem))) => self.back_off(problem),
                Err(Ok(fatal)) => return Err(fatal.into()),
                Err(Err(error)) => return Err(error),
            }
        }
        self.report();
        // Upkeep comes a piece at a time, and never between an arrival and its publication.
        let idle = matches!(self.stage, Stage::StandingBy) || self.batch.is_none() && self.is_publishing();
        if self.upkeep_pending && idle {
            wait = self.keep_up().min(wait);
        }
        if self.broker.uptime() - self.snapshot_at >= self.config.snapshot_interval {
            self.save_snapshot();
        }
        Ok(wait)
    }

    /// Does a piece of index upkeep if it is due, and returns how long until the next is.
    fn keep_up(&mut self) -> Duration {
        if self.pace.wait(self.broker.uptime()).is_zero() {
            let mut monitor = self.shared.monitor.write();
            let began = self.broker.uptime();
            self.upkeep_pending = monitor.upkeep();
            let ended = self.broker.uptime();
            self.pace.worked(began, ended);
            self.shared.metrics.index_upkeep_seconds.inc_by((ended - began).as_secs_f64());
        }
        if self.upkeep_pending { self.pace.wait(self.broker.uptime()) } else { TICK }
    }

    /// Commits what has been read, saves the window, and leaves the group.
    pub fn stop(mut self) -> anyhow::Result<()> {
        self.report();
        self.publish();
        let deadline = self.broker.uptime() + LAST_EVALUATIONS_TIMEOUT;
        while matches!(&self.stage, Stage::Publishing(epoch) if epoch.awaits_background())
            && self.broker.uptime() < deadline
        {
            self.broker.next(TICK, false).map(|event| self.handle(event)).transpose()?;
            if self.batch.is_some() {
                self.publish();
            }
        }
        self.store.iter_mut().for_each(SnapshotStore::finish);
        self.save_snapshot();
        let deadline = self.broker.uptime() + LAST_COMMIT_TIMEOUT;
        while matches!(&self.stage, Stage::Publishing(epoch) if epoch.awaits_results())
            && self.broker.uptime() < deadline
        {
            self.broker.next(TICK, false).map(|event| self.handle(event)).transpose()?;
        }
        drop(self.broker);
        self.store.iter_mut().for_each(SnapshotStore::finish);
        Ok(())
    }

    fn is_publishing(&self) -> bool {
        matches!(self.stage, Stage::Publishing(_))
    }

    fn is_restoring(&self) -> bool {
        matches!(self.stage, Stage::Connecting | Stage::ReadingOutput { .. })
    }

    fn owns(&self, partition: i32) -> bool {
        self.assignment.as_ref().is_some_and(|assignment| assignment.partitions.contains(&partition))
    }

    /// Notes that the monitor has changed since the last evaluation.
    fn touch(&mut self, sent: Option<Time>) {
        let batch = self.batch.get_or_insert(Batch { began: self.broker.uptime(), sent });
        batch.sent = batch.sent.into_iter().chain(sent).min();
        (self.upkeep_pending, self.snapshot_is_stale) = (true, true);
        self.pace.heard(self.broker.uptime());
    }

    /// Moves the clock as far as what has been read allows, and at least to `floor`.
    fn advance_clock(&mut self, floor: Option<Time>) {
        let follows_wall = self.config.clock == ClockSource::Wall && self.joined && self.inputs.backlog() == 0;
        let micros = self.broker.now().as_micros();
        let wall = Time::from_micros(micros - micros % WALL_STEP_MICROS).filter(|_| follows_wall);
        // After the wall clock is read, so that no pause can come between the two unnoticed.
        self.watch_for_stall();
        let clock = self.inputs.clock().max(wall).filter(|_| !self.is_stalled()).max(floor);
        if let Some(time) = clock.filter(|_| clock > self.clock) {
            self.clock = clock;
            self.shared.monitor.write().slide(time);
            self.touch(None);
        }
        if let Some(clock) = self.clock {
            self.inputs.expire(clock.minus(self.history));
        }
    }

    fn back_off(&mut self, problem: String) {
        self.retry_at = self.broker.uptime() + self.backoff;
        self.backoff = BACKOFF.1.min(self.backoff * 2);
        self.note_problem(problem);
    }

    fn note_problem(&mut self, problem: String) {
        let now = self.broker.uptime();
        let logged_at = self.problem.as_ref().map(|(_, at)| *at).filter(|at| now - *at < REMIND_EVERY);
        if logged_at.is_none() {
            tracing::warn!("{problem}; trying again");
        }
        self.problem = Some((problem, logged_at.unwrap_or(now)));
    }

    fn clear_problem(&mut self) {
        if self.problem.take().is_some() {
            tracing::info!("the broker answers again");
        }
    }

    fn snapshot(&self) -> Snapshot {
        let header = SnapshotHeader {
            deployment: self.config.topics.communities.clone(),
            topic_ids: self.metadata.ids(),
            decoder: self.config.decoder.clone(),
            written_at: self.broker.now(),
            clock: self.clock,
            history: self.history,
            complete_from: self.complete_from,
            inputs: self.inputs.clone(),
        };
        Snapshot { header, image: self.shared.monitor.read().image() }
    }

    fn save_snapshot(&mut self) {
        self.snapshot_at = self.broker.uptime();
        // Until the network is read, the window may hold the visits of removed users.
        let whole = self.joined || matches!(self.stage, Stage::CatchingUp { .. });
        let wanted = self.snapshot_is_stale || self.shared.status.read().snapshot_error.is_some();
        if whole && wanted && self.store.is_some() {
            let snapshot = self.snapshot();
            self.snapshot_is_stale = !self.store.as_mut().is_some_and(|store| store.save(snapshot));
        }
    }
}
