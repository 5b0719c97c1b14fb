//! Records that exist and cannot be read, and records that expire from the topics that must keep them.

use std::time::Duration;

use serde_json::json;

use super::Simulation;
use super::scenarios::assert_refused;
use super::town::{hour, steady_query};
use crate::daemon::records::to_json;
use crate::daemon::settings::ClockSource;
use crate::engine::model::ChangeKind::{Dissolved, Formed};

impl Simulation {
    /// Leaves a transaction open in partition 0, with the steady pair's visits of hour 120 behind it.
    fn hide_renewals(&self) -> usize {
        let mut world = self.world();
        let transaction = world.cluster.begin(None);
        world.check_in(0, &json!({"u": "z", "p": 0, "t": hour(101)}), Some(transaction));
        world.steady_pair_visits(120);
        transaction
    }

    fn end_transaction(&mut self, transaction: usize, commit: bool) {
        self.world().cluster.transactions[transaction].outcome = Some(commit);
        self.settle().unwrap();
    }

    fn run_for_seconds(&mut self, seconds: usize) {
        for round in 0..seconds * 10 {
            self.round(round % 20 == 0, 8).unwrap();
        }
    }

    fn expire(&self, topic: &str) {
        for part in self.world().cluster.partitions(topic) {
            part.low = part.stable();
        }
    }
}

#[test]
fn the_clock_waits_for_check_ins_behind_an_open_transaction_even_across_a_crash() {
    for (commit, crash) in [(true, false), (false, false), (true, true)] {
        let mut simulation = Simulation::published();
        let transaction = simulation.hide_renewals();
        simulation.pass_time(1, 130);
        if crash {
            simulation.crash(0);
            simulation.start(0);
        }
        simulation.run_for_seconds(20);
        let status = simulation.status(0);
        assert_eq!((status.clock, status.lag, status.ready), (Some(hour(100)), 3, true));
        let [blocked] = status.blocked.as_slice() else { panic!("{status:?}") };
        assert_eq!((&*blocked.topic, blocked.partition, blocked.offset, blocked.records), ("checkins", 0, 2, 3));
        assert!(blocked.holds_clock && blocked.seconds >= 10);

        simulation.end_transaction(transaction, commit);
        let status = simulation.status(0);
        assert_eq!((status.clock, status.blocked, simulation.story()), (Some(hour(130)), vec![], vec![Formed]));
    }
}

#[test]
fn the_wall_clock_waits_for_them_too_even_after_a_pause() {
    let mut simulation = Simulation::published();
    simulation.config.clock = ClockSource::Wall;
    simulation.world().wall = hour(121);
    simulation.restart().unwrap();
    let transaction = simulation.hide_renewals();
    simulation.world().wall = hour(130);
    simulation.world().uptime += Duration::from_secs(10);
    simulation.run_for_seconds(10);
    assert_eq!(simulation.status(0).clock, Some(hour(121)));
    simulation.end_transaction(transaction, true);
    assert_eq!((simulation.status(0).clock, simulation.story()), (Some(hour(130)), vec![Formed]));
}

#[test]
fn the_clock_goes_on_after_the_limit_though_records_keep_piling_up_behind_the_transaction() {
    let mut simulation = Simulation::published();
    simulation.config.max_transaction_wait = Duration::from_secs(30);
    simulation.restart().unwrap();
    let transaction = simulation.hide_renewals();
    simulation.pass_time(1, 130);
    for expected in [100, 100, 130] {
        simulation.pass_time(0, 121);
        simulation.run_for_seconds(12);
        assert_eq!(simulation.status(0).clock, Some(hour(expected)));
    }
    let status = simulation.status(0);
    assert!(status.lag == 6 && !status.blocked[0].holds_clock, "{status:?}");
    simulation.end_transaction(transaction, true);
    assert_eq!(simulation.story(), [Formed, Dissolved, Formed]);
}

#[test]
fn a_removal_behind_an_open_transaction_is_lag_and_its_topic_is_named() {
    let mut simulation = Simulation::published();
    let transaction = simulation.world().cluster.begin(None);
    let removal = to_json(&json!({"user": {"id": "y"}, "removed": true}));
    simulation.world().cluster.append(("network", 0), "user:y", Some(removal), Some(transaction));
    simulation.run_for_seconds(10);
    let status = simulation.status(0);
    assert_eq!((status.lag, &*status.blocked[0].topic, status.blocked[0].holds_clock), (1, "network", false));
    simulation.end_transaction(transaction, true);
    assert_eq!(simulation.story(), [Formed, Dissolved]);
}

#[test]
fn records_that_expire_from_a_compacted_topic_are_a_loss_that_is_accepted_once() {
    for topic in ["queries", "network", "communities"] {
        let mut simulation = Simulation::published();
        let removal = to_json(&json!({"user": {"id": "z"}, "removed": true}));
        simulation.world().cluster.append(("network", 0), "user:z", Some(removal), None);
        simulation.settle().unwrap();
        simulation.expire(topic);
        simulation.run_for_seconds(5);
        assert!(simulation.status(0).expiring_topics[topic].contains("the next start will stop"));
        assert_refused(simulation.restart(), &format!("of {topic} are gone from Kafka"));
        assert_eq!(simulation.story(), [Formed]);

        simulation.config.accept_data_loss = true;
        simulation.restart().unwrap();
        simulation.config.accept_data_loss = false;
        simulation.restart().unwrap();
        assert!(simulation.status(0).expiring_topics.is_empty());
    }
}

#[test]
fn a_later_expiry_is_a_new_loss() {
    let mut simulation = Simulation::published();
    simulation.expire("queries");
    simulation.config.accept_data_loss = true;
    simulation.restart().unwrap();
    simulation.config.accept_data_loss = false;
    simulation.expire("queries");
    assert_refused(simulation.restart(), "offsets 1 to 1 of partition 0 of queries");
}

#[test]
fn a_record_that_expires_before_a_running_instance_reads_it_stops_that_instance() {
    let mut simulation = Simulation::published();
    simulation.world().cluster.append(("queries", 0), "other", Some(to_json(&steady_query())), None);
    simulation.expire("queries");
    simulation.world().cluster.append(("queries", 0), "other", None, None);
    assert_refused(simulation.settle(), "offsets 1 to 1 of partition 0 of queries");
}

#[test]
fn a_log_that_has_lost_its_tail_is_a_loss() {
    let mut simulation = Simulation::published();
    simulation.stop(0);
    simulation.world().cluster.partitions("queries")[0].entries.clear();
    assert_refused(simulation.restart(), "partition 0 of queries has lost records");
    simulation.config.accept_data_loss = true;
    simulation.restart().unwrap();
    simulation.config.accept_data_loss = false;
    simulation.restart().unwrap();
}

#[test]
fn expired_progress_is_no_loss() {
    let mut simulation = Simulation::published();
    simulation.stop(0);
    simulation.world().cluster.write_markers(|| true);
    simulation.expire("progress");
    simulation.restart().unwrap();
    assert_eq!(simulation.story(), [Formed]);
}
