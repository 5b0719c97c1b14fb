//! The largest community that is left among a community's members when some of them go.
//!
//! Nobody joins, and friendships outside it still carry hops and influence. A query's own seed must stay, while a group
//! may go on under any member.

use std::cell::OnceCell;

use hashbrown::HashSet;

use crate::engine::groups::{AnySeed, Searcher, Seeded};
use crate::engine::network::UserIx;
use crate::engine::search::{Criteria, Goal, Kernel, OutOfSteps, Searches, Solution, StepBudget, World};

/// No search is given less than this, which settles nearly all.
const LEAST_BUDGET: u64 = 200_000;
/// What setting up a search costs for each member.
const STEPS_PER_MEMBER: u64 = 30;

pub struct Remainder<'a> {
    members: Vec<UserIx>,
    seed: Option<UserIx>,
    seed_may_change: bool,
    rules: &'a Criteria,
    world: World<'a>,
    /// The seed's kernel among all the members.
    kernel: OnceCell<Option<Kernel>>,
}

impl<'a> Remainder<'a> {
    pub fn new(
        members: Vec<UserIx>,
        seed: Option<UserIx>,
        seed_may_change: bool,
        rules: &'a Criteria,
        world: World<'a>,
    ) -> Self {
        Self { members, seed, seed_may_change, rules, world, kernel: OnceCell::new() }
    }

    /// `budget` is for each search, and all are charged to `total`. The solution is optimal if it is proven largest.
    pub fn without(&mut self, gone: &[UserIx], budget: u64, total: &mut StepBudget) -> Solution {
        total.spend(STEPS_PER_MEMBER * self.members.len() as u64);
        let allowance = &mut StepBudget::unlimited();
        let searches = &mut Searches::to_the_end(budget.max(LEAST_BUDGET));
        let mut searcher =
            Searcher { rules: self.rules, world: self.world, searches, allowance, put_off_below: 0, has_begun: false };
        let solution = self.search(gone, total.left, &mut searcher).unwrap_or_default();
        total.charge(u64::MAX - allowance.left);
        solution
    }

    fn search(&mut self, gone: &[UserIx], steps: u64, searcher: &mut Searcher<'_>) -> Result<Solution, OutOfSteps> {
        let mut solution = Solution::default();
        if let Some(seed) = self.seed.filter(|seed| !gone.contains(seed)) {
            let kernel = self.kernel.get_or_init(|| {
                let members: HashSet<UserIx> = self.members.iter().copied().collect();
                searcher.kernel(seed, &|user| members.contains(&user), &self.members).ok().flatten()
            });
            if let Some(kernel) = kernel {
                solution = searcher.solve(kernel, Goal { excluded: gone, ..Goal::default() })?;
            }
        }
        if !self.seed_may_change || solution.users.len() + gone.len() == self.members.len() {
            return Ok(solution);
        }

        let mut staying: HashSet<UserIx> = self.members.iter().copied().collect();
        for user in gone {
            staying.remove(user);
        }
        let members: Vec<UserIx> = self.members.iter().copied().filter(|user| staying.contains(user)).collect();
        let is_member = |user| staying.contains(&user);
        let first = Seeded { seed: self.seed, solution };
        let best =
            AnySeed { members: &members, is_member: &is_member, others: None, steps }.improve(first, searcher)?;
        // A change of seed alone is not published, so the one that was given may be out of date.
        if gone.is_empty() && best.seed != self.seed {
            self.seed = best.seed;
            self.kernel = OnceCell::new();
        }
        Ok(best.solution)
    }
}
