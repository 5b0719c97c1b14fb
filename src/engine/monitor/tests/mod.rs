//! The maintained answers against fresh ones.

mod background;
mod corrected_data;
mod corrections;
mod departures;
mod edits;
mod follow;
mod groups;
mod index;
mod interim;

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use crate::engine::testing::{Oracle, Rng, Size, TestData, for_seeds, hour};
use crate::{Change, ChangeKind, CheckIn, Monitor, NetworkUpdate, Options, Query};

/// What a subscriber knows of one query.
#[derive(Default)]
struct Folded {
    seq: u64,
    users: BTreeSet<String>,
    places: BTreeSet<String>,
}

impl Folded {
    fn apply(&mut self, change: Change) {
        self.seq += 1;
        assert_eq!(change.seq, self.seq);
        assert_eq!(change.kind == ChangeKind::Formed, self.users.is_empty());
        let sides = [
            (&mut self.users, change.users_added, change.users_removed, change.user_count),
            (&mut self.places, change.places_added, change.places_removed, change.place_count),
        ];
        assert!(sides.iter().any(|(_, added, removed, _)| added.len() + removed.len() > 0));
        for (set, added, removed, count) in sides {
            assert!(removed.iter().all(|id| set.remove(id)) && added.into_iter().all(|id| set.insert(id)));
            assert_eq!(set.len(), count);
        }
        assert_eq!(change.kind == ChangeKind::Dissolved, self.users.is_empty());
    }
}

/// Streams a random world through a monitor, and compares after every batch. Returns the number of changes.
fn stream(rng: &mut Rng, size: Size, eventful: bool) -> usize {
    stream_with_positions(rng, size, eventful, false)
}

/// With `lacks_positions`, a third of the places have none.
fn stream_with_positions(rng: &mut Rng, size: Size, eventful: bool, lacks_positions: bool) -> usize {
    let lose_position = |place: &mut crate::Place, rng: &mut Rng| {
        if lacks_positions && rng.random_bool(0.33) {
            *place = crate::Place::at(&place.id, None, &place.keywords);
        }
    };
    let budget = if rng.random_bool(0.3) { rng.random_range(0..30_000) } else { u64::MAX };
    let options = Options { history: "2d".parse().unwrap(), budget, ..Options::default() };
    let mut world = TestData::random(rng, size).with_visits(rng);
    world.places.values_mut().for_each(|place| lose_position(place, rng));
    let mut now = 100;
    let mut monitor = world.monitor(rng, &options, hour(now));
    let mut queries: BTreeMap<String, Query> = BTreeMap::new();
    let mut folded: BTreeMap<String, Folded> = BTreeMap::new();
    let mut changes = 0;
    for batch in 0..60 {
        for _ in 0..if batch == 0 { 12 } else { usize::from(eventful && rng.random_bool(0.3)) } {
            let id = format!("q{}", rng.random_range(0..10));
            if rng.random_bool(0.2) {
                assert_eq!(monitor.unregister(&id), queries.remove(&id).is_some());
            } else {
                queries.insert(id.clone(), world.random_query(rng, &id));
                monitor.register(queries[&id].clone()).unwrap();
            }
        }
        let hours = [0, 0, 0, 0, 1, 1, 2, 5, if eventful { 30 } else { 0 }][rng.random_range(0..9)];
        for _ in 0..rng.random_range(0..=2 + hours as usize * size.users / 2) {
            // Some are late, some too old, and some ahead of the clock.
            let from = now - if rng.random_bool(0.2) { 55 } else { 0 };
            let visits = world.random_visits(rng, from..=now + hours + 1);
            monitor.ingest(visits.iter().cloned());
            world.check_ins.extend(visits);
            if eventful && rng.random_bool(0.1) {
                let mut update = world.random_update(rng);
                if let NetworkUpdate::SetPlace(place) = &mut update {
                    lose_position(place, rng);
                }
                world.apply(&update);
                monitor.update(update).unwrap();
            }
        }
        if eventful && rng.random_bool(0.05) {
            monitor.restore(monitor.image());
        }
        if rng.random_bool(0.2) {
            monitor.slide(hour(now + hours / 2));
        }
        now += hours;
        for change in monitor.advance(hour(now)) {
            assert_eq!(change.at, hour(now));
            folded.entry(change.query.clone()).or_default().apply(change);
            changes += 1;
        }

        world.check_ins.retain(|check_in| check_in.time > hour(now - 48));
        let fresh = world.monitor(rng, &options, hour(now));
        for (id, query) in &queries {
            let (answer, known) = (fresh.search(query).unwrap(), folded.entry(id.clone()).or_default());
            assert_eq!(monitor.answer(id).as_ref(), Some(&answer), "batch {batch}: {query:?}");
            assert!(known.users.iter().eq(&answer.users) && known.places.iter().eq(&answer.places));
            if batch % 20 == 19 {
                Oracle::new(&world, query, hour(now)).assert_sound(&answer);
            }
        }
        assert!(folded.iter().all(|(id, known)| queries.contains_key(id) || known.users.is_empty()));
    }
    changes
}

