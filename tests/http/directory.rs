//! Users and places, and what the page's map is drawn on.

use serde_json::{Value, json};

use crate::daemon::Daemon;

#[test]
fn users_and_places_are_found_and_described() {
    let daemon = Daemon::start(&[]);
    assert_eq!(daemon.get("/v1/users?search=ZOE")["matches"][0]["id"], "zoé");
    let places = daemon.get("/v1/places?search=p1&limit=1");
    assert_eq!([&places["matches"][0]["id"], &places["total"]], [&json!("p1"), &json!(1)]);
    assert_eq!(daemon.get("/v1/places?limit=1")["total"], 3);

    let ana = daemon.get("/v1/users/ana");
    assert_eq!(
        [&ana["friends"], &ana["window"], &ana["visits"]],
        [&json!(["ben", "dev", "zoé"]), &json!("30d"), &json!(3)]
    );
    let visited = ana["places"].as_array().unwrap().iter().map(|it| json!([it["id"], it["visits"]]));
    assert_eq!(Value::from_iter(visited), json!([["p1", 2], ["gym", 1]]));
    let cafe = daemon.get("/v1/places/p1");
    assert_eq!(
        [&cafe["visitors"], &cafe["visits"], &cafe["keywords"]],
        [&json!(3), &json!(4), &json!(["café", "tea"])]
    );
    assert_eq!(cafe["communities"], json!([{"query": "cafe", "visitors": 3, "visits": 4}]));
    for line in ["GET /v1/users/p1", "GET /v1/places/ana"] {
        assert_eq!(daemon.call(line, Value::Null).status, 404, "{line}");
    }

    let northern = daemon.get("/v1/map/places?south=40.705&west=-75&north=41&east=-73");
    assert_eq!(northern, json!({"places": [{"id": "p2", "lat": 40.71, "lon": -74.0}], "total": 1}));
    assert_eq!(daemon.get("/v1/status").get("tiles"), None);
    let policy = daemon.call("GET /", Value::Null).headers["content-security-policy"].clone();
    assert!(!policy.to_str().unwrap().contains("img-src"));
}
