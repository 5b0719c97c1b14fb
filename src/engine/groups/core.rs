//! The peel of the whole network under the rules that need no seed.
//!
//! A *regular* has enough visits to places that have a keyword and are near enough to them. The *core* is the largest set
//! of regulars in which each has a friendship that lies in `k - 2` triangles of the set. It holds every community.

use hashbrown::HashSet;

use crate::engine::network::UserIx;
use crate::engine::search::{Criteria, World, is_regular};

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
    pub fn update(
        &mut self,
        touched: &[UserIx],
        relinked: &[UserIx],
        rules: &Criteria,
        world: World<'_>,
    ) -> CoreChange {
        let triangles = world.triangles(rules.thresholds);
        let mut suspects = relinked.to_vec();
        let mut may_enter = relinked.to_vec();
        let mut left = Vec::new();
        for &user in touched.iter().chain(relinked) {
            if is_regular(user, rules, world) {
                if self.regulars.insert(user) {
                    may_enter.push(user);
                }
            } else if self.regulars.remove(&user) && self.members.remove(&user) {
                left.push(user);
                suspects.extend(triangles.friends(user, |friend| self.contains(friend)));
            }
        }

        // Users can enter on each other's account, so all who might are let in, and then peeled with the rest.
        let mut entered = HashSet::new();
        while let Some(user) = may_enter.pop() {
            let is_regular = |user| self.regulars.contains(&user);
            if !self.contains(user) && is_regular(user) && triangles.has_close_friend(user, is_regular) {
                self.members.insert(user);
                entered.insert(user);
                suspects.push(user);
                may_enter.extend(triangles.friends(user, |friend| is_regular(friend) && !self.contains(friend)));
            }
        }
        left.extend(triangles.peel(&mut self.members, suspects).into_iter().filter(|user| !entered.remove(user)));
        let mut entered = Vec::from_iter(entered);
        entered.sort_unstable();
        left.sort_unstable();
        CoreChange { entered, left }
    }
}
