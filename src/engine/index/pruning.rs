//! The seven pruning rules for users and places, and the six for nodes.
//!
//! Each is implied by the search's peel. It removes no user of the kernel, and so no member of any
//! community, and the answer is the same whichever rules ran.

use fixedbitset::FixedBitSet;

use super::Index;
use super::bounds::{ANY_LANE, Bounds, Lanes, capped, hops_apart, lanes_of};
use super::hops::HopRow;
use super::pivots::{Spot, gap};
use super::ties::Ties;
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
    wanted_lanes: Lanes,
    popular_lanes: Lanes,
    /// The seed's hops to the pivots, and the limit.
    hops: Option<(HopRow, u32)>,
    /// The cost of the seed's strongest influence on anyone, and the limit.
    influence: Option<(u64, u64)>,
    /// The seed's places that the rules for places leave, with the seed's visits to each.
    haunts: Vec<(Spot, u64)>,
}

impl<'a> Pruner<'a> {
    pub fn new(index: &'a Index, query: IndexQuery<'a>) -> Self {
        let IndexQuery { network, counts, wanted, seed, .. } = query;
        let least_peak = query.place_average.ceil() as u32;
        let (mut lifted, mut popular) = (FixedBitSet::new(), if least_peak > 1 { 0 } else { u64::MAX });
        if least_peak > 1 {
            let pending = index.bounded.missing(network.users.len()).flat_map(|user| counts.of(user));
            for tally in pending.filter(|tally| tally.count >= least_peak) {
                lifted.grow_and_insert(tally.place.index());
                popular |= network.keywords.mask(tally.place);
            }
            let high = lanes_of(wanted.mask).filter(|&lane| index.lane_peaks[lane] >= capped(least_peak.into()));
            high.for_each(|lane| popular |= 1 << lane);
        }
        let spelled_out = |mask: u64| std::array::from_fn(|lane| u8::MAX * (mask >> lane & 1) as u8);
        let mut pruner = Self {
            index,
            query,
            least_peak,
            lifted,
            wanted_lanes: spelled_out(wanted.mask),
            popular_lanes: spelled_out(wanted.mask & popular),
            hops: seed.and_then(|seed| Some((index.hops.of(seed.user)?, seed.max_hops))),
            influence: seed.and_then(|seed| {
                let (topic, limit) = seed.influence?;
                let strongest = network.friendships.influences(topic).and_then(|it| it.outgoing(seed.user).first());
                Some((strongest.map_or(Cost::MAX, |sway| sway.cost).into(), limit.into()))
            }),
            haunts: Vec::new(),
        };
        if let Some((seed, limit_m)) = seed.and_then(|seed| Some((seed.user, seed.max_distance_m?))) {
            let trail = pruner.visited_places(seed);
            let kept = pruner.wanted_tallies(seed).filter(|tally| pruner.may_be_popular(tally.place));
            let spots = kept.filter_map(|it| Some((index.roads.spot(it.place, network)?, it.count.into())));
            pruner.haunts = spots.filter(|(spot, _)| pruner.may_be_near(&trail, spot, limit_m)).collect();
        }
        pruner
    }

    /// The first rule that removes everyone within some bounds. The influence rule says nothing of the
    /// seed and the seed's [`friends`](Self::exempt), whom one step reaches.
    #[inline]
    pub fn removes_all(&self, bounds: &Bounds) -> Option<PruningRule> {
        // Visits add up across keywords, so the bound is their sum, and not their largest.
        let sum = |lanes: &Lanes| bounds.visits.iter().zip(lanes).map(|(it, lane)| u32::from(it & lane)).sum::<u32>();
        let visits = sum(&self.popular_lanes).min(bounds.visits[ANY_LANE].into());
        if visits == 0 {
            Some(if sum(&self.wanted_lanes) == 0 { PruningRule::Keyword } else { PruningRule::PlaceVisits })
        } else if visits < capped(self.query.user_visits).into() {
            Some(PruningRule::UserVisits)
        } else if self.is_out_of_reach(&bounds.least_hops, &bounds.most_hops) {
            Some(PruningRule::Hops)
        } else if self.is_loose(bounds.ties) {
            Some(PruningRule::Triangles)
        } else {
            self.is_unswayed(bounds.ties, || false).then_some(PruningRule::Influence)
        }
    }

    /// Those whom [`Self::removes_all`] does not speak for, besides the seed.
    pub fn exempt(&self) -> &'a [UserIx] {
        self.query
            .seed
            .filter(|_| self.influence.is_some())
            .map_or(&[], |it| self.query.network.friendships.of(it.user))
    }

    /// The first rule that removes a user. It reads their visits as they are now.
    pub fn removes(&self, user: UserIx) -> Option<PruningRule> {
        let (mut any, mut visits) = (false, 0);
        for tally in self.wanted_tallies(user) {
            any = true;
            visits += if self.may_be_popular(tally.place) { u64::from(tally.count) } else { 0 };
        }
        let ties = || self.index.survey.of(user);
        let is_seed = self.query.seed.is_some_and(|seed| seed.user == user);
        if visits == 0 {
            Some(if any { PruningRule::PlaceVisits } else { PruningRule::Keyword })
        } else if visits < self.query.user_visits {
            Some(PruningRule::UserVisits)
        } else if self.index.hops.of(user).is_some_and(|hops| self.is_out_of_reach(&hops, &hops)) {
            Some(PruningRule::Hops)
        } else if self.is_loose(ties()) || self.query.network.friendships.of(user).len() <= self.query.triangles {
            Some(PruningRule::Triangles)
        } else if self.is_too_far(user) {
            Some(PruningRule::Distance)
        } else {
            let is_friend = || self.exempt().binary_search(&user).is_ok();
            (!is_seed && self.is_unswayed(ties(), is_friend)).then_some(PruningRule::Influence)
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
    pub fn is_loose(&self, ties: Ties) -> bool {
        ties.triangles < capped(self.query.triangles as u64)
    }

    /// A path's first step leaves the seed and its last reaches the user. To a friend they may be the same step.
    #[inline]
    fn is_unswayed(&self, ties: Ties, is_friend: impl FnOnce() -> bool) -> bool {
        let last = u64::from(ties.sway);
        self.influence.is_some_and(|(first, limit)| first + last > limit && (first.max(last) > limit || !is_friend()))
    }

    /// Whether the seed's places that a user may be near have too few of the seed's visits.
    fn is_too_far(&self, user: UserIx) -> bool {
        let Some(limit_m) = self.query.seed.and_then(|seed| seed.max_distance_m) else { return false };
        let (trail, mut visits) = (self.visited_places(user), 0);
        !self.haunts.iter().filter(|(spot, _)| self.may_be_near(&trail, spot, limit_m)).any(|(_, count)| {
            visits += count;
            visits >= self.query.user_visits
        })
    }

    fn visited_places(&self, user: UserIx) -> smallvec::SmallVec<[Spot; 24]> {
        self.query.counts.of(user).iter().filter_map(|it| self.index.roads.spot(it.place, self.query.network)).collect()
    }

    fn may_be_near(&self, trail: &[Spot], place: &Spot, limit_m: f64) -> bool {
        let gaps: u64 = trail.iter().map(|from| u64::from(gap(from, place))).sum();
        self.query.network.distances.least_metres(gaps as f64 / trail.len() as f64) <= limit_m
    }
}
