//! What is left of a user who is erased.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, eventually, output_of};
use crate::kit::{QUERIES, noon};

/// Both of the user's ids, and their name, hold this.
const TRACE: &str = "quux";
const FLAGS: &str = "--state state --member-events";

/// The keys whose last record names the user, in the compacted topics.
fn keys_with_a_trace(deployment: &Deployment) -> Vec<String> {
    let mut keys = Vec::new();
    for role in ["network", "queries", "communities", "members", "progress"] {
        let last: BTreeMap<_, _> = deployment.read(role).into_iter().map(|it| (it.key, it.value)).collect();
        for (key, value) in last {
            let has_trace =
                value.is_some_and(|value| format!("{key}{}", String::from_utf8_lossy(&value)).contains(TRACE));
            keys.extend(has_trace.then_some(key));
        }
    }
    keys
}

/// The routes whose replies name the user. Each is asked about everything else that there is.
fn routes_with_a_trace(daemon: &Instance) -> Vec<String> {
    let document: Value = serde_json::from_str(include_str!("../../../schemas/openapi.json")).unwrap();
    let routes = document["paths"].as_object().unwrap().iter().filter(|(_, route)| route.get("get").is_some());
    let mut paths = Vec::new();
    // The stream of changes never ends, and has only what comes later.
    for (route, _) in routes.filter(|(route, _)| *route != "/v1/changes") {
        for id in ["burgers", "coffee", "coffee~1", "all", "all~1", "ana", "eve", "grill", "cafe"] {
            let path = route.replace("{id}", id);
            let at = format!("time={}", noon(2));
            let params = ["", "format=csv", &at, &format!("query={id}"), &format!("query={id}&format=csv")];
            paths.extend(params.map(|params| format!("{path}?{params}")));
        }
    }
    paths.extend(["/v1/users?search=quu".to_owned(), "/v1/history?user=quux-1".to_owned()]);
    paths.sort();
    paths.dedup();
    let replies = paths.into_iter().map(|path| (daemon.get(&path).unwrap(), path));
    replies.filter(|((status, body), _)| *status == 200 && body.contains(TRACE)).map(|(_, path)| path).collect()
}

#[test]
#[ignore = "needs a broker"]
fn after_an_erasure_and_a_restart_only_the_removals_name_the_user() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} {FLAGS}"));
    let group =
        |keyword, window| json!({"user": "*", "keywords": [keyword], "k": 2, "window": window, "revive_within": "90d"});
    let own = json!({"user": "quux-1", "keywords": ["burger"]});
    let queries = [("all", group("burger", "7d")), ("coffee", group("coffee", "1d")), ("own", own)];
    deployment.send("queries", queries.map(|(id, query)| (id, Some(query.to_string()))));
    let friend =
        |id| (format!(r#"friendship:["{id}","quux-1"]"#), json!({"friendship": {"source": id, "target": "quux-1"}}));
    let mut updates = Vec::from(["ana", "ben", "eve"].map(friend));
    updates.push(("name:quux-1".into(), json!({"user": {"id": "quux-1", "name": "Mx quux"}})));
    updates.push(("alias:quux-2".into(), json!({"alias": {"id": "quux-2", "user": "quux-1"}})));
    deployment.send("network", updates.into_iter().map(|(key, update)| (key, Some(update.to_string()))));
    daemon.until("the queries", |status| status["queries"] == 4 && status["lag"] == 0);

    // They are the seed of a group that ends and is remembered, and then a member of all the others.
    let coffee = |user| (user, Some(json!({"user": user, "place": "cafe", "time": noon(1)}).to_string()));
    deployment.send("checkins", ["quux-1", "eve"].map(coffee));
    eventually("the pair", || (deployment.story("coffee~1") == ["formed 2"]).then_some(()));
    daemon.settle(&deployment.visit(&["ana", "ben", "cy", "quux-2"], 2));
    daemon.settle(&deployment.visit(&["ana"], 3));
    assert_eq!(deployment.story("coffee~1"), ["formed 2", "dissolved 0"]);
    assert!(routes_with_a_trace(&daemon).len() > 10 && keys_with_a_trace(&deployment).len() > 10);

    let receipt: Value = serde_json::from_str(&output_of(&mut deployment.command("erase quux-2 --data data"))).unwrap();
    assert_eq!([&receipt["users"], &receipt["deleted_queries"]], [&json!(["quux-1", "quux-2"]), &json!(["own"])]);
    let check_ins = &receipt["copies"][0];
    assert!(check_ins["where"] == deployment.topic("checkins") && check_ins["until"].is_string(), "{receipt}");

    daemon.settle(&deployment.visit(&["quux-1", "quux-2", "ben"], 4));
    eventually("the last tombstone", || {
        (keys_with_a_trace(&deployment) == ["user:quux-1", "user:quux-2"]).then_some(())
    });
    let snapshot = || std::fs::read(deployment.path("state/snapshot")).ok();
    eventually("a snapshot", || snapshot().filter(|bytes| !String::from_utf8_lossy(bytes).contains(TRACE)));
    assert_eq!(routes_with_a_trace(&daemon), [""; 0]);
    assert!(!daemon.stop().contains(TRACE));

    // From the snapshot, and then from Kafka alone.
    for flags in [FLAGS, "--member-events"] {
        let mut daemon = deployment.start(flags);
        daemon.settle(&noon(4));
        assert_eq!(routes_with_a_trace(&daemon), [""; 0]);
        assert!(!daemon.stop().contains(TRACE) && !String::from_utf8_lossy(&snapshot().unwrap()).contains(TRACE));
    }
    assert_eq!(keys_with_a_trace(&deployment), ["user:quux-1", "user:quux-2"]);
    assert_eq!(deployment.published()["burgers"][0].len(), 3);
    assert!(deployment.reasons().is_empty());

    deployment.send("network", [("user:quux-1", Some(r#"{"user":{"id":"quux-1"},"removed":false}"#))]);
    let _daemon = deployment.start("");
    let letter = eventually("a dead letter", || deployment.read("dead-letters").pop());
    assert!(letter.headers["detail"].contains("cannot be undone"), "{letter:?}");
}
