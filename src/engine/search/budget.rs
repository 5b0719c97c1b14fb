//! Work is counted in steps and never in time, so that the same input gives the same answer on any machine.
//!
//! Paying also burns [`fuel`], so it is where work can be paused or cancelled.

use crate::engine::fuel;

/// The steps that some piece of work may still take.
pub struct StepBudget {
    pub left: u64,
}

/// Work stopped because its [`StepBudget`] was used up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct OutOfSteps;

impl StepBudget {
    pub fn new(steps: u64) -> Self {
        Self { left: steps }
    }

    pub fn unlimited() -> Self {
        Self::new(u64::MAX)
    }

    /// Pays in advance for work that should not begin unless it is covered.
    pub fn try_spend(&mut self, steps: u64) -> Result<(), OutOfSteps> {
        self.left = self.left.checked_sub(steps).ok_or(OutOfSteps)?;
        fuel::burn(steps);
        Ok(())
    }

    /// Pays for work that is done whether or not it is covered.
    pub fn spend(&mut self, steps: u64) {
        fuel::burn(steps);
        self.charge(steps);
    }

    /// The same for a search, which has burnt its own fuel.
    pub fn charge(&mut self, steps: u64) {
        self.left = self.left.saturating_sub(steps);
    }
}
