//! Queries with `follow`, against trying every subset.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use crate::engine::monitor::{BackgroundEvaluation, LastPublished, Pacing};
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Answer, CheckIn, Monitor, Options, Plan, Query, Threshold};

/// A query with rival communities, as most users pass alone and distance or the average sets them against each other.
fn following_query(world: &TestData, rng: &mut Rng, id: &str) -> Query {
    let mut query = Query { follow: true, ..world.random_query(rng, id) };
    if rng.random_bool(0.7) {
        query.max_hops = 9;
        query.min_influence = 0.0;
        query.keywords = vec!["*".into()];
        query.min_user_visits = Threshold::Visits(rng.random_range(1..4).into());
    }
    if rng.random_bool(0.1) {
        query.places = (0..4).map(|_| format!("p{}", rng.random_range(0..=world.size.places))).collect();
    }
    query
}

fn kept(before: &[String], users: &BTreeSet<&str>) -> usize {
    before.iter().filter(|user| users.contains(user.as_str())).count()
}

/// How often the answer was not simply the largest, had to lose members, and was cut short.
#[derive(Default, Debug)]
struct Coverage {
    smaller: usize,
    losing: usize,
    unproven: usize,
    /// Answers that are communities only thanks to `stay_visits`.
    staying: usize,
}

fn check(oracle: &Oracle<'_>, before: &[String], answer: &Answer, exhaustive: bool, coverage: &mut Coverage) {
    let users: BTreeSet<&str> = answer.users.iter().map(String::as_str).collect();
    let is_still_a_community = oracle.places_of(&before.iter().map(String::as_str).collect()).is_some();
    assert!(!is_still_a_community || kept(before, &users) == before.len(), "{before:?} was dropped for {answer:?}");
    coverage.unproven += usize::from(!answer.optimal && !before.is_empty());
    if !exhaustive {
        return;
    }
    let ranks: Vec<_> = oracle.communities().iter().map(|users| (kept(before, users), users.len())).collect();
    let rank = (kept(before, &users), users.len());
    let best = ranks.iter().copied().max().unwrap_or_default();
    assert!(!answer.optimal || rank == best, "after {before:?}, {answer:?} is not the best: {best:?}");
    assert!(ranks.iter().all(|&(kept, size)| kept < rank.0 || size <= answer.upper_bound), "{answer:?}");
    coverage.smaller += usize::from(ranks.iter().any(|&(_, size)| size > best.1));
    coverage.losing += usize::from(best.0 > 1 && best.0 < before.len());
}

fn stream(rng: &mut Rng, size: Size, with_stay_visits: bool, coverage: &mut Coverage) {
    let budget = if rng.random_bool(0.4) { rng.random_range(0..5_000) } else { u64::MAX };
    let options = Options { history: "2d".parse().unwrap(), budget, ..Options::default() };
    let mut world = TestData::random(rng, size).with_visits(rng);
    let mut now = 100;
    let mut monitor = world.monitor(rng, &options, hour(now));
    let mut queries = BTreeMap::new();
    let mut published: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for batch in 0..30 {
        // A query that is replaced goes on from the members that it had.
        for id in ["a", "b", "c"] {
            if batch == 0 || rng.random_bool(0.05) {
                let mut query = following_query(&world, rng, id);
                if with_stay_visits {
                    query = TestData::with_stay_visits(rng, Query { follow: false, ..query });
                }
                queries.insert(id, query);
                monitor.register(queries[id].clone()).unwrap();
            }
        }
        let hours = rng.random_range(0..5);
        for _ in 0..rng.random_range(0..=1 + hours as usize * size.users / 3) {
            let visits = world.random_visits(rng, now..=now + hours);
            monitor.ingest(visits.iter().cloned());
            world.check_ins.extend(visits);
        }
        if rng.random_bool(0.15) {
            let update = world.random_update(rng);
            world.apply(&update);
            monitor.update(update).unwrap();
        }
        if rng.random_bool(0.05) {
            monitor.queries.restart();
        }
        now += hours;
        monitor.advance(hour(now));
        for (id, query) in &queries {
            let answer = monitor.answer(id).unwrap();
            let before = published.insert(id.to_string(), answer.users.clone()).unwrap_or_default();
            let oracle = Oracle::new(&world, query, hour(now));
            let users = answer.users.iter().map(String::as_str).collect();
            coverage.staying += usize::from(!answer.users.is_empty() && oracle.places_of(&users).is_none());
            let oracle = oracle.after(&before);
            oracle.assert_sound(&answer);
            assert!(answer.optimal || budget != u64::MAX);
            check(&oracle, &before, &answer, size.users == Size::TINY.users, coverage);
        }
    }
}

