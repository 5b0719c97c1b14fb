//! Searches from scratch, keeping nothing.
//!
//! `budget` limits one branch and bound, and so can shape its answer. `total` is for callers who make many searches:
//! every stage is charged to it, and none stops for it, so the last search may overdraw it.

use super::budget::{OutOfSteps, StepBudget};
use super::candidates::{CandidateFinder, Candidates, Scope, SeedView};
use super::far_pairs::FarPairs;
use super::kernel::Kernel;
use super::rules::{Rules, World};
use super::solution::Solution;
use super::solve::{Goal, solve};
use super::trim::Trim;
use super::{costs, reduce};
use crate::engine::network::UserIx;

/// A query's answer, from candidates grown around the seed.
pub fn search(rules: &Rules, world: World<'_>, budget: u64, total: &mut StepBudget) -> Solution {
    let Some(kernel) = find_kernel(rules, world, total) else { return Solution::default() };
    search_kernel(&measure_kernel(kernel, rules, world, Trim::to(budget), total), budget, 0, total)
}

/// The same answer. If the seed passes their own tests, `shortlist` may list the candidates: every user of the kernel,
/// and any others.
pub fn search_shortlist(
    rules: &Rules,
    world: World<'_>,
    budget: u64,
    shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
) -> Solution {
    let total = &mut StepBudget::unlimited();
    let Some((seed, candidates)) = gather(rules, world, shortlist) else { return Solution::default() };
    let Some(kernel) = reduce::to_kernel(&candidates, &seed, rules.thresholds, world.network) else {
        return Solution::default();
    };

    search_kernel(&measure_kernel(kernel, rules, world, Trim::to(budget), total), budget, 0, total)
}

/// `None` if the seed fails their own tests.
fn gather(
    rules: &Rules,
    world: World<'_>,
    shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
) -> Option<(SeedView, Candidates)> {
    gather_within(rules, world, shortlist, &mut StepBudget::unlimited()).ok().flatten()
}

fn gather_within(
    rules: &Rules,
    world: World<'_>,
    shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    allowance: &mut StepBudget,
) -> Result<Option<(SeedView, Candidates)>, OutOfSteps> {
    let Some(mut seed) = SeedView::of(rules, world) else { return Ok(None) };
    let mut scope = Scope::default();
    let finder = CandidateFinder::new(rules, world, &mut seed, &mut scope, allowance);
    let candidates = match shortlist() {
        Some(users) => finder.select(&users),
        None => {
            let mut candidates = Candidates::of_seed(rules.seed);
            finder.grow(&mut candidates)?;
            candidates
        }
    };
    Ok(Some((seed, candidates)))
}

/// The candidates around the seed. `None` if the seed fails their own tests.
pub fn find_candidates(rules: &Rules, world: World<'_>, total: &mut StepBudget) -> Option<(SeedView, Candidates)> {
    total.spend(costs::EXAMINE_USER);
    let (seed, candidates) = gather(rules, world, || None)?;
    for &user in &candidates.users {
        total.spend(costs::READ_FRIEND * world.network.friendships.of(user).len() as u64);
    }
    for (&user, profile) in &candidates.profiles {
        let places = seed.profile.usable.len() + profile.as_ref().map_or(0, |profile| profile.usable.len());
        let measuring = if rules.max_distance_m.is_some() { costs::MEASURE_ALONE * places as u64 } else { 0 };
        total.spend(costs::EXAMINE_USER + world.counts.of(user).len() as u64 * (costs::READ_TALLY + measuring));
    }
    Some((seed, candidates))
}

/// What the peel leaves, if anything. As yet it knows no too-far pairs.
pub fn find_kernel(rules: &Rules, world: World<'_>, total: &mut StepBudget) -> Option<Kernel> {
    let (seed, candidates) = find_candidates(rules, world, total)?;
    reduce::to_kernel(&candidates, &seed, rules.thresholds, world.network)
}

/// The same, unless it would take more than `allowance`.
pub fn find_kernel_within(
    rules: &Rules,
    world: World<'_>,
    allowance: &mut StepBudget,
) -> Result<Option<Kernel>, OutOfSteps> {
    let Some((seed, candidates)) = gather_within(rules, world, || None, allowance)? else { return Ok(None) };
    allowance.try_spend(costs::peeling(candidates.users.len(), candidates.friendships.len()))?;
    Ok(reduce::to_kernel(&candidates, &seed, rules.thresholds, world.network))
}

/// The same among some users, at a cost in proportion to their visits and friendships.
pub fn find_kernel_among(users: &[UserIx], rules: &Rules, world: World<'_>, total: &mut StepBudget) -> Option<Kernel> {
    total.spend(costs::EXAMINE_USER);
    let (seed, candidates) = gather(rules, world, || Some(users.to_vec()))?;
    let examining: u64 = users.iter().map(|&user| costs::examining(user, rules, world)).sum();
    total.spend(examining + costs::peeling(candidates.users.len(), candidates.friendships.len()));
    reduce::to_kernel(&candidates, &seed, rules.thresholds, world.network)
}

/// Gives a kernel its too-far pairs, or a part of it if they would be too many.
pub fn measure_kernel(
    mut kernel: Kernel,
    rules: &Rules,
    world: World<'_>,
    trim: Trim<'_>,
    total: &mut StepBudget,
) -> Kernel {
    if let Some(limit_m) = rules.max_distance_m {
        kernel = trim.apply(kernel);
        total.charge(costs::measuring(&kernel.users, kernel.places.len(), world));
        let measured =
            FarPairs { kernel: &mut kernel, limit_m, world, budget: &mut StepBudget::unlimited() }.measure_all();
        debug_assert!(measured.is_ok(), "an unlimited budget does not run out");
    }
    kernel
}

/// A largest community of a measured kernel, if it has more members than `floor`. The bound says nothing below the floor.
pub fn search_kernel(kernel: &Kernel, budget: u64, floor: usize, total: &mut StepBudget) -> Solution {
    let solution = solve(kernel, Goal { floor, ..Goal::default() }, budget, u64::MAX).unwrap_or_default();
    total.charge(solution.effort.steps);
    solution
}
