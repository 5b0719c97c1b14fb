//! Members' figures, against trying every subset and every hour.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use super::{Members, Subject, members};
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Answer, CheckIn, Monitor, NetworkUpdate, Options, Plan, Query, Threshold};

fn read(monitor: &Monitor, query: &Query, answer: &Answer, steps: u64) -> Members {
    members(monitor, &[Subject { query, answer }], steps).remove(0)
}

/// Every community among an answer's members, under any seed that it may have.
fn communities_within(world: &TestData, query: &Query, answer: &Answer) -> Vec<BTreeSet<String>> {
    let seeds = if query.is_every_group() { answer.users.clone() } else { vec![query.user.clone()] };
    let places = if query.each_place { &answer.places } else { &query.places };
    let mut found = Vec::new();
    for user in seeds {
        let seeded = Query { user, places: places.clone(), ..query.clone() };
        let mut oracle = Oracle::new(world, &seeded, answer.at);
        oracle.scope.retain(|user| answer.users.iter().any(|member| member == user));
        found.extend(oracle.communities().iter().map(|users| users.iter().map(|&user| user.to_owned()).collect()));
    }
    found
}

/// The largest products of influence among some users, by Floyd and Warshall's algorithm.
fn influences(world: &TestData, query: &Query, users: &[String]) -> Vec<Vec<f64>> {
    let mut best = vec![vec![0.0_f64; users.len()]; users.len()];
    for it in world.friendships.values() {
        let (Ok(a), Ok(b)) = (users.binary_search(&it.source), users.binary_search(&it.target)) else { continue };
        let on_topic = query.topic.as_ref().map(|_| (it.topics[0].influence, it.topics[0].reverse_influence));
        (best[a][b], best[b][a]) = on_topic.unwrap_or((it.influence, it.reverse_influence));
    }
    for via in 0..users.len() {
        for (a, b) in (0..users.len()).flat_map(|a| (0..users.len()).map(move |b| (a, b))) {
            best[a][b] = best[a][b].max(best[a][via] * best[via][b]);
        }
    }
    best
}

fn check(world: &TestData, query: &Query, answer: &Answer, found: &Members, seen: &mut BTreeMap<&str, usize>) {
    assert!(found.complete);
    assert!(found.members.iter().map(|member| &member.user).eq(&answer.users));
    let communities = communities_within(world, query, answer);
    let left_without = |gone: &[String]| {
        let left = communities.iter().filter(|users| gone.iter().all(|user| !users.contains(user)));
        left.map(BTreeSet::len).max().unwrap_or(0)
    };
    let influences = influences(world, query, &answer.users);
    let size = answer.users.len();
    for (position, member) in found.members.iter().enumerate() {
        let theirs = world.check_ins.iter().filter(|it| it.user == member.user && it.time <= answer.at);
        let times = theirs.filter(|it| answer.places.iter().any(|place| *place == it.place)).map(|it| it.time);
        let visits_at = |at: i64| times.clone().filter(|&time| time > hour(at).minus(query.window)).count();
        assert_eq!((member.visits, member.last_visit), (visits_at(100), times.clone().max()));
        if let Threshold::Visits(needed) = query.min_user_visits {
            assert_eq!(Some(member.lapses_at), (100..).find(|&at| (visits_at(at) as f64) < needed).map(hour));
        }

        let takes_along = size - 1 - left_without(std::slice::from_ref(&member.user));
        assert_eq!(member.takes_along, Some(takes_along), "{member:?} of {answer:?}");
        *seen.entry("takes some").or_default() += usize::from(0 < takes_along && takes_along < size - 1);
        let is_seed = answer.seed.as_ref() == Some(&member.user);
        *seen.entry("outlives its seed").or_default() += usize::from(is_seed && takes_along < size - 1);

        let on_others = influences[position].iter().sum::<f64>() - influences[position][position];
        assert!((member.influence.unwrap() - on_others / (size - 1) as f64).abs() < 6e-4, "{member:?}");
    }
    let at_risk: Vec<String> = found.members.iter().filter(|it| it.at_risk).map(|it| it.user.clone()).collect();
    let would_lose = size - left_without(&at_risk);
    let expected = (3 * would_lose >= size).then_some((&at_risk, would_lose));
    assert_eq!(found.risk.as_ref().map(|risk| (&risk.members_at_risk, risk.would_lose)), expected);
    *seen.entry("at risk").or_default() += usize::from(expected.is_some());
    *seen.entry("safe despite a member").or_default() += usize::from(expected.is_none() && !at_risk.is_empty());
}

