//! Which records are visits, and what is said of those that are misread.

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseRecord, Producer};
use serde_json::{Value, json};

use crate::harness::{Deployment, PATIENCE, eventually, output_of};
use crate::kit::{QUERIES, TRIO, check_in, noon};

/// The grill, with a query for each least number of visits. So the answers show how many each member has.
fn counting_grill() -> Deployment {
    let deployment = Deployment::default().with_grill();
    let query =
        |least| json!({"id": format!("{least}"), "user": "ana", "keywords": ["burger"], "min_user_visits": least});
    deployment.write("queries.jsonl", Value::from_iter((1..=4).map(query)).to_string());
    deployment
}

/// Checks that `query`, and `feed` with `run`, both find a community for just so many of the queries.
#[track_caller]
fn assert_same_by_both_paths(file: &str, settings: &str, clock: &str, communities: usize) {
    let deployment = counting_grill();
    deployment.write("data/checkins.csv", file);
    deployment.write("regulars.toml", settings);
    let answers = deployment.answers(&format!("--config regulars.toml --data data {QUERIES}"));
    assert_eq!(answers.len(), communities);
    output_of(&mut deployment.command("feed --config regulars.toml data/checkins.csv"));
    deployment.start(&format!("--config regulars.toml {QUERIES}")).settle(clock);
    assert_eq!(deployment.published(), answers);
    assert!(deployment.reasons().is_empty());
}

#[test]
#[ignore = "needs a broker"]
fn a_file_with_repeated_event_ids_gives_one_answer_by_every_path() {
    let mut file = "user,place,time,event_id\n".to_owned();
    for user in TRIO {
        for (day, id) in [(2, 1), (1, 1), (1, 1), (3, 2)] {
            file += &format!("{user},grill,{},{id}\n", noon(day));
        }
    }
    assert_same_by_both_paths(&file, "", &noon(3), 2);
}

#[test]
#[ignore = "needs a broker"]
fn a_till_export_gives_one_answer_by_every_path() {
    let mut file = "user,place,time,Order status,card\n".to_owned();
    for user in ["ana", "ben", "cy", "0", ""] {
        for row in [
            "01 09:00:00,paid,x",
            "01 23:30:00,paid,x",
            "02 00:30:00,served,x",
            "03 09:00:00,void,x",
            "04 09:00:00,paid,",
        ] {
            file += &format!("{user},grill,2026-01-{row}\n");
        }
    }
    let settings = r#"
        time_zone = "America/New_York"
        keep = ["Order status=paid|served", "card!="]
        guests = ["0"]
        one_visit_per = "1d"
        [fields]
        user = "key:"
        time = "header:at"
    "#;
    assert_same_by_both_paths(&file, settings, "2026-01-02T05:00:00Z", 2);
}

#[test]
#[ignore = "needs a broker"]
fn a_file_with_corrections_gives_one_answer_by_every_path() {
    let mut file = "user,place,time,event_id,status\n".to_owned();
    for user in TRIO {
        for (day, id, status) in
            [(1, 1, "paid"), (2, 2, "paid"), (2, 3, "paid"), (4, 4, "paid"), (2, 2, "void"), (1, 1, "void")]
        {
            file += &format!("{user},grill,{},{user}{id},{status}\n", noon(day));
        }
    }
    let settings =
        "corrections = true\nkeep = [\"status=paid\"]\none_visit_per = \"1d\"\nfields.event_id = \"event_id\"";
    assert_same_by_both_paths(&file, settings, "2026-01-04T00:00:00Z", 2);
}

