//! `companions` on the topics.

use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, eventually, output_of};

/// These users arrive at the grill together on each of these days of January, at another hour each day.
fn outings(deployment: &Deployment, users: &[&str], days: std::ops::Range<usize>) {
    let records = days.flat_map(|day| {
        users.iter().enumerate().map(move |(nth, user)| {
            let time = format!("2026-01-{day:02}T{:02}:00:{:02}Z", day % 24, 10 * nth);
            (user, Some(json!({"user": user, "place": "grill", "time": time}).to_string()))
        })
    });
    deployment.send("checkins", records);
}

fn without_friendships() -> Deployment {
    let deployment = Deployment::default().with_grill();
    std::fs::remove_file(deployment.path("data/friendships.csv")).unwrap();
    deployment.create("checkins", 3, &[("retention.ms", "-1")]);
    deployment
}

/// The numbers of pairs added, changed, removed and left alone.
fn run(deployment: &Deployment, flags: &str) -> [u64; 4] {
    let printed = output_of(&mut deployment.command(&format!("companions --data data {flags}")));
    let report: Value = serde_json::from_str(&printed).unwrap();
    ["added", "changed", "removed", "left_alone"].map(|name| report["network_topic"][name].as_u64().unwrap())
}

#[test]
#[ignore = "needs a broker"]
fn a_run_writes_only_its_own_pairs_and_honours_removed_users() {
    let deployment = without_friendships();
    deployment.write("data/friendships.csv", "source,target\nben,ana\n");
    outings(&deployment, &["ana", "ben", "cy", "dee"], 1..11);
    deployment.send("checkins", [("x", Some("not JSON"))]);
    assert_eq!(run(&deployment, "--dry-run"), [5, 0, 0, 1]);
    assert_eq!(run(&deployment, ""), [5, 0, 0, 1]);
    assert_eq!(run(&deployment, ""), [0, 0, 0, 1]);
    assert_eq!(deployment.read("network").len(), 5);

    let strangers = r#"{"friendship":{"source":"ana","target":"cy"},"removed":true}"#;
    let gone = r#"{"user":{"id":"dee"},"removed":true}"#;
    deployment.send("network", [(r#"friendship:["ana","cy"]"#, Some(strangers)), ("user:dee", Some(gone))]);
    assert_eq!(run(&deployment, ""), [0, 0, 3, 2]);

    let misread = deployment.command("companions --data data --fields-user card").output().unwrap();
    assert_eq!(misread.status.code(), Some(2));
    assert_eq!(deployment.read("network").len(), 10);

    // A file of the same check-ins leaves the removed user out too.
    let rows = (1..11)
        .flat_map(|day| ["ben", "cy", "dee"].map(|user| format!("{user},grill,2026-01-{day:02}T{day:02}:00:00Z\n")));
    deployment.write("data/checkins.csv", format!("user,place,time\n{}", rows.collect::<String>()));
    output_of(&mut deployment.command("companions --data data --out inferred"));
    let written = std::fs::read_to_string(deployment.path("inferred/friendships.csv")).unwrap();
    assert!(written.contains("ben,cy") && !written.contains("dee"), "{written}");
}

#[test]
#[ignore = "needs a broker"]
fn on_a_schedule_a_community_forms_and_dissolves_with_its_friendships() {
    let deployment = without_friendships();
    let daemon = deployment.start("--queries queries.jsonl");
    let _schedule = Instance::spawn(&mut deployment.command("companions --data data --every 1s --look-back 10d"));
    outings(&deployment, &["ana", "ben", "cy"], 1..11);
    eventually("the community", || (deployment.story("burgers") == ["formed 3"]).then_some(()));

    // All three still come every day, but Cy now comes alone.
    for day in 11..23 {
        outings(&deployment, &["ana", "ben"], day..day + 1);
        let alone = json!({"user": "cy", "place": "grill", "time": format!("2026-01-{day}T05:30:00Z")});
        deployment.send("checkins", [("cy", Some(alone.to_string()))]);
    }
    eventually("its end", || (deployment.story("burgers") == ["formed 3", "dissolved 0"]).then_some(()));
    assert!(deployment.reasons().is_empty());
    daemon.stop();
}

#[test]
#[ignore = "needs a broker"]
fn pairs_are_never_removed_wholesale_or_for_evidence_that_has_only_expired() {
    let deployment = Deployment::default().with_grill();
    std::fs::remove_file(deployment.path("data/friendships.csv")).unwrap();
    deployment.create("checkins", 1, &[("retention.ms", "-1")]);
    outings(&deployment, &["ana", "ben", "cy", "dee"], 1..11);
    assert_eq!(run(&deployment, ""), [6, 0, 0, 0]);
    let refuses = |flags: &str, words: &str| {
        let output = deployment.command(&format!("companions --data data {flags}")).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && said.contains(words), "{flags}: {said}");
        assert_eq!(deployment.read("network").len(), 6);
    };
    refuses("--keep place=Grill", "`keep`");
    deployment.expire_check_ins();
    refuses("", "no check-in");

    outings(&deployment, &["eve"], 11..15);
    refuses("--look-back 120d", "Kafka has deleted");
    assert_eq!(run(&deployment, ""), [0, 0, 0, 0]);
    assert_eq!(run(&deployment, "--allow-removals"), [0, 0, 6, 0]);
}
