//! The seven pruning rules for users and places, and the six for nodes.
//!
//! Each is implied by the search's peel. It removes no user of the kernel, and so no member of any
//! community, and the answer is the same whichever rules ran.

use fixedbitset::FixedBitSet;

use super::Index;
use super::bounds::{ANY_LANE, Bounds, LaneCounts, capped, hops_apart, lanes_of};
use super::edge_bounds::EdgeBounds;
use super::hops::HopRow;
use super::pivots::{PivotDistances, gap};
use crate::engine::network::{Cost, Network, PlaceIx, UserIx, Wanted};
use crate::engine::window::{Counts, Tally};

/// A reason why a user can be in no community.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PruningRule {
    /// They visited no place with a keyword.
    Keyword,
    /// Nobody visits any of those places often enough (π).
    PlaceVisits,
    /// Their visits to the places that are left are too few (ω).
    UserVisits,
    /// They are too many hops from the seed (d).
    Hops,
    /// None of their friendships lies in enough triangles (k).
    Triangles,
    /// They are too far from the places that the seed needs (σ). It does not apply to nodes.
    Distance,
    /// The seed has too little influence on them (θ).
    Influence,
}

impl PruningRule {
    /// In the order of the paper's pruning stages.
    pub const ALL: [Self; 7] = [
        Self::Keyword,
        Self::PlaceVisits,
        Self::UserVisits,
        Self::Hops,
        Self::Triangles,
        Self::Distance,
        Self::Influence,
    ];

    /// The query field that the rule enforces.
    pub fn field(self) -> &'static str {
        match self {
            Self::Keyword => "keywords",
            Self::PlaceVisits => "min_place_visits",
            Self::UserVisits => "min_user_visits",
            Self::Hops => "max_hops",
            Self::Triangles => "k",
            Self::Distance => "max_distance_m",
            Self::Influence => "min_influence",
        }
    }
}

/// A query as the index sees it. `counts` are those of its window, which is no longer than the one indexed.
#[derive(Clone, Copy)]
pub struct IndexQuery<'a> {
    pub network: &'a Network,
    pub counts: &'a Counts,
    pub wanted: &'a Wanted,
    pub user_visits: u64,
    pub place_average: f64,
    pub triangles: usize,
    /// `None` asks who can be in a community around anyone.
    pub seed: Option<SeedLimits<'a>>,
}

/// The rules that depend on the seed.
#[derive(Clone, Copy)]
pub struct SeedLimits<'a> {
    pub user: UserIx,
    pub max_hops: u32,
    /// The topic, and the most that a path of influence may cost.
    pub influence: Option<(&'a str, Cost)>,
    pub max_distance_m: Option<f64>,
}

/// The rules, made ready for one query.
pub struct Pruner<'a> {
    pub index: &'a Index,
    pub query: IndexQuery<'a>,
    /// The least count that can bring a place up to the average.
    least_peak: u32,
    /// Places where a user who awaits upkeep has such a count.
    lifted: FixedBitSet,
    /// All ones in the lanes of the query's keywords, and in those of them where anyone has such a count.
    wanted_lanes: LaneCounts,
    popular_lanes: LaneCounts,
    /// The seed's hops to the pivots, and the limit.
    hops: Option<(HopRow, u32)>,
    /// The cost of the seed's strongest influence on anyone, and the limit.
    influence: Option<(u64, u64)>,
    /// The seed's places that the rules for places leave, with the seed's visits to each.
    seed_places: Vec<(Option<PivotDistances>, u64)>,
}

impl<'a> Pruner<'a> {
    pub fn new(index: &'a Index, query: IndexQuery<'a>) -> Self {
        let IndexQuery { network, counts, wanted, seed, .. } = query;
        let least_peak = query.place_average.ceil() as u32;
        let mut lifted = FixedBitSet::new();
        // Any visit at all meets an average of 1.
        let mut popular = u64::MAX;
        if least_peak > 1 {
            popular = 0;
            // The peaks do not speak for pending users, whose counts may lift a place's average too.
            for user in index.bounded.missing(network.users.len()) {
                for tally in counts.of(user) {
                    if tally.count >= least_peak {
                        lifted.grow_and_insert(tally.place.index());
                        popular |= network.keywords.mask(tally.place);
                    }
                }
            }
            for lane in lanes_of(wanted.mask) {
                if index.lane_peaks[lane] >= capped(least_peak.into()) {
                    popular |= 1 << lane;
                }
            }
        }
        let lane_mask = |mask: u64| std::array::from_fn(|lane| if mask >> lane & 1 == 1 { u8::MAX } else { 0 });
        let mut pruner = Self {
            index,
            query,
            least_peak,
            lifted,
            wanted_lanes: lane_mask(wanted.mask),
            popular_lanes: lane_mask(wanted.mask & popular),
            hops: None,
            influence: None,
            seed_places: Vec::new(),
        };
        if let Some(seed) = seed {
            pruner.prepare_for(seed);
        }
        pruner
    }

    fn prepare_for(&mut self, seed: SeedLimits<'a>) {
        let network = self.query.network;
        self.hops = self.index.hops.of(seed.user).map(|row| (row, seed.max_hops));
        if let Some((topic, limit)) = seed.influence {
            let strongest = network.friendships.influences(topic).and_then(|it| it.outgoing(seed.user).first());
            self.influence = Some((strongest.map_or(Cost::MAX, |edge| edge.cost).into(), limit.into()));
        }
        if let Some(limit_m) = seed.max_distance_m {
            let visited = self.visited_places(seed.user);
            for tally in self.wanted_tallies(seed.user) {
                let place = self.index.roads.distances_of(tally.place, network);
                if self.may_be_popular(tally.place) && self.may_be_near(&visited, &place, limit_m) {
                    self.seed_places.push((place, tally.count.into()));
                }
            }
        }
    }

