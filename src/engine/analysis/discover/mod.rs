//! Finds the largest distinct communities, given keywords and thresholds but no seed.
//!
//! [`components`] splits the users into connected components, which no community can straddle, and [`seed_search`]
//! tries the seeds of the largest first. The result is a function of the data, the request and the steps allowed.
//! [`suggest()`] then looks for thresholds under which to watch every group.

mod fit;
mod request;
mod seed_search;
mod suggest;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::Serialize;

pub use self::request::Request;
use self::seed_search::SeedSearch;
pub use self::suggest::{Suggestion, suggest};
use super::explain::{Ending, Published, Relaxation, explain};
use super::group_sizes::swallows_most;
use super::seedless::components;
use crate::engine::model::{Answer, FieldError, Query, Time, count};
use crate::engine::monitor::Monitor;
use crate::engine::search::Criteria;

/// About a second of work.
pub const DEFAULT_WORK: u64 = 400_000_000;
/// So many searches that each take their whole budget fit in the work.
const SEARCHES_AT_LEAST: u64 = 16;

/// The largest distinct communities at one time.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Discovery {
    /// The time at which the window ends.
    pub at: Time,
    /// The largest comes first. Neither the seed of one, nor more than half of its members, are in those before it.
    pub communities: Vec<Discovered>,
    /// Whether it is proven that no larger community was missed. If not, more work may find one.
    pub complete: bool,
    /// A query for every group, with thresholds chosen from the data. Null if none that was tried has a group.
    pub suggestion: Option<Suggestion>,
    /// If it is proven that there is no community: the first rule with which there is none.
    pub ended_by: Option<Ending>,
    /// And then, looser queries for every group that have some. The smallest change comes first.
    pub relaxations: Vec<Relaxation>,
    /// What the request names that the network does not have, and whether one community has most of the users.
    pub warnings: Vec<String>,
}

/// A community, and the query that has it for an answer.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Discovered {
    /// The member around whom it was found.
    pub seed: String,
    /// The members, in byte order.
    pub users: Vec<String>,
    /// Every place that qualifies for these members, in byte order.
    pub places: Vec<String>,
    /// Whether this is proven to be the seed's largest community.
    pub optimal: bool,
    /// A proven limit on the number of members of any community around the seed.
    pub upper_bound: usize,
    /// A query that is ready to register, and follows the community.
    pub query: Query,
}

/// Lists the largest distinct communities, and then spends about as many steps again on a suggestion, or on why there
/// are none.
pub fn discover(monitor: &Monitor, request: &Request, steps: u64) -> Result<Discovery, FieldError> {
    let mut discovery = list_largest(monitor, request, steps)?;
    let has_none = discovery.communities.is_empty() && discovery.complete;
    if has_none {
        let explanation = explain(monitor, &request.every_group(), Published::Nothing, &[], steps)?;
        discovery.ended_by = explanation.ended_by;
        discovery.relaxations = explanation.relaxations;
    }
    if !has_none || request.may_choose_k || request.may_choose_window {
        discovery.suggestion = suggest(monitor, request, steps)?;
    }
    Ok(discovery)
}

/// The list alone. It takes about so many steps, besides a few passes over the eligible users and the finishing of a
/// search or two.
pub fn list_largest(monitor: &Monitor, request: &Request, steps: u64) -> Result<Discovery, FieldError> {
    monitor.in_world_of(&request.template, |world| {
        let rules = Criteria::of(&request.template, world);
        let components = components(monitor.planner().everyone_eligible(&rules, world), &rules, world);
        // With a query's whole budget, one hard seed could use up all the steps, and leave the list at one entry.
        let budget = monitor.budget().min(steps.max(DEFAULT_WORK) / SEARCHES_AT_LEAST);
        let search = SeedSearch::new(&components, &rules, world, budget, request.limit);
        let (listed, complete) = search.run(steps);
        let communities = listed.iter().zip(1..).map(|((seed, found), rank)| {
            let query = request.around(world.network.users.name(*seed), rank);
            let Answer { users, places, optimal, upper_bound, .. } = found.answer("", monitor.now(), world.network);
            Discovered { seed: query.user.clone(), users, places, optimal, upper_bound, query }
        });

        let mut warnings = world.network.keyword_warnings(&request.template);
        let largest = listed.first().map_or(0, |(_, found)| found.users.len());
        let candidates = components.iter().map(Vec::len).sum();
        if swallows_most(largest, candidates) {
            warnings.push(format!(
                "the largest community has {largest} of the {} who could be in any, so these rules hardly tell groups apart",
                count(candidates, "user")
            ));
        }
        Discovery {
            at: monitor.now(),
            communities: communities.collect(),
            complete,
            suggestion: None,
            ended_by: None,
            relaxations: Vec::new(),
            warnings,
        }
    })
}
