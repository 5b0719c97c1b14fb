//! Real OpenStreetMap extracts: each `.osm.pbf` file in the reference folder's `data/formats`.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use regulars::{Network, ReadOptions};

use crate::folder::Folder;

/// The distance from `start` to each junction in reach, in millimetres, with each road's length rounded down.
fn dijkstra<'a>(roads: &HashMap<&'a str, Vec<(&'a str, u64)>>, start: &'a str) -> HashMap<&'a str, u64> {
    let (mut settled, mut queue) = (HashMap::new(), BinaryHeap::from([(Reverse(0), start)]));
    while let Some((Reverse(distance), junction)) = queue.pop() {
        if !settled.contains_key(junction) {
            settled.insert(junction, distance);
            queue.extend(roads[junction].iter().map(|&(next, length)| (Reverse(distance + length), next)));
        }
    }
    settled
}

fn load(folder: &Folder) -> Network {
    regulars::load_network(folder.path(""), &ReadOptions::default()).unwrap()
}

#[test]
#[ignore = "needs the reference folder"]
fn imported_places_are_in_reach_and_the_distance_oracle_equals_dijkstra() {
    let Some(reference) = crate::reference::folder() else { return };
    let files = std::fs::read_dir(reference.join("data/formats")).unwrap().map(|entry| entry.unwrap().path());
    let maps: Vec<_> = files.filter(|path| path.to_string_lossy().ends_with(".osm.pbf")).collect();
    assert!(!maps.is_empty());
    for map in maps {
        let folder = Folder::empty().with("map", std::fs::read(&map).unwrap()).with("friendships.csv", "source,target");
        folder.run("import osm map --out .").records();
        let (network, places) = (load(&folder), folder.rows("places.csv"));
        let stranded =
            places.iter().filter(|place| network.distance_m(&places[0][0], &place[0]).unwrap().is_infinite());
        assert_eq!(stranded.count(), 0, "{map:?}");

        let (junctions, edges) = (folder.rows("road_nodes.csv"), folder.rows("road_edges.csv"));
        let mut roads: HashMap<_, Vec<_>> = HashMap::new();
        for edge in &edges {
            // Lengths are written to the centimetre, so rounding only undoes floating-point error.
            let length = (edge[2].parse::<f64>().unwrap() * 1_000.0).round() as u64;
            [(0, 1), (1, 0)].into_iter().for_each(|(a, b)| roads.entry(&edge[a]).or_default().push((&edge[b], length)));
        }
        let sample: Vec<_> = junctions.sample(&mut rand_pcg::Pcg64Mcg::seed_from_u64(1), 2_000).collect();
        let rows: String = sample.iter().map(|it| format!("{0},{1},{2},,{0}\n", &it[0], &it[1], &it[2])).collect();
        let network = load(&folder.with("places.csv", format!("id,lat,lon,keywords,node\n{rows}")));
        for from in &sample[..25] {
            let expected = dijkstra(&roads, &from[0]);
            for to in &sample {
                let found = (network.distance_m(&from[0], &to[0]).unwrap() * 1_000.0).round();
                assert_eq!(found, expected[&to[0]] as f64, "{map:?}: {} to {}", &from[0], &to[0]);
            }
        }
    }
}
