//! A search problem with its users and places numbered densely, by their *positions* in it.
//!
//! The *kernel* is what the peel leaves of the candidates. The peel's rules are monotone, so the kernel is
//! the same for any candidates that hold it. Its users and places are in the byte order of their ids.
//! All that follows is a function of the kernel and the budget, which is why an answer never depends
//! on arrival order or on how candidates were found.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;

use super::rules::Thresholds;
use super::sets::in_both;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::storage::{Lists, fetch};

/// Stands for the position of a user or place that is left out, and comes after every other.
const ABSENT: u32 = u32::MAX;

/// A friendship, seen from one end. Both ends give it the same `edge` number.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Neighbour {
    pub friend: u32,
    pub edge: u32,
}

/// Usable visits. Seen from a user, `other` is the place; seen from a place, it is the user.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Visits {
    pub other: u32,
    pub count: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Kernel {
    pub users: Vec<UserIx>,
    pub places: Vec<PlaceIx>,
    pub seed: usize,
    pub thresholds: Thresholds,
    /// Each user's friends, in ascending order.
    pub friends_of: Lists<Neighbour>,
    /// Every friendship's `edge` number is below this.
    pub edge_count: usize,
    pub visits_of: Lists<Visits>,
    /// The most frequent first, if the average matters.
    pub visitors_of: Lists<Visits>,
    /// For each place, the users who are too far from it. A set has a length only while it has a member, so that
    /// equal kernels compare equal.
    pub far: Vec<FixedBitSet>,
    /// The users who need only `stay_visits`. It too has a length only once it has a member.
    staying: FixedBitSet,
    /// If the budget has left only a part of the kernel, which is not peeled, how many users the whole had.
    pub trimmed_from: Option<usize>,
}

impl Kernel {
    /// A problem with no too-far pairs. `friendships` and `visits_of` name users and places by position.
    pub fn new(
        users: Vec<UserIx>,
        places: Vec<PlaceIx>,
        seed: usize,
        thresholds: Thresholds,
        friendships: &[(u32, u32)],
        visits_of: Lists<Visits>,
    ) -> Self {
        // Grouping twice sorts the friendships, and then each user's friends, in linear time.
        let ordered = friendships.iter().map(|&(a, b)| (a.min(b), a.max(b)));
        let by_later = Lists::grouped(users.len(), ordered.map(|ends| (ends.1, ends))).concat();
        let edges = Lists::grouped(users.len(), by_later.iter().map(|&ends| (ends.0, ends))).concat();
        let both_ends = edges
            .iter()
            .zip(0..)
            .flat_map(|(&(a, b), edge)| [(a, Neighbour { friend: b, edge }), (b, Neighbour { friend: a, edge })]);
        let friends_of = Lists::grouped(users.len(), both_ends);
        let by_place = visits_of.pairs().map(|(user, visits)| (visits.other, Visits { other: user, ..visits }));
        let visitors_of = Lists::grouped(places.len(), by_place);
        let far = vec![FixedBitSet::new(); places.len()];
        Self {
            users,
            places,
            seed,
            thresholds,
            friends_of,
            edge_count: edges.len(),
            visits_of,
            visitors_of,
            far,
            staying: FixedBitSet::new(),
            trimmed_from: None,
        }
    }

