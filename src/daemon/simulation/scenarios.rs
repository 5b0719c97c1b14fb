//! Losses, limits and changes of settings, one at a time.

use std::time::Duration;

use serde_json::json;

use super::Simulation;
use super::town::{self, STEADY, hour, hours};
use crate::daemon::kafka::OutputTopic;
use crate::daemon::settings::ClockSource;
use crate::engine::model::{ChangeKind, Query};

impl Simulation {
    /// One instance, which has published the steady pair's community at hour 100.
    pub(super) fn published() -> Self {
        let mut simulation = Self::new(1);
        simulation.world().steady_pair_visits(100);
        simulation.restart().unwrap();
        assert_eq!(simulation.story(), [ChangeKind::Formed]);
        simulation
    }

    pub(super) fn restart(&mut self) -> anyhow::Result<()> {
        if self.instances.contains_key(&0) {
            self.stop(0);
        }
        self.start(0);
        self.settle()
    }

    pub(super) fn story(&self) -> Vec<ChangeKind> {
        self.world().changes().iter().map(|change| change.kind).collect()
    }

    /// A stranger's check-in, which moves the clock.
    pub(super) fn pass_time(&self, partition: i32, to_hour: i64) {
        self.world().check_in(partition, &json!({"u": "z", "p": 0, "t": hour(to_hour)}), None);
    }

    fn expire_all_check_ins(&self) {
        self.world().cluster.partitions("checkins").iter_mut().for_each(|part| part.low = part.high());
    }
}

#[track_caller]
pub(super) fn assert_refused(outcome: anyhow::Result<()>, words: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(message.contains(words) && message.contains("--accept-data-loss"), "{message}");
}

#[test]
fn a_snapshot_stands_in_for_what_retention_has_dropped() {
    let mut simulation = Simulation::published();
    simulation.expire_all_check_ins();
    simulation.pass_time(0, 101);
    simulation.restart().unwrap();
    assert_eq!((simulation.story(), simulation.status(0).visits), (vec![ChangeKind::Formed], 3));
}

#[test]
fn without_the_window_it_stops_until_the_loss_is_accepted_once() {
    let mut simulation = Simulation::published();
    simulation.stop(0);
    simulation.world().disks.clear();
    simulation.expire_all_check_ins();
    assert_refused(simulation.restart(), "offsets 0 to 1 of partition 0 of checkins");
    assert_eq!(simulation.story(), [ChangeKind::Formed]);

    simulation.config.accept_data_loss = true;
    simulation.restart().unwrap();
    assert_eq!(simulation.story(), [ChangeKind::Formed, ChangeKind::Dissolved]);
    assert_eq!(simulation.status(0).complete_from, Some(hour(100)));
    simulation.crash(0);
    simulation.world().disks.clear();
    simulation.config.accept_data_loss = false;
    simulation.restart().unwrap();
}

#[test]
fn records_that_expire_before_they_are_read_stop_a_running_instance() {
    let mut simulation = Simulation::published();
    simulation.pass_time(1, 101);
    simulation.expire_all_check_ins();
    assert_refused(simulation.settle(), "offsets 0 to 0 of partition 1");
}

#[test]
fn a_topic_that_is_made_again_is_a_loss_even_once_it_has_grown_as_long() {
    for running in [true, false] {
        let mut simulation = Simulation::published();
        if !running {
            simulation.stop(0);
        }
        simulation.world().cluster.create("checkins", 2);
        (101..105).for_each(|at_hour| simulation.pass_time(0, at_hour));
        assert_refused(if running { simulation.settle() } else { simulation.restart() }, "checkins was deleted");

        simulation.config.accept_data_loss = true;
        simulation.restart().unwrap();
        assert_eq!(simulation.status(0).clock, Some(hour(104)));
        simulation.config.accept_data_loss = false;
        simulation.restart().unwrap();
        assert!(running || simulation.story() == [ChangeKind::Formed], "the snapshot's visits are kept");
    }
}

#[test]
fn losing_the_queries_or_the_communities_is_not_mistaken_for_a_fresh_start() {
    for (topic, partitions) in [("queries", 1), ("communities", 4)] {
        let mut simulation = Simulation::published();
        simulation.stop(0);
        simulation.world().cluster.create(topic, partitions);
        assert_refused(simulation.restart(), &format!("{topic} was deleted"));
    }
}

#[test]
fn more_partitions_for_the_communities_are_refused() {
    let mut simulation = Simulation::published();
    simulation.world().cluster.partitions("communities").push(Default::default());
    for outcome in [simulation.settle(), simulation.restart()] {
        assert!(outcome.unwrap_err().to_string().contains("had 4 partitions and now has 5"));
    }
}