#[test]
fn a_followed_answer_keeps_the_most_members_and_then_is_the_largest() {
    let mut coverage = Coverage::default();
    for_seeds(120, |rng| stream(rng, Size::TINY, false, &mut coverage));
    assert!(coverage.smaller > 50 && coverage.losing > 300, "{coverage:?}");
}

#[test]
fn under_any_budget_members_who_are_still_a_community_all_stay() {
    let mut coverage = Coverage::default();
    for_seeds(30, |rng| stream(rng, Size::MEDIUM, false, &mut coverage));
    assert!(coverage.unproven > 10, "{coverage:?}");
}

#[test]
fn with_stay_visits_the_answer_is_exact_for_each_user_s_own_threshold() {
    let mut coverage = Coverage::default();
    for_seeds(100, |rng| stream(rng, Size::TINY, true, &mut coverage));
    for_seeds(20, |rng| stream(rng, Size::MEDIUM, true, &mut coverage));
    assert!(coverage.staying > 500 && coverage.losing > 100 && coverage.smaller > 10, "{coverage:?}");
}

/// Ana is between two rival groups, in the west and in the east. The western one is there first.
fn rivals() -> Monitor {
    let friendships = "ana-w1 ana-w2 w1-w2 ana-e1 ana-e2 ana-e3 e1-e2 e2-e3";
    let scene = Scene::new(friendships, &[("west", 0.0, "tea"), ("east", 1_500.0, "tea")]);
    let mut monitor =
        scene.monitor(Plan::Grow, &[("ana", "west", 1), ("ana", "east", 1), ("w1", "west", 1), ("w2", "west", 1)]);
    for (id, follow) in [("follow", true), ("largest", false)] {
        monitor.register(Query { follow, max_distance_m: Some(1_000.0), ..Query::new(id, "ana", ["tea"]) }).unwrap();
    }
    monitor.advance(hour(100));
    monitor.ingest(["e1", "e2", "e3"].map(|user| CheckIn::new(user, "east", hour(100))));
    monitor
}

#[test]
fn a_larger_rival_takes_over_only_without_follow() {
    let mut monitor = rivals();
    assert_eq!(monitor.advance(hour(100)).len(), 1);
    assert_eq!(monitor.answer("follow").unwrap().users, ["ana", "w1", "w2"]);
    assert_eq!(monitor.answer("largest").unwrap().users, ["ana", "e1", "e2", "e3"]);
}

#[test]
fn a_query_resumes_from_what_was_published_and_not_from_an_evaluation_under_way() {
    let mut monitor = rivals();
    let slow = Pacing { allowance: 1, cores: 1, ..Pacing::INLINE_ONLY };
    let mut under_way: Vec<BackgroundEvaluation> = monitor.refresh(slow).background;
    monitor.resume("follow", LastPublished { members: vec!["ana".into(), "e1".into()], ..LastPublished::default() });
    let mut answers = Vec::new();
    while !under_way.is_empty() {
        for evaluation in under_way {
            monitor.accept_result(evaluation.run());
        }
        let mut round = monitor.refresh(slow);
        answers.extend(round.take_answers().into_iter().filter(|answer| answer.query == "follow"));
        under_way = round.background;
    }
    assert_eq!(answers.iter().map(|answer| answer.users.join(" ")).collect::<Vec<_>>(), ["ana e1 e2 e3"]);
}
