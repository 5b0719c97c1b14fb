//! What is wrong, when to try again, and the status that says so.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::Worker;
use super::behind::BehindLog;
use super::state::stage::Stage;
use super::state::watermarks::Checkpoint;
use crate::daemon::kafka::NO_GROUP_COORDINATOR;
use crate::daemon::records::Progress;
use crate::daemon::shared::Phase;
use crate::engine::model::Span;

/// The wait before a failed call is tried again doubles from the first to the longest.
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// How often a problem that does not go away is logged.
const REMIND_EVERY: Duration = Duration::from_secs(30);
/// A rebalance that takes longer than this is reported.
const LONGEST_REBALANCE: Duration = Duration::from_secs(20);
/// Readiness waits this long for every query's first answer, and then for none that is in the background.
const LONGEST_FIRST_ANSWERS: Duration = Duration::from_secs(5);
/// How often the monitor is asked for its sizes, besides after each commit.
const SIZES_EVERY: Duration = Duration::from_millis(100);

/// Its times are the daemon's uptime.
#[derive(Default)]
pub struct Health {
    /// The clock and the offsets that committed changes reflect.
    pub settled: Checkpoint,
    /// A topic that the last metadata did not have.
    pub missing_topic: Option<String>,
    /// The last failure to reach the cluster.
    problem: Option<LoggedProblem>,
    /// Why check-ins are waiting for the schema registry.
    registry_problem: Option<LoggedProblem>,
    /// Why recovery or the last commit failed. A cluster may answer every poll, and still refuse those.
    failure: Option<String>,
    /// Since when this instance has been in the group with no assignment.
    unassigned_since: Option<Duration>,
    /// The compacted topics whose settings let records expire, and those whose records have, each with what to do.
    pub wrongly_set_topics: BTreeMap<String, String>,
    expired_topics: BTreeMap<String, String>,
    /// How the owner of each other partition differs from this instance.
    disagreements: BTreeMap<i32, String>,
    /// The last wait before a retry, or zero after a commit.
    backoff: Duration,
    retry_at: Duration,
    sizes_read_at: Duration,
    behind: BehindLog,
}

struct LoggedProblem {
    message: String,
    logged_at: Duration,
}

impl LoggedProblem {
    /// Logs the message, unless the problem before it was logged lately.
    fn after(before: Option<&Self>, message: String, now: Duration) -> Self {
        let logged_at = match before {
            Some(known) if now - known.logged_at < REMIND_EVERY => known.logged_at,
            _ => {
                tracing::warn!("{message}; trying again");
                now
            }
        };
        Self { message, logged_at }
    }
}

impl Health {
    pub fn has_problem(&self) -> bool {
        self.problem.is_some()
    }

    pub fn awaits_registry(&self) -> bool {
        self.registry_problem.is_some()
    }

    pub fn note_problem(&mut self, message: String, now: Duration) {
        self.problem = Some(LoggedProblem::after(self.problem.as_ref(), message, now));
    }

    pub fn note_registry(&mut self, message: Option<String>, now: Duration) {
        if message.is_none() && self.registry_problem.is_some() {
            tracing::info!("the schema registry answers again");
        }
        self.registry_problem =
            message.map(|message| LoggedProblem::after(self.registry_problem.as_ref(), message, now));
    }

    pub fn clear_problem(&mut self) {
        // A failure that came from a cluster that answers is not over yet.
        if self.problem.take().is_some_and(|problem| self.failure != Some(problem.message)) {
            tracing::info!("the broker answers again");
        }
    }

    /// Notes a failure, and puts off the next try.
    pub fn back_off(&mut self, message: String, now: Duration) {
        self.backoff = (self.backoff * 2).clamp(FIRST_BACKOFF, LONGEST_BACKOFF);
        self.retry_at = now + self.backoff;
        tracing::debug!("trying again in {:?}: {message}", self.backoff);
        self.failure = Some(message.clone());
        self.note_problem(message, now);
    }

    pub fn clear_failure(&mut self) {
        self.failure = None;
    }

    /// Takes each topic that has lost records, with those records in words.
    pub fn note_expired_records(&mut self, expired: Vec<(&str, String)>) {
        let mut topics = BTreeMap::new();
        for (topic, loss) in expired {
            let problem =
                format!("{loss}, so the next start will stop; see \"When data is lost\" in docs/operating.md");
            if !self.expired_topics.contains_key(topic) && !topics.contains_key(topic) {
                tracing::warn!("{problem}");
            }
            topics.entry(topic.to_owned()).or_insert(problem);
        }
        self.expired_topics = topics;
    }

    /// A group with no coordinator gives no error. It just never assigns anything.
    fn watch_group(&mut self, now: Duration) {
        if self.unassigned_since.is_some_and(|since| now - since >= LONGEST_REBALANCE) && self.failure.is_none() {
            let problem =
                format!("the group has assigned nothing for {LONGEST_REBALANCE:?}. Perhaps {NO_GROUP_COORDINATOR}");
            tracing::warn!("{problem}");
            self.failure = Some(problem);
        }
    }

