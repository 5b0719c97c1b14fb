//! The search against the definition.

use rand::RngExt;

use super::{Goal, Rules, StepBudget, Trim, find_kernel, measure_kernel, solve, trim};
use crate::engine::testing::{Oracle, Scene, Size, TestData, for_seeds, hour};
use crate::{CheckIn, Monitor, NetworkBuilder, Options, Place, Plan, Position, Query, Threshold};

fn with_budget(budget: u64) -> Options {
    Options { budget, ..Options::default() }
}

#[test]
fn the_search_equals_trying_every_subset() {
    let (mut queries, mut communities, mut branched) = (0, 0, 0);
    for_seeds(500, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let monitor = world.monitor(rng, &Options::default(), hour(100));
        for _ in 0..6 {
            let query = world.random_query(rng, "q");
            let (answer, oracle) = (monitor.search(&query).unwrap(), Oracle::new(&world, &query, hour(100)));
            oracle.assert_sound(&answer);
            let largest = oracle.communities().iter().map(|users| users.len()).max().unwrap_or(0);
            assert_eq!((answer.users.len(), answer.optimal), (largest, true), "{query:?}");
            queries += 1;
            communities += usize::from(largest > 0);
            branched += usize::from(monitor.find(&query).unwrap().effort.nodes > 0);
        }
    });
    assert!(communities * 4 > queries && branched * 15 > queries, "{communities} and {branched} of {queries}");
}

/// A query that most users pass alone, so that the work is left to the search.
fn hard_query(world: &TestData, rng: &mut crate::engine::testing::Rng) -> Query {
    let mut query = world.random_query(rng, "q");
    (query.max_hops, query.min_influence, query.window) = (9, 0.0, "2d".parse().unwrap());
    query.min_user_visits = Threshold::Visits(rng.random_range(2..5).into());
    query.keywords = vec!["*".into()];
    query
}

#[test]
fn under_any_budget_an_answer_is_sound_and_its_bound_holds() {
    let (mut cut_short, mut long) = (0, 0);
    for_seeds(300, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let query = hard_query(&world, rng);
        let unlimited = world.monitor(rng, &with_budget(u64::MAX), hour(100));
        let (largest, effort) = (unlimited.search(&query).unwrap(), unlimited.find(&query).unwrap().effort);
        Oracle::new(&world, &query, hour(100)).assert_sound(&largest);
        assert!(largest.optimal);
        long += usize::from(effort.nodes > 20);
        for _ in 0..effort.nodes.min(4) {
            let options = with_budget(rng.random_range(0..effort.steps));
            let answer = world.monitor(rng, &options, hour(100)).search(&query).unwrap();
            Oracle::new(&world, &query, hour(100)).assert_sound(&answer);
            assert!((answer.users.len()..=answer.upper_bound).contains(&largest.users.len()), "{answer:?}");
            assert_eq!(world.monitor(rng, &options, hour(100)).search(&query).unwrap(), answer, "order of arrival");
            cut_short += usize::from(!answer.optimal && !answer.users.is_empty());
        }
    });
    assert!(cut_short > 30 && long > 10, "{cut_short} cut short, {long} long");
}

#[test]
fn extreme_thresholds_give_an_answer() {
    for_seeds(40, |rng| {
        let world = TestData::random(rng, Size::TINY).with_visits(rng);
        let monitor = world.monitor(rng, &Options::default(), hour(100));
        let edits: [fn(&mut Query); 7] = [
            |query| query.k = u32::MAX,
            |query| query.max_distance_m = Some(f64::MAX),
            |query| query.max_distance_m = Some(0.0),
            |query| query.min_influence = 1e-8,
            |query| query.min_user_visits = Threshold::Visits(f64::MAX),
            |query| query.min_place_visits = Threshold::Visits(f64::MAX),
            |query| query.topic = Some("unheard of".into()),
        ];
        for edit in edits {
            let mut query = world.random_query(rng, "q");
            edit(&mut query);
            let largest = Oracle::new(&world, &query, hour(100)).communities().iter().map(|it| it.len()).max();
            assert_eq!(monitor.search(&query).unwrap().users.len(), largest.unwrap_or(0), "{query:?}");
        }
    });
}

