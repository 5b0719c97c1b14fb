//! What `stay_visits` and member events add to the processor time of one query for every group of the city's restaurants.

use std::time::Instant;

use regulars::internal::{City, end_of_history};
use serde_json::json;

use crate::groups::restaurants;
use crate::harness::{Deployment, Instance, output_of};
use crate::probes::{Load, Probes};
use crate::process::{cpu_seconds, megabytes};

/// Groups with `stay_visits` grow as time passes, so the second load moves the clock on by over half a window.
const LOADS: [Load; 3] =
    [Load { rate: 1_000, seconds: 30 }, Load { rate: 50_000, seconds: 60 }, Load { rate: 1_000, seconds: 30 }];

/// The daemon's processor seconds for one piece of work, and the rest in words.
type Cost = (f64, String);

fn state(daemon: &Instance) -> String {
    let (groups, members) = (daemon.metric("query_groups{"), daemon.metric("query_group_members{"));
    format!("{groups} groups of {members} members, {} MB", megabytes(daemon, "VmRSS"))
}

/// The first answer's cost, and then each load's.
fn costs(city: &City, stay_visits: Option<u32>) -> Vec<Cost> {
    let deployment = Deployment::default();
    output_of(&mut deployment.command("generate --out data --users 200000"));
    output_of(&mut deployment.command("feed data/checkins.csv"));
    let mut daemon = deployment.start(if stay_visits.is_some() { "--member-events" } else { "" });
    let (mut stream, mut probes) = (city.check_ins(end_of_history()), Probes::register(&deployment, &mut daemon));
    Probes::become_groups(&deployment, &mut daemon);

    let mut query = restaurants();
    query["stay_visits"] = json!(stay_visits);
    let (cpu_before, began) = (cpu_seconds(daemon.id()), Instant::now());
    deployment.send("queries", [("g", Some(query.to_string()))]);
    daemon.until("the groups are published", |status| status["owned_queries"] == 1 && status["lag"] == 0);
    let words = format!("committed in {:.1} s; {}", began.elapsed().as_secs_f64(), state(&daemon));
    let mut costs = vec![(cpu_seconds(daemon.id()) - cpu_before, words)];
    for load in LOADS {
        let cpu_before = cpu_seconds(daemon.id());
        let (latency, pace) = probes.measure(&deployment, &mut daemon, &mut stream, load);
        costs.push((cpu_seconds(daemon.id()) - cpu_before, format!("{latency}; {pace}; {}", state(&daemon))));
    }
    costs
}

/// The baseline is the same query and the same check-ins, with neither.
pub fn rows(city: &City) {
    let loads = LOADS.map(|Load { rate, seconds }| format!("{rate} check-ins/s for {seconds} s"));
    let works = ["the first answer".to_owned()].into_iter().chain(loads);
    for (work, ((without, baseline), (with, measured))) in
        works.zip(costs(city, None).into_iter().zip(costs(city, Some(1))))
    {
        println!(
            "| City, every group with `stay_visits` 1 and member events, {work} | {without:.1} s of processor time; \
             {baseline} | {with:.1} s, {:.2} times; {measured} |",
            with / without
        );
    }
}
