//! Moving to a mirror on another cluster, by the steps in docs/operating.md.

use rdkafka::producer::{BaseRecord, Producer};

use crate::harness::{Deployment, PATIENCE};
use crate::kit::{QUERIES, TRIO, managed_broker, refuses};

/// Copies each committed record to the same topic and partition, as a mirror does. Markers are not copied, so the
/// offsets differ.
fn mirror(from: &Deployment, to: &Deployment) {
    let writer = to.writer(&[]);
    for role in ["checkins", "queries", "network", "changes", "communities", "dead-letters", "progress"] {
        let policy = from.setting(role, "cleanup.policy").unwrap();
        to.create(
            role,
            if role == "communities" { 8 } else { 1 },
            &[("cleanup.policy", &policy), ("segment.ms", "3600000")],
        );
        let topic = to.topic(role);
        for record in from.read(role) {
            let copy = BaseRecord::to(&topic).partition(record.partition).key(record.key.as_str());
            writer.queue(BaseRecord { payload: record.value.as_deref(), ..copy });
        }
    }
    writer.producer.flush(PATIENCE).unwrap();
}

#[test]
#[ignore = "needs a broker"]
fn a_mirror_is_recognised_as_another_cluster_and_the_changes_go_on_there_with_no_gap_or_repeat() {
    let primary = Deployment::default().with_grill();
    let mut daemon = primary.start(&format!("{QUERIES} --state state"));
    primary.send("network", [("user:dee", Some(r#"{"user":{"id":"dee"},"removed":true}"#))]);
    let tills = primary.writer(&[("transactional.id", &primary.topic("tills"))]);
    tills.check_ins(0, ["{aborted"; 5]);
    tills.producer.abort_transaction(PATIENCE).unwrap();
    let clock = primary.visit(&TRIO, 1);
    daemon.settle(&clock);
    daemon.stop();
    let mut standby = Deployment::on(&managed_broker().address());
    standby.name = primary.name.clone();
    mirror(&primary, &standby);

    let flags = format!("--state state --brokers {}", standby.brokers);
    let log = refuses(primary.spawn(&flags), &["another cluster", "Failing over", "--accept-data-loss"]);
    assert!(!log.contains("deleted") && primary.path("state/snapshot").exists(), "{log}");

    let mut daemon = primary.start(&format!("{flags} --accept-data-loss"));
    assert_eq!(daemon.settle(&clock)["visits"], 3);
    assert!(!daemon.stop().contains("deleted"));
    let mut daemon = primary.start(&flags);
    daemon.settle(&standby.visit(&["dee"], 2));
    assert_eq!(standby.story("burgers"), ["formed 3"]);
    daemon.settle(&standby.visit(&["zed"], 20));
    assert_eq!(standby.story("burgers"), ["formed 3", "dissolved 0"]);
}
