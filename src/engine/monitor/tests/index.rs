//! The index against the definition, and against growing from the seed.

use rand::RngExt;

use crate::engine::index::{IndexStats, Pruner, UpkeepBudget};
use crate::engine::monitor::Pacing;
use crate::engine::monitor::planner::index_query;
use crate::engine::search::{Rules, StepBudget, find_kernel};
use crate::engine::testing::{Oracle, Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{CheckIn, Monitor, NetworkUpdate, Options, Place, Plan, Position, Query, Span, Threshold};

fn options(plan: Plan) -> Options {
    Options { history: "2d".parse().unwrap(), plan, ..Options::default() }
}

fn audit(monitor: &Monitor, caught_up: bool) {
    let index = monitor.planner().index.unwrap();
    index.audit(&monitor.network, monitor.window.counts(index.length().unwrap()).unwrap(), caught_up);
}

/// Panics if the index drops one of these users, or a user of the kernel.
fn assert_spared<'a>(monitor: &Monitor, query: &Query, members: impl IntoIterator<Item = &'a str>) {
    let index = monitor.planner().index.unwrap();
    let check = |world: crate::engine::search::World<'_>| {
        let Some(rules) = Rules::of(query, world) else { return };
        let (pruner, candidates) =
            (Pruner::new(index, index_query(&rules, world)), index.candidates(index_query(&rules, world)));
        let eligible = monitor.planner().everyone_eligible(&rules, world);
        let kernel =
            find_kernel(&rules, world, &mut StepBudget::unlimited()).into_iter().flat_map(|kernel| kernel.users);
        for user in members.into_iter().map(|id| world.network.users.find(id).unwrap()).chain(kernel) {
            assert_eq!(pruner.removes_at_any_level(user), None, "{}: {query:?}", world.network.users.name(user));
            assert!(user == rules.seed || candidates.contains(&user));
            assert!(eligible.contains(&user));
        }
    };
    monitor.in_world_of(query, check).unwrap();
}

/// Feeds the same random batches and updates to each monitor, and lets upkeep fall behind at random.
fn stream(rng: &mut Rng, size: Size, mut check: impl FnMut(&mut Rng, &TestData, &Monitor, i64, bool)) -> IndexStats {
    let mut world = TestData::random(rng, size);
    let mut monitors = [Plan::Index, Plan::Grow].map(|plan| Monitor::new(world.network(rng), options(plan)));
    let queries = ["a", "b", "c"].map(|id| world.random_query(rng, id));
    for monitor in &mut monitors {
        queries.iter().for_each(|query| monitor.register(query.clone()).unwrap());
    }
    let mut now = 70;
    for _ in 0..40 {
        now += [0, 0, 1, 1, 2, 3, 5, 20][rng.random_range(0..8)];
        for _ in 0..rng.random_range(0..=size.users) {
            let visits = world.random_visits(rng, now - 10..=now + 1);
            monitors.iter_mut().for_each(|monitor| _ = monitor.ingest(visits.iter().cloned()));
            world.check_ins.extend(visits);
        }
        world.check_ins.retain(|check_in| check_in.time > hour(now - 48));
        let [indexed, grown] = &mut monitors;
        if rng.random_bool(0.03) {
            indexed.restore(indexed.image());
        }
        // Between a batch and the next refresh, the index has not heard of the new visits.
        assert_eq!(indexed.search(&queries[0]), grown.search(&queries[0]));
        indexed.slide(hour(now));
        grown.slide(hour(now));
        assert_eq!(
            indexed.refresh(Pacing::INLINE_ONLY).take_answers().len(),
            grown.refresh(Pacing::INLINE_ONLY).take_answers().len()
        );
        assert!(queries.iter().all(|query| indexed.answer(&query.id) == grown.answer(&query.id)));
        let mut caught_up = !indexed.upkeep_for(UpkeepBudget([0, 3_000, 30_000, usize::MAX][rng.random_range(0..4)]));
        while rng.random_bool(0.4) {
            let update = world.random_update(rng);
            world.apply(&update);
            indexed.update(update.clone()).unwrap();
            grown.update(update).unwrap();
            caught_up = !indexed.upkeep_for(UpkeepBudget([0, 100, usize::MAX][rng.random_range(0..3)]));
        }
        if indexed.planner().index.is_some() {
            check(rng, &world, indexed, now, caught_up);
        }
    }
    assert_eq!(monitors[1].stats().index.bytes, 0);
    monitors[0].stats().index
}

#[test]
fn no_rule_at_any_level_removes_a_member_of_any_community() {
    let mut members = 0;
    for_seeds(40, |rng| {
        stream(rng, Size::TINY, |rng, world, monitor, now, _| {
            let query = world.random_query(rng, "q");
            let communities = Oracle::new(world, &query, hour(now)).communities();
            members += communities.len();
            assert_spared(monitor, &query, communities.into_iter().flatten());
        });
    });
    assert!(members > 1_000);
}

