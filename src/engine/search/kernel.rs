//! A search problem with its users and places numbered densely.
//!
//! The *kernel* is what the peel leaves of a circle. The peel's rules are monotone, so the kernel is
//! the same for any circle that holds it. Its users and places are in the byte order of their ids.
//! All that follows is a function of the kernel and the budget, which is why an answer never depends
//! on arrival order or on how candidates were found.

use std::cmp::Reverse;

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use super::circle::Circle;
use super::examiner::{Profile, SeedView};
use super::peel::{Peeler, State};
use super::rules::Bars;
use super::sets::in_both;
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::storage::Lists;

/// A friendship, seen from one end.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Tie {
    pub friend: u32,
    pub edge: u32,
}

/// Usable visits, seen from the user or from the place.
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
    pub bars: Bars,
    /// Each user's friends, in ascending order.
    pub ties: Lists<Tie>,
    pub visits_of: Lists<Visits>,
    /// The most frequent first, if any count can drag an average down.
    pub visitors_of: Lists<Visits>,
    /// For each place, the users who are too far from it. Where there is none, the set may have no length.
    pub far: Vec<FixedBitSet>,
}

impl Kernel {
    /// Peels a circle to its kernel, which as yet knows no too-far pairs. `None` if nothing is left.
    pub fn of(circle: &Circle, seed: &SeedView, bars: Bars, network: &Network) -> Option<Self> {
        if circle.users.len() < bars.triangles.saturating_add(2) {
            return None;
        }
        let whole = Self::unpeeled(circle, seed, bars);
        let state = Peeler::new(&whole).start()?;
        let users = network.users.sorted(state.users.ones().map(|user| (whole.users[user], user)));
        let places = network.places.sorted(state.places.ones().map(|place| (whole.places[place], place)));
        Some(whole.part(&users, &places, &state))
    }

    /// The whole circle, with the too-far pairs of the seed's places alone.
    fn unpeeled(circle: &Circle, seed: &SeedView, bars: Bars) -> Self {
        let failed = Profile::default();
        let others = circle.users[1..].iter().map(|user| circle.profiles[user].as_ref().unwrap_or(&failed));
        let profiles: Vec<&Profile> = [&seed.profile].into_iter().chain(others).collect();
        let total = profiles.iter().map(|profile| profile.usable.len()).sum();
        let mut visits_of = Lists::with_capacity(profiles.len(), total);
        let (mut places, mut positions) = (Vec::new(), HashMap::with_capacity(total));
        for profile in &profiles {
            visits_of.push(profile.usable.iter().map(|tally| {
                let other = *positions.entry(tally.place).or_insert_with(|| {
                    places.push(tally.place);
                    places.len() as u32 - 1
                });
                Visits { other, count: tally.count }
            }));
        }
        let mut kernel = Self::assemble(circle.users.clone(), places, 0, bars, &circle.friendships, visits_of);
        for (user, profile) in profiles.iter().enumerate() {
            for &place in &profile.blocks {
                kernel.far[place as usize].grow(profiles.len());
                kernel.far[place as usize].insert(user);
            }
        }
        kernel
    }

    /// These users and places in this order, with the friendships that `state` has left and no too-far pairs.
    fn part(&self, users: &[usize], places: &[usize], state: &State) -> Self {
        let positions = |kept: &[usize], all: usize| {
            let mut positions = vec![u32::MAX; all];
            kept.iter().zip(0..).for_each(|(&old, new)| positions[old] = new);
            positions
        };
        let (user_at, place_at) = (positions(users, self.users.len()), positions(places, self.places.len()));
        let mut friendships = Vec::with_capacity(self.ties.total() / 2);
        let mut visits_of = Lists::with_capacity(users.len(), self.visits_of.total());
        let mut visits = Vec::new();
        for (&old, new) in users.iter().zip(0..) {
            let ties = self.ties[old].iter().filter(|tie| state.edges.contains(tie.edge as usize));
            friendships.extend(ties.map(|tie| (new, user_at[tie.friend as usize])).filter(|(a, b)| a < b));
            let renumbered = self.visits_of[old].iter().map(|it| Visits { other: place_at[it.other as usize], ..*it });
            visits.extend(renumbered.filter(|visits| visits.other != u32::MAX));
            visits.sort_unstable_by_key(|visits| visits.other);
            visits_of.push(visits.drain(..));
        }
        let users = users.iter().map(|&user| self.users[user]).collect();
        let places = places.iter().map(|&place| self.places[place]).collect();
        let mut part = Self::assemble(users, places, user_at[self.seed] as usize, self.bars, &friendships, visits_of);
        if self.bars.drags(1) {
            part.visitors_of.sort_each_by_key(|visits| Reverse(visits.count));
        }
        part
    }

    /// What a state has left, as a problem of its own.
    pub fn remainder(&self, state: &State) -> Self {
        let (users, places): (Vec<_>, Vec<_>) = (state.users.ones().collect(), state.places.ones().collect());
        let mut remainder = self.part(&users, &places, state);
        let mut position = vec![0; self.users.len()];
        users.iter().enumerate().for_each(|(new, &old)| position[old] = new);
        for (far, &place) in remainder.far.iter_mut().zip(&places) {
            if !self.far[place].is_disjoint(&state.users) {
                far.grow(users.len());
                in_both(&self.far[place], &state.users).for_each(|user| far.insert(position[user]));
            }
        }
        remainder
    }

    pub(super) fn assemble(
        users: Vec<UserIx>,
        places: Vec<PlaceIx>,
        seed: usize,
        bars: Bars,
        friendships: &[(u32, u32)],
        visits_of: Lists<Visits>,
    ) -> Self {
        // Grouping twice sorts the friendships, and then each user's ties, in linear time.
        let by_later = Lists::grouped(users.len(), friendships.iter().map(|&(a, b)| (a.max(b), a.min(b))));
        let by_earlier = Lists::grouped(users.len(), by_later.pairs().map(|(later, earlier)| (earlier, later)));
        let edges: Vec<(u32, u32)> = by_earlier.pairs().collect();
        let both_ends = edges
            .iter()
            .zip(0..)
            .flat_map(|(&(a, b), edge)| [(a, Tie { friend: b, edge }), (b, Tie { friend: a, edge })]);
        let ties = Lists::grouped(users.len(), both_ends);
        let turned = visits_of.pairs().map(|(user, visits)| (visits.other, Visits { other: user, ..visits }));
        let visitors_of = Lists::grouped(places.len(), turned);
        Self { far: vec![FixedBitSet::new(); places.len()], users, places, seed, bars, ties, visits_of, visitors_of }
    }

    /// Roughly its memory.
    pub fn bytes(&self) -> usize {
        let far: usize = self.far.iter().map(|far| far.len() / 8).sum();
        far + 12 * self.users.len() + 32 * self.places.len() + 8 * self.ties.total() + 16 * self.visits_of.total()
    }

    /// The steps charged for reading one set of users.
    pub fn set_steps(&self) -> u64 {
        1 + self.users.len() as u64 / 256
    }
}
