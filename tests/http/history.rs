//! The past, on the demo's broker. `tests/broker/answers/history.rs` has restarts and retention.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::daemon::Daemon;

/// Each change's id and `seq`.
fn outline(changes: &Value) -> Vec<String> {
    changes.as_array().unwrap().iter().map(|it| format!("{}:{}", it["query"].as_str().unwrap(), it["seq"])).collect()
}

/// Some cells of each row of a sheet.
fn columns(sheet: &Value, headings: &[&str]) -> Vec<String> {
    let rows = csv::Reader::from_reader(sheet.as_str().unwrap().as_bytes()).into_deserialize();
    let cells = |row: HashMap<String, String>| Vec::from_iter(headings.iter().map(|&name| row[name].clone())).join(" ");
    rows.map(Result::unwrap).map(cells).collect()
}

#[test]
fn the_history_is_paged_and_filtered_and_changes_of_places_alone_can_be_left_out() {
    let daemon = Daemon::start(&[]);
    let mut quiet = daemon.events("/v1/changes?query=pair&members_only=true");
    assert_eq!(quiet.next().unwrap().0, "synced");
    // Ana and Dev go to the gym. Then p1 counts too, which Ana visits, and then nothing does.
    for places in [json!(["gym"]), json!(["gym", "p1"]), json!(["p2"])] {
        daemon.call("PUT /v1/queries/pair", json!({"user": "dev", "places": places, "k": 2, "max_hops": 1}));
        daemon.get("/v1/communities/pair");
    }
    assert_eq!(outline(&quiet.take(2).map(|(_, change)| change).collect()), ["pair:1", "pair:3"]);

    let first = daemon.get("/v1/history?query=pair&limit=2");
    assert_eq!(outline(&first["changes"]), ["pair:3", "pair:2"]);
    let last = daemon.get(&format!("/v1/history?query=pair&before={}", first["next"].as_str().unwrap()));
    assert_eq!(outline(&last["changes"]), ["pair:1"]);
    assert_eq!([&last["next"], &last["expired"]], [&Value::Null, &json!(false)]);
    for (path, expected) in [
        ("history?query=pair&members_only=true", &["pair:3", "pair:1"][..]),
        ("history?type=formed&type=dissolved", &["pair:3", "pair:1", "cafe:1"]),
        ("history?user=zo%C3%A9", &["cafe:1"]),
        ("history?query=pair&place=p1", &["pair:3", "pair:2"]),
        ("history?until=2026-01-01T00:00:00Z", &[]),
        ("history?query=unknown", &[]),
        ("communities/pair/changes?members_only=true", &["pair:1", "pair:3"]),
    ] {
        assert_eq!(outline(&daemon.get(&format!("/v1/{path}"))["changes"]), expected, "{path}");
    }

    let sheet = daemon.call("GET /v1/history?query=pair&members_only=true&limit=1&format=csv", Value::Null);
    assert_eq!(sheet.headers["content-disposition"], "attachment; filename=\"pair-changes.csv\"");
    let (rows, wanted) = (columns(&sheet.body, &["seq", "action", "id"]), ["3 removed ana", "1 added dev"]);
    assert!(rows.len() == 7 && wanted.iter().all(|row| rows.iter().any(|it| it == row)), "{rows:?}");
    let groups = daemon.get("/v1/communities?format=csv");
    assert_eq!(columns(&groups, &["query", "users"]), ["cafe ana | ben | zoé"]);

    let before = daemon.call("GET /v1/communities/pair/at?time=2026-01-01T00:00:00Z", Value::Null);
    assert_eq!(before.status, 410, "nobody was watching then");
    assert_eq!(daemon.get("/v1/communities/cafe/at?time=2026-02-01T00:00:00Z")["users"], json!(["ana", "ben", "zoé"]));

    daemon.call("PUT /v1/queries/all", json!({"user": "*", "keywords": ["tea"]}));
    for (path, field) in [
        ("history?before=7", "before"),
        ("history?before=1_99999_", "before"),
        ("history?since=20260130", "since"),
        ("history?type=formed,dissolved", "type"),
        ("history?related=true", "related"),
        ("changes?members_only=yes", "members_only"),
        ("communities/cafe/at", "time"),
        ("communities/all/at?time=2026-02-01T00:00:00Z", "id"),
    ] {
        let reply = daemon.call(&format!("GET /v1/{path}"), Value::Null);
        assert_eq!((reply.status, &reply.body["field"]), (400, &json!(field)), "{path}");
    }
    assert_eq!(daemon.call("GET /v1/communities/all~2/at?time=2026-02-01T00:00:00Z", Value::Null).status, 404);
}
