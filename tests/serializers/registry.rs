//! The records that Confluent's serializers wrote, and a stand-in on loopback for the registry that they name.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, LazyLock, Mutex};

use serde_json::{Value, json};

static WRITTEN: LazyLock<Value> = LazyLock::new(|| serde_json::from_str(include_str!("records.json")).unwrap());

/// One of the records in `records.json`.
pub struct Written {
    /// Its key.
    pub key: Option<Vec<u8>>,
    /// Its value.
    pub value: Vec<u8>,
    /// Its headers.
    pub headers: Vec<(String, Vec<u8>)>,
}

/// The record that `write_records.py` gives this name.
pub fn written(name: &str) -> Written {
    let bytes = |hex: &Value| {
        let hex = hex.as_str()?;
        Some((0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect())
    };
    let record = &WRITTEN["records"][name];
    let headers = record["headers"].as_object().unwrap().iter().map(|(name, hex)| (name.clone(), bytes(hex).unwrap()));
    Written { key: bytes(&record["key"]), value: bytes(&record["value"]).unwrap(), headers: headers.collect() }
}

/// The registry's reply to each path, for those records. Protobuf schemas are in base64, as they were registered.
pub fn replies() -> BTreeMap<String, Value> {
    serde_json::from_value(WRITTEN["replies"].clone()).unwrap()
}

/// The same, with Protobuf schemas as text, which is how Confluent's registry gives them back.
pub fn replies_as_text() -> BTreeMap<String, Value> {
    let mut replies = replies();
    for (path, reply) in replies.iter_mut().filter(|(_, reply)| reply["schemaType"] == "PROTOBUF") {
        let is_common = path.contains("common.proto");
        reply["schema"] = if is_common { include_str!("common.proto") } else { include_str!("visit.proto") }.into();
    }
    replies
}

/// What the stand-in does with a request.
#[derive(Default)]
pub struct Behaviour {
    /// By path, with or without its query.
    pub replies: BTreeMap<String, Value>,
    /// The `authorization` header that it demands.
    pub authorization: Option<String>,
    /// A status for every reply, as from a proxy in front of it. With 0, it hangs up.
    pub failure: Option<u16>,
    /// How many requests it has had.
    pub requests: usize,
}

/// It serves until the process ends.
pub struct StubRegistry {
    /// Where it listens.
    pub url: String,
    behaviour: Arc<Mutex<Behaviour>>,
}

impl StubRegistry {
    /// Starts one with these replies.
    pub fn start(replies: BTreeMap<String, Value>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let behaviour = Arc::new(Mutex::new(Behaviour { replies, ..Behaviour::default() }));
        let stub = Self { url: format!("http://{}", listener.local_addr().unwrap()), behaviour: behaviour.clone() };
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                serve(&stream, &behaviour);
            }
        });
        stub
    }

    /// Its behaviour, to look at or to change.
    pub fn behaviour(&self) -> std::sync::MutexGuard<'_, Behaviour> {
        self.behaviour.lock().unwrap()
    }
}

fn serve(mut stream: &TcpStream, behaviour: &Mutex<Behaviour>) {
    let head: Vec<_> =
        BufReader::new(stream).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let Some(target) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let path = target.split_once('?').map_or(target, |(path, _)| path);
    let mut behaviour = behaviour.lock().unwrap();
    behaviour.requests += 1;
    let is_let_in = behaviour.authorization.as_ref().is_none_or(|it| head.contains(&format!("authorization: {it}")));
    let (status, body) = match (behaviour.failure, behaviour.replies.get(target).or(behaviour.replies.get(path))) {
        (Some(0), _) => return,
        (Some(status), _) => (status, json!({"error_code": status, "request": head})),
        _ if !is_let_in => (401, json!({"error_code": 401, "request": head})),
        (None, Some(reply)) => (200, reply.clone()),
        (None, None) => (404, json!({"error_code": 40403, "message": "Schema not found"})),
    };
    let body = body.to_string();
    let reply = format!("HTTP/1.1 {status} X\r\ncontent-length: {}\r\nconnection: close\r\n\r\n{body}", body.len());
    stream.write_all(reply.as_bytes()).ok();
}
