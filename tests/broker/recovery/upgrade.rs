//! Carrying on from the topics and the state folder that each release left, which `tests/release` holds.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;

use base64::Engine;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer};
use serde_json::{Value, json};

use crate::harness::{Deployment, PATIENCE, eventually, output_of};
use crate::kit::noon;

const ROLES: [&str; 7] = ["checkins", "queries", "network", "changes", "communities", "dead-letters", "progress"];
const CONFIG: &str = "--config regulars.toml";

fn fixture(release: &str, name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/release", release, name].iter().collect()
}

fn records(release: &str, role: &str) -> Vec<Value> {
    let lines = std::fs::read(fixture(release, &format!("topics/{role}.jsonl"))).unwrap();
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
fn released(release: &str) -> Deployment {
    let deployment = Deployment::default();
    for role in ROLES {
        let policy = if matches!(role, "checkins" | "changes" | "dead-letters") { "delete" } else { "compact" };
        let partitions = if role == "communities" { 8 } else { 1 };
        deployment.create(role, partitions, &[("cleanup.policy", policy), ("retention.ms", "-1")]);
    }
    let progress: Value = serde_json::from_str(records(release, "progress")[0]["value"].as_str().unwrap()).unwrap();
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
        for record in records(release, role) {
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
    let old = std::fs::read(fixture(release, "state/snapshot")).unwrap();
    let header_end = 16 + u32::from_le_bytes(old[12..16].try_into().unwrap()) as usize;
    let header = adapt(str::from_utf8(&old[16..header_end]).unwrap());
    let length = (header.len() as u32).to_le_bytes();
    let mut snapshot = [&old[..12], &length, header.as_bytes(), &old[header_end..old.len() - 4]].concat();
    snapshot.extend(crc32fast::hash(&snapshot).to_le_bytes());
    deployment.write("state/snapshot", snapshot);
    std::fs::copy(fixture(release, "regulars.toml"), deployment.path("regulars.toml")).unwrap();
    std::os::unix::fs::symlink(fixture(release, "data"), deployment.path("data")).unwrap();
    drop(writer);
    deployment
}

/// Sends the release's check-ins at the grill again, and one new one. Were the repeats counted, `twice` would form.
fn carry_on(deployment: &Deployment, expected_reads: f64) {
    let mut daemon = deployment.start(CONFIG);
    let status = daemon.settle(&noon(2));
    assert_eq!((&status["visits"], &status["queries"]), (&json!(6), &json!(2)));
    assert_eq!(daemon.metric("checkins_total"), expected_reads);
    assert_eq!(deployment.changes().len(), records("0.1.0", "changes").len(), "the upgrade itself changed a community");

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
    let deployment = released("0.1.0");
    deployment.expire_check_ins();
    carry_on(&deployment, 0.0);
}

#[test]
#[ignore = "needs a broker"]
fn the_released_topics_carry_on_with_no_snapshot() {
    let deployment = released("0.1.0");
    std::fs::remove_file(deployment.path("state/snapshot")).unwrap();
    carry_on(&deployment, 6.0);
}

/// Release 0.2.0 left groups, of which one has ended, a followed query, names and inferred friendships.
fn carry_on_with_groups(deployment: &Deployment, expected_reads: f64) {
    let mut daemon = deployment.start(CONFIG);
    let status = daemon.settle(&noon(11));
    assert_eq!((&status["visits"], &status["queries"]), (&json!(40), &json!(4)));
    assert_eq!(daemon.metric("checkins_total"), expected_reads);
    let released_changes = records("0.2.0", "changes").len();
    assert_eq!(deployment.changes().len(), released_changes, "the upgrade itself changed a community");

    let get = |path: &str| serde_json::from_str::<Value>(&daemon.get(path).unwrap().1).unwrap();
    assert_eq!(get("/v1/communities/followed")["users"], json!(["ana", "ben", "cy"]), "a fresh search has dee");
    assert_eq!(get("/v1/communities/groups~3")["users"], json!(["ivy", "jo", "kim"]));
    assert_eq!(get("/v1/history?query=groups~2")["changes"][0]["left_because"]["hal"], "k");
    let names = get("/v1/names?user=ana&user=cy&place=bar");
    assert_eq!(names, json!({"users": {"ana": "Ana", "cy": "Cy Ó Sé"}, "places": {"bar": "The Anchor"}}));

    deployment
        .send("network", [(r#"friendship:["fay","gus"]"#, Some(r#"{"friendship":{"source":"fay","target":"gus"}}"#))]);
    eventually("a new group", || (deployment.story("groups~4") == ["formed 3"]).then_some(()));
    let repeat = json!({"user": "ivy", "place": "bar", "time": "2026-01-01T09:00:00Z", "event_id": "e1"});
    deployment.send("checkins", [("ivy", Some(repeat.to_string()))]);
    daemon.settle(&deployment.visit(&["ben"], 12));
    assert_eq!(daemon.metric(r#"checkins_dropped_total{reason="duplicate"}"#), 1.0);
    daemon.stop();

    // Ben's second visit makes up the average for one more.
    assert_eq!(deployment.story("followed"), ["formed 3", "changed 4"]);
    assert_eq!(deployment.story("groups~2"), ["formed 3", "dissolved 0"]);
    assert_eq!(deployment.changes().len(), released_changes + 2);
    assert_eq!(deployment.reasons(), ["malformed"]);
    assert_eq!(deployment.published().len(), 6);
}

#[test]
#[ignore = "needs a broker"]
fn released_groups_carry_on_from_the_snapshot() {
    let deployment = released("0.2.0");
    deployment.expire_check_ins();
    carry_on_with_groups(&deployment, 0.0);
}

#[test]
#[ignore = "needs a broker"]
fn released_groups_carry_on_from_the_topics_and_companions_knows_its_own_pairs() {
    let deployment = released("0.2.0");
    std::fs::remove_file(deployment.path("state/snapshot")).unwrap();
    let report: Value =
        serde_json::from_str(&output_of(&mut deployment.command(&format!("companions {CONFIG}")))).unwrap();
    assert_eq!(report["pairs"], 3);
    assert_eq!(report["network_topic"], json!({"added": 0, "changed": 0, "removed": 0, "left_alone": 0, "kept": 0}));
    carry_on_with_groups(&deployment, 40.0);
}
