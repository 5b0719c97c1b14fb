//! Members, names and communities at risk.

use serde_json::{Value, json};

use crate::daemon::Daemon;

/// The clock is at the visits, which have the whole window to go.
#[test]
fn a_community_whose_members_have_just_come_is_not_at_risk() {
    let daemon = Daemon::start(&[]);
    let listed = daemon.get("/v1/at-risk?query=cafe");
    assert!(listed["at"].is_string() && listed["total"] == 0, "{listed}");
    assert!(daemon.get("/metrics").as_str().unwrap().contains("regulars_query_at_risk{query=\"cafe\"} 0"));
    assert_eq!(daemon.call("GET /v1/at-risk?query=none", Value::Null).status, 404);
}

#[test]
fn members_come_with_their_names_as_json_and_as_a_spreadsheet() {
    let daemon = Daemon::start(&[]);
    let found = daemon.get("/v1/communities/cafe/members");
    let ben = &found["members"][1];
    assert_eq!([&ben["user"], &ben["name"], &ben["lapses_at"]], ["ben", "=Ben <b>", "2026-03-01T19:05:00Z"]);
    assert_eq!([&found["members"][0]["visits"], &ben["takes_along"]], [2, 2]);

    let sheet = daemon.call("GET /v1/communities/cafe/members?format=csv", Value::Null);
    assert_eq!(sheet.headers["content-disposition"], "attachment; filename=\"cafe-members.csv\"");
    assert!(sheet.body.as_str().unwrap().contains("\r\n\"cafe\",\"ben\",\"'=Ben <b>\",1,"), "{}", sheet.body);
    for (path, status) in [("cafe/members?format=xls", 400), ("none/members", 404)] {
        assert_eq!(daemon.call(&format!("GET /v1/communities/{path}"), Value::Null).status, status);
    }

    // A group goes on without its seed, and the query's own id has no members.
    daemon.call("PUT /v1/queries/all", json!({"user": "*", "keywords": ["tea"], "k": 2}));
    let group = daemon.get("/v1/communities/all~1/members");
    assert_eq!(Vec::from_iter(group["members"].as_array().unwrap().iter().map(|it| &it["takes_along"])), [0, 0, 0]);
    assert_eq!(daemon.get("/v1/communities/all/members")["members"], json!([]));

    let names = json!({"users": {"ben": "=Ben <b>"}, "places": {}});
    assert_eq!(daemon.get("/v1/names?user=ben&user=ana&place=p1"), names);
    assert_eq!(daemon.call("POST /v1/names", json!({"users": ["ben", 7], "places": []})).body, names);
    assert_eq!(daemon.get("/v1/communities/cafe/graph")["names"], names);
    assert_eq!(daemon.call("POST /v1/names", json!({"users": vec!["a"; 10_001]})).status, 400);
}
