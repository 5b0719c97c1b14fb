//! The readers on a frozen copy, against the same readers on the live monitor.

use rand::RngExt;
use rand::seq::IndexedRandom;
use serde_json::{Value, json};

use super::discover::{Request, discover};
use super::explain::{Published, explain};
use crate::engine::fuel::{Cancellation, Cancelled};
use crate::engine::model::EVERY_USER;
use crate::engine::search::{self, Rules, StepBudget};
use crate::engine::testing::{Rng, Size, TestData, for_seeds, hour};
use crate::{Monitor, Options, Plan, Query};

const STEPS: u64 = 300_000;

/// What each reader says of a query.
fn read(monitor: &Monitor, query: &Query) -> Value {
    let request = Request::exactly(query.clone(), 3);
    json!({
        "search": monitor.search(query).unwrap(),
        "groups": monitor.search_all(&Query { user: EVERY_USER.into(), ..query.clone() }).unwrap(),
        "explain": explain(monitor, query, Published::Nothing, &["1".into(), "2".into()], STEPS).unwrap(),
        "discover": discover(monitor, &request, STEPS).unwrap(),
    })
}

/// Some visits, of which some are late or early, and perhaps an update. The clock stays.
fn take_input(monitor: &mut Monitor, world: &TestData, now: i64, rng: &mut Rng) {
    for _ in 0..world.size.users {
        monitor.ingest(world.random_visits(rng, now - 30..=now + 10));
        if rng.random_bool(0.1) {
            monitor.update(world.random_update(rng)).unwrap();
        }
    }
}

#[test]
fn a_frozen_copy_answers_as_the_monitor_did_whatever_comes_afterwards() {
    let (mut with_community, mut moved_on) = (0, 0);
    for_seeds(25, |rng| {
        let plan = *[Plan::Auto, Plan::Index, Plan::Grow].choose(rng).unwrap();
        let options = Options { history: "2d".parse().unwrap(), plan, ..Options::default() };
        let size = *[Size::TINY, Size::MEDIUM].choose(rng).unwrap();
        let world = TestData::random(rng, size).with_visits(rng);
        let (mut monitor, mut now) = (world.monitor(rng, &options, hour(100)), 100);
        // So the counts of one window length are kept, and the others are made from the log.
        monitor.register(world.random_query(rng, "registered")).unwrap();
        let mut copies = Vec::new();
        for _ in 0..4 {
            take_input(&mut monitor, &world, now, rng);
            // Otherwise it is frozen in the middle of a batch.
            if rng.random_bool(0.5) {
                monitor.advance(hour(now));
                monitor.finish_upkeep();
            }
            let query = world.random_query(rng, "q");
            copies.push((monitor.frozen(), read(&monitor, &query), query));
            take_input(&mut monitor, &world, now, rng);
            // The longest step empties the window, and has ids renumbered.
            now += [0, 1, 5, 60].choose(rng).unwrap();
            monitor.advance(hour(now));
        }
        for (frozen, live, query) in copies {
            assert_eq!(read(&frozen, &query), live, "{query:?}");
            with_community += usize::from(live["search"]["users"] != json!([]));
            moved_on += usize::from(json!(monitor.search(&query).unwrap().users) != live["search"]["users"]);
        }
    });
    assert!(with_community > 20 && moved_on > 15, "{with_community} had a community, and {moved_on} moved on");
}

fn cancelled_after_a_step<T>(work: impl FnOnce() -> T) -> Result<T, Cancelled> {
    let cancellation = Cancellation::default();
    let flag = cancellation.clone();
    let next_slice = move |steps| {
        if steps > 0 {
            flag.cancel();
        }
        1
    };
    cancellation.run_in_slices(next_slice, work)
}

#[test]
fn every_reader_and_the_search_of_a_kernel_stop_when_cancelled() {
    let mut branched = 0;
    for_seeds(200, |rng| {
        let world = TestData::random(rng, Size::MEDIUM).with_visits(rng);
        let (monitor, query) = (world.monitor(rng, &Options::default(), hour(100)), world.random_query(rng, "q"));
        if monitor.find(&query).unwrap().effort.nodes == 0 {
            return;
        }
        branched += 1;
        let (every_group, request) =
            (Query { user: EVERY_USER.into(), ..query.clone() }, Request::exactly(query.clone(), 3));
        assert_eq!(cancelled_after_a_step(|| monitor.search(&query)), Err(Cancelled));
        assert_eq!(cancelled_after_a_step(|| monitor.search_all(&every_group)), Err(Cancelled));
        assert_eq!(
            cancelled_after_a_step(|| explain(&monitor, &query, Published::Nothing, &[], STEPS)),
            Err(Cancelled)
        );
        assert_eq!(cancelled_after_a_step(|| discover(&monitor, &request, STEPS)), Err(Cancelled));

        // Branch and bound counts its own steps, and is where a hard search spends its time.
        let solving = monitor.in_world_of(&query, |world| {
            let (rules, total) = (Rules::of(&query, world).unwrap(), &mut StepBudget::unlimited());
            let kernel = search::find_kernel(&rules, world, total).unwrap();
            let kernel = search::measure_kernel(kernel, &rules, world, search::Trim::to(u64::MAX), total);
            let outcome = cancelled_after_a_step(|| search::search_kernel(&kernel, u64::MAX, 0, total));
            outcome.is_err()
        });
        assert_eq!(solving, Ok(true));
    });
    assert!(branched > 3, "only {branched} searches branched");
}
