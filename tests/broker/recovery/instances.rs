//! Several instances of one deployment, and several deployments on one cluster.

use std::iter::repeat_n;

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::{Deployment, Instance, eventually};
use crate::kit::{QUERIES, TRIO, noon, sharing};

const COPIES: usize = 40;

fn pair(deployment: &Deployment, flags: [&str; 2]) -> [Instance; 2] {
    let [mut first, mut second] = flags.map(|flags| deployment.start(&format!("{QUERIES} {flags}")));
    sharing(&mut [&mut first, &mut second]);
    [first, second]
}

fn settle<const N: usize>(instances: [&mut Instance; N], clock: &str) -> [Value; N] {
    instances.map(|instance| instance.settle(clock))
}

#[test]
#[ignore = "needs a broker"]
fn queries_are_shared_out_and_move_when_an_instance_joins_leaves_or_dies() {
    let deployment = Deployment::default().with_copies(COPIES);
    let [mut first, mut second] = pair(&deployment, ["", ""]);
    let mut third = deployment.start("");
    sharing(&mut [&mut first, &mut second, &mut third]);
    let statuses = settle([&mut first, &mut second, &mut third], &deployment.visit(&TRIO, 1));
    let owned = statuses.map(|status| status["owned_queries"].as_u64().unwrap() as usize);
    assert!(owned.iter().sum::<usize>() == COPIES && !owned.contains(&0), "{owned:?}");

    third.stop();
    sharing(&mut [&mut first, &mut second]);
    settle([&mut first, &mut second], &deployment.visit(&["dee"], 2));
    drop(first);
    let clock = deployment.visit(&["zed"], 20);
    sharing(&mut [&mut second]);
    assert_eq!(second.settle(&clock)["owned_queries"], COPIES);
    deployment.assert_stories(COPIES, &["formed 3", "changed 4", "dissolved 0"]);
}

#[test]
#[ignore = "needs a broker"]
fn any_instance_answers_for_any_community() {
    let deployment = Deployment::default().with_copies(COPIES);
    let instances = pair(&deployment, ["", ""]);
    deployment.visit(&TRIO, 1);
    for (instance, at) in instances.iter().flat_map(|instance| (0..COPIES).map(move |at| (instance, at))) {
        eventually("the community", || {
            let answer: Value = serde_json::from_str(&instance.get(&format!("/v1/communities/q{at}"))?.1).ok()?;
            (answer["users"] == Value::from(TRIO.to_vec())).then_some(())
        });
    }
}

#[test]
#[ignore = "needs a broker"]
fn an_instance_that_wakes_from_a_pause_publishes_nothing_stale_and_rejoins() {
    let deployment = Deployment::default().with_copies(COPIES);
    let [mut sleeper, mut other] = pair(&deployment, ["", ""]);
    settle([&mut sleeper, &mut other], &deployment.visit(&TRIO, 1));
    sleeper.signal(Signal::STOP);
    // It will find these waiting, and compare its answers with what it last knew to be published.
    deployment.send("checkins", [("k", Some("{oops"))]);
    let clock = deployment.visit(&["dee"], 2);
    sharing(&mut [&mut other]);
    other.settle(&clock);
    sleeper.signal(Signal::CONT);
    sharing(&mut [&mut sleeper, &mut other]);
    settle([&mut sleeper, &mut other], &deployment.visit(&["zed"], 20));
    deployment.assert_stories(COPIES, &["formed 3", "changed 4", "dissolved 0"]);
    assert_eq!(deployment.reasons(), ["malformed"]);
}

/// The heir has dropped the bad records, too many to hold, and its snapshot is past them, so it must read them again.
#[test]
#[ignore = "needs a broker"]
fn each_dead_letter_is_written_once_though_its_writer_dies_and_the_heir_has_read_on() {
    let deployment = Deployment::default().with_grill();
    let flags = ["--state a --snapshot-interval 1s", "--state b --snapshot-interval 1s"];
    let [mut writer, mut heir] = pair(&deployment, flags);
    let mut flags = flags[1];
    if sharing(&mut [&mut writer, &mut heir])[0]["partitions"][0] != 0 {
        (writer, heir, flags) = (heir, writer, "--state a");
    }
    let large = format!("{{{}", "x".repeat(100_000));
    deployment.send("checkins", [("k", Some("{oops"))]);
    deployment.send("queries", [("bad", Some("{oops"))]);
    settle([&mut writer, &mut heir], &deployment.visit(&TRIO, 1));
    writer.signal(Signal::KILL);
    deployment.writer(&[]).check_ins(0, repeat_n(&large, 200));
    deployment.send("network", [("bad", Some("{oops"))]);
    let clock = deployment.visit(&["dee"], 2);
    heir.settle(&clock);
    heir.stop();

    let mut heir = deployment.start(flags);
    sharing(&mut [&mut heir]);
    heir.settle(&deployment.visit(&["dee"], 3));
    let mut keys: Vec<_> = deployment.read("dead-letters").into_iter().map(|letter| letter.key).collect();
    let written = keys.len();
    keys.sort();
    keys.dedup();
    assert_eq!((written, keys.len()), (203, 203));
}

#[test]
#[ignore = "needs a broker"]
fn instances_whose_data_or_budget_differ_say_so() {
    let deployment = Deployment::default().with_grill();
    deployment.write("other/friendships.csv", "source,target\nana,ben\n");
    deployment.write("other/places.csv", std::fs::read(deployment.path("data/places.csv")).unwrap());
    let [mut usual, mut odd] = pair(&deployment, ["", "--data other --budget 1000"]);
    for instance in [&mut usual, &mut odd] {
        instance.until("it says so", |status| status["disagreements"].to_string().contains("budget, data"));
        assert!(instance.metric("disagreements") >= 1.0 && instance.log().contains("budget, data"));
    }
    odd.stop();
    usual.until("it is alone", |status| status["disagreements"].as_array().unwrap().is_empty());
}

#[test]
#[ignore = "needs a broker"]
fn deployments_that_read_the_same_check_ins_do_not_disturb_each_other() {
    let [one, two] = [(); 2].map(|()| Deployment::default().with_grill());
    two.write("queries.jsonl", r#"{"id":"burgers","user":"ana","keywords":["burger"],"k":4}"#);
    let mut first = one.start(QUERIES);
    let mut second = two.start(&format!("{QUERIES} --topics-checkins {}", one.topic("checkins")));
    one.send("checkins", [("k", Some("{oops"))]);
    settle([&mut first, &mut second], &one.visit(&TRIO, 1));
    for status in settle([&mut first, &mut second], &one.visit(&["dee"], 2)) {
        assert_eq!((status["partitions"].as_array().unwrap().len(), &status["clock"]), (8, &noon(2).into()));
    }
    assert_eq!([&first, &second].map(|instance| instance.metric("claims_total")), [1.0, 1.0]);
    assert_eq!(one.story("burgers"), ["formed 3", "changed 4"]);
    assert_eq!(two.story("burgers"), ["formed 4"]);
    assert_eq!([one.reasons(), two.reasons()], [["malformed"], ["malformed"]]);
}
