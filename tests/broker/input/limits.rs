//! Records and queries that are too much.

use rand::prelude::*;
use serde_json::{Value, json};

use crate::harness::{Deployment, Instance};
use crate::kit::{QUERIES, TRIO, check_in, noon};

#[test]
#[ignore = "needs a broker"]
fn past_each_limit_the_refusal_names_it_and_at_the_limit_there_is_none() {
    let deployment = Deployment::default().with_grill();
    deployment.create("checkins", 1, &[("max.message.bytes", "4000000")]);
    let mut daemon = deployment.start(&format!("{QUERIES} --max-queries 2"));
    let with = |field: &str, json: String| check_in("zed", 1).replace('}', &format!(r#","{field}":{json}}}"#));
    let sized = |bytes: usize| with("x", format!("{:?}", "x".repeat(bytes - with("x", "\"\"".into()).len())));
    let nested = |depth: usize| with("x", "[".repeat(depth - 1) + &"]".repeat(depth - 1));
    let named = |bytes: usize| check_in(&"u".repeat(bytes), 1);
    let check_ins = [sized(1 << 20), nested(64), named(512), sized((1 << 20) + 1), nested(65), named(513)];
    deployment.send("checkins", check_ins.map(|value| ("k", Some(value))));
    daemon.settle(&deployment.visit(&TRIO, 2));
    assert_eq!(daemon.metric("checkins_total"), 6.0);
    let query = |count| json!({"user": "ana", "keywords": Vec::from_iter((0..count).map(|at| format!("k{at}")))});
    let queries = [("wordy", query(257)), ("fits", query(256)), ("third", query(1))];
    deployment.send("queries", queries.map(|(id, query)| (id, Some(query.to_string()))));
    daemon.until("it has read them", |status| status["suspended"]["third"].is_string() && status["lag"] == 0);

    let letters = deployment.read("dead-letters");
    assert_eq!(deployment.reasons(), ["too_large", "too_large", "invalid", "invalid", "invalid"]);
    for (letter, limit) in letters.iter().zip(["1048576", "64", "512", "256", "max_queries"]) {
        assert!(letter.headers["detail"].contains(limit), "{:?}", letter.headers);
    }
    assert_eq!(letters[0].headers["truncated_from"], "1048577");
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
}

/// Adds a host, `u0`, with some friends, each a regular at a bar of their own.
fn add_host(deployment: &Deployment, friends: usize) {
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let read = |name| std::fs::read_to_string(deployment.path(name)).unwrap();
    let (mut friendships, mut places) = (read("data/friendships.csv"), read("data/places.csv"));
    let mut visits = Vec::new();
    for at in 0..=friends {
        let [lat, lon] = [(); 2].map(|()| if at == 0 { 0.0 } else { random.random_range(-0.03..0.03) });
        friendships.extend((at > 0).then(|| format!("u0,u{at}\n")));
        places += &format!("bar{at},{lat},{lon},beer\n");
        visits.push(json!({"user": format!("u{at}"), "place": format!("bar{at}"), "time": noon(1)}).to_string());
    }
    deployment.write("data/friendships.csv", friendships);
    deployment.write("data/places.csv", places);
    deployment.create("checkins", 1, &[]);
    deployment.writer(&[]).check_ins(0, visits);
}

#[test]
#[ignore = "needs a broker"]
fn an_expensive_query_ends_at_its_budget_and_the_others_are_published() {
    let deployment = Deployment::default().with_grill();
    add_host(&deployment, 1_500);
    // The most of them who are close together, which no search can settle within the budget.
    let hard = json!({"user": "u0", "keywords": ["beer"], "k": 2, "max_distance_m": 4_000, "shared_places": false});
    let mut daemon = deployment.start(&format!("{QUERIES} --budget 25000000"));
    deployment.send("queries", [("hard", Some(hard.to_string()))]);
    daemon.until("it has the query", |status| status["queries"] == 2);
    daemon.settle(&deployment.visit(&TRIO, 2));
    let optimal = |change: &Value| json!([change["query"], change["optimal"]]);
    let published: Vec<_> = deployment.changes().iter().map(optimal).collect();
    assert!(
        published.contains(&json!(["hard", false])) && published.contains(&json!(["burgers", true])),
        "{published:?}"
    );
}

#[test]
#[ignore = "needs a broker"]
fn an_evaluation_that_outlasts_the_poll_interval_keeps_its_place_in_the_group() {
    const POLL_INTERVAL_S: f64 = 6.0;
    let deployment = Deployment::default().with_grill();
    add_host(&deployment, 50_000);
    // A long search would go to the background, so the batch is made of many short ones: each reads every friend, and
    // finds that no two are friends.
    let query = json!({"user": "u0", "keywords": ["beer"]}).to_string();
    // One thread makes the evaluation long without taking the whole machine.
    let mut command = deployment.command(&format!("run --data data {QUERIES} -X max.poll.interval.ms=6000"));
    let mut daemon = Instance::spawn(command.env("RAYON_NUM_THREADS", "1"));
    daemon.settle(&noon(1));
    let (mut count, mut registered) = (100, 1);
    loop {
        let before = daemon.metric("batch_duration_seconds_sum");
        let long_before = long_batches(&daemon);
        deployment.send("queries", (registered..registered + count).map(|at| (format!("q{at}"), Some(&query))));
        registered += count;
        daemon.until("it has answered them", |status| status["owned_queries"] == registered && status["lag"] == 0);
        let took_s = daemon.metric("batch_duration_seconds_sum") - before;
        if took_s > POLL_INTERVAL_S + 1.0 && long_batches(&daemon) > long_before {
            break;
        }
        count = (count as f64 * 1.5 * POLL_INTERVAL_S / took_s).ceil() as usize;
    }
    daemon.settle(&deployment.visit(&TRIO, 2));
    assert_eq!(deployment.story("burgers"), ["formed 3"]);
    assert_eq!([daemon.metric("claims_total"), daemon.metric("transaction_failures_total")], [1.0, 0.0]);
}

/// How many evaluations took over five seconds.
fn long_batches(daemon: &Instance) -> f64 {
    daemon.metric("batch_duration_seconds_count") - daemon.metric(r#"batch_duration_seconds_bucket{le="5"}"#)
}
