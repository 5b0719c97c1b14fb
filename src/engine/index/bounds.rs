//! What the index knows of a user, or of all the users under a node.

use super::edge_bounds::EdgeBounds;
use super::hops::HopRow;
use super::pivots::PIVOTS;
use crate::engine::network::Cost;

/// One for each bit of a place's keyword mask. Keywords past the 63rd share lanes, which loosens
/// bounds and never breaks them.
pub const LANES: usize = 64;
/// The lane that every known place is in.
pub const ANY_LANE: usize = LANES - 1;

/// A number of visits for each lane. The largest value stands for any number from there on.
pub type LaneCounts = [u8; LANES];

pub fn capped(visits: u64) -> u8 {
    visits.min(u8::MAX.into()) as u8
}

/// The lanes of a keyword mask.
#[inline]
pub fn lanes_of(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

#[derive(Debug, Clone, PartialEq)]
pub struct Bounds {
    /// No one user has more visits to the places with a keyword (the paper's `ub_f_sum`).
    pub visits: LaneCounts,
    pub edges: EdgeBounds,
    /// The interval of hops to each social pivot (`mindist_s` and `maxdist_s`).
    pub least_hops: HopRow,
    pub most_hops: HopRow,
}

impl Bounds {
    /// The bounds of no users.
    pub const NONE: Self = Self {
        visits: [0; LANES],
        edges: EdgeBounds { triangles: 0, influence_cost: Cost::MAX },
        least_hops: [u8::MAX; PIVOTS],
        most_hops: [0; PIVOTS],
    };

    /// The tightest bounds that hold wherever either does.
    #[inline]
    pub fn with(&self, other: &Self) -> Self {
        Self {
            visits: std::array::from_fn(|lane| self.visits[lane].max(other.visits[lane])),
            edges: EdgeBounds {
                triangles: self.edges.triangles.max(other.edges.triangles),
                influence_cost: self.edges.influence_cost.min(other.edges.influence_cost),
            },
            least_hops: std::array::from_fn(|pivot| self.least_hops[pivot].min(other.least_hops[pivot])),
            most_hops: std::array::from_fn(|pivot| self.most_hops[pivot].max(other.most_hops[pivot])),
        }
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.with(other) == *self
    }

    /// False if these bounds would be no narrower for one of their parts having changed.
    pub fn may_narrow(&self, old: &Self, new: &Self) -> bool {
        // `&` and `|` do not branch, so the lanes are compared as one vector.
        let fell_from_top =
            |lane: usize| (old.visits[lane] == self.visits[lane]) & (new.visits[lane] < old.visits[lane]);
        (0..LANES).fold(false, |any, lane| any | fell_from_top(lane))
            || (old.edges, old.least_hops, old.most_hops) != (new.edges, new.least_hops, new.most_hops)
    }
}

/// The least number of hops from a user to anyone whose rows lie in an interval: 0 for a pivot if the
/// user's own entry is inside it, and otherwise the gap to it.
#[inline]
pub fn hops_apart(from: &HopRow, least: &HopRow, most: &HopRow) -> u8 {
    let gaps = (0..PIVOTS).map(|it| least[it].saturating_sub(from[it]).max(from[it].saturating_sub(most[it])));
    gaps.max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_inside_a_nodes_interval_of_hops_may_be_next_to_its_members() {
        let apart = |from, least, most| hops_apart(&[from; PIVOTS], &[least; PIVOTS], &[most; PIVOTS]);
        assert_eq!([apart(5, 1, 9), apart(0, 3, 9), apart(12, 3, 9)], [0, 3, 3]);
        let unreachable = u8::MAX;
        assert_eq!([apart(unreachable, 2, unreachable), apart(unreachable, unreachable, unreachable)], [0, 0]);
        assert!(apart(unreachable, 2, 9) > 200 && apart(2, unreachable, unreachable) > 200);
    }
}
