//! Explanations against the definition.

use std::collections::BTreeSet;

use rand::RngExt;

use super::*;
use crate::engine::monitor::Monitor;
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Options, Plan, Threshold};

/// The query with every rule after `last` turned off. `last` is `k` or later.
pub fn up_to(last: Rule, query: &Query) -> Query {
    Query {
        min_place_visits: if last >= Rule::MinPlaceVisits { query.min_place_visits } else { Threshold::Visits(0.0) },
        max_distance_m: query.max_distance_m.filter(|_| last >= Rule::MaxDistanceM),
        shared_places: query.shared_places && last >= Rule::SharedPlaces,
        ..query.clone()
    }
}

/// One in four lists places, and half of those have no keywords.
pub fn random_query(world: &TestData, rng: &mut Rng) -> Query {
    let mut query = world.random_query(rng, "q");
    if rng.random_bool(0.25) {
        query.places = (0..2).map(|_| format!("p{}", rng.random_range(0..=world.size.places))).collect();
        if rng.random_bool(0.5) {
            query.keywords.clear();
        }
    }
    query
}

#[test]
fn the_blamed_rule_ends_it_and_every_relaxation_is_a_community() {
    let mut blamed = BTreeSet::new();
    for_seeds(1_200, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let query = random_query(&world, rng);
        let monitor = world.monitor(rng, &Options::default(), hour(100));
        let everyone: Vec<_> = (0..world.size.users).map(|user| user.to_string()).collect();
        let explanation = explain(&monitor, &query, Published::Nothing, &everyone, u64::MAX).unwrap();
        let Explanation { answer, stages, ended_by, relaxations, users, .. } = &explanation;
        assert_eq!(*answer, monitor.search(&query).unwrap());
        assert!(stages.is_sorted_by(|a, b| a.users >= b.users), "{stages:?}");
        assert_eq!(ended_by.is_some(), answer.users.is_empty());
        for verdict in users {
            assert_eq!(verdict.member, answer.users.contains(&verdict.user));
            assert_eq!(verdict.member, verdict.rule.is_none());
        }
        let Some(Ending { rule, .. }) = *ended_by else { return assert!(relaxations.is_empty()) };
        blamed.insert(rule);
        let has_community = |query: &Query| !Oracle::new(&world, query, hour(100)).communities().is_empty();
        assert!(!has_community(&up_to(rule.max(Rule::K), &query)), "{explanation:?}");
        if rule > Rule::K {
            let before = stages.iter().map(|stage| stage.rule).filter(|&other| other < rule).max().unwrap();
            assert!(has_community(&up_to(before, &query)), "{explanation:?}");
        }
        let loosest = Query { k: 2, window: Options::default().history, ..Query::new("q", &query.user, ["*"]) };
        assert_eq!(!relaxations.is_empty(), has_community(&up_to(Rule::K, &loosest)), "{explanation:?}");
        for relaxation in relaxations {
            let communities = Oracle::new(&world, &relaxation.query, hour(100)).communities();
            assert_eq!(communities.iter().map(BTreeSet::len).max(), Some(relaxation.user_count));
        }
    });
    assert!(blamed.len() >= 9 && blamed.contains(&Rule::Places), "{blamed:?}");
}

/// Ana, Ben and Cy are friends who go to one cafe. Dev knows only Cy, and Eve knows only Dev.
pub fn cafe() -> Monitor {
    let scene = Scene::new("ana-ben ana-cy ben-cy cy-dev dev-eve", &[("cafe", 0.0, "tea"), ("gym", 3_000.0, "gym")]);
    scene.monitor(Plan::Auto, &[("ana", "cafe", 3), ("ben", "cafe", 5), ("cy", "cafe", 6), ("dev", "cafe", 5)])
}

#[test]
fn an_empty_answer_gets_its_numbers_and_the_nearest_value_that_works() {
    let query = Query { min_user_visits: Threshold::Visits(5.0), ..Query::new("q", "ana", ["tea"]) };
    let explanation = explain(&cafe(), &query, Published::Nothing, &[], DEFAULT_WORK).unwrap();
    let reason = "the seed made 3 visits to places with a keyword, and 5 are needed";
    assert_eq!(explanation.summary, format!("No community, because of min_user_visits: {reason}."));
    let offered: Vec<_> = explanation.relaxations.iter().map(|it| it.description.as_str()).collect();
    assert_eq!(offered, ["with min_user_visits 3 instead of 5: 3 members at 1 place"]);
}

#[test]
fn fields_are_relaxed_together_where_none_will_do_alone_and_no_further_than_needed() {
    let query = Query { k: 5, min_user_visits: Threshold::Visits(9.0), ..Query::new("q", "ana", ["gym"]) };
    let explanation = explain(&cafe(), &query, Published::Nothing, &[], DEFAULT_WORK).unwrap();
    let changes = r#"["tea"] added to keywords, k 3 instead of 5, min_user_visits 3 instead of 9"#;
    assert_eq!(explanation.relaxations[0].description, format!("with {changes}: 3 members at 1 place"));
    let hasty = explain(&cafe(), &query, Published::Nothing, &[], 1).unwrap();
    assert!(explanation.complete && !hasty.complete);
}

