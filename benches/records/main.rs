//! How fast the daemon reads a backlog of the same check-ins as JSON, Avro and Protobuf, on a real broker, and
//! with corrections and aliases. Before
//! that, our readers of those formats beside the crates' own.
//!
//! Run with `cargo bench --bench records`. Give the paths of up to two other builds, after `--`, to time those on the
//! JSON too. It needs Linux, Java and Maven.

#[path = "../../tests/broker/harness/mod.rs"]
pub mod harness;
#[path = "../kafka/process.rs"]
#[allow(dead_code)]
mod process;
mod readers;
#[path = "../../tests/serializers/registry.rs"]
pub mod serializers;

use std::process::Command;
use std::time::Instant;

use apache_avro::types::Value as Avro;
use apache_avro::writer::datum::GenericDatumWriter;
use harness::{Deployment, Instance, output_of};
use prost::Message;
use prost_types::Timestamp;
use regulars::{CheckIn, FileError, ReadOptions, read_check_ins};
use serde_json::json;
use serializers::StubRegistry;

/// A build without optimisation only shows that the benchmark works.
const USERS: usize = if cfg!(debug_assertions) { 1_000 } else { 50_000 };
const ROUNDS: usize = 5;

/// The daemon's, since the crates' decoders allocate far more than ours.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const AVRO: &str = r#"{"type":"record","name":"Visit","fields":[
    {"name":"user","type":["null","string"]}, {"name":"place","type":"string"},
    {"name":"time","type":{"type":"long","logicalType":"timestamp-micros"}}]}"#;
const PROTOBUF: &str = r#"syntax = "proto3"; import "google/protobuf/timestamp.proto";
    message Visit { string user = 1; string place = 2; google.protobuf.Timestamp time = 3; }"#;

#[derive(Message)]
struct Visit {
    #[prost(string, tag = "1")]
    user: String,
    #[prost(string, tag = "2")]
    place: String,
    #[prost(message, tag = "3")]
    time: Option<Timestamp>,
}

/// The three records of a check-in.
fn encode(check_in: &CheckIn<'_>, avro: &GenericDatumWriter<'_>) -> [Vec<u8>; 3] {
    let (user, place, micros) = (check_in.user.to_string(), check_in.place.to_string(), check_in.time.as_micros());
    let json = json!({"user": user, "place": place, "time": check_in.time}).to_string();
    let record = Avro::Record(vec![
        ("user".into(), Avro::Union(1, Box::new(Avro::String(user.clone())))),
        ("place".into(), Avro::String(place.clone())),
        ("time".into(), Avro::TimestampMicros(micros)),
    ]);
    let time = Some(Timestamp { seconds: micros / 1_000_000, nanos: (micros % 1_000_000 * 1_000) as i32 });
    [
        json.into_bytes(),
        [&b"\0\0\0\0\x01"[..], &avro.write_value_to_vec(record).unwrap()].concat(),
        [&b"\0\0\0\0\x02\0"[..], &Visit { user, place, time }.encode_to_vec()].concat(),
    ]
}

/// One way to read the backlog, and its rate in each round.
struct Case {
    name: &'static str,
    binary: String,
    topic: &'static str,
    flags: Vec<String>,
    data: &'static str,
    rates: Vec<f64>,
    peak_mb: f64,
}

impl Case {
    /// Times a new deployment from the end of loading its files until it has read every record.
    fn measure(&mut self, deployment: &Deployment, records: usize) {
        let mut command = Command::new(&self.binary);
        command.args(["run", "--history", "1000d", "--brokers", &deployment.brokers]).args(&self.flags);
        command.args(["--topics-checkins", &deployment.topic(self.topic), "--data"]).arg(deployment.path(self.data));
        command.args([
            "--deployment",
            &deployment.topic(&format!("{}-{}", self.name.replace([' ', ','], ""), self.rates.len())),
        ]);
        let mut daemon = Instance::spawn(&mut command);
        daemon.until("it reads", |status| status["phase"] != "loading" && status["phase"] != "connecting");
        let began = Instant::now();
        daemon.until("it has caught up", |status| status["phase"] != "catching_up");
        self.rates.push(records as f64 / began.elapsed().as_secs_f64());
        assert_eq!(daemon.metric("checkins_total"), records as f64);
        self.peak_mb = self.peak_mb.max(process::megabytes(&daemon, "VmHWM") as f64);
    }

