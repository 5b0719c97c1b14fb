//! Kafka loses what the daemon needs, or goes away.

use rustix::process::Signal;

use crate::harness::{Broker, Deployment, eventually};
use crate::kit::{QUERIES, TRIO, noon, refuses};

const FLAG: &str = "--accept-data-loss";

#[test]
#[ignore = "needs a broker"]
fn a_check_in_topic_that_is_deleted_and_made_again_stops_the_daemon_until_the_loss_is_accepted() {
    let deployment = Deployment::default().with_grill();
    let (mut daemon, topic) = (deployment.start(QUERIES), deployment.topic("checkins"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    // After a pause the daemon looks at its topics before it publishes. The new topic is the longer, so no offset is out
    // of range.
    deployment.pause(&daemon);
    deployment.delete("checkins");
    deployment.create("checkins", 1, &[]);
    let clock = deployment.visit(&["ana", "ben", "zed", "zed", "zed"], 20);
    daemon.signal(Signal::CONT);
    refuses(daemon, &[&topic, "deleted", FLAG]);
    refuses(deployment.spawn(""), &[&topic, "deleted", FLAG]);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);

    let mut daemon = deployment.start(FLAG);
    daemon.settle(&clock);
    daemon.stop();
    deployment.start("").settle(&deployment.visit(&["dee"], 21));
    assert_eq!(deployment.story("burgers"), ["formed 3", "dissolved 0", "formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn retention_that_passes_a_running_daemon_stops_it_until_the_loss_is_accepted() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} --state state"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    let daemon = deployment.start("--state state");
    daemon.signal(Signal::STOP);
    // A fetch under way may still bring the first, but not the second.
    deployment.visit(&["zed"], 1);
    deployment.visit(&["dee"], 2);
    deployment.expire_check_ins();
    let clock = deployment.visit(&["zed"], 3);
    daemon.signal(Signal::CONT);
    refuses(daemon, &["to 4 of partition 0", "gone from Kafka", FLAG]);

    let status = deployment.start(&format!("--state state {FLAG}")).settle(&clock);
    assert_eq!(status["complete_from"], noon(1));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_short_retention_and_a_topic_that_is_not_compacted_are_warned_of() {
    let deployment = Deployment::default().with_grill();
    deployment.create("checkins", 1, &[("retention.ms", "86400000")]);
    deployment.create("queries", 1, &[]);
    let daemon = deployment.start(QUERIES);
    daemon.until_logged("is shorter than history, 30d; the snapshot in --state is then the only copy");
    daemon.until_logged(&format!("{} should be compacted", deployment.topic("queries")));
}

#[test]
#[ignore = "needs a broker"]
fn more_partitions_for_the_communities_are_refused() {
    let deployment = Deployment::default().with_grill();
    let daemon = deployment.start(QUERIES);
    deployment.repartition("communities", 9);
    refuses(daemon, &["had 8 partitions and now has 9"]);
    refuses(deployment.spawn(""), &["had 8 partitions and now has 9"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_deleted_communities_topic_does_not_restart_the_sequence_unasked() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    deployment.delete("communities");
    refuses(deployment.spawn(""), &[&deployment.topic("communities"), FLAG]);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_broker_that_is_down_at_the_start_mid_run_or_at_the_end_is_waited_out() {
    let broker = Broker::own(|_, _| String::new());
    let deployment = Deployment::on(&broker.address()).with_grill();
    let mut running = deployment.start(QUERIES);
    running.settle(&deployment.visit(&TRIO, 1));
    let stopping = deployment.start("--state state --shutdown-timeout 4s");
    broker.kill();
    let mut starting = deployment.spawn("");
    for daemon in [&mut running, &mut starting] {
        let says_so = |problem: &str| problem.contains("cannot reach the Kafka broker at 127.0.0.1");
        daemon.until("it says why it waits", |status| status["problem"].as_str().is_some_and(says_so));
        assert_eq!(["/healthz", "/readyz"].map(|path| daemon.get(path).unwrap().0), [200, 503]);
    }
    stopping.stop();
    assert!(deployment.path("state/snapshot").exists());

    broker.start();
    let clock = deployment.visit(&["dee"], 2);
    for daemon in [&mut running, &mut starting] {
        daemon.settle(&clock);
        eventually("it to be ready", || (daemon.get("/readyz")?.0 == 200).then_some(()));
    }
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}
