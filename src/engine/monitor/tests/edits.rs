//! Network updates: what they wake, and the repaired answers against fresh ones.

use rand::RngExt;
use rand::seq::IteratorRandom;

use crate::engine::monitor::Pacing;
use crate::engine::testing::{Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Friendship, Monitor, NetworkUpdate, Options, Place, Plan, Position, Query, Threshold};

/// Large enough that a query reads only a part of it, and that its peel is kept.
const TOWN: Size = Size { users: 150, places: 60 };

fn random_edit(world: &TestData, rng: &mut Rng) -> NetworkUpdate {
    let mut friendship = world.random_friendship(rng);
    match (rng.random_range(0..10), world.friendships.keys().choose(rng).cloned()) {
        (0..4, Some((a, b))) => NetworkUpdate::RemoveFriendship(a, b),
        (4, Some((source, target))) => NetworkUpdate::SetFriendship(Friendship { source, target, ..friendship }),
        // A short cut across the town changes many users' hops and influence.
        (5, _) => {
            friendship.target = rng.random_range(0..TOWN.users).to_string();
            NetworkUpdate::SetFriendship(friendship)
        }
        (6, _) => world.random_update(rng),
        _ => NetworkUpdate::SetFriendship(friendship),
    }
}

#[derive(Default, Debug)]
struct Coverage {
    changes: usize,
    large_answers: usize,
    /// The queries with a community that a batch of edits alone did not wake.
    left_asleep: usize,
}

fn stream(rng: &mut Rng, coverage: &mut Coverage) {
    let options = Options { history: "2d".parse().unwrap(), budget: 20_000, ..Options::default() };
    let mut world = TestData::random(rng, TOWN).with_visits(rng);
    let mut monitor = world.monitor(rng, &options, hour(100));
    let queries = ["a", "b", "c", "d", "e", "f"].map(|id| {
        let mut query = world.random_query(rng, id);
        query.max_hops += rng.random_range(0..3);
        query.max_distance_m = query.max_distance_m.filter(|_| rng.random_bool(0.4)).map(|metres| metres * 1.5);
        if rng.random_bool(0.3) {
            query.min_place_visits = Threshold::Visits(1.0);
        }
        monitor.register(query.clone()).unwrap();
        query
    });
    let mut now = 100;
    for batch in 0..100 {
        let has_visits = rng.random_bool(0.4);
        if has_visits {
            now += i64::from(rng.random_bool(0.1));
            for _ in 0..4 {
                monitor.ingest(world.random_visits(rng, now..=now));
            }
        }
        for _ in 0..rng.random_range(1..4) {
            let update = random_edit(&world, rng);
            world.apply(&update);
            monitor.update(update).unwrap();
        }
        let wakes = monitor.stats().wakes;
        coverage.changes += monitor.advance(hour(now)).len();
        let mut with_community = 0_usize;
        for query in &queries {
            let fresh = monitor.search(query).unwrap();
            assert_eq!(monitor.answer(&query.id).as_ref(), Some(&fresh), "batch {batch}: {query:?}");
            with_community += usize::from(!fresh.users.is_empty());
            coverage.large_answers += usize::from(fresh.users.len() > 12);
        }
        if !has_visits {
            coverage.left_asleep += with_community.saturating_sub((monitor.stats().wakes - wakes) as usize);
        }
    }
}

#[test]
fn after_any_run_of_edits_the_repaired_answer_equals_a_fresh_one() {
    let mut coverage = Coverage::default();
    for_seeds(8, |rng| stream(rng, &mut coverage));
    assert!(coverage.changes > 150 && coverage.large_answers > 150 && coverage.left_asleep > 30, "{coverage:?}");
}

/// Ana's triangle at the cafe, with a line of friends who go nowhere, and strangers at the bar.
fn cafe_and_bar() -> Monitor {
    let places = [("cafe", 0.0, "tea"), ("bar", 100.0, "tea"), ("kiosk", 200.0, "news")];
    let scene = Scene::new("ana-ben ana-cy ben-cy cy-d d-e e-f f-g x-y y-z", &places);
    let visits = [("ana", "cafe", 1), ("ben", "cafe", 1), ("cy", "cafe", 1), ("x", "bar", 1), ("g", "cafe", 1)];
    let mut monitor = scene.monitor(Plan::Grow, &visits);
    monitor.register(Query { max_distance_m: Some(500.0), ..Query::new("q", "ana", ["tea"]) }).unwrap();
    monitor.advance(hour(100));
    monitor
}

#[test]
fn an_update_wakes_only_the_queries_that_it_can_affect() {
    let befriend = |a, b| NetworkUpdate::SetFriendship(Friendship::new(a, b));
    let far_away = |id| NetworkUpdate::SetPlace(Place::new(id, Position { lat: 1.0, lon: 1.0 }, ["tea"]));
    for (update, wakes, changes) in [
        (befriend("x", "z"), 0, 0),
        (befriend("e", "g"), 0, 0),
        (NetworkUpdate::RemoveUser("y".into()), 0, 0),
        (far_away("bar"), 0, 0),
        (far_away("new"), 0, 0),
        (befriend("ana", "x"), 1, 0),
        (NetworkUpdate::RemoveFriendship("ben".into(), "cy".into()), 1, 1),
        (NetworkUpdate::RemovePlace("cafe".into()), 1, 1),
    ] {
        let mut monitor = cafe_and_bar();
        let before = monitor.stats().wakes;
        monitor.update(update.clone()).unwrap();
        assert_eq!((monitor.advance(hour(100)).len(), monitor.stats().wakes - before), (changes, wakes), "{update:?}");
    }
}

#[test]
fn a_long_run_of_short_evaluations_reports_in_parts_and_leaves_none_out() {
    let mut monitor = cafe_and_bar();
    for number in 0..200 {
        monitor.register(Query::new(format!("q{number}"), "ana", ["tea"])).unwrap();
    }
    let mut reported = Vec::new();
    loop {
        let mut round = monitor.refresh(Pacing { allowance: 10_000, cores: 1, ..Pacing::INLINE_ONLY });
        assert!(round.background.is_empty() && round.is_cut_short == (round.settled < round.number));
        reported.push(round.take_answers().len());
        if !round.is_cut_short {
            break;
        }
    }
    assert!(reported.len() > 3 && reported.iter().sum::<usize>() == 200, "{reported:?}");
}
