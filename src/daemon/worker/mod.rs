//! The daemon's loop: a synchronous state machine between a [`Broker`] and the monitor.
//!
//! # Invariants
//! - The monitor holds exactly the records before the cursors' `applied` offsets, less those that have expired.
//! - Nothing is published except in an ownership epoch. One begins only after the last owner is fenced, what it
//!   committed has been read back, and this instance has read at least as far.
//! - A change is the difference between an answer and the epoch's copy of what is published. The change, the
//!   community, its member events and the progress are in one transaction.
//! - An answer reflects no more than the furthest checkpoint in the progress. A background evaluation's may reflect
//!   less, but never less than the answer before it. None that began before an epoch is published in it.
//! - Any doubt about a transaction ends the epoch. The next one reads back the truth, so nothing is redone blindly.
//!
//! | Job | Where |
//! |---|---|
//! | What the loop knows between steps: the stage, the epoch, the queries, and how far it has read | `state` |
//! | Taking in records and moving the clock | `intake` |
//! | From a start or a rebalance to an epoch | `recovery` |
//! | Evaluating and committing | `publish` |
//! | Problems, retries and the status | `health`, `behind` |
//! | Work for spare moments | `upkeep`, `snapshots` |

mod behind;
mod config;
mod health;
mod intake;
mod publish;
mod recovery;
mod snapshots;
mod state;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

pub use config::WorkerConfig;
use health::Health;
use intake::blocked::BlockedPartitions;
use intake::stall::StallDetector;
use publish::{Publishing, Sweep};
use recovery::{Recovery, StageError};
use snapshots::Snapshots;
use state::epoch::{Batch, OwnershipEpoch};
use state::read_state::{ReadState, WatchingSince};
use state::stage::StateMachine;
use upkeep::Upkeep;

use self::state::catalog::Catalog;
use self::state::dead_letters::DeadLetters;
use super::host::Host;
use super::settings::ClockSource;
use super::snapshot::store::SnapshotStore;
use crate::daemon::kafka::{Assignment, Broker, ClusterMetadata};
use crate::daemon::shared::SharedState;
use crate::engine::model::Time;

/// The longest that the loop sleeps, and so how soon it notices that it must stop.
const TICK: Duration = Duration::from_millis(25);
/// How long background evaluations, and then the last commit, may take when stopping.
const LAST_EVALUATIONS_TIMEOUT: Duration = Duration::from_secs(1);
const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(3);
/// The steps in which the clock follows the wall clock.
const WALL_STEP_MICROS: i64 = 1_000_000;

pub struct Worker {
    config: WorkerConfig,
    broker: Box<dyn Broker>,
    host: Box<dyn Host>,
    shared: Arc<SharedState>,

    stage: StateMachine,
    /// The latest metadata that the loop has acted on.
    metadata: ClusterMetadata,
    assignment: Option<Assignment>,
    read: ReadState,
    catalog: Catalog,
    dead_letters: DeadLetters,
    batch: Option<Batch>,
    /// The number of the latest transaction. It rises across epochs, so a late result is never taken for a new one's.
    last_transaction: u64,

    recovery: Recovery,
    health: Health,
    stall: StallDetector,
    blocked: BlockedPartitions,
    sweep: Sweep,
    upkeep: Upkeep,
    snapshots: Snapshots,
}

impl Worker {
    pub fn new(
        config: WorkerConfig,
        broker: Box<dyn Broker>,
        host: Box<dyn Host>,
        store: Option<Box<dyn SnapshotStore>>,
        shared: Arc<SharedState>,
    ) -> Self {
        if config.topics.has_member_events {
            shared.monitor.write().keep_visit_times();
        }
        Self {
            stage: StateMachine::default(),
            metadata: ClusterMetadata::default(),
            assignment: None,
            read: ReadState::new(config.history),
            catalog: Catalog::new(config.max_queries),
            dead_letters: DeadLetters::new(config.max_dead_letter_bytes),
            batch: None,
            last_transaction: 0,
            recovery: Recovery::default(),
            health: Health::default(),
            stall: StallDetector::default(),
            blocked: BlockedPartitions::default(),
            sweep: Sweep::default(),
            upkeep: Upkeep::default(),
            snapshots: Snapshots::new(store, host.uptime()),
            config,
            broker,
            host,
            shared,
        }
    }

    /// Runs until told to stop, or until going on would be wrong.
    pub fn run(mut self) -> Result<()> {
        let mut wait = Duration::ZERO;
        while !self.shared.is_stopping() {
            wait = self.step(wait)?;
        }
        self.stop()
    }

