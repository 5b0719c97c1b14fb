//! Where a backfill stands.

use crate::daemon::records::Backfill;
use crate::engine::model::Span;

#[derive(Clone, Copy, PartialEq)]
pub enum BackfillState {
    /// The next step may be due with what has been read.
    BetweenSteps,
    NeedsCheckIns,
    /// The clock is at a step, which is being published.
    AtStep,
    AtLastStep,
}

pub struct Backfilling {
    pub past: Backfill,
    pub step: Span,
    pub state: BackfillState,
}

impl Backfilling {
    pub fn new(past: Backfill, step: Span) -> Self {
        Self { past, step, state: BackfillState::BetweenSteps }
    }

    pub fn is_at_a_step(&self) -> bool {
        matches!(self.state, BackfillState::AtStep | BackfillState::AtLastStep)
    }

    /// What a successor would have to go on with.
    pub fn unfinished(&self) -> Option<&Backfill> {
        Some(&self.past).filter(|_| self.state != BackfillState::AtLastStep)
    }
}
