//! The largest community of a kernel, by branch and bound.
//!
//! If the users of a peeled state are not a community, some remaining place fails to qualify. A user
//! who is not yet chosen must then be too far from it or drag its average down, or the peel would have
//! dropped it. The search tries without that user, then with them chosen. Each branch is smaller or
//! more decided, and between them they hold every wanted community.

use fixedbitset::FixedBitSet;

use super::kernel::Kernel;
use super::peel::{Peeler, State, full, in_both, overlap};
use super::{Effort, Found, dive, extend};

/// A search that is still open after this many nodes stops to look for a good community in bulk.
const NODES_BEFORE_DIVE: u64 = 12;
/// The weight of a place that would, alone, give one user all the visits that they lack.
const WHOLE_NEED: u64 = 1 << 20;

pub fn solve(kernel: &Kernel, budget: u64) -> Found {
    solve_above(kernel, budget, 0)
}

/// Looks only for a community of more than `floor` members.
pub fn solve_above(kernel: &Kernel, budget: u64, floor: usize) -> Found {
    let mut peeler = Peeler::new(kernel);
    let all_places = full(kernel.places.len());
    let mut root = peeler.everything();
    let mut best = FixedBitSet::with_capacity(kernel.users.len());
    let (mut nodes, mut upper_bound) = (0, 0);

    let qualifying = peeler.qualifying(&root.users, &all_places);
    if peeler.holds(&root, &qualifying) {
        return found(&peeler, &root.users, &qualifying, 0, 0);
    }
    let mut hopeful = peeler.peel(&mut root, 0);
    while hopeful && peeler.steps < budget && peeler.drop_rival_ties(&mut root) {
        hopeful = peeler.peel(&mut root, 0);
    }

    // Each entry is a state to peel, and the user to choose in it first.
    let mut open: Vec<(State, Option<usize>)> = hopeful.then(|| (root.clone(), None)).into_iter().collect();
    while peeler.steps < budget
        && let Some((mut state, choice)) = open.pop()
    {
        choice.into_iter().for_each(|user| peeler.choose(&mut state, user));
        while peeler.peel(&mut state, best.count_ones(..).max(floor)) {
            let qualifying = peeler.qualifying(&state.users, &state.places);
            if peeler.holds(&state, &qualifying) {
                best = state.users;
                break;
            }
            nodes += 1;
            if nodes == NODES_BEFORE_DIVE {
                dive::improve(&mut peeler, &root, &mut best, budget);
            }
            let blocker = peeler.steps.lt(&budget).then(|| worst_blocker(&mut peeler, &state, &qualifying)).flatten();
            peeler.steps += (state.edges.len() / 64) as u64;
            open.push((state.clone(), blocker));
            let Some(blocker) = blocker else { break };
            peeler.remove(&mut state, blocker);
        }
    }

    if let Some(largest_open) = open.iter().map(|(state, _)| state.size).max() {
        extend::saturate(&mut peeler, &root, &mut best);
        upper_bound = least_refuted_floor(&mut peeler, &root, best.count_ones(..).max(floor), largest_open);
    }
    let places = peeler.qualifying(&best, &all_places);
    found(&peeler, &best, &places, upper_bound, nodes)
}

fn found(peeler: &Peeler<'_>, users: &FixedBitSet, places: &FixedBitSet, upper_bound: usize, nodes: u64) -> Found {
    let kernel = peeler.kernel;
    let users: Vec<_> = users.ones().map(|user| kernel.users[user]).collect();
    Found {
        upper_bound: upper_bound.max(users.len()),
        users,
        places: places.ones().map(|place| kernel.places[place]).collect(),
        effort: Effort {
            kernel_users: kernel.users.len(),
            kernel_places: kernel.places.len(),
            nodes,
            steps: peeler.steps,
        },
    }
}

/// The least size from `low` to `high` that the peel shows no community to exceed. `high` is known to be one.
fn least_refuted_floor(peeler: &mut Peeler<'_>, root: &State, mut low: usize, mut high: usize) -> usize {
    let mut state = root.clone();
    while low < high {
        let (floor, mut trial) = (low.midpoint(high), state.clone());
        if peeler.peel(&mut trial, floor) {
            (low, state) = (floor + 1, trial);
        } else {
            high = floor;
        }
    }
    high
}

/// The undecided user who most blocks the places that others need. Ties go to the first in byte order.
fn worst_blocker(peeler: &mut Peeler<'_>, state: &State, qualifying: &FixedBitSet) -> Option<usize> {
    let Kernel { bars, visits_of, visitors_of, far, users, places, .. } = peeler.kernel;
    let mut needs = vec![0; places.len()];
    let mut anyone_short = false;
    for user in state.users.ones() {
        let lack = bars.user_visits.saturating_sub(peeler.visits_to(user, qualifying));
        anyone_short |= lack > 0;
        for visits in visits_of[user].iter().filter(|_| lack > 0) {
            needs[visits.other as usize] += WHOLE_NEED * lack.min(visits.count.into()) / lack + 1;
        }
    }
    let mut scores = vec![0; users.len()];
    for place in state.places.difference(qualifying) {
        // If nobody is short of visits, the places are needed to connect the members.
        let need = if anyone_short { needs[place] } else { WHOLE_NEED };
        let blockers = overlap(&far[place], &state.users) as u64;
        peeler.steps += 2 + peeler.kernel.set_steps();
        if need > 0 && blockers > 0 {
            in_both(&far[place], &state.users).for_each(|user| scores[user] += need / blockers + 1);
            peeler.steps += blockers;
        } else if need > 0 {
            let draggers =
                visitors_of[place].iter().filter(|it| bars.drags(it.count) && state.users.contains(it.other as usize));
            let share = need / draggers.clone().count().max(1) as u64 + 1;
            draggers.for_each(|visits| scores[visits.other as usize] += share);
            peeler.steps += 2 * visitors_of[place].len() as u64;
        }
    }
    state.users.difference(&state.chosen).min_by_key(|&user| std::cmp::Reverse(scores[user]))
}