    /// Takes in what comes within `wait` and does what is due. Returns how long the next step may wait.
    pub fn step(&mut self, wait: Duration) -> Result<Duration> {
        self.receive(wait)?;
        self.advance_clock(None);
        let mut wait = TICK;
        if self.read.backfill.is_some() && self.stage.is_publishing() && self.backfill() {
            wait = Duration::ZERO;
        }
        if let Some(publishing) = self.publishing() {
            let until_due = publishing.time_until_due();
            if until_due.is_zero() {
                self.publish();
            } else {
                wait = wait.min(until_due);
            }
        } else if self.health.may_retry(self.host.uptime()) {
            match self.advance_stage() {
                Ok(true) => wait = Duration::ZERO,
                Ok(false) => {}
                Err(StageError::Retriable(problem)) => self.health.back_off(problem, self.host.uptime()),
                Err(StageError::Fatal(error)) => return Err(error),
            }
        }
        self.report_status();
        // Upkeep comes a piece at a time, and never between an arrival and its publication.
        let is_idle = self.stage.is_standing_by() || (self.stage.is_publishing() && self.batch.is_none());
        if is_idle && let Some(until_next) = self.upkeep.run_if_due(&self.shared, &*self.host) {
            wait = wait.min(until_next);
        }
        if self.snapshots.is_due(self.config.snapshot_interval, self.host.uptime()) {
            self.save_snapshot();
        }
        Ok(wait)
    }

    /// Commits what has been read, saves the window, and leaves the group.
    pub fn stop(mut self) -> Result<()> {
        self.report_status();
        self.publish();
        let deadline = self.host.uptime() + LAST_EVALUATIONS_TIMEOUT;
        while self.stage.epoch().is_some_and(OwnershipEpoch::awaits_background) && self.host.uptime() < deadline {
            self.receive_without_check_ins()?;
            if self.batch.is_some() {
                self.publish();
            }
        }
        // A store writes one snapshot at a time, and would turn the last one away.
        self.snapshots.await_write();
        self.save_snapshot();
        let deadline = self.host.uptime() + LAST_COMMIT_TIMEOUT;
        while self.stage.epoch().is_some_and(OwnershipEpoch::awaits_results) && self.host.uptime() < deadline {
            self.receive_without_check_ins()?;
        }
        // Leaving the group first lets the others take over while the snapshot is written.
        drop(self.broker);
        self.snapshots.await_write();
        Ok(())
    }

    fn receive_without_check_ins(&mut self) -> Result<()> {
        match self.broker.next(TICK, false) {
            Some(event) => self.handle(event),
            None => Ok(()),
        }
    }

    /// What publishing works with. There is none outside an epoch, so nothing can be published then.
    fn publishing(&mut self) -> Option<Publishing<'_>> {
        Some(Publishing {
            epoch: self.stage.epoch_mut()?,
            config: &self.config,
            broker: &mut *self.broker,
            host: &mut *self.host,
            shared: &self.shared,
            metadata: &self.metadata,
            read: &self.read,
            catalog: &mut self.catalog,
            dead_letters: &mut self.dead_letters,
            batch: &mut self.batch,
            last_transaction: &mut self.last_transaction,
            health: &mut self.health,
            sweep: &mut self.sweep,
        })
    }

    fn publish(&mut self) {
        if self.read.backfill.as_ref().is_some_and(|backfill| !backfill.is_at_a_step()) {
            self.batch = None;
        }
        // Reading stops while the dead letters are full, so then the stall could never end.
        if self.stall.is_stalled() && !self.dead_letters.is_full() {
            return;
        }
        if self.read.watching_since == WatchingSince::NotYet
            && self.stage.is_publishing()
            && let Some(clock) = self.read.clock
        {
            self.read.watching_since = WatchingSince::Time(clock);
        }
        if let Some(mut publishing) = self.publishing() {
            publishing.publish();
        }
    }

    fn owns(&self, partition: i32) -> bool {
        self.assignment.as_ref().is_some_and(|assignment| assignment.partitions.contains(&partition))
    }

    fn owned_partitions(&self) -> Vec<i32> {
        self.assignment.as_ref().map(|assignment| assignment.partitions.clone()).unwrap_or_default()
    }

    /// Notes that the monitor has changed since the last evaluation, by records with timestamps from `sent` on.
    fn note_input(&mut self, sent: Option<Time>) {
        let now = self.host.uptime();
        let batch = self.batch.get_or_insert(Batch { began: now, sent });
        if batch.sent.is_none() || (sent.is_some() && sent < batch.sent) {
            batch.sent = sent;
        }
        self.snapshots.note_input();
        self.upkeep.note_input(now);
    }

    /// Moves the clock as far as what has been read allows, and at least to `floor`.
    fn advance_clock(&mut self, floor: Option<Time>) {
        let wall = self.host.now();
        // After the wall clock is read, so that no pause can come between the two unnoticed.
        self.watch_for_stall();
        self.watch_for_blocked_partitions();
        let mut target = floor;
        if !self.stall.is_stalled() && self.read.backfill.is_none() {
            let is_overdue = |topic: &str, partition| self.blocked.is_overdue(topic, partition);
            target = target.max(self.read.inputs.clock(is_overdue));
            // The wall clock counts only when no check-in is awaited: one may renew what it would expire.
            if self.config.clock == ClockSource::Wall
                && self.recovery.has_joined
                && self.read.inputs.awaited(is_overdue).next().is_none()
            {
                let micros = wall.as_micros();
                target = target.max(Time::from_micros(micros - micros % WALL_STEP_MICROS));
            }
        }
        if let Some(time) = target
            && target > self.read.clock
        {
            self.read.clock = target;
            self.shared.pending.lock().has_clock = true;
            self.shared.monitor.write().slide(time);
            self.note_input(None);
        }
        if let Some(clock) = self.read.clock {
            self.read.inputs.expire(clock.minus(self.read.history));
        }
    }
}