#[test]
fn after_any_stream_of_batches_the_maintained_answer_equals_a_fresh_one() {
    let mut changes = 0;
    for_seeds(45, |rng| changes += stream(rng, Size::TINY, false) + stream(rng, Size::MEDIUM, false));
    assert!(changes > 3_000, "only {changes} changes");
}

#[test]
fn it_still_does_among_network_updates_query_edits_and_restores() {
    let mut changes = 0;
    for_seeds(30, |rng| changes += stream(rng, Size::TINY, true) + stream(rng, Size::MEDIUM, true));
    assert!(changes > 3_000, "only {changes} changes");
}

#[test]
fn it_still_does_where_places_lack_lose_and_gain_positions() {
    let mut changes = 0;
    for_seeds(12, |rng| {
        changes +=
            [Size::TINY, Size::MEDIUM].map(|size| stream_with_positions(rng, size, true, true)).iter().sum::<usize>();
    });
    assert!(changes > 1_000, "only {changes} changes");
}

#[test]
fn a_network_that_takes_any_place_counts_each_from_its_first_check_in_unless_it_is_removed() {
    let mut network = crate::NetworkBuilder::new();
    network.friendship("a", "b").unwrap();
    network.take_any_place();
    let mut monitor = Monitor::new(network.build(), Options::default());
    let anywhere = Query { k: 2, ..Query::new("any", "a", ["*"]) };
    monitor.register(Query { id: "listed".into(), places: vec!["quay".into()], ..anywhere.clone() }).unwrap();
    monitor.register(Query { id: "each".into(), user: "*".into(), each_place: true, ..anywhere.clone() }).unwrap();
    monitor.register(anywhere).unwrap();
    monitor.update(NetworkUpdate::RemovePlace("shut".into())).unwrap();
    assert_eq!(monitor.advance(hour(1)), []);
    for place in ["shut", "hill", "quay"] {
        monitor.ingest(["a", "b"].map(|user| CheckIn::new(user, place, hour(2))));
    }
    monitor.advance(hour(2));
    assert_eq!(monitor.answer("any").unwrap().places, ["hill", "quay"]);
    assert_eq!(monitor.answer("listed").unwrap().places, ["quay"]);
    assert_eq!(monitor.groups("each").len(), 2);
}

/// Two pairs of friends who are strangers to each other, and a query on each pair.
fn two_pairs() -> Monitor {
    let mut network = crate::NetworkBuilder::new();
    network.friendship("a", "b").unwrap();
    network.friendship("x", "y").unwrap();
    for (id, keyword) in [("diner", "burger"), ("gym", "gym")] {
        network.place(crate::Place::new(id, crate::Position { lat: 0.0, lon: 0.0 }, [keyword])).unwrap();
    }
    let mut monitor = Monitor::new(network.build(), Options::default());
    for seed in ["a", "x"] {
        monitor.register(Query { k: 2, ..Query::new(seed, seed, ["burger"]) }).unwrap();
    }
    monitor.ingest(["a", "b", "x", "y"].map(|user| CheckIn::new(user, "diner", hour(1))));
    assert_eq!(monitor.advance(hour(1)).len(), 2);
    monitor
}

