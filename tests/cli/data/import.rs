//! `import`, on small files in each format.

use serde_json::json;

use super::pbf::{Block, bytes, framed, number};
use crate::folder::*;

/// A street with a café, a bakery drawn as a building beside a cut-off footpath, and a park drawn as a relation.
fn village() -> Vec<u8> {
    let [mut nodes, mut ways] = [Block::new(), Block::new()];
    for (id, lat, lon) in [(1, 0., 0.), (2, 0., 10.), (3, 1., 10.), (4, 1., 11.), (5, 3., 11.), (6, 3., 10.)] {
        nodes.node(id, [lat / 1e3, lon / 1e3], &[]);
    }
    nodes.node(7, [0.0, 0.0], &[("amenity", "cafe"), ("cuisine", "coffee_shop"), ("name", "=Bean, \"There\"")]);
    nodes.node(8, [0.0, 0.0], &[("amenity", "bench")]);
    ways.way(1, &[1, 2, 99], &[("highway", "residential")]);
    ways.way(2, &[3, 4], &[("highway", "footway")]);
    ways.way(3, &[3, 4, 5, 6, 3], &[("building", "yes"), ("shop", "bakery")]);
    ways.way(4, &[1, 2, 6, 1], &[]);
    ways.way(5, &[2, 3], &[("highway", "proposed")]);
    ways.relation(1, &[4], &[("type", "multipolygon"), ("leisure", "park")]);
    [nodes.finish(), ways.finish()].concat()
}

#[test]
fn a_map_gives_roads_and_places_and_no_scrap_strands_a_place() {
    let folder = Folder::empty().with("map.pbf", village()).with("friendships.csv", "source,target");
    let report = folder.run("import osm map.pbf --out .").records().remove(0);
    assert_eq!(report["kept"], json!({"junctions": 2, "places": 3, "road segments": 1}));
    assert_eq!(report["skipped"].as_object().unwrap().values().collect::<Vec<_>>(), [1, 1, 1]);
    let expected = [
        vec!["n7", "0", "0", "cafe|coffee shop", "Bean, \"There\""],
        vec!["r1", "0.001", "0.0066666", "park", ""],
        vec!["w3", "0.002", "0.0105", "bakery|shop", ""],
    ];
    assert_eq!(folder.rows("places.csv"), expected);
    let network = regulars::load_network(folder.path(""), &Default::default()).unwrap();
    assert_eq!(network.distance_m("n7", "w3").unwrap().round(), 1112.0 + 229.0);
}

#[test]
fn a_map_that_needs_an_unknown_feature_or_compression_is_refused_by_name() {
    let import =
        |content: &[&[u8]]| Folder::empty().with("map.pbf", content.concat()).run("import osm map.pbf --out .");
    let needing = |feature: &str| framed("OSMHeader", &bytes(1, &bytes(4, feature.as_bytes())));
    import(&[&needing("DenseNodes"), &village()]).records();
    import(&[&needing("Curves"), &village()]).assert_refused(&["requires the feature \"Curves\""]);
    for (field, name) in [(4, "LZMA"), (6, "lz4"), (7, "zstd")] {
        let packed = framed("OSMData", &[number(2, 300), bytes(field, b"packed")].concat());
        import(&[&village(), &packed]).assert_refused(&[&format!("compressed with {name}"), "osmium cat"]);
    }
}

#[test]
fn a_damaged_map_is_refused_and_leaves_nothing_behind() {
    let whole = village();
    for content in [&whole[..whole.len() - 20], b"<?xml version='1.0'?><osm/>", b""] {
        let folder = Folder::empty().with("map.pbf", content);
        folder.run("import osm map.pbf --out new").assert_refused(&["map.pbf", "extract"]);
        assert_eq!(folder.path("new").read_dir().unwrap().count(), 0);
    }
}

