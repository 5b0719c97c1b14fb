//! A query in the engine's terms.

use std::ops::Deref;
use std::sync::Arc;

use hashbrown::HashSet;

use crate::engine::model::{Query, Threshold, fold_keyword};
use crate::engine::network::{Cost, Network, PlaceIx, Triangles, UserIx, Wanted, cost_limit};
use crate::engine::window::Counts;

/// Lets a value that is exactly on a threshold pass, whatever floating point makes of it.
const TOLERANCE: f64 = 1e-12;

/// What a query searches: the network, and the counts for its window.
#[derive(Clone, Copy)]
pub struct World<'a> {
    pub network: &'a Network,
    pub counts: &'a Counts,
}

impl<'a> World<'a> {
    pub fn triangles(self, thresholds: Thresholds) -> Triangles<'a> {
        Triangles { friendships: &self.network.friendships, needed: thresholds.triangles }
    }
}

/// The rules that bind the members and places of a community to each other.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Thresholds {
    /// Each friendship that connects members lies in this many triangles: `k - 2`.
    pub triangles: usize,
    /// The least visits of a user who joins (ω), at least 1.
    pub user_visits: u64,
    /// The least of one who is a member already, from 1 to `user_visits`.
    pub stay_visits: u64,
    /// The least average of each place (π), less the tolerance.
    pub place_average: f64,
    pub shared_places: bool,
}

impl Thresholds {
    /// Resolves relative thresholds against the window as it is now.
    pub fn of(query: &Query, world: World<'_>) -> Self {
        let largest = || world.counts.largest(world.network);
        let whole_visits = |threshold: Threshold| {
            ((threshold.resolve(|| largest().user_total) * (1.0 - TOLERANCE)).ceil() as u64).max(1)
        };
        let user_visits = whole_visits(query.min_user_visits);
        Self {
            triangles: query.k.saturating_sub(2) as usize,
            user_visits,
            stay_visits: query.stay_visits.map_or(user_visits, whole_visits).min(user_visits),
            place_average: query.min_place_visits.resolve(|| largest().place_average) * (1.0 - TOLERANCE),
            shared_places: query.shared_places,
        }
    }

    /// Whether members need fewer visits than others.
    pub fn staying_is_easier(&self) -> bool {
        self.stay_visits < self.user_visits
    }

    /// Whether a place with these visits from this many members meets the average.
    #[inline]
    pub fn meets_average(&self, visits: u64, visitors: u32) -> bool {
        visitors > 0 && visits as f64 >= self.place_average * f64::from(visitors)
    }

    /// Whether a member with this count lowers a place that is exactly on the average.
    #[inline]
    pub fn is_below_average(&self, count: u32) -> bool {
        f64::from(count) < self.place_average
    }

    /// Whether the average asks for more than that a place has a visitor.
    #[inline]
    pub fn average_matters(&self) -> bool {
        self.is_below_average(1)
    }

    /// The fewest members that a community can have.
    pub fn least_members(&self) -> usize {
        self.triangles.saturating_add(2)
    }
}

/// What a query asks of a community whoever its seed is, with ids numbered and thresholds resolved. It is good until a
/// place that it wants comes or goes, or ids are renumbered.
#[derive(Debug, Clone)]
pub struct Criteria {
    pub wanted: Wanted,
    pub max_hops: u32,
    /// The folded topic, and the most that a path of influence may cost. `None` lets anyone in.
    pub influence: Option<(String, Cost)>,
    pub max_distance_m: Option<f64>,
    pub thresholds: Thresholds,
    /// Those who need only `stay_visits`: the members that were last published. `None` stands for nobody.
    pub members: Option<Arc<HashSet<UserIx>>>,
}

/// A query's criteria around one seed.
#[derive(Debug, Clone)]
pub struct Rules {
    pub seed: UserIx,
    pub criteria: Criteria,
}

impl Deref for Rules {
    type Target = Criteria;

    fn deref(&self) -> &Criteria {
        &self.criteria
    }
}

impl Rules {
    /// `None` if the seed has no friends, and so no community.
    pub fn of(query: &Query, world: World<'_>) -> Option<Self> {
        let seed = world.network.befriended(&query.user)?;
        Some(Criteria::of(query, world).around(seed))
    }
}

impl Criteria {
    pub fn of(query: &Query, world: World<'_>) -> Self {
        let topic = || query.topic.as_deref().map(fold_keyword).unwrap_or_default();
        Self {
            wanted: Self::wanted_by(query, world.network),
            max_hops: query.max_hops,
            influence: (query.min_influence > 0.0).then(|| (topic(), cost_limit(query.min_influence))),
            max_distance_m: query.max_distance_m,
            thresholds: Thresholds::of(query, world),
            members: None,
        }
    }

    /// These criteria, given who was last published.
    pub fn with_members(self, members: impl IntoIterator<Item = UserIx>) -> Self {
        let members = self.thresholds.staying_is_easier().then(|| Arc::new(members.into_iter().collect()));
        Self { members, ..self }
    }

    #[inline]
    pub fn is_member(&self, user: UserIx) -> bool {
        self.members.as_ref().is_some_and(|members| members.contains(&user))
    }

    /// A user's own threshold.
    #[inline]
    pub fn visits_needed(&self, user: UserIx) -> u64 {
        if self.is_member(user) { self.thresholds.stay_visits } else { self.thresholds.user_visits }
    }

    /// The lowest threshold that anyone has.
    pub fn least_visits_needed(&self) -> u64 {
        let has_members = self.members.as_ref().is_some_and(|members| !members.is_empty());
        if has_members { self.thresholds.stay_visits } else { self.thresholds.user_visits }
    }

    /// Whether one user can cost another a place. If not, every place that a member visits qualifies.
    pub fn has_rivals(&self) -> bool {
        self.max_distance_m.is_some() || self.thresholds.average_matters()
    }

    pub fn around(&self, seed: UserIx) -> Rules {
        Rules { seed, criteria: self.clone() }
    }

    /// These criteria without hops or influence. A community of any seed meets these around each of its members.
    pub fn with_no_scope(&self) -> Self {
        Self { max_hops: u32::MAX, influence: None, ..self.clone() }
    }

    /// These criteria with only some of their places.
    pub fn only_at(&self, places: Vec<PlaceIx>) -> Self {
        Self { wanted: self.wanted.only_at(places), ..self.clone() }
    }

    /// The query's keywords and places, as the network has them now.
    pub fn wanted_by(query: &Query, network: &Network) -> Wanted {
        let wanted = network.keywords.wanted(&query.keywords);
        if query.places.is_empty() {
            return wanted;
        }
        wanted.only_at(query.places.iter().filter_map(|id| network.place_number(id)).collect())
    }

    /// Whether a user has enough visits to places with a keyword. It is the first and cheapest test.
    #[inline]
    pub fn is_active(&self, user: UserIx, world: World<'_>) -> bool {
        let mut visits = 0;
        // A branch for each tally would be mispredicted about half of the time.
        for tallies in world.counts.of(user).chunks(32) {
            let counts = tallies.iter().map(|tally| (tally.place, tally.count));
            visits += world.network.keywords.total(counts, &self.wanted);
            if visits >= self.thresholds.user_visits {
                return true;
            }
        }
        visits >= self.thresholds.stay_visits && self.is_member(user)
    }
}
