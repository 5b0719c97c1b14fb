//! Check-ins as they come in the field: compressed, prefixed, skewed, repeated, misdated and in bulk.

use std::iter::repeat_n;

use rdkafka::producer::{BaseRecord, Producer};
use regulars::Time;
use rustix::process::Signal;
use serde_json::json;

use crate::harness::{Deployment, PATIENCE};
use crate::kit::{QUERIES, TRIO, check_in, noon};

#[test]
#[ignore = "needs a broker"]
fn every_compression_and_the_schema_registrys_prefix_are_read() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    for (codec, user) in [("gzip", "ana"), ("snappy", "ben"), ("lz4", "cy"), ("zstd", "dee")] {
        // A batch is compressed only if that makes it smaller.
        deployment.writer(&[("compression.type", codec)]).check_ins(0, repeat_n(check_in(user, 1), 100));
    }
    let prefixed = [b"\0\0\0\0\x07", check_in("ana", 2).as_bytes()].concat();
    deployment.writer(&[]).check_ins(0, [&b"\0\0\0"[..], &prefixed]);
    daemon.settle(&noon(2));
    assert_eq!(daemon.metric("checkins_total"), 401.0);
    assert_eq!(deployment.published()["burgers"][0].len(), 4);
    assert!(deployment.read("dead-letters")[0].headers["detail"].contains("prefix"));
}

/// The circle's second visits lie behind a backlog. A clock that ran ahead to day 10 would dissolve it on the way.
#[test]
#[ignore = "needs a broker"]
fn the_clock_waits_for_a_backlog_and_not_for_a_silent_partition() {
    for (paused, backlogged, ahead) in [(false, 0, 1), (true, 0, 1), (true, 1, 0)] {
        let deployment = Deployment::default().with_grill();
        deployment.create("checkins", 3, &[]);
        let (mut daemon, writer) = (deployment.start(QUERIES), deployment.writer(&[]));
        writer.check_ins(backlogged, TRIO.map(|user| check_in(user, 1)));
        daemon.settle(&noon(1));
        let backlog = || {
            let visits = repeat_n(check_in("zed", 2), 100_000).chain(TRIO.map(|user| check_in(user, 7)));
            writer.check_ins(backlogged, visits);
            writer.check_ins(ahead, [check_in("zed", 10)]);
        };
        if paused {
            deployment.pause(&daemon);
            backlog();
            daemon.signal(Signal::CONT);
        } else {
            daemon.stop();
            backlog();
            daemon = deployment.start("");
        }
        daemon.settle(&noon(10));
        assert_eq!(deployment.story("burgers"), ["formed 3"], "paused: {paused}");
    }
}

#[test]
#[ignore = "needs a broker"]
fn partitions_added_while_running_are_read_from_their_start() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&["ana"], 1));
    daemon.signal(Signal::STOP);
    deployment.repartition("checkins", 3);
    crate::harness::eventually("the new partitions", || {
        let found =
            deployment.writer(&[]).producer.client().fetch_metadata(Some(&deployment.topic("checkins")), PATIENCE);
        (found.ok()?.topics()[0].partitions().len() == 3).then_some(())
    });
    deployment.writer(&[]).check_ins(2, [check_in("ben", 2), check_in("cy", 3)]);
    daemon.signal(Signal::CONT);
    daemon.settle(&noon(3));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_check_in_from_the_future_never_empties_the_windows_even_on_a_rebuild() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    let (writer, topic) = (deployment.writer(&[]), deployment.topic("checkins"));
    // The first is past only its record's timestamp, and the second only the wall clock.
    for (time, stamped) in [(noon(30), noon(1)), ("2999-01-01T00:00:00Z".into(), "2999-01-01T00:00:00Z".into())] {
        deployment.reconfigure("checkins", "message.timestamp.after.max.ms", &i64::MAX.to_string());
        let value = json!({"user": "ana", "place": "grill", "time": time}).to_string();
        let millis = stamped.parse::<Time>().unwrap().as_micros() / 1_000;
        writer.queue(BaseRecord::to(&topic).payload(value.as_bytes()).timestamp(millis));
    }
    writer.check_ins(0, [check_in("dee", 2)]);
    daemon.settle(&noon(2));
    daemon.stop();
    deployment.start("").settle(&deployment.visit(&["ana"], 3));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    assert_eq!(deployment.reasons(), ["future", "future"]);
}

