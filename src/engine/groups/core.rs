//! The peel of the whole network under the rules that need no seed.
//!
//! A *regular* has enough visits to places that have a keyword and are near enough to them. The *core* is the largest set
//! of regulars in which each has a friendship that lies in `k - 2` triangles of the set. It holds every community.

use hashbrown::HashSet;

use crate::engine::network::{UserIx, in_common};
use crate::engine::search::{Rules, World, is_regular};

#[derive(Default)]
pub struct Core {
    regulars: HashSet<UserIx>,
    members: HashSet<UserIx>,
}

/// Who came into the core, and who dropped out of it, in ascending order.
pub struct CoreChange {
    pub entered: Vec<UserIx>,
    pub left: Vec<UserIx>,
}

impl Core {
    #[inline]
    pub fn contains(&self, user: UserIx) -> bool {
        self.members.contains(&user)
    }

    pub fn has_no_regulars(&self) -> bool {
        self.regulars.is_empty()
    }

    /// Brings the core up to date, given the users whose visits changed and those who may have gained or lost a triangle.
    pub fn update(&mut self, touched: &[UserIx], relinked: &[UserIx], rules: &Rules, world: World<'_>) -> CoreChange {
        let mut to_check = Vec::new();
        let mut may_enter = Vec::new();
        for &user in touched.iter().chain(relinked) {
            if !is_regular(user, rules, world) {
                if self.regulars.remove(&user) {
                    to_check.push(user);
                }
            } else if self.regulars.insert(user) {
                may_enter.push(user);
            }
        }
        to_check.extend(relinked);
        may_enter.extend(relinked);

        // Users can enter on each other's account, so all who might are let in, and then peeled with the rest.
        let mut entered = HashSet::new();
        while let Some(user) = may_enter.pop() {
            if !self.contains(user) && has_support(user, &self.regulars, rules, world) {
                self.members.insert(user);
                entered.insert(user);
                to_check.push(user);
                let friends = world.network.friendships.of(user);
                may_enter.extend(friends.iter().filter(|&it| self.regulars.contains(it) && !self.contains(*it)));
            }
        }
        let mut left = Vec::new();
        while let Some(user) = to_check.pop() {
            if !self.contains(user) || self.regulars.contains(&user) && has_support(user, &self.members, rules, world) {
                continue;
            }
            self.members.remove(&user);
            if !entered.remove(&user) {
                left.push(user);
            }
            to_check.extend(world.network.friendships.of(user).iter().filter(|&&friend| self.contains(friend)));
        }
        let mut entered = Vec::from_iter(entered);
        entered.sort_unstable();
        left.sort_unstable();
        CoreChange { entered, left }
    }
}

/// Whether a user is in a set, and has a friendship in it that lies in enough of its triangles.
fn has_support(user: UserIx, among: &HashSet<UserIx>, rules: &Rules, world: World<'_>) -> bool {
    let friendships = &world.network.friendships;
    let needed = rules.thresholds.triangles;
    if !among.contains(&user) {
        return false;
    }
    let friends: Vec<UserIx> = friendships.of(user).iter().copied().filter(|it| among.contains(it)).collect();
    friends.len() > needed
        && friends.iter().any(|&friend| in_common(&friends, friendships.of(friend)).take(needed).count() == needed)
}