#[test]
fn a_snapshot_made_with_other_fields_is_set_aside() {
    let mut simulation = Simulation::published();
    simulation.stop(0);
    simulation.expire_all_check_ins();
    simulation.config.decoder = "other".into();
    assert_refused(simulation.restart(), "gone from Kafka");
    assert!(simulation.world().disks.is_empty());
}

#[test]
fn a_longer_history_is_filled_from_kafka_or_says_from_when_it_is_complete() {
    for (retention_has_passed, visits, complete_from) in [(false, 3, None), (true, 1, Some(hour(106)))] {
        let mut simulation = Simulation::published();
        simulation.pass_time(0, 130);
        simulation.settle().unwrap();
        if retention_has_passed {
            simulation.expire_all_check_ins();
        }
        simulation.config.history = hours(72);
        simulation.restart().unwrap();
        assert_eq!((simulation.status(0).visits, simulation.status(0).complete_from), (visits, complete_from));
    }
}

#[test]
fn an_instance_takes_on_the_longer_history_of_one_whose_queries_it_inherits() {
    let mut simulation = Simulation::published();
    simulation.pass_time(0, 130);
    simulation.config.history = hours(72);
    simulation.config.queries =
        (0..8).map(|at| Query { id: format!("long{at}"), window: hours(72), ..town::steady_query() }).collect();
    simulation.start(1);
    simulation.settle().unwrap();
    simulation.stop(1);
    simulation.settle().unwrap();
    let status = simulation.status(0);
    assert_eq!((status.history, status.owned_queries), (Some(hours(72)), 9));
    let long: Vec<_> = simulation.world().changes().into_iter().filter(|change| change.query != STEADY).collect();
    assert!(long.len() == 8 && long.iter().all(|change| change.kind == ChangeKind::Formed), "{long:?}");
}

#[test]
fn the_wall_clock_dissolves_a_community_whose_stream_falls_silent() {
    let mut simulation = Simulation::published();
    simulation.config.clock = ClockSource::Wall;
    simulation.world().wall = hour(123);
    simulation.restart().unwrap();
    assert_eq!(simulation.story(), [ChangeKind::Formed]);
    simulation.world().wall = hour(124);
    simulation.settle().unwrap();
    assert_eq!(simulation.story(), [ChangeKind::Formed, ChangeKind::Dissolved]);
}

#[test]
fn an_answer_too_large_for_its_topic_fails_alone_and_a_large_dead_letter_is_cut() {
    let mut simulation = Simulation::new(1);
    let large = "q".repeat(300);
    simulation.world().limits[OutputTopic::Communities as usize] = 300;
    simulation.world().limits[OutputTopic::DeadLetters as usize] = 300;
    simulation.config.queries.push(Query { id: large.clone(), ..town::steady_query() });
    simulation.world().steady_pair_visits(100);
    simulation.world().check_in(0, &json!("x".repeat(900)), None);
    simulation.restart().unwrap();
    assert_eq!(Vec::from_iter(simulation.world().changes().into_iter().map(|change| change.query)), [STEADY]);
    assert!(simulation.status(0).failing[&large].contains("max.message.bytes"));
    assert!(simulation.world().cluster.all("letters")[0].1.value.as_ref().is_some_and(|value| value.len() < 300));
    simulation.pass_time(0, 130);
    simulation.settle().unwrap();
    assert!(simulation.status(0).failing.is_empty());
}

#[test]
fn queries_past_the_limit_are_refused_but_may_replace_others() {
    let mut simulation = Simulation::new(1);
    simulation.config.max_queries = 2;
    for id in [STEADY, "b", "c", "b"] {
        let query = json!({"user": "x", "keywords": ["food"], "window": "1d"}).to_string();
        simulation.world().cluster.append(("queries", 0), id, Some(query.into()), None);
    }
    simulation.restart().unwrap();
    let status = simulation.status(0);
    assert!(status.queries == 2 && status.suspended.len() == 1 && status.suspended["c"].contains("max_queries"));
}

#[test]
fn instances_that_are_set_up_differently_say_so() {
    let mut simulation = Simulation::published();
    simulation.config.setup.insert("budget".into(), "2".into());
    simulation.start(1);
    for _ in 0..5 {
        simulation.settle().unwrap();
        simulation.world().uptime += Duration::from_secs(10);
    }
    assert!([0, 1].into_iter().all(|machine| simulation.status(machine).disagreements[0].ends_with("in: budget")));
    simulation.stop(1);
    simulation.settle().unwrap();
    assert!(simulation.status(0).disagreements.is_empty());
}

#[test]
fn progress_in_a_newer_format_is_refused() {
    let mut simulation = Simulation::published();
    simulation.stop(0);
    simulation.world().cluster.append(("progress", 0), "communities/0", Some(br#"{"version":2}"#.into()), None);
    assert!(simulation.restart().unwrap_err().to_string().contains("upgrade regulars"));
}
