//! Events as other systems write and read them.

use serde_json::json;

use crate::harness::{Deployment, fold};

#[test]
#[ignore = "needs a broker"]
fn debezium_rows_from_two_topics_become_changes_as_cloud_events() {
    let deployment = Deployment::default().with_grill();
    let settings = r#"
        queries = "queries.jsonl"
        time_zone = "America/New_York"
        changes_format = "cloudevents"
        [fields]
        user = "payload.after.customer"
        place = "payload.after.shop"
        time = "payload.after.at"
    "#;
    deployment.write("regulars.toml", settings);
    let topics = ["north", "south"].map(|role| deployment.topic(role)).join(",");
    let mut daemon = deployment.start(&format!("--config regulars.toml --topics-checkins {topics}"));
    let row = |op: &str, user: &str, hour: u32| {
        let after = json!({"customer": user, "shop": "grill", "at": format!("2026-01-01 {hour}:00:00")});
        ("k", Some(json!({"schema": {}, "payload": {"op": op, "after": after}}).to_string()))
    };
    deployment.send("north", [row("r", "ana", 10), row("u", "dee", 10), ("k", None), row("c", "ben", 11)]);
    daemon.settle("2026-01-01T16:00:00Z");
    deployment.send("south", [row("c", "cy", 12)]);
    daemon.settle("2026-01-01T17:00:00Z");

    let events = deployment.read("changes");
    assert!(events[0].headers["content-type"].starts_with("application/cloudevents+json"));
    assert_eq!(events[0].headers["touches"], "members");
    assert_eq!(events[0].json()["type"], "regulars.community.formed");
    let changes: Vec<_> = events.iter().map(|event| event.json()["data"].take()).collect();
    assert_eq!(Vec::from_iter(&fold(&changes)["burgers"][0]), ["ana", "ben", "cy"]);
    assert_eq!(daemon.metric(r#"checkins_dropped_total{reason="not_a_visit"}"#), 2.0);
    assert!(deployment.read("dead-letters").is_empty());
}
