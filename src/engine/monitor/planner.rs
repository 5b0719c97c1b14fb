//! Chooses between the index and growing from the seed, whichever is likely to be cheaper.
//!
//! Growing reads the friends of each user that it reaches. The index reads a summary of everyone, and
//! then the users whom that leaves, wherever they are. So the index wins when few users are active
//! and the candidates have very many friends. Estimates are in nanoseconds, roughly, and are made
//! from a sample of users so that planning stays far cheaper than either.

use super::Plan;
use crate::engine::index::{Index, IndexQuery, SeedLimits};
use crate::engine::network::UserIx;
use crate::engine::search::{Criteria, Rules, World};
use crate::engine::storage::Dense;

/// Testing whether a user has enough visits.
const READ_USER: f64 = 70.0;
/// Testing a user's summary in a leaf.
const READ_SUMMARY: f64 = 8.0;
/// Showing that an active user from the index is within the seed's hops and influence.
const PLACE_IN_SCOPE: f64 = 4_000.0;
const SAMPLE: usize = 256;

/// Says where a search's candidates come from.
#[derive(Clone, Copy)]
pub struct Planner<'a> {
    pub plan: Plan,
    /// `None` unless its bounds hold now.
    pub index: Option<&'a Index>,
}

impl Planner<'_> {
    /// The candidates from the index, or `None` if they are to be grown.
    pub fn shortlist(self, rules: &Rules, world: World<'_>) -> Option<Vec<UserIx>> {
        let index = self.index_for(world)?;
        (self.plan == Plan::Index || is_cheaper(index, rules, world))
            .then(|| index.candidates(index_query(rules, world)))
    }

    /// The same for a registered query. It must grow anyway to know whom to watch, so only force makes it use the index.
    pub fn forced(self, rules: &Rules, world: World<'_>) -> Option<Vec<UserIx>> {
        (self.plan == Plan::Index).then(|| self.shortlist(rules, world)).flatten()
    }

    /// Everyone who may be in a community around any seed, and perhaps others.
    pub fn everyone_eligible(self, rules: &Criteria, world: World<'_>) -> Vec<UserIx> {
        let users = world.network.users.len();
        match self.index_of_everyone(world) {
            Some(index) => index.candidates(seedless_index_query(rules, world)),
            None => UserIx::all(users).filter(|&user| rules.is_active(user, world)).collect(),
        }
    }

    /// By the index, everyone who can be a seed or a member while the friendships stay as they are. `None` if it is
    /// cheaper to read everyone.
    pub fn possible_seeds(self, rules: &Criteria, world: World<'_>) -> Option<Vec<UserIx>> {
        // Another user's visit can lift a place's average, and whoever that lets in would not be looked at again.
        let query = IndexQuery { place_average: 0.0, ..seedless_index_query(rules, world) };
        Some(self.index_of_everyone(world)?.candidates(query))
    }

    fn index_of_everyone(&self, world: World<'_>) -> Option<&Index> {
        let is_current = |index: &Index| index.pending_users(world.network) < world.network.users.len() / 2;
        self.index_for(world).filter(|index| self.plan == Plan::Index || is_current(index))
    }

    fn index_for(&self, world: World<'_>) -> Option<&Index> {
        self.index.filter(|index| index.length().is_some_and(|length| world.counts.length <= length))
    }
}

pub fn index_query<'a>(rules: &'a Rules, world: World<'a>) -> IndexQuery<'a> {
    let Criteria { max_hops, ref influence, max_distance_m, .. } = rules.criteria;
    let influence = influence.as_ref().map(|(topic, limit)| (topic.as_str(), *limit));
    let seed = Some(SeedLimits { user: rules.seed, max_hops, influence, max_distance_m });
    IndexQuery { seed, ..seedless_index_query(rules, world) }
}

fn seedless_index_query<'a>(criteria: &'a Criteria, World { network, counts }: World<'a>) -> IndexQuery<'a> {
    let Criteria { wanted, thresholds, .. } = criteria;
    IndexQuery {
        network,
        counts,
        wanted,
        user_visits: criteria.least_visits_needed(),
        place_average: thresholds.place_average,
        triangles: thresholds.triangles,
        seed: None,
    }
}

fn is_cheaper(index: &Index, rules: &Rules, world: World<'_>) -> bool {
    let (friendships, users) = (&world.network.friendships, world.network.users.len());
    let friends = friendships.of(rules.seed);
    let (mut active, mut theirs) = (0.0, 0.0);
    for (friend, weight) in active_sample(friends.iter().copied(), rules, world) {
        active += weight;
        theirs += weight * friendships.of(friend).len() as f64;
    }
    // Triangles are rare enough to stop most growth at the seed's friends. Without them, each hop multiplies it.
    let further_hops = if rules.thresholds.triangles == 0 { rules.max_hops.saturating_sub(1).min(8) } else { 0 };
    let read = friends.len() as f64 + theirs * f64::powi(active, further_hops as i32);
    let growing = read.min(users as f64) * READ_USER;
    let scanning = index.users() as f64 * READ_SUMMARY + index.pending_users(world.network) as f64 * READ_USER;
    let everyone_active = || active_sample(UserIx::all(users), rules, world).map(|(_, weight)| weight).sum::<f64>();
    scanning < growing && scanning + everyone_active() * PLACE_IN_SCOPE < growing
}

/// Those of an even sample of some users who have enough visits, each with the number of users that they stand for.
fn active_sample(
    users: impl ExactSizeIterator<Item = UserIx>,
    rules: &Rules,
    world: World<'_>,
) -> impl Iterator<Item = (UserIx, f64)> {
    let stride = users.len().div_ceil(SAMPLE).max(1);
    users.step_by(stride).filter(move |&user| rules.is_active(user, world)).map(move |user| (user, stride as f64))
}