#[test]
#[ignore = "needs a broker"]
fn one_visit_per_holds_whatever_the_order_and_across_a_restart() {
    let deployment = counting_grill();
    let flags = format!("{QUERIES} --state state --one-visit-per 1d");
    let at = |hour: u32| TRIO.map(|user| (user, Some(check_in(user, 1).replace("T12", &format!("T{hour}")))));
    deployment.create("checkins", 3, &[]);
    for (hours, duplicates) in [([18, 11], 3.0), ([10, 23], 6.0)] {
        deployment.send("checkins", hours.into_iter().flat_map(at));
        let mut daemon = deployment.start(&flags);
        assert_eq!(daemon.settle("2026-01-01T00:00:00Z")["visits"], 3);
        assert_eq!(daemon.metric(r#"checkins_dropped_total{reason="duplicate"}"#), duplicates);
        daemon.stop();
    }
    assert_eq!(deployment.changes().len(), 1);
}

#[test]
#[ignore = "needs a broker"]
fn a_rebuild_from_a_topic_that_keeps_only_updates_dissolves_nothing() {
    let deployment = Deployment::default().with_grill();
    let fields = "--fields-user after.u --fields-place after.p --fields-time after.t --fields-event-id after.id";
    let rows = |op: &str| {
        TRIO.map(|user| {
            (user, Some(json!({"op": op, "after": {"id": user, "u": user, "p": "grill", "t": noon(1)}}).to_string()))
        })
    };
    let segments = [("segment.ms", "100"), ("min.cleanable.dirty.ratio", "0"), ("cleanup.policy", "compact")];
    deployment.create("checkins", 1, &segments);
    let mut daemon = deployment.start(&format!("{QUERIES} {fields}"));
    deployment.send("checkins", rows("c").into_iter().chain(rows("u")));
    eventually("the updates", || (daemon.metric("checkins_dropped_total") == 3.0).then_some(()));
    daemon.settle(&noon(1));
    daemon.stop();

    // Only a segment that is no longer written to is compacted.
    eventually("compaction", || {
        deployment.send("checkins", [("deleted", None::<&str>)]);
        let kept = deployment.read("checkins");
        (kept.iter().filter(|record| record.value.is_some()).count() == 3).then_some(())
    });
    assert_eq!(deployment.start(fields).settle(&noon(1))["visits"], 3);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn check_and_the_daemon_give_the_same_warnings_and_a_mended_setting_ends_them() {
    let deployment = Deployment::default().with_grill();
    deployment.create("checkins", 2, &[]);
    let (writer, topic, time) = (deployment.writer(&[]), deployment.topic("checkins"), noon(1));
    for user in TRIO {
        let value = json!({"user": user, "place": "Bw==", "site": "grill"}).to_string();
        let headers = OwnedHeaders::new().insert(Header { key: "ce_time", value: Some(&time) });
        // The timestamp is in seconds.
        writer.queue(BaseRecord::to(&topic).payload(value.as_bytes()).headers(headers).timestamp(1_767_268_900));
    }
    writer.producer.flush(PATIENCE).unwrap();

    let report = output_of(&mut deployment.command("check --data data --format text"));
    let mut daemon = deployment.start(QUERIES);
    let status = daemon.until("two warnings", |status| status["warnings"].as_array().is_some_and(|all| all.len() == 2));
    for (warning, words) in status["warnings"].as_array().unwrap().iter().zip(["header:ce_time", "\"Bw==\""]) {
        let warning = warning.as_str().unwrap();
        assert!(warning.contains(words) && report.contains(warning), "{warning}\n{report}");
        daemon.until_logged(words);
    }
    assert!(report.contains("100% at unknown places") && report.contains(r#"user "cy" at place "Bw==""#), "{report}");
    assert_eq!(daemon.metric(r#"checkin_warning{kind="unknown_places""#), 1.0);
    assert_eq!(daemon.metric("checkin_warning"), 2.0);
    daemon.stop();

    let mended = "--fields-place site --fields-time header:ce_time";
    let report = output_of(&mut deployment.command(&format!("check --data data --format text {mended}")));
    assert!(!report.contains(&format!("topic {topic}:")), "{report}");
    let mut daemon = deployment.start(mended);
    daemon.until("the community", |status| status["visits"] == 3 && status["lag"] == 0);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    assert!(deployment.reasons().is_empty());
}

#[test]
#[ignore = "needs a broker"]
fn a_query_whose_key_is_behind_the_registrys_prefix_has_its_own_id() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start("");
    let key = "\0\0\0\0\x02\"burgers\"";
    deployment.send("queries", [(key, Some("\0\0\0\0\x01{\"user\":\"ana\",\"keywords\":[\"burger\"]}"))]);
    daemon.until("the query", |status| status["queries"] == 1);
    daemon.settle(&deployment.visit(&TRIO, 1));
    deployment.send("queries", [(key, None::<&str>)]);
    daemon.until("its deletion", |status| status["queries"] == 0 && status["lag"] == 0);
    assert_eq!(deployment.story("burgers"), ["formed 3", "dissolved 0"]);
}
