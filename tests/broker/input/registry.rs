//! Avro and Protobuf, as Confluent's serializers write them.

#[path = "../../serializers/registry.rs"]
pub mod serializers;

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer};
use serializers::{StubRegistry, replies, replies_as_text, written};

use crate::harness::{Deployment, PATIENCE, output_of};

const SENT: &str = "2026-01-30T19:05:00Z";
const FIELDS: &str = "--fields-user customer.id --fields-place store_id --fields-time visited_at";

/// Users 1 to 5 are all friends, and place 7 sells burgers.
fn shop() -> Deployment {
    let deployment = Deployment::default();
    let pairs = (1..=5).flat_map(|a| (1..a).map(move |b| format!("{a},{b}\n")));
    deployment.write("data/friendships.csv", format!("source,target\n{}", pairs.collect::<String>()));
    deployment.write("data/places.csv", "id,lat,lon,keywords\n7,40.7,-74.0,burger\n");
    deployment.write("queries.jsonl", r#"{"id":"q","user":"1","keywords":["burger"]}"#);
    deployment.create("checkins", 2, &[]);
    deployment
}

fn send(deployment: &Deployment, partition: i32, names: &[&str]) {
    let (writer, topic) = (deployment.writer(&[]), deployment.topic("checkins"));
    for record in names.iter().map(|name| written(name)) {
        let mut headers = OwnedHeaders::new();
        for (key, value) in &record.headers {
            headers = headers.insert(Header { key, value: Some(value) });
        }
        writer.queue(BaseRecord::to(&topic).partition(partition).payload(&*record.value).headers(headers));
    }
    writer.producer.flush(PATIENCE).unwrap();
}

#[test]
#[ignore = "needs a broker"]
fn an_outage_of_the_registry_is_waited_out_and_holds_the_clock() {
    let (deployment, registry) = (shop(), StubRegistry::start(replies_as_text()));
    registry.behaviour().authorization = Some("Basic bWU6czNjcmV0".to_owned());
    let login = "--schema-registry-username me --schema-registry-password s3cret --log-level trace";
    let mut daemon =
        deployment.start(&format!("--queries queries.jsonl {FIELDS} --schema-registry {} {login}", registry.url));
    send(&deployment, 0, &["avro", "avro_guest", "protobuf", "json"]);
    daemon.until("three visits", |status| status["visits"] == 3);
    daemon.settle(SENT);
    assert_eq!(deployment.story("q"), ["formed 3"]);

    registry.behaviour().failure = Some(503);
    send(&deployment, 0, &["avro", "avro_evolved", "avro_id_in_header", "protobuf_id_in_header"]);
    let status = daemon
        .until("it reports the outage", |status| status["problem"].is_string() && status["unread"].as_u64() >= Some(1));
    assert!(status["problem"].as_str().unwrap().contains("schema registry") && status["ready"] == false, "{status}");
    assert_eq!(daemon.metric("schema_registry_unavailable"), 1.0);
    deployment.writer(&[]).check_ins(1, [r#"{"customer":{"id":1},"store_id":7,"visited_at":"2026-01-31T00:00:00Z"}"#]);
    let asked = registry.behaviour().requests;
    let status = daemon.until("it has asked again", |_| registry.behaviour().requests > asked + 2);
    assert_eq!(status["clock"], SENT);

    registry.behaviour().failure = None;
    daemon.until("every visit", |status| status["visits"] == 8);
    daemon.settle("2026-01-31T00:00:00Z");
    assert_eq!(daemon.metric("schema_registry_unavailable"), 0.0);
    assert_eq!(deployment.published()["q"][0].len(), 5);
    assert!(deployment.reasons().is_empty());

    // Nor does an outage hold up a stop.
    registry.behaviour().failure = Some(0);
    send(&deployment, 0, &["protobuf_full"]);
    daemon.until("it reports the outage", |status| status["problem"].is_string());
    let log = daemon.stop();
    assert!(log.contains("the schema registry answers again") && !log.contains("shutdown_timeout"), "{log}");
    assert!(!log.contains("s3cret") && !log.contains("bWU6czNjcmV0"), "{log}");
}

#[test]
#[ignore = "needs a broker"]
fn a_registry_over_tls_is_trusted_by_the_setting_or_by_the_systems_store() {
    let deployment = shop();
    send(&deployment, 0, &["avro_debezium"]);
    for (path, reply) in replies() {
        // This server takes a query for part of a file's name.
        for query in [String::new(), format!("?subject={}-value", deployment.topic("checkins"))] {
            deployment.write(&format!("registry{path}{query}"), reply.to_string());
        }
    }
    // `check` asks for this one to see that the registry answers.
    deployment.write("registry/schemas/ids/1", r#"{"schema":"\"string\""}"#);
    let openssl = |words: &str| {
        let mut command = Command::new("openssl");
        command.args(words.split(' ')).current_dir(deployment.path("registry"));
        command
    };
    let subject = "-subj /CN=registry -addext subjectAltName=IP:127.0.0.1";
    output_of(&mut openssl(&format!(
        "req -x509 -newkey rsa:2048 -nodes -days 1 {subject} -keyout ../key.pem -out ../ca.pem"
    )));
    let mut serve = openssl("s_server -WWW -accept 127.0.0.1:0 -cert ../ca.pem -key ../key.pem");
    let mut server = serve.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines().map(Result::unwrap);
    let address = lines.find_map(|line| line.strip_prefix("ACCEPT ").map(str::to_owned)).unwrap();

    let check = |extra: &str, store: Option<&str>| {
        let fields = "--fields-user after.customer_id --fields-place after.store_id --fields-time after.epoch";
        let mut command =
            deployment.command(&format!("check --data data {fields} --schema-registry https://{address} {extra}"));
        let output = command.envs(store.map(|file| ("SSL_CERT_FILE", deployment.path(file)))).output().unwrap();
        (output.status.code(), String::from_utf8(output.stdout).unwrap())
    };
    let [unknown, by_setting, by_store] =
        [check("", None), check("--schema-registry-ca ca.pem", None), check("", Some("ca.pem"))];
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(unknown.0 == Some(1) && unknown.1.contains("schema_registry_ca"), "{unknown:?}");
    for (status, report) in [by_setting, by_store] {
        assert!(
            status == Some(0) && report.contains(&format!(r#"{{"user":"1","place":"7","time":"{SENT}"}}"#)),
            "{report}"
        );
    }
}
