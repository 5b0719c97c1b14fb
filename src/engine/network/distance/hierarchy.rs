//! Exact road distances from a contraction hierarchy, in two ways.
//!
//! - A *label* lists the important junctions above a point. Two labels give one distance.
//! - A *sweep* down the whole hierarchy gives the distances from [`LANES`] points to everywhere.

use std::cell::RefCell;

use multiversion::multiversion;

use super::contraction::{RoadArc, UNREACHABLE, contract};

/// How many points one sweep serves: a 512-bit vector of lengths.
pub const LANES: usize = 16;

/// One length for each point of a sweep.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct LaneLengths(pub [u32; LANES]);

pub(super) const UNREACHED: LaneLengths = LaneLengths([UNREACHABLE; LANES]);

/// In each lane, the shorter of `best` and of going on from `from` along an arc.
#[inline(always)]
pub(super) fn relaxed(best: [u32; LANES], from: &[u32; LANES], arc: &RoadArc) -> [u32; LANES] {
    std::array::from_fn(|lane| best[lane].min(from[lane] + arc.length))
}

/// Junctions above a point with their distances, nearest first. The most important junction on any
/// shortest path from the point is among them.
pub type Label = std::sync::Arc<[RoadArc]>;

thread_local! {
    /// All [`UNREACHABLE`] between uses.
    static DENSE_LABEL: RefCell<Vec<u32>> = RefCell::default();
}

/// Junctions are numbered by rank: 0 is the most important, and arcs lead to lower numbers.
pub struct Hierarchy {
    ends: Vec<u32>,
    arcs: Vec<RoadArc>,
}

impl Hierarchy {
    /// Returns the hierarchy, and each junction's rank.
    pub fn build(roads: Vec<Vec<RoadArc>>) -> (Self, Vec<u32>) {
        let order = contract(roads);
        let mut ranks = vec![0; order.len()];
        for ((junction, _), rank) in order.iter().zip(0..) {
            ranks[*junction as usize] = rank;
        }
        let mut ends = vec![0];
        let mut arcs = Vec::new();
        for (rank, (_, upward)) in order.into_iter().enumerate() {
            debug_assert!(
                upward.iter().all(|arc| (ranks[arc.to as usize] as usize) < rank),
                "arcs lead to lower ranks"
            );
            arcs.extend(upward.into_iter().map(|arc| RoadArc { to: ranks[arc.to as usize], ..arc }));
            ends.push(arcs.len() as u32);
        }
        (Self { ends, arcs }, ranks)
    }

    pub fn junctions(&self) -> usize {
        self.ends.len() - 1
    }

    /// The vector operations in one sweep.
    pub fn sweep_cost(&self) -> usize {
        self.arcs.len() + 2 * self.junctions()
    }

    #[inline(always)]
    pub fn upward(&self, junction: u32) -> &[RoadArc] {
        &self.arcs[self.ends[junction as usize] as usize..self.ends[junction as usize + 1] as usize]
    }

    /// Calls `run` with a way to measure from the point that has this label.
    pub fn measuring_from<T>(&self, label: &[RoadArc], run: impl FnOnce(&DenseLabel) -> T) -> T {
        DENSE_LABEL.with_borrow_mut(|lengths| {
            lengths.resize(self.junctions().max(lengths.len()), UNREACHABLE);
            for hub in label.iter() {
                lengths[hub.to as usize] = hub.length;
            }
            let result = run(&DenseLabel(lengths));
            for hub in label.iter() {
                lengths[hub.to as usize] = UNREACHABLE;
            }
            result
        })
    }

    /// Fills `lengths` with the distance from each labelled point, one to a lane, to every junction.
    pub fn sweep<'a>(&self, labels: impl Iterator<Item = &'a [RoadArc]>, lengths: &mut Vec<LaneLengths>) {
        lengths.clear();
        lengths.resize(self.junctions(), UNREACHED);
        for (lane, label) in labels.enumerate() {
            for hub in label.iter() {
                lengths[hub.to as usize].0[lane] = hub.length;
            }
        }
        descend(&self.ends, &self.arcs, lengths);
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn descend(ends: &[u32], arcs: &[RoadArc], lengths: &mut [LaneLengths]) {
    for (junction, range) in ends.windows(2).enumerate() {
        let mut best = lengths[junction].0;
        for arc in &arcs[range[0] as usize..range[1] as usize] {
            best = relaxed(best, &lengths[arc.to as usize].0, arc);
        }
        lengths[junction].0 = best;
    }
}

/// One label, laid out by junction.
pub struct DenseLabel<'a>(&'a [u32]);

impl DenseLabel<'_> {
    /// The distance to the point that has this label.
    pub fn distance_to(&self, label: &[RoadArc]) -> u32 {
        let mut best = UNREACHABLE;
        for hubs in label.chunks(8) {
            if hubs[0].length >= best {
                break;
            }
            best = hubs.iter().fold(best, |best, hub| best.min(self.0[hub.to as usize] + hub.length));
        }
        best
    }
}
