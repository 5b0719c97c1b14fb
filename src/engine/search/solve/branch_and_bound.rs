//! Depth-first branch and bound.
//!
//! If the users of a peeled subproblem are not a community, some remaining place fails to qualify. A user
//! who is not yet chosen must then be too far from it or lower its average, or the peel would have
//! dropped it. So there is always something to branch on. Each branch is smaller or more decided, and
//! between them the two hold every wanted community.

use std::mem;

use fixedbitset::FixedBitSet;

use super::bound::least_losses;
use super::branching::{Decision, branch};
use super::dive;
use super::following::{self, Members};
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Constraints, Peeler, Subproblem};
use crate::engine::search::solution::{Effort, Solution};

/// What makes one community better than another.
#[derive(Clone, Copy, PartialEq)]
pub enum Objective {
    /// It keeps more of the previous members.
    Kept,
    /// It has more members.
    Size,
}

/// A branch still to be searched.
#[derive(Clone)]
struct Node {
    /// Its parent's peeled subproblem, and the decision to apply to that.
    sub: Subproblem,
    decision: Option<Decision>,
    /// None of its communities has more members.
    bound: usize,
}

/// How far branching had got.
pub struct Checkpoint {
    open: Vec<Node>,
    best: FixedBitSet,
}

/// A peeled subproblem in which a better community may remain.
struct Bounded {
    /// The places that qualify as it stands.
    qualifying: FixedBitSet,
    bound: usize,
}

pub struct Search<'a> {
    pub peeler: Peeler<'a>,
    /// The members of the best community so far, or nobody.
    pub best: FixedBitSet,
    /// The steps at which all work stops, whatever the budget.
    pub limit: u64,
    pub objective: Objective,
    least_floor: usize,
    open: Vec<Node>,
    nodes: u64,
}

impl<'a> Search<'a> {
    pub fn new(kernel: &'a Kernel, constraints: Constraints, least_floor: usize, limit: u64) -> Self {
        let mut peeler = Peeler::new(kernel);
        peeler.constraints = constraints;
        let best = FixedBitSet::with_capacity(kernel.users.len());
        Self { peeler, best, limit, objective: Objective::Size, least_floor, open: Vec::new(), nodes: 0 }
    }

