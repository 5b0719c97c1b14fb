//! What keeps a candidate out of one community, when they could be in another.

use hashbrown::{HashMap, HashSet};

use crate::engine::model::Rule;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::search::{Criteria, Solution, World, visited_places};

/// A community, as a newcomer meets it.
pub struct Conflicts<'a> {
    members: HashSet<UserIx>,
    places: HashMap<PlaceIx, PlaceTotal>,
    criteria: &'a Criteria,
    world: World<'a>,
}

#[derive(Default)]
struct PlaceTotal {
    visits: u64,
    visitors: u32,
}

impl<'a> Conflicts<'a> {
    pub fn new(community: &Solution, criteria: &'a Criteria, world: World<'a>) -> Self {
        let mut places: HashMap<_, _> = community.places.iter().map(|&place| (place, PlaceTotal::default())).collect();
        for tally in community.users.iter().flat_map(|&member| world.counts.of(member)) {
            if let Some(total) = places.get_mut(&tally.place) {
                total.visits += u64::from(tally.count);
                total.visitors += 1;
            }
        }
        Self { members: community.users.iter().copied().collect(), places, criteria, world }
    }

    pub fn is_member(&self, user: UserIx) -> bool {
        self.members.contains(&user)
    }

    pub fn rule_of(&self, user: UserIx) -> Rule {
        let thresholds = self.criteria.thresholds;
        if self.members.is_empty() {
            return Rule::Search;
        }
        if !self.world.triangles(thresholds).has_close_friend(user, |friend| self.is_member(friend)) {
            return Rule::K;
        }
        if self.places_too_far(user) > 0 {
            return Rule::MaxDistanceM;
        }
        if self.averages_spoiled(user) > 0 {
            return Rule::MinPlaceVisits;
        }
        match self.visits(user) {
            0 if thresholds.shared_places => Rule::SharedPlaces,
            visits if visits < self.criteria.visits_needed(user) => Rule::MinUserVisits,
            _ => Rule::K,
        }
    }

    pub fn places_too_far(&self, user: UserIx) -> usize {
        let Some(limit_m) = self.criteria.max_distance_m else { return 0 };
        let (network, visited) = (self.world.network, visited_places(user, self.world));
        let sites = self.places.keys().filter_map(|&place| network.site(place));
        sites.filter(|&site| network.distances.is_too_far(&visited, site, limit_m)).count()
    }

    /// At how many of the places a user would pull the average too low.
    pub fn averages_spoiled(&self, user: UserIx) -> usize {
        let spoils = |(count, total): &(u64, &PlaceTotal)| {
            !self.criteria.thresholds.meets_average(total.visits + count, total.visitors + 1)
        };
        self.counts_of(user).filter(spoils).count()
    }

    /// A user's visits to the places.
    pub fn visits(&self, user: UserIx) -> u64 {
        self.counts_of(user).map(|(count, _)| count).sum()
    }

    fn counts_of(&self, user: UserIx) -> impl Iterator<Item = (u64, &PlaceTotal)> {
        let tallies = self.world.counts.of(user).iter();
        tallies.filter_map(|tally| Some((u64::from(tally.count), self.places.get(&tally.place)?)))
    }
}
