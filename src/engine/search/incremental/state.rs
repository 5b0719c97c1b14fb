//! The last stage: a search, made again only when the kernel differs.

use std::mem;

use super::kernel::{IncrementalKernel, PeelVerdict, Refresh};
use super::pending::PendingChanges;
use crate::engine::network::UserIx;
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::candidates::EVERYONE;
use crate::engine::search::interim::Searches;
use crate::engine::search::rules::{Rules, World};
use crate::engine::search::solution::Solution;
use crate::engine::search::solve::Goal;
use crate::engine::search::trim::Trim;

/// What a refresh came to.
#[derive(Debug, Clone, Copy, Default)]
pub struct RefreshOutcome {
    /// There may be other users to watch.
    pub watched_changed: bool,
    /// The kernel differed, so it was searched again.
    pub searched: bool,
    /// The answer is current.
    pub finished: bool,
}

/// All that a registered query keeps between batches.
#[derive(Default)]
pub struct IncrementalState {
    pub kernel: IncrementalKernel,
    pub solution: Solution,
    /// Whether `solution` is of the kernel as it is.
    solved: bool,
    /// The members that the next search keeps as many of as it can.
    previous: Vec<UserIx>,
}

impl IncrementalState {
    /// Has the answer follow these members, who are in the byte order of their ids.
    pub fn follow(&mut self, members: Vec<UserIx>) {
        // Following its own answer would give that answer again: no larger community holds it.
        if members != self.solution.users {
            self.solved = false;
            self.kernel.trim_again();
        }
        self.previous = members;
    }

    /// Forgets all but the answer and what it cost, so that the next refresh starts from the seed.
    pub fn evict(&mut self) {
        self.kernel.evict();
        self.solved = false;
    }

    /// A guess at the steps that finishing will take.
    pub fn expected_steps(&self) -> u64 {
        self.kernel.expected_steps() + self.solution.effort.steps
    }

    /// Brings `solution` up to date, if `allowance` lets it. `searches` has the budget, and so can shape the answer.
    pub fn refresh(
        &mut self,
        pending: &mut PendingChanges,
        rules: &Rules,
        world: World<'_>,
        searches: &mut Searches,
        allowance: &mut StepBudget,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> RefreshOutcome {
        let refresh = &mut Refresh { rules, world, among: EVERYONE, budget: allowance };
        let searched =
            self.kernel.refresh_peel(pending, refresh, shortlist).and_then(|()| self.answer(refresh, searches));
        RefreshOutcome {
            watched_changed: mem::take(&mut self.kernel.watched_changed),
            searched: searched == Ok(true),
            finished: searched.is_ok(),
        }
    }

    /// The stages after the peel. Says whether they took a search.
    fn answer(&mut self, refresh: &mut Refresh<'_>, searches: &mut Searches) -> Result<bool, OutOfSteps> {
        let verdict = self.kernel.take_community(refresh.rules);
        if !matches!(verdict, PeelVerdict::NeedsSearch) {
            if let PeelVerdict::New(community) = verdict {
                self.solution = community;
            }
            // This answer skipped measuring, so search again if distances start to matter.
            self.solved = false;
            return Ok(false);
        }
        self.kernel.measure(refresh, Trim { budget: searches.budget, keep: &self.previous })?;
        if mem::take(&mut self.kernel.kernel_changed) || searches.to_retry().next().is_some() {
            self.solved = false;
        }
        if self.solved {
            return Ok(false);
        }
        self.search(searches, refresh.budget)?;
        Ok(self.kernel.get().is_some())
    }

    fn search(&mut self, searches: &mut Searches, allowance: &mut StepBudget) -> Result<(), OutOfSteps> {
        self.solution = match self.kernel.get() {
            // An abandoned search is wasted, and this one would probably take as long as the last.
            Some(_) if self.solution.effort.steps > allowance.left => return Err(OutOfSteps),
            Some(kernel) => {
                let found =
                    searches.solve(kernel, Goal { previous: &self.previous, ..Goal::default() }, allowance.left);
                allowance.charge(found.as_ref().map_or(u64::MAX, |solution| solution.effort.steps));
                found?
            }
            None => Solution::default(),
        };
        self.solved = true;
        Ok(())
    }
}
