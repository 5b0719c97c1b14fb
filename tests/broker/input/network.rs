//! A network that changes under the queries.

use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO, noon};

/// A daemon whose circle holds all four friends.
fn four(deployment: &Deployment, flags: &str) -> Instance {
    let mut daemon = deployment.start(&format!("{QUERIES} {flags}"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.settle(&deployment.visit(&["dee"], 2));
    daemon
}

#[test]
#[ignore = "needs a broker"]
fn friendships_influence_places_and_keywords_are_followed_live_and_outlast_a_restart() {
    let deployment = Deployment::default().with_grill();
    deployment
        .write("queries.jsonl", r#"{"id":"burgers","user":"ana","keywords":["burger"],"k":4,"min_influence":0.5}"#);
    let mut daemon = four(&deployment, "");
    let pair = |a: &str| format!(r#"friendship:["{a}","dee"]"#);
    let friends = |a, influence: f64| {
        let friendship = json!({"source": a, "target": "dee", "influence": influence, "reverse_influence": influence});
        (pair(a), json!({"friendship": friendship}))
    };
    let grill = |keyword| {
        ("place:grill".to_owned(), json!({"place": {"id": "grill", "lat": 40.7, "lon": -74, "keywords": [keyword]}}))
    };
    let removed = |(key, mut value): (String, Value)| {
        value["removed"] = true.into();
        (key, value)
    };
    let mut story = vec!["formed 4"];
    for updates in [
        vec![removed(friends("ben", 1.0))],
        vec![friends("ben", 1.0)],
        TRIO.map(|user| friends(user, 0.1)).to_vec(),
        vec![friends("cy", 0.9)],
        vec![grill("sushi")],
        vec![grill("burger")],
        vec![removed(grill("burger"))],
    ] {
        deployment.send("network", updates.iter().map(|(key, value)| (key, Some(value.to_string()))));
        story.push(["formed 4", "dissolved 0"][story.len() % 2]);
        eventually(&format!("the effect of {updates:?}"), || (deployment.story("burgers") == story).then_some(()));
    }
    daemon.settle(&noon(2));
    daemon.stop();
    deployment.start("").settle(&deployment.visit(&TRIO, 3));
    assert_eq!(deployment.story("burgers"), story);
    assert!(deployment.reasons().is_empty());
}

#[test]
#[ignore = "needs a broker"]
fn a_removed_user_leaves_the_community_the_memory_and_the_next_snapshot_for_good() {
    let deployment = Deployment::default().with_grill();
    four(&deployment, "--state state").stop();
    let snapshot_names_dee =
        || std::fs::read(deployment.path("state/snapshot")).unwrap().windows(5).any(|it| it == b"\x03\0dee");
    assert!(snapshot_names_dee());
    let mut daemon = deployment.start("--state state");
    deployment.send("network", [("user:dee", Some(r#"{"user":{"id":"dee"},"removed":true}"#))]);
    daemon.until("the visit is gone", |status| status["visits"] == 3);
    deployment.visit(&["dee"], 3);
    daemon.settle(&deployment.visit(&["ana"], 3));
    daemon.stop();
    assert!(!snapshot_names_dee());

    deployment.start("").until("it has rebuilt without them", |status| status["visits"] == 4 && status["lag"] == 0);
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4", "changed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn data_files_that_change_between_runs_give_ordinary_changes() {
    let deployment = Deployment::default().with_grill();
    four(&deployment, "--state state").stop();
    deployment.write("data/friendships.csv", "source,target\nzed,cy\ncy,ben\nben,ana\nana,cy\n");
    deployment.start("--state state").settle(&noon(2));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4", "changed 3"]);
    assert_eq!(deployment.changes()[2]["users_removed"], json!(["dee"]));
}
