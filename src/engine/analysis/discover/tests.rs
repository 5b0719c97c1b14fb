//! Discovery against trying every seed.

use std::collections::BTreeSet;

use serde_json::json;

use super::*;
use crate::engine::analysis::GroupSizes;
use crate::engine::model::Rule;
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Options, Plan};

fn indexed(world: &TestData, rng: &mut Rng, plan: Plan) -> Monitor {
    let mut monitor = world.monitor(rng, &Options { plan, ..Options::default() }, hour(100));
    monitor.finish_upkeep();
    monitor
}

#[test]
fn the_first_is_the_largest_over_all_seeds_and_all_subsets() {
    let mut with_community = 0;
    for_seeds(150, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let request = Request::exactly(world.random_query(rng, "q"), 3);
        let largest_around = |seed: usize| {
            let query = request.around(&seed.to_string(), 1);
            Oracle::new(&world, &query, hour(100)).communities().iter().map(BTreeSet::len).max()
        };
        let largest = (0..world.size.users).filter_map(largest_around).max();
        let discovery = list_largest(&indexed(&world, rng, Plan::Index), &request, u64::MAX).unwrap();
        assert_eq!(discovery.communities.first().map(|it| it.users.len()), largest, "{request:?}");
        assert!(discovery.complete);
        with_community += usize::from(largest.is_some());
    });
    assert!(with_community > 50);
}

#[test]
fn each_is_its_querys_answer_and_none_that_is_distinct_and_larger_is_missed() {
    let mut full_lists = 0;
    for_seeds(100, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let request = Request::exactly(world.random_query(rng, "q"), 3);
        let monitor = indexed(&world, rng, Plan::Index);
        let discovery = list_largest(&monitor, &request, u64::MAX).unwrap();
        assert_eq!(list_largest(&indexed(&world, rng, Plan::Grow), &request, u64::MAX).as_ref(), Ok(&discovery));
        assert!(discovery.communities.is_sorted_by(|a, b| a.users.len() >= b.users.len()));
        let mut listed = BTreeSet::new();
        let is_distinct = |seed: &String, users: &[String], listed: &BTreeSet<String>| {
            !listed.contains(seed) && users.iter().filter(|user| listed.contains(*user)).count() * 2 <= users.len()
        };
        for community in &discovery.communities {
            let answer = monitor.search(&community.query).unwrap();
            assert_eq!((&answer.users, &answer.places), (&community.users, &community.places));
            assert!(is_distinct(&community.seed, &community.users, &listed));
            listed.extend(answer.users);
        }
        let to_beat = discovery.communities.get(2).map_or(0, |last| last.users.len());
        full_lists += usize::from(to_beat > 0);
        for seed in (0..world.size.users).map(|seed| seed.to_string()) {
            let users = monitor.search(&request.around(&seed, 1)).unwrap().users;
            assert!(users.len() <= discovery.communities.first().map_or(0, |first| first.users.len()));
            assert!(users.len() <= to_beat || !is_distinct(&seed, &users, &listed), "{seed} was missed");
        }
    });
    assert!(full_lists > 10);
}

#[test]
fn too_little_work_gives_true_answers_and_does_not_pass_for_complete() {
    let mut cut_short = 0;
    for_seeds(60, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let request = Request::exactly(world.random_query(rng, "q"), 5);
        let monitor = indexed(&world, rng, Plan::Auto);
        let [hasty, whole] = [20_000, u64::MAX].map(|work| list_largest(&monitor, &request, work).unwrap());
        let largest = |discovery: &Discovery| discovery.communities.first().map(|it| it.users.len());
        assert!(!hasty.complete || largest(&hasty) == largest(&whole));
        assert!(hasty.communities.iter().all(|it| monitor.search(&it.query).unwrap().users == it.users));
        cut_short += usize::from(!hasty.complete && !hasty.communities.is_empty());
    });
    assert!(cut_short > 5);
}

