//! The order in which a search goes: first keeping the most previous members, and then having the most members.

use super::branch_and_bound::{Objective, Search};
use super::goal::Goal;
use super::{dive, extend, turns};
use crate::engine::search::budget::OutOfSteps;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::Subproblem;
use crate::engine::search::solution::Solution;

/// A subproblem of up to this many users is usually settled in a few nodes, so it branches before it dives.
const SMALL: usize = 128;
const STEPS_BEFORE_DIVE: u64 = 200_000;
const NODES_TO_KEEP_ALL: u64 = 24;

/// The best community that `budget` steps find. A search that `limit` cuts short is abandoned, so that the limit never
/// shapes an answer.
pub fn solve(kernel: &Kernel, goal: Goal<'_>, budget: u64, limit: u64) -> Result<Solution, OutOfSteps> {
    let (constraints, excluded) = goal.in_kernel(kernel);
    let mut search = Search::new(kernel, constraints, goal.floor, limit);
    search.peeler.probing_ends = budget.min(limit);
    let mut root = Subproblem::whole(kernel);
    if kernel.trimmed_from.is_some() {
        root = search.peeler.only(&root.users);
    }
    for &user in &excluded {
        search.peeler.remove(&mut root, user);
    }
    // A kernel is peeled already, but not for the goal.
    let is_peeled = excluded.is_empty() && goal.least_kept == 0 && kernel.trimmed_from.is_none();
    let is_feasible = is_peeled || search.peeler.peel(&mut root, goal.floor);
    let is_settled = !is_feasible || search.accept_if_community(&root);
    let mut solution = if is_settled || keep_all(&mut search, &root, budget) && !search.is_past_limit() {
        search.solution(&root, 0)
    } else {
        search_both_phases(search, root, budget, goal)?
    };
    if let Some(users) = kernel.trimmed_from {
        solution.upper_bound = solution.upper_bound.max(users);
    }
    solution.effort.kernel_users = kernel.users.len();
    solution.effort.kernel_places = kernel.places.len();
    Ok(solution)
}

/// Most often the previous members who are left can all stay, and a few nodes settle who joins them. Says whether it is
/// proven that the best community is such a one.
fn keep_all(search: &mut Search<'_>, root: &Subproblem, budget: u64) -> bool {
    let least_kept = search.peeler.constraints.least_kept;
    let all = search.peeler.constraints.kept(&root.users);
    if all < 2 {
        return false;
    }
    search.peeler.constraints.least_kept = all;
    search.start(root, Objective::Size);
    search.branch_for(NODES_TO_KEEP_ALL, budget / 4);
    search.peeler.constraints.least_kept = least_kept;
    search.open_bound().is_none() && !search.best.is_clear()
}

fn search_both_phases(
    mut search: Search<'_>,
    mut root: Subproblem,
    mut budget: u64,
    goal: Goal<'_>,
) -> Result<Solution, OutOfSteps> {
    if search.is_past_limit() {
        return Err(OutOfSteps);
    }
    if !search.peel_root(&mut root, budget) {
        return Ok(search.solution(&root, 0));
    }
    let kept_is_proven = keep_the_most(&mut search, &root, budget / 2);
    if search.is_past_limit() {
        return Err(OutOfSteps);
    }
    if search.best.is_clear() && kept_is_proven && search.peeler.constraints.least_kept > 0 {
        return Ok(search.solution(&root, 0));
    }
    if let Some(hint) = goal.hint_in(search.peeler.kernel) {
        search.take_hint(&root, &hint);
    }
    if !search.best.is_clear() {
        let feasible = search.peel_root(&mut root, budget);
        debug_assert!(feasible && search.best.is_subset(&root.users), "the peel loses no wanted community");
        if let Some(steps) = goal.size_budget {
            budget = budget.min(search.peeler.steps + steps);
            search.peeler.probing_ends = budget.min(search.limit);
        }
    }

    let mut solution = if root.size > SMALL && root.size < search.peeler.kernel.users.len() / 4 * 3 {
        // Sets and lists that are mostly gaps would slow every node.
        let smaller = search.peeler.kernel.restricted_to(&root.users, &root.places, &root.edges);
        let mut search = search.moved_to(&smaller, &root.users);
        have_the_most(&mut search, &Subproblem::whole(&smaller), budget, goal)?
    } else {
        have_the_most(&mut search, &root, budget, goal)?
    };
    if !kept_is_proven {
        solution.mark_unproven();
    }
    Ok(solution)
}

/// Finds a community that keeps the most previous members, and constrains the search to keep as many. Says whether it
/// is proven that none keeps more.
fn keep_the_most(search: &mut Search<'_>, root: &Subproblem, budget: u64) -> bool {
    let mut previous = root.users.clone();
    previous.intersect_with(&search.peeler.constraints.previous);
    previous.insert(search.peeler.kernel.seed);
    let least_kept = search.peeler.constraints.least_kept;
    if previous.count_ones(..) == 1 && least_kept == 0 {
        // Every community has the seed, so all keep as many.
        return true;
    }

    // Whatever the budget, members who are still a community are found here.
    if search.best.is_clear() {
        let mut among_previous = search.peeler.only(&previous);
        among_previous.places.clone_from(&root.places);
        if let Some(community) = dive::settle(&mut search.peeler, among_previous, 0) {
            search.best = community.users;
        }
    }
    if root.size > SMALL && search.best.count_ones(..) < previous.count_ones(..) / 4 * 3 {
        let mut among_previous = search.peeler.only(&previous);
        if search.peeler.peel(&mut among_previous, 0) {
            dive::improve(&mut search.peeler, &among_previous, &mut search.best, budget.min(search.limit));
        }
    }

    search.start(root, Objective::Kept);
    let is_proven = turns::take(search, root, budget).is_none();
    search.peeler.constraints.least_kept = search.peeler.constraints.kept(&search.best).max(least_kept);
    is_proven
}

fn have_the_most(
    search: &mut Search<'_>,
    root: &Subproblem,
    budget: u64,
    goal: Goal<'_>,
) -> Result<Solution, OutOfSteps> {
    search.start(root, Objective::Size);
    if root.size <= SMALL || !search.best.is_clear() {
        search.branch_until(budget.min(search.peeler.steps + STEPS_BEFORE_DIVE));
    }
    if search.open_bound().is_some() {
        extend::to_maximal(&mut search.peeler, root, &mut search.best);
        dive::improve(&mut search.peeler, root, &mut search.best, budget.min(search.limit));
    }
    let open_bound = turns::take(search, root, budget);
    if search.is_past_limit() {
        return Err(OutOfSteps);
    }
    let mut upper_bound = 0;
    if let Some(bound) = open_bound {
        extend::to_maximal(&mut search.peeler, root, &mut search.best);
        // Tightening the bound can cost more than all that an interim answer has taken.
        upper_bound = if goal.size_budget.is_some() { bound } else { search.least_refuted_floor(root, bound) };
    }
    Ok(search.solution(root, upper_bound))
}
