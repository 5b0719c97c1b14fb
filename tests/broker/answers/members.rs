//! Names, members, risk and reasons, on the instance that owns a query and on one that does not.

use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO, noon, sharing};

fn get(instance: &Instance, path: &str) -> Value {
    instance.get(path).and_then(|(_, body)| serde_json::from_str(&body).ok()).unwrap_or_default()
}

#[test]
#[ignore = "needs a broker"]
fn any_instance_names_the_members_warns_of_their_lapse_and_says_why_they_left() {
    let deployment = Deployment::default().with_grill();
    deployment.write("data/users.csv", "id,name\nana,Secret Ana\nben,Secret Ben\n");
    let [mut first, mut second] = ["--state state", ""].map(|flags| deployment.start(&format!("{QUERIES} {flags}")));
    sharing(&mut [&mut first, &mut second]);
    let name = |id: &str| json!({"user": {"id": id, "name": format!("Secret {id}")}}).to_string();
    deployment.send("network", [("name:cy", Some(name("cy")))]);
    deployment.visit(&TRIO, 1);
    deployment.visit(&["ana", "cy"], 7);
    for instance in [&first, &second] {
        let risk = json!({"members_at_risk": ["ben"], "would_lose": 3, "would_end": true, "lapses_at": noon(8)});
        eventually("the warning", || {
            let found = get(instance, "/v1/communities/burgers/members");
            (found["risk"] == risk && found["members"][2]["name"] == "Secret cy").then_some(())
        });
        eventually("the list", || (get(instance, "/v1/at-risk?user=cy")["total"] == 1).then_some(()));
        assert_eq!(instance.metric(r#"query_at_risk{query="burgers"}"#), 1.0);
        assert!(!instance.get("/metrics").unwrap().1.contains("Secret"));
    }

    let removal = r#"{"user":{"id":"ben"},"removed":true}"#.to_owned();
    deployment.send("network", [("user:ben", Some(removal)), ("name:ben", Some(name("ben")))]);
    deployment.send("network", [("user:ana", Some(name("ana")))]);
    let reasons = json!({"ana": "k", "ben": "user", "cy": "k"});
    for instance in [&first, &second] {
        let latest = || get(instance, "/v1/communities/burgers/changes")["changes"][1]["left_because"].clone();
        // No route names a removed user.
        eventually("the reasons", || (latest() == json!({"ana": "k", "cy": "k"})).then_some(()));
        assert_eq!(get(instance, "/v1/at-risk")["total"], 0);
    }
    assert_eq!(deployment.changes()[1]["left_because"], reasons);
    let letter = eventually("the dead letter", || deployment.read("dead-letters").pop());
    assert!(letter.value.is_none() && letter.headers["detail"].contains("use the key name:ana"));
    assert!(!deployment.read("communities").pop().unwrap().json().to_string().contains("ben"));
    assert!(![first.stop(), second.stop()].concat().contains("Secret"));

    let mut restarted = deployment.start("--state state");
    restarted.settle(&noon(7));
    let names = get(&restarted, "/v1/names?user=ana&user=ben&user=cy");
    assert_eq!(names["users"], json!({"ana": "Secret Ana", "cy": "Secret cy"}));
}

#[test]
#[ignore = "needs a broker"]
fn a_community_that_was_small_enough_to_form_dissolves_though_its_reasons_do_not_fit() {
    let deployment = Deployment::default().with_grill();
    let crowd: Vec<_> = (0..150u64).map(|at| format!("{:x}", (at + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))).collect();
    let friendships: String = crowd.iter().map(|user| format!("host,{user}\n")).collect();
    deployment.write("data/friendships.csv", format!("source,target\n{friendships}"));
    deployment.write("queries.jsonl", r#"{"id":"crowd","user":"host","keywords":["burger"],"k":2,"window":"7d"}"#);
    deployment.create("changes", 1, &[("max.message.bytes", "5000")]);
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&Vec::from_iter(crowd.iter().map(String::as_str).chain(["host"])), 1));
    daemon.settle(&deployment.visit(&["stranger"], 20));
    let last = deployment.changes().pop().unwrap();
    assert_eq!((&last["type"], last.get("left_because")), (&json!("dissolved"), None));
}
