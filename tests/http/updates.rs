//! Network updates and erasure.

use serde_json::{Value, json};

use crate::daemon::Daemon;

const POST: &str = "POST /v1/network";

#[test]
fn what_is_posted_is_there_when_the_reply_comes_and_either_id_finds_it() {
    let daemon = Daemon::start(&[]);
    let updates = json!([
        {"place": {"id": "p8", "lat": 40.74, "lon": -73.99, "keywords": ["burger"], "name": "Quay Grill"}},
        {"place_alias": {"id": "108", "place": "p8"}},
        {"friendship": {"source": "dev2", "target": "ben"}},
        {"user": {"id": "dev2", "name": "Dev"}},
        {"alias": {"id": "dev2", "user": "dev"}},
    ]);
    let reply = daemon.call(POST, json!({"updates": updates}));
    let keys = json!(["place:p8", "place_alias:108", r#"friendship:["ben","dev2"]"#, "name:dev2", "alias:dev2"]);
    assert_eq!((reply.status, &reply.body["keys"]), (200, &keys));

    let (place, user) = (daemon.get("/v1/places/108"), daemon.get("/v1/users/dev2"));
    assert_eq!([&place["id"], &place["name"]], ["p8", "Quay Grill"]);
    assert_eq!(
        json!([user["id"], user["name"], user["aliases"], user["friends"]]),
        json!(["dev", "Dev", ["dev2"], ["ana", "ben"]])
    );
    assert_eq!(daemon.get("/v1/users?search=dev2")["matches"][0]["id"], "dev");

    daemon.call(POST, json!({"alias": {"id": "dev2"}, "removed": true}));
    assert_eq!(daemon.get("/v1/users/dev")["friends"], json!(["ana"]));
}

#[test]
fn one_bad_update_keeps_the_others_from_being_written() {
    let daemon = Daemon::start(&[]);
    let alias = |id, user| json!({"alias": {"id": id, "user": user}});
    for (bad, words) in [
        (alias("ben", "ben2"), "circle"),
        (json!({"place": {"id": "p8", "lat": 400, "lon": 0}}), "lat"),
        (json!({"user": {"id": "ben"}, "removed": true}), "DELETE /v1/users"),
    ] {
        let reply = daemon.call(POST, json!({"updates": [alias("ben2", "ben"), bad]}));
        let said = reply.body.to_string();
        assert!((400..500).contains(&reply.status) && said.contains("update 2") && said.contains(words), "{said}");
    }
    assert_eq!(daemon.call("GET /v1/users/ben2", Value::Null).status, 404);
}

#[test]
fn an_erased_user_is_gone_and_cannot_be_written_again() {
    let daemon = Daemon::start(&[]);
    daemon.call(POST, json!({"alias": {"id": "dev2", "user": "dev"}}));
    let reply = daemon.call("DELETE /v1/users/dev2", Value::Null);
    assert_eq!((reply.status, &reply.body["users"]), (200, &json!(["dev", "dev2"])));
    assert_eq!(daemon.call("GET /v1/users/dev", Value::Null).status, 404);
    assert!(daemon.call(POST, json!({"user": {"id": "dev", "name": "Dev"}})).body.to_string().contains("erased"));
}

#[test]
fn both_need_the_write_token() {
    let daemon = Daemon::start(&["--read-token=reader-reader-reader", "--write-token=writer-writer-writer"]);
    let name = json!({"user": {"id": "dev", "name": "Dev"}}).to_string();
    for (line, body) in [(POST, &*name), ("DELETE /v1/users/dev", "")] {
        let status = |token: &str| daemon.send(line, &[("authorization", &format!("Bearer {token}"))], body).status;
        assert_eq!(["", "reader-reader-reader", "writer-writer-writer"].map(status), [401, 403, 200], "{line}");
    }
}
