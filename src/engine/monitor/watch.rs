//! Which queries a user's visits can affect.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::engine::network::{Network, UserIx};
use crate::engine::search::Rules;
use crate::engine::storage::entry;
use crate::engine::window::Touch;

/// A registered query's place in the monitor's list.
pub type Slot = u32;

/// How many touched users' friends are fetched from memory together.
const FETCH_AHEAD: usize = 16;

/// Kinds of touch. A touch can matter to a query only if their topics share a bit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Topics(u32);

impl Topics {
    const MOVED: u32 = 1 << 31;
    const KNOWN: u32 = 1 << 30;

    /// A mask of keywords, folded into 31 bits.
    fn of_keywords(mask: u64) -> u32 {
        // The top bit is in every known place's mask, so it keeps a bit to itself.
        let keywords = mask << 1 >> 1;
        (keywords | keywords >> 30 | keywords >> 60) as u32 & (Self::KNOWN - 1) | ((mask >> 63) as u32 * Self::KNOWN)
    }

    pub fn of(rules: &Rules) -> Self {
        Self(Self::of_keywords(rules.wanted.mask) | if rules.max_distance_m.is_some() { Self::MOVED } else { 0 })
    }
}

/// For each user, some queries.
#[derive(Default)]
struct Watchers {
    /// All the topics of each user's queries. It turns most touches away without leaving the cache.
    topics: Vec<u32>,
    slots: HashMap<UserIx, SmallVec<[(Slot, Topics); 2]>>,
}

impl Watchers {
    #[inline]
    fn each(&self, user: UserIx, topics: u32, mut tell: impl FnMut(Slot)) {
        if self.topics.get(user as usize).is_some_and(|theirs| theirs & topics != 0) {
            self.slots[&user].iter().filter(|(_, theirs)| theirs.0 & topics != 0).for_each(|&(slot, _)| tell(slot));
        }
    }

    /// Moves a query from one sorted list of users to another.
    fn replace(&mut self, slot: Slot, old: (&[UserIx], Topics), new: (&[UserIx], Topics)) {
        let [still_in_old, still_in_new] = if old.1 == new.1 { [old.0, new.0] } else { [&[][..]; 2] };
        for user in only_in(old.0, still_in_new) {
            let slots = self.slots.entry(user).or_default();
            slots.retain(|(other, _)| *other != slot);
            self.topics[user as usize] = slots.iter().fold(0, |all, (_, topics)| all | topics.0);
            if slots.is_empty() {
                self.slots.remove(&user);
            }
        }
        for user in only_in(new.0, still_in_old) {
            *entry(&mut self.topics, user) |= new.1.0;
            self.slots.entry(user).or_default().push((slot, new.1));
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

/// The users that one query watches, in ascending order.
#[derive(Default)]
pub struct Watched {
    pub topics: Topics,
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
    /// The topics of every query that has had a circle.
    topics: u32,
    pub queries: usize,
}

impl Watch {
    /// For so many queries, which watch nobody yet.
    pub fn of(queries: usize) -> Self {
        Self { queries, ..Self::default() }
    }

    pub fn replace(&mut self, slot: Slot, old: &Watched, new: &Watched) {
        self.topics |= if new.through_friends.is_empty() { 0 } else { new.topics.0 };
        self.directly.replace(slot, (&old.directly, old.topics), (&new.directly, new.topics));
        self.through_friends.replace(slot, (&old.through_friends, old.topics), (&new.through_friends, new.topics));
    }

    /// Calls `tell` for each query that a touch may matter to. It passes the user, and whether their distinct places
    /// changed if the query watches them directly.
    pub fn route(&self, touches: &[Touch], network: &Network, mut tell: impl FnMut(Slot, UserIx, bool)) {
        let mut gains = Vec::new();
        for &Touch { user, place, gained, moved } in touches {
            let keywords = Topics::of_keywords(network.keywords.mask(place));
            let topics = keywords | if moved { Topics::MOVED } else { 0 };
            self.directly.each(user, topics, |slot| tell(slot, user, moved));
            gains.extend((gained && keywords & self.topics != 0).then_some((user, keywords)));
        }
        // A busy user's friends are read once.
        gains.sort_unstable_by_key(|&(user, _)| user);
        gains.dedup_by(|next, kept| {
            kept.1 |= if next.0 == kept.0 { next.1 } else { 0 };
            next.0 == kept.0
        });
        for gains in gains.chunks(FETCH_AHEAD) {
            network.friendships.fetch(gains.iter().map(|&(user, _)| user));
            for &(user, keywords) in gains {
                for &friend in network.friendships.of(user) {
                    self.through_friends.each(friend, keywords, |slot| tell(slot, user, false));
                }
            }
        }
    }
}
