//! Depth-first branch and bound.
//!
//! If the users of a peeled subproblem are not a community, some remaining place fails to qualify. A user
//! who is not yet chosen must then be too far from it or lower its average, or the peel would have
//! dropped it. So there is always something to branch on. Each branch is smaller or more decided, and
//! between them the two hold every wanted community.

use fixedbitset::FixedBitSet;

use super::bound::least_losses;
use super::branching::{Decision, branch};
use super::{dive, extend};
use crate::engine::search::budget::OutOfSteps;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};
use crate::engine::search::solution::{Effort, Solution};

/// A kernel of up to this many users is usually settled in a few nodes, so it branches before it dives.
const SMALL: usize = 128;
const STEPS_BEFORE_DIVE: u64 = 200_000;
/// After one part in this many of the budget, a search that has found a community goes on only if its
/// problem is modest, or that community leaves few of it out. Otherwise the rest would seldom prove it.
const TRIAL_SHARE: u64 = 16;
const MODEST: usize = 300;
const MOST_DISPUTED: usize = 100;

/// The largest community of more than `floor` members that `budget` steps find. A search that reaches `limit` steps is
/// abandoned, so that the limit never shapes an answer.
pub fn solve(kernel: &Kernel, budget: u64, floor: usize, limit: u64) -> Result<Solution, OutOfSteps> {
    let mut search = Search::new(kernel, floor, limit);
    let mut root = Subproblem::whole(kernel);
    let qualifying = search.peeler.qualifying(&root.users, &root.places);
    let mut solution = if search.peeler.is_community(&root, &qualifying) {
        search.best = root.users;
        search.solution(&qualifying, 0)
    } else if !search.peel_root(&mut root, budget.min(limit)) {
        search.solution(&FixedBitSet::new(), 0)
    } else if root.size > SMALL && root.size < kernel.users.len() / 4 * 3 {
        // Sets and lists that are mostly gaps would slow every node.
        let smaller = kernel.restricted_to(&root.users, &root.places, &root.edges);
        let mut inner = Search::new(&smaller, floor, limit);
        inner.peeler.steps = search.peeler.steps;
        inner.run(&Subproblem::whole(&smaller), budget)?
    } else {
        search.run(&root, budget)?
    };
    solution.effort.kernel_users = kernel.users.len();
    solution.effort.kernel_places = kernel.places.len();
    Ok(solution)
}

/// A branch still to be searched.
struct Node {
    /// Its parent's peeled subproblem, and the decision to apply to that.
    sub: Subproblem,
    decision: Option<Decision>,
    /// None of its communities has more members.
    bound: usize,
}

/// A peeled subproblem in which a community above the floor may remain.
struct Bounded {
    /// The places that qualify as it stands.
    qualifying: FixedBitSet,
    bound: usize,
}

struct Search<'a> {
    peeler: Peeler<'a>,
    best: FixedBitSet,
    least_floor: usize,
    open: Vec<Node>,
    nodes: u64,
    limit: u64,
}

impl<'a> Search<'a> {
    fn new(kernel: &'a Kernel, least_floor: usize, limit: u64) -> Self {
        let best = FixedBitSet::with_capacity(kernel.users.len());
        Self { peeler: Peeler::new(kernel), best, least_floor, open: Vec::new(), nodes: 0, limit }
    }

    /// Only communities larger than this are wanted.
    fn floor(&self) -> usize {
        self.best.count_ones(..).max(self.least_floor)
    }

    /// Peels with a rule that is too dear for every node, and says whether anything is left.
    fn peel_root(&mut self, root: &mut Subproblem, budget: u64) -> bool {
        while self.peeler.peel(root, self.least_floor) {
            if self.peeler.steps >= budget || !self.peeler.drop_edges_in_conflict(root) {
                return true;
            }
        }
        false
    }

