//! The time from sending a check-in until a `read_committed` subscriber has the change that it causes, for cheap queries.
//!
//! Most check-ins cause no change, so probes are mixed into the city's stream: each is a visit that adds a place to
//! the community of a query made for the purpose. A probe is timed from when it was due, not from when it was sent,
//! so a producer that falls behind counts against the figure.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Message, Offset, TopicPartitionList};
use regulars::CheckIn;
use serde_json::{Value, json};

use crate::harness::{Deployment, Instance, PATIENCE, eventually};

const PROBES_A_SECOND: usize = 50;
const PROBE_QUERIES: usize = 20;
/// As many as the query for every group asks of a regular.
const VISITS_AT_A_MEETING: usize = 4;
/// Enough for three minutes of measurements, and the place at which each pair first meets.
const PROBE_PLACES: usize = 180 * PROBES_A_SECOND / PROBE_QUERIES + 1;

/// Check-ins a second, and for how long.
#[derive(Clone, Copy)]
pub struct Load {
    pub rate: usize,
    pub seconds: usize,
}

/// In milliseconds.
#[derive(Clone, Copy)]
pub struct Latency {
    pub median: f64,
    pub p99: f64,
}

impl std::fmt::Display for Latency {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "median {:.0} ms, p99 {:.0} ms", self.median, self.p99)
    }
}

/// Numbers the probes. Probe `n` is a visit by the seed of query `n % PROBE_QUERIES` to place `n / PROBE_QUERIES`.
pub struct Probes {
    next: usize,
}

fn probe(number: usize, who: &str, time: &str) -> String {
    let (user, place) =
        (format!("probe-{who}-{}", number % PROBE_QUERIES), format!("probe-{}", number / PROBE_QUERIES));
    json!({"user": user, "place": place, "time": time}).to_string()
}

/// Has each pair meet now. A pair is a community only while a meeting is in its window, which a few runs outlast.
fn meet(deployment: &Deployment, daemon: &mut Instance) {
    let status = daemon.until("it is ready", |status| status["ready"] == true);
    let clock = status["clock"].as_str().unwrap();
    let meetings = (0..PROBE_QUERIES).flat_map(|at| ["a", "b", "c"].map(|who| ("k", Some(probe(at, who, clock)))));
    deployment.send("checkins", meetings.flat_map(|visit| vec![visit; VISITS_AT_A_MEETING]));
}

fn probe_number(user_or_query: &Value, place: &Value) -> Option<usize> {
    let number = |id: &Value| id.as_str()?.strip_prefix("probe-")?.rsplit('-').next()?.parse::<usize>().ok();
    Some(number(place)? * PROBE_QUERIES + number(user_or_query)?)
}

impl Probes {
    pub fn register(deployment: &Deployment, daemon: &mut Instance) -> Self {
        let before = daemon.until("it is ready", |status| status["ready"] == true);
        let pair = |at| [format!("probe-a-{at}"), format!("probe-b-{at}")];
        let friendships = (0..PROBE_QUERIES)
            .map(pair)
            .map(|[a, b]| (format!("friendship:{}", json!([a, b])), json!({"friendship": {"source": a, "target": b}})));
        let places = (0..PROBE_PLACES).map(|at| {
            let place = json!({"id": format!("probe-{at}"), "lat": 0, "lon": 0, "keywords": ["probe"]});
            (format!("place:probe-{at}"), json!({"place": place}))
        });
        deployment.send("network", friendships.chain(places).map(|(key, value)| (key, Some(value.to_string()))));
        let query = |at| Some(json!({"user": pair(at)[0], "keywords": ["probe"], "k": 2}).to_string());
        deployment.send("queries", (0..PROBE_QUERIES).map(|at| (format!("probe-{at}"), query(at))));
        meet(deployment, daemon);
        let all = before["queries"].as_u64().unwrap() + PROBE_QUERIES as u64;
        let done = |status: &Value| status["queries"] == all && status["lag"] == 0 && status["upkeep_pending"] == false;
        daemon.until("the probes are registered", done);
        Self { next: PROBE_QUERIES }
    }

