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

/// Junctions above a point with their distances, nearest first. The most important junction on any
/// shortest path from the point is among them.
pub type Label = std::sync::Arc<[RoadArc]>;

thread_local! {
    /// A number for each junction. All are [`UNREACHABLE`] between uses.
    static DENSE_LABEL: RefCell<Vec<u32>> = RefCell::default();
    /// The same, and apart, since labels are made while another is laid out.
    static RANKS_IN_PART: RefCell<Vec<u32>> = RefCell::default();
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

    fn upward(&self, junction: u32) -> &[RoadArc] {
        &self.arcs[self.ends[junction as usize] as usize..self.ends[junction as usize + 1] as usize]
    }

    /// The junctions that can be climbed to from these, by rank, and the hierarchy among them.
    fn above(&self, starts: impl Iterator<Item = u32>) -> (Vec<u32>, Self) {
        RANKS_IN_PART.with_borrow_mut(|ranks| {
            ranks.resize(self.junctions().max(ranks.len()), UNREACHABLE);
            let mut is_new = |junction: &u32| std::mem::take(&mut ranks[*junction as usize]) == UNREACHABLE;
            let mut junctions: Vec<u32> = starts.filter(&mut is_new).collect();
            let (mut climbed, mut arc_count) = (0, 0);
            while let Some(&junction) = junctions.get(climbed) {
                junctions.extend(self.upward(junction).iter().map(|arc| arc.to).filter(&mut is_new));
                arc_count += self.upward(junction).len();
                climbed += 1;
            }
            junctions.sort_unstable();
            let mut part = Self { ends: vec![0], arcs: Vec::with_capacity(arc_count) };
            for (&junction, rank) in junctions.iter().zip(0..) {
                ranks[junction as usize] = rank;
                part.arcs
                    .extend(self.upward(junction).iter().map(|arc| RoadArc { to: ranks[arc.to as usize], ..*arc }));
                part.ends.push(part.arcs.len() as u32);
            }
            for &junction in &junctions {
                ranks[junction as usize] = UNREACHABLE;
            }
            (junctions, part)
        })
    }

    /// The labels of up to [`LANES`] points, each given by its ways to a junction. Points that lie near each other climb
    /// to nearly the same junctions, so that all their labels cost little more than one.
    pub fn labels(&self, points: &[&[RoadArc]]) -> Vec<Label> {
        let (junctions, part) = self.above(points.iter().copied().flatten().map(|exit| exit.to));
        let mut climbs = vec![LaneLengths([UNREACHABLE; LANES]); junctions.len()];
        for (lane, exits) in points.iter().enumerate() {
            for exit in *exits {
                let climb = &mut climbs[junctions.partition_point(|&it| it < exit.to)].0[lane];
                *climb = exit.length.min(*climb);
            }
        }
        climb(&part.ends, &part.arcs, &mut climbs);
        let mut distances = climbs.clone();
        descend(&part.ends, &part.arcs, &mut distances);

        let mut hubs = Vec::new();
        let label = |lane: usize| {
            // A junction with a shorter way from above is on no shortest climb.
            let is_hub = |&at: &usize| climbs[at].0[lane] == distances[at].0[lane].min(UNREACHABLE - 1);
            let hub = |at: usize| RoadArc { length: climbs[at].0[lane], to: junctions[at] };
            hubs.clear();
            hubs.extend((0..junctions.len()).filter(is_hub).map(hub));
            hubs.sort_unstable_by_key(|hub| hub.length);
            Label::from(&hubs[..])
        };
        (0..points.len()).map(label).collect()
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
        lengths.resize(self.junctions(), LaneLengths([UNREACHABLE; LANES]));
        for (lane, label) in labels.enumerate() {
            for hub in label.iter() {
                lengths[hub.to as usize].0[lane] = hub.length;
            }
        }
        descend(&self.ends, &self.arcs, lengths);
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn climb(ends: &[u32], arcs: &[RoadArc], lengths: &mut [LaneLengths]) {
    for (junction, range) in ends.windows(2).enumerate().rev() {
        let here = lengths[junction].0;
        for arc in &arcs[range[0] as usize..range[1] as usize] {
            let above = &mut lengths[arc.to as usize].0;
            *above = std::array::from_fn(|lane| above[lane].min(here[lane] + arc.length));
        }
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn descend(ends: &[u32], arcs: &[RoadArc], lengths: &mut [LaneLengths]) {
    for (junction, range) in ends.windows(2).enumerate() {
        let mut best = lengths[junction].0;
        for arc in &arcs[range[0] as usize..range[1] as usize] {
            let above = &lengths[arc.to as usize].0;
            best = std::array::from_fn(|lane| best[lane].min(above[lane] + arc.length));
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