    pub fn may_retry(&self, now: Duration) -> bool {
        now >= self.retry_at
    }

    pub fn note_commit(&mut self) {
        self.failure = None;
        self.backoff = Duration::ZERO;
        self.sizes_read_at = Duration::ZERO;
    }

    /// The owners have changed, and the other instances are waiting for this one.
    pub fn note_rebalance(&mut self, is_assigned: bool, now: Duration) {
        self.unassigned_since = if is_assigned { None } else { Some(now) };
        self.failure = None;
        self.disagreements.clear();
        self.retry_at = Duration::ZERO;
    }

    /// Compares this instance's setup and history with those of a partition's owner.
    pub fn compare_setup(
        &mut self,
        partition: i32,
        theirs: &Progress,
        setup: &BTreeMap<String, String>,
        history: Span,
    ) {
        let mut names = Vec::new();
        for (name, value) in setup {
            if theirs.setup.get(name).is_some_and(|other| other != value) {
                names.push(name.as_str());
            }
        }
        if theirs.history != history {
            names.push("history");
        }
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
}

impl Worker {
    fn phase(&self) -> Phase {
        if self.shared.is_stopping() {
            return Phase::Stopping;
        }
        if !self.read.has_window() {
            return Phase::Connecting;
        }
        match self.stage.current() {
            Stage::Connecting | Stage::ReadingOutput { .. } | Stage::ReadingLogs { .. } | Stage::CatchingUp { .. } => {
                Phase::CatchingUp
            }
            _ if self.read.backfill.is_some() => Phase::CatchingUp,
            Stage::StandingBy => Phase::StandingBy,
            Stage::Publishing(epoch) if epoch.has_answered_all => Phase::Publishing,
            Stage::Publishing(epoch)
                if epoch.first_commit_at.is_some_and(|at| self.host.uptime() >= at + LONGEST_FIRST_ANSWERS) =>
            {
                Phase::Publishing
            }
            _ => Phase::Joining,
        }
    }

    pub(super) fn report_status(&mut self) {
        let phase = self.phase();
        if phase == Phase::StandingBy {
            // With nothing to commit, a record is settled as soon as it is read.
            self.health.settled = self.read.checkpoint(&self.config.topics);
            self.catalog.sync(&mut self.shared.monitor.write(), &self.shared, |_| false);
        }
        let now = self.host.uptime();
        if !self.health.has_problem() {
            self.health.watch_group(now);
        }
        let mut sizes = None;
        if now >= self.health.sizes_read_at + SIZES_EVERY {
            self.health.sizes_read_at = now;
            sizes = Some(self.shared.monitor.read().stats());
        }
        let behind = sizes.as_ref().map(|sizes| match self.stage.epoch() {
            Some(epoch) => self.health.behind.review(&sizes.furthest_behind, &epoch.watermarks, now),
            None => Vec::new(),
        });
        let Self { health, read, .. } = &*self;
        let queries = self.shared.queries.len();
        let queries_settled = health.settled.offsets.get(&self.config.topics.queries, 0);
        self.shared.answered.send_if_modified(|answered| {
            let has_moved = answered.all != queries_settled;
            answered.all = queries_settled;
            has_moved
        });

        // Every other lock is let go by now, so a handler that holds one can still read the status.
        let mut status = self.shared.status.write();
        if let Some(sizes) = sizes {
            status.visits = sizes.visits;
            status.unproven.clone_from(&sizes.with_unproven_groups);
            status.behind = behind.unwrap_or_default();
            *self.shared.metrics.stats.lock() = sizes;
        }
        status.clock = health.settled.clock;
        status.input_version = health.settled.offsets.iter().map(|(.., offset)| offset).sum();
        status.lag = read.lag(&health.settled.offsets);
        status.unread = read.inputs.backlog();
        status.queries = queries;
        status.owned_queries = self.catalog.evaluated();
        status.phase = phase;
        let problem = health.problem.as_ref().or(health.registry_problem.as_ref());
        status.problem = problem.map(|problem| &problem.message).or(health.failure.as_ref()).cloned();
        status.blocked.clone_from(&self.blocked.reported);
        status.expiring_topics.clone_from(&health.expired_topics);
        status.expiring_topics.extend(health.wrongly_set_topics.clone());
        status.ready = matches!(phase, Phase::Publishing | Phase::StandingBy) && status.problem.is_none();
        status.partitions = self.owned_partitions();
        status.upkeep_pending = self.upkeep.is_pending();
        status.history = Some(read.history);
        status.watching_since = read.watching_since.time();
        // A gap that has left the history is no longer worth reporting.
        let horizon = read.clock.map(|clock| clock.minus(read.history));
        status.complete_from = if read.complete_from > horizon { read.complete_from } else { None };
        let distinct: BTreeSet<_> = health.disagreements.values().collect();
        status.disagreements = distinct.into_iter().cloned().collect();
    }
}