#[test]
fn a_batch_wakes_only_the_queries_that_it_can_affect() {
    let mut monitor = two_pairs();
    for (user, place, wakes) in [("b", "diner", 1), ("b", "gym", 0), ("stranger", "diner", 0), ("y", "nowhere", 0)] {
        let before = monitor.stats().wakes;
        monitor.ingest([CheckIn::new(user, place, hour(2))]);
        assert_eq!(monitor.advance(hour(2)), []);
        assert_eq!(monitor.stats().wakes - before, wakes, "{user} at {place}");
    }
}

#[test]
fn a_flood_of_new_ids_goes_when_its_visits_expire() {
    let mut monitor = two_pairs();
    monitor.ingest((0..5_000).map(|it| CheckIn::new(format!("user{it}"), format!("place{it}"), hour(2))));
    monitor.advance(hour(2));
    assert_eq!((monitor.stats().user_ids, monitor.stats().place_ids), (5_004, 5_002));
    monitor.ingest(["a", "b"].map(|user| CheckIn::new(user, "diner", hour(700))));
    monitor.advance(hour(2 + 30 * 24));
    assert_eq!((monitor.stats().user_ids, monitor.stats().place_ids), (4, 2));
    assert_eq!(monitor.answer("a").unwrap().users, ["a", "b"]);
}

#[test]
fn an_event_sent_twice_counts_once_as_the_earlier_whichever_came_first() {
    for hours in [[5, 9], [9, 5]] {
        let mut monitor = two_pairs();
        monitor.advance(hour(10));
        let event = |at| CheckIn { event_id: Some("e1".into()), ..CheckIn::new("a", "gym", hour(at)) };
        assert_eq!(monitor.ingest([event(hours[0])]).kept, 1);
        monitor.restore(monitor.image());
        assert_eq!(monitor.ingest([event(hours[1]), event(hours[0])]).duplicate, 2);
        let times: Vec<_> = monitor.image().visits.iter().flat_map(|chunk| chunk.to_vec()).map(|it| it.time).collect();
        assert_eq!(times, [1, 1, 1, 1, 5].map(hour));
    }
}

#[test]
fn a_removed_user_leaves_the_image_at_once_and_never_returns() {
    let mut monitor = two_pairs();
    monitor.update(NetworkUpdate::RemoveUser("b".into())).unwrap();
    let image = monitor.image();
    assert!(!image.users.contains(&"b".to_owned()));
    assert_eq!(image.visits.iter().map(|chunk| chunk.len()).sum::<usize>(), 3);
    monitor.update(NetworkUpdate::SetFriendship(crate::Friendship::new("a", "b"))).unwrap();
    assert_eq!(monitor.ingest([CheckIn::new("b", "diner", hour(2))]).removed_user, 1);
    assert_eq!(monitor.advance(hour(2))[0].kind, ChangeKind::Dissolved);
    assert_eq!(monitor.stats().visits, 3);
}

#[test]
fn check_ins_are_counted_as_late_too_old_or_at_an_unknown_place() {
    let mut monitor = two_pairs();
    monitor.advance(hour(1_000));
    let visits = [("diner", 999), ("diner", 280), ("diner", 281), ("nowhere", 1_000)];
    let intake = monitor.ingest(visits.map(|(place, at)| CheckIn::new("a", place, hour(at))));
    assert_eq!((intake.kept, intake.late, intake.too_old, intake.unknown_place), (3, 2, 1, 1));
}

#[test]
fn a_window_longer_than_the_history_is_refused_naming_the_setting() {
    let query = Query { window: "31d".parse().unwrap(), ..Query::new("long", "a", ["burger"]) };
    let error = two_pairs().register(query).unwrap_err();
    assert_eq!(error.field, "window");
    assert!(error.problem.contains("set `history` to 31d"), "{error}");
}
