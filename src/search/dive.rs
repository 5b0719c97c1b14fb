//! Finds a good community quickly, by removing blockers in bulk. It proves nothing.

use fixedbitset::FixedBitSet;

use super::extend;
use super::peel::{Peeler, State, overlap};

/// The shares of users, in percent, who may be too far from the places that a dive keeps.
const SHARES: [usize; 17] = [40, 20, 60, 30, 50, 10, 70, 0, 35, 45, 25, 55, 15, 65, 5, 75, 80];

/// Replaces `best` with any larger community that it finds before the steps reach the budget.
pub fn improve(peeler: &mut Peeler<'_>, root: &State, best: &mut FixedBitSet, budget: u64) {
    let far = &peeler.kernel.far;
    let blockers: Vec<(usize, usize)> = root.places.ones().map(|it| (it, overlap(&far[it], &root.users))).collect();
    let mut tried = Vec::new();
    for share in SHARES {
        let kept =
            || blockers.iter().filter(|(_, blockers)| blockers * 100 <= share * root.size).map(|(place, _)| *place);
        if peeler.steps >= budget || tried.contains(&kept().count()) {
            continue;
        }
        tried.push(kept().count());
        let mut users = root.users.clone();
        kept().for_each(|place| users.difference_with(&far[place]));
        peeler.steps += root.places.len() as u64 * peeler.kernel.set_steps();
        if let Some(mut found) = settle(peeler, root, &users) {
            extend::saturate(peeler, root, &mut found);
            if found.count_ones(..) > best.count_ones(..) {
                *best = found;
            }
        }
    }
}

/// A community among these users: peel, give up the places that do not qualify, and repeat.
fn settle(peeler: &mut Peeler<'_>, root: &State, users: &FixedBitSet) -> Option<FixedBitSet> {
    let mut state = peeler.only(users);
    state.places.clone_from(&root.places);
    while peeler.peel(&mut state, 0) {
        let qualifying = peeler.qualifying(&state.users, &state.places);
        if peeler.holds(&state, &qualifying) {
            return Some(state.users);
        }
        state.places = qualifying;
    }
    None
}