fn any_query(world: &TestData, rng: &mut Rng) -> Query {
    let mut query = world.random_query(rng, "q");
    if rng.random_bool(0.5) {
        query.user = "*".into();
        query.max_hops = rng.random_range(1..3);
        query.each_place = rng.random_bool(0.2);
    }
    query
}

#[test]
fn visits_lapses_losses_and_influence_match_brute_force() {
    let mut seen = BTreeMap::new();
    for_seeds(150, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let options = Options { history: "2d".parse().unwrap(), plan: Plan::Grow, ..Options::default() };
        let monitor = world.monitor(rng, &options, hour(100));
        let queries = [any_query(&world, rng), any_query(&world, rng), any_query(&world, rng)];
        let answers = queries.each_ref().map(|query| monitor.search_all(query).unwrap());
        let mut subjects = Vec::new();
        for (query, answers) in queries.iter().zip(&answers) {
            subjects.extend(answers.iter().filter(|it| !it.users.is_empty()).map(|answer| Subject { query, answer }));
        }
        for (subject, found) in subjects.iter().zip(members(&monitor, &subjects, u64::MAX)) {
            check(&world, subject.query, subject.answer, &found, &mut seen);
        }
    });
    assert!(seen.values().all(|&count| count >= 10), "{seen:?}");
}

/// Four friends at a cafe, and a query that needs two visits in ten days.
fn cafe(visits: &[(&str, &[i64])]) -> (Monitor, Query, Answer) {
    let scene = Scene::new("ana-ben ana-cy ben-cy ana-dev ben-dev", &[("cafe", 0.0, "tea")]);
    let mut monitor = scene.monitor(Plan::Grow, &[]);
    for &(user, days_ago) in visits {
        monitor.ingest(days_ago.iter().map(|days| CheckIn::new(user, "cafe", hour(100 - 24 * days))));
    }
    let mut query = Query::new("q", "ana", ["tea"]);
    query.min_user_visits = Threshold::Visits(2.0);
    query.window = "10d".parse().unwrap();
    let answer = monitor.search(&query).unwrap();
    (monitor, query, answer)
}

#[test]
fn a_member_who_lapses_soon_is_at_risk_only_if_overdue() {
    let (monitor, query, answer) = cafe(&[("ana", &[1, 0]), ("ben", &[9, 8]), ("cy", &[9, 0]), ("dev", &[5, 4])]);
    let found = read(&monitor, &query, &answer, u64::MAX);
    assert_eq!(Vec::from_iter(found.members.iter().map(|member| member.at_risk)), [false, true, false, false]);
    assert_eq!(found.members[2].usual_gap_days, Some(9.0));
    assert_eq!(found.risk.map(|risk| (risk.would_end, risk.lapses_at)), Some((true, hour(124))));
}

#[test]
fn an_answer_that_is_out_of_date_or_short_of_steps_still_lists_everyone() {
    let (mut monitor, query, answer) = cafe(&["ana", "ben", "cy", "dev"].map(|user| (user, &[1, 0][..])));
    let starved = read(&monitor, &query, &answer, 1);
    assert!(!starved.complete && starved.members.iter().all(|it| it.visits == 2 && it.takes_along.is_none()));

    monitor.update(NetworkUpdate::RemoveUser("dev".into())).unwrap();
    let figures = read(&monitor, &query, &answer, u64::MAX).members.into_iter().map(|it| (it.visits, it.takes_along));
    assert_eq!(Vec::from_iter(figures), [(2, Some(2)), (2, Some(2)), (2, Some(2)), (0, Some(0))]);
}