    /// These users and places in this order, with those of their friendships that are in `edges`, and no too-far pairs.
    pub fn part(&self, users: &[usize], places: &[usize], edges: &FixedBitSet) -> Self {
        // The lists are read out of order, and seldom are still in the cache.
        for &user in users {
            fetch(&self.friends_of[user]);
            fetch(&self.visits_of[user]);
        }
        let user_at = new_positions(users, self.users.len());
        let place_at = new_positions(places, self.places.len());
        let (mut friendships, mut kept) = (vec![(0, 0); self.friends_of.total() / 2 + 1], 0);
        let mut visits_of = Lists::with_capacity(users.len(), self.visits_of.total());
        let mut visits = Vec::new();
        for (&old, new) in users.iter().zip(0..) {
            for &Neighbour { friend, edge } in &self.friends_of[old] {
                let friend = user_at[friend as usize];
                // A branch would be mispredicted for every other friend.
                friendships[kept] = (new, friend);
                kept += usize::from(edges.contains(edge as usize) & (friend < new));
            }
            visits.extend(self.visits_of[old].iter().map(|&it| Visits { other: place_at[it.other as usize], ..it }));
            visits.sort_unstable_by_key(|visits| visits.other);
            visits_of.push(visits.drain(..).take_while(|visits| visits.other != ABSENT));
        }
        let staying = self.staying.ones().map(|user| user_at[user]).filter(|&user| user != ABSENT);
        let users = users.iter().map(|&user| self.users[user]).collect();
        let places = places.iter().map(|&place| self.places[place]).collect();
        let seed = user_at[self.seed] as usize;
        let mut part = Self::new(users, places, seed, self.thresholds, &friendships[..kept], visits_of);
        for user in staying {
            part.set_staying(user as usize, true);
        }
        if self.thresholds.average_matters() {
            part.visitors_of.sort_each_by_key(|visits| Reverse(visits.count));
        }
        part
    }

    /// Some of this problem as a problem of its own, in the same order and with its too-far pairs.
    pub fn restricted_to(&self, users: &FixedBitSet, places: &FixedBitSet, edges: &FixedBitSet) -> Self {
        let kept_users: Vec<_> = users.ones().collect();
        let kept_places: Vec<_> = places.ones().collect();
        let mut part = self.part(&kept_users, &kept_places, edges);
        let user_at = new_positions(&kept_users, self.users.len());
        for (new, &old) in kept_places.iter().enumerate() {
            for user in in_both(&self.far[old], users) {
                part.set_too_far(user_at[user] as usize, new);
            }
        }
        part
    }

    /// The visitors of those of a user's places that pass a test, with repeats. The user is among them.
    pub fn fellow_visitors(&self, user: usize, mut counts: impl FnMut(usize) -> bool) -> impl Iterator<Item = usize> {
        let places = self.visits_of[user].iter().map(|it| it.other as usize).filter(move |&place| counts(place));
        places.flat_map(|place| &self.visitors_of[place]).map(|it| it.other as usize)
    }

    /// A user's own threshold.
    #[inline]
    pub fn visits_needed(&self, user: usize) -> u64 {
        if self.staying.contains(user) { self.thresholds.stay_visits } else { self.thresholds.user_visits }
    }

    /// Says whether that is a change.
    pub fn set_staying(&mut self, user: usize, is_staying: bool) -> bool {
        let differs = self.staying.contains(user) != is_staying;
        if differs {
            self.staying.grow(self.users.len());
            self.staying.set(user, is_staying);
        }
        differs
    }

    pub fn set_too_far(&mut self, user: usize, place: usize) {
        self.far[place].grow(self.users.len());
        self.far[place].insert(user);
    }

    pub fn set_near(&mut self, user: usize, place: usize) {
        self.far[place].remove(user);
        if self.far[place].is_clear() {
            self.far[place] = FixedBitSet::new();
        }
    }

    /// Roughly its memory.
    pub fn bytes(&self) -> usize {
        let far: usize = self.far.iter().map(|far| far.len() / 8).sum();
        let lists = self.friends_of.bytes() + self.visits_of.bytes() + self.visitors_of.bytes();
        far + lists + 4 * self.users.len() + 28 * self.places.len()
    }

    /// The steps charged for reading one set of users.
    pub fn set_steps(&self) -> u64 {
        1 + self.users.len() as u64 / 256
    }
}

/// For each of `all` old positions, where it stands in `kept`.
fn new_positions(kept: &[usize], all: usize) -> Vec<u32> {
    let mut positions = vec![ABSENT; all];
    for (&old, new) in kept.iter().zip(0..) {
        positions[old] = new;
    }
    positions
}
