//! Queries with `"user": "*"`.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::harness::{Deployment, eventually, output_of};
use crate::kit::{QUERIES, TRIO, noon};

pub const OTHERS: [&str; 3] = ["xia", "yan", "zoe"];

/// Two tables of friends, who all know one another. `all` asks for every group over 7 days.
pub fn two_tables() -> Deployment {
    let deployment = Deployment::default().with_grill();
    let users = [TRIO, OTHERS].concat();
    let mut friendships = "source,target\n".to_owned();
    for (at, user) in users.iter().enumerate() {
        friendships.extend(users[..at].iter().map(|friend| format!("{user},{friend}\n")));
    }
    deployment.write("data/friendships.csv", friendships);
    deployment.write("queries.jsonl", json!({"id": "all", "user": "*", "keywords": ["*"], "window": "7d"}).to_string());
    deployment
}

pub fn visit_cafe(deployment: &Deployment, users: &[&str], day: u32) -> String {
    let check_in = |user| (user, Some(json!({"user": user, "place": "cafe", "time": noon(day)}).to_string()));
    deployment.send("checkins", users.iter().map(check_in));
    noon(day)
}

fn watch_once(deployment: &Deployment) -> Vec<Value> {
    let lines = output_of(&mut deployment.command("watch --once --query all"));
    lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
#[ignore = "needs a broker"]
fn groups_outlast_a_restart_with_no_snapshot_and_those_that_end_get_tombstones() {
    let deployment = two_tables();
    let flags = format!("{QUERIES} --keep-ended-groups 1s");
    let mut daemon = deployment.start(&flags);
    // A fresh start would number these the other way round.
    daemon.settle(&visit_cafe(&deployment, &OTHERS, 1));
    daemon.settle(&deployment.visit(&TRIO, 2));
    let before = watch_once(&deployment);
    assert_eq!([&before[0]["query"], &before[0]["users"]], [&json!("all~1"), &json!(OTHERS)]);
    assert_eq!([&before[1]["query"], &before[1]["users"]], [&json!("all~2"), &json!(TRIO)]);

    drop(daemon);
    let mut daemon = deployment.start(&flags);
    daemon.settle(&noon(2));
    assert_eq!(watch_once(&deployment), before);
    let mut served: Value = serde_json::from_str(&daemon.get("/v1/communities?query=all").unwrap().1).unwrap();
    assert_eq!(served["communities"][0].as_object_mut().unwrap().remove("cause"), Some(json!("start")));
    assert_eq!(served["communities"], json!(before));

    // One visit joins the tables. When it has expired, they split.
    daemon.settle(&visit_cafe(&deployment, &["ana"], 3));
    visit_cafe(&deployment, &OTHERS, 7);
    deployment.visit(&TRIO, 7);
    daemon.settle(&deployment.visit(&["stranger"], 11));
    let changes = deployment.changes();
    let merged = changes.iter().find(|change| change["reason"] == "merged").unwrap();
    assert_eq!(
        [&merged["query"], &merged["merged_into"], &merged["seed"]],
        [&json!("all~2"), &json!("all~1"), &before[1]["seed"]]
    );
    let split = changes.iter().find(|change| change["query"] == "all~3").unwrap();
    assert_eq!(split["split_from"], "all~1");

    eventually("the tombstone", || (daemon.get("/v1/communities/all~2")?.0 == 404).then_some(()));
    let records = deployment.read("communities");
    assert_eq!(records.iter().rfind(|record| record.key == "all~2").unwrap().value, None);
    assert_eq!(BTreeSet::from_iter(records.iter().map(|record| record.partition)).len(), 1);
    assert_eq!(Vec::from_iter(deployment.published().into_keys()), ["all~1", "all~3"]);

    deployment.send("queries", [("all", None::<&str>)]);
    eventually("the groups to dissolve", || watch_once(&deployment).is_empty().then_some(()));
    drop(daemon);
    deployment.start(&flags).settle(&noon(11));
    assert_eq!(Vec::from_iter(deployment.published().into_keys()), ["all~4", "all~5"]);
}
