//! Transactions that fail, that others left open, and that do not fit.

use rdkafka::producer::{BaseRecord, Producer};
use serde_json::json;

use crate::harness::{Deployment, PATIENCE, eventually};
use crate::kit::{QUERIES, TRIO, check_in, noon, refuses};

#[test]
#[ignore = "needs a broker"]
fn a_fenced_instance_rejoins_and_publishes_the_change_once() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    deployment.writer(&[("transactional.id", &deployment.topic("communities-0"))]);
    daemon.settle(&deployment.visit(&["dee"], 2));
    assert!(daemon.metric("transaction_failures_total") >= 1.0 && daemon.log().contains("fenced"));
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_failure_that_no_retry_can_cure_ends_the_daemon_with_nothing_half_committed() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(&format!("{QUERIES} -X linger.ms=3000"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    // Every change is now too old when it arrives, though its community and progress are taken. The limit also
    // binds the broker's own transaction markers, so it must leave room for those.
    deployment.reconfigure("changes", "message.timestamp.before.max.ms", "2000");
    let clock = deployment.visit(&["dee"], 2);
    refuses(daemon, &["cannot commit a transaction", "timestamp"]);

    deployment.reconfigure("changes", "message.timestamp.before.max.ms", "3600000");
    deployment.start("").settle(&clock);
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
    assert_eq!(deployment.read("communities").len(), 2);
}

#[test]
#[ignore = "needs a broker"]
fn a_transaction_that_a_predecessor_left_open_is_aborted_without_waiting_for_its_timeout() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&deployment.visit(&TRIO, 1));
    daemon.stop();
    // It outlasts the test's patience, and holds any of the partitions' ids.
    let settings = [("transactional.id", &*deployment.topic("communities-5")), ("transaction.timeout.ms", "600000")];
    let predecessor = deployment.writer(&settings);
    let published = deployment.read("communities").remove(0);
    let mut unfinished = published.json();
    (unfinished["seq"], unfinished["users"]) = (json!(2), json!(["nobody"]));
    let (value, topics) =
        (unfinished.to_string(), ["communities", "changes", "progress"].map(|it| deployment.topic(it)));
    for (topic, partition) in topics.iter().zip([published.partition, 0, 0]) {
        predecessor.queue(BaseRecord::to(topic).partition(partition).key("burgers").payload(value.as_bytes()));
    }
    predecessor.producer.flush(PATIENCE).unwrap();

    deployment.start("").settle(&deployment.visit(&["dee"], 2));
    assert!(predecessor.producer.commit_transaction(PATIENCE).is_err());
    assert_eq!(deployment.story("burgers"), ["formed 3", "changed 4"]);
}

#[test]
#[ignore = "needs a broker"]
fn a_log_that_ends_in_a_marker_or_in_aborted_records_is_caught_up_with() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = deployment.start(QUERIES);
    let writer = deployment.writer(&[("transactional.id", &deployment.topic("tills"))]);
    writer.check_ins(0, TRIO.map(|user| check_in(user, 1)));
    writer.producer.commit_transaction(PATIENCE).unwrap();
    daemon.settle(&noon(1));
    writer.producer.begin_transaction().unwrap();
    writer.check_ins(0, [check_in("dee", 20), "{oops".to_owned()]);
    // Nor does a producer's open transaction hold up a start.
    daemon.stop();
    let mut daemon = deployment.start("");
    writer.producer.abort_transaction(PATIENCE).unwrap();
    daemon.settle(&noon(1));
    daemon.stop();

    assert_eq!(deployment.start("").settle(&noon(1))["visits"], 3);
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    assert!(deployment.reasons().is_empty());
}

#[test]
#[ignore = "needs a broker"]
fn a_full_producer_queue_is_waited_out() {
    let deployment = Deployment::default().with_copies(200);
    let mut daemon = deployment.start(&format!("{QUERIES} -X queue.buffering.max.messages=3"));
    daemon.settle(&deployment.visit(&TRIO, 1));
    assert_eq!(daemon.metric("transaction_failures_total"), 0.0);
    deployment.assert_stories(200, &["formed 3"]);
}

/// The limit is lowered under a running daemon, so the broker first refuses a transaction, which must be redone.
#[test]
#[ignore = "needs a broker"]
fn a_query_too_large_for_its_topic_is_reported_as_failing_and_the_others_go_on() {
    let deployment = Deployment::default().with_grill();
    let crowd: Vec<_> = (0..200u64).map(|at| format!("{:x}", (at + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15))).collect();
    let friendships: String = crowd.iter().map(|user| format!("host,{user}\n")).collect();
    deployment.write("data/friendships.csv", format!("source,target\nana,ben\nana,cy\nben,cy\n{friendships}"));
    let mut daemon = deployment.start(QUERIES);
    deployment.send("queries", [("crowd", Some(r#"{"user":"host","keywords":["burger"],"k":2}"#))]);
    daemon.until("it has the query", |status| status["queries"] == 2);
    deployment.reconfigure("changes", "max.message.bytes", "2000");
    let everyone: Vec<_> = crowd.iter().map(String::as_str).chain(TRIO).chain(["host"]).collect();
    let clock = deployment.visit(&everyone, 1);

    let status = daemon.settle(&clock);
    assert!(status["failing"]["crowd"].as_str().unwrap().contains("max.message.bytes"), "{status}");
    assert_eq!(daemon.metric("failing_queries"), 1.0);
    assert_eq!(Vec::from_iter(deployment.published().into_keys()), ["burgers"]);
    daemon.stop();

    deployment.reconfigure("changes", "max.message.bytes", "100000");
    let _daemon = deployment.start("");
    eventually("the large change", || (deployment.story("crowd") == ["formed 201"]).then_some(()));
}
