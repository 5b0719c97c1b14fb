//! The road map, and where on it a place lies.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rstar::primitives::{GeomWithData, Line};
use rstar::{AABB, RTree};

use super::contraction::{RoadArc, UNREACHABLE};
use super::hierarchy::Hierarchy;
use super::sphere::EARTH_RADIUS_M;
use crate::engine::model::Position;
use crate::engine::network::names::Names;

const METRES_PER_DEGREE: f64 = EARTH_RADIUS_M * std::f64::consts::PI / 180.0;
/// How many segments are compared for one place. Only one far off the map has this many contenders.
const MOST_CONTENDERS: usize = 256;
/// Marks a place that is on no segment.
pub const NO_SEGMENT: u32 = u32::MAX;

/// A two-way road between junctions.
#[derive(Clone, Copy)]
pub struct Road {
    pub ends: [u32; 2],
    pub length_m: f64,
}

/// The point at which a place meets the roads.
#[derive(Clone, Copy)]
pub struct Anchor {
    /// The ways along its segment to each end, by the junction's rank.
    pub exits: [RoadArc; 2],
    pub segment: u32,
}

impl Anchor {
    /// The distance to another point without passing a junction.
    pub fn directly_to(&self, other: &Self) -> u32 {
        if self.segment == other.segment && self.segment != NO_SEGMENT {
            self.exits[0].length.abs_diff(other.exits[0].length)
        } else {
            UNREACHABLE
        }
    }
}

/// Junctions and roads. They never change while a network is in use.
pub struct Roads {
    pub names: Names,
    pub positions: Vec<Position>,
    /// Each two junctions have at most one: the shortest that was given.
    pub roads: Vec<Road>,
    pub hierarchy: Hierarchy,
    /// Lengths are whole numbers of this unit: a millimetre, unless the map is too wide for that.
    pub units_per_metre: f64,
    /// No two connected points are further apart than this many units.
    pub span: u32,
    ranks: Vec<u32>,
    components: Vec<u32>,
    /// Segments in a plane whose x is longitude times `x_scale`, and whose y is latitude.
    tree: RTree<GeomWithData<Line<[f64; 2]>, u32>>,
    x_scale: f64,
}

/// Rounds down, so that a distance exactly on a threshold passes, but not past a decimal's own error.
pub fn whole_units(metres: f64, units_per_metre: f64) -> u64 {
    (metres * units_per_metre * (1.0 + 1e-13)) as u64
}

impl Roads {
    /// There is at least one junction.
    pub fn build(names: Names, positions: Vec<Position>, mut roads: Vec<Road>) -> Self {
        // Order by id, so that nothing depends on the order of the rows.
        roads.retain(|road| road.ends[0] != road.ends[1]);
        for road in roads.iter_mut() {
            road.ends.sort_by_key(|&end| names.name(end));
        }
        let key = |road: &Road| road.ends.map(|end| names.name(end));
        roads.sort_unstable_by(|a, b| key(a).cmp(&key(b)).then(a.length_m.total_cmp(&b.length_m)));
        roads.dedup_by_key(|road| road.ends);

        let (components, span_m) = components_and_span(&names, &roads);
        let mut units_per_metre = 1_000.0;
        while span_m * units_per_metre >= f64::from(UNREACHABLE) {
            units_per_metre /= 10.0;
        }
        let arcs = both_ways(positions.len(), &roads, |to, length_m| RoadArc {
            length: whole_units(length_m, units_per_metre) as u32,
            to,
        });
        let x_scale =
            (positions.iter().map(|it| it.lat).sum::<f64>() / positions.len() as f64).round().to_radians().cos();
        let x_scale = x_scale.max(0.01);
        let ((hierarchy, ranks), tree) = rayon::join(
            || Hierarchy::build(arcs),
            || {
                let segments = roads.iter().zip(0..).map(|(road, number)| {
                    let [from, to] = road.ends.map(|end| flat(positions[end as usize], x_scale));
                    GeomWithData::new(Line::new(from, to), number)
                });
                RTree::bulk_load(segments.collect())
            },
        );
        let span = (span_m * units_per_metre) as u32;
        Self { names, positions, roads, hierarchy, units_per_metre, span, ranks, components, tree, x_scale }
    }

    /// A junction as an anchor, with the number of its connected part of the map.
    pub fn at_junction(&self, junction: u32) -> (Anchor, u32) {
        let exit = RoadArc { length: 0, to: self.ranks[junction as usize] };
        (Anchor { exits: [exit; 2], segment: NO_SEGMENT }, self.components[junction as usize])
    }

