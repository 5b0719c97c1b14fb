//! Pivots that bound distances from below, by the triangle inequality.

use rand::RngExt;

use super::{Random, UpkeepBudget};
use crate::engine::network::{Network, PlaceIx};

/// How many social pivots there are, and how many road pivots.
pub const PIVOTS: usize = 8;
/// The paper sums its lower bounds over all pairs. This many stand in for them.
pub const SAMPLED_PAIRS: usize = 256;
const ROAD_CANDIDATES: usize = 48;

/// The candidates that together give the *largest* sum of lower bounds, taken greedily.
/// `gaps[candidate][pair]` is the bound that one candidate gives for one pair.
pub fn best_pivots(gaps: &[Vec<u16>]) -> [usize; PIVOTS] {
    let mut best = vec![0; gaps.first().map_or(0, Vec::len)];
    std::array::from_fn(|_| {
        let sum_with = |gaps: &[u16]| gaps.iter().zip(&best).map(|(&gap, &best)| u32::from(gap.max(best))).sum::<u32>();
        let Some((chosen, gaps)) = gaps.iter().enumerate().max_by_key(|(_, gaps)| sum_with(gaps)) else { return 0 };
        for (best, &gap) in best.iter_mut().zip(gaps) {
            *best = gap.max(*best);
        }
        chosen
    })
}

/// A place's distance to each road pivot, in the units of the distance oracle's table.
pub type PivotDistances = [u16; PIVOTS];

/// The least distance between two places.
#[inline]
pub fn gap(a: &PivotDistances, b: &PivotDistances) -> u16 {
    a.iter().zip(b).map(|(a, b)| a.abs_diff(*b)).max().unwrap_or(0)
}

/// Some columns of the table that the distance oracle keeps. Any columns give true bounds, so places
/// may come, go and move without the pivots being chosen again.
#[derive(Clone, Copy, Default)]
pub struct RoadPivots {
    columns: [usize; PIVOTS],
    /// The largest gap between sampled places.
    pub widest_gap: u16,
}

impl RoadPivots {
    pub fn choose(network: &Network, random: &mut Random, budget: &mut UpkeepBudget) -> Self {
        let places = network.places.len() as u32;
        let drawn = (0..2 * SAMPLED_PAIRS.min(places as usize)).map(|_| PlaceIx(random.random_range(..places)));
        let rows: Vec<_> = drawn.filter_map(|it| Some(network.distances.to_pivots(network.site(it)?))).collect();
        let width = rows.first().map_or(0, |row| row.len());
        let candidates = rand::seq::index::sample(random, width, ROAD_CANDIDATES.min(width)).into_vec();
        // A pivot that cannot be reached would win on a few pairs, and tell nothing of the rest.
        let finite_gap = |a: u16, b: u16| if a.max(b) == u16::MAX { 0 } else { a.abs_diff(b) };
        let gaps_by = |&it: &usize| rows.chunks_exact(2).map(|pair| finite_gap(pair[0][it], pair[1][it])).collect();
        let gaps: Vec<Vec<u16>> = candidates.iter().map(gaps_by).collect();
        budget.spend(10 * rows.len() * candidates.len());
        Self {
            columns: best_pivots(&gaps).map(|chosen| candidates.get(chosen).copied().unwrap_or(0)),
            widest_gap: gaps.iter().flatten().copied().max().unwrap_or(0),
        }
    }

    /// `None` if the place is not known, or has no position.
    #[inline]
    pub fn distances_of(&self, place: PlaceIx, network: &Network) -> Option<PivotDistances> {
        let row = network.distances.to_pivots(network.site(place)?);
        Some(self.columns.map(|column| row.get(column).copied().unwrap_or(0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pivots_are_those_with_the_largest_lower_bounds() {
        let mut gaps = vec![vec![1, 1, 1]; 20];
        (gaps[4], gaps[9], gaps[13]) = (vec![9, 9, 0], vec![8, 8, 0], vec![0, 0, 7]);
        assert_eq!(best_pivots(&gaps)[..2], [4, 13]);
    }
}
