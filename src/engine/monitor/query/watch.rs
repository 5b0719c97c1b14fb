//! Which queries a user's visits can affect.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::engine::network::{Network, UserIx};
use crate::engine::search::Rules;
use crate::engine::storage::entry;
use crate::engine::window::Touch;

/// A registered query's position in the monitor's list.
pub type Slot = u32;

/// How many touched users' friends are fetched from memory together.
const FETCH_AHEAD: usize = 16;

/// Kinds of touch. A touch can matter to a query only if their masks share a bit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TouchMask(u32);

impl TouchMask {
    /// The user's distinct places changed, and so their mean distances.
    const MOVED: u32 = 1 << 31;
    /// The place is known. Keywords share the bits below this one.
    const KNOWN: u32 = 1 << 30;

    const ANY: Self = Self(u32::MAX);

    /// Folds a 64-bit mask of keywords, whose top bit says that a place is known.
    fn new(keyword_mask: u64, moved: bool) -> Self {
        let keywords = keyword_mask & (u64::MAX >> 1);
        let mut bits = (keywords | keywords >> 30 | keywords >> 60) as u32 & (Self::KNOWN - 1);
        if keyword_mask != keywords {
            bits |= Self::KNOWN;
        }
        if moved {
            bits |= Self::MOVED;
        }
        Self(bits)
    }

    pub fn of_query(rules: &Rules) -> Self {
        Self::new(rules.wanted.mask, rules.max_distance_m.is_some())
    }

    fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

/// The users that one query watches, in ascending order.
#[derive(Default)]
pub struct Watched {
    pub mask: TouchMask,
    /// Any touch of theirs may matter.
    pub directly: Vec<UserIx>,
    /// A visit gained by any of their friends may matter. The friends are not listed, so that a
    /// celebrity whom many queries watch takes no more memory than anyone else.
    pub through_friends: Vec<UserIx>,
}

impl Watched {
    pub fn new(mask: TouchMask, mut directly: Vec<UserIx>, mut through_friends: Vec<UserIx>) -> Self {
        directly.sort_unstable();
        through_friends.sort_unstable();
        Self { mask, directly, through_friends }
    }
}

/// For each user, some queries.
#[derive(Default)]
struct Watchers {
    /// The union of the masks of each user's queries. It turns most touches away without leaving the cache.
    masks: Vec<TouchMask>,
    slots: HashMap<UserIx, SmallVec<[(Slot, TouchMask); 2]>>,
}

impl Watchers {
    #[inline]
    fn notify(&self, user: UserIx, touch: TouchMask, mut tell: impl FnMut(Slot)) {
        if !self.masks.get(user.index()).is_some_and(|mask| mask.intersects(touch)) {
            return;
        }
        for &(slot, mask) in &self.slots[&user] {
            if mask.intersects(touch) {
                tell(slot);
            }
        }
    }

    fn add(&mut self, user: UserIx, slot: Slot, mask: TouchMask) {
        entry(&mut self.masks, user).add(mask);
        self.slots.entry(user).or_default().push((slot, mask));
    }

    fn remove(&mut self, user: UserIx, slot: Slot) {
        let slots = self.slots.entry(user).or_default();
        slots.retain(|(other, _)| *other != slot);
        self.masks[user.index()] = TouchMask(slots.iter().fold(0, |all, (_, mask)| all | mask.0));
        if slots.is_empty() {
            self.slots.remove(&user);
        }
    }

    /// Moves a query from one sorted list of users to another.
    fn replace(&mut self, slot: Slot, old: &[UserIx], old_mask: TouchMask, new: &[UserIx], new_mask: TouchMask) {
        // A user who is on both lists can be left alone, unless the mask differs.
        let same_mask = old_mask == new_mask;
        for user in only_in(old, if same_mask { new } else { &[] }) {
            self.remove(user, slot);
        }
        for user in only_in(new, if same_mask { old } else { &[] }) {
            self.add(user, slot, new_mask);
        }
    }
}

/// The users of one ascending list that another lacks.
pub fn only_in<'a>(list: &'a [UserIx], other: &'a [UserIx]) -> impl Iterator<Item = UserIx> {
    let mut other = other.iter().copied().peekable();
    list.iter().copied().filter(move |user| {
        while other.next_if(|next| next < user).is_some() {}
        other.peek() != Some(user)
    })
}

/// Who is watched by the queries of one window length.
#[derive(Default)]
pub struct WatchIndex {
    directly: Watchers,
    through_friends: Watchers,
    /// The union of the masks of every query that has watched anyone through friends.
    friends_mask: TouchMask,
    pub queries: usize,
}

impl WatchIndex {
    pub fn unwatch_everyone(&mut self) {
        *self = Self { queries: self.queries, ..Self::default() };
    }

    pub fn replace(&mut self, slot: Slot, old: &Watched, new: &Watched) {
        if !new.through_friends.is_empty() {
            self.friends_mask.add(new.mask);
        }
        self.directly.replace(slot, &old.directly, old.mask, &new.directly, new.mask);
        self.through_friends.replace(slot, &old.through_friends, old.mask, &new.through_friends, new.mask);
    }

    /// Calls `tell` for each query that a touch may matter to. It passes the user, and whether their distinct places
    /// changed if the query watches them directly.
    pub fn route(&self, touches: &[Touch], network: &Network, mut tell: impl FnMut(Slot, UserIx, bool)) {
        let mut gains = Vec::new();
        for &Touch { user, place, gained, moved } in touches {
            let keywords = network.keywords.mask(place);
            self.directly.notify(user, TouchMask::new(keywords, moved), |slot| tell(slot, user, moved));
            let gain = TouchMask::new(keywords, false);
            if gained && gain.intersects(self.friends_mask) {
                gains.push((user, gain));
            }
        }
        // One entry for each user, so that a busy user's friends are read once.
        gains.sort_unstable_by_key(|&(user, _)| user);
        gains.dedup_by(|(user, mask), (kept_user, kept_mask)| {
            if user == kept_user {
                kept_mask.add(*mask);
            }
            user == kept_user
        });
        self.route_gains(&gains, network, tell);
    }

    /// The same for users of whose visits anything may have changed.
    pub fn route_anything(&self, users: &[UserIx], network: &Network, mut tell: impl FnMut(Slot, UserIx, bool)) {
        for &user in users {
            self.directly.notify(user, TouchMask::ANY, |slot| tell(slot, user, true));
        }
        let gains: Vec<_> = users.iter().map(|&user| (user, TouchMask::ANY)).collect();
        self.route_gains(&gains, network, tell);
    }

    fn route_gains(&self, gains: &[(UserIx, TouchMask)], network: &Network, mut tell: impl FnMut(Slot, UserIx, bool)) {
        for gains in gains.chunks(FETCH_AHEAD) {
            network.friendships.fetch(gains.iter().map(|&(user, _)| user));
            for &(user, gain) in gains {
                for &friend in network.friendships.of(user) {
                    self.through_friends.notify(friend, gain, |slot| tell(slot, user, false));
                }
            }
        }
    }
}