    fn median(&self) -> f64 {
        let mut rates = self.rates.clone();
        rates.sort_by(f64::total_cmp);
        rates[rates.len() / 2]
    }
}

fn main() {
    readers::compare();
    let deployment = Deployment::default();
    output_of(&mut deployment.command(&format!("generate --out data --users {USERS}")));
    let schema = apache_avro::Schema::parse_str(AVRO).unwrap();
    let writer = GenericDatumWriter::builder(&schema).build().unwrap();
    let mut records = Vec::new();
    let read = read_check_ins(deployment.path("data/checkins.csv"), &ReadOptions::default(), |check_in| {
        records.push((check_in.user.to_string(), encode(&check_in, &writer)));
        Ok::<_, FileError>(())
    });
    read.unwrap();
    for (format, topic) in ["json", "avro", "protobuf"].into_iter().enumerate() {
        deployment.create(topic, 4, &[]);
        for batch in records.chunks(100_000) {
            deployment.send(topic, batch.iter().map(|(key, values)| (key, Some(&values[format]))));
        }
    }
    deployment.create("sales", 4, &[]);
    let with_id = |(id, (_, values)): (usize, &(String, [Vec<u8>; 3]))| {
        (id.to_string(), Some([format!(r#"{{"id":{id},"#).as_bytes(), &values[0][1..]].concat()))
    };
    deployment.send("sales", records.iter().enumerate().map(with_id));
    // One customer in ten has a new card, which is the main id.
    output_of(&mut deployment.command(&format!("generate --out aliased --users {USERS}")));
    let users = std::collections::BTreeSet::from_iter(records.iter().map(|(user, _)| user));
    let aliases = users.into_iter().step_by(10).map(|user| format!("{user},card-{user}\n"));
    deployment.write("aliased/aliases.csv", format!("alias,user\n{}", String::from_iter(aliases)));
    let registry = StubRegistry::start(
        [
            ("/schemas/ids/1".to_owned(), json!({"schema": AVRO})),
            ("/schemas/ids/2".to_owned(), json!({"schema": PROTOBUF, "schemaType": "PROTOBUF"})),
        ]
        .into(),
    );

    let case = |name, topic, binary: &str| {
        let flags = match topic {
            "json" => Vec::new(),
            "sales" => vec!["--fields-event-id=id".to_owned()],
            _ => vec![format!("--schema-registry={}", registry.url)],
        };
        Case { name, binary: binary.to_owned(), topic, flags, data: "data", rates: Vec::new(), peak_mb: 0.0 }
    };
    let ours = env!("CARGO_BIN_EXE_regulars");
    let mut cases = vec![case("JSON", "json", ours), case("Avro", "avro", ours), case("Protobuf", "protobuf", ours)];
    let mut correcting = case("JSON with corrections", "sales", ours);
    correcting.flags.push("--corrections".to_owned());
    let aliased = Case { data: "aliased", ..case("JSON with aliases", "json", ours) };
    cases.extend([case("JSON with event ids", "sales", ours), correcting, aliased]);
    let others = std::env::args().skip(1).filter(|word| !word.starts_with('-'));
    for (name, other) in ["JSON, the first other build", "JSON, the second"].into_iter().zip(others) {
        cases.push(case(name, "json", &other));
    }
    // The cases take turns, so that a change in the machine's load falls on all alike.
    for _ in 0..ROUNDS {
        for case in &mut cases {
            case.measure(&deployment, records.len());
        }
    }
    println!("{} records; the median of {ROUNDS} rounds\n", records.len());
    println!("| Backlog | Records a second | Slowest to fastest | Of JSON's rate | Peak MB |\n|---|---|---|---|---|");
    for case in &cases {
        let slowest = case.rates.iter().copied().fold(f64::MAX, f64::min);
        let fastest = case.rates.iter().copied().fold(0.0, f64::max);
        let share = 100.0 * case.median() / cases[0].median();
        println!(
            "| {} | {:.0} | {slowest:.0} to {fastest:.0} | {share:.0}% | {:.0} |",
            case.name,
            case.median(),
            case.peak_mb
        );
    }
}
