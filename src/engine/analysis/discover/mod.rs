//! Finds the largest distinct communities, given keywords and thresholds but no seed.
//!
//! [`components`] splits the users into connected components, which no community can straddle, and [`seed_search`]
//! tries the seeds of the largest first. The result is a function of the data, the request and the steps allowed.

mod components;
mod request;
mod seed_search;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::Serialize;

pub use self::request::Request;
use self::seed_search::SeedSearch;
use crate::engine::model::{Answer, FieldError, Query, Time};
use crate::engine::monitor::Monitor;
use crate::engine::network::UserIx;
use crate::engine::search::Rules;

/// About a second of work.
pub const DEFAULT_WORK: u64 = 400_000_000;

/// The largest distinct communities at one time.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Discovery {
    /// The time at which the window ends.
    pub at: Time,
    /// The largest comes first. Neither the seed of one, nor more than half of its members, are in those before it.
    pub communities: Vec<Discovered>,
    /// Whether it is proven that no larger community was missed. If not, more work may find one.
    pub complete: bool,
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
    /// A query that is ready to register.
    pub query: Query,
}

/// Lists the largest distinct communities. It takes about so many steps, besides a few passes over
/// the eligible users and the finishing of a search or two.
pub fn discover(monitor: &Monitor, request: &Request, steps: u64) -> Result<Discovery, FieldError> {
    monitor.in_world_of(&request.template, |world| {
        let rules = Rules::around(UserIx::default(), &request.template, world);
        let components = components::components(monitor.planner().everyone_eligible(&rules, world), &rules, world);
        let search = SeedSearch::new(&components, rules, world, monitor.budget(), request.limit);
        let (listed, complete) = search.run(steps);
        let communities = listed.iter().zip(1..).map(|((seed, found), rank)| {
            let query = request.around(world.network.users.name(*seed), rank);
            let Answer { users, places, optimal, upper_bound, .. } = found.answer("", monitor.now(), world.network);
            Discovered { seed: query.user.clone(), users, places, optimal, upper_bound, query }
        });
        Discovery { at: monitor.now(), communities: communities.collect(), complete }
    })
}
