//! A broker that crashes between preparing a commit and writing its markers.

use crate::harness::{Broker, Deployment, eventually};
use crate::kit::{QUERIES, TRIO};

/// Where a batch's length and attributes are, and the attribute of one that holds a transaction's marker.
const LENGTH: std::ops::Range<usize> = 8..12;
const LOW_ATTRIBUTES: usize = 22;
const IS_CONTROL: u8 = 0x20;

/// Cuts the last marker, and whatever follows it, off each partition whose name starts so and that has one.
fn cut_last_markers(broker: &Broker, prefix: &str) {
    for folder in std::fs::read_dir(broker.dir.join("data")).unwrap().map(Result::unwrap) {
        if folder.file_name().to_string_lossy().starts_with(prefix) {
            let path = folder.path().join("00000000000000000000.log");
            let segment = std::fs::read(&path).unwrap();
            std::fs::write(path, &segment[..last_marker(&segment).unwrap_or(segment.len())]).unwrap();
        }
    }
}

fn last_marker(segment: &[u8]) -> Option<usize> {
    let (mut start, mut last_marker) = (0, None);
    while let Some(batch) = segment.get(start..).filter(|batch| batch.len() > LOW_ATTRIBUTES) {
        if batch[LOW_ATTRIBUTES] & IS_CONTROL != 0 {
            last_marker = Some(start);
        }
        start += LENGTH.end + u32::from_be_bytes(batch[LENGTH].try_into().unwrap()) as usize;
    }
    last_marker
}

/// A broker that is down, and a deployment that has published one change on it.
fn crashed() -> (Broker, Deployment) {
    let broker = Broker::own(|_, _| String::new());
    let deployment = Deployment::on(&broker.address()).with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    broker.kill();
    (broker, deployment)
}

#[test]
#[ignore = "needs a broker"]
fn the_daemon_recovers_alone_from_a_lost_marker_and_says_what_it_waited_for() {
    let (broker, deployment) = crashed();
    cut_last_markers(&broker, "__consumer_offsets");
    broker.start();

    let mut daemon = deployment.start("");
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    assert!(daemon.stop().contains("still holds the offsets of the group"));
}

#[test]
#[ignore = "needs a broker"]
fn markers_lost_in_the_output_topics_are_named_and_aborting_there_loses_and_repeats_nothing() {
    let (broker, deployment) = crashed();
    for role in ["changes", "communities", "progress"] {
        cut_last_markers(&broker, &deployment.topic(role));
    }
    broker.start();
    let mut daemon = deployment.spawn("");
    let names_it = |blocked: &serde_json::Value| blocked["topic"] == deployment.topic("communities");
    let status =
        daemon.until("it names the topic", |status| status["blocked"].as_array().unwrap().iter().any(names_it));
    assert_eq!(status["ready"], false);
    daemon.stop();

    let hanging = broker.tool("TransactionsCommand", "find-hanging --broker-id 1 --max-transaction-timeout 0");
    assert_eq!(hanging.lines().skip(1).count(), 3, "{hanging}");
    for row in hanging.lines().skip(1).map(|line| Vec::from_iter(line.split_whitespace())) {
        let (topic, partition, offset) = (row[0], row[1], row[5]);
        broker.tool(
            "TransactionsCommand",
            &format!("abort --topic {topic} --partition {partition} --start-offset {offset}"),
        );
    }
    let mut daemon = deployment.start("");
    eventually("the change again", || (deployment.story("burgers") == ["formed 3"]).then_some(()));
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}
