//! Valid now, better later: a search that is not soon settled gives what it has, and is finished apart.
//!
//! What is finished apart is a [`HardSearch`], which owns its kernel. By the time that it ends, the kernel may have
//! changed. If it has not, the result is the answer. If it has, the result is a hint.

use std::sync::Arc;

use hashbrown::HashSet;

use super::budget::OutOfSteps;
use super::kernel::Kernel;
use super::solution::{Effort, Solution};
use super::solve::{Goal, solve};
use crate::engine::network::UserIx;

/// The steps after which a search gives an interim answer.
#[derive(Clone, Copy, PartialEq)]
pub struct Interim {
    /// For finding more members, once it has a community.
    pub for_size: u64,
    pub in_all: u64,
}

impl Interim {
    /// Every answer is final.
    pub const NEVER: Self = Self { for_size: u64::MAX, in_all: u64::MAX };

    /// A departure cannot be taken back, so keeping members gets more steps than finding others does.
    pub fn of_step(steps: u64) -> Self {
        Self { for_size: steps, in_all: steps.saturating_mul(12) }
    }

    /// Members whom an improvement adds seem to have just joined, so a first answer should leave it few.
    pub fn of_first_answer(steps: u64) -> Self {
        Self { for_size: steps.saturating_mul(16), in_all: steps.saturating_mul(32) }
    }
}

/// The search for a larger community that holds an interim answer.
pub struct HardSearch {
    kernel: Kernel,
    members: Vec<UserIx>,
    blocks: Vec<Vec<UserIx>>,
    budget: u64,
}

/// A hard search, and what its whole budget found.
pub struct Improved {
    search: HardSearch,
    solution: Solution,
}

impl HardSearch {
    pub fn seed(&self) -> UserIx {
        self.kernel.users[self.kernel.seed]
    }

    pub fn run(self) -> Improved {
        let blocks: Vec<&[UserIx]> = self.blocks.iter().map(Vec::as_slice).collect();
        let goal = Goal { previous: &self.members, least_kept: self.members.len(), blocks: &blocks, ..Goal::default() };
        let solution = solve(&self.kernel, goal, self.budget, u64::MAX).unwrap_or_default();
        // Its effort would be taken for that of the next evaluation.
        Improved { search: self, solution: Solution { effort: Effort::default(), ..solution } }
    }

    fn is(&self, kernel: &Kernel, goal: Goal<'_>) -> bool {
        self.members == goal.previous && self.blocks == goal.blocks && self.kernel == *kernel
    }
}

impl Improved {
    pub fn seed(&self) -> UserIx {
        self.search.seed()
    }
}

/// Which unsettled search an evaluation may hand over as a [`HardSearch`]. A query has one at a time.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    Nobody,
    Anybody,
    Seed(UserIx),
}

/// The searches of one evaluation.
pub struct Searches {
    /// The most steps for one search, and so for a final answer.
    pub budget: u64,
    pub interim: Interim,
    pub improved: Option<Arc<Improved>>,
    pub turn: Turn,
    pub hard: Option<HardSearch>,
    /// The seeds of the other searches that gave an interim answer.
    pub unsettled: Vec<UserIx>,
}

impl Searches {
    /// Each gets the whole budget.
    pub fn to_the_end(budget: u64) -> Self {
        Self { budget, interim: Interim::NEVER, improved: None, turn: Turn::Nobody, hard: None, unsettled: Vec::new() }
    }

    /// The most steps that one search takes in this evaluation.
    pub fn budget_now(&self) -> u64 {
        self.budget.min(self.interim.in_all)
    }

    /// The seeds whose searches must be made again, though nothing may have changed.
    pub fn to_retry(&self) -> impl Iterator<Item = UserIx> {
        let owed = if let Turn::Seed(seed) = self.turn { Some(seed) } else { None };
        self.improved.iter().map(|improved| improved.seed()).chain(owed)
    }

    /// As [`solve`], for a goal of previous members and blocks alone.
    pub fn solve(&mut self, kernel: &Kernel, goal: Goal<'_>, limit: u64) -> Result<Solution, OutOfSteps> {
        if self.interim.for_size >= self.budget {
            return solve(kernel, goal, self.budget, limit);
        }
        let seed = kernel.users[kernel.seed];
        let improved = self.improved.as_deref().filter(|improved| improved.seed() == seed);
        if let Some(improved) = improved.filter(|improved| improved.search.is(kernel, goal)) {
            return Ok(improved.solution.clone());
        }
        let hint = improved.map_or(&[][..], |improved| &improved.solution.users);
        let quick = Goal { size_budget: Some(self.interim.for_size), hint, ..goal };
        let solution = solve(kernel, quick, self.budget_now(), limit)?;
        if solution.is_optimal() {
            return Ok(solution);
        }
        if self.hard.is_none() && (self.turn == Turn::Anybody || self.turn == Turn::Seed(seed)) {
            let members: HashSet<UserIx> = solution.users.iter().copied().collect();
            let outside = goal.blocks.iter().filter(|block| !block.iter().any(|user| members.contains(user)));
            let blocks = outside.map(|block| block.to_vec()).collect();
            let members = solution.users.clone();
            self.hard = Some(HardSearch { kernel: kernel.clone(), members, blocks, budget: self.budget });
        } else {
            self.unsettled.push(seed);
        }
        Ok(solution)
    }
}
