//! Evaluations that come back late and in any order, against fresh searches.

use std::collections::BTreeMap;

use rand::RngExt;

use crate::engine::monitor::query::Kind;
use crate::engine::monitor::query::memory::MemoryBudget;
use crate::engine::monitor::{BackgroundEvaluation, Pacing, Round};
use crate::engine::testing::{Rng, Scene, Size, TestData, for_seeds, hour};
use crate::{Answer, CheckIn, Monitor, NetworkUpdate, Options, Plan, Query};

/// A monitor, and all that its caller has seen.
struct Run {
    monitor: Monitor,
    pacing: Pacing,
    queries: BTreeMap<String, Query>,
    evaluations: Vec<BackgroundEvaluation>,
    /// Each query's fresh answer in each round since it was registered.
    fresh: BTreeMap<String, BTreeMap<u64, Answer>>,
    /// Each query's last answer, and the earliest round that it can be of.
    reported: BTreeMap<String, (u64, Answer)>,
    late_answers: usize,
}

impl Run {
    fn register(&mut self, query: Query) {
        self.fresh.remove(&query.id);
        self.reported.remove(&query.id);
        self.monitor.register(query.clone()).unwrap();
        self.queries.insert(query.id.clone(), query);
    }

    /// Says whether every query is current afterwards.
    fn round(&mut self, rng: &mut Rng) -> bool {
        for evaluation in Vec::from_iter(self.evaluations.extract_if(.., |_| rng.random_bool(0.4))) {
            self.monitor.accept_result(evaluation.run());
        }
        let mut round = self.monitor.refresh(self.pacing);
        self.evaluations.append(&mut round.background);
        assert!(self.evaluations.len() <= 10, "the background is bounded");
        for (id, query) in &self.queries {
            self.fresh.entry(id.clone()).or_default().insert(round.number, self.monitor.search(query).unwrap());
        }
        for answer in round.take_answers() {
            let since = self.reported.get(&answer.query).map_or(0, |(round, _)| round + 1);
            let of = self.fresh[&answer.query].range(since..).find(|(_, fresh)| **fresh == answer);
            let (&of, _) = of.unwrap_or_else(|| panic!("no round since the last answer had {answer:?}"));
            self.late_answers += usize::from(self.fresh[&answer.query][&round.number].users != answer.users);
            self.reported.insert(answer.query.clone(), (of, answer));
        }
        for (id, fresh) in self.fresh.iter().filter(|(_, fresh)| fresh.contains_key(&round.settled)) {
            let reported = &self.reported[id].1;
            let reflects = |(_, fresh): (_, &Answer)| Answer { at: reported.at, ..fresh.clone() } == *reported;
            assert!(fresh.range(round.settled..).any(reflects), "{id} is behind round {}", round.settled);
        }
        round.settled == round.number
    }
}

/// Returns the number of answers that were already out of date when they came.
fn stream(rng: &mut Rng, size: Size) -> usize {
    let budget = if rng.random_bool(0.3) { rng.random_range(0..30_000) } else { u64::MAX };
    let options = Options { history: "2d".parse().unwrap(), budget, ..Options::default() };
    let mut world = TestData::random(rng, size).with_visits(rng);
    let pacing = Pacing { allowance: 1 << rng.random_range(2..17), cores: 1, ..Pacing::INLINE_ONLY };
    let (queries, evaluations, fresh, reported) = Default::default();
    let mut monitor = world.monitor(rng, &options, hour(100));
    if rng.random_bool(0.4) {
        monitor.queries.memory = MemoryBudget::new(rng.random_range(0..1_000), rng.random_range(0..8_000));
    }
    let (mut run, mut now) = (Run { monitor, pacing, queries, evaluations, fresh, reported, late_answers: 0 }, 100);
    let eventful = rng.random_bool(0.5);
    for batch in 0..80 {
        for _ in 0..if batch == 0 { 10 } else { usize::from(rng.random_bool(0.2)) } {
            let id = format!("q{}", rng.random_range(0..8));
            run.register(world.random_query(rng, &id));
        }
        let hours = [0, 0, 0, 0, 1, 1, 2, 5][rng.random_range(0..8)];
        for _ in 0..rng.random_range(0..=2 + hours as usize * size.users / 2) {
            run.monitor.ingest(world.random_visits(rng, now - 5..=now + hours));
            if eventful && rng.random_bool(0.05) {
                let update = world.random_update(rng);
                world.apply(&update);
                run.monitor.update(update).unwrap();
            }
        }
        if eventful && rng.random_bool(0.03) {
            run.monitor.queries.restart();
        }
        now += hours;
        run.monitor.slide(hour(now));
        run.round(rng);
        if batch % 8 == 7 {
            assert!((0..200).any(|_| run.round(rng)), "evaluations never end");
        }
    }
    run.late_answers
}

#[test]
fn a_background_answer_is_exact_for_its_time_and_the_query_then_catches_up() {
    let mut late_answers = 0;
    for_seeds(60, |rng| late_answers += stream(rng, Size::TINY) + stream(rng, Size::MEDIUM));
    assert!(late_answers > 300, "only {late_answers} answers were overtaken");
}

/// Two triangles of friends at a cafe, and an evaluation under way for Ana's.
fn with_ana_away() -> (Monitor, BackgroundEvaluation) {
    let scene = Scene::new("ana-ben ana-cy ben-cy x-y x-z y-z", &[("cafe", 0.0, "tea")]);
    let mut monitor = scene.monitor(Plan::Grow, &["ana", "ben", "cy", "x", "y"].map(|user| (user, "cafe", 1)));
    monitor.register(Query::new("ana", "ana", ["tea"])).unwrap();
    let evaluation = monitor.refresh(Pacing { allowance: 1_000, cores: 1, ..Pacing::INLINE_ONLY }).background.remove(0);
    (monitor, evaluation)
}

