//! Communities, searches, the network, metrics and the OpenAPI document.

use serde_json::{Value, json};

use crate::daemon::{Daemon, OPENAPI};

#[test]
fn communities_are_found_by_user_and_by_place() {
    let daemon = Daemon::start(&[]);
    daemon.call("PUT /v1/queries/wall", json!({"user": "ana", "keywords": ["climbing"], "k": 2}));
    for (filter, ids) in [
        ("user=ana", &["cafe", "wall"][..]),
        ("user=zo%C3%A9", &["cafe"]),
        ("place=gym", &["wall"]),
        ("user=ben&place=gym", &[]),
    ] {
        let page = daemon.get(&format!("/v1/communities?{filter}"));
        let found = page["communities"].as_array().unwrap().iter().map(|it| it["query"].as_str().unwrap());
        assert_eq!(Vec::from_iter(found), ids, "{filter}");
    }
}

#[test]
fn a_community_comes_as_a_graph_and_as_geojson() {
    let daemon = Daemon::start(&[]);
    let once = daemon.call("POST /v1/search/graph", json!({"user": "ben", "keywords": ["tea"]})).body;
    for graph in [daemon.get("/v1/communities/cafe/graph"), once] {
        assert_eq!(graph["friendships"], json!([[0, 1], [0, 2], [1, 2]]));
        assert_eq!(graph["visits"], json!([[0, 0, 2], [1, 0, 1], [2, 0, 1]]));
    }
    let feature = json!({
        "type": "Feature",
        "id": "p1",
        "geometry": {"type": "Point", "coordinates": [-74.0, 40.7]},
        "properties": {"place": "p1", "query": "cafe", "keywords": ["café", "tea"], "visitors": 3, "visits": 4},
    });
    assert_eq!(daemon.get("/v1/communities/cafe/geojson"), json!({"type": "FeatureCollection", "features": [feature]}));
}

#[test]
fn an_empty_answer_is_explained_and_its_relaxation_gives_a_community() {
    let daemon = Daemon::start(&[]);
    let strict = json!({"user": "ana", "keywords": ["café"], "min_user_visits": 2});
    assert_eq!(daemon.call("POST /v1/search", strict.clone()).body["users"], json!([]));
    let relaxed = daemon.call("POST /v1/explain", strict).body["relaxations"][0]["query"].take();
    assert_eq!(daemon.call("POST /v1/search", relaxed).body["users"], json!(["ana", "ben", "zoé"]));

    let verdicts = daemon.get("/v1/queries/cafe/explain?user=ben&user=dev")["users"].take();
    assert_eq!([&verdicts[0]["member"], &verdicts[1]["rule"]], [&json!(true), &json!("keywords")]);
}

#[test]
fn what_is_published_is_explained_for_a_followed_query_for_every_group_and_for_one() {
    let daemon = Daemon::start(&[]);
    daemon.call("PUT /v1/queries/kept", json!({"user": "ana", "keywords": ["café"], "follow": true}));
    let summary = daemon.get("/v1/queries/kept/explain")["summary"].take();
    assert_eq!(summary, "The followed community has 3 members at 1 place.");

    daemon.call("PUT /v1/queries/all", json!({"user": "*", "keywords": ["café"]}));
    let all = daemon.get("/v1/queries/all/explain?user=ben&user=dev");
    assert_eq!([&all["users"][0]["groups"], &all["users"][1]["rule"]], [&json!(["all~1"]), &json!("keywords")]);
    let group = daemon.get("/v1/queries/all~1/explain")["answer"].take();
    assert_eq!([&group["group_of"], &group["users"]], [&json!("all"), &json!(["ana", "ben", "zoé"])]);
    assert_eq!(daemon.call("GET /v1/queries/all~2/explain", json!(null)).status, 404);
}

#[test]
fn a_discovered_query_can_be_registered() {
    let daemon = Daemon::start(&[]);
    let found = daemon.call("POST /v1/discover", json!({"keywords": ["tea"]})).body["communities"][0].take();
    let id = found["query"]["id"].as_str().unwrap();
    assert_eq!(daemon.call(&format!("PUT /v1/queries/{id}"), found["query"].clone()).status, 201);
    assert_eq!(daemon.get(&format!("/v1/communities/{id}"))["users"], json!(["ana", "ben", "zoé"]));
}

#[test]
fn keywords_are_completed_and_roads_are_found_in_a_box() {
    let daemon = Daemon::start(&[]);
    let keywords = json!([{"keyword": "café", "places": 2}, {"keyword": "climbing", "places": 1}]);
    assert_eq!(daemon.get("/v1/keywords?prefix=C")["keywords"], keywords);
    assert_eq!(
        daemon.get("/v1/roads?south=40&north=41&west=-75&east=-73")["segments"],
        json!([[40.7, -74.0, 40.71, -74.0]])
    );
    assert_eq!(daemon.get("/v1/roads?south=0&north=1&west=0&east=1")["segments"], json!([]));
}

#[test]
fn an_id_stays_text_in_metric_labels_and_events_and_its_series_go_with_its_query() {
    let daemon = Daemon::start(&[]);
    let (id, path) = ("a\"}\\\n\nevent: x", "/v1/queries/a%22%7D%5C%0A%0Aevent:%20x");
    daemon.call(&format!("PUT {path}"), json!({"user": "ana", "keywords": ["tea"]}));
    daemon.get("/v1/communities");
    let series = r#"regulars_query_users{query="a\"}\\\n\nevent: x"} 3"#;
    let is_listed = || daemon.get("/metrics").as_str().unwrap().lines().any(|line| line == series);
    assert!(is_listed());
    assert_eq!(daemon.events("/v1/changes").next().unwrap().1["query"], id);
    daemon.call(&format!("DELETE {path}"), Value::Null);
    assert!(!daemon.get("/metrics").as_str().unwrap().contains("event: x"));
}

#[test]
fn the_openapi_document_in_schemas_is_the_one_that_is_served() {
    let served = Daemon::start(&[]).get("/openapi.json");
    if std::env::var_os("UPDATE_SCHEMAS").is_some() {
        return std::fs::write("schemas/openapi.json", format!("{served:#}\n")).unwrap();
    }
    assert!(served == serde_json::from_str::<Value>(OPENAPI).unwrap(), "run this test with UPDATE_SCHEMAS=1");
}
