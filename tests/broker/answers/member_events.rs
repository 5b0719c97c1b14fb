//! Member events and a backfill, on a real broker.

use serde_json::Value;

use crate::harness::{Deployment, output_of};
use crate::kit::{QUERIES, TRIO, noon};

/// What two sources must agree on, in an order that does not depend on partitions.
fn comparable(mut records: Vec<Value>, key: &str) -> Vec<Value> {
    for record in records.iter_mut().filter(|record| record["cause"] == "stream") {
        record["cause"] = "backfill".into();
    }
    records.sort_by_key(|record| (record["query"].to_string(), record[key].to_string()));
    records
}

#[test]
#[ignore = "needs a broker"]
fn a_backfill_publishes_what_replay_prints_and_only_at_the_first_start() {
    let deployment = Deployment::default();
    output_of(deployment.command("generate --users 400 --out data").env_clear());
    let all = r#"{"id":"all","user":"*","keywords":["restaurant"],"k":2,"max_hops":1,"window":"5d","min_user_visits":2,"stay_visits":1,"revive_within":"9d"}"#;
    deployment.write("queries.jsonl", all);
    deployment.create("checkins", 3, &[]);
    deployment.create("members", 3, &[]);
    output_of(&mut deployment.command("feed data/checkins.csv"));
    let replay = |flags: &str| -> Vec<Value> {
        let lines = output_of(&mut deployment.command(&format!("replay --data data {QUERIES} --step 1d {flags}")));
        lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    };

    for _ in 0..2 {
        let mut daemon = deployment.start(&format!("{QUERIES} --member-events --backfill 1d"));
        daemon.until("the end", |status| status["lag"] == 0);
        daemon.stop();
        let (changes, events) = (deployment.changes(), deployment.member_events());
        assert!(events.len() > 200 && events.iter().all(|event| event["cause"] != "stream"));
        assert_eq!(comparable(changes, "query"), comparable(replay(""), "query"));
        assert_eq!(comparable(events, "user"), comparable(replay("--member-events"), "user"));
    }
}

#[test]
#[ignore = "needs a broker"]
fn the_members_topic_is_made_only_when_asked_for_and_keeps_each_user_s_state() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&["zed"], 1));
    daemon.settle(&deployment.visit(&TRIO, 2));
    assert!(!daemon.stop().contains(&deployment.topic("members")));

    let mut daemon = deployment.start(&format!("{QUERIES} --member-events"));
    assert_eq!(deployment.setting("members", "cleanup.policy").as_deref(), Some("compact"));
    assert_eq!(deployment.setting("members", "min.compaction.lag.ms").as_deref(), Some("2592000000"));
    let (status, reply) = daemon.get("/v1/communities/burgers/at?time=2025-12-01T00:00:00Z").unwrap();
    assert!(status == 410 && reply.contains(&noon(1)), "{reply}");
    daemon.settle(&deployment.visit(&["ben", "cy"], 10));
    assert_eq!(daemon.metric(r#"member_events_total{type="left"}"#), 3.0);

    let words = |event: &Value| format!("{} {} {} {}", event["user"], event["type"], event["cause"], event["because"]);
    let told: Vec<String> = deployment.member_events().iter().map(|event| words(event).replace('"', "")).collect();
    assert_eq!(told[..3], ["ana joined start null", "ben joined start null", "cy joined start null"]);
    assert_eq!(told[3..], ["ana left stream window", "ben left stream seed", "cy left stream seed"]);
    assert_eq!(deployment.read("members")[0].key, r#"["burgers","ana"]"#);
}