    fn run(mut self, root: &Subproblem, budget: u64) -> Result<Solution, OutOfSteps> {
        self.open.push(Node { sub: root.clone(), decision: None, bound: root.size });
        if root.size <= SMALL {
            self.branch_until(budget.min(STEPS_BEFORE_DIVE));
        }
        if !self.open.is_empty() {
            dive::improve(&mut self.peeler, root, &mut self.best, budget.min(self.limit));
        }
        self.branch_until(budget / TRIAL_SHARE);
        if self.floor() == 0 || root.size <= MODEST || root.size - self.floor() <= MOST_DISPUTED {
            self.branch_until(budget);
        }
        if self.peeler.steps >= self.limit {
            return Err(OutOfSteps);
        }
        let mut upper_bound = 0;
        if let Some(bound) = self.open.iter().map(|node| node.bound).max() {
            extend::to_maximal(&mut self.peeler, root, &mut self.best);
            upper_bound = self.least_refuted_floor(root, bound);
        }
        let places = self.peeler.qualifying(&self.best, &root.places);
        Ok(self.solution(&places, upper_bound))
    }

    fn branch_until(&mut self, steps: u64) {
        while self.peeler.steps < steps.min(self.limit)
            && let Some(Node { mut sub, decision, bound }) = self.open.pop()
        {
            let floor = self.floor();
            if bound <= floor {
                continue;
            }
            if let Some(decision) = decision {
                decision.apply(&mut self.peeler, &mut sub);
            }
            let Some(bounded) = self.peel_and_bound(&mut sub, floor) else { continue };
            if self.peeler.is_community(&sub, &bounded.qualifying) {
                self.best = sub.users;
            } else if let Some([first, second]) = branch(&mut self.peeler, &sub, &bounded.qualifying) {
                self.nodes += 1;
                self.peeler.steps += (sub.edges.len() / 64) as u64;
                let bound = bound.min(bounded.bound);
                self.open.push(Node { sub: sub.clone(), decision: Some(second), bound });
                self.open.push(Node { sub, decision: Some(first), bound });
            }
        }
    }

    /// Peels and bounds in turn, as each can help the other. `None` if no community above the floor remains.
    fn peel_and_bound(&mut self, sub: &mut Subproblem, floor: usize) -> Option<Bounded> {
        let mut last: Option<(usize, Bounded)> = None;
        while self.peeler.peel(sub, floor) {
            if let Some((size, bounded)) = last.take()
                && size == sub.size
            {
                return Some(bounded);
            }
            let qualifying = self.peeler.qualifying(&sub.users, &sub.places);
            // Losses are at most half of the users in most packings, so a low floor is not worth one.
            if floor < sub.size / 2 {
                return Some(Bounded { qualifying, bound: sub.size });
            }
            let places = sub.places.count_ones(..);
            let bound = sub.size - least_losses(&mut self.peeler, sub, &qualifying, sub.size - floor);
            if bound <= floor {
                return None;
            }
            if sub.places.count_ones(..) == places {
                return Some(Bounded { qualifying, bound });
            }
            last = Some((sub.size, Bounded { qualifying, bound }));
        }
        None
    }

    /// The least size that peeling and bounding show no community to exceed, by bisection. `high` is known to be one.
    fn least_refuted_floor(&mut self, root: &Subproblem, mut high: usize) -> usize {
        let mut low = self.floor();
        let mut sub = root.clone();
        // The last halvings would cost as much as the first, and tell little.
        while low < high && (high - low) * 32 > high - self.floor() {
            let floor = low.midpoint(high);
            let mut trial = sub.clone();
            if let Some(bounded) = self.peel_and_bound(&mut trial, floor) {
                low = floor + 1;
                high = high.min(bounded.bound);
                sub = trial;
            } else {
                high = floor;
            }
        }
        high
    }

    fn solution(&self, places: &FixedBitSet, upper_bound: usize) -> Solution {
        let kernel = self.peeler.kernel;
        let users: Vec<_> = self.best.ones().map(|user| kernel.users[user]).collect();
        Solution {
            upper_bound: upper_bound.max(users.len()),
            users,
            places: places.ones().map(|place| kernel.places[place]).collect(),
            effort: Effort { nodes: self.nodes, steps: self.peeler.steps, ..Effort::default() },
        }
    }
}
