//! One query for every group of the city's restaurants, at 1,000 check-ins a second.

use std::time::Instant;

use regulars::internal::{City, end_of_history};
use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, output_of};
use crate::probes::{Load, Probes};
use crate::process::{cpu_seconds, megabytes};

const LOAD: Load = Load { rate: 1_000, seconds: 60 };

pub fn restaurants() -> Value {
    json!({"id": "g", "user": "*", "keywords": ["restaurant"], "min_user_visits": 4, "max_hops": 2, "max_distance_m": 3000})
}

/// The baseline is the same daemon under the same load, with only the probes' small seeded queries.
pub fn rows(city: &City) {
    let deployment = Deployment::default();
    output_of(&mut deployment.command("generate --out data --users 200000"));
    output_of(&mut deployment.command("feed data/checkins.csv"));
    let mut daemon = deployment.start("");
    let (mut stream, mut probes) = (city.check_ins(end_of_history()), Probes::register(&deployment, &mut daemon));
    let mut measure = |probes: &mut Probes, daemon: &mut Instance| {
        let cpu_before = cpu_seconds(daemon.id());
        let (latency, pace) = probes.measure(&deployment, daemon, &mut stream, LOAD);
        let share = (cpu_seconds(daemon.id()) - cpu_before) / LOAD.seconds as f64;
        (format!("{:.1}% of a core; {latency}", share * 100.0), pace)
    };
    let (baseline, _) = measure(&mut probes, &mut daemon);

    Probes::become_groups(&deployment, &mut daemon);

    let (before_mb, began) = (megabytes(&daemon, "VmRSS"), Instant::now());
    deployment.send("queries", [("g", Some(restaurants().to_string()))]);
    let status = daemon.until("the groups are published", |status| status["owned_queries"] == 1 && status["lag"] == 0);
    println!(
        "| City, every group, from writing the query to its committed groups | the daemon before: {before_mb} MB | \
         {:.1} s, {} MB; {} groups of {} members; unproven: {} |",
        began.elapsed().as_secs_f64(),
        megabytes(&daemon, "VmRSS"),
        daemon.metric("query_groups{"),
        daemon.metric("query_group_members{"),
        status["unproven"]
    );
    let (measured, pace) = measure(&mut probes, &mut daemon);
    println!("| City, every group, {} check-ins/s | 20 small queries: {baseline} | {measured}; {pace} |", LOAD.rate);
}
