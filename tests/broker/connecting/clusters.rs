//! Clusters and machines that differ from a developer's: policies, missing coordinators, long uptimes and hang-ups.

use std::process::Command;

use rdkafka::producer::{BaseRecord, Producer};
use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{Broker, Deployment, Instance, PATIENCE, regulars};
use crate::kit::{QUERIES, TRIO, managed_broker, refuses};

fn has_problem(status: &Value, words: &str) -> bool {
    status["ready"] == false && status["problem"].as_str().is_some_and(|problem| problem.contains(words))
}

#[test]
#[ignore = "needs a broker"]
fn topics_are_made_with_what_the_clusters_policy_allows_and_a_refusal_is_quoted() {
    let deployment = Deployment::on(&managed_broker().address()).with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    assert!(daemon.log().contains("segment.bytes must be at least 50 MiB"));
    for role in ["queries", "network", "communities", "progress"] {
        let settings = ["cleanup.policy", "segment.bytes"].map(|name| deployment.setting(role, name).unwrap());
        assert_eq!(settings, ["compact", "52428800"], "{role}");
    }
    refuses(deployment.spawn("--topics-changes forbidden"), &["forbidden is missing", "ask the platform team"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_coordinator_that_cannot_start_on_one_broker_is_named() {
    let cases = [
        ("transaction.state.log.replication.factor", "the transaction coordinator"),
        ("offsets.topic.replication.factor", "the group coordinator"),
    ];
    std::thread::scope(|scope| {
        for (setting, coordinator) in cases {
            scope.spawn(move || {
                let broker = Broker::own(|_, _| format!("{setting}=3\n"));
                let deployment = Deployment::on(&broker.address()).with_grill();
                let mut daemon = deployment.spawn(QUERIES);
                let (status, report) = deployment.check("");
                assert!(status == Some(1) && report.contains(coordinator) && report.contains(setting), "{report}");
                daemon.until("it names the coordinator", |status| has_problem(status, coordinator));
                assert!(!daemon.log().contains("cannot reach"));
            });
        }
    });
}

#[test]
#[ignore = "needs a broker"]
fn a_deleted_changes_topic_is_named_and_publishing_goes_on_once_it_is_back() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&["ana"], 1));
    deployment.delete("changes");
    let missing = format!("the topic {} is missing", deployment.topic("changes"));
    let (status, report) = deployment.check("");
    assert!(status == Some(1) && report.contains(&missing), "{report}");
    daemon.until("it names the topic", |status| has_problem(status, &missing));

    let clock = deployment.visit(&TRIO, 2);
    deployment.create("changes", 1, &[]);
    daemon.settle(&clock);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_start_reads_only_the_end_of_the_progress_topic_unless_a_partitions_progress_lies_further_back() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} --history 40d"));
    let clock = deployment.visit(&TRIO, 1);
    daemon.settle(&clock);
    daemon.stop();
    let (writer, topic) = (deployment.writer(&[]), deployment.topic("progress"));
    for _ in 0..30_000 {
        writer.queue(BaseRecord::to(&topic).key("another.deployment/0").payload(b"{}"));
    }
    writer.producer.flush(PATIENCE).unwrap();

    let offsets_read = || {
        let mut daemon = deployment.start("--log-level debug");
        assert_eq!(daemon.settle(&clock)["history"], "40d", "it has not found its progress");
        let log = daemon.stop();
        let (_, rest) = log.rsplit_once("reading the last ").expect("it has read the whole topic");
        rest.split(' ').next().unwrap().parse::<u64>().unwrap()
    };
    assert!(offsets_read() > 30_000);
    assert!(offsets_read() < 2_000);
    assert_eq!(deployment.setting("communities", "delete.retention.ms").unwrap(), "3600000");
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_hang_up_stops_it_cleanly_unless_it_runs_under_nohup() {
    let deployment = Deployment::default().with_grill();
    // The tests themselves may be running with the signal ignored.
    let start = |wrapper: &[&str]| {
        let daemon = deployment.command(&format!("run --data data --state state {QUERIES}"));
        let mut command = Command::new(wrapper[0]);
        command.args(&wrapper[1..]).arg(daemon.get_program()).args(daemon.get_args()).current_dir(deployment.path(""));
        Instance::spawn(command.envs(daemon.get_envs().filter_map(|(name, value)| Some((name, value?)))))
    };
    let mut daemon = start(&["perl", "-e", "$SIG{HUP} = 'DEFAULT'; exec @ARGV"]);
    daemon.until("it is ready", |status| status["ready"] == true);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.signal(Signal::HUP);
    let (status, log) = daemon.exit();
    assert!(status == Some(0) && log.contains("SIGHUP") && deployment.path("state/snapshot").exists(), "{log}");

    let mut daemon = start(&["nohup"]);
    daemon.until("it is ready", |status| status["ready"] == true);
    daemon.signal(Signal::HUP);
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert!(!daemon.stop().contains("SIGHUP"));
}

/// A test cannot add its broker to the system's store, so it reads which store librdkafka has loaded.
#[test]
#[ignore = "needs a broker"]
#[cfg(target_os = "linux")]
fn tls_trusts_the_systems_store_unless_another_is_named() {
    let deployment = Deployment::default().with_grill();
    let log_with = |variable: Option<&str>| {
        let mut command = regulars();
        command.args(["run", "--brokers", &deployment.brokers, "--log-level", "debug", "--data"]);
        command.arg(deployment.path("data")).args(["-X", "security.protocol=SSL", "-X", "debug=security"]);
        command.env_remove("SSL_CERT_DIR").env_remove("SSL_CERT_FILE");
        command.envs(variable.map(|name| (name, deployment.path("data"))));
        let daemon = Instance::spawn(&mut command);
        daemon.until_logged("trying again");
        daemon.log()
    };
    let loads_system_store =
        |log: String| log.lines().any(|line| line.contains("CA certificate location") && line.contains("\"/etc/"));
    assert!(loads_system_store(log_with(None)));
    assert!(!loads_system_store(log_with(Some("SSL_CERT_DIR"))));
}
