//! Queries with `"user": "*"`, and their groups.

use serde_json::{Value, json};

use crate::daemon::Daemon;

/// Its groups are Ana, Ben and Zoé at p1, and Ana and Dev at the gym.
fn each_place() -> Value {
    json!({"user": "*", "places": ["p1", "gym"], "each_place": true, "k": 2})
}

fn ids(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|it| it["query"].as_str().unwrap()).collect()
}

#[test]
fn a_query_s_groups_are_listed_paged_and_drawn_as_soon_as_it_is_written() {
    let daemon = Daemon::start(&[]);
    assert_eq!(daemon.call("PUT /v1/queries/all", each_place()).status, 201);
    let first = daemon.get("/v1/communities?query=all&limit=1");
    assert_eq!((ids(&first["communities"]), &first["next"]), (vec!["all~1"], &json!("all~1")));
    let second = daemon.get("/v1/communities?query=all&after=all~1");
    assert_eq!((ids(&second["communities"]), &second["next"]), (vec!["all~2"], &Value::Null));
    assert_eq!(ids(&daemon.get("/v1/communities?query=all&user=dev")["communities"]), ["all~2"]);
    assert_eq!(ids(&daemon.get("/v1/communities?query=cafe")["communities"]), ["cafe"]);

    let graph = daemon.get("/v1/communities/all~2/graph");
    assert_eq!([&graph["group_of"], &graph["users"]], [&json!("all"), &json!(["ana", "dev"])]);
    assert_eq!(graph["visits"], json!([[0, 0, 1], [1, 0, 1]]));
    assert!(graph["users"].as_array().unwrap().contains(&graph["seed"]));
    assert_eq!(daemon.get("/v1/communities/all")["users"], json!([]));
    assert_eq!(ids(&daemon.get("/v1/communities/all/changes")["changes"]), ["all~1", "all~2"]);
    assert_eq!(ids(&daemon.get("/v1/communities/all~2/changes")["changes"]), ["all~2"]);
    for line in ["GET /v1/communities/all~3", "GET /v1/communities?query=none", "DELETE /v1/queries/all~1"] {
        assert_eq!(daemon.call(line, Value::Null).status, 404, "{line}");
    }
    let refusal = daemon.call("PUT /v1/queries/all~7", json!({"user": "ana", "keywords": ["tea"]}));
    assert_eq!((refusal.status, &refusal.body["field"]), (400, &json!("id")));
}

#[test]
fn naming_a_query_follows_its_groups_until_they_dissolve() {
    let daemon = Daemon::start(&[]);
    let mut of_query = daemon.events("/v1/changes?query=all");
    assert_eq!(of_query.next().unwrap(), ("synced".to_owned(), json!({"communities": 0})));
    daemon.call("PUT /v1/queries/all", each_place());
    assert_eq!(ids(&of_query.by_ref().take(2).map(|(_, change)| change).collect()), ["all~1", "all~2"]);

    let mut of_group = daemon.events("/v1/changes?query=all~2");
    assert_eq!(Vec::from_iter(of_group.by_ref().take(2).map(|(name, _)| name)), ["community", "synced"]);
    daemon.call("DELETE /v1/queries/all", Value::Null);
    for (_, change) in of_query.take(2).chain(of_group.take(1)) {
        assert_eq!([&change["group_of"], &change["reason"]], ["all", "query_deleted"]);
    }
}

#[test]
fn a_search_with_no_seed_lists_groups_and_one_with_a_seed_does_not() {
    let daemon = Daemon::start(&[]);
    let found = daemon.call("POST /v1/search", each_place()).body;
    assert_eq!(ids(&found["groups"]), ["search~1", "search~2"]);
    assert_eq!([&found["optimal"], &found["groups"][0]["users"]], [&json!(true), &json!(["ana", "ben", "zoé"])]);
    assert_eq!(daemon.call("POST /v1/search", json!({"user": "*", "keywords": ["none"]})).body["groups"], json!([]));
    assert_eq!(daemon.call("POST /v1/search", json!({"user": "ana", "keywords": ["tea"]})).body.get("groups"), None);
}