#[test]
#[ignore = "needs a broker"]
fn late_old_future_and_misplaced_check_ins_are_counted() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} --history 7d"));
    daemon.settle(&deployment.visit(&["ana", "ben"], 20));
    let elsewhere = json!({"user": "ana", "place": "nowhere", "time": noon(21)}).to_string();
    let future = json!({"user": "ana", "place": "grill", "time": "2999-01-01T00:00:00Z"}).to_string();
    deployment.writer(&[]).check_ins(0, [check_in("cy", 19), check_in("dee", 1), future, elsewhere]);
    daemon.settle(&noon(21));
    let dropped = r#"checkins_dropped_total{reason="too_old"}"#;
    for series in
        ["checkins_late_total", dropped, "checkins_unknown_place_total", r#"dead_letters_total{reason="future"}"#]
    {
        assert_eq!(daemon.metric(series), 1.0, "{series}");
    }
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_check_in_sent_again_counts_once_across_a_snapshot_and_a_rebuild() {
    let deployment = Deployment::default().with_grill();
    deployment.write("queries.jsonl", r#"{"id":"twice","user":"ana","keywords":["burger"],"min_user_visits":2}"#);
    let send = |round: u32| {
        let event =
            |user| json!({"id": format!("{user}-{round}"), "user": user, "place": "grill", "time": noon(round)});
        deployment.send("checkins", TRIO.map(|user| (user, Some(event(user).to_string()))));
    };
    for (day, state) in [(2, "--state kept"), (3, "--state kept"), (4, "")] {
        let mut daemon = deployment.start(&format!("{QUERIES} --fields-event-id id {state}"));
        (0..2).for_each(|_| send(1));
        daemon.settle(&deployment.visit(&["zed"], day));
        assert!(daemon.metric(r#"checkins_dropped_total{reason="duplicate"}"#) >= 3.0);
        daemon.stop();
    }
    assert!(deployment.changes().is_empty());
    send(5);
    deployment.start("--fields-event-id id").settle(&noon(5));
    assert_eq!(deployment.story("twice"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_flood_of_bad_records_floods_neither_the_log_nor_the_good_ones() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    deployment.writer(&[]).check_ins(0, repeat_n("{oops", 80_000));
    daemon.settle(&deployment.visit(&TRIO, 1));
    let keys: Vec<_> = deployment.read("dead-letters").into_iter().map(|letter| letter.key).collect();
    assert!(keys.into_iter().eq((0..80_000).map(|offset| format!("{}:0:{offset}", deployment.topic("checkins")))));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    assert!((1..=5).contains(&daemon.stop().matches("dead letter").count()));
}

/// At one fetch a second, this backlog would outlast the test's patience.
#[test]
#[ignore = "needs a broker"]
#[cfg(target_os = "linux")]
fn a_backlog_is_read_without_being_held_in_memory() {
    const BACKLOG_KB: usize = 300_000;
    let deployment = Deployment::default().with_grill();
    deployment.create("checkins", 1, &[]);
    let padded = json!({"user": "zed", "place": "grill", "time": noon(1), "receipt": "x".repeat(1_000)}).to_string();
    let writer = deployment.writer(&[]);
    (0..10).for_each(|_| writer.check_ins(0, repeat_n(&padded, BACKLOG_KB / 10)));
    let clock = deployment.visit(&TRIO, 2);
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&clock);
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.id())).unwrap();
    let peak_kb: usize = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap().parse().unwrap();
    assert!(peak_kb < BACKLOG_KB * 2 / 3, "{peak_kb} kB at peak");
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    deployment.expire_check_ins();
}
