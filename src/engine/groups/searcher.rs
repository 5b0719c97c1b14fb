//! The searches that one refresh makes, and the steps that it may spend on them.

use std::cmp::Reverse;

use crate::engine::network::UserIx;
use crate::engine::search::{
    Criteria, Filter, Goal, IncrementalKernel, Kernel, OutOfSteps, PendingChanges, Refresh, Rules, Solution,
    StepBudget, World, solve,
};

/// The budget of a search whose answer need not be proven.
pub const QUICK_BUDGET: u64 = 2_000_000;

pub struct Searcher<'a> {
    pub rules: &'a Criteria,
    pub world: World<'a>,
    /// For each search.
    pub budget: u64,
    /// For the whole refresh, which is abandoned if it runs out.
    pub allowance: &'a mut StepBudget,
}

impl Searcher<'_> {
    /// The kernel of a seed, among some users.
    pub fn kernel(&mut self, seed: UserIx, among: Filter<'_>) -> Result<Option<Kernel>, OutOfSteps> {
        self.kernel_under(&self.rules.around(seed), among)
    }

    fn kernel_under(&mut self, rules: &Rules, among: Filter<'_>) -> Result<Option<Kernel>, OutOfSteps> {
        let mut kernel = IncrementalKernel::default();
        let mut refresh = Refresh { rules, world: self.world, among, budget: self.allowance };
        kernel.refresh(&mut PendingChanges::default(), &mut refresh)?;
        Ok(kernel.into_kernel())
    }

    /// Those who may be the seed of a community that has `member` and meets a goal. One search stands in for a search
    /// around each of them: whoever the seed is, no two members are over twice `max_hops` apart.
    pub fn possible_seeds(
        &mut self,
        member: UserIx,
        among: Filter<'_>,
        goal: Goal<'_>,
    ) -> Result<Vec<UserIx>, OutOfSteps> {
        let max_hops = self.rules.max_hops.saturating_mul(2);
        let relaxed = Criteria { max_hops, ..self.rules.with_no_scope() }.around(member);
        let Some(kernel) = self.kernel_under(&relaxed, among)? else { return Ok(Vec::new()) };
        let is_refuted = self.solve_quickly(&kernel, goal)?.upper_bound <= goal.floor;
        Ok(if is_refuted { Vec::new() } else { kernel.users })
    }

    pub fn solve(&mut self, kernel: &Kernel, goal: Goal<'_>) -> Result<Solution, OutOfSteps> {
        self.solve_within(kernel, goal, self.budget)
    }

    pub fn solve_quickly(&mut self, kernel: &Kernel, goal: Goal<'_>) -> Result<Solution, OutOfSteps> {
        self.solve_within(kernel, goal, self.budget.min(QUICK_BUDGET))
    }

    fn solve_within(&mut self, kernel: &Kernel, goal: Goal<'_>, budget: u64) -> Result<Solution, OutOfSteps> {
        let solution = solve(kernel, goal, budget, self.allowance.left)?;
        self.allowance.spend(solution.effort.steps);
        Ok(solution)
    }

    /// Puts users in the order in which they are tried as seeds: those with the most friends among some users first,
    /// as they tend to reach the most, and then in the byte order of their ids.
    pub fn sort_seeds(&self, seeds: &mut Vec<UserIx>, among: Filter<'_>) {
        let network = self.world.network;
        seeds.sort_by_cached_key(|&user| (Reverse(self.friends_among(user, among)), network.users.name(user)));
        seeds.dedup();
    }

    pub fn friends_among(&self, user: UserIx, among: Filter<'_>) -> usize {
        self.world.network.friendships.of(user).iter().filter(|&&friend| among(friend)).count()
    }
}