#[test]
fn there_is_a_true_suggestion_that_is_no_looser_or_else_a_rule_to_blame() {
    let mut suggested = 0;
    for_seeds(40, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let given = world.random_query(rng, "q");
        let monitor = indexed(&world, rng, Plan::Auto);
        let discovery = discover(&monitor, &Request::exactly(given.clone(), 1), u64::MAX).unwrap();
        assert_eq!(discovery.ended_by.is_some(), discovery.communities.is_empty());
        assert_eq!(discovery.suggestion.is_none(), discovery.communities.is_empty());
        let Some(Suggestion { query, sizes, .. }) = discovery.suggestion else { return };
        let groups = monitor.search_all(&query).unwrap();
        assert_eq!(sizes, GroupSizes::of(&groups));
        for group in &groups {
            let as_given = Query { user: group.seed.clone().unwrap(), ..given.clone() };
            let members = group.users.iter().map(String::as_str).collect();
            assert!(Oracle::new(&world, &as_given, hour(100)).places_of(&members).is_some());
        }
        suggested += 1;
    });
    assert!(suggested > 10);
}

#[test]
fn tables_that_one_visit_would_join_into_a_crowd_are_told_apart() {
    // Eight tables of five friends each have their own cafe. All know the host, and all came once to the fair.
    let mut friendships = String::new();
    let mut visits = vec![("host".to_owned(), "fair".to_owned(), 1)];
    let cafes: Vec<String> = (0..8).map(|table| format!("cafe{table}")).collect();
    for (table, cafe) in cafes.iter().enumerate() {
        for seat in 0..5 {
            let user = format!("t{table}s{seat}");
            friendships += &format!("host-{user} ");
            friendships.extend((0..seat).map(|other| format!("{user}-t{table}s{other} ")));
            visits.extend([(user.clone(), cafe.clone(), 3), (user, "fair".to_owned(), 1)]);
        }
    }
    let places: Vec<_> = cafes.iter().map(String::as_str).chain(["fair"]).map(|id| (id, 0.0, "tea")).collect();
    let visits: Vec<_> = visits.iter().map(|(user, place, count)| (user.as_str(), place.as_str(), *count)).collect();
    let monitor = Scene::new(&friendships, &places).monitor(Plan::Auto, &visits);

    let found = |record| discover(&monitor, &Request::from_json(&record).unwrap(), DEFAULT_WORK).unwrap();
    let discovery = found(json!({"keywords": ["tea"]}));
    assert!(discovery.warnings[0].contains("has 41 of the 41 users"), "{:?}", discovery.warnings);
    let expected = "with min_user_visits 4, stay_visits 1: 8 groups, with 40 members at 9 places; the largest has 5";
    let suggestion = discovery.suggestion.unwrap();
    assert_eq!(suggestion.description, expected);
    assert_eq!(suggestion.left_out.description, "It leaves out 1 visitor: 1 with too few visits.");

    let none = found(json!({"keywords": ["tea"], "k": 2, "min_user_visits": 9}));
    assert_eq!(none.ended_by.unwrap().rule, Rule::MinUserVisits);
    assert!(none.relaxations[0].description.starts_with("with min_user_visits 4 instead of 9: 8 groups"));
}

#[test]
fn a_request_names_its_queries_and_its_bad_fields() {
    let read = |record| Request::from_json(&record);
    assert_eq!(read(json!({"keywords": ["Coffee Shop"]})).unwrap().around("7", 1).id, "coffee-shop-7");
    assert_eq!(read(json!({"keywords": ["*"], "id": 5})).unwrap().around("7", 1).id, "5-7");
    assert_eq!(read(json!({"keywords": ["*"]})).unwrap().around(&"7".repeat(512), 2).id, "discovered-2");
    for (field, value) in [("user", json!("7")), ("limit", json!(0)), ("limt", json!(3)), ("k", json!(1))] {
        assert_eq!(read(json!({"keywords": ["tea"], field: value})).unwrap_err().field, field);
    }
    let at_places = read(json!({"places": [7]})).unwrap().around("7", 1);
    assert_eq!((at_places.id.as_str(), at_places.follow, at_places.places), ("regulars-7", true, vec!["7".to_owned()]));
    let each_place = read(json!({"places": [7], "each_place": true})).unwrap();
    assert!(each_place.every_group().each_place && !each_place.around("7", 1).each_place);
    assert_eq!(read(json!({})).unwrap_err().field, "keywords");
    assert_eq!(read(json!([])).unwrap_err().field, "request");
    let schema = schemars::schema_for!(Request).to_value();
    assert!(jsonschema::is_valid(&schema, &json!({"keywords": ["tea"], "limit": 3})));
    assert!(!jsonschema::is_valid(&schema, &json!({"keywords": ["tea"], "user": "7"})));
}
