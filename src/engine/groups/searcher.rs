//! The searches that one refresh makes, and the steps that it may spend on them.

use std::cmp::Reverse;

use crate::engine::network::UserIx;
use crate::engine::search::{
    Criteria, Filter, Goal, IncrementalKernel, Kernel, OutOfSteps, PendingChanges, Refresh, Rules, Searches, Solution,
    StepBudget, Trim, World, solve,
};

/// The budget of a search whose answer need not be proven.
pub const QUICK_BUDGET: u64 = 2_000_000;

pub struct Searcher<'a> {
    pub rules: &'a Criteria,
    pub world: World<'a>,
    pub searches: &'a mut Searches,
    /// For the whole refresh, which is abandoned if it runs out.
    pub allowance: &'a mut StepBudget,
    /// Once the allowance is below this, whatever the groups can be valid without is put off.
    pub put_off_below: u64,
    /// Whether any such work has been done. The first piece always is, so that what is put off comes to an end.
    pub has_begun: bool,
}

impl Searcher<'_> {
    /// Whether to do a piece of work that could be put off.
    pub fn has_steps_to_spare(&mut self) -> bool {
        !std::mem::replace(&mut self.has_begun, true) || self.allowance.left >= self.put_off_below
    }

    /// The kernel of a seed, among some users. If it is too large to measure, it is a part that has those of `keep`.
    pub fn kernel(&mut self, seed: UserIx, among: Filter<'_>, keep: &[UserIx]) -> Result<Option<Kernel>, OutOfSteps> {
        self.kernel_under(&self.rules.around(seed), among, Trim { budget: self.searches.budget, keep })
    }

    fn kernel_under(&mut self, rules: &Rules, among: Filter<'_>, trim: Trim<'_>) -> Result<Option<Kernel>, OutOfSteps> {
        let mut kernel = IncrementalKernel::default();
        let mut refresh = Refresh { rules, world: self.world, among, budget: self.allowance };
        kernel.refresh(&mut PendingChanges::default(), &mut refresh, trim)?;
        Ok(kernel.into_kernel())
    }

    /// A community of a seed and their friends, if a quick search finds one. It is made whatever the budget.
    pub fn among_friends(&mut self, seed: UserIx, among: Filter<'_>) -> Result<Option<Solution>, OutOfSteps> {
        let rules = Criteria { max_hops: 1, ..self.rules.clone() }.around(seed);
        let Some(kernel) = self.kernel_under(&rules, among, Trim::to(0))? else { return Ok(None) };
        let mut solution = self.solve_within(&kernel, Goal::default(), QUICK_BUDGET)?;
        solution.mark_unproven();
        Ok((!solution.users.is_empty()).then_some(solution))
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
        let Some(kernel) = self.kernel_under(&relaxed, among, Trim::to(0))? else { return Ok(Vec::new()) };
        if kernel.trimmed_from.is_some() {
            let anywhere = Criteria { max_distance_m: None, ..relaxed.criteria }.around(member);
            return Ok(self.kernel_under(&anywhere, among, Trim::to(0))?.map_or(Vec::new(), |kernel| kernel.users));
        }
        let is_refuted = self.solve_quickly(&kernel, goal)?.upper_bound <= goal.floor;
        Ok(if is_refuted { Vec::new() } else { kernel.users })
    }

    pub fn solve(&mut self, kernel: &Kernel, goal: Goal<'_>) -> Result<Solution, OutOfSteps> {
        self.solve_within(kernel, goal, self.searches.budget_now())
    }

    /// The same, for a search that is finished later if its answer is an interim one.
    pub fn settle(&mut self, kernel: &Kernel, goal: Goal<'_>) -> Result<Solution, OutOfSteps> {
        let solution = self.searches.solve(kernel, goal, self.allowance.left)?;
        self.allowance.charge(solution.effort.steps);
        Ok(solution)
    }

    pub fn solve_quickly(&mut self, kernel: &Kernel, goal: Goal<'_>) -> Result<Solution, OutOfSteps> {
        self.solve_within(kernel, goal, self.searches.budget.min(QUICK_BUDGET))
    }

    fn solve_within(&mut self, kernel: &Kernel, goal: Goal<'_>, budget: u64) -> Result<Solution, OutOfSteps> {
        let solution = solve(kernel, goal, budget, self.allowance.left)?;
        self.allowance.charge(solution.effort.steps);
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
