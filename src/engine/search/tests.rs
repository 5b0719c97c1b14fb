//! The search against the definition.

use rand::RngExt;

use crate::engine::testing::{Oracle, Size, TestData, for_seeds, hour};
use crate::{Options, Query, Threshold};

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
    assert!(communities * 4 > queries && branched * 12 > queries, "{communities} and {branched} of {queries}");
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
