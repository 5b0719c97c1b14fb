//! The rule of `k` on the whole network, where there is no seed to grow from.
//!
//! A friendship is *close*, among some users, if it lies in enough triangles of them. Every friendship of a k-truss is,
//! so these tests never rule out a member. The search's own peel is stricter, since it also drops friendships.

use fixedbitset::FixedBitSet;
use hashbrown::HashSet;
use smallvec::SmallVec;

use super::{Friendships, UserIx, in_common};

/// Users in a hash set where they are few, and in a bit set where they may be most of the network.
pub trait UserSet {
    fn has(&self, user: UserIx) -> bool;
    fn discard(&mut self, user: UserIx);
}

impl UserSet for HashSet<UserIx> {
    fn has(&self, user: UserIx) -> bool {
        self.contains(&user)
    }

    fn discard(&mut self, user: UserIx) {
        self.remove(&user);
    }
}

impl UserSet for FixedBitSet {
    fn has(&self, user: UserIx) -> bool {
        self.contains(user.index())
    }

    fn discard(&mut self, user: UserIx) {
        self.remove(user.index());
    }
}

/// Tests friendships for so many triangles: `k - 2`.
#[derive(Clone, Copy)]
pub struct Triangles<'a> {
    pub friendships: &'a Friendships,
    pub needed: usize,
}

impl Triangles<'_> {
    /// A user's friends among some users, in ascending order.
    pub fn friends(self, user: UserIx, mut is_among: impl FnMut(UserIx) -> bool) -> SmallVec<[UserIx; 16]> {
        self.friendships.of(user).iter().copied().filter(|&friend| is_among(friend)).collect()
    }

    /// How many of a user's `friends` are also one friend's. It stops counting at the number needed.
    pub fn count(self, friends: &[UserIx], friend: UserIx) -> usize {
        in_common(friends, self.friendships.of(friend)).take(self.needed).count()
    }

    pub fn has_close_friend(self, user: UserIx, is_among: impl FnMut(UserIx) -> bool) -> bool {
        let friends = self.friends(user, is_among);
        friends.len() > self.needed && friends.iter().any(|&friend| self.count(&friends, friend) == self.needed)
    }

    /// Removes users who have no close friend until none is left, and returns them. `suspects` are all who may lack one
    /// at the start.
    pub fn peel(self, users: &mut impl UserSet, mut suspects: Vec<UserIx>) -> Vec<UserIx> {
        let mut removed = Vec::new();
        while !suspects.is_empty() {
            // Going in rounds tests a user once, however many of their friends the last round removed.
            suspects.sort_unstable();
            suspects.dedup();
            for user in std::mem::take(&mut suspects) {
                if users.has(user) && !self.has_close_friend(user, |friend| users.has(friend)) {
                    users.discard(user);
                    removed.push(user);
                    suspects.extend(self.friends(user, |friend| users.has(friend)));
                }
            }
        }
        removed
    }

    /// Those whom close friendships join to `first`, who comes first. `None` if one of them meets `stop_at`, which is
    /// also given how many have been found.
    pub fn component(
        self,
        first: UserIx,
        mut is_among: impl FnMut(UserIx) -> bool,
        stop_at: impl Fn(UserIx, usize) -> bool,
    ) -> Option<Vec<UserIx>> {
        let mut found = vec![first];
        let mut is_found: HashSet<UserIx> = HashSet::from_iter([first]);
        let mut expanded = 0;
        while let Some(&user) = found.get(expanded) {
            expanded += 1;
            let friends = self.friends(user, &mut is_among);
            for &friend in &friends {
                if !is_found.contains(&friend) && self.count(&friends, friend) == self.needed {
                    if stop_at(friend, found.len()) {
                        return None;
                    }
                    is_found.insert(friend);
                    found.push(friend);
                }
            }
        }
        Some(found)
    }
}