fn members(monitor: &mut Monitor) -> Vec<String> {
    monitor.refresh(Pacing::for_cores(1)).take_answers().iter().map(|answer| answer.users.join(" ")).collect()
}

#[test]
fn other_queries_do_not_wait_for_a_background_evaluation() {
    let (mut monitor, evaluation) = with_ana_away();
    monitor.register(Query::new("x", "x", ["tea"])).unwrap();
    monitor.ingest([CheckIn::new("z", "cafe", hour(100))]);
    assert_eq!((members(&mut monitor), monitor.stats().behind), (vec!["x y z".to_owned()], 1));
    monitor.accept_result(evaluation.run());
    assert_eq!((members(&mut monitor), monitor.stats().behind), (vec!["ana ben cy".to_owned()], 0));
}

#[test]
fn after_a_large_batch_a_large_query_is_left_to_the_background() {
    let guests: Vec<String> = (0..1_200).map(|number| format!("g{number}")).collect();
    let friendships: String = guests.iter().map(|guest| format!("host-{guest} ")).collect();
    let visit = |user| CheckIn::new(user, "cafe", hour(100));
    let sizes = |round: &mut Round| Vec::from_iter(round.take_answers().iter().map(|answer| answer.users.len()));
    let daemon = Pacing { cores: 1, ..Pacing::INLINE_ONLY };
    for (pacing, newcomers, in_round, in_background) in [
        (daemon, 10, vec![611, 2], vec![]),
        (daemon, 600, vec![2], vec![1_201]),
        (Pacing::INLINE_ONLY, 600, vec![1_201, 2], vec![]),
    ] {
        let scene = Scene::new(&format!("{friendships}x-y"), &[("cafe", 0.0, "tea")]);
        let mut monitor = scene.monitor(Plan::Grow, &[("host", "cafe", 1), ("x", "cafe", 1)]);
        monitor.ingest(guests[..600].iter().map(|guest| visit(guest.as_str())));
        for seed in ["host", "x"] {
            let mut query = Query::new(seed, seed, ["tea"]);
            query.k = 2;
            monitor.register(query).unwrap();
        }
        assert_eq!(sizes(&mut monitor.refresh(pacing)), [601, 0]);

        let batch = guests[..600 + newcomers].iter().skip(600 - newcomers).map(String::as_str).chain(["y"]);
        monitor.ingest(batch.map(visit));
        let mut round = monitor.refresh(pacing);
        assert_eq!(sizes(&mut round), in_round);
        round.background.into_iter().for_each(|evaluation| monitor.accept_result(evaluation.run()));
        assert_eq!(sizes(&mut monitor.refresh(pacing)), in_background);
    }
}

#[test]
fn long_evaluations_that_were_not_expected_leave_room_for_a_short_one() {
    let scene = Scene::new("ana-ben ana-cy ben-cy x-y", &[("cafe", 0.0, "tea")]);
    let mut monitor = scene.monitor(Plan::Grow, &["ana", "ben", "cy", "x", "y"].map(|user| (user, "cafe", 1)));
    let pacing = Pacing { allowance: 10, cores: 1, ..Pacing::INLINE_ONLY };
    for number in 0..20 {
        monitor.register(Query::new(format!("long-{number}"), "ana", ["tea"])).unwrap();
    }
    // The four that have the room for long ones never come back.
    let mut others = monitor.refresh(pacing).background.split_off(4);
    for _ in 0..40 {
        others.into_iter().for_each(|evaluation| monitor.accept_result(evaluation.run()));
        let mut round = monitor.refresh(pacing);
        assert_eq!(round.take_answers(), [], "none of them is short");
        others = round.background;
    }
    assert!(others.is_empty(), "those that are known to be long wait for the room that is theirs");

    monitor.register(Query::new("short", "x", ["tea"])).unwrap();
    assert_eq!(monitor.refresh(pacing).background.len(), 1);
}

#[test]
fn a_background_evaluation_never_names_a_user_who_was_removed_meanwhile() {
    let (mut monitor, evaluation) = with_ana_away();
    monitor.update(NetworkUpdate::RemoveUser("cy".into())).unwrap();
    monitor.accept_result(evaluation.run());
    assert_eq!(members(&mut monitor), [""]);
}

#[test]
fn a_query_with_no_room_keeps_nothing_and_still_follows_every_change() {
    let scene = Scene::new("ana-ben ana-cy ben-cy", &[("cafe", 0.0, "tea")]);
    let mut monitor = scene.monitor(Plan::Grow, &["ana", "ben"].map(|user| (user, "cafe", 1)));
    monitor.queries.memory = MemoryBudget::new(0, 0);
    monitor.register(Query::new("ana", "ana", ["tea"])).unwrap();
    assert_eq!(members(&mut monitor), [""]);
    let is_evicted = |kind: &Kind| matches!(kind, Kind::Seeded(it) if it.is_evicted && it.watched.directly.is_empty());
    assert!(monitor.queries.iter().all(|it| is_evicted(&it.kind) && !it.is_due()));
    monitor.ingest([CheckIn::new("cy", "cafe", hour(100))]);
    assert_eq!(members(&mut monitor), ["ana ben cy"]);
}
