//! Who can be in a community whoever the seed is, and whether there is any community at all.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use crate::engine::network::{PlaceIx, UserIx, UserSet, Wanted};
use crate::engine::search::{self, Criteria, StepBudget, World, is_regular};

/// What taking one user through the peel costs, roughly, in steps.
const PEEL_USER: u64 = 500;
/// The budget for seeing whether a seed has any community, before the whole budget is spent on it.
const QUICK_STEPS: u64 = 1_000_000;
/// Real data settles in a dozen rounds. Stopping early leaves components larger, and so still right.
const MOST_ROUNDS: usize = 64;

/// The users among whom groups are sought: everyone, or with `each_place` the regulars of one place.
pub struct Pool {
    /// The places that count.
    wanted: Wanted,
    pub users: Vec<UserIx>,
}

/// The pools of some users.
pub fn pools(users: Vec<UserIx>, rules: &Criteria, each_place: bool, world: World<'_>) -> Vec<Pool> {
    if !each_place {
        return vec![Pool { wanted: rules.wanted.clone(), users }];
    }
    let mut by_place: BTreeMap<&str, (PlaceIx, Vec<UserIx>)> = BTreeMap::new();
    for user in users {
        for tally in world.counts.of(user) {
            if u64::from(tally.count) >= rules.visits_needed(user)
                && world.network.keywords.matches(tally.place, &rules.wanted)
            {
                by_place
                    .entry(world.network.places.name(tally.place))
                    .or_insert((tally.place, Vec::new()))
                    .1
                    .push(user);
            }
        }
    }
    by_place.into_values().map(|(place, users)| Pool { wanted: rules.wanted.only_at(vec![place]), users }).collect()
}

/// Removes users who can be in no community under these rules. The likeliest seeds then come first in each pool.
pub fn peel(pools: &mut Vec<Pool>, rules: &Criteria, world: World<'_>, total: &mut StepBudget) {
    pools.retain(|pool| pool.users.len() >= rules.thresholds.least_members());
    for Pool { wanted, users } in pools {
        total.spend(PEEL_USER * users.len() as u64);
        let rules = Criteria { wanted: wanted.clone(), ..rules.clone() };
        users.retain(|&user| is_regular(user, &rules, world) && has_strong_tie(user, &rules, world));
        if rules.thresholds.shared_places {
            keep_those_who_share_a_place(users, wanted, world);
        }
        *users = components(std::mem::take(users), &rules, world).concat();
    }
}

/// Splits users into components, such that every community lies within one whoever its seed is. The largest comes
/// first, and in each the user with the most friends.
///
/// The rules are those of the search's peel that need no seed, taken to a fixed point. They imply the index's, so the
/// components are the same whether or not it chose the users.
pub fn components(mut users: Vec<UserIx>, rules: &Criteria, world: World<'_>) -> Vec<Vec<UserIx>> {
    let network = world.network;
    let triangles = world.triangles(rules.thresholds);
    let mut remaining = FixedBitSet::new();
    for _ in 0..MOST_ROUNDS {
        let before = users.len();
        keep_those_with_enough_visits(&mut users, rules, world);
        remaining = users.iter().map(|user| user.index()).collect();
        triangles.peel(&mut remaining, users.clone());
        users.retain(|&user| remaining.has(user));
        // Only through an average can those who were peeled cost others their visits.
        if users.len() == before || !rules.thresholds.average_matters() {
            break;
        }
    }

    let is_remaining = |user| remaining.has(user);
    let mut unplaced = remaining.clone();
    let mut components = Vec::new();
    for first in users {
        if unplaced.has(first) {
            let mut component = triangles.component(first, is_remaining, |_, _| false).unwrap_or_default();
            for &user in &component {
                unplaced.discard(user);
            }
            // Ids settle ties in the order, as numbers must not.
            let friends = |user| triangles.friends(user, is_remaining).len();
            component.sort_by_cached_key(|&user| (Reverse(friends(user)), network.users.name(user)));
            components.push(component);
        }
    }
    components.sort_unstable_by_key(|component| (Reverse(component.len()), network.users.name(component[0])));
    components
}

/// A place counts only if one of the users meets the average there, since otherwise no set of them does.
fn keep_those_with_enough_visits(users: &mut Vec<UserIx>, rules: &Criteria, World { network, counts }: World<'_>) {
    let mut popular = FixedBitSet::with_capacity(network.places.len());
    for tally in users.iter().flat_map(|&user| counts.of(user)) {
        if !rules.thresholds.is_below_average(tally.count) && network.keywords.matches(tally.place, &rules.wanted) {
            popular.grow_and_insert(tally.place.index());
        }
    }
    users.retain(|&user| {
        let usable = counts.of(user).iter().filter(|tally| popular.contains(tally.place.index()));
        usable.map(|tally| u64::from(tally.count)).sum::<u64>() >= rules.visits_needed(user)
    });
}

/// Whether a user influences a friend enough to be a seed, or is influenced enough by one to be any other member.
pub fn has_strong_tie(user: UserIx, rules: &Criteria, world: World<'_>) -> bool {
    let Some((topic, limit)) = &rules.influence else { return true };
    let Some(influences) = world.network.friendships.influences(topic) else { return false };
    influences.outgoing(user).iter().chain(influences.incoming(user)).any(|edge| edge.cost <= *limit)
}

fn keep_those_who_share_a_place(users: &mut Vec<UserIx>, wanted: &Wanted, world: World<'_>) {
    let mut visitors: HashMap<PlaceIx, usize> = HashMap::new();
    for tally in users.iter().flat_map(|&user| world.counts.of(user)) {
        if world.network.keywords.matches(tally.place, wanted) {
            *visitors.entry(tally.place).or_default() += 1;
        }
    }
    users.retain(|&user| world.counts.of(user).iter().any(|tally| visitors.get(&tally.place).is_some_and(|&n| n > 1)));
}

/// Whether any user of the pools is the seed of a community. `None` if `budget`, for one seed, or `total` left it open.
pub fn has_community(
    pools: &[Pool],
    rules: &Criteria,
    world: World<'_>,
    budget: u64,
    total: &mut StepBudget,
) -> Option<bool> {
    let mut is_proven = true;
    for pool in pools {
        for &seed in &pool.users {
            if total.left == 0 {
                return None;
            }
            let rules = Criteria { wanted: pool.wanted.clone(), ..rules.clone() }.around(seed);
            let mut found = search::search(&rules, world, budget.min(QUICK_STEPS), total);
            if found.users.is_empty() && !found.is_optimal() && budget > QUICK_STEPS {
                found = search::search(&rules, world, budget.min(total.left), total);
            }
            if !found.users.is_empty() {
                return Some(true);
            }
            is_proven &= found.is_optimal();
        }
    }
    is_proven.then_some(false)
}
