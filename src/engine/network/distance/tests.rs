//! The oracle against Dijkstra's algorithm, and its three ways of comparing against each other.

use rand::RngExt;

use super::*;
use crate::engine::testing::{Rng, for_seeds};
use crate::{Network, NetworkBuilder, NetworkUpdate, Place};

const STEP_DEGREES: f64 = 1e-3;

fn place(id: usize, lat: f64, lon: f64) -> Place {
    Place::new(id.to_string(), Position { lat, lon }, ["any"])
}

/// A grid with gaps, dead ends and islands. Returns its roads as `(a, b, metres)`.
fn grid(rng: &mut Rng, side: usize, builder: &mut NetworkBuilder) -> Vec<(usize, usize, f64)> {
    for it in 0..side * side {
        let position = Position { lat: (it / side) as f64 * STEP_DEGREES, lon: (it % side) as f64 * STEP_DEGREES };
        builder.junction(&it.to_string(), position).unwrap();
    }
    let (kept, scale) = (rng.random_range(0.6..1.0), [1.0, 1.0, 1e4][rng.random_range(0..3)]);
    let mut roads = Vec::new();
    for (a, b) in (0..side * side).flat_map(|it| [(it, it + 1), (it, it + side)]) {
        if b < side * side && (b == a + side || b % side > 0) && rng.random_bool(kept) {
            let length_m = f64::from(rng.random_range(0..200)) * scale;
            builder.road(&a.to_string(), &b.to_string(), length_m).unwrap();
            roads.push((a, b, length_m));
        }
    }
    roads
}

#[test]
fn road_distance_is_the_shortest_path() {
    for_seeds(25, |rng| {
        let (mut builder, side) = (NetworkBuilder::new(), rng.random_range(1..14));
        let roads = grid(rng, side, &mut builder);
        (0..side * side)
            .for_each(|it| builder.place(Place { node: Some(it.to_string()), ..place(it, 0.0, 0.0) }).unwrap());
        let (network, from) = (builder.build(), rng.random_range(0..side * side));
        let (mut metres, mut settled) = (vec![f64::INFINITY; side * side], vec![false; side * side]);
        metres[from] = 0.0;
        while let Some(next) =
            (0..side * side).filter(|&it| !settled[it]).min_by(|&a, &b| metres[a].total_cmp(&metres[b]))
        {
            settled[next] = true;
            assert_eq!(network.distance_m(&from.to_string(), &next.to_string()), Some(metres[next]));
            for &(a, b, length_m) in roads.iter().filter(|road| road.0 == next || road.1 == next) {
                metres[a + b - next] = metres[a + b - next].min(metres[next] + length_m);
            }
        }
    });
}

#[test]
fn a_place_joins_the_nearest_point_of_the_nearest_road_and_its_leg_counts() {
    let mut builder = NetworkBuilder::new();
    for (id, lat, lon) in [("west", 0.0, 0.0), ("east", 0.0, 0.01), ("north", 0.01, 0.01)] {
        builder.junction(id, Position { lat, lon }).unwrap();
    }
    builder.road("west", "east", 2_000.0).unwrap();
    builder.road("east", "north", 1_000.0).unwrap();
    for (id, lat, lon) in [(0, 0.0001, 0.0025), (1, -0.0002, 0.0075), (2, 0.005, 0.01), (3, 0.0001, 0.0025)] {
        builder.place(place(id, lat, lon)).unwrap();
    }
    let (network, leg) = (builder.build(), 11.1195);
    for (to, metres) in [("0", 0.0), ("1", 1_000.0 + 3.0 * leg), ("2", 2_000.0 + leg), ("3", 2.0 * leg)] {
        assert!((network.distance_m("0", to).unwrap() - metres).abs() < 0.01, "to {to}");
    }
}

#[test]
fn without_roads_distance_is_great_circle() {
    let mut builder = NetworkBuilder::new();
    for (id, lat, lon) in [(0, 0.0, 179.5), (1, 0.0, -179.5), (2, 90.0, 0.0), (3, 0.0, -0.5)] {
        builder.place(place(id, lat, lon)).unwrap();
    }
    let network = builder.build();
    for (to, degrees) in [("1", 1.0_f64), ("2", 90.0), ("3", 180.0)] {
        assert!((network.distance_m("0", to).unwrap() - 6_371_008.8 * degrees.to_radians()).abs() < 0.5, "to {to}");
    }
}

/// Some places are there from the start. Others come, and move, afterwards.
fn town(rng: &mut Rng, places: usize) -> Network {
    let (mut builder, side) = (NetworkBuilder::new(), rng.random_range(1..12));
    if rng.random_bool(0.8) {
        grid(rng, side, &mut builder);
    }
    let first = rng.random_range(0..=places);
    let mut somewhere = |id: usize| {
        let reach = side as f64 * STEP_DEGREES * if rng.random_bool(0.02) { 50.0 } else { 1.0 };
        place(id % places, rng.random_range(0.0..reach), rng.random_range(0.0..reach))
    };
    for id in 0..first {
        builder.place(somewhere(id)).unwrap();
    }
    let mut network = builder.build();
    for id in first..places + first * 2 {
        network.apply(NetworkUpdate::SetPlace(somewhere(id))).unwrap();
    }
    network
}

#[test]
fn table_labels_and_sweeps_agree_on_who_is_too_far() {
    let mut verdicts = [0, 0];
    for_seeds(40, |rng| {
        let places = rng.random_range(1..120);
        let network = town(rng, places);
        let distances = &network.distances;
        let sites: Vec<SiteIx> = network.places.numbers().map(|place| network.site(place).unwrap()).collect();
        let visited: Vec<Vec<SiteIx>> = (0..rng.random_range(1..60))
            .map(|it| {
                sites.iter().copied().filter(|&site| site == sites[it % places] || rng.random_bool(0.03)).collect()
            })
            .collect();
        let users: Vec<VisitedPlaces> =
            visited.iter().map(|sites| distances.visited_places(sites.iter().copied())).collect();
        let mean = |row: usize, site| {
            visited[row].iter().map(|&it| distances.metres(it, site)).sum::<f64>() / visited[row].len() as f64
        };
        // One pair is exactly on the limit.
        let limit_m = Some(mean(0, sites[places / 2])).filter(|it| it.is_finite()).unwrap_or(500.0);
        for (far, &site) in
            distances.too_far_within(&users, &sites, limit_m, &mut { u64::MAX }).unwrap().iter().zip(&sites)
        {
            for (row, visited) in users.iter().enumerate() {
                let expected = mean(row, site) > limit_m * (1.0 + 1e-12);
                assert_eq!((far.contains(row), distances.is_too_far(visited, site, limit_m)), (expected, expected));
                verdicts[usize::from(expected)] += 1;
            }
        }
    });
    assert!(verdicts.iter().all(|&count| count > 5_000), "{verdicts:?}");
}
