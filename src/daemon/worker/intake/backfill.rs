//! A first start that steps through the check-ins which Kafka already holds, and publishes that past as `replay` would.
//!
//! The loop joins the group without catching up. The clock then moves only from step to step, and check-ins are read
//! only when the next step needs them, so memory stays that of one window. The progress says that a backfill is under
//! way, and so a successor goes on with it.

use std::collections::BTreeMap;

use crate::daemon::kafka::ClusterMetadata;
use crate::daemon::records::{Backfill, Progress};
use crate::daemon::worker::Worker;
use crate::daemon::worker::state::backfill::{BackfillState, Backfilling};
use crate::daemon::worker::state::stage::Stage;
use crate::engine::model::Time;

impl Worker {
    /// At a start: begins a backfill, or takes up one that is unfinished.
    pub fn plan_backfill(&mut self, is_first: bool, progress: &BTreeMap<i32, Progress>, metadata: &ClusterMetadata) {
        let Some(step) = self.config.backfill else { return };
        let ends = metadata.ends(self.config.topics.check_ins.iter().map(String::as_str));
        let new = is_first.then(|| Backfill { ends, started: self.host.now() });
        if let Some(past) = new.or_else(|| progress.values().find_map(|record| record.backfill.clone())) {
            tracing::info!("backfilling: publishing the past that Kafka holds, in steps of {step}");
            self.read.backfill = Some(Backfilling::new(past, step));
        }
    }

    /// At a claim: goes by the progress of the partitions that were taken over, if they have any.
    pub fn carry_on_backfill(&mut self, owned: &[&Progress]) {
        let unfinished = owned.iter().find_map(|record| record.backfill.clone());
        if unfinished.is_some() || owned.len() == self.owned_partitions().len() {
            self.read.backfill = unfinished.zip(self.config.backfill).map(|(past, step)| Backfilling::new(past, step));
        }
    }

    /// Whether more check-ins would only pile up ahead of the clock.
    pub fn has_read_enough_to_backfill(&self) -> bool {
        self.read.backfill.as_ref().is_some_and(|backfill| match self.stage.current() {
            Stage::CatchingUp { .. } | Stage::Resuming { .. } => false,
            Stage::Publishing(_) => backfill.state != BackfillState::NeedsCheckIns && !self.stall.awaits_check_ins(),
            _ => true,
        })
    }

    /// Publishes the next step if its check-ins have been read, and says whether it did.
    pub fn backfill(&mut self) -> bool {
        if self.stall.is_stalled() || !self.publishing().is_some_and(|it| it.has_room_to_send()) {
            return false;
        }
        let (state, time) = self.next_backfill_step();
        self.set_backfill_state(state);
        if state == BackfillState::NeedsCheckIns {
            return false;
        }
        self.advance_clock(time);
        // How long ago these check-ins were sent says nothing of latency.
        self.batch = None;
        self.note_input(None);
        if state == BackfillState::AtLastStep
            && let Some(epoch) = self.stage.epoch_mut()
        {
            epoch.all_progress_at = None;
        }
        self.publish();
        self.set_backfill_state(BackfillState::BetweenSteps);
        if state == BackfillState::AtLastStep {
            tracing::info!("the backfill is done");
            self.read.backfill = None;
            self.note_input(None);
        }
        true
    }

    fn set_backfill_state(&mut self, state: BackfillState) {
        if let Some(backfill) = &mut self.read.backfill {
            backfill.state = state;
        }
    }

    fn next_backfill_step(&self) -> (BackfillState, Option<Time>) {
        let Some(Backfilling { past, step, .. }) = &self.read.backfill else {
            return (BackfillState::AtLastStep, None);
        };
        // Every check-in before this time has been read.
        let read_until = self.read.inputs.clock(|topic, partition| self.blocked.is_overdue(topic, partition));
        let last = read_until.min(Some(past.started));
        let next_risk = self.stage.epoch().and_then(|epoch| epoch.risks.next_due());
        match self.shared.monitor.read().next_step(*step, next_risk) {
            Some(time) if Some(time) < last => (BackfillState::AtStep, Some(time)),
            _ if last == Some(past.started) || self.has_read_to(&past.ends) => (BackfillState::AtLastStep, last),
            _ => (BackfillState::NeedsCheckIns, None),
        }
    }
}