#[test]
fn each_user_is_told_why_they_are_in_or_out() {
    let query = Query { max_hops: 2, ..Query::new("q", "ana", ["tea"]) };
    let explanation =
        explain(&cafe(), &query, Published::Nothing, &["ben", "dev", "eve", "zed"].map(String::from), DEFAULT_WORK)
            .unwrap();
    let verdicts: Vec<_> = explanation.users.iter().map(|it| (it.rule, it.reason.as_str())).collect();
    let member =
        "is 1 hop from the seed, has 2 friends among the members, and made 5 visits to 1 of the community's places";
    assert_eq!(verdicts[0], (None, member));
    assert_eq!(verdicts[1], (Some(Rule::K), "has 1 friend among the candidates, and with k = 3, 2 are needed"));
    assert_eq!(verdicts[2], (Some(Rule::MaxHops), "is 3 hops from the seed, and the limit is 2"));
    assert_eq!(verdicts[3], (Some(Rule::User), "is unknown or has no friends"));
    assert_eq!(explanation.stages.iter().map(|stage| stage.users).collect::<Vec<_>>(), [5, 4, 4, 4, 4, 3, 3, 3]);
}

#[test]
fn extreme_queries_are_explained() {
    let base = Query::new("q", "ana", ["tea"]);
    for (query, rule) in [
        (Query { user: "nobody".into(), ..base.clone() }, Rule::User),
        (Query { k: u32::MAX, max_hops: u32::MAX, ..base.clone() }, Rule::K),
        (Query { min_user_visits: Threshold::Visits(1e300), ..base.clone() }, Rule::MinUserVisits),
        (Query { min_place_visits: Threshold::Visits(1e300), ..base.clone() }, Rule::MinPlaceVisits),
        (Query { min_influence: 0.5, topic: Some("unknown".into()), ..base.clone() }, Rule::MinInfluence),
    ] {
        let explanation = explain(&cafe(), &query, Published::Nothing, &["ben".into()], DEFAULT_WORK).unwrap();
        assert_eq!(explanation.ended_by.unwrap().rule, rule);
        assert_eq!(explanation.relaxations.is_empty(), rule == Rule::User);
    }
    assert_eq!(
        explain(&cafe(), &base, Published::Nothing, &vec!["ben".into(); MAX_USERS + 1], 1).unwrap_err().field,
        "users"
    );
}

#[test]
fn a_followed_answer_keeps_the_most_and_a_larger_rival_is_named() {
    let mut rivals = 0;
    for_seeds(600, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let query = Query { follow: true, ..random_query(&world, rng) };
        let oracle = Oracle::new(&world, &query, hour(100));
        let communities = oracle.communities();
        let Some(largest) = communities.iter().map(BTreeSet::len).max() else { return };
        let monitor = world.monitor(rng, &Options::default(), hour(100));
        for followed in communities.iter().step_by(communities.len().div_ceil(6)) {
            let ids: Vec<String> = followed.iter().map(|&id| id.to_owned()).collect();
            let explanation = explain(&monitor, &query, Published::Members(&ids), &[], u64::MAX).unwrap();
            let best = communities.iter().filter(|it| it.is_superset(followed)).map(BTreeSet::len).max().unwrap();
            assert!(ids.iter().all(|id| explanation.answer.users.contains(id)));
            assert_eq!(explanation.answer.users.len(), best);
            assert_eq!(explanation.rival.as_ref().map(|it| it.users.len()), (largest > best).then_some(largest));
            assert_eq!(explanation.summary.contains("larger rival"), largest > best);
            rivals += usize::from(largest > best);
        }
    });
    assert!(rivals > 5, "{rivals}");
}

#[test]
fn a_list_of_places_is_a_rule_and_is_relaxed() {
    let query = Query { keywords: Vec::new(), places: vec!["gym".into()], ..Query::new("q", "ana", ["tea"]) };
    let explanation = explain(&cafe(), &query, Published::Nothing, &[], DEFAULT_WORK).unwrap();
    let reason = "the seed made 3 visits in the last 30d, but none to a listed place";
    assert_eq!(explanation.summary, format!("No community, because of places: {reason}."));
    assert_eq!(explanation.relaxations[0].description, r#"with ["cafe"] added to places: 3 members at 1 place"#);
}

#[test]
fn a_small_budget_bounds_an_explanation_and_the_groups_of_a_vast_kernel_as_it_does_a_search() {
    let mut network = crate::NetworkBuilder::new();
    let ids: Vec<String> = (0..4_200).map(|number| number.to_string()).collect();
    for id in &ids {
        network.friendship("0", id).ok();
        network.place(crate::Place::new(id, crate::Position { lat: 0.0, lon: 0.0 }, ["tea"])).unwrap();
    }
    let mut monitor = Monitor::new(network.build(), Options { budget: 1_000, ..Options::default() });
    monitor.ingest(ids.iter().map(|id| crate::CheckIn::new(id, id, hour(1))));
    monitor.advance(hour(1));
    let query = Query { k: 2, max_distance_m: Some(1e6), shared_places: false, ..Query::new("q", "0", ["tea"]) };
    let answer = monitor.search(&query).unwrap();
    assert_eq!((answer.users.len(), answer.optimal), (4_096, false));
    assert_eq!(explain(&monitor, &query, Published::Nothing, &[], 1_000).unwrap().answer, answer);
    let groups = monitor.search_all(&Query { user: "*".into(), ..query }).unwrap();
    assert_eq!(Vec::from_iter(groups.iter().map(|it| (it.users.len(), it.optimal))), [(4_096, false)]);
}
