//! The largest community that is left among a community's members when some of them go.
//!
//! Nobody joins, and friendships outside it still carry hops and influence. A query's own seed must stay, while a group
//! may go on under any member.

use std::cmp::Reverse;

use hashbrown::HashSet;

use crate::engine::network::UserIx;
use crate::engine::search::{self, Goal, Kernel, Rules, Solution, StepBudget, World};

/// No search is given less than this, which settles nearly all.
const LEAST_BUDGET: u64 = 200_000;
/// What setting up a search costs for each member.
const STEPS_PER_MEMBER: u64 = 30;

pub struct Remainder<'a> {
    members: Vec<UserIx>,
    seed: Option<UserIx>,
    seed_may_change: bool,
    rules: &'a Rules,
    world: World<'a>,
    /// The seed's kernel among all the members, once it has been sought.
    kernel: Option<Option<Kernel>>,
}

impl<'a> Remainder<'a> {
    pub fn new(
        members: Vec<UserIx>,
        seed: Option<UserIx>,
        seed_may_change: bool,
        rules: &'a Rules,
        world: World<'a>,
    ) -> Self {
        Self { members, seed, seed_may_change, rules, world, kernel: None }
    }

    /// `budget` is for each search, and all are charged to `total`. The solution is optimal if it is proven largest.
    pub fn without(&mut self, gone: &[UserIx], budget: u64, total: &mut StepBudget) -> Solution {
        let budget = budget.max(LEAST_BUDGET);
        total.spend(STEPS_PER_MEMBER * self.members.len() as u64);
        let mut best = Solution::default();
        if let Some(seed) = self.seed.filter(|seed| !gone.contains(seed)) {
            if self.kernel.is_none() {
                self.kernel = Some(self.kernel_among(&self.members, &self.around(seed), total));
            }
            if let Some(Some(kernel)) = &self.kernel {
                let goal = Goal { excluded: gone, ..Goal::default() };
                best = search::solve(kernel, goal, budget, u64::MAX).unwrap_or_default();
                total.spend(best.effort.steps);
            }
        }
        if !self.seed_may_change || best.users.len() + gone.len() == self.members.len() {
            return best;
        }
        let (best, seed) = self.under_any_seed(best, gone, budget, total);
        // A change of seed alone is not published, so the one that was given may be out of date.
        if gone.is_empty() && seed != self.seed {
            self.seed = seed;
            self.kernel = None;
        }
        best
    }

    /// A larger community has one of those whom the best drops. One search around each of them, with no seed, usually
    /// shows that there is none.
    fn under_any_seed(
        &self,
        mut best: Solution,
        gone: &[UserIx],
        budget: u64,
        total: &mut StepBudget,
    ) -> (Solution, Option<UserIx>) {
        let mut left = self.best_connected_first(gone);
        let kept: HashSet<UserIx> = best.users.iter().copied().collect();
        let dropped: Vec<UserIx> = left.iter().copied().filter(|user| !kept.contains(user)).collect();
        let mut tried: HashSet<UserIx> = self.seed.into_iter().collect();
        let mut has_searched = false;
        let mut best_seed = self.seed;
        let mut upper_bound = best.upper_bound;
        for member in dropped {
            if left.len() <= best.users.len() {
                break;
            }
            let unseeded = self.largest(&left, &self.rules.with_no_scope(member), best.users.len(), budget, total);
            for &seed in &left {
                // One seed is tried whatever is left, lest a large group be said to end for want of steps.
                if best.users.len() >= unseeded.upper_bound || total.left == 0 && has_searched {
                    break;
                }
                if tried.insert(seed) {
                    has_searched = true;
                    let found = self.largest(&left, &self.around(seed), best.users.len(), budget, total);
                    upper_bound = upper_bound.max(found.upper_bound);
                    if found.users.len() > best.users.len() {
                        best = found;
                        best_seed = Some(seed);
                    }
                }
            }
            if total.left == 0 {
                upper_bound = upper_bound.max(left.len());
                break;
            }
            left.retain(|&user| user != member);
        }
        best.upper_bound = upper_bound.max(best.users.len());
        (best, best_seed)
    }

    /// The members who stay. Those with the most friends among them tend to reach the most as seeds.
    fn best_connected_first(&self, gone: &[UserIx]) -> Vec<UserIx> {
        let mut stays: HashSet<UserIx> = self.members.iter().copied().collect();
        for user in gone {
            stays.remove(user);
        }
        let friends = |user| self.world.network.friendships.of(user).iter().filter(|&it| stays.contains(it)).count();
        let mut left: Vec<UserIx> = self.members.iter().copied().filter(|user| stays.contains(user)).collect();
        left.sort_by_cached_key(|&user| Reverse(friends(user)));
        left
    }

    fn around(&self, seed: UserIx) -> Rules {
        Rules { seed, ..self.rules.clone() }
    }

    fn kernel_among(&self, users: &[UserIx], rules: &Rules, total: &mut StepBudget) -> Option<Kernel> {
        let kernel = search::find_kernel_among(users, rules, self.world, total)?;
        Some(search::measure_kernel(kernel, rules, self.world, total))
    }

    fn largest(&self, users: &[UserIx], rules: &Rules, floor: usize, budget: u64, total: &mut StepBudget) -> Solution {
        match self.kernel_among(users, rules, total) {
            Some(kernel) if kernel.users.len() > floor => search::search_kernel(&kernel, budget, floor, total),
            _ => Solution::default(),
        }
    }
}
