//! The cause of each change, through crashes, and a first start that steps through the past.

use serde_json::json;

use super::Simulation;
use super::groups::every_group;
use super::town::{self, hour};
use crate::engine::analysis::members::MemberEventLog;
use crate::engine::model::{Cause, Change, CheckIn, MemberEvent, Query};

impl Simulation {
    fn causes(&self) -> Vec<&'static str> {
        self.world().changes().iter().map(|change| change.cause.name()).collect()
    }

    /// Loses all that is not in Kafka, and all that compaction can take.
    fn start_anew(&mut self) {
        self.crash(0);
        self.world().disks.clear();
        self.world().cluster.compact("queries", i64::MAX, 0);
        self.restart().unwrap();
    }
}

#[test]
fn only_a_first_answer_and_the_first_after_an_edit_are_not_the_stream() {
    let mut simulation = Simulation::with_two_groups();
    let with_visits = |visits: u32| {
        let mut query = every_group();
        query["min_user_visits"] = json!(visits);
        Some(query)
    };
    assert_eq!(simulation.causes(), ["start"; 2]);
    simulation.put("all", with_visits(2));
    simulation.start_anew();
    assert_eq!(simulation.causes()[2..], ["query"; 2]);

    // Neither of these changes anything, and what comes after each is the stream, though the daemon crashed between.
    simulation.put("all", with_visits(3));
    simulation.put("new", with_visits(3));
    simulation.settle().unwrap();
    (0..5).for_each(|_| simulation.round(false, 8).unwrap());
    simulation.crash(0);
    simulation.visit(&[0, 0, 1, 1], 0, 101);
    simulation.restart().unwrap();
    assert_eq!(simulation.causes()[4..], ["stream"; 2]);

    simulation.put("new", with_visits(3));
    simulation.visit(&[2, 2, 3, 3], 1, 102);
    simulation.settle().unwrap();
    assert_eq!(simulation.causes()[6..], ["stream"; 2], "writing the same query again is no edit");
    simulation.put("new", None);
    simulation.settle().unwrap();
    simulation.put("new", with_visits(3));
    simulation.settle().unwrap();
    assert_eq!(simulation.causes()[8..], ["query", "query", "start", "start"]);
}

#[test]
fn metrics_leave_out_what_a_start_or_an_edit_did() {
    let mut simulation = Simulation::with_two_groups();
    let mut query = every_group();
    query["min_user_visits"] = json!(2);
    simulation.put("all", Some(query));
    simulation.settle().unwrap();
    let metrics = simulation.metrics(100);
    for line in [
        r#"query_groups_formed_total{query="all"} 0"#,
        r#"query_groups_ended_total{query="all"} 0"#,
        r#"query_group_other_leaves_total{query="all"} 4"#,
        r#"query_dissolved{query="all~2"} 0"#,
        r#"query_leaves_total{query="all~2"} 0"#,
    ] {
        assert!(metrics.contains(&format!("regulars_{line}\n")), "{line} is not in {metrics}");
    }
}

/// Each user comes on two days of three for a while, and then stays away for a while.
fn past() -> Vec<CheckIn<'static>> {
    let visits = (100..700).step_by(7).flat_map(|at: i64| (0..6).map(move |user: i64| (at, user)));
    let visits = visits.filter(|(at, user)| (at / 50 + user / 2) % 3 != 0 && (at + user) % 3 != 0);
    visits.map(|(at, user)| CheckIn::new(user.to_string(), (user / 3).to_string(), hour(at))).collect()
}

fn replayed(query: &Query) -> (Vec<Change>, Vec<MemberEvent>) {
    let (mut monitor, past) = (town::monitor(town::hours(24)), past());
    monitor.register(query.clone()).unwrap();
    let (mut log, mut changes, mut events) = (MemberEventLog::new(&mut monitor), Vec::new(), Vec::new());
    let last = past.last().unwrap().time;
    monitor.ingest(past);
    for at in (102..).step_by(6).map(hour).take_while(|&at| at < last).chain([last]) {
        let step = monitor.advance(at);
        events.extend(log.after(&mut monitor, &step));
        changes.extend(step);
    }
    let of_past = |cause| if cause == Cause::Stream { Cause::Backfill } else { cause };
    changes.iter_mut().for_each(|change| change.cause = of_past(change.cause));
    events.iter_mut().for_each(|event| event.cause = of_past(event.cause));
    (changes, events)
}

#[test]
fn a_backfill_publishes_the_past_as_a_replay_does_though_it_crashes_on_the_way() {
    let mut query = every_group();
    (query["id"], query["min_user_visits"], query["stay_visits"]) = (json!("all"), json!(2), json!(1));
    query["revive_within"] = json!("9d");
    let query = Query::from_json(&query).unwrap();
    let (changes, mut events) = replayed(&query);
    assert!(changes.len() > 15 && events.len() > 50);
    events.sort_by_key(|event| event.user.clone());

    for (seed, crashes) in (0..12).zip([0, 1, 4].into_iter().cycle()) {
        let mut simulation = Simulation::new(seed);
        simulation.turn_on_member_events();
        (simulation.config.queries, simulation.config.backfill) = (vec![query.clone()], Some(town::hours(6)));
        for it in past() {
            let partition = it.user.parse::<i32>().unwrap() % 2;
            simulation.world().check_in(partition, &json!({"u": it.user, "p": it.place, "t": it.time}), None);
        }
        for crash in 1..=crashes {
            simulation.start(0);
            while simulation.world().changes().len() < 3 * crash {
                simulation.round(false, 8).unwrap();
            }
            assert!(!simulation.status(0).ready);
            simulation.crash(0);
        }
        simulation.restart().unwrap();
        let mut published = simulation.world().changes();
        let mut told = simulation.world().member_events();
        published.sort_by_key(|change| (change.at, change.query.clone()));
        told.sort_by_key(|event| event.user.clone());
        assert_eq!((published, told), (changes.clone(), events.clone()), "seed {seed}");

        simulation.pass_time(0, 800);
        simulation.start_anew();
        assert_eq!(simulation.causes().last(), Some(&"stream"));
    }
}
