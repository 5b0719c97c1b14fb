//! A search that branching does not soon settle takes turns with two other methods, which share its best community.
//!
//! A search for size need not use up its budget. Core-guided search drops out once it is too slow to end within it, and
//! its share goes unspent. The others then go on for as long as each round finds a larger community.
//!
//! Of several largest communities, the one that branching reaches first is preferred. Release 0.2.0 gave that one, and
//! without `follow` any other would be published as a change.

use super::anneal::{self, Start};
use super::branch_and_bound::{Objective, Search};
use super::sat::CoreSearch;
use crate::engine::search::peel::Subproblem;
use crate::engine::search::sets::overlap;

/// Nearly every search ends within so many steps, by branching alone. They are about a quarter of the first round, which
/// with the breaking of a tie would cost such a search more than it saves.
const STEPS_ALONE: u64 = 4_000_000;
/// Branching does better where there are members to keep, since it starts from them.
const STEPS_ALONE_IF_FOLLOWING: u64 = 8_000_000;
/// For branching to reach a community of the proven size. Where it does, it mostly takes a tenth of them.
const STEPS_TO_BREAK_TIE: u64 = 32_000_000;
/// The steps of branching in the first round. Each round is twice as long as the last.
const FIRST_TURN: u64 = 1_000_000;
/// The turns of the others, in turns of branching.
const CORES_TURN: u64 = 12;
const ANNEALING_TURN: u64 = 2;
const ANNEALING_STARTS: [Start; 2] = [Start::Best, Start::Seed];
const ROUND: u64 = CORES_TURN + ANNEALING_TURN * ANNEALING_STARTS.len() as u64 + 1;
/// No method is given up before a turn is one in so many of the budget's steps, so a larger budget is more patient too.
const TURNS_IN_BUDGET_TO_GIVE_UP: u64 = 512;
/// With fewer steps than this left for each user, core-guided search would not get far, and does not begin.
const LEAST_STEPS_PER_USER: u64 = 5_000;
/// With more too-far pairs than this for each visit, it is distance that decides, and branching does best alone.
const MOST_FAR_PAIRS_PER_VISIT: usize = 8;

/// Goes on with a search that has been started, until it is complete or the steps reach the budget. If it is not
/// complete, returns a limit on the size of any better community.
pub fn take(search: &mut Search<'_>, root: &Subproblem, budget: u64) -> Option<usize> {
    let is_following = !search.peeler.constraints.previous.is_clear();
    search.branch_until(budget.min(if is_following { STEPS_ALONE_IF_FOLLOWING } else { STEPS_ALONE }));
    search.open_bound()?;
    if !averages_decide(search, root) {
        search.branch_until(budget);
        return search.open_bound();
    }
    let checkpoint = (!is_following && search.objective == Objective::Size).then(|| search.checkpoint());
    let bound = run_rounds(search, root, budget);
    if let (Some(checkpoint), None) = (checkpoint, bound) {
        search.break_tie(checkpoint, budget.min(search.peeler.steps + STEPS_TO_BREAK_TIE));
    }
    bound
}

fn run_rounds(search: &mut Search<'_>, root: &Subproblem, mut budget: u64) -> Option<usize> {
    let seeks_size = search.objective == Objective::Size;
    let least_turn_to_give_up = budget / TURNS_IN_BUDGET_TO_GIVE_UP;
    let may_get_far = budget.saturating_sub(search.peeler.steps) >= LEAST_STEPS_PER_USER * root.size as u64;
    let mut cores = if may_get_far && !search.is_past_limit() { CoreSearch::new(search, root) } else { None };
    let (mut bound, mut last_gap, mut is_past_proving) = (usize::MAX, usize::MAX, false);
    let mut turn = FIRST_TURN;
    while search.peeler.steps < budget.min(search.limit) && search.open_bound().is_some() {
        let (end, last_floor) = (budget.min(search.limit), search.floor());
        let after =
            |search: &Search<'_>, turns| end.min(search.peeler.steps.saturating_add(turn.saturating_mul(turns)));
        if let Some(cores) = &mut cores {
            cores.advance(search, root, after(search, CORES_TURN));
            bound = cores.bound;
        }
        if seeks_size && bound > search.floor() {
            for start in ANNEALING_STARTS {
                anneal::improve(search, root, start, after(search, ANNEALING_TURN));
            }
        }
        if bound <= search.floor() {
            return None;
        }
        search.branch_until(after(search, 1));

        let (gap, left) = (bound.saturating_sub(search.floor()), budget.saturating_sub(search.peeler.steps));
        if seeks_size && cores.is_some() && turn >= least_turn_to_give_up && !may_close(last_gap, gap, turn, left) {
            (cores, is_past_proving) = (None, true);
            budget -= left / ROUND * CORES_TURN;
        }
        if is_past_proving && search.floor() == last_floor {
            break;
        }
        last_gap = gap;
        turn = turn.saturating_mul(2);
    }
    Some(search.open_bound()?.min(bound))
}

/// Whether the gap between the bound and the best community may close in the steps that are left. A round seldom
/// narrows it by more than the last did, though it is twice as long.
fn may_close(last_gap: usize, gap: usize, turn: u64, steps_left: u64) -> bool {
    let rounds_left = (steps_left / ROUND / turn + 2).ilog2() as usize;
    gap <= rounds_left.saturating_mul((last_gap - gap).max(1))
}

fn averages_decide(search: &Search<'_>, root: &Subproblem) -> bool {
    let kernel = search.peeler.kernel;
    let far_pairs = || root.places.ones().map(|place| overlap(&kernel.far[place], &root.users)).sum::<usize>();
    kernel.thresholds.average_matters() && far_pairs() <= MOST_FAR_PAIRS_PER_VISIT * kernel.visits_of.total()
}
