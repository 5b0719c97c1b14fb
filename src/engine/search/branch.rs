//! The largest community of a kernel, by branch and bound.
//!
//! If the users of a peeled state are not a community, some remaining place fails to qualify. A user
//! who is not yet chosen must then be too far from it or drag its average down, or the peel would have
//! dropped it. So there is always something to branch on. Each branch is smaller or more decided, and
//! between them the two hold every wanted community.

use fixedbitset::FixedBitSet;

use super::bound::least_losses;
use super::choice::{Blame, Step};
use super::kernel::Kernel;
use super::peel::{Peeler, State};
use super::{Effort, Found, dive, extend};

/// A kernel of up to this many users is usually settled in a few nodes, so it branches before it dives.
const SMALL: usize = 128;
const STEPS_BEFORE_DIVE: u64 = 200_000;
/// After one part in this many of the budget, a search that has found a community goes on only if its
/// problem is modest, or that community leaves few of it out. Otherwise the rest would seldom prove it.
const TRIAL_SHARE: u64 = 16;
const MODEST: usize = 300;
const MOST_DISPUTED: usize = 100;

/// A branch still to be searched: a peeled state, the step to take in it, and a limit on its communities' size.
struct Open {
    state: State,
    step: Option<Step>,
    bound: usize,
}

struct Search<'a> {
    peeler: Peeler<'a>,
    best: FixedBitSet,
    least_floor: usize,
    open: Vec<Open>,
    nodes: u64,
    /// A search that reaches this many steps is abandoned, so that the limit never shapes an answer.
    limit: u64,
}

pub fn solve(kernel: &Kernel, budget: u64) -> Found {
    solve_above(kernel, budget, 0)
}

/// Looks only for a community of more than `floor` members.
pub fn solve_above(kernel: &Kernel, budget: u64, floor: usize) -> Found {
    solve_within(kernel, budget, floor, u64::MAX).unwrap_or_default()
}

/// The same answer, or `None` if it would take `limit` steps or more.
pub fn solve_within(kernel: &Kernel, budget: u64, floor: usize, limit: u64) -> Option<Found> {
    let mut search = Search::new(kernel, floor, 0, limit);
    let mut root = search.peeler.everything();
    let qualifying = search.peeler.qualifying(&root.users, &root.places);
    let mut found = if search.peeler.holds(&root, &qualifying) {
        search.best = root.users;
        search.found(&qualifying, 0)
    } else if !search.peel_root(&mut root, budget.min(limit)) {
        search.found(&FixedBitSet::new(), 0)
    } else if root.size > SMALL && root.size < kernel.users.len() / 4 * 3 {
        // Sets and lists that are mostly gaps would slow every node.
        let smaller = kernel.remainder(&root);
        let search = Search::new(&smaller, floor, search.peeler.steps, limit);
        let root = search.peeler.everything();
        search.run(&root, budget)?
    } else {
        search.run(&root, budget)?
    };
    (found.effort.kernel_users, found.effort.kernel_places) = (kernel.users.len(), kernel.places.len());
    Some(found)
}

impl<'a> Search<'a> {
    fn new(kernel: &'a Kernel, least_floor: usize, steps: u64, limit: u64) -> Self {
        let mut peeler = Peeler::new(kernel);
        peeler.steps = steps;
        Self {
            peeler,
            best: FixedBitSet::with_capacity(kernel.users.len()),
            least_floor,
            open: Vec::new(),
            nodes: 0,
            limit,
        }
    }

    /// Only communities larger than this are wanted.
    fn floor(&self) -> usize {
        self.best.count_ones(..).max(self.least_floor)
    }

    /// Peels with a rule that is too dear for every node, and says whether anything is left.
    fn peel_root(&mut self, root: &mut State, budget: u64) -> bool {
        while self.peeler.peel(root, self.least_floor) {
            if self.peeler.steps >= budget || !self.peeler.drop_rival_ties(root) {
                return true;
            }
        }
        false
    }

    fn run(mut self, root: &State, budget: u64) -> Option<Found> {
        self.open.push(Open { state: root.clone(), step: None, bound: root.size });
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
            return None;
        }
        let mut upper_bound = 0;
        if let Some(bound) = self.open.iter().map(|open| open.bound).max() {
            extend::saturate(&mut self.peeler, root, &mut self.best);
            upper_bound = self.least_refuted_floor(root, bound);
        }
        let places = self.peeler.qualifying(&self.best, &root.places);
        Some(self.found(&places, upper_bound))
    }

    fn branch_until(&mut self, steps: u64) {
        while self.peeler.steps < steps.min(self.limit)
            && let Some(Open { mut state, step, bound }) = self.open.pop()
        {
            let floor = self.floor();
            if bound <= floor {
                continue;
            }
            step.into_iter().for_each(|step| step.take(&mut self.peeler, &mut state));
            let Some((qualifying, limit)) = self.tighten(&mut state, floor) else { continue };
            if self.peeler.holds(&state, &qualifying) {
                self.best = state.users;
            } else if let Some([first, second]) =
                Blame::of(&mut self.peeler, &state, &qualifying).branch(self.peeler.kernel)
            {
                self.nodes += 1;
                self.peeler.steps += (state.edges.len() / 64) as u64;
                let bound = bound.min(limit);
                self.open.push(Open { state: state.clone(), step: Some(second), bound });
                self.open.push(Open { state, step: Some(first), bound });
            }
        }
    }

    /// Peels and bounds in turn. If a community above the floor may remain, returns the places that
    /// qualify as the state stands, and a limit on the size.
    fn tighten(&mut self, state: &mut State, floor: usize) -> Option<(FixedBitSet, usize)> {
        let mut bounded: Option<(usize, usize, FixedBitSet)> = None;
        while self.peeler.peel(state, floor) {
            if let Some((_, limit, qualifying)) = bounded.take().filter(|(size, ..)| *size == state.size) {
                return Some((qualifying, limit));
            }
            let qualifying = self.peeler.qualifying(&state.users, &state.places);
            // Losses are at most half of the users in most packings, so a low floor is not worth one.
            if floor < state.size / 2 {
                return Some((qualifying, state.size));
            }
            let places = state.places.count_ones(..);
            let limit = state.size - least_losses(&mut self.peeler, state, &qualifying, state.size - floor);
            if limit <= floor {
                break;
            }
            if state.places.count_ones(..) == places {
                return Some((qualifying, limit));
            }
            bounded = Some((state.size, limit, qualifying));
        }
        None
    }

    /// The least size that peeling and bounding show no community to exceed. `high` is known to be one.
    fn least_refuted_floor(&mut self, root: &State, mut high: usize) -> usize {
        let (mut low, mut state) = (self.floor(), root.clone());
        // The last halvings would cost as much as the first, and tell little.
        while low < high && (high - low) * 32 > high - self.floor() {
            let (floor, mut trial) = (low.midpoint(high), state.clone());
            match self.tighten(&mut trial, floor) {
                Some((_, limit)) => (low, high, state) = (floor + 1, high.min(limit), trial),
                None => high = floor,
            }
        }
        high
    }

    fn found(&self, places: &FixedBitSet, upper_bound: usize) -> Found {
        let Kernel { users: user_ids, places: place_ids, .. } = self.peeler.kernel;
        let users: Vec<_> = self.best.ones().map(|user| user_ids[user]).collect();
        let (nodes, steps) = (self.nodes, self.peeler.steps);
        Found {
            upper_bound: upper_bound.max(users.len()),
            users,
            places: places.ones().map(|place| place_ids[place]).collect(),
            effort: Effort { nodes, steps, ..Effort::default() },
        }
    }
}
