//! `--clock wall`.

use jiff::{SignedDuration, Timestamp};
use rustix::process::Signal;
use serde_json::json;

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO};

/// A daemon whose circle stands on check-ins that have no time of their own, for `window`.
fn formed(deployment: &Deployment, window: &str, flags: &str) -> Instance {
    deployment.write(
        "queries.jsonl",
        json!({"id": "q", "user": "ana", "keywords": ["burger"], "window": window}).to_string(),
    );
    let daemon = deployment.start(&format!("{QUERIES} --clock wall {flags}"));
    eventually("the circle", || {
        visit_now(deployment);
        (!deployment.story("q").is_empty()).then_some(())
    });
    daemon
}

fn visit_now(deployment: &Deployment) {
    deployment.send("checkins", TRIO.map(|user| (user, Some(json!({"user": user, "place": "grill"}).to_string()))));
}

#[test]
#[ignore = "needs a broker"]
fn a_community_dissolves_when_the_stream_falls_silent() {
    let deployment = Deployment::default().with_grill();
    let _daemon = formed(&deployment, "2s", "");
    eventually("the dissolution", || (deployment.story("q").last()? == "dissolved 0").then_some(()));
    assert_eq!(deployment.changes().last().unwrap()["reason"], "no_community");
}

#[test]
#[ignore = "needs a broker"]
fn an_instance_that_wakes_reads_what_it_missed_before_its_clock_moves() {
    let deployment = Deployment::default().with_grill();
    let mut daemon = formed(&deployment, "10s", "-X session.timeout.ms=60000");
    deployment.pause(&daemon);
    let expired_at = Timestamp::now() + SignedDuration::from_secs(10);
    eventually("the visits that it has read to leave the window", || {
        visit_now(&deployment);
        (Timestamp::now() > expired_at).then_some(())
    });
    let woke = Timestamp::now();
    daemon.signal(Signal::CONT);
    eventually("its clock to move on", || {
        visit_now(&deployment);
        let status = daemon.until("it answers", |_| true);
        (status["clock"].as_str()?.parse::<Timestamp>().ok()? > woke).then_some(())
    });
    assert_eq!(deployment.story("q"), ["formed 3"]);
}