#[test]
fn after_any_stream_every_bound_holds_and_every_plan_agrees() {
    let mut all = Vec::new();
    for_seeds(40, |rng| {
        let stats = stream(rng, Size::MEDIUM, |rng, world, monitor, _, caught_up| {
            audit(monitor, caught_up);
            (0..4).for_each(|_| assert_spared(monitor, &world.random_query(rng, "q"), []));
        });
        all.push(stats.totals);
    });
    // The streams must have tried every rule and every kind of upkeep.
    assert!((0..7).all(|rule| all.iter().any(|it| it.users_pruned[rule] > 0)), "{all:?}");
    assert_eq!((0..7).filter(|&rule| all.iter().any(|it| it.nodes_pruned[rule] > 0)).count(), 6, "{all:?}");
    assert!(all.iter().any(|it| it.user_migrations > 0 && it.node_migrations > 0 && it.builds > 2));
}

#[test]
fn users_stay_put_within_the_stability_margin() {
    let migrations = |stability_margin| {
        let rng = &mut rand::SeedableRng::seed_from_u64(1);
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let mut options = options(Plan::Index);
        options.index.stability_margin = stability_margin;
        let mut monitor = world.monitor(rng, &options, hour(100));
        for _ in 0..200 {
            monitor.ingest(world.random_visits(rng, 100..=100));
            monitor.advance(hour(100));
        }
        monitor.stats().index.totals.user_migrations
    };
    assert!(migrations(0.0) > migrations(0.1) && migrations(1.0) == 0);
}

#[test]
fn a_window_longer_than_the_one_indexed_is_grown() {
    let mut monitor = Scene::new("ana-ben", &[("cafe", 0.0, "tea")]).monitor(Plan::Auto, &[("ana", "cafe", 1)]);
    monitor.ingest([CheckIn::new("ben", "cafe", hour(1))]);
    monitor.keep_counts(Span::from_millis(1).unwrap());
    monitor.options.plan = Plan::Index;
    monitor.prepare_to_search();
    assert_eq!(monitor.stats().index.users, 1);
    assert_eq!(monitor.search(&Query { k: 2, ..Query::new("q", "ana", ["tea"]) }).unwrap().users.len(), 2);
}

#[test]
fn a_clique_a_celebrity_and_large_counts_saturate_bounds_and_lose_no_one() {
    let clique = (0..300).flat_map(|a| (0..a).map(move |b| format!("{a}-{b} ")));
    let friendships: String = clique.chain((300..5_000).map(|fan| format!("0-{fan} "))).collect();
    let users: Vec<_> = (0..300).map(|user| user.to_string()).collect();
    let visits: Vec<_> = users.iter().map(|user| (user.as_str(), "cafe", 260)).collect();
    let monitor = Scene::new(&friendships, &[("cafe", 0.0, "tea")]).monitor(Plan::Index, &visits);
    let many = Threshold::Visits(260.0);
    let query = Query { k: 300, min_user_visits: many, min_place_visits: many, ..Query::new("q", "0", ["tea"]) };
    assert_eq!(monitor.search(&query).unwrap().users.len(), 300);
}

#[test]
fn the_planner_takes_the_index_for_a_celebrity_among_idle_fans_and_grows_anyone_else() {
    let fans: String = (0..5_000).map(|fan| format!("star-{fan} ")).collect();
    let visits = ["star", "ana", "ben"].map(|user| (user, "cafe", 1));
    let mut monitor =
        Scene::new(&(fans + "star-ana star-ben ana-ben cy-dev"), &[("cafe", 0.0, "tea")]).monitor(Plan::Auto, &visits);
    monitor.ingest(["cy", "dev"].map(|user| CheckIn::new(user, "cafe", hour(100))));
    monitor.keep_counts(Span::THIRTY_DAYS);
    monitor.refresh(Pacing::INLINE_ONLY);
    let scans_after = |monitor: &Monitor, seed| {
        assert!(!monitor.search(&Query { k: 2, ..Query::new("q", seed, ["tea"]) }).unwrap().users.is_empty());
        monitor.stats().index.totals.scans
    };
    assert_eq!(scans_after(&monitor, "star"), 0, "an index that is not built yet saves nothing");
    monitor.finish_upkeep();
    assert_eq!([scans_after(&monitor, "cy"), scans_after(&monitor, "star")], [0, 1]);
}

#[test]
fn keywords_that_share_a_lane_lose_no_one() {
    let mut monitor = Scene::new("ana-ben", &[]).monitor(Plan::Index, &[("ana", "p1", 2), ("ben", "p64", 2)]);
    for number in 0..200 {
        let place = Place::new(format!("p{number}"), Position { lat: 0.0, lon: 0.0 }, [format!("w{number}")]);
        monitor.update(NetworkUpdate::SetPlace(place)).unwrap();
    }
    monitor.finish_upkeep();
    audit(&monitor, true);
    for (keywords, members) in [(["w1", "w64"], 2), (["w1", "w127"], 0)] {
        let query = Query { k: 2, shared_places: false, ..Query::new("q", "ana", keywords) };
        assert_eq!(monitor.search(&query).unwrap().users.len(), members);
    }
}
