//! The distances of a whole set of users, measured once for searches around many of them.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::budget::StepBudget;
use super::candidates::visited_places;
use super::costs;
use super::kernel::{Kernel, Visits};
use super::one_off::find_candidates;
use super::peel::Peeler;
use super::rules::{Criteria, Rules, World};
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::storage::Lists;

/// So many pairs of a user and a place are copied in one step.
const PAIRS_PER_STEP: u64 = 2;

/// Some users and their places as one problem, with every too-far pair and as yet no seed.
pub struct DistanceCache {
    whole: Kernel,
    positions: HashMap<UserIx, u32>,
}

impl DistanceCache {
    /// `None` where there is no distance to measure, or measuring would take most of the steps that are left.
    pub fn of(users: &[UserIx], rules: &Rules, world: World<'_>, total: &mut StepBudget) -> Option<Self> {
        let World { network, counts } = world;
        let limit_m = rules.max_distance_m?;
        let places = places_that_may_qualify(users, rules, world);
        let steps = costs::measuring(users, places.len(), world);
        if steps > total.left / 2 {
            return None;
        }
        total.spend(steps);

        let positions: HashMap<UserIx, u32> = users.iter().copied().zip(0..).collect();
        let place_positions: HashMap<PlaceIx, u32> = places.iter().copied().zip(0..).collect();
        let visited: Vec<_> = users.iter().map(|&user| visited_places(user, world)).collect();
        let far = network.too_far(&visited, &places, limit_m, &mut { u64::MAX })?;
        let mut friendships = Vec::new();
        let mut visits_of = Lists::with_capacity(users.len(), 0);
        for (&user, position) in users.iter().zip(0..) {
            for &friend in network.friendships.of(user).iter().filter_map(|friend| positions.get(friend)) {
                if friend > position {
                    friendships.push((position, friend));
                }
            }
            visits_of.push(counts.of(user).iter().filter_map(|tally| {
                let place = *place_positions.get(&tally.place)?;
                let is_near = !far[place as usize].contains(position as usize);
                is_near.then_some(Visits { other: place, count: tally.count })
            }));
        }
        let mut whole = Kernel::new(users.to_vec(), places, 0, rules.thresholds, &friendships, visits_of);
        whole.far = far;
        Some(Self { whole, positions })
    }

    /// A measured kernel that holds each community of more than `floor` members around a seed who is among the users.
    pub fn around(&mut self, rules: &Rules, world: World<'_>, floor: usize, total: &mut StepBudget) -> Option<Kernel> {
        // The peel below applies the distances that are cached.
        let without_distance = Criteria { max_distance_m: None, ..rules.criteria.clone() }.around(rules.seed);
        let (_, candidates) = find_candidates(&without_distance, world, total)?;
        let mut users = FixedBitSet::with_capacity(self.whole.users.len());
        users.extend(candidates.users.iter().filter_map(|user| self.positions.get(user)).map(|&it| it as usize));
        self.whole.seed = *self.positions.get(&rules.seed)? as usize;
        let mut peeler = Peeler::new(&self.whole);
        let mut left = peeler.only(&users);
        peeler.choose(&mut left, self.whole.seed);
        let feasible = peeler.peel(&mut left, floor);
        total.spend(peeler.steps);
        if !feasible {
            return None;
        }
        total.spend(left.size as u64 * left.places.count_ones(..) as u64 / PAIRS_PER_STEP);
        Some(self.whole.restricted_to(&left.users, &left.places, &left.edges))
    }
}

/// The places with a keyword that one of the users visits often enough to meet the average, in byte order.
fn places_that_may_qualify(users: &[UserIx], rules: &Rules, World { network, counts }: World<'_>) -> Vec<PlaceIx> {
    let mut places = HashSet::new();
    for tally in users.iter().flat_map(|&user| counts.of(user)) {
        if !rules.thresholds.is_below_average(tally.count) && network.keywords.matches(tally.place, &rules.wanted) {
            places.insert(tally.place);
        }
    }
    let mut places: Vec<PlaceIx> = places.into_iter().collect();
    places.sort_unstable_by_key(|&place| network.places.name(place));
    places
}
