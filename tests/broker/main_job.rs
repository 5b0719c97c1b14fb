//! Check-ins in, exact changes out.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::harness::{Deployment, eventually, output_of};

/// Feeds a folder's check-ins to three partitions, with a restart halfway if asked, and checks the final answers.
fn stream(deployment: &Deployment, input: &str, check_ins: &Path, restart: bool) -> String {
    let text = std::fs::read_to_string(check_ins).unwrap();
    let (header, rows) = text.split_once('\n').unwrap();
    let mut rows: Vec<_> = rows.lines().collect();
    let time = |row: &str| row.rsplit(',').next().unwrap().parse::<regulars::Time>().unwrap();
    rows.sort_by_cached_key(|row| time(row));
    deployment.create("checkins", 3, &[]);
    let (mut daemon, mut clock) = (deployment.start(input), String::new());
    for (index, half) in rows.chunks(rows.len().div_ceil(2)).enumerate() {
        deployment.write("half.csv", format!("{header}\n{}", half.join("\n")));
        output_of(&mut deployment.command("feed half.csv"));
        if restart && index == 0 {
            daemon.stop();
            daemon = deployment.start(input);
        }
        clock = time(half.last().unwrap()).to_string();
        daemon.settle(&clock);
    }
    daemon.stop();
    let expected = deployment.answers(input);
    assert!(!expected.is_empty());
    assert_eq!(deployment.published(), expected);
    clock
}

