//! The distances of a whole group of users, measured once for searches around many of them.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::kernel::{Kernel, Visits};
use super::peel::Peeler;
use super::rules::{Rules, World};
use super::work::{Work, measuring_steps};
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::storage::Lists;

/// What copying one pair of a user and a place costs, in the budget's steps.
const PAIRS_PER_STEP: u64 = 2;

/// A group and its places as one problem, with every too-far pair and as yet no seed.
pub struct Commons {
    whole: Kernel,
    positions: HashMap<UserIx, u32>,
}

impl Commons {
    /// `None` where there is no distance to measure, or measuring would take most of the work that is left.
    pub fn of(group: &[UserIx], rules: &Rules, world: World<'_>, work: &mut Work) -> Option<Self> {
        let (World { network, counts }, limit_m) = (world, rules.max_distance_m?);
        let lifting = group.iter().flat_map(|&user| counts.of(user)).filter(|tally| !rules.bars.drags(tally.count));
        let wanted = lifting.map(|tally| tally.place).filter(|&place| network.keywords.matches(place, &rules.wanted));
        let mut places: Vec<PlaceIx> = wanted.collect::<HashSet<_>>().into_iter().collect();
        let steps = measuring_steps(group, places.len(), world);
        if steps > work.left / 2 {
            return None;
        }
        work.spend(steps);
        places.sort_unstable_by_key(|&place| network.places.name(place));

        let positions: HashMap<UserIx, u32> = group.iter().copied().zip(0..).collect();
        let place_positions: HashMap<PlaceIx, u32> = places.iter().copied().zip(0..).collect();
        let trails: Vec<_> = group.iter().map(|&user| super::trail_of(user, world)).collect();
        let sites: Vec<_> = places.iter().filter_map(|&place| network.site(place)).collect();
        let far = network.distances.too_far(&trails, &sites, limit_m);
        let (mut friendships, mut visits_of) = (Vec::new(), Lists::with_capacity(group.len(), 0));
        for (&user, position) in group.iter().zip(0..) {
            let friends = network.friendships.of(user).iter().filter_map(|friend| positions.get(friend));
            friendships.extend(friends.filter(|&&friend| friend > position).map(|&friend| (position, friend)));
            let visits = counts.of(user).iter().filter_map(|tally| {
                let other = *place_positions.get(&tally.place)?;
                (!far[other as usize].contains(position as usize)).then_some(Visits { other, count: tally.count })
            });
            visits_of.push(visits);
        }
        let whole = Kernel { far, ..Kernel::assemble(group.to_vec(), places, 0, rules.bars, &friendships, visits_of) };
        Some(Self { whole, positions })
    }

    /// A kernel, with its too-far pairs, that holds each community of more than `floor` members around a seed of the group.
    pub fn around(&mut self, rules: &Rules, world: World<'_>, floor: usize, work: &mut Work) -> Option<Kernel> {
        let (_, circle) = work.circle(&Rules { max_distance_m: None, ..rules.clone() }, world)?;
        let mut users = FixedBitSet::with_capacity(self.whole.users.len());
        users.extend(circle.users.iter().filter_map(|user| self.positions.get(user)).map(|&it| it as usize));
        self.whole.seed = *self.positions.get(&rules.seed)? as usize;
        let mut peeler = Peeler::new(&self.whole);
        let mut state = peeler.only(&users);
        peeler.choose(&mut state, self.whole.seed);
        let hopeful = peeler.peel(&mut state, floor);
        work.spend(peeler.steps);
        if !hopeful {
            return None;
        }
        work.spend(state.size as u64 * state.places.count_ones(..) as u64 / PAIRS_PER_STEP);
        Some(self.whole.remainder(&state))
    }
}
