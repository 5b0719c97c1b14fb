//! The rules from `k` on for a group that has ended, and so has no seed.

use hashbrown::{HashMap, HashSet};

use super::{may_hold_community, rules_up_to};
use crate::engine::model::Rule;
use crate::engine::network::UserIx;
use crate::engine::search::{self, Criteria, StepBudget, World};

/// Gives each of `users` the first rule with which they have no community among the others. Those who are left out are
/// still a community, but for wanting a seed who reaches them all.
pub fn blame_ended_group(
    mut users: Vec<UserIx>,
    criteria: &Criteria,
    world: World<'_>,
    total: &mut StepBudget,
) -> HashMap<UserIx, Rule> {
    let mut stages = rules_up_to(&criteria.with_no_scope());
    if criteria.influence.is_some() {
        stages.push((Rule::MaxHops, Criteria { influence: None, ..criteria.clone() }));
    }
    let mut blamed = HashMap::new();
    for (rule, so_far) in stages {
        let passed = in_some_community(&users, &so_far, world, total);
        blamed.extend(users.extract_if(.., |user| !passed.contains(user)).map(|user| (user, rule)));
    }
    blamed
}

fn in_some_community(
    users: &[UserIx],
    criteria: &Criteria,
    world: World<'_>,
    total: &mut StepBudget,
) -> HashSet<UserIx> {
    let everyone: HashSet<UserIx> = users.iter().copied().collect();
    let triangles = world.triangles(criteria.thresholds);
    let mut candidates = users.to_vec();
    let mut passed = HashSet::new();
    for &user in users {
        if passed.contains(&user) || !triangles.has_close_friend(user, |friend| everyone.contains(&friend)) {
            continue;
        }
        if total.left == 0 {
            break;
        }
        let rules = criteria.around(user);
        match search::find_kernel_among(&candidates, &rules, world, total) {
            Some(kernel) if may_hold_community(&kernel, &rules, world, u64::MAX, total) => passed.extend(kernel.users),
            // Unless hops count, one who has no community of their own is in nobody else's.
            _ if criteria.max_hops == u32::MAX => candidates.retain(|&other| other != user),
            _ => {}
        }
    }
    passed
}