#[test]
fn a_map_joins_a_folder_without_overwriting_it() {
    let own = "Note;Category;Venue ID;Latitude;lng\nours, new;tea;p1;0,001;0,002\n";
    let folder = Folder::empty().with("map.pbf", village()).with("places.csv", own);
    folder.run("import osm map.pbf --out .").assert_refused(&["places.csv", "--force", "--add-places"]);
    folder.run("import osm map.pbf --out . --only roads").records();
    assert_eq!((folder.read("places.csv").as_str(), folder.rows("road_edges.csv").len()), (own, 1));

    folder.run("import osm map.pbf --out . --only places --add-places").records();
    let places = folder.rows("places.csv");
    assert_eq!(
        places[..2],
        [vec!["ours, new", "tea", "p1", "0,001", "0,002"], vec!["", "cafe|coffee shop", "n7", "0", "0"]]
    );
}

#[test]
fn snap_files_become_a_folder_that_answers_for_any_place() {
    let visits = "1\t2010-10-19T23:55:27Z\t30.25\t-97.75\t22\n2\t2010-10-18T22:17:43Z\t30.25\t-97.75\t22\n\
                  2\t2010-10-18T22:17:43Z\t0.0\t0.0\t0\n3\t\t\t\t\n";
    let folder = Folder::empty()
        .with("visits.gz", gzipped(visits))
        .with("edges", "# From\tTo\n1\t2\n2\t1\n3\t3\n")
        .with("queries.jsonl", r#"{"id":"q","user":1,"keywords":["*"],"k":2}"#);
    let report = folder.run("import snap --checkins visits.gz --edges edges --out .").records().remove(0);
    assert_eq!(report["kept"], json!({"check-ins": 2, "friendships": 1, "places": 1}));
    assert_eq!(report["skipped"].as_object().unwrap().len(), 4);
    assert!(report["bad_rows"][0].as_str().unwrap().contains("line 4"));
    assert_eq!(folder.run(ASK).records()[0]["users"], json!(["1", "2"]));
    folder.run("import snap --checkins edges --edges edges --out other").assert_refused(&["edges, line 2", "lat, lon"]);
}

#[test]
fn tsmc_files_are_read_as_published_and_as_csv() {
    let published = b"7\t4b\t4c\tCaf\xe9\t40.75\t-73.5\t-240\tTue Apr 03 18:00:09 +0000 2012\r\n".to_vec();
    let header = "userId,venueId,venueCategoryId,venueCategory,latitude,longitude,timezoneOffset,utcTimestamp";
    let as_csv = format!("{header}\n7,4b,4c,Café,40.75,-73.5,-240,Tue Apr 03 18:00:09 +0000 2012");
    for content in [published, as_csv.into()] {
        let folder = Folder::empty().with("nyc", content);
        folder.run("import tsmc nyc --out .").assert_warned(&["add friendships.csv"]);
        assert_eq!(folder.rows("checkins.csv"), [vec!["7", "4b", "2012-04-03T18:00:09Z"]]);
        assert_eq!(folder.rows("places.csv"), [vec!["4b", "40.75", "-73.5", "Café", ""]]);
    }
}

#[test]
fn california_roads_are_measured_in_metres() {
    let folder = Folder::empty()
        .with("nodes", "0 -120.0 36.0\r\n1  -120.01 36.0\r\n2 -120.0 36.01\r\n")
        .with("edges", "0 0 1 0.01\n1 0 2 0.01\n2 0 9 0.01\n")
        .with("points", "school -120.0 36.0\n");
    let report =
        folder.run("import california --nodes nodes --edges edges --places points --out .").records().remove(0);
    assert_eq!(folder.rows("road_edges.csv"), [vec!["0", "1", "899.59"], vec!["0", "2", "1111.95"]]);
    assert_eq!(folder.rows("places.csv"), [vec!["poi1", "36", "-120", "school", ""]]);
    assert_eq!(report["skipped"], json!({"rows that cannot be read": 1}));
}