    /// Deletes the probes' queries, gives each pair a third friend, and makes their places restaurants. Probes then
    /// change the groups of a query for every group of restaurants.
    pub fn become_groups(deployment: &Deployment, daemon: &mut Instance) {
        deployment.send("queries", (0..PROBE_QUERIES).map(|at| (format!("probe-{at}"), None::<&str>)));
        let mut updates = Vec::new();
        for at in 0..PROBE_QUERIES {
            for [a, b] in ["a", "b"].map(|who| [format!("probe-{who}-{at}"), format!("probe-c-{at}")]) {
                updates
                    .push((format!("friendship:{}", json!([a, b])), json!({"friendship": {"source": a, "target": b}})));
            }
        }
        // On a junction of the city's roads, so that the places are within reach of one another.
        let junctions = std::fs::read_to_string(deployment.path("data/road_nodes.csv")).unwrap();
        let cells: Vec<&str> = junctions.lines().nth(1).unwrap().split(',').collect();
        let [lat, lon] = [cells[1], cells[2]].map(|degrees| degrees.parse::<f64>().unwrap());
        for at in 0..PROBE_PLACES {
            let place = json!({"id": format!("probe-{at}"), "lat": lat, "lon": lon, "keywords": ["restaurant"]});
            updates.push((format!("place:probe-{at}"), json!({"place": place})));
        }
        let applied = daemon.metric("network_updates_total") + updates.len() as f64;
        deployment.send("network", updates.into_iter().map(|(key, value)| (key, Some(value.to_string()))));
        meet(deployment, daemon);
        eventually("the updates", || (daemon.metric("network_updates_total") == applied).then_some(()));
        daemon.until("no query is left", |status| status["owned_queries"] == 0 && status["lag"] == 0);
    }