    /// The same search in the kernel that has only `users` of this one's.
    pub fn moved_to<'b>(&self, kernel: &'b Kernel, users: &FixedBitSet) -> Search<'b> {
        let mut moved = Search::new(kernel, self.peeler.constraints.restricted_to(users), self.least_floor, self.limit);
        moved.best.extend(users.ones().zip(0..).filter(|&(old, _)| self.best.contains(old)).map(|(_, new)| new));
        moved.peeler.charge(self.peeler.steps);
        moved.peeler.probing_ends = self.peeler.probing_ends;
        moved.nodes = self.nodes;
        moved
    }

    pub fn is_past_limit(&self) -> bool {
        self.peeler.steps >= self.limit
    }

    /// Only communities larger than this are wanted.
    pub fn floor(&self) -> usize {
        match self.objective {
            Objective::Kept => self.peeler.constraints.least_kept.saturating_sub(1),
            Objective::Size => self.best.count_ones(..).max(self.least_floor),
        }
    }

    /// Takes a whole subproblem as the answer if it is a community, since nothing within it can be better.
    pub fn accept_if_community(&mut self, sub: &Subproblem) -> bool {
        let qualifying = self.peeler.qualifying(&sub.users, &sub.places);
        let is_community = self.peeler.is_community(sub, &qualifying);
        if is_community {
            self.best.clone_from(&sub.users);
        }
        is_community
    }

    /// Tries a community that was found for an earlier kernel, with the best one's members and without.
    pub fn take_hint(&mut self, root: &Subproblem, hint: &FixedBitSet) {
        self.objective = Objective::Size;
        self.offer(root, &(hint | &self.best));
        self.offer(root, hint);
    }

    /// Takes the community that some users settle to, if it is better than the best.
    pub fn offer(&mut self, root: &Subproblem, users: &FixedBitSet) {
        let mut sub = self.peeler.only(&(users & &root.users));
        sub.places.clone_from(&root.places);
        let floor = if self.objective == Objective::Size { self.floor() } else { 0 };
        if let Some(community) = dive::settle(&mut self.peeler, sub, floor) {
            self.best = community.users;
            self.demand_better();
        }
    }

    /// Peels with a rule that is too dear for every node, and says whether anything is left.
    pub fn peel_root(&mut self, root: &mut Subproblem, budget: u64) -> bool {
        while self.peeler.peel(root, self.least_floor) {
            if self.peeler.steps >= budget.min(self.limit) || !self.peeler.drop_edges_in_conflict(root) {
                return true;
            }
        }
        false
    }

    /// Begins to look for a community that is better than the best.
    pub fn start(&mut self, root: &Subproblem, objective: Objective) {
        self.objective = objective;
        self.open = vec![Node { sub: root.clone(), decision: None, bound: root.size }];
        self.demand_better();
    }

    fn demand_better(&mut self) {
        if self.objective == Objective::Kept && !self.best.is_clear() {
            self.peeler.constraints.least_kept = self.peeler.constraints.kept(&self.best) + 1;
        }
    }

    /// A limit on the size of any community that is still to be looked at. `None` once the search is complete.
    pub fn open_bound(&self) -> Option<usize> {
        self.open.iter().map(|node| node.bound).max()
    }

    pub fn branch_until(&mut self, steps: u64) {
        // The first node often ends a search, so it is looked at whatever the budget.
        if self.open.last().is_some_and(|node| node.decision.is_none()) {
            self.expand_next();
        }
        while self.peeler.steps < steps.min(self.limit) && !self.open.is_empty() {
            self.expand_next();
        }
    }

    /// The same, for at most so many more nodes.
    pub fn branch_for(&mut self, nodes: u64, steps: u64) {
        let last = self.nodes + nodes;
        while self.nodes < last && self.peeler.steps < steps.min(self.limit) && !self.open.is_empty() {
            self.expand_next();
        }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        Checkpoint { open: self.open.clone(), best: self.best.clone() }
    }

    /// Replaces a community that is proven the largest with the first of its size that branching reaches from a
    /// checkpoint, if that is before `steps`. Knowing the size cuts far more branches, and leaves nothing to prove.
    pub fn break_tie(&mut self, from: Checkpoint, steps: u64) {
        let size = self.best.count_ones(..);
        if size == from.best.count_ones(..) {
            return;
        }
        let proven = mem::replace(&mut self.best, from.best);
        let least_floor = mem::replace(&mut self.least_floor, size - 1);
        self.open = from.open;
        while self.floor() < size && self.peeler.steps < steps.min(self.limit) && !self.open.is_empty() {
            self.expand_next();
        }
        if self.floor() < size {
            self.best = proven;
        }
        self.least_floor = least_floor;
        self.open.clear();
    }

    fn expand_next(&mut self) {
        let Some(Node { mut sub, decision, bound }) = self.open.pop() else { return };
        let floor = self.floor();
        if bound <= floor {
            return;
        }
        if let Some(decision) = decision {
            decision.apply(&mut self.peeler, &mut sub);
        }
        let Some(bounded) = self.peel_and_bound(&mut sub, floor) else { return };
        if self.peeler.is_community(&sub, &bounded.qualifying) {
            self.best = sub.users;
            self.demand_better();
        } else if let Some([first, second]) = self.branch(&sub, &bounded.qualifying) {
            self.nodes += 1;
            self.peeler.steps += (sub.edges.len() / 64) as u64;
            let bound = bound.min(bounded.bound);
            self.open.push(Node { sub: sub.clone(), decision: Some(second), bound });
            self.open.push(Node { sub, decision: Some(first), bound });
        }
    }

    /// The two sides of the next branch, if a peeled subproblem that is not a community needs one.
    fn branch(&mut self, sub: &Subproblem, qualifying: &FixedBitSet) -> Option<[Decision; 2]> {
        let mut among = sub.undecided();
        if self.peeler.constraints.least_kept > 0 {
            match following::examine(&mut self.peeler, sub) {
                Members::Mend(decisions) => return Some(decisions),
                Members::Unclear => {}
                Members::AreCommunity { users, frontier } => {
                    if self.objective == Objective::Kept {
                        self.best = users;
                        self.demand_better();
                        return None;
                    }
                    if users.count_ones(..) > self.floor() {
                        self.best = users;
                    }
                    among = frontier;
                }
            }
        }
        branch(&mut self.peeler, sub, &sub.users, qualifying, &among)
    }

    /// Peels and bounds in turn, as each can help the other. `None` if no wanted community remains.
    fn peel_and_bound(&mut self, sub: &mut Subproblem, floor: usize) -> Option<Bounded> {
        let mut last: Option<(usize, Bounded)> = None;
        while self.peeler.peel(sub, floor) && (!self.is_worth_probing() || self.peeler.probe(sub, floor)) {
            if let Some((size, bounded)) = last.take()
                && size == sub.size
            {
                return Some(bounded);
            }
            let qualifying = self.peeler.qualifying(&sub.users, &sub.places);
            let decisions = sub.decisions();
            if !self.may_keep_enough(sub, &qualifying) {
                return None;
            }
            let mut bound = sub.size;
            // Losses are at most half of the users in most packings, so a low floor is not worth one.
            if floor >= sub.size / 2 && sub.decisions() == decisions {
                bound -= least_losses(&mut self.peeler, sub, &qualifying, sub.undecided(), sub.size - floor);
            }
            if bound <= floor {
                return None;
            }
            if sub.decisions() == decisions {
                return Some(Bounded { qualifying, bound });
            }
            last = Some((sub.size, Bounded { qualifying, bound }));
        }
        None
    }

    /// Probes pay where most users are as good as chosen, and where there may be no community at all. Elsewhere the
    /// bound refutes the same branches for less.
    fn is_worth_probing(&self) -> bool {
        self.peeler.constraints.least_kept > 0 || self.best.is_clear()
    }

    /// False if a peeled subproblem is bound to lose too many previous members.
    fn may_keep_enough(&mut self, sub: &mut Subproblem, qualifying: &FixedBitSet) -> bool {
        let constraints = &self.peeler.constraints;
        match constraints.may_lose(sub) {
            // With none to spare they are all chosen, and the peel has drawn the consequences.
            Some(spare) if spare > 0 && constraints.least_kept > 0 => {
                let mut counted = sub.undecided();
                counted.intersect_with(&constraints.previous);
                least_losses(&mut self.peeler, sub, qualifying, counted, spare + 1) <= spare
            }
            spare => spare.is_some(),
        }
    }

    /// The least size that peeling and bounding show no community to exceed, by bisection. `high` is known to be one.
    pub fn least_refuted_floor(&mut self, root: &Subproblem, mut high: usize) -> usize {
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

    /// The best community, with every place that qualifies for it.
    pub fn solution(&mut self, root: &Subproblem, upper_bound: usize) -> Solution {
        let kernel = self.peeler.kernel;
        let users: Vec<_> = self.best.ones().map(|user| kernel.users[user]).collect();
        let places =
            if users.is_empty() { FixedBitSet::new() } else { self.peeler.qualifying(&self.best, &root.places) };
        Solution {
            upper_bound: upper_bound.max(users.len()),
            users,
            places: places.ones().map(|place| kernel.places[place]).collect(),
            effort: Effort { nodes: self.nodes, steps: self.peeler.steps, ..Effort::default() },
        }
    }
}