#[test]
#[ignore = "needs a broker"]
fn a_citys_stream_folds_to_the_fresh_answers_across_a_restart() {
    let deployment = Deployment::default();
    output_of(&mut deployment.command("generate --out data --users 2000 --query-count 40"));
    stream(&deployment, "--data data --queries data/queries.jsonl", &deployment.path("data/checkins.csv"), true);
    for (role, schema) in [
        ("checkins", "checkin"),
        ("queries", "query"),
        ("changes", "change"),
        ("communities", "community"),
        ("progress", "progress"),
    ] {
        let text = std::fs::read(format!("{}/schemas/{schema}.schema.json", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let validator = jsonschema::validator_for(&serde_json::from_slice(&text).unwrap()).unwrap();
        deployment.read(role).iter().for_each(|record| validator.validate(&record.json()).unwrap());
    }
}

#[test]
#[ignore = "needs a broker, and the reference folder"]
fn the_checker_accepts_gowallas_stream_with_and_without_a_restart() {
    let Some(reference) = crate::harness::reference::folder() else { return };
    let (data, cases) = (reference.join("data/gowalla-manhattan"), reference.join("cases/gowalla-manhattan"));
    for restart in [false, true] {
        let deployment = Deployment::default();
        std::os::unix::fs::symlink(&data, deployment.path("data")).unwrap();
        deployment.write("queries.jsonl", std::fs::read(cases.with_extension("queries.jsonl")).unwrap());
        let clock = stream(&deployment, "--data data --queries queries.jsonl", &data.join("checkins.csv"), restart);
        deployment
            .write("changes", deployment.changes().iter().map(|change| format!("{change}\n")).collect::<String>());
        let mut checker = Command::new("python3");
        checker.arg(reference.join("tools/check_answers.py")).args([&data, &cases]).args(["--at", &clock]);
        println!("{}", output_of(checker.stdin(std::fs::File::open(deployment.path("changes")).unwrap())));
    }
}

#[test]
#[ignore = "needs a broker"]
fn a_bad_record_becomes_one_dead_letter_and_the_daemon_goes_on() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start("--queries queries.jsonl --log-format json");
    let bad: [(Option<&[u8]>, &str); 6] = [
        (None, "empty"),
        (Some(b""), "empty"),
        (Some(b"\xff\xfe"), "malformed"),
        (Some(b"{\"user\":"), "malformed"),
        (Some(br#"{"user":"ana"}"#), "invalid"),
        (Some(br#"{"user":"ana","place":"grill","time":"2999-01-01T00:00:00Z"}"#), "future"),
    ];
    deployment.send("checkins", bad.map(|(value, _)| ("k", value)));
    daemon.settle(&deployment.visit(&["ana", "ben", "cy"], 1));
    assert_eq!(daemon.metric("dead_letters_total"), 6.0);
    assert!(daemon.stop().lines().all(|line| serde_json::from_str::<Value>(line).is_ok()));
    deployment.start("").settle(&deployment.visit(&["dee"], 2));

    let letters = deployment.read("dead-letters");
    assert_eq!(letters.len(), bad.len());
    for (offset, (letter, (value, reason))) in letters.iter().zip(bad).enumerate() {
        assert_eq!(letter.key, format!("{}:0:{offset}", deployment.topic("checkins")));
        assert_eq!((letter.value.as_deref(), letter.headers["reason"].as_str()), (value, reason));
    }
    assert_eq!(deployment.published()["burgers"][0].len(), 4);
}

#[test]
#[ignore = "needs a broker"]
fn a_query_can_be_suspended_deleted_and_registered_again() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start("--queries queries.jsonl");
    daemon.settle(&deployment.visit(&["ana", "ben", "cy"], 1));
    deployment.send("queries", [("burgers", Some(r#"{"user":"ana","keywords":["burger"],"window":"90d"}"#))]);
    let status = daemon.until("it is suspended", |status| status["queries"] == 0);
    assert!(status["suspended"]["burgers"].as_str().unwrap().contains("`history`"), "{status}");
    daemon.settle(&deployment.visit(&["dee"], 2));
    deployment.send("queries", [("burgers", None::<&str>)]);
    eventually("the dissolution", || (deployment.changes().len() == 2).then_some(()));
    daemon.stop();
    deployment.start("--queries queries.jsonl").stop();

    let story = |change: &Value| json!([change["seq"], change["type"], change["reason"], change["user_count"]]);
    let expected = json!([[1, "formed", null, 3], [2, "dissolved", "query_deleted", 0], [3, "formed", null, 4]]);
    assert_eq!(deployment.changes().iter().map(story).collect::<Value>(), expected);
    assert_eq!(deployment.read("dead-letters").len(), 1);
}

#[test]
#[ignore = "needs a broker"]
fn the_queries_file_wins_for_its_own_ids_and_the_history_is_remembered() {
    let deployment = Deployment::default().with_grill();
    let long = |id: &str| format!(r#"{{"id":"{id}","user":"ana","keywords":["burger"],"window":"90d"}}"#);
    deployment.write("long.jsonl", format!("{}\n{}", long("burgers"), long("other")));
    let mut daemon = deployment.start("--queries long.jsonl");
    deployment.visit(&["ana", "ben", "cy"], 1);
    daemon.settle(&deployment.visit(&["dee"], 20));
    daemon.stop();

    let mut daemon = deployment.start("--queries queries.jsonl");
    let status = daemon.settle("2026-01-20T12:00:00Z");
    assert_eq!((&status["history"], &status["queries"]), (&json!("90d"), &json!(2)));
    assert_eq!(Vec::from_iter(deployment.published().into_keys()), ["other"]);
    daemon.stop();
    deployment
        .start("--history 10d")
        .until("it shortens", |status| status["history"] == "10d" && status["queries"] == 1);
}

#[test]
#[ignore = "needs a broker"]
fn watch_prints_the_current_communities_and_then_each_later_change() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start("--queries queries.jsonl");
    daemon.settle(&deployment.visit(&["ana", "ben", "cy"], 1));
    let mut watch = deployment.command("watch").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(watch.stdout.take().unwrap()).lines();
    let mut next = || serde_json::from_str::<Value>(&lines.next().unwrap().unwrap()).unwrap();
    let current = next();
    deployment.visit(&["dee"], 2);
    let change = next();
    // It ends quietly once nobody reads it.
    drop(lines);
    deployment.visit(&["ana"], 20);
    assert!(watch.wait().unwrap().success());
    assert_eq!((&current["seq"], &current["users"]), (&json!(1), &json!(["ana", "ben", "cy"])));
    assert_eq!((&change["seq"], &change["users_added"]), (&json!(2), &json!(["dee"])));
}
