//! Interim answers are valid at once, and are proven once the stream leaves time for it.

use std::collections::BTreeSet;

use rand::RngExt;

use super::groups::{self, Coverage, Subscriber};
use crate::engine::monitor::{BackgroundEvaluation, Pacing};
use crate::engine::testing::{Oracle, Rng, Size, TestData, for_seeds, hour};
use crate::{Answer, Monitor, Options, Query, Threshold};

/// A monitor whose searches are all cut short, and whose improvements come back late.
struct Run {
    world: TestData,
    monitor: Monitor,
    now: i64,
    pacing: Pacing,
    improvements: Vec<BackgroundEvaluation>,
    improved: usize,
}

impl Run {
    fn new(rng: &mut Rng, size: Size) -> Self {
        let world = TestData::random(rng, size).with_visits(rng);
        let options = Options { history: "2d".parse().unwrap(), budget: u64::MAX, ..Options::default() };
        let pacing = Pacing { cores: 1, interim_steps: (1 << rng.random_range(0..10)) - 1, ..Pacing::INLINE_ONLY };
        Self {
            monitor: world.monitor(rng, &options, hour(100)),
            world,
            now: 100,
            pacing,
            improvements: Vec::new(),
            improved: 0,
        }
    }

    fn take_batch(&mut self, rng: &mut Rng) {
        self.now += rng.random_range(0..3);
        for _ in 0..rng.random_range(0..self.world.size.users / 2) {
            let visits = self.world.random_visits(rng, self.now - 2..=self.now);
            self.monitor.ingest(visits.iter().cloned());
            self.world.check_ins.extend(visits);
        }
        if rng.random_bool(0.2) {
            let update = self.world.random_update(rng);
            self.world.apply(&update);
            self.monitor.update(update).unwrap();
        }
        self.monitor.slide(hour(self.now));
    }

    fn round(&mut self, rng: &mut Rng) -> Vec<Answer> {
        if let Some(improvement) = self.improvements.pop_if(|_| rng.random_bool(0.4)) {
            self.monitor.accept_result(improvement.run());
            self.improved += 1;
        }
        let mut round = self.monitor.refresh(self.pacing);
        assert_eq!(round.settled, round.number, "no answer waits for an improvement");
        self.improvements.append(&mut round.background);
        round.take_answers()
    }

    /// Runs 24 batches, with time to finish after every fourth, and gives `check` the answers of each round.
    fn stream(&mut self, rng: &mut Rng, mut check: impl FnMut(&Self, Vec<Answer>)) {
        for batch in 1..=24 {
            self.take_batch(rng);
            for rounds in 0.. {
                let answers = self.round(rng);
                check(self, answers);
                if batch % 4 != 0 {
                    break;
                } else if self.improvements.is_empty() && !self.monitor.has_follow_up() {
                    assert_eq!(self.monitor.stats().not_optimal, 0, "nothing is left to do");
                    break;
                }
                assert!(rounds < 2_000, "it never ends");
            }
        }
    }
}

fn on_averages(query: Query) -> Query {
    let min_place_visits = Threshold::Visits(1.8);
    Query { keywords: vec!["*".into()], min_influence: 0.0, min_place_visits, k: query.k.min(3), ..query }
}

#[test]
fn a_followed_answer_is_always_a_community_and_in_the_end_no_larger_one_holds_it() {
    let (mut interim, mut improved) = (0, 0);
    for_seeds(150, |rng| {
        let size = if rng.random_bool(0.7) { Size::TINY } else { Size::MEDIUM };
        let mut run = Run::new(rng, size);
        let query = Query { follow: true, ..on_averages(run.world.random_query(rng, "q")) };
        run.monitor.register(query.clone()).unwrap();
        let mut last = Answer::empty("q", hour(100));
        run.stream(rng, |run, mut answers| {
            let oracle = Oracle::new(&run.world, &query, hour(run.now));
            let answer = answers.pop().unwrap_or_else(|| last.clone());
            let [before, now] = [&last, &answer].map(|it| BTreeSet::from_iter(it.users.iter().map(String::as_str)));
            assert!(oracle.places_of(&now).unwrap_or_default().iter().eq(&answer.places), "{answer:?}");
            assert_eq!(now.is_empty(), answer.places.is_empty());
            assert!(oracle.places_of(&before).is_none() || before.is_subset(&now), "{last:?} became {answer:?}");
            if answer.optimal && size.users == Size::TINY.users {
                let larger = oracle.communities().into_iter().find(|it| it.len() > now.len() && it.is_superset(&now));
                assert_eq!(larger, None, "{answer:?}");
            }
            interim += usize::from(!answer.optimal);
            last = answer;
        });
        improved += run.improved;
    });
    assert!(interim > 200 && improved > 50, "{interim} and {improved}");
}

#[test]
fn groups_are_always_valid_and_in_the_end_maximal_and_complete() {
    let (mut coverage, mut improved) = (Coverage::default(), 0);
    for_seeds(50, |rng| {
        // Brute force checks what is proven in the small worlds. It takes the larger to make a search hard.
        let size = if rng.random_bool(0.5) { groups::SIZE } else { Size { users: 30, places: 12 } };
        let mut run = Run::new(rng, size);
        let query = on_averages(groups::random_query(&run.world, rng));
        run.monitor.register(query.clone()).unwrap();
        let mut subscriber = Subscriber::of_interim_answers();
        run.stream(rng, |run, answers| subscriber.take(answers, &run.world, &query, hour(run.now), &mut coverage));
        improved += run.improved;
    });
    assert!(coverage.unproven > 100 && improved > 10, "{coverage:?} and {improved}");
}

#[test]
fn deleting_or_editing_a_query_stops_its_search_at_the_next_slice() {
    for_seeds(20, |rng| {
        let mut run = Run::new(rng, Size::MEDIUM);
        let query = on_averages(Query { user: "*".into(), ..run.world.random_query(rng, "q") });
        run.monitor.register(query.clone()).unwrap();
        let evaluation = run.monitor.refresh(Pacing { allowance: 0, ..run.pacing }).background.remove(0);
        if rng.random_bool(0.5) {
            run.monitor.unregister("q");
        } else {
            run.monitor.register(Query { max_hops: 7, ..query }).unwrap();
        }
        let mut slices = 0;
        run.monitor.accept_result(evaluation.run_in_slices(move |_| {
            slices += 1;
            assert_eq!(slices, 1, "it goes on");
            1
        }));
        assert_eq!(run.monitor.refresh(Pacing { allowance: 0, ..run.pacing }).take_answers(), []);
    });
}