    /// The nearest point of the nearest road, with its connected part and the metres to it.
    pub fn snap(&self, position: Position) -> Option<(Anchor, u32, f64)> {
        let x_scale = position.lat.to_radians().cos();
        // The tree's plane is stretched for another latitude, so it gives only a lower bound.
        let least_ratio = (x_scale / self.x_scale).min(1.0) * (1.0 - 1e-9);
        let mut best: Option<(f64, u32, f64)> = None;
        let contenders = self.tree.nearest_neighbor_iter_with_distance_2(flat(position, self.x_scale));
        for (segment, squared) in contenders.take(MOST_CONTENDERS) {
            if best.is_some_and(|(degrees, ..)| squared.sqrt() * least_ratio > degrees + 1e-12) {
                break;
            }
            let [from, to] = self.ends_of(segment.data).map(|end| flat(end, x_scale));
            let (degrees, share) = project(flat(position, x_scale), from, to);
            if best.is_none_or(|(least, first, _)| (degrees, segment.data) < (least, first)) {
                best = Some((degrees, segment.data, share));
            }
        }
        let (degrees, segment, share) = best?;
        let Road { ends, length_m } = self.roads[segment as usize];
        let exits = [(ends[0], share), (ends[1], 1.0 - share)].map(|(end, part)| RoadArc {
            length: whole_units(part * length_m, self.units_per_metre) as u32,
            to: self.ranks[end as usize],
        });
        Some((Anchor { exits, segment }, self.components[ends[0] as usize], degrees * METRES_PER_DEGREE))
    }

    /// The segments whose bounding boxes touch a box.
    pub fn within(&self, south_west: Position, north_east: Position) -> impl Iterator<Item = [Position; 2]> {
        let bounds = AABB::from_corners(flat(south_west, self.x_scale), flat(north_east, self.x_scale));
        self.tree.locate_in_envelope_intersecting(bounds).map(|segment| self.ends_of(segment.data))
    }

    fn ends_of(&self, segment: u32) -> [Position; 2] {
        self.roads[segment as usize].ends.map(|end| self.positions[end as usize])
    }
}

fn flat(position: Position, x_scale: f64) -> [f64; 2] {
    [position.lon * x_scale, position.lat]
}

/// The distance from a point to a segment, and how far along the segment the nearest point is.
fn project(point: [f64; 2], from: [f64; 2], to: [f64; 2]) -> (f64, f64) {
    let (x, y, dx, dy) = (point[0] - from[0], point[1] - from[1], to[0] - from[0], to[1] - from[1]);
    let share = ((x * dx + y * dy) / (dx * dx + dy * dy).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
    ((x - share * dx).hypot(y - share * dy), share)
}

fn both_ways<T>(junctions: usize, roads: &[Road], arc: impl Fn(u32, f64) -> T) -> Vec<Vec<T>> {
    let mut arcs: Vec<Vec<T>> = std::iter::repeat_with(Vec::new).take(junctions).collect();
    for &Road { ends: [a, b], length_m } in roads {
        arcs[a as usize].push(arc(b, length_m));
        arcs[b as usize].push(arc(a, length_m));
    }
    arcs
}

/// Numbers the connected parts of the map, and bounds the distance in metres between any two points of one.
fn components_and_span(names: &Names, roads: &[Road]) -> (Vec<u32>, f64) {
    let arcs = both_ways(names.len(), roads, |to, length_m| (to, length_m));
    let mut starts: Vec<u32> = (0..names.len() as u32).collect();
    starts.sort_unstable_by_key(|&junction| names.name(junction));
    let mut components = vec![u32::MAX; names.len()];
    let mut furthest_m = 0.0_f64;
    for start in starts {
        // Non-negative floats order as their bits do.
        let mut heap = BinaryHeap::from([Reverse((0, start))]);
        while let Some(Reverse((bits, junction))) = heap.pop() {
            if components[junction as usize] == u32::MAX {
                components[junction as usize] = start;
                for &(to, length_m) in &arcs[junction as usize] {
                    let metres = f64::from_bits(bits) + length_m;
                    furthest_m = furthest_m.max(metres);
                    heap.push(Reverse((metres.to_bits(), to)));
                }
            }
        }
    }
    (components, 2.0 * furthest_m + 1.0)
}
