//! What a query that is evaluated in the background, or a long request, may and may not hold up.

use serde_json::json;

use super::Simulation;
use super::town::{STEADY, hour, steady_query};
use crate::daemon::http::Searches;
use crate::daemon::records::to_json;
use crate::engine::model::ChangeKind;
use crate::engine::monitor::Pacing;

impl Simulation {
    /// One instance, whose steady pair has visited, and whose background evaluation for them has not ended.
    fn with_an_evaluation_running() -> Self {
        let mut simulation = Self::new(1);
        simulation.config.pacing = Pacing { allowance: 500, cores: 1, ..Pacing::INLINE_ONLY };
        simulation.pass_time(0, 99);
        simulation.restart().unwrap();
        simulation.world().steady_pair_visits(100);
        simulation.rounds_without_background();
        assert_eq!(simulation.story(), []);
        simulation
    }

    fn rounds_without_background(&mut self) {
        (0..60).for_each(|round| self.round(round % 10 == 0, 0).unwrap());
    }

    /// Returns the offset after the record.
    fn write_query(&self, id: &str, value: Vec<u8>) -> i64 {
        let cluster = &mut self.world().cluster;
        cluster.append(("queries", 0), id, Some(value), None);
        cluster.partitions("queries")[0].high()
    }
}

#[test]
fn writing_the_same_query_again_and_again_does_not_starve_it() {
    let mut simulation = Simulation::with_an_evaluation_running();
    for turn in 0..6 {
        // Every turn then needs a background evaluation of its own.
        let update = json!({"friendship": {"source": 0, "target": 4}, "removed": turn % 2 == 1});
        simulation.world().cluster.append(("network", 0), "friendship:[0,4]", Some(to_json(&update)), None);
        simulation.write_query(STEADY, to_json(&steady_query()));
        simulation.rounds_without_background();
        simulation.round(false, 1).unwrap();
    }
    assert_eq!(simulation.story(), [ChangeKind::Formed]);
}

#[test]
fn a_writer_waits_for_its_own_query_and_no_other() {
    let mut simulation = Simulation::with_an_evaluation_running();
    simulation.write_query("hard", to_json(&json!({"user": "y", "keywords": ["food"], "k": 2, "window": "1d"})));
    let written = simulation.write_query("easy", to_json(&json!({"user": "z", "keywords": ["food"], "window": "1d"})));
    let answered = |simulation: &Simulation| {
        ["easy", "hard"].map(|id| simulation.instances[&0].shared.answered.borrow().reaches(Some(id), written))
    };
    assert_eq!(answered(&simulation), [false, false]);
    simulation.rounds_without_background();
    assert_eq!(answered(&simulation), [true, false]);
    simulation.settle().unwrap();
    assert_eq!(answered(&simulation), [true, true]);
}

#[test]
fn after_a_crash_the_status_claims_only_what_the_slowest_answer_reflects() {
    let mut simulation = Simulation::with_an_evaluation_running();
    simulation.crash(0);
    simulation.start(0);
    simulation.rounds_without_background();
    let status = simulation.status(0);
    // The two visits, and the query itself.
    assert_eq!((status.clock, status.lag), (Some(hour(99)), 3));
    assert_eq!(status.behind[0].query, STEADY);
    simulation.settle().unwrap();
    assert_eq!((simulation.status(0).clock, simulation.story()), (Some(hour(100)), vec![ChangeKind::Formed]));
}

#[tokio::test]
async fn changes_are_committed_while_a_request_is_held_open() {
    let mut simulation = Simulation::published();
    let searches = Searches::for_tests(&simulation.instances[&0].shared);
    let ((begin, begun), (release, released)) = (tokio::sync::oneshot::channel(), std::sync::mpsc::channel());
    let request = searches.read(move |monitor| {
        begin.send(()).unwrap();
        released.recv().unwrap();
        monitor.search(&steady_query()).unwrap()
    });
    let stream = async {
        begun.await.unwrap();
        simulation.pass_time(0, 200);
        simulation.settle().unwrap();
        assert_eq!(simulation.story(), [ChangeKind::Formed, ChangeKind::Dissolved]);
        release.send(()).unwrap();
    };
    let answer = tokio::join!(request, stream).0.unwrap();
    assert_eq!((answer.at, answer.users.len()), (hour(100), 2));
}

