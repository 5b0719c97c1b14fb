//! Routes, the fields of their replies, and metrics.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::fixture::{RELEASES, Release};

const PATIENCE: Duration = Duration::from_secs(120);

/// The demo, once it has played the fixtures' data folder.
struct Demo {
    process: Child,
    address: String,
}

impl Demo {
    fn start(release: Release) -> Self {
        let last_check_in = release.json_lines("answers.jsonl").remove(0)["at"].take();
        let mut command = release.regulars();
        command.args("demo --data data --queries queries.jsonl --listen 127.0.0.1:0 --speed 30d".split(' '));
        let mut process = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
        let address = lines.find_map(|line| Some(line.split_once("http://")?.1.split_once('/')?.0.to_owned()));
        let demo = Self { process, address: address.unwrap() };
        let began = Instant::now();
        loop {
            let status: Value = serde_json::from_str(&demo.send("GET /v1/status", &Value::Null).body()).unwrap();
            if status["ready"] == true && status["lag"] == 0 && status["clock"] == last_check_in {
                demo.search_afresh(release);
                return demo;
            }
            assert!(began.elapsed() < PATIENCE, "{status}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// A followed answer depends on where batches ended, and the release's demo took all the check-ins in one.
    fn search_afresh(&self, release: Release) {
        for mut query in release.json_lines("queries.jsonl").into_iter().filter(|query| query["follow"] == true) {
            let id = query["id"].as_str().unwrap().to_owned();
            for follow in [false, true] {
                query["follow"] = follow.into();
                assert_eq!(self.send(&format!("PUT /v1/queries/{id}"), &query).0.status(), 200);
                // This waits for the answer to what was just written.
                assert_eq!(self.send(&format!("GET /v1/communities/{id}"), &Value::Null).0.status(), 200);
            }
        }
    }

    /// `line` is like `GET /healthz`.
    fn send(&self, line: &str, body: &Value) -> Reply {
        let (method, path) = line.split_once(' ').unwrap();
        let request = ureq::http::Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
        let response = match body {
            Value::Null => agent.run(request.body(()).unwrap()),
            json => agent.run(request.body(json.to_string()).unwrap()),
        };
        Reply(response.unwrap())
    }
}

impl Drop for Demo {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

struct Reply(ureq::http::Response<ureq::Body>);

impl Reply {
    fn body(mut self) -> String {
        self.0.body_mut().read_to_string().unwrap()
    }
}

/// Adds the path and the type of each value inside `value`, such as `.users[]: string`.
fn add_shape(value: &Value, path: &str, shape: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Object(fields) => {
            for (name, field) in fields {
                add_shape(field, &format!("{path}.{name}"), shape);
            }
            "object"
        }
        Value::Array(items) => {
            for item in items {
                add_shape(item, &format!("{path}[]"), shape);
            }
            "list"
        }
        Value::String(_) => "string",
        Value::Number(_) => "number",
        Value::Bool(_) => "boolean",
        Value::Null => "null",
    };
    shape.insert(format!("{path}: {kind}"));
}

#[test]
fn every_released_route_replies_with_its_status_media_type_and_fields() {
    for release in RELEASES {
        let demo = Demo::start(release);
        for exchange in release.json_lines("routes.jsonl") {
            let line = exchange["request"].as_str().unwrap();
            let reply = demo.send(line, &exchange["body"]);
            let media_type = reply.0.headers().get("content-type").map(|value| value.to_str().unwrap());
            assert_eq!(reply.0.status().as_u16(), exchange["status"], "{line}");
            assert_eq!(media_type, exchange["media_type"].as_str(), "{line}");
            if !exchange["reply"].is_null() {
                let (mut released, mut today) = (BTreeSet::new(), BTreeSet::new());
                add_shape(&exchange["reply"], "", &mut released);
                add_shape(&serde_json::from_str(&reply.body()).unwrap(), "", &mut today);
                let lost: Vec<_> = released.difference(&today).collect();
                assert!(lost.is_empty(), "{line} has lost {lost:#?}");
            }
        }
    }
}

/// Each metric's type, and each series without its value. A histogram's buckets may change.
fn series(scrape: &str) -> BTreeSet<&str> {
    let mut series = BTreeSet::new();
    for line in scrape.lines() {
        if line.starts_with("# TYPE") {
            series.insert(line);
        } else if !line.starts_with('#') && !line.contains("_bucket{") && !line.contains("version=") {
            series.insert(line.rsplit_once(' ').unwrap().0);
        }
    }
    // How many partitions there are is up to the topics, and the demo's have one.
    series.retain(|name| !name.contains("partition=") || name.contains(r#"partition="0""#));
    // Only Linux has these.
    series.retain(|name| cfg!(target_os = "linux") || !name.contains("regulars_process_"));
    series
}

#[test]
fn every_released_metric_has_its_name_type_and_labels() {
    for release in RELEASES {
        let (released, today) =
            (release.text("metrics.txt"), Demo::start(release).send("GET /metrics", &Value::Null).body());
        let lost: Vec<_> = series(&released).difference(&series(&today)).copied().collect();
        assert!(lost.is_empty(), "lost: {lost:#?}");
    }
}
