//! Who can be in a community whoever the seed is, and whether there is any community at all.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::components::components;
use crate::engine::network::{PlaceIx, UserIx, Wanted};
use crate::engine::search::{self, Rules, StepBudget, World, is_regular};

/// What taking one user through the peel costs, roughly, in steps.
const PEEL_USER: u64 = 500;
/// The budget for seeing whether a seed has any community, before the whole budget is spent on it.
const QUICK_STEPS: u64 = 1_000_000;

/// The users among whom groups are sought: everyone, or with `each_place` the regulars of one place.
pub struct Pool {
    /// The places that count.
    wanted: Wanted,
    pub users: Vec<UserIx>,
}

/// The pools of some users. The seed of `rules` means nothing, here or below.
pub fn pools(users: Vec<UserIx>, rules: &Rules, each_place: bool, world: World<'_>) -> Vec<Pool> {
    if !each_place {
        return vec![Pool { wanted: rules.wanted.clone(), users }];
    }
    let mut by_place: BTreeMap<&str, (PlaceIx, Vec<UserIx>)> = BTreeMap::new();
    for user in users {
        for tally in world.counts.of(user) {
            if u64::from(tally.count) >= rules.thresholds.user_visits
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
pub fn peel(pools: &mut Vec<Pool>, rules: &Rules, world: World<'_>, total: &mut StepBudget) {
    pools.retain(|pool| pool.users.len() >= rules.thresholds.least_members());
    for Pool { wanted, users } in pools {
        total.spend(PEEL_USER * users.len() as u64);
        let rules = Rules { wanted: wanted.clone(), ..rules.clone() };
        users.retain(|&user| is_regular(user, &rules, world) && has_strong_tie(user, &rules, world));
        if rules.thresholds.shared_places {
            keep_those_who_share_a_place(users, wanted, world);
        }
        *users = components(std::mem::take(users), &rules, world).concat();
    }
}

/// Whether a user influences a friend enough to be a seed, or is influenced enough by one to be any other member.
pub fn has_strong_tie(user: UserIx, rules: &Rules, world: World<'_>) -> bool {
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
    rules: &Rules,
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
            let rules = Rules { seed, wanted: pool.wanted.clone(), ..rules.clone() };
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