    /// The probes' latency, and in words how the daemon kept up.
    pub fn measure<'a>(
        &mut self,
        deployment: &Deployment,
        daemon: &mut Instance,
        stream: &mut impl Iterator<Item = CheckIn<'a>>,
        load: Load,
    ) -> (Latency, String) {
        let probes_in = |change: &Value| {
            let places = change["places_added"].as_array().unwrap().iter();
            let whose = change.get("seed").unwrap_or(&change["query"]);
            places.filter_map(|place| probe_number(whose, place)).collect()
        };
        meet(deployment, daemon);
        let mut lags = Vec::new();
        let each_second = || lags.push(daemon.until("it answers", |_| true));
        let (latency, changes) = self.run(deployment, "changes", stream, load, probes_in, each_second);
        let largest = |field: &str| {
            let halves = [&lags[..lags.len() / 2], &lags[lags.len() / 2..]];
            let records = halves.map(|half| half.iter().filter_map(|status| status[field].as_u64()).max().unwrap());
            records.map(|records| (records * 1_000 / load.rate as u64).to_string()).join(" then ")
        };
        let (unread, slowest) = (largest("unread"), largest("lag"));
        daemon.until("every query has caught up", |status| status["lag"] == 0);
        let pace = format!(
            "most behind in each half: reading {unread} ms, the slowest query {slowest} ms; \
             {changes:.0} other changes/s"
        );
        (latency, pace)
    }

    /// Sends the stream with probes in it, and times each probe until `probes_in` finds it in the topic `output`.
    /// Also gives the other records a second in that topic.
    fn run<'a>(
        &mut self,
        deployment: &Deployment,
        output: &str,
        stream: &mut impl Iterator<Item = CheckIn<'a>>,
        Load { rate, seconds }: Load,
        probes_in: impl Fn(&Value) -> Vec<usize> + Send,
        mut each_second: impl FnMut(),
    ) -> (Latency, f64) {
        let (mut records, mut probes) = (Vec::new(), Vec::new());
        for (at, CheckIn { user, place, time, .. }) in stream.take(rate * seconds).enumerate() {
            let due = Duration::from_secs_f64(at as f64 / rate as f64);
            records.push((due, format!(r#"{{"user":"{user}","place":"{place}","time":"{time}"}}"#)));
            if at % (rate / PROBES_A_SECOND) == 0 {
                records.push((due, probe(self.next, "a", &time.to_string())));
                probes.push((self.next, due));
                self.next += 1;
            }
        }
        let (subscriber, topic) = (consumer(deployment, output), deployment.topic("checkins"));
        let mut config = deployment.client();
        config.set("linger.ms", "1").set("socket.nagle.disable", "true").set("queue.buffering.max.messages", "0");
        // With few requests in flight, batches grow when the broker is busy, as they do with the Java client.
        let producer: BaseProducer = config.set("max.in.flight", "2").create().unwrap();
        producer.client().fetch_metadata(Some(&topic), PATIENCE).unwrap();
        let (began, wanted) = (Instant::now(), probes[0].0..self.next);
        let (seen, others) = std::thread::scope(|scope| {
            let listener = scope.spawn(move || {
                let (mut seen, mut others) = (HashMap::new(), 0.0);
                while seen.len() < wanted.len() {
                    let message = subscriber.poll(PATIENCE).expect("a probe was lost").unwrap();
                    let (value, at) = (message.payload().unwrap(), began.elapsed());
                    if memchr::memmem::find(value, b"probe-").is_some() {
                        let found = probes_in(&serde_json::from_slice(value).unwrap());
                        seen.extend(
                            found.into_iter().filter(|number| wanted.contains(number)).map(|number| (number, at)),
                        );
                    } else {
                        others += 1.0;
                    }
                }
                (seen, others / began.elapsed().as_secs_f64())
            });
            scope.spawn(|| {
                for (due, value) in &records {
                    while began.elapsed() < *due {
                        producer.poll(Duration::ZERO);
                        std::thread::sleep(Duration::from_micros(500));
                    }
                    producer.send(BaseRecord::<(), _>::to(&topic).payload(value)).unwrap();
                }
                producer.flush(PATIENCE).unwrap();
            });
            for second in 1..=seconds as u64 {
                std::thread::sleep(Duration::from_secs(second).saturating_sub(began.elapsed()));
                each_second();
            }
            listener.join().unwrap()
        });
        let mut millis: Vec<_> = probes.iter().map(|(number, due)| (seen[number] - *due).as_secs_f64() * 1e3).collect();
        millis.sort_by(f64::total_cmp);
        (Latency { median: millis[millis.len() / 2], p99: millis[millis.len() * 99 / 100] }, others)
    }
}

/// A `read_committed` consumer at the end of a topic that has one partition.
fn consumer(deployment: &Deployment, role: &str) -> BaseConsumer {
    let (topic, mut config) = (deployment.topic(role), deployment.client());
    config.set("group.id", &topic).set("enable.auto.commit", "false").set("socket.nagle.disable", "true");
    let consumer: BaseConsumer = config.create().unwrap();
    let (_, end) = eventually("the topic's end", || consumer.fetch_watermarks(&topic, 0, PATIENCE).ok());
    let mut start = TopicPartitionList::new();
    start.add_partition_offset(&topic, 0, Offset::Offset(end)).unwrap();
    consumer.assign(&start).unwrap();
    // Fetching has begun by the time that this returns.
    consumer.poll(Duration::from_millis(500));
    consumer
}

/// The same measurement at 1,000 records a second, of a loop that only copies records to a topic in transactions.
pub fn echo<'a>(stream: &mut impl Iterator<Item = CheckIn<'a>>) -> Latency {
    let deployment = Deployment::default();
    for role in ["checkins", "echo"] {
        deployment.create(role, 1, &[]);
    }
    let (input, topic, mut config) = (consumer(&deployment, "checkins"), deployment.topic("echo"), deployment.client());
    config.set("transactional.id", &topic).set("linger.ms", "0").set("retry.backoff.ms", "2");
    let producer: BaseProducer = config.set("socket.nagle.disable", "true").create().unwrap();
    producer.init_transactions(PATIENCE).unwrap();
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let began = Instant::now();
            while !done.load(Ordering::Relaxed) && began.elapsed() < PATIENCE {
                let Some(first) = input.poll(Duration::from_millis(100)) else { continue };
                let batch: Vec<_> =
                    [first].into_iter().chain(std::iter::from_fn(|| input.poll(Duration::ZERO))).collect();
                producer.begin_transaction().unwrap();
                let (offsets, group) = (input.position().unwrap(), input.group_metadata().unwrap());
                producer.send_offsets_to_transaction(&offsets, &group, PATIENCE).unwrap();
                for message in batch.iter().flatten() {
                    producer.send(BaseRecord::<(), _>::to(&topic).payload(message.payload().unwrap())).unwrap();
                }
                while producer.in_flight_count() > 0 {
                    producer.poll(Duration::from_millis(1));
                }
                producer.commit_transaction(PATIENCE).unwrap();
            }
        });
        let probes_in = |check_in: &Value| Vec::from_iter(probe_number(&check_in["user"], &check_in["place"]));
        // The first run pays for the broker's compiler, and is thrown away.
        let runs = [10, 20].map(|seconds| {
            Probes { next: 0 }.run(&deployment, "echo", stream, Load { rate: 1_000, seconds }, probes_in, || ())
        });
        done.store(true, Ordering::Relaxed);
        runs[1].0
    })
}
