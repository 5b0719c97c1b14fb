//! The methods that only long searches reach, against brute force and against branching.

use std::collections::BTreeSet;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::branch_and_bound::{Objective, Search};
use super::sat::CoreSearch;
use super::{Goal, solve};
use crate::engine::fuel::Cancellation;
use crate::engine::network::UserIx;
use crate::engine::search::peel::Subproblem;
use crate::engine::search::{Kernel, Rules, StepBudget, Trim, find_kernel, measure_kernel};
use crate::engine::testing::{Oracle, Rng, Size, TestData, for_seeds, hour};
use crate::{CheckIn, Friendship, Monitor, NetworkUpdate, Options, Place, Position, Query, Threshold};

const SEED: &str = "0";

fn query_on_averages(rng: &mut Rng) -> Query {
    Query {
        k: *[2, 2, 3, 3, 4].choose(rng).unwrap(),
        max_hops: 99,
        min_user_visits: Threshold::Visits(rng.random_range(1..5).into()),
        min_place_visits: Threshold::Visits(*[1.3, 1.5, 1.8, 2.0, 2.37].choose(rng).unwrap()),
        window: "2d".parse().unwrap(),
        shared_places: rng.random_bool(0.5),
        ..Query::new("q", SEED, ["*"])
    }
}

fn kernel_of(monitor: &Monitor, query: &Query) -> Option<Kernel> {
    let kernel = monitor.in_world_of(query, |world| {
        let (rules, total) = (Rules::of(query, world)?, &mut StepBudget::unlimited());
        Some(measure_kernel(find_kernel(&rules, world, total)?, &rules, world, Trim::to(u64::MAX), total))
    });
    kernel.unwrap()
}

/// The previous members that the best community keeps, and its size, by core-guided search alone.
fn by_cores(kernel: &Kernel, goal: Goal<'_>) -> (usize, usize) {
    let (constraints, _) = goal.in_kernel(kernel);
    let (mut search, mut root) = (Search::new(kernel, constraints, 0, u64::MAX), Subproblem::whole(kernel));
    for objective in [Objective::Kept, Objective::Size] {
        if !search.peeler.peel(&mut root, 0) {
            break;
        }
        search.start(&root, objective);
        let mut cores = CoreSearch::new(&mut search, &root).unwrap();
        cores.advance(&mut search, &root, u64::MAX);
        assert!(cores.bound <= search.floor(), "it ends with a proof");
        search.peeler.constraints.least_kept = search.peeler.constraints.kept(&search.best);
    }
    (search.peeler.constraints.least_kept, search.best.count_ones(..))
}

#[test]
fn core_guided_search_agrees_with_branching_on_every_rule_and_goal() {
    let (mut with_losses, mut with_members_lost) = (0, 0);
    for_seeds(600, |rng| {
        let size = Size { users: 45, places: rng.random_range(3..30) };
        let data = TestData::random(rng, size).with_visits(rng);
        let max_distance_m = rng.random_bool(0.3).then(|| f64::from(rng.random_range(12..24)) * 50.0);
        let query = Query { max_distance_m, ..query_on_averages(rng) };
        let Some(kernel) = kernel_of(&data.monitor(rng, &Options::default(), hour(100)), &query) else { return };
        let share = *[0.0, 0.3, 0.8].choose(rng).unwrap();
        let (previous, others): (Vec<UserIx>, Vec<UserIx>) = kernel.users.iter().partition(|_| rng.random_bool(share));
        let blocks: Vec<&[UserIx]> = others.chunks(2).filter(|_| rng.random_bool(0.1)).collect();
        let goal = Goal { previous: &previous, blocks: &blocks, ..Goal::default() };

        // Within so few steps, branching is all that runs.
        let branched = solve(&kernel, goal, 1_000_000, u64::MAX).unwrap();
        if branched.is_optimal() {
            let kept = branched.users.iter().filter(|user| previous.contains(user)).count();
            assert_eq!(by_cores(&kernel, goal), (kept, branched.users.len()), "{query:?}");
            with_losses += usize::from(kept > 0 || (1..kernel.users.len()).contains(&branched.users.len()));
            with_members_lost += usize::from(kept > 0 && kept < previous.len());
        }
    });
    assert!(with_losses > 100 && with_members_lost > 50, "{with_losses} and {with_members_lost}");
}

