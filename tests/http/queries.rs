//! Registering and deleting queries, and following what comes of it.

use serde_json::{Value, json};

use crate::daemon::Daemon;

fn climbers() -> Value {
    json!({"user": "ana", "keywords": ["climbing"], "k": 2})
}

#[test]
fn a_query_can_be_read_with_its_community_as_soon_as_it_is_registered() {
    let daemon = Daemon::start(&[]);
    assert_eq!(daemon.call("PUT /v1/queries/wall", climbers()).status, 201);
    assert_eq!(daemon.get("/v1/communities/wall")["users"], json!(["ana", "dev"]));
    let mut query = daemon.get("/v1/queries/wall");
    assert_eq!((&query["id"], &query["window"]), (&json!("wall"), &json!("30d")));

    query["keywords"] = json!(["climbin"]);
    let replaced = daemon.call("PUT /v1/queries/wall", query);
    assert_eq!(replaced.status, 200);
    assert_eq!(replaced.body["warnings"], json!([r#"no place has the keyword "climbin"; did you mean "climbing"?"#]));
    assert_eq!(daemon.get("/v1/communities/wall")["reason"], "no_community");
    let changes = daemon.get("/v1/communities/wall/changes")["changes"].take();
    assert_eq!([&changes[0]["type"], &changes[1]["type"]], ["formed", "dissolved"]);
    assert_eq!(daemon.get("/v1/communities/wall/changes?after=1")["changes"], json!([changes[1]]));

    assert_eq!(daemon.call("DELETE /v1/queries/wall", Value::Null).status, 204);
    for line in ["DELETE /v1/queries/wall", "GET /v1/queries/wall", "GET /v1/communities/wall"] {
        assert_eq!(daemon.call(line, Value::Null).status, 404, "{line}");
    }
}

#[test]
fn a_query_that_never_had_a_community_has_an_empty_answer() {
    let daemon = Daemon::start(&[]);
    daemon.call("PUT /v1/queries/none", json!({"user": "nobody", "keywords": ["tea"]}));
    let answer = daemon.get("/v1/communities/none");
    assert_eq!([&answer["users"], &answer["seq"]], [&json!([]), &json!(0)]);
}

#[test]
fn the_stream_sends_the_current_communities_and_then_the_changes_that_were_asked_for() {
    let daemon = Daemon::start(&[]);
    let (mut all, mut one) = (daemon.events("/v1/changes"), daemon.events("/v1/changes?query=cafe"));
    let cafe = daemon.get("/v1/communities/cafe");
    for events in [&mut all, &mut one] {
        assert_eq!(events.next().unwrap(), ("community".to_owned(), cafe.clone()));
        assert_eq!(events.next().unwrap().0, "synced");
    }
    daemon.call("PUT /v1/queries/wall", climbers());
    assert_eq!(all.next().unwrap().1["users_added"], json!(["ana", "dev"]));
    daemon.call("DELETE /v1/queries/cafe", Value::Null);
    let (name, change) = one.next().unwrap();
    assert_eq!((name.as_str(), &change["reason"]), ("change", &json!("query_deleted")));
    assert_eq!(change["seq"], cafe["seq"].as_u64().unwrap() + 1);
}

#[test]
fn pages_list_each_query_once_in_byte_order() {
    let daemon = Daemon::start(&[]);
    for id in ["b", "Z", "a%2Fb", "%C3%A9", "10"] {
        daemon.call(&format!("PUT /v1/queries/{id}"), climbers());
    }
    let (mut pages, mut after) = (Vec::new(), Some(String::new()));
    while let Some(id) = after {
        let page = daemon.get(&format!("/v1/queries?limit=2&after={id}"));
        pages.push(Vec::from_iter(page["queries"].as_array().unwrap().iter().map(|query| query["id"].clone())));
        after = page["next"].as_str().map(str::to_owned);
    }
    assert_eq!(pages, [["10", "Z"], ["a/b", "b"], ["cafe", "é"]]);
}

#[test]
fn a_wrong_request_gets_a_problem_that_names_the_field_and_changes_nothing() {
    let daemon = Daemon::start(&[]);
    let before = daemon.get("/v1/queries");
    let with = |field: &str| format!(r#"{{"user":"ana","keywords":["tea"],{field}}}"#);
    for (line, body, status, field, hint) in [
        ("PUT /v1/queries/cafe", with(r#""max_hop":2"#), 400, Some("max_hop"), "did you mean `max_hops`"),
        ("PUT /v1/queries/cafe", with(r#""window":"90d""#), 400, Some("window"), "`history`"),
        ("PUT /v1/queries/cafe", with(r#""id":"other""#), 400, Some("id"), "in the path"),
        ("PUT /v1/queries/cafe", "{".to_owned(), 400, None, "not valid JSON"),
        ("PUT /v1/queries/cafe", "[]".to_owned(), 400, None, "not a JSON object"),
        ("PUT /v1/queries/cafe", " ".repeat((1 << 20) + 1), 413, None, "at most"),
        ("POST /v1/search", with(r#""k":1"#), 400, Some("k"), "2 or more"),
        ("GET /v1/queries/%FF", String::new(), 400, Some("id"), "UTF-8"),
        ("GET /v1/queries?limit=0", String::new(), 400, Some("limit"), "1 to 1000"),
        ("GET /v1/communities?users=ana", String::new(), 400, Some("users"), "did you mean `user`"),
        ("GET /v1/roads?south=NaN", String::new(), 400, Some("south"), "degrees"),
        ("GET /v2/queries", String::new(), 404, None, "/openapi.json"),
        ("POST /v1/queries/cafe", with(r#""k":2"#), 405, None, "Allow"),
    ] {
        let reply = daemon.send(line, &[], &body);
        assert_eq!((reply.status, reply.body["field"].as_str()), (status, field), "{line}");
        assert_eq!(reply.headers["content-type"], "application/problem+json");
        assert!(reply.body["detail"].as_str().unwrap().contains(hint), "{}", reply.body);
    }
    assert_eq!(daemon.get("/v1/queries"), before);
}

#[test]
fn one_window_length_too_many_is_refused_before_it_can_suspend_a_query() {
    let daemon = Daemon::start(&[]);
    let put = |id: &str, hours: u32| {
        let query = json!({"user": "ana", "keywords": ["tea"], "k": 9, "window": format!("{hours}h")});
        daemon.call(&format!("PUT /v1/queries/{id}"), query).status
    };
    assert!((1..128).all(|hours| put(&format!("q{hours}"), hours) == 201));
    assert_eq!([put("twin", 1), put("twin", 500)], [201, 409]);
    assert_eq!(daemon.get("/v1/queries/twin")["window"], "1h");
}
