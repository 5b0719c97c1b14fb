//! A daemon over a small café, and a client that checks every reply against the OpenAPI document.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request, Response};

pub const OPENAPI: &str = include_str!("../../schemas/openapi.json");
const PATIENCE: Duration = Duration::from_secs(60);

/// Ana, Ben and Zoé are friends who go to p1. Dev knows Ana alone, and goes to the gym with her.
const FILES: [(&str, &str); 7] = [
    ("users.csv", "id,name\nben,=Ben <b>\n"),
    ("friendships.csv", "source,target\nana,ben\nana,zoé\nben,zoé\nana,dev\n"),
    ("places.csv", "id,lat,lon,keywords\np1,40.7,-74.0,Café|tea\np2,40.71,-74.0,café\ngym,40.7,-74.0,climbing\n"),
    ("road_nodes.csv", "id,lat,lon\n1,40.7,-74.0\n2,40.71,-74.0\n"),
    ("road_edges.csv", "source,target,length\n1,2,1234.5\n"),
    (
        "checkins.csv",
        "user,place,time\nana,p1,1769799900\nana,p1,1769799900\nben,p1,1769799900\nzoé,p1,1769799900\n\
        ana,gym,1769799900\ndev,gym,1769799900\n",
    ),
    ("queries.jsonl", r#"{"id":"cafe","user":"ana","keywords":["café"]}"#),
];

pub struct Daemon {
    pub address: String,
    process: Child,
    _folder: tempfile::TempDir,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// Text that is not JSON is a string.
    pub body: Value,
}

impl Daemon {
    /// Starts it, and waits until the community `cafe` is whole.
    pub fn start(flags: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        FILES.iter().for_each(|(name, text)| std::fs::write(folder.path().join(name), text).unwrap());
        let mut command = Command::new(env!("CARGO_BIN_EXE_regulars"));
        // The daemon would take a `REGULARS_*` variable that is meant for the tests as a setting.
        command.env_clear();
        command.args("demo --data . --queries queries.jsonl --listen 127.0.0.1:0 --speed 1d --duration 5m".split(' '));
        let command = command.args(flags).current_dir(folder.path()).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut daemon = Self { address: String::new(), process: command.spawn().unwrap(), _folder: folder };
        let mut lines = BufReader::new(daemon.process.stderr.take().unwrap()).lines().map(Result::unwrap);
        daemon.address = lines.find_map(|it| Some(it.split_once("http://")?.1.split_once('/')?.0.to_owned())).unwrap();
        let token = flags.iter().find_map(|flag| flag.split_once("-token=")).map_or("", |(_, token)| token);
        let (began, bearer) = (Instant::now(), format!("Bearer {token}"));
        let status = || daemon.send("GET /v1/status", &[("authorization", &bearer)], "").body;
        while !Some(status()).is_some_and(|it| it["visits"] == 6 && it["lag"] == 0 && it["ready"] == true) {
            assert!(began.elapsed() < PATIENCE, "{}", status());
            std::thread::sleep(Duration::from_millis(20));
        }
        daemon
    }

    fn open(&self, line: &str, headers: &[(&str, &str)], body: &str) -> Response<ureq::Body> {
        let (method, path) = line.split_once(' ').unwrap();
        let request = Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let config = ureq::config::Config::builder().http_status_as_error(false).proxy(None);
        let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
        match body {
            "" => agent.run(request.body(()).unwrap()).unwrap(),
            _ => agent.run(request.body(body).unwrap()).unwrap(),
        }
    }

    /// `line` is like `GET /healthz`.
    pub fn send(&self, line: &str, headers: &[(&str, &str)], body: &str) -> Reply {
        let (head, mut body) = self.open(line, headers, body).into_parts();
        let text = body.read_to_string().unwrap();
        let body = serde_json::from_str(&text).unwrap_or(Value::String(text));
        let reply = Reply { status: head.status.as_u16(), headers: head.headers, body };
        assert_documented(line, &reply);
        reply
    }

    pub fn call(&self, line: &str, body: Value) -> Reply {
        self.send(line, &[], &if body.is_null() { String::new() } else { body.to_string() })
    }

    /// The body of a reply that must succeed.
    pub fn get(&self, path: &str) -> Value {
        let reply = self.send(&format!("GET {path}"), &[], "");
        assert_eq!(reply.status, 200, "{}", reply.body);
        reply.body
    }

    /// The name and data of each server-sent event.
    pub fn events(&self, path: &str) -> impl Iterator<Item = (String, Value)> + use<> {
        let body = self.open(&format!("GET {path}"), &[], "").into_body().into_reader();
        let mut lines = BufReader::new(body).lines().map(Result::unwrap);
        std::iter::from_fn(move || {
            let name = lines.find_map(|line| line.strip_prefix("event: ").map(str::to_owned))?;
            Some((name, serde_json::from_str(lines.next()?.strip_prefix("data: ")?).unwrap()))
        })
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

fn assert_documented(line: &str, reply: &Reply) {
    let document: Value = serde_json::from_str(OPENAPI).unwrap();
    let (method, path) = line.split('?').next().unwrap().split_once(' ').unwrap();
    let fits = |pattern: &str| {
        let same = |(wanted, given)| wanted == given || wanted == "{id}";
        pattern.split('/').count() == path.split('/').count() && pattern.split('/').zip(path.split('/')).all(same)
    };
    let route = document["paths"].as_object().unwrap().iter().find(|(pattern, _)| fits(pattern));
    let Some(operation) = route.and_then(|(_, route)| route.get(method.to_lowercase())) else { return };
    let response = &operation["responses"][reply.status.to_string()];
    assert!(response.is_object(), "{line}: the status {} is not documented", reply.status);
    let Some(media_type) = reply.headers.get("content-type") else { return };
    let schema = &response["content"][media_type.to_str().unwrap().split(';').next().unwrap()]["schema"];
    let schema = json!({"allOf": [schema], "components": document["components"]});
    jsonschema::validate(&schema, &reply.body).unwrap_or_else(|error| panic!("{line}: {error}"));
}
