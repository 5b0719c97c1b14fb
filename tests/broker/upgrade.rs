//! Carrying on from the topics and the state folder that release 0.1.0 left, which `tests/release/0.1.0` holds.

use std::collections::BTreeMap;
use std::process::Command;

use base64::Engine;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer};
use serde_json::{Value, json};

use crate::harness::{Deployment, PATIENCE, output_of};
use crate::kit::noon;

const ROLES: [&str; 7] = ["checkins", "queries", "network", "changes", "communities", "dead-letters", "progress"];
const CONFIG: &str = "--config regulars.toml";

fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/release/0.1.0/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn records(role: &str) -> Vec<Value> {
    let lines = fixture(&format!("topics/{role}.jsonl"));
    serde_json::Deserializer::from_slice(&lines).into_iter().map(Result::unwrap).collect()
}

/// The id of each of a deployment's topics, by name, in hexadecimal as the daemon stores it.
fn topic_ids(deployment: &Deployment) -> BTreeMap<String, String> {
    let mut tool = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/kafka"));
    tool.args(["tool", "TopicCommand", "--describe", "--bootstrap-server", &deployment.brokers]);
    let mut ids = BTreeMap::new();
    for line in output_of(tool.arg("--topic").arg(deployment.topic("*"))).lines() {
        if let ["Topic:", topic, "TopicId:", id, ..] = line.split_whitespace().collect::<Vec<_>>()[..] {
            let bytes = base64::prelude::BASE64_URL_SAFE_NO_PAD.decode(id).unwrap();
            ids.insert(topic.to_owned(), format!("{:032x}", u128::from_be_bytes(bytes.try_into().unwrap())));
        }
    }
    ids
}

/// A deployment as the release left it. Only the topics' names and ids differ, since Kafka chooses the ids.
fn released() -> Deployment {
    let deployment = Deployment::default();
    for role in ROLES {
        let policy = if matches!(role, "checkins" | "changes" | "dead-letters") { "delete" } else { "compact" };
        let partitions = if role == "communities" { 8 } else { 1 };
        deployment.create(role, partitions, &[("cleanup.policy", policy), ("retention.ms", "-1")]);
    }
    let progress: Value = serde_json::from_str(records("progress")[0]["value"].as_str().unwrap()).unwrap();
    let ids = topic_ids(&deployment);
    let adapt = |text: &str| {
        let mut text = text.replace("released.", &deployment.topic(""));
        for (topic, id) in progress["topic_ids"].as_object().unwrap() {
            text = text.replace(id.as_str().unwrap(), &ids[&topic.replace("released.", &deployment.topic(""))]);
        }
        text
    };

    let writer = deployment.writer(&[]);
    for role in ROLES {
        let topic = deployment.topic(role);
        for record in records(role) {
            let (key, value) = (adapt(record["key"].as_str().unwrap()), record["value"].as_str().map(adapt));
            let mut headers = OwnedHeaders::new();
            for (key, value) in record["headers"].as_object().unwrap() {
                headers = headers.insert(Header { key, value: value.as_str() });
            }
            let base = BaseRecord::to(&topic).key(key.as_str()).headers(headers);
            let base = base.partition(record["partition"].as_i64().unwrap() as i32);
            writer.queue(BaseRecord { payload: value.as_deref().map(str::as_bytes), ..base });
        }
    }
    writer.producer.flush(PATIENCE).unwrap();

    // The snapshot is a prefix, its header's length, the header, the visits and a checksum.
    let old = fixture("state/snapshot");
    let header_end = 16 + u32::from_le_bytes(old[12..16].try_into().unwrap()) as usize;
    let header = adapt(str::from_utf8(&old[16..header_end]).unwrap());
    let length = (header.len() as u32).to_le_bytes();
    let mut snapshot = [&old[..12], &length, header.as_bytes(), &old[header_end..old.len() - 4]].concat();
    snapshot.extend(crc32fast::hash(&snapshot).to_le_bytes());
    deployment.write("state/snapshot", snapshot);
    for name in
        ["regulars.toml", "data/friendships.csv", "data/places.csv", "data/road_nodes.csv", "data/road_edges.csv"]
    {
        deployment.write(name, fixture(name));
    }
    drop(writer);
    deployment
}

/// Sends the release's check-ins at the grill again, and one new one. Were the repeats counted, `twice` would form.
fn carry_on(deployment: &Deployment, expected_reads: f64) {
    let mut daemon = deployment.start(CONFIG);
    let status = daemon.settle(&noon(2));
    assert_eq!((&status["visits"], &status["queries"]), (&json!(6), &json!(2)));
    assert_eq!(daemon.metric("checkins_total"), expected_reads);
    assert_eq!(deployment.changes().len(), records("changes").len(), "the upgrade itself changed a community");

    let event =
        |(user, id)| (user, Some(json!({"user": user, "place": "grill", "time": noon(3), "event_id": id}).to_string()));
    deployment.send("checkins", [("ana", "e1"), ("ben", "e2"), ("cy", "e3"), ("dee", "e7")].map(event));
    deployment.send("queries", [("coffee", Some(r#"{"user":"ana","keywords":["coffee"]}"#))]);
    daemon.until("the query is registered", |status| status["queries"] == 3);
    daemon.settle(&noon(3));
    assert_eq!(daemon.metric(r#"checkins_dropped_total{reason="duplicate"}"#), 3.0);
    assert_eq!(daemon.metric("snapshot_failures_total"), 0.0);
    daemon.stop();

    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    assert_eq!(deployment.story("coffee"), ["formed 3", "dissolved 0", "formed 3"]);
    assert!(deployment.story("twice").is_empty());
    assert_eq!(deployment.reasons(), ["malformed"]);
    assert_eq!(deployment.published().len(), 2);
}

#[test]
#[ignore = "needs a broker"]
fn the_released_snapshot_carries_on_where_kafka_no_longer_has_the_check_ins() {
    let deployment = released();
    deployment.expire_check_ins();
    carry_on(&deployment, 0.0);
}

#[test]
#[ignore = "needs a broker"]
fn the_released_topics_carry_on_with_no_snapshot() {
    let deployment = released();
    std::fs::remove_file(deployment.path("state/snapshot")).unwrap();
    carry_on(&deployment, 6.0);
}
