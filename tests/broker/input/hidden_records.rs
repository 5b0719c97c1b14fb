//! Records behind a producer's open transaction, and records that expire from the topics that must keep them.

use rdkafka::producer::Producer;
use serde_json::json;

use crate::harness::{Deployment, PATIENCE, eventually};
use crate::kit::{QUERIES, TRIO, Writer, check_in, managed_broker, noon, refuses};

/// After the trio's visits of day 1, hides their visits of day 6 in partition 0, and shows day 10 in partition 1.
fn hide_renewals(deployment: &Deployment) -> Writer<'_> {
    let settings = [("transactional.id", &*deployment.topic("tills")), ("transaction.timeout.ms", "600000")];
    let stuck = deployment.writer(&settings);
    stuck.check_ins(0, [check_in("zed", 2)]);
    let others = deployment.writer(&[]);
    others.check_ins(0, TRIO.map(|user| check_in(user, 6)));
    others.check_ins(1, [check_in("zed", 10)]);
    stuck
}

fn with_two_partitions() -> Deployment {
    let deployment = Deployment::default().with_grill();
    deployment.create("checkins", 2, &[]);
    deployment.writer(&[]).check_ins(0, TRIO.map(|user| check_in(user, 1)));
    deployment
}

#[test]
#[ignore = "needs a broker"]
fn check_ins_behind_an_open_transaction_are_lag_and_the_clock_waits_for_them() {
    let deployment = with_two_partitions();
    let mut daemon = deployment.start(QUERIES);
    daemon.settle(&noon(1));
    let stuck = hide_renewals(&deployment);
    for _restart in 0..2 {
        let status = daemon.until("it waits or goes on", |status| {
            status["blocked"][0]["records"] == 4 && status["lag"] == 4 || status["clock"] == noon(10)
        });
        assert_eq!(status["clock"], noon(1));
        let blocked = &status["blocked"][0];
        let named = json!([blocked["topic"], blocked["partition"], blocked["offset"], blocked["holds_clock"]]);
        assert_eq!(named, json!([deployment.topic("checkins"), 0, 3, true]));
        let series = format!(r#"blocked_seconds{{partition="0",topic="{}"}}"#, deployment.topic("checkins"));
        assert!(daemon.metric(&series) >= 2.0);
        daemon.stop();
        daemon = deployment.start("");
    }
    stuck.producer.abort_transaction(PATIENCE).unwrap();
    assert_eq!(daemon.settle(&noon(10))["blocked"], json!([]));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

#[test]
#[ignore = "needs a broker"]
fn the_clock_waits_for_an_open_transaction_no_longer_than_it_is_told_to() {
    let deployment = with_two_partitions();
    let mut daemon = deployment.start(&format!("{QUERIES} --max-transaction-wait 3s"));
    daemon.settle(&noon(1));
    let _stuck = hide_renewals(&deployment);
    let status = daemon.until("it goes on", |status| status["clock"] == noon(10));
    assert!(status["lag"] == 4 && status["blocked"][0]["holds_clock"] == false, "{status}");
    daemon.until_logged("the clock goes on without it");
}

#[test]
#[ignore = "needs a broker"]
fn a_topic_that_a_client_made_first_fails_the_check_and_is_mended_by_the_daemon() {
    let deployment = Deployment::default().with_grill();
    deployment.create("network", 1, &[("max.message.bytes", "500000")]);
    let (status, report) = deployment.check("");
    let command = format!("--alter --topic {} --add-config cleanup.policy=compact", deployment.topic("network"));
    assert!(status == Some(1) && report.contains(&command), "{report}");

    let daemon = deployment.start(QUERIES);
    daemon.until_logged("its cleanup.policy is now compact");
    eventually("the new policy", || (deployment.setting("network", "cleanup.policy")? == "compact").then_some(()));
    assert_eq!(deployment.setting("network", "max.message.bytes").unwrap(), "500000");
    let (status, report) = deployment.check("");
    assert_eq!(status, Some(0), "{report}");
    assert_eq!(daemon.metric("transaction_failures_total"), 0.0, "the check has fenced it");
}

#[test]
#[ignore = "needs a broker"]
fn records_that_expire_from_a_topic_that_cannot_be_mended_are_a_loss() {
    for (role, partitions) in [("network", 1), ("queries", 1), ("communities", 8)] {
        let deployment = Deployment::on(&managed_broker().address()).with_grill();
        for (compacted, partitions) in [("network", 1), ("queries", 1), ("communities", 8), ("progress", 1)] {
            if compacted != role {
                deployment.create(compacted, partitions, &[("cleanup.policy", "compact"), ("segment.ms", "3600000")]);
            }
        }
        deployment.create(role, partitions, &[]);
        deployment.send("network", [("user:dee", Some(r#"{"user":{"id":"dee"},"removed":true}"#))]);
        let mut daemon = deployment.start(QUERIES);
        let clock = deployment.visit(&["ana", "ben", "cy", "dee"], 1);
        daemon.settle(&clock);
        let topic = deployment.topic(role);
        daemon.until_logged(&format!("{topic} should be compacted"));
        daemon.stop();
        deployment.expire(role, deployment.read(role)[0].partition);

        refuses(deployment.spawn(""), &[&format!("of {topic} are gone from Kafka"), "--accept-data-loss"]);
        assert_eq!(deployment.story("burgers"), ["formed 3"]);
        deployment.start("--accept-data-loss").stop();
        let mut daemon = deployment.start("");
        daemon.until("it names the topic", |status| status["expiring_topics"][&topic].to_string().contains("--alter"));
        assert_eq!(daemon.metric("expiring_topics"), 1.0);
        assert!(daemon.log().contains("topics cannot be changed here"));
    }
}

#[test]
#[ignore = "needs a broker"]
fn compaction_is_not_taken_for_a_loss() {
    let deployment = Deployment::on(&managed_broker().address()).with_grill();
    let eager = [("cleanup.policy", "compact"), ("segment.ms", "1"), ("min.cleanable.dirty.ratio", "0")];
    deployment.create("queries", 1, &eager);
    let query = |window| format!(r#"{{"user":"ana","keywords":["burger"],"window":"{window}"}}"#);
    deployment.send("queries", [("burgers", Some(query("1d")))]);
    eventually("the first record to be compacted away", || {
        deployment.send("queries", [("burgers", Some(query("7d")))]);
        (deployment.read("queries")[0].json()["window"] == "7d").then_some(())
    });
    deployment.start("").settle(&deployment.visit(&TRIO, 1));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}
