//! Catching up and starting, each beside its baseline, and the latency of cheap queries against the load.

use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Offset, TopicPartitionList};
use regulars::internal::{City, bench_hooks, end_of_history};
use regulars::{Monitor, Options, Plan, Query};
use serde_json::Value;

use crate::harness::{self, Deployment, Instance, eventually, output_of};
use crate::probes::{Latency, Load, Probes};
use crate::process::megabytes;

const RUN: &str = "--queries queries.jsonl --state state --snapshot-interval 1h";
/// Check-ins a second.
const LOADS: [usize; 4] = [1_000, 10_000, 30_000, 100_000];

/// A few of the city's queries have sprawling kernels and take most of the time, so it is also run without them.
pub fn city_rows(city: &City, echo: Latency) {
    let deployment = Deployment::default();
    output_of(&mut deployment.command("generate --out data --users 200000"));
    let (all, tight) = (city.queries(), tight_queries(city));
    let use_queries = |queries: &[Query]| deployment.write("queries.jsonl", serde_json::to_vec(queries).unwrap());
    use_queries(&all);
    let Start { mut daemon, ready: cold, .. } = catch_up(&deployment, "city", "data/checkins.csv");
    let (mut stream, mut probes) = (city.check_ins(end_of_history()), Probes::register(&deployment, &mut daemon));
    for (queries, kind) in [(&all, "all"), (&tight, "tight")] {
        let name = format!("{kind} queries ({})", queries.len());
        let left_out = all.iter().filter(|query| !queries.contains(query));
        deployment.send("queries", left_out.map(|query| (&query.id, None::<&str>)));
        use_queries(queries);
        daemon.stop();
        daemon = restart(&deployment, &name, cold);
        daemon.until("the index is built", |status| status["upkeep_pending"] == false);
        for rate in LOADS {
            let (latency, pace) = probes.measure(&deployment, &mut daemon, &mut stream, Load { rate, seconds: 20 });
            let baseline = if rate == 1_000 { format!("a bare transactional echo: {echo}") } else { String::new() };
            println!("| City, {name}, {rate} check-ins/s | {baseline} | {latency}; {pace} |");
        }
        let (now, peak, visits) = (megabytes(&daemon, "VmRSS"), megabytes(&daemon, "VmHWM"), visits(&mut daemon));
        let each = now * 1_000_000 / visits;
        println!("| City, {name}, memory after that | | {now} MB, {each} bytes a visit; peak {peak} MB |");
    }
}

fn tight_queries(city: &City) -> Vec<Query> {
    let mut options = Options::default();
    options.plan = Plan::Grow;
    let mut monitor = Monitor::new(city.network(), options);
    let history = city.check_ins(end_of_history().minus("30d".parse().unwrap()));
    monitor.ingest(history.take_while(|check_in| check_in.time <= end_of_history()));
    monitor.advance(end_of_history());
    for query in city.queries().iter() {
        bench_hooks::keep_counts(&mut monitor, query.window);
    }
    bench_hooks::tight(&monitor, city.queries())
}

pub fn paper() {
    let deployment = Deployment::default();
    let (name, check_ins, queries) = if let Some(reference) = harness::reference::folder() {
        std::os::unix::fs::symlink(reference.join("data/paper-30k"), deployment.path("data")).unwrap();
        ("paper-30k", "data/checkins.csv.gz", reference.join("cases/paper-30k.queries.jsonl"))
    } else {
        output_of(&mut deployment.command("generate uniform --out data"));
        ("a generated 30,000-user set", "data/checkins.csv", deployment.path("data/queries.jsonl"))
    };
    deployment.write("queries.jsonl", std::fs::read(queries).unwrap());
    let Start { loaded, ready, mut daemon, began, .. } = catch_up(&deployment, name, check_ins);
    daemon.until("the index is built", |status| status["upkeep_pending"] == false);
    let (indexed, peak) = (began.elapsed().as_secs_f64(), megabytes(&daemon, "VmHWM"));
    println!(
        "| Start to `/readyz`, {name} | the authors' C++: 130 s, 339 MB | {ready:.2} s, of which files {loaded:.2} s; \
         index built at {indexed:.2} s; peak {peak} MB |"
    );
}

/// A daemon, and the seconds from its start to the end of each phase.
struct Start {
    daemon: Instance,
    began: Instant,
    loaded: f64,
    caught_up: f64,
    ready: f64,
}

fn start(deployment: &Deployment) -> Start {
    let (began, mut daemon) = (Instant::now(), deployment.spawn(RUN));
    let mut seconds_until = |done: fn(&Value) -> bool| {
        daemon.until("the next phase", done);
        began.elapsed().as_secs_f64()
    };
    let loaded = seconds_until(|status| status["phase"] != "loading");
    let caught_up = seconds_until(|status| status["phase"] == "joining" || status["ready"] == true);
    let ready = seconds_until(|status| status["ready"] == true && status["lag"] == 0);
    Start { daemon, began, loaded, caught_up, ready }
}

/// Fills the topic, and times a bare consumer and then a new daemon on that backlog.
fn catch_up(deployment: &Deployment, name: &str, check_ins: &str) -> Start {
    output_of(&mut deployment.command(&format!("feed {check_ins}")));
    // The first reading brings the records into the page cache.
    let (records, bare_seconds) = [(); 2].map(|()| bare_consumer(deployment))[1];
    let start = start(deployment);
    let [bare, ours, to_ready] =
        [bare_seconds, start.caught_up - start.loaded, start.ready - start.loaded].map(|s| records as f64 / s / 1e6);
    println!(
        "| Catching up on {records} check-ins, {name} | a bare consumer: {bare:.2} million/s | {ours:.2} million/s, \
         {:.0}% of it; {to_ready:.2} counting the first answers |",
        ours / bare * 100.0
    );
    start
}

/// The records in the check-in topic, and the seconds from making a consumer until it has them all.
fn bare_consumer(deployment: &Deployment) -> (i64, f64) {
    let (topic, began, mut config) = (deployment.topic("checkins"), Instant::now(), deployment.client());
    config.set("group.id", "bare").set("enable.auto.commit", "false").set("fetch.queue.backoff.ms", "10");
    let consumer: BaseConsumer = config.create().unwrap();
    let (_, end) = eventually("the topic's end", || consumer.fetch_watermarks(&topic, 0, harness::PATIENCE).ok());
    let mut start = TopicPartitionList::new();
    start.add_partition_offset(&topic, 0, Offset::Beginning).unwrap();
    consumer.assign(&start).unwrap();
    for _ in 0..end {
        std::hint::black_box(consumer.poll(Duration::from_secs(30)).unwrap().unwrap());
    }
    (end, began.elapsed().as_secs_f64())
}

fn restart(deployment: &Deployment, name: &str, cold_seconds: f64) -> Instance {
    let Start { mut daemon, loaded, ready, .. } = start(deployment);
    assert!(daemon.log().contains("from the snapshot"));
    println!(
        "| Restart from a snapshot of {} visits, {name} | all, from Kafka: {cold_seconds:.1} s | {ready:.1} s, of which files \
         {loaded:.1} s |",
        visits(&mut daemon)
    );
    daemon
}

fn visits(daemon: &mut Instance) -> u64 {
    daemon.until("it has visits", |status| status["visits"] != 0)["visits"].as_u64().unwrap()
}