#[test]
fn a_tie_is_broken_alike_whichever_method_found_the_largest_community() {
    let mut ties = 0;
    for_seeds(600, |rng| {
        let size = Size { users: 45, places: rng.random_range(3..30) };
        let (data, query) = (TestData::random(rng, size).with_visits(rng), query_on_averages(rng));
        let Some(kernel) = kernel_of(&data.monitor(rng, &Options::default(), hour(100)), &query) else { return };
        let root = Subproblem::whole(&kernel);
        let started = || {
            let mut search = Search::new(&kernel, Goal::default().in_kernel(&kernel).0, 0, u64::MAX);
            search.start(&root, Objective::Size);
            search
        };
        let mut trial = started();
        trial.branch_until(300_000);
        if trial.open_bound().is_some() {
            return;
        }
        let answer = |by_cores: bool, steps_to_break_tie: u64| {
            let mut search = started();
            let checkpoint = search.checkpoint();
            if by_cores {
                CoreSearch::new(&mut search, &root).unwrap().advance(&mut search, &root, u64::MAX);
            } else {
                search.branch_until(u64::MAX);
            }
            let found = search.best.clone();
            search.break_tie(checkpoint, steps_to_break_tie);
            assert_eq!(search.best.count_ones(..), found.count_ones(..), "{query:?}");
            assert!(steps_to_break_tie > 0 || search.best == found, "with no steps, what was proven stays");
            search.best
        };
        assert_eq!(answer(true, u64::MAX), answer(false, u64::MAX), "{query:?}");
        ties += usize::from(answer(true, 0) != answer(false, 0));
    });
    assert!(ties > 10, "only {ties} ties");
}

/// Many small towns that share only the seed, who has enough visits at home. So each town's choices are its own, and
/// brute force in each gives the best of the whole.
struct Towns {
    data: TestData,
    previous: BTreeSet<String>,
    /// The previous members that the best community keeps, and its size.
    best: (usize, usize),
}

impl Towns {
    fn random(rng: &mut Rng, query: &Query, follows: bool) -> Self {
        let mut data = Self::home_alone(rng);
        let (mut previous, mut best) = (BTreeSet::new(), (0, 1));
        for number in 0..60 {
            let mut town = Self::home_alone(rng);
            let users: Vec<String> = (1..8).map(|user| format!("{number}.{user}")).chain([SEED.into()]).collect();
            for _ in 0..12 * query.k {
                let [a, b] = users.sample_array(rng).unwrap();
                let friendship = NetworkUpdate::SetFriendship(Friendship::new(a, b));
                town.apply(&friendship);
                data.apply(&friendship);
            }
            for place in (0..4).map(|place| format!("{number}.p{place}")) {
                town.apply(&Self::place(&place));
                data.apply(&Self::place(&place));
                for user in users.iter().filter(|&user| user == SEED || rng.random_bool(0.6)).collect::<Vec<_>>() {
                    let count = *[1, 1, 1, 2, 3, 4].choose(rng).unwrap();
                    let visits = vec![CheckIn::new(user.clone(), place.clone(), hour(100)); count];
                    town.check_ins.extend(visits.clone());
                    data.check_ins.extend(visits);
                }
            }
            previous.extend(users[..7].iter().filter(|_| follows && rng.random_bool(0.8)).cloned());
            let score =
                |users: &BTreeSet<&str>| (users.iter().filter(|&&it| previous.contains(it)).count(), users.len() - 1);
            let (kept, size) =
                Oracle::new(&town, query, hour(100)).communities().iter().map(score).max().unwrap_or_default();
            best = (best.0 + kept, best.1 + size);
        }
        Self { data, previous, best }
    }

