//! Which queries a user's visits can affect.

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::network::{Friendships, UserIx};
use crate::window::Touch;

/// A registered query's place in the monitor's list.
pub type Slot = u32;

/// For each user, some queries.
#[derive(Default)]
struct Watchers {
    /// Most users have none, and this says so without leaving the cache.
    any: FixedBitSet,
    slots: HashMap<UserIx, SmallVec<[Slot; 4]>>,
}

impl Watchers {
    #[inline]
    fn of(&self, user: UserIx) -> &[Slot] {
        if self.any.contains(user as usize) { &self.slots[&user] } else { &[] }
    }

    /// Moves a query from one sorted list of users to another.
    fn replace(&mut self, slot: Slot, old: &[UserIx], new: &[UserIx]) {
        if old == new {
            return;
        }
        for &user in old.iter().filter(|user| new.binary_search(user).is_err()) {
            let slots = self.slots.entry(user).or_default();
            slots.retain(|other| *other != slot);
            if slots.is_empty() {
                self.slots.remove(&user);
                self.any.remove(user as usize);
            }
        }
        for &user in new.iter().filter(|user| old.binary_search(user).is_err()) {
            self.any.grow_and_insert(user as usize);
            self.slots.entry(user).or_default().push(slot);
        }
    }
}

/// The users that one query watches, in ascending order.
#[derive(Default)]
pub struct Watched {
    /// Any touch of theirs may matter.
    pub directly: Vec<UserIx>,
    /// A visit gained by any of their friends may matter. The friends are not listed, so that a
    /// celebrity in many circles takes no more memory than anyone else.
    pub through_friends: Vec<UserIx>,
}

/// The watchers among the queries of one window length.
#[derive(Default)]
pub struct Watch {
    directly: Watchers,
    through_friends: Watchers,
    pub queries: usize,
}

impl Watch {
    pub fn replace(&mut self, slot: Slot, old: &Watched, new: &Watched) {
        self.directly.replace(slot, &old.directly, &new.directly);
        self.through_friends.replace(slot, &old.through_friends, &new.through_friends);
    }

    /// Calls `tell` once for each touched user and each query that watches them, in order of user. It
    /// passes the user's touches, and whether the query watches them directly.
    pub fn route(
        &self,
        touches: &mut Vec<Touch>,
        friendships: &Friendships,
        mut tell: impl FnMut(Slot, &[Touch], bool),
    ) {
        touches.sort_unstable_by_key(|it| u64::from(it.user) << 32 | u64::from(it.place));
        touches.dedup();
        let mut told = Vec::new();
        for (touches, turn) in touches.chunk_by(|a, b| a.user == b.user).zip(1_u32..) {
            let mut tell_once = |slot: Slot, directly| {
                if std::mem::replace(crate::network::row_mut(&mut told, slot), turn) != turn {
                    tell(slot, touches, directly);
                }
            };
            self.directly.of(touches[0].user).iter().for_each(|&slot| tell_once(slot, true));
            if touches.iter().any(|touch| touch.gained) && !self.through_friends.slots.is_empty() {
                for &friend in friendships.of(touches[0].user) {
                    self.through_friends.of(friend).iter().for_each(|&slot| tell_once(slot, false));
                }
            }
        }
    }
}
