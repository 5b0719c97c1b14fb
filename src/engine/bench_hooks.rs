//! What the benchmarks and experiments need of a monitor, one step at a time. The product calls none of it.

use std::fmt;

use super::analysis::discover::{Request, list_largest};
use super::index::{Pruner, PruningRule};
use super::model::{Position, Query, Span, Time};
pub use super::monitor::{BackgroundEvaluation, Pacing};
use super::monitor::{EvaluationResult, Monitor, Plan, Planner, Round, Stats, index_query};
use super::search::{self, Effort, Rules, StepBudget, World};

// These two are public only through this module.
impl fmt::Debug for BackgroundEvaluation {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("BackgroundEvaluation").finish_non_exhaustive()
    }
}

impl fmt::Debug for Round {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Round")
            .field("number", &self.number)
            .field("settled", &self.settled)
            .finish_non_exhaustive()
    }
}

/// Counts the visits of the whole history up to a time, and leaves the index unbuilt.
pub fn count(monitor: &mut Monitor, at: Time) {
    monitor.keep_counts(monitor.window().history());
    monitor.slide(at);
}

/// Re-checks the registered queries, and tells the index of the changed visits.
pub fn refresh(monitor: &mut Monitor) {
    monitor.refresh(Pacing::INLINE_ONLY);
}

/// Does all the index upkeep that is waiting.
pub fn finish_upkeep(monitor: &mut Monitor) {
    monitor.finish_upkeep();
}

/// Makes the road labels that there are once more, and returns the bytes that they take.
pub fn remake_labels(monitor: &Monitor) -> usize {
    monitor.network().distances.remake_labels()
}

/// Empties the index, so that nothing reads it until it has been built again.
pub fn restart_index(monitor: &mut Monitor) {
    monitor.restart_index();
}

/// Every user's id.
pub fn users(monitor: &Monitor) -> Vec<String> {
    monitor.network().users.iter().map(str::to_owned).collect()
}

/// Builds the index from nothing.
pub fn build_index(monitor: &mut Monitor) {
    monitor.restart_index();
    monitor.refresh(Pacing::INLINE_ONLY);
    monitor.finish_upkeep();
}

fn with_rules<T: Default>(monitor: &Monitor, query: &Query, run: impl FnOnce(&Rules, World<'_>) -> T) -> T {
    let result = monitor.in_world_of(query, |world| Rules::of(query, world).map(|rules| run(&rules, world)));
    result.ok().flatten().unwrap_or_default()
}

/// The size of a query's answer under a plan. With no plan, every user is a candidate.
pub fn members(monitor: &Monitor, query: &Query, plan: Option<Plan>) -> usize {
    with_rules(monitor, query, |rules, world| {
        let shortlist = || match plan {
            Some(plan) => Planner { plan, ..monitor.planner() }.shortlist(rules, world),
            None => Some(world.network.users.numbers().collect()),
        };
        search::search_shortlist(rules, world, monitor.budget(), shortlist).users.len()
    })
}

/// How many users may be in a community around any seed: by the index, or else by reading everyone's visits.
pub fn eligible(monitor: &Monitor, query: &Query, by_index: bool) -> usize {
    let planner = Planner { plan: Plan::Index, index: monitor.planner().index.filter(|_| by_index) };
    with_rules(monitor, query, |rules, world| planner.everyone_eligible(rules, world).len())
}

/// The users who are left at the start, after each pruning rule in the paper's order, and after the peel.
pub fn users_left(monitor: &Monitor, query: &Query) -> Vec<(&'static str, usize)> {
    with_rules(monitor, query, |rules, world| {
        let pruner = Pruner::new(monitor.planner().index?, index_query(rules, world));
        let removed_by: Vec<_> = world.network.users.numbers().map(|user| pruner.removes(user)).collect();
        let left_after =
            |rule: PruningRule| removed_by.iter().filter(|first| first.is_none_or(|it| it as u8 > rule as u8)).count();
        let kernel =
            search::find_kernel(rules, world, &mut StepBudget::unlimited()).map_or(0, |kernel| kernel.users.len());
        let stages = PruningRule::ALL.map(|rule| (rule.field(), left_after(rule)));
        Some([("start", removed_by.len())].into_iter().chain(stages).chain([("peel", kernel)]).collect())
    })
    .unwrap_or_default()
}

/// The query with the seed of the largest community that so many steps find, if any.
pub fn with_best_seed(monitor: &Monitor, query: &Query, steps: u64) -> Option<Query> {
    let discovery = list_largest(monitor, &Request::exactly(query.clone(), 1), steps).ok()?;
    discovery.communities.into_iter().next().map(|community| community.query)
}

/// How much searching a query takes.
pub fn effort(monitor: &Monitor, query: &Query) -> Effort {
    monitor.find(query).unwrap_or_default().effort
}

/// Sizes, and totals since the start.
pub fn stats(monitor: &Monitor) -> Stats {
    monitor.stats()
}

/// One round as the daemon runs it.
pub fn advance_in_background(
    monitor: &mut Monitor,
    to: Option<Time>,
    pacing: Pacing,
    results: impl Iterator<Item = EvaluationResult>,
) -> Round {
    for result in results {
        monitor.accept_result(result);
    }
    if let Some(to) = to {
        monitor.slide(to);
    }
    monitor.refresh(pacing)
}

/// Keeps counts for a window length that no registered query uses.
pub fn keep_counts(monitor: &mut Monitor, length: Span) {
    monitor.keep_counts(length);
}

/// Where a known place is.
pub fn position(monitor: &Monitor, place: &str) -> Option<Position> {
    monitor.network().place(place)?.known_position()
}

/// The steps that finding a query's kernel takes.
pub fn steps_to_kernel(monitor: &Monitor, query: &Query) -> u64 {
    with_rules(monitor, query, |rules, world| {
        let budget = &mut StepBudget::unlimited();
        search::find_kernel(rules, world, budget);
        u64::MAX - budget.left
    })
}

/// The queries whose kernels hold at most 100 users: tight ones, as against sprawling ones.
pub fn tight(monitor: &Monitor, mut queries: Vec<Query>) -> Vec<Query> {
    queries.retain(|query| {
        let kernel_size = with_rules(monitor, query, |rules, world| {
            search::find_kernel(rules, world, &mut StepBudget::unlimited()).map_or(0, |kernel| kernel.users.len())
        });
        kernel_size <= 100
    });
    queries
}
