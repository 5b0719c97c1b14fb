//! Splits the users into components, such that every community lies within one whoever its seed is.
//!
//! The rules are those of the search's peel that need no seed, taken to a fixed point. They imply the
//! index's, so the components are the same whether or not it chose the users.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

use crate::engine::network::{Friendships, Network, UserIx, in_common};
use crate::engine::search::{Rules, World};

/// Real data settles in a dozen rounds. Stopping early leaves components larger, and so still right.
const MOST_ROUNDS: usize = 64;

/// The users who remain, and their friendships with each other.
struct Remaining<'a> {
    friendships: &'a Friendships,
    users: FixedBitSet,
    triangles: usize,
}

impl Remaining<'_> {
    fn friends(&self, user: UserIx) -> impl Iterator<Item = UserIx> {
        self.friendships.of(user).iter().copied().filter(|&friend| self.users.contains(friend.index()))
    }

    /// Whether a friend of the user whose remaining friends are `mine` shares enough of them.
    fn is_close(&self, mine: &[UserIx], friend: UserIx) -> bool {
        in_common(mine, self.friendships.of(friend)).take(self.triangles).count() == self.triangles
    }

    fn retain(&mut self, users: &mut Vec<UserIx>, mut keep: impl FnMut(&Self, UserIx) -> bool) {
        users.retain(|&user| {
            let stays = keep(self, user);
            self.users.set(user.index(), stays);
            stays
        });
    }
}

/// The components among `users`: the largest first, and in each the user with the most friends first.
pub fn components(mut users: Vec<UserIx>, rules: &Rules, World { network, counts }: World<'_>) -> Vec<Vec<UserIx>> {
    let friendships = &network.friendships;
    let thresholds = rules.thresholds;
    let mut remaining = Remaining {
        friendships,
        users: FixedBitSet::with_capacity(network.users.len()),
        triangles: thresholds.triangles,
    };
    remaining.users.extend(users.iter().map(|&user| user.index()));
    let mut popular = FixedBitSet::with_capacity(network.places.len());
    let mut mine = Vec::new();
    for _ in 0..MOST_ROUNDS {
        let before = users.len();
        popular.clear();
        // A place can meet the average only if someone who remains meets it there.
        for &user in &users {
            for tally in counts.of(user) {
                if !thresholds.is_below_average(tally.count) && network.keywords.matches(tally.place, &rules.wanted) {
                    popular.grow_and_insert(tally.place.index());
                }
            }
        }
        remaining.retain(&mut users, |_, user| {
            let usable = counts.of(user).iter().filter(|tally| popular.contains(tally.place.index()));
            usable.map(|tally| u64::from(tally.count)).sum::<u64>() >= thresholds.user_visits
        });
        remaining.retain(&mut users, |remaining, user| {
            mine.clear();
            mine.extend(remaining.friends(user));
            mine.len() > thresholds.triangles && mine.iter().any(|&friend| remaining.is_close(&mine, friend))
        });
        if users.len() == before {
            break;
        }
    }

    connected_components(&users, &remaining, network)
}

/// Joins users by the friendships that lie in enough triangles. Ids settle ties in the order, as numbers must not.
fn connected_components(users: &[UserIx], remaining: &Remaining<'_>, network: &Network) -> Vec<Vec<UserIx>> {
    let mut components = Vec::new();
    let mut joined = FixedBitSet::with_capacity(network.users.len());
    let mut mine = Vec::new();
    for &first in users {
        if joined.put(first.index()) {
            continue;
        }
        let mut component = Vec::new();
        let mut open = vec![first];
        while let Some(user) = open.pop() {
            mine.clear();
            mine.extend(remaining.friends(user));
            for &friend in &mine {
                if !joined.contains(friend.index()) && remaining.is_close(&mine, friend) {
                    joined.insert(friend.index());
                    open.push(friend);
                }
            }
            component.push((Reverse(mine.len()), network.users.name(user), user));
        }
        component.sort_unstable();
        components.push(component.into_iter().map(|(.., user)| user).collect::<Vec<_>>());
    }
    components.sort_unstable_by_key(|component| (Reverse(component.len()), network.users.name(component[0])));
    components
}
