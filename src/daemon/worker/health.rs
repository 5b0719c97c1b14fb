//! Keeps the status current.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{Stage, Worker};
use crate::daemon::kafka::Broker;
use crate::daemon::shared::Phase;
use crate::daemon::snapshot_store::SnapshotStore;

/// How often the monitor is asked for its sizes, besides after each commit.
const SIZES_EVERY: Duration = Duration::from_millis(100);

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    pub(super) fn report(&mut self) {
        let phase = match &self.stage {
            _ if self.shared.is_stopping() => Phase::Stopping,
            _ if self.inputs.0.is_empty() => Phase::Connecting,
            Stage::Connecting | Stage::ReadingOutput { .. } | Stage::ReadingLogs { .. } | Stage::CatchingUp { .. } => {
                Phase::CatchingUp
            }
            Stage::StandingBy => Phase::StandingBy,
            Stage::Publishing(epoch) if epoch.proven => Phase::Publishing,
            _ => Phase::Joining,
        };
        if phase == Phase::StandingBy {
            self.settled = (self.clock, self.read_offsets());
            self.catalog.sync(&mut self.shared.monitor.write(), &self.shared, |_| false);
        }
        let now = self.broker.uptime();
        let stats = (now >= self.reported_at + SIZES_EVERY).then(|| self.shared.monitor.read().stats());
        let ends = self.inputs.iter().map(|(topic, at, cursor)| (topic, at, cursor.end)).chain(self.log_ends.iter());
        let lag = ends.map(|(topic, at, end)| (end - self.settled.1.get(topic, at)).max(0) as u64).sum();
        let horizon = self.clock.map(|clock| clock.minus(self.history));
        let queries = self.shared.queries.len();
        let settled = self.settled.1.get(&self.config.topics.queries, 0);
        self.shared.answered.send_if_modified(|known| std::mem::replace(&mut known.all, settled) != settled);

        let mut status = self.shared.status.write();
        if let Some(stats) = stats {
            self.reported_at = now;
            status.visits = stats.visits;
            *self.shared.metrics.stats.lock() = stats;
        }
        (status.clock, status.lag, status.unread) = (self.settled.0, lag, self.inputs.backlog());
        (status.queries, status.owned_queries) = (queries, self.catalog.evaluated());
        status.phase = phase;
        status.problem = self.problem.as_ref().map(|(problem, _)| problem.clone());
        status.ready = matches!(phase, Phase::Publishing | Phase::StandingBy) && status.problem.is_none();
        status.partitions =
            self.assignment.as_ref().map(|assignment| assignment.partitions.clone()).unwrap_or_default();
        status.upkeep_pending = self.upkeep_pending;
        status.history = Some(self.history);
        status.complete_from = self.complete_from.filter(|_| self.complete_from > horizon);
        status.disagreements = BTreeSet::from_iter(self.disagreements.values().cloned()).into_iter().collect();
    }
}
