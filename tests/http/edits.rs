//! Dry runs and conditional writes.

use serde_json::{Value, json};

use crate::daemon::Daemon;

fn counts(reply: &Value) -> [Option<u64>; 4] {
    ["would_join", "would_leave", "would_form", "would_end"].map(|name| reply[name].as_u64())
}

#[test]
fn a_dry_run_says_what_the_edit_then_does_and_changes_nothing() {
    let daemon = Daemon::start(&[]);
    let edits = [
        (json!({"user": "*", "places": ["p1", "gym"], "each_place": true, "k": 2}), [4, 0, 2, 0]),
        (json!({"user": "*", "places": ["p1", "gym"], "k": 2}), [0, 0, 0, 1]),
        (json!({"user": "*", "places": ["p1", "gym"], "k": 2, "min_user_visits": 9, "stay_visits": 1}), [0; 4]),
        (json!({"user": "*", "places": ["p1"], "k": 2}), [0, 1, 0, 0]),
        (json!({"user": "dev", "places": ["gym"], "k": 2}), [1, 2, 1, 1]),
    ];
    let state = || (daemon.get("/v1/queries"), daemon.get("/v1/communities"));
    let members = || {
        let listed = daemon.get("/v1/communities?query=all")["communities"].take();
        let users = listed.as_array().unwrap().iter().flat_map(|it| it["users"].as_array().unwrap().clone());
        users.map(|user| user.to_string()).collect::<std::collections::BTreeSet<_>>().len() as u64
    };
    let mut before = 0;
    for (query, expected) in edits {
        let unchanged = state();
        let reply = daemon.call("PUT /v1/queries/all?dry_run=true", query.clone());
        assert_eq!((reply.status, counts(&reply.body)), (200, expected.map(Some)), "{query}");
        assert_eq!(state(), unchanged);
        assert_eq!(counts(&daemon.call("PUT /v1/queries/all", query).body), [None; 4]);
        assert_eq!(members(), before + expected[0] - expected[1]);
        before = members();
    }
    let wrong = json!({"user": "*", "keywords": ["*"], "stay_visits": 2});
    assert_eq!(daemon.call("PUT /v1/queries/all?dry_run=true", wrong).body["field"], "stay_visits");
}

#[test]
fn a_conditional_write_never_overwrites_what_its_writer_has_not_seen() {
    let daemon = Daemon::start(&[]);
    let put = |id: &str, k: u32, condition: (&str, &str)| {
        let query = json!({"user": "ana", "keywords": ["tea"], "k": k});
        daemon.send(&format!("PUT /v1/queries/{id}"), &[condition], &query.to_string())
    };
    let etag = || daemon.call("GET /v1/queries/q", Value::Null).headers["etag"].to_str().unwrap().to_owned();
    assert_eq!(put("q", 2, ("if-match", "*")).status, 412);
    assert_eq!(put("q", 2, ("if-none-match", "*")).headers["etag"], etag());
    assert_eq!(put("q", 3, ("if-none-match", "*")).status, 412);

    let seen = etag();
    let statuses = std::thread::scope(|scope| {
        let (put, seen) = (&put, &seen);
        let writers = [3, 4, 5, 6].map(|k| scope.spawn(move || put("q", k, ("if-match", seen)).status));
        writers.map(|writer| writer.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|&&status| status == 200).count(), 1, "{statuses:?}");
    assert_eq!(statuses.iter().filter(|&&status| status == 412).count(), 3, "{statuses:?}");
    assert_eq!(daemon.send("DELETE /v1/queries/q", &[("if-match", &seen)], "").status, 412);
    assert_eq!(put("q", 2, ("if-match", &format!("\"other\", {}", etag()))).status, 200);
}

#[test]
fn an_edit_that_a_restart_will_undo_says_so() {
    let daemon = Daemon::start(&[]);
    let warnings = |id: &str, k: u32| {
        let query = json!({"user": "ana", "keywords": ["café"], "k": k});
        daemon.call(&format!("PUT /v1/queries/{id}"), query).body["warnings"].to_string()
    };
    assert!(warnings("cafe", 2).contains("--queries"));
    assert_eq!([warnings("cafe", 3), warnings("other", 2)], ["[]", "[]"]);
}
