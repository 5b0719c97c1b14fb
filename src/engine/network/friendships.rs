//! Who is friends with whom, and who influences whom.

use std::collections::BTreeMap;

use super::UserIx;
use super::names::Renumbering;
use crate::engine::storage::{Lists, Rows};

/// An influence as `-ln(influence)` in fixed point, so that a product along a path is a sum of
/// integers and does not depend on the order in which it is taken.
pub type Cost = u32;

/// The cost of influence 0, and of any below about 1e-14.
pub const NO_INFLUENCE: Cost = Cost::MAX;
const COST_UNITS: f64 = (1u32 << 27) as f64;

/// Rounds down, so a path whose product is exactly on a threshold costs no more than [`cost_limit`].
pub fn cost_of(influence: f64) -> Cost {
    (-influence.ln() * COST_UNITS) as Cost
}

/// The influence along a path of this cost.
pub fn influence_of(cost: Cost) -> f64 {
    (-f64::from(cost) / COST_UNITS).exp()
}

/// The most that a path may cost and have this influence.
pub fn cost_limit(min_influence: f64) -> Cost {
    ((-min_influence.ln() * COST_UNITS + 1e-3) as Cost).min(NO_INFLUENCE - 1)
}

/// One direction of a friendship, seen from one end. `user` is the other end. Edges order by cost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct WeightedEdge {
    pub cost: Cost,
    pub user: UserIx,
}

/// The influences on one topic. Each list has the strongest first, and leaves out influence 0.
#[derive(Clone, Default)]
pub struct Influences {
    outgoing: Rows<WeightedEdge>,
    incoming: Rows<WeightedEdge>,
}

/// A row of the friendships file: `source` has this much influence on `edge.user`.
pub type InfluenceRow = (UserIx, WeightedEdge);

impl Influences {
    fn from_rows(users: usize, rows: &[InfluenceRow]) -> Self {
        let outgoing = grouped(users, rows.iter().copied(), |list| {
            list.reverse(); // so that the stable sort puts the latest row for a friend first
            list.sort_by_key(|edge| edge.user);
            list.dedup_by_key(|edge| edge.user);
            list.retain(|edge| edge.cost != NO_INFLUENCE);
            list.sort_unstable();
        });
        let reversed = outgoing.users().flat_map(|user| {
            outgoing.get(user).iter().map(move |edge| (edge.user, WeightedEdge { cost: edge.cost, user }))
        });
        let incoming = grouped(users, reversed, |list| list.sort_unstable());
        Self { outgoing, incoming }
    }

    /// The friends whom `user` influences.
    pub fn outgoing(&self, user: UserIx) -> &[WeightedEdge] {
        self.outgoing.get(user)
    }

    /// The friends who influence `user`.
    pub fn incoming(&self, user: UserIx) -> &[WeightedEdge] {
        self.incoming.get(user)
    }

    fn set(&mut self, source: UserIx, target: UserIx, cost: Cost) {
        for (lists, from, user) in [(&mut self.outgoing, source, target), (&mut self.incoming, target, source)] {
            if let Some(at) = lists.get(from).iter().position(|edge| edge.user == user) {
                lists.remove(from, at);
            }
            if cost != NO_INFLUENCE {
                let edge = WeightedEdge { cost, user };
                lists.insert(from, lists.get(from).partition_point(|other| *other < edge), edge);
            }
        }
    }
}

/// The friendship graph. Users beyond the end of its arrays have no friends.
#[derive(Clone, Default)]
pub struct Friendships {
    friends: Rows<UserIx>,
    /// By folded topic name. The general influences are under the empty name.
    topics: BTreeMap<String, Influences>,
    count: usize,
}

impl Friendships {
    pub fn from_rows(users: usize, topics: BTreeMap<String, Vec<InfluenceRow>>) -> Self {
        let pairs = topics.values().flatten().flat_map(|&(source, edge)| [(source, edge.user), (edge.user, source)]);
        let friends = grouped(users, pairs, |list| {
            list.sort_unstable();
            list.dedup();
        });
        let count = friends.users().map(|user| friends.get(user).len()).sum::<usize>() / 2;
        let topics = topics.into_iter().map(|(name, rows)| (name, Influences::from_rows(users, &rows))).collect();
        Self { friends, topics, count }
    }

    /// The number of friendships.
    pub fn count(&self) -> usize {
        self.count
    }

    /// A user's friends, in ascending order.
    #[inline]
    pub fn of(&self, user: UserIx) -> &[UserIx] {
        self.friends.get(user)
    }

