//! What to branch on when previous members must be kept.
//!
//! A large community is almost one still, and most of its outsiders have nothing to do with what has changed. Branching
//! on those would repeat the rest of the search under each of them. So a branch is on whatever stops the *members*, who
//! are the previous and the chosen users, from being a community. Once they are one, it is on a user next to them.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;

use super::branching::{Decision, branch};
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};

pub enum Members {
    /// The branch is best made on one of `frontier`, which has at least one outsider.
    AreCommunity {
        users: FixedBitSet,
        frontier: FixedBitSet,
    },
    /// The two sides of a branch on something that they lack.
    Mend([Decision; 2]),
    Unclear,
}

/// For a peeled subproblem that is not a community.
pub fn examine(peeler: &mut Peeler<'_>, sub: &Subproblem) -> Members {
    let mut members = &sub.users & &peeler.constraints.previous;
    members.union_with(&sub.chosen);
    let mut outsiders = sub.users.clone();
    outsiders.difference_with(&members);
    // The seed alone breaks no rule that is looked at below, and is no community.
    if outsiders.is_clear() || members.count_ones(..) == 1 {
        return Members::Unclear;
    }
    let qualifying = peeler.qualifying(&members, &sub.places);
    let short: Vec<usize> = members.ones().filter(|&user| peeler.lacks_visits(user, &qualifying)).collect();
    if !short.is_empty() {
        if let Some(helper) = lifting_outsider(peeler.kernel, sub, &short, &qualifying, &outsiders) {
            return Members::Mend([Decision::ChooseUser(helper), Decision::RemoveUser(helper)]);
        }
        let mut undecided = sub.undecided();
        undecided.intersect_with(&members);
        return branch(peeler, sub, &members, &qualifying, &undecided).map_or(Members::Unclear, Members::Mend);
    }

    let (by_friends, by_places) = peeler.connected_parts(sub, &members, &qualifying);
    let kernel = peeler.kernel;
    let by_friendship = |user: usize, found: &mut Vec<usize>| {
        let friends = kernel.friends_of[user].iter().filter(|it| sub.edges.contains(it.edge as usize));
        found.extend(friends.map(|it| it.friend as usize));
    };
    let by_place = |user: usize, found: &mut Vec<usize>| {
        kernel.fellow_visitors(user, |place| sub.places.contains(place)).for_each(|it| found.push(it));
    };
    let helper = if by_places != members {
        last_link(&(&members ^ &by_places), &by_places, &outsiders, by_place, &mut peeler.steps)
    } else if by_friends != members {
        last_link(&(&members ^ &by_friends), &by_friends, &outsiders, by_friendship, &mut peeler.steps)
    } else {
        let mut frontier = next_to(&members, &outsiders, by_friendship, &mut peeler.steps);
        if kernel.thresholds.shared_places {
            let sharing = next_to(&members, &frontier, by_place, &mut peeler.steps);
            if sharing.is_clear() {
                // No friend of theirs can join alone, so what matters is whether any can be linked to them by places.
                let helper = last_link(&frontier, &members, &outsiders, by_place, &mut peeler.steps);
                if let Some(helper) = helper {
                    frontier.clear();
                    frontier.insert(helper);
                }
            } else {
                frontier = sharing;
            }
        }
        return Members::AreCommunity { users: members, frontier };
    };
    helper
        .map_or(Members::Unclear, |helper| Members::Mend([Decision::ChooseUser(helper), Decision::RemoveUser(helper)]))
}

/// The outsider who would most lift the average of a place that one of the users who are short of visits needs.
fn lifting_outsider(
    kernel: &Kernel,
    sub: &Subproblem,
    short: &[usize],
    qualifying: &FixedBitSet,
    outsiders: &FixedBitSet,
) -> Option<usize> {
    let places = short.iter().flat_map(|&user| &kernel.visits_of[user]).map(|it| it.other as usize);
    let closed = places.filter(|&place| sub.places.contains(place) && !qualifying.contains(place));
    let visitors = closed.flat_map(|place| &kernel.visitors_of[place]);
    let lifting =
        visitors.filter(|it| outsiders.contains(it.other as usize) && !kernel.thresholds.is_below_average(it.count));
    lifting.max_by_key(|it| it.count).filter(|_| kernel.thresholds.average_matters()).map(|it| it.other as usize)
}

/// The outsiders who have a member for a neighbour. `neighbours` adds a user's to a list.
fn next_to(
    members: &FixedBitSet,
    outsiders: &FixedBitSet,
    neighbours: impl Fn(usize, &mut Vec<usize>),
    steps: &mut u64,
) -> FixedBitSet {
    let mut frontier = FixedBitSet::with_capacity(outsiders.len());
    let mut found = Vec::new();
    for outsider in outsiders.ones() {
        found.clear();
        neighbours(outsider, &mut found);
        *steps += 2 + found.len() as u64;
        frontier.set(outsider, found.iter().any(|&user| members.contains(user)));
    }
    frontier
}

/// On a shortest way from some users who are `cut_off` to those who are `connected` to the seed, the last outsider. What
/// blocks the way is nearly always at that end, and would otherwise be found anew for each way of getting there.
fn last_link(
    cut_off: &FixedBitSet,
    connected: &FixedBitSet,
    outsiders: &FixedBitSet,
    neighbours: impl Fn(usize, &mut Vec<usize>),
    steps: &mut u64,
) -> Option<usize> {
    let mut unreached = outsiders.clone();
    let mut queue: VecDeque<usize> = cut_off.ones().collect();
    let mut found = Vec::new();
    while let Some(user) = queue.pop_front() {
        found.clear();
        neighbours(user, &mut found);
        *steps += 2 + found.len() as u64;
        for &other in &found {
            if connected.contains(other) && outsiders.contains(user) {
                return Some(user);
            }
            if unreached.contains(other) {
                unreached.remove(other);
                queue.push_back(other);
            }
        }
    }
    None
}
