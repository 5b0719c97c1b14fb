//! The past, read from the changes topic.

use std::fs::File;
use std::process::Child;

use rdkafka::producer::{BaseRecord, Producer};
use serde_json::{Value, json};

use super::groups::{OTHERS, two_tables, visit_cafe};
use crate::harness::{Deployment, Instance, PATIENCE, eventually, output_of};
use crate::kit::{QUERIES, TRIO, noon};

/// A command that is killed when dropped.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).ok();
    }
}

fn get(daemon: &Instance, path: &str) -> (u16, Value) {
    let (status, body) = daemon.get(&format!("/v1/{path}")).unwrap();
    (status, serde_json::from_str(&body).unwrap())
}

/// Every page, two changes at a time, and whether the last says that older ones have expired.
fn history(daemon: &Instance, filter: &str) -> (Vec<Value>, bool) {
    let (mut changes, mut before) = (Vec::new(), String::new());
    loop {
        let (status, page) = get(daemon, &format!("history?limit=2&{filter}{before}"));
        assert_eq!(status, 200, "{page}");
        changes.extend_from_slice(page["changes"].as_array().unwrap());
        let Some(next) = page["next"].as_str() else { return (changes, page["expired"] == true) };
        before = format!("&before={next}");
    }
}

/// Each change's id and type, sorted.
fn outline(changes: &[Value]) -> Vec<String> {
    let mut lines = Vec::from_iter(changes.iter().map(|it| format!("{} {}", it["query"], it["type"]).replace('"', "")));
    lines.sort();
    lines
}

#[test]
#[ignore = "needs a broker"]
fn the_history_outlasts_a_restart_and_a_group_s_record_and_ends_where_kafka_s_does() {
    let deployment = two_tables();
    deployment.create("changes", 3, &[]);
    let flags = format!("{QUERIES} --keep-ended-groups 1s");
    let mut daemon = deployment.start(&flags);
    daemon.settle(&visit_cafe(&deployment, &OTHERS, 1));
    daemon.settle(&deployment.visit(&TRIO, 2));
    // One visit joins the tables. When it has expired, they split.
    daemon.settle(&visit_cafe(&deployment, &["ana"], 3));
    visit_cafe(&deployment, &OTHERS, 7);
    deployment.visit(&TRIO, 7);
    daemon.settle(&deployment.visit(&["stranger"], 11));
    eventually("the tombstone", || (get(&daemon, "communities/all~2").0 == 404).then_some(()));
    daemon.stop();

    // A change that was aborted is no part of the past.
    let mut published = deployment.changes();
    let mut forged = published[0].clone();
    forged["users_added"] = json!(["mallory"]);
    let (writer, topic) = (deployment.writer(&[("transactional.id", &deployment.name)]), deployment.topic("changes"));
    writer.queue(BaseRecord::to(&topic).key(forged["query"].as_str().unwrap()).payload(forged.to_string().as_bytes()));
    writer.producer.flush(PATIENCE).and_then(|()| writer.producer.abort_transaction(PATIENCE)).unwrap();

    let mut daemon = deployment.start(&flags);
    daemon.settle(&noon(11));
    let (mut all, expired) = history(&daemon, "");
    assert!(all.is_sorted_by_key(|change| std::cmp::Reverse(change["at"].to_string())) && !expired);
    assert_eq!(history(&daemon, "query=all").0, all);
    for changes in [&mut all, &mut published] {
        changes.sort_by_key(Value::to_string);
    }
    assert_eq!(all, published);
    assert_eq!(outline(&history(&daemon, "query=all~2").0), ["all~2 dissolved", "all~2 formed"]);
    let lifecycle = history(&daemon, "query=all~1&related=true&type=formed&type=dissolved").0;
    assert_eq!(outline(&lifecycle), ["all~1 formed", "all~2 dissolved", "all~3 formed"]);
    let recent = get(&daemon, "communities/all~2/changes").1;
    assert_eq!([&recent["changes"][0]["seq"], &recent["changes"][1]["merged_into"]], [&json!(1), &json!("all~1")]);

    let of_the_first = history(&daemon, "query=all~1").0;
    for _ in 0..2 {
        let recent = get(&daemon, "communities/all~1/changes").1;
        assert!(recent["changes"].as_array().unwrap().iter().rev().eq(&of_the_first));
    }

    let on_day = |id: &str, day| get(&daemon, &format!("communities/{id}/at?time={}", noon(day)));
    let everyone = json!([TRIO, OTHERS].concat());
    for (id, day, users) in
        [("all~2", 1, json!([])), ("all~2", 2, json!(TRIO)), ("all~2", 3, json!([])), ("all~1", 5, everyone)]
    {
        assert_eq!(on_day(id, day).1["users"], users, "{id} on day {day}");
    }

    (0..3).for_each(|partition| deployment.expire("changes", partition));
    assert_eq!(history(&daemon, "query=all~1"), (Vec::new(), true));
    let (status, problem) = on_day("all~1", 5);
    assert!(status == 410 && problem["detail"].as_str().unwrap().contains("known from 2026-01-1"), "{problem}");
    assert_eq!([on_day("all~2", 2).0, on_day("all~1", 12).0], [410, 200]);
}

#[test]
#[ignore = "needs a broker"]
fn watch_shows_names_and_reasons_and_changes_of_places_alone_are_marked_and_can_be_left_out() {
    let deployment = Deployment::default().with_grill();
    deployment.write("queries.jsonl", json!({"id": "q", "user": "ana", "keywords": ["*"], "window": "7d"}).to_string());
    deployment.write("data/users.csv", "id,name\nana,=Ana\nben,Ben\ndee,Dee\n");
    let mut daemon = deployment.start(QUERIES);
    let name =
        |id: &str, name: &str| (format!("name:{id}"), Some(json!({"user": {"id": id, "name": name}}).to_string()));
    deployment.send("network", [name("ben", "Benjamin")]);
    daemon.settle(&deployment.visit(&["ana", "ben", "cy", "dee"], 1));
    let sheet = output_of(&mut deployment.command("watch --once --format csv --data data"));
    assert!(sheet.contains(r#""ana | ben | cy | dee","'=Ana | Benjamin | cy | Dee""#), "{sheet}");
    let unnamed = output_of(&mut deployment.command("watch --once --format text --data data --no-names"));
    assert!(unnamed.contains("ana, ben, cy and dee"), "{unnamed}");
    assert!(output_of(&mut deployment.command("watch --once --format text --data absent")).contains("Benjamin (ben)"));

    let mut watch = deployment.command("watch --members-only --format text --data data");
    let _watch = Running(watch.stdout(File::create(deployment.path("watched")).unwrap()).spawn().unwrap());
    let shown = |words: &str| {
        eventually(words, || std::fs::read_to_string(deployment.path("watched")).ok().filter(|it| it.contains(words)))
    };
    shown("where: grill");
    deployment.send("network", [name("dee", "Deirdre")]);
    daemon.settle(&visit_cafe(&deployment, &["ana"], 2));
    daemon.settle(&deployment.visit(&TRIO, 3));
    daemon.settle(&deployment.visit(&["ana"], 8));
    let words = shown("Deirdre (dee) left (no visit in the window)");
    assert!(!words.contains("cafe"), "{words}");
    let touched =
        Vec::from_iter(deployment.read("changes").into_iter().map(|record| record.headers["touches"].clone()));
    assert!(touched.ends_with(&["members", "places", "members"].map(String::from)), "{touched:?}");
}
