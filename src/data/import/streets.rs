//! Writes imported roads, and tells the road network from its cut-off scraps.

use std::fmt::Display;

use super::Report;
use crate::data::folder::writer::{OutFile, OutFolder, WriteError};
use crate::engine::model::Position;
use crate::engine::network::great_circle_m;

/// A piece of road that joins no other is a network of its own, such as an island's, if it has this share of the
/// largest piece's length or is at least [`ISLAND_M`] long. Anything less is a scrap.
const ISLAND_SHARE: f64 = 0.2;
const ISLAND_M: f64 = 100_000.0;

/// road_nodes.csv and road_edges.csv.
pub struct RoadFiles {
    files: [OutFile; 2],
    counts: [usize; 2],
}

impl RoadFiles {
    pub fn new(out: &OutFolder) -> Result<Self, WriteError> {
        let files =
            [out.table("road_nodes", ["id", "lat", "lon"])?, out.table("road_edges", ["source", "target", "length"])?];
        Ok(Self { files, counts: [0, 0] })
    }

    pub fn junction(&mut self, id: &dyn Display, position: Position) -> Result<(), WriteError> {
        self.counts[0] += 1;
        self.files[0].row(&[id, &position.lat, &position.lon])
    }

    /// Writes a straight road.
    pub fn road(&mut self, [(a, from), (b, to)]: [(impl Display, Position); 2]) -> Result<(), WriteError> {
        self.counts[1] += 1;
        self.files[1].row(&[&a, &b, &((great_circle_m(from, to) * 100.0).round() / 100.0)])
    }

    pub fn finish(self, report: &mut Report) -> [OutFile; 2] {
        report.keep("junctions", self.counts[0]);
        report.keep("road segments", self.counts[1]);
        self.files
    }
}

/// Says of each junction whether it is on the road network, rather than on a scrap or on no road.
///
/// A place joins the nearest road. Were that a scrap, such as a footpath in a courtyard or a street that leaves the
/// map at both ends, the place would be out of reach of every other.
pub fn on_network(junctions: usize, roads: &[[u32; 2]], position: impl Fn(u32) -> Position) -> Vec<bool> {
    let mut parents: Vec<_> = (0..junctions as u32).collect();
    let root = |parents: &mut [u32], mut junction: u32| {
        while parents[junction as usize] != junction {
            parents[junction as usize] = parents[parents[junction as usize] as usize];
            junction = parents[junction as usize];
        }
        junction as usize
    };
    for &[a, b] in roads {
        let (a, b) = (root(&mut parents, a), root(&mut parents, b));
        parents[a.max(b)] = a.min(b) as u32;
    }
    let mut lengths_m = vec![0.0; junctions];
    for &[a, b] in roads {
        lengths_m[root(&mut parents, a)] += great_circle_m(position(a), position(b));
    }
    let least_m = (lengths_m.iter().copied().fold(0.0, f64::max) * ISLAND_SHARE).min(ISLAND_M);
    (0..junctions as u32).map(|junction| lengths_m[root(&mut parents, junction)] > least_m).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scraps_are_dropped_but_an_island_is_kept() {
        let east = [0.0, 0.05, 0.1, 0.2, 0.201, 0.3, 0.35, 0.4];
        let position = |junction: u32| Position { lat: 0.0, lon: east[junction as usize] };
        let kept = on_network(8, &[[1, 2], [3, 4], [0, 1], [5, 6]], position);
        assert_eq!(kept, [true, true, true, false, false, true, true, false]);
    }
}