    fn home_alone(rng: &mut Rng) -> TestData {
        let mut data = TestData { junctions: 0, ..TestData::random(rng, Size { users: 0, places: 0 }) };
        data.apply(&Self::place("home"));
        data.check_ins = vec![CheckIn::new(SEED, "home", hour(100)); 9];
        data
    }

    fn place(id: &str) -> NetworkUpdate {
        NetworkUpdate::SetPlace(Place::new(id, Position { lat: 0.0, lon: 0.0 }, ["tea"]))
    }
}

#[test]
fn hundreds_of_independent_choices_are_proven_as_brute_force_has_them_however_the_search_is_sliced() {
    let mut past_branching = 0;
    for_seeds(10, |rng| {
        let min_place_visits = Threshold::Visits(*[2.0, 2.37].choose(rng).unwrap());
        let (query, follows) = (Query { min_place_visits, ..query_on_averages(rng) }, rng.random_bool(0.4));
        let Towns { data, previous, best } = Towns::random(rng, &query, follows);
        let monitor = data.monitor(rng, &Options::default(), hour(100));
        let kernel = kernel_of(&monitor, &query).unwrap();
        let previous: Vec<UserIx> = previous.iter().filter_map(|id| monitor.network().users.find(id)).collect();
        let search =
            |budget| solve(&kernel, Goal { previous: &previous, ..Goal::default() }, budget, u64::MAX).unwrap();

        let found = search(u64::MAX);
        let kept = found.users.iter().filter(|user| previous.contains(user)).count();
        assert_eq!(((kept, found.users.len()), found.is_optimal()), (best, true), "{query:?}");
        past_branching += usize::from(found.effort.steps > if follows { 8_000_000 } else { 1_000_000 });

        let budget = rng.random_range(found.effort.steps / 2..=found.effort.steps);
        let (cut_short, mut slices) = (search(budget), rng.clone());
        let sliced = Cancellation::default().run_in_slices(move |_| 1 << slices.random_range(0..20), || search(budget));
        assert_eq!(sliced.as_ref(), Ok(&cut_short));
        assert!(follows || (cut_short.users.len()..=cut_short.upper_bound).contains(&best.1), "{cut_short:?}");
    });
    assert!(past_branching >= 5, "only {past_branching} searches were long");
}

#[test]
fn a_search_with_no_proof_in_reach_can_end_before_its_budget_and_its_limit_does_not_shape_it() {
    const BUDGET: u64 = 300_000_000;
    let mut ended_early = 0;
    for_seeds(3, |rng| {
        // Everyone shares several places with others, and lowers the average at most of them.
        let mut data = Towns::home_alone(rng);
        let [users, places] = [200, 100].map(|count| Vec::from_iter((0..count).map(|it: u32| it.to_string())));
        places.iter().for_each(|place| data.apply(&Towns::place(place)));
        for user in &users {
            for friend in users.sample(rng, 8).filter(|&friend| friend != user) {
                data.apply(&NetworkUpdate::SetFriendship(Friendship::new(user, friend)));
            }
            for place in places.sample(rng, 6) {
                let count = *[1, 1, 1, 1, 2, 3].choose(rng).unwrap();
                data.check_ins.extend(vec![CheckIn::new(user.clone(), place.clone(), hour(100)); count]);
            }
        }
        let (min_user_visits, min_place_visits) = (Threshold::Visits(6.0), Threshold::Visits(2.0));
        let query = Query { k: 2, min_user_visits, min_place_visits, shared_places: false, ..query_on_averages(rng) };
        let kernel = kernel_of(&data.monitor(rng, &Options::default(), hour(100)), &query).unwrap();
        let search = |limit| solve(&kernel, Goal::default(), BUDGET, limit);

        let found = search(u64::MAX).unwrap();
        assert!(!found.is_optimal() && found.users.len() > 40, "{found:?}");
        ended_early += usize::from(found.effort.steps < BUDGET / 2);
        assert_eq!(search(found.effort.steps + 1), Ok(found));
    });
    assert!(ended_early > 0);
}
