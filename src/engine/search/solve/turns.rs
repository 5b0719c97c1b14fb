//! A search that branching does not soon settle takes turns with two other methods, which share its best community.

use super::anneal::{self, Start};
use super::branch_and_bound::{Objective, Search};
use super::sat::CoreSearch;
use crate::engine::search::peel::Subproblem;
use crate::engine::search::sets::overlap;

/// Nearly every search ends within so many steps, by branching alone.
const STEPS_ALONE: u64 = 8_000_000;
/// The steps of branching in the first round. Each round is twice as long as the last.
const FIRST_TURN: u64 = 1_000_000;
/// The turns of the others, in turns of branching.
const CORES_TURN: u64 = 12;
const ANNEALING_TURN: u64 = 2;
/// With fewer steps than this left for each user, core-guided search would not get far, and does not begin.
const LEAST_STEPS_PER_USER: u64 = 5_000;
/// With more too-far pairs than this for each visit, it is distance that decides, and branching does best alone.
const MOST_FAR_PAIRS_PER_VISIT: usize = 8;

/// Goes on with a search that has been started, until it is complete or the steps reach the budget. If it is not
/// complete, returns a limit on the size of any better community.
pub fn take(search: &mut Search<'_>, root: &Subproblem, budget: u64) -> Option<usize> {
    search.branch_until(budget.min(STEPS_ALONE));
    search.open_bound()?;
    if !averages_decide(search, root) {
        search.branch_until(budget);
        return search.open_bound();
    }
    let end = budget.min(search.limit);
    let after = |search: &Search<'_>, steps: u64| end.min(search.peeler.steps.saturating_add(steps));

    let mut cores: Option<Option<CoreSearch>> = None;
    let mut bound = usize::MAX;
    let mut turn = FIRST_TURN;
    while search.peeler.steps < end && search.open_bound().is_some() {
        if search.objective == Objective::Size {
            for start in [Start::Best, Start::Seed] {
                anneal::improve(search, root, start, after(search, turn.saturating_mul(ANNEALING_TURN)));
            }
        }
        if search.peeler.steps < end
            && (cores.is_some() || budget - search.peeler.steps >= LEAST_STEPS_PER_USER * root.size as u64)
            && let Some(cores) = cores.get_or_insert_with(|| CoreSearch::new(search, root))
        {
            cores.advance(search, root, after(search, turn.saturating_mul(CORES_TURN)));
            bound = cores.bound;
            if bound <= search.floor() {
                return None;
            }
        }
        search.branch_until(after(search, turn));
        turn = turn.saturating_mul(2);
    }
    Some(search.open_bound()?.min(bound))
}

fn averages_decide(search: &Search<'_>, root: &Subproblem) -> bool {
    let kernel = search.peeler.kernel;
    let far_pairs = || root.places.ones().map(|place| overlap(&kernel.far[place], &root.users)).sum::<usize>();
    kernel.thresholds.average_matters() && far_pairs() <= MOST_FAR_PAIRS_PER_VISIT * kernel.visits_of.total()
}