    /// The first rule that removes everyone within some bounds. The influence rule says nothing of the
    /// seed and the seed's [`friends`](Self::exempt), whom one edge reaches.
    #[inline]
    pub fn removes_all(&self, bounds: &Bounds) -> Option<PruningRule> {
        // Visits add up across keywords, so the bound is their sum, and not their largest.
        let sum =
            |lanes: &LaneCounts| bounds.visits.iter().zip(lanes).map(|(it, lane)| u32::from(it & lane)).sum::<u32>();
        let visits = sum(&self.popular_lanes).min(bounds.visits[ANY_LANE].into());
        if visits == 0 {
            Some(if sum(&self.wanted_lanes) == 0 { PruningRule::Keyword } else { PruningRule::PlaceVisits })
        } else if visits < capped(self.query.user_visits).into() {
            Some(PruningRule::UserVisits)
        } else if self.is_out_of_reach(&bounds.least_hops, &bounds.most_hops) {
            Some(PruningRule::Hops)
        } else if self.lacks_triangles(bounds.edges) {
            Some(PruningRule::Triangles)
        } else if self.lacks_influence(bounds.edges, || false) {
            Some(PruningRule::Influence)
        } else {
            None
        }
    }

    /// Those whom [`Self::removes_all`] does not speak for, besides the seed.
    pub fn exempt(&self) -> &'a [UserIx] {
        match self.query.seed {
            Some(seed) if self.influence.is_some() => self.query.network.friendships.of(seed.user),
            _ => &[],
        }
    }

    /// The first rule that removes a user. It reads their visits as they are now.
    pub fn removes(&self, user: UserIx) -> Option<PruningRule> {
        let mut any = false;
        let mut visits = 0;
        for tally in self.wanted_tallies(user) {
            any = true;
            if self.may_be_popular(tally.place) {
                visits += u64::from(tally.count);
            }
        }
        let edges = || self.index.edge_bounds.of(user);
        let is_seed = self.query.seed.is_some_and(|seed| seed.user == user);
        if visits == 0 {
            Some(if any { PruningRule::PlaceVisits } else { PruningRule::Keyword })
        } else if visits < self.query.user_visits {
            Some(PruningRule::UserVisits)
        } else if self.index.hops.of(user).is_some_and(|hops| self.is_out_of_reach(&hops, &hops)) {
            Some(PruningRule::Hops)
        } else if self.lacks_triangles(edges()) || self.query.network.friendships.of(user).len() <= self.query.triangles
        {
            Some(PruningRule::Triangles)
        } else if self.is_too_far(user) {
            Some(PruningRule::Distance)
        } else if !is_seed && self.lacks_influence(edges(), || self.exempt().binary_search(&user).is_ok()) {
            Some(PruningRule::Influence)
        } else {
            None
        }
    }

    fn wanted_tallies(&self, user: UserIx) -> impl Iterator<Item = &'a Tally> + use<'a> {
        let IndexQuery { network, counts, wanted, .. } = self.query;
        counts.of(user).iter().filter(move |tally| network.keywords.matches(tally.place, wanted))
    }

    /// Other members can lift a place's average, so the bound is the largest count that *anyone* has there.
    #[inline]
    fn may_be_popular(&self, place: PlaceIx) -> bool {
        self.least_peak <= 1
            || self.index.place_peaks.get(place.index()).is_some_and(|&peak| peak >= self.least_peak)
            || self.lifted.contains(place.index())
    }

    #[inline]
    fn is_out_of_reach(&self, least: &HopRow, most: &HopRow) -> bool {
        self.hops.is_some_and(|(from, limit)| u32::from(hops_apart(&from, least, most)) > limit)
    }

    #[inline]
    pub fn lacks_triangles(&self, edges: EdgeBounds) -> bool {
        edges.triangles < capped(self.query.triangles as u64)
    }

    /// A path's first edge leaves the seed and its last reaches the user. To a friend they may be the same edge.
    #[inline]
    fn lacks_influence(&self, edges: EdgeBounds, is_friend: impl FnOnce() -> bool) -> bool {
        let last = u64::from(edges.influence_cost);
        self.influence.is_some_and(|(first, limit)| first + last > limit && (first.max(last) > limit || !is_friend()))
    }

    /// Whether the seed's places that a user may be near have too few of the seed's visits.
    fn is_too_far(&self, user: UserIx) -> bool {
        let Some(limit_m) = self.query.seed.and_then(|seed| seed.max_distance_m) else { return false };
        let visited = self.visited_places(user);
        let mut visits = 0;
        for (place, count) in &self.seed_places {
            if self.may_be_near(&visited, place, limit_m) {
                visits += count;
                if visits >= self.query.user_visits {
                    return false;
                }
            }
        }
        true
    }

    fn visited_places(&self, user: UserIx) -> smallvec::SmallVec<[PivotDistances; 24]> {
        self.query
            .counts
            .of(user)
            .iter()
            .filter_map(|it| self.index.roads.distances_of(it.place, self.query.network))
            .collect()
    }

    fn may_be_near(&self, visited: &[PivotDistances], place: &Option<PivotDistances>, limit_m: f64) -> bool {
        let Some(place) = place.as_ref().filter(|_| !visited.is_empty()) else { return true };
        let gaps: u64 = visited.iter().map(|from| u64::from(gap(from, place))).sum();
        self.query.network.distances.least_metres(gaps as f64 / visited.len() as f64) <= limit_m
    }
}