#[test]
fn a_trimmed_kernel_gives_a_true_community_and_a_true_bound_and_keeps_whom_it_is_told_to() {
    let (mut smaller, mut kept) = (0, 0);
    for_seeds(150, |rng| {
        let data = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let monitor = data.monitor(rng, &Options::default(), hour(100));
        let query = Query { max_distance_m: Some(1_200.0), ..data.random_query(rng, "q") };
        let best = monitor.find(&query).unwrap();
        let previous = if rng.random_bool(0.3) { &best.users[..] } else { &[] };
        let most_pairs = rng.random_range(0..150);
        let trimmed = monitor.in_world_of(&query, |world| {
            let (rules, total) = (Rules::of(&query, world)?, &mut StepBudget::unlimited());
            let kernel = trim::to_pairs(find_kernel(&rules, world, total)?, most_pairs, previous);
            let pairs = kernel.users.len() * kernel.places.len();
            assert!(pairs as u64 <= most_pairs || kernel.users.len() <= previous.len().max(1));
            let goal = Goal { previous, ..Goal::default() };
            solve(&measure_kernel(kernel, &rules, world, Trim::to(u64::MAX), total), goal, u64::MAX, u64::MAX).ok()
        });
        let answer = trimmed.unwrap().unwrap_or_default().answer("q", hour(100), monitor.network());
        let places =
            Oracle::new(&data, &query, hour(100)).places_of(&answer.users.iter().map(String::as_str).collect());
        assert!(places.unwrap_or_default().iter().eq(&answer.places), "{answer:?}");
        assert!(answer.upper_bound >= best.users.len() && answer.users.len() >= previous.len());
        smaller += usize::from(!answer.users.is_empty() && answer.users.len() < best.users.len());
        kept += usize::from(previous.len() * best.places.len() > most_pairs as usize);
    });
    assert!(smaller > 5 && kept > 2, "{smaller} and {kept}");
}

#[test]
fn a_small_budget_bounds_the_measuring_of_a_vast_kernel_and_the_answer_says_so() {
    let mut network = NetworkBuilder::new();
    let ids: Vec<String> = (0..4_200).map(|number| number.to_string()).collect();
    for id in &ids {
        network.friendship("0", id).ok();
        network.place(Place::new(id, Position { lat: 0.0, lon: 0.0 }, ["tea"])).unwrap();
    }
    let mut monitor = Monitor::new(network.build(), Options { budget: 1_000_000, ..Options::default() });
    monitor.ingest(ids.iter().map(|id| CheckIn::new(id, id, hour(1))));
    let query = Query { k: 2, max_distance_m: Some(1e6), shared_places: false, ..Query::new("q", "0", ["tea"]) };
    monitor.register(query.clone()).unwrap();
    monitor.advance(hour(1));
    let answer = monitor.answer("q").unwrap();
    assert_eq!((answer.users.len(), answer.upper_bound, answer.optimal), (4_096, 4_200, false));
    assert_eq!(monitor.search(&query).unwrap(), answer);
}

#[test]
fn a_seed_who_is_the_only_member_left_to_keep_is_no_community_alone() {
    // Ana's visits make up the average for one friend, and a triangle takes two.
    let scene = Scene::new("ana-ben ana-cy ben-cy", &[("cafe", 0.0, "tea")]);
    let monitor = scene.monitor(Plan::Grow, &[("ana", "cafe", 3), ("ben", "cafe", 1), ("cy", "cafe", 1)]);
    let query = Query { min_place_visits: Threshold::Visits(2.0), ..Query::new("q", "ana", ["tea"]) };
    let found = monitor.in_world_of(&query, |world| {
        let rules = Rules::of(&query, world).unwrap();
        let kernel = find_kernel(&rules, world, &mut StepBudget::unlimited()).unwrap();
        solve(&kernel, Goal { previous: &[rules.seed], least_kept: 1, ..Goal::default() }, u64::MAX, u64::MAX).unwrap()
    });
    assert_eq!(found.map(|it| (it.users.len(), it.upper_bound)), Ok((0, 0)));
}