#[test]
fn a_query_that_is_behind_is_named_and_pending_on_every_instance_and_readiness_does_not_wait_for_it() {
    let mut simulation = Simulation::with_an_evaluation_running();
    simulation.write_query("hard", to_json(&json!({"user": "y", "keywords": ["food"], "k": 2, "window": "1d"})));
    simulation.start(1);
    (0..3).for_each(|_| simulation.rounds_without_background());
    let pending = |simulation: &Simulation, id| {
        [0, 1].map(|machine| simulation.instances[&machine].shared.pending.lock().contains(id))
    };
    let behind = |simulation: &Simulation| [0, 1].map(|machine| simulation.status(machine).behind).concat();
    assert_eq!([pending(&simulation, "hard"), pending(&simulation, STEADY)], [[true; 2], [false; 2]]);
    assert!(simulation.status(0).ready && simulation.status(1).ready);
    assert!(behind(&simulation).iter().any(|it| it.query == "hard" && it.seconds > 10.0), "{:?}", behind(&simulation));
    let metrics = [0, 1].map(|machine| simulation.instances[&machine].shared.render_metrics(10).unwrap()).concat();
    assert!(metrics.contains("regulars_query_behind_seconds{query=\"hard\"}"));

    simulation.settle().unwrap();
    simulation.rounds_without_background();
    assert_eq!((pending(&simulation, "hard"), behind(&simulation)), ([false; 2], Vec::new()));
}

#[test]
fn hard_queries_that_compete_for_the_background_all_get_their_answers_and_an_easy_one_does_not_wait() {
    let mut simulation = Simulation::with_an_evaluation_running();
    for number in 0..30 {
        simulation.write_query(
            &format!("hard{number}"),
            to_json(&json!({"user": "*", "keywords": ["food"], "k": 2, "window": "1d"})),
        );
    }
    simulation.write_query("easy", to_json(&json!({"user": "z", "keywords": ["food"], "window": "1d"})));
    simulation.rounds_without_background();
    assert!(!simulation.instances[&0].shared.pending.lock().contains("easy"));
    // Each batch wakes them all again, and only one evaluation ends.
    for _ in 0..400 {
        simulation.world().steady_pair_visits(100);
        simulation.round(false, 1).unwrap();
    }
    assert_eq!(simulation.story(), [ChangeKind::Formed; 31]);
}

#[test]
fn an_answer_from_the_background_and_a_later_one_in_the_same_round_each_keep_their_cause() {
    let mut simulation = Simulation::new(1);
    simulation.config.pacing = Pacing { allowance: 4_000, cores: 1, ..Pacing::INLINE_ONLY };
    simulation.config.topics.has_member_events = true;
    simulation.world().topics.has_member_events = true;
    simulation.config.queries.clear();
    simulation.put("all", Some(super::groups::every_group()));
    simulation.visit(&[0, 1], 0, 100);
    simulation.start(0);
    (0..3).for_each(|_| simulation.rounds_without_background());
    simulation.visit(&[0], 1, 130);
    simulation.rounds_without_background();
    assert_eq!(simulation.story(), []);
    simulation.settle().unwrap();

    let world = simulation.world();
    let events = world.cluster.all("members").into_iter().flat_map(|(_, record)| &record.value);
    let events = events.map(|value| serde_json::from_slice::<serde_json::Value>(value).unwrap());
    let told: Vec<_> = events.filter(|it| it["user"] == "1").map(|it| json!([it["type"], it["cause"]])).collect();
    assert_eq!(told, [json!(["joined", "start"]), json!(["left", "stream"])]);
}
