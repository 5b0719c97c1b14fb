//! Makes a group valid again, with as many of its members as any of them can keep as the seed.

use hashbrown::HashSet;

use super::core::Core;
use super::searcher::{QUICK_BUDGET, Searcher};
use super::table::{Key, Table};
use crate::engine::network::UserIx;
use crate::engine::search::{Filter, Goal, Kernel, OutOfSteps, Scope, ScopeChecker, Solution};

/// A seed, and the community of that seed which keeps the most of a group.
pub struct Repaired {
    pub seed: UserIx,
    pub solution: Solution,
    kept: usize,
}

/// What becomes of a group, given its seed's kernel. It may take free users, but nobody from another group. The seed
/// stays unless another member can keep more.
pub fn repair(
    key: Key,
    seed: UserIx,
    kernel: Option<&Kernel>,
    table: &Table,
    core: &Core,
    searcher: &mut Searcher<'_>,
) -> Result<Repaired, OutOfSteps> {
    let is_member = |user: UserIx| table.group_of(user) == Some(key);
    let is_available = |user: UserIx| core.contains(user) && table.group_of(user).is_none_or(|other| other == key);
    let members: Vec<UserIx> = table.members(key).iter().copied().filter(|&user| core.contains(user)).collect();
    let kept_by = |solution: &Solution| solution.users.iter().filter(|&&user| is_member(user)).count();

    // A group need not be the largest that keeps as many, only maximal, and growing it proves that far more cheaply.
    let keep = Goal { previous: &members, size_budget: Some(QUICK_BUDGET), ..Goal::default() };
    let mut best = Repaired { seed, solution: Solution::default(), kept: 0 };
    if let Some(kernel) = kernel {
        let excluded: Vec<UserIx> = kernel.users.iter().copied().filter(|&user| !is_available(user)).collect();
        best.solution = searcher.solve(kernel, Goal { excluded: &excluded, ..keep })?;
        best.kept = kept_by(&best.solution);
    }
    if best.kept == members.len() {
        return Ok(best);
    }

    let mut untried: Vec<UserIx> = members.iter().copied().filter(|&user| user != seed).collect();
    searcher.sort_seeds(&mut untried, &is_member);
    untried.reverse();
    let steps_at_start = searcher.allowance.left;
    let mut is_new_best = true;
    while best.kept < members.len() {
        if is_new_best {
            rule_out_seeds(&mut untried, &best, &members, &is_available, searcher)?;
            is_new_best = false;
        }
        let Some(other) = untried.pop() else { break };
        // All these searches share one budget, but they go on until some community is found.
        if best.kept > 0 && steps_at_start - searcher.allowance.left > searcher.budget {
            best.solution.mark_unproven();
            break;
        }
        if !reaches_more_than(best.kept, other, &members, searcher) {
            continue;
        }
        let Some(kernel) = searcher.kernel(other, &is_available)? else { continue };
        let goal = Goal { least_kept: best.kept + 1, ..keep };
        let solution = searcher.solve(&kernel, goal)?;
        if !solution.users.is_empty() {
            best = Repaired { seed: other, kept: kept_by(&solution), solution };
            is_new_best = true;
        } else if best.kept == 0 {
            // If the group ends here, it is known whether that is proven.
            best.solution.upper_bound = best.solution.upper_bound.max(solution.upper_bound);
        }
    }
    Ok(best)
}

/// A community that keeps more than the best has one of those whom the best drops. Where they are few, a search around
/// each of them rules out most seeds, and usually all.
fn rule_out_seeds(
    seeds: &mut Vec<UserIx>,
    best: &Repaired,
    members: &[UserIx],
    among: Filter<'_>,
    searcher: &mut Searcher<'_>,
) -> Result<(), OutOfSteps> {
    if (members.len() - best.kept) * 2 > seeds.len() {
        return Ok(());
    }
    let kept: HashSet<UserIx> = best.solution.users.iter().copied().collect();
    let goal = Goal { previous: members, least_kept: best.kept + 1, size_budget: Some(0), ..Goal::default() };
    let mut possible = HashSet::new();
    for &dropped in members.iter().filter(|&user| !kept.contains(user)) {
        possible.extend(searcher.possible_seeds(dropped, among, goal)?);
    }
    seeds.retain(|seed| possible.contains(seed));
    Ok(())
}

/// Whether more than so many members are within a seed's hops and influence.
fn reaches_more_than(count: usize, seed: UserIx, members: &[UserIx], searcher: &Searcher<'_>) -> bool {
    let mut known = Scope::default();
    let mut scope = ScopeChecker::new(&mut known, &searcher.rules_around(seed), searcher.world);
    let fatal = members.len() - count;
    members.iter().filter(|&&member| !scope.contains(member)).take(fatal).count() < fatal
}