    #[inline]
    pub fn are_friends(&self, a: UserIx, b: UserIx) -> bool {
        self.of(a).binary_search(&b).is_ok()
    }

    /// Asks for some users' friends to be brought into the cache.
    #[inline]
    pub fn fetch(&self, users: impl Iterator<Item = UserIx>) {
        self.friends.fetch(users);
    }

    /// The influences on a folded topic name, or the general ones for the empty name.
    pub fn influences(&self, topic: &str) -> Option<&Influences> {
        self.topics.get(topic)
    }

    pub fn topics(&self) -> impl Iterator<Item = (&str, &Influences)> {
        self.topics.iter().map(|(name, influences)| (name.as_str(), influences))
    }

    /// Makes two users friends, with exactly these influences: for each topic, of `a` on `b` and back.
    pub fn link(&mut self, a: UserIx, b: UserIx, influences: impl Iterator<Item = (String, f64, f64)>) {
        self.link_at_costs(
            a,
            b,
            influences.map(|(topic, forward, reverse)| (topic, cost_of(forward), cost_of(reverse))),
        );
    }

    /// The influences of two friends, as [`Self::link_at_costs`] takes them.
    pub fn costs(&self, a: UserIx, b: UserIx) -> Vec<(String, Cost, Cost)> {
        // Either friend's lists have both directions, and a celebrity's are long.
        let (near, far) = if self.of(a).len() <= self.of(b).len() { (a, b) } else { (b, a) };
        let cost =
            |edges: &[WeightedEdge]| edges.iter().find(|edge| edge.user == far).map_or(NO_INFLUENCE, |it| it.cost);
        let of_topic = |(name, topic): (&String, &Influences)| {
            let (outward, inward) = (cost(topic.outgoing(near)), cost(topic.incoming(near)));
            if near == a { (name.clone(), outward, inward) } else { (name.clone(), inward, outward) }
        };
        self.topics.iter().map(of_topic).collect()
    }

    pub fn link_at_costs(&mut self, a: UserIx, b: UserIx, influences: impl IntoIterator<Item = (String, Cost, Cost)>) {
        debug_assert_ne!(a, b, "nobody is their own friend");
        self.unlink(a, b);
        for (from, to) in [(a, b), (b, a)] {
            self.friends.insert(from, self.of(from).partition_point(|&friend| friend < to), to);
        }
        self.count += 1;
        for (topic, forward, reverse) in influences {
            let topic = self.topics.entry(topic).or_default();
            topic.set(a, b, forward);
            topic.set(b, a, reverse);
        }
    }

    pub fn unlink(&mut self, a: UserIx, b: UserIx) {
        if !self.are_friends(a, b) {
            return;
        }
        self.count -= 1;
        for (from, to) in [(a, b), (b, a)] {
            if let Ok(at) = self.of(from).binary_search(&to) {
                self.friends.remove(from, at);
            }
            for topic in self.topics.values_mut() {
                topic.set(from, to, NO_INFLUENCE);
            }
        }
    }

    /// Ends all of a user's friendships.
    pub fn isolate(&mut self, user: UserIx) {
        // Emptying the user's own lists first keeps this linear for a celebrity.
        let friends = self.friends.take(user);
        for topic in self.topics.values_mut() {
            topic.outgoing.take(user);
            topic.incoming.take(user);
        }
        for friend in friends {
            self.unlink(friend, user);
        }
    }

    pub fn renumber(&mut self, users: &Renumbering<UserIx>) {
        self.friends = users.rows(&self.friends, |friend| users.of(friend));
        for lists in self.topics.values_mut().flat_map(|topic| [&mut topic.outgoing, &mut topic.incoming]) {
            *lists = users.rows(lists, |edge| WeightedEdge { user: users.of(edge.user), ..edge });
        }
    }
}

/// The users in both of two ascending lists, at a cost that follows the shorter.
pub fn in_common<'a>(a: &'a [UserIx], b: &'a [UserIx]) -> impl Iterator<Item = UserIx> {
    let (short, long) = if a.len() <= b.len() { (a, b) } else { (b, a) };
    short.iter().copied().filter(|user| long.binary_search(user).is_ok())
}

/// Sorts items into one list for each user, in the order given, and lets `tidy` finish each list.
fn grouped<T: Copy + Default + Send + Sync>(
    users: usize,
    items: impl Iterator<Item = (UserIx, T)> + Clone,
    tidy: impl Fn(&mut Vec<T>) + Sync,
) -> Rows<T> {
    let lists = Lists::grouped(users, items);
    Rows::build(users, |user, list| {
        list.extend_from_slice(&lists[user.index()]);
        tidy(list);
    })
}
