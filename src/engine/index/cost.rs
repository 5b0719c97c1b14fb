//! The cost model: how well a user suits a pivot. It shapes the tree, and never changes an answer.
//!
//! The scores read what the paper's do, but measure how *alike* two users are, from 0 to 1. The paper
//! adds the two users' figures, under which everyone prefers the same busiest pivot.

use super::bounds::{ANY_LANE, Bounds, LANES, LaneCounts, capped, lanes_of};
use super::edge_bounds::EdgeBounds;
use super::hops::HopRow;
use super::pivots::{PIVOTS, PivotDistances, RoadPivots, gap};
use crate::engine::network::Network;
use crate::engine::window::Tally;

/// What one score costs, in steps.
pub const SCORE_STEPS: usize = 25;
/// Users whose hops to the pivots differ by this much in all are not alike at all.
const WIDEST_HOPS: u32 = 2 * PIVOTS as u32;

/// What shapes the index. It affects speed alone.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct IndexOptions {
    /// How much it matters that users in a leaf visit the same kinds of place as often (the paper's W_bs).
    pub bipartite_weight: f64,
    /// How much it matters that they are near each other among friends, and as tightly knit (W_ss).
    pub social_weight: f64,
    /// How much it matters that they visit the same part of the map (W_rs).
    pub spatial_weight: f64,
    /// A user or node moves only to a pivot that suits it better by this much, on a scale of 0 to 1 (δ).
    pub stability_margin: f64,
}

impl Default for IndexOptions {
    fn default() -> Self {
        Self { bipartite_weight: 0.7, social_weight: 0.2, spatial_weight: 0.1, stability_margin: 0.05 }
    }
}

/// All that the scores read of a user.
#[derive(Clone)]
pub struct FeatureVector {
    pub bounds: Bounds,
    /// The most visits to one place with a keyword (the paper's `f_max`).
    pub peaks: LaneCounts,
    /// The sum of the visits and the peaks.
    mass: u32,
    /// The mean distance from the visited places to each road pivot.
    to_pivots: PivotDistances,
}

impl FeatureVector {
    pub const BLANK: Self = Self { bounds: Bounds::NONE, peaks: [0; LANES], mass: 0, to_pivots: [0; PIVOTS] };
    /// A mean over this many places is good enough to choose a leaf by.
    const MOST_SAMPLED_PLACES: usize = 2;

    pub fn of(tallies: &[Tally], edges: EdgeBounds, hops: HopRow, roads: &RoadPivots, network: &Network) -> Self {
        let mut visits = [0_u8; LANES];
        let mut peaks = [0; LANES];
        for tally in tallies {
            let count = capped(tally.count.into());
            for lane in lanes_of(network.keywords.mask(tally.place)) {
                visits[lane] = visits[lane].saturating_add(count);
                peaks[lane] = count.max(peaks[lane]);
            }
        }
        let mut sums = [0_u32; PIVOTS];
        let mut sampled = 0;
        let sample = tallies.iter().step_by(tallies.len().div_ceil(Self::MOST_SAMPLED_PLACES).max(1));
        for to_pivots in sample.filter_map(|tally| roads.distances_of(tally.place, network)) {
            sums = std::array::from_fn(|pivot| sums[pivot] + u32::from(to_pivots[pivot]));
            sampled += 1;
        }
        Self {
            bounds: Bounds { visits, edges, least_hops: hops, most_hops: hops },
            peaks,
            mass: l1_distance(&visits, &[0; LANES]) + l1_distance(&peaks, &[0; LANES]),
            to_pivots: sums.map(|sum| (sum / sampled.max(1)) as u16),
        }
    }

    /// Whether the user visited no known place.
    pub fn is_idle(&self) -> bool {
        self.bounds.visits[ANY_LANE] == 0
    }
}

/// The L1 distance: the sum of the differences.
#[inline]
fn l1_distance<const N: usize>(a: &[u8; N], b: &[u8; N]) -> u32 {
    a.iter().zip(b).map(|(&a, &b)| (i32::from(a) - i32::from(b)).unsigned_abs()).sum()
}

/// The smaller over the larger. Adding 1 to each makes two zeros alike.
fn ratio(a: f32, b: f32) -> f32 {
    (a.min(b) + 1.0) / (a.max(b) + 1.0)
}

/// Weights that add up to 1.
#[derive(Clone, Copy, Default)]
pub struct CostModel {
    bipartite: f32,
    social: f32,
    spatial: f32,
    widest_gap: f32,
    pub margin: f32,
}

impl CostModel {
    pub fn new(options: IndexOptions, roads: &RoadPivots) -> Self {
        let model = Self {
            bipartite: options.bipartite_weight as f32,
            social: options.social_weight as f32,
            spatial: options.spatial_weight as f32,
            widest_gap: roads.widest_gap.max(1).into(),
            margin: options.stability_margin as f32,
        };
        model.scaled()
    }

    /// The model for nodes, which have no spatial score.
    pub fn for_nodes(self) -> Self {
        Self { spatial: 0.0, ..self }.scaled()
    }

    fn scaled(self) -> Self {
        let total = (self.bipartite + self.social + self.spatial).max(f32::MIN_POSITIVE);
        Self { bipartite: self.bipartite / total, social: self.social / total, spatial: self.spatial / total, ..self }
    }

    /// The paper's `quality`: 1 for users who are alike in everything.
    #[inline]
    pub fn quality(&self, a: &FeatureVector, b: &FeatureVector) -> f32 {
        let (ours, theirs) = (&a.bounds, &b.bounds);
        let mass = a.mass + b.mass;
        let differing = l1_distance(&ours.visits, &theirs.visits) + l1_distance(&a.peaks, &b.peaks);
        // The total caps the bound for any keywords, so it counts for as much as all of them.
        let bipartite = ratio((mass - differing) as f32, (mass + differing) as f32)
            + ratio(ours.visits[ANY_LANE].into(), theirs.visits[ANY_LANE].into());
        let social = ratio(ours.edges.triangles.into(), theirs.edges.triangles.into())
            + ratio(ours.edges.influence_cost as f32, theirs.edges.influence_cost as f32)
            + WIDEST_HOPS.saturating_sub(l1_distance(&ours.least_hops, &theirs.least_hops)) as f32 / WIDEST_HOPS as f32;
        let spatial = (1.0 - f32::from(gap(&a.to_pivots, &b.to_pivots)) / self.widest_gap).max(0.0);
        self.bipartite * bipartite / 2.0 + self.social * social / 3.0 + self.spatial * spatial
    }

    /// The pivot that suits a user or node best, and how well. The first wins a tie.
    pub fn best<'a, T>(
        &self,
        of: &FeatureVector,
        pivots: impl Iterator<Item = (T, &'a FeatureVector)>,
    ) -> Option<(T, f32)> {
        let scored = pivots.map(|(pivot, features)| (pivot, self.quality(of, features)));
        scored.reduce(|best, next| if next.1 > best.1 { next } else { best })
    }
}
