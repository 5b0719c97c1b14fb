//! `generate`, and the generator in memory.

use std::collections::{HashMap, HashSet};

use regulars::internal::{City, CitySize, Paper, Spread, end_of_history};
use regulars::{Monitor, Options};

use crate::folder::Folder;

#[test]
fn the_same_seed_gives_the_same_files_and_none_is_replaced_unasked() {
    let folder = Folder::empty();
    for words in ["--out a", "--out b", "--out c --seed 2"] {
        folder.run(&format!("generate {words}")).records();
    }
    for file in ["friendships.csv", "places.csv", "road_edges.csv", "checkins.csv", "queries.jsonl"] {
        let [a, b, c] = ["a", "b", "c"].map(|dir| folder.read(&format!("{dir}/{file}")));
        assert!(a == b && a != c, "{file}");
    }
    folder.run("generate --out c").assert_refused(&["friendships.csv", "--force"]);
    folder.run("generate --out c --force").records();
    assert_eq!(folder.read("c/places.csv"), folder.read("a/places.csv"));
    assert_eq!(folder.path("c").read_dir().unwrap().count(), 7);
    assert!(folder.read("a/users.csv").starts_with("id,name\nana,Ana Okafor\nben,Ben Silva\n"));
}

#[test]
fn a_written_city_answers_as_the_one_in_memory_does() {
    let folder = Folder::empty();
    folder.run("generate --out . --users 2000 --query-count 60").records();
    let outcome = folder.run("query --data . --queries queries.jsonl --at 2026-01-31T00:00:00Z");

    let (city, end) = (City::new(CitySize { queries: 60, ..CitySize::of(2_000) }, 1), end_of_history());
    let mut monitor = Monitor::new(city.network(), Options::default());
    monitor.ingest(city.check_ins(end.minus("30d".parse().unwrap())).take_while(|check_in| check_in.time <= end));
    monitor.advance(end);
    let answers: Vec<_> = city.queries().iter().map(|query| monitor.search(query).unwrap()).collect();
    assert_eq!(serde_json::json!(outcome.records()), serde_json::json!(answers));
    assert!(answers.iter().filter(|answer| !answer.users.is_empty()).count() >= 20);
    assert_eq!(outcome.err, "");
}

#[test]
fn the_demo_city_forms_changes_and_dissolves_communities_whatever_the_seed() {
    for seed in 1..=4 {
        let folder = Folder::empty();
        folder.run(&format!("generate --out . --seed {seed}")).records();
        let changes = folder.run("replay --data . --queries queries.jsonl --step 1h").records();
        for kind in ["formed", "changed", "dissolved"] {
            assert!(changes.iter().filter(|change| change["type"] == kind).count() >= 5, "seed {seed}: {kind}");
        }
    }
}

#[test]
fn a_city_of_any_size_has_connected_streets_and_an_ordered_stream_at_its_rate() {
    for users in [2, 7, 300, 5_000] {
        let size = CitySize { check_ins: 4_000, ..CitySize::of(users) };
        let (city, start) = (City::new(size, 3), end_of_history());
        let (network, check_ins) = (city.network(), city.check_ins(start).take(4_000).collect::<Vec<_>>());
        assert!(check_ins[0].time > start && check_ins.is_sorted_by_key(|check_in| check_in.time));
        let days = (check_ins[3_999].time.as_micros() - start.as_micros()) / 86_400_000_000;
        assert!((28..=32).contains(&days), "{days} days");
        assert!(check_ins.iter().all(|it| network.distance_m(&check_ins[0].place, &it.place).unwrap().is_finite()));
    }
}

#[test]
fn the_papers_sets_have_its_visits_and_its_keyword_spreads() {
    let paper = Paper::new(500, Spread::Uniform, 1);
    let mut visits: HashMap<_, HashMap<_, u32>> = HashMap::new();
    paper.check_ins().for_each(|it| *visits.entry(it.user).or_default().entry(it.place).or_default() += 1);
    assert_eq!(visits.values().map(HashMap::len).collect::<HashSet<_>>(), (1..=10).collect());
    assert_eq!(visits.values().flat_map(HashMap::values).copied().collect::<HashSet<_>>(), (1..=10).collect());

    for (kind, first_to_middle) in [("uniform", 0.8..1.25), ("gaussian", 0.0..0.05), ("zipf", 8.0..14.0)] {
        let folder = Folder::empty();
        folder.run(&format!("generate {kind} --users 100 --out .")).records();
        let places = folder.rows("places.csv");
        let with = |keyword| places.iter().filter(|row| row[3].split('|').any(|word| word == keyword)).count() as f64;
        assert!(first_to_middle.contains(&(with("k0") / with("k24"))), "{kind}");
    }
}
