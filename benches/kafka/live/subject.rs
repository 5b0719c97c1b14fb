//! One daemon, and the loads that it is put under.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use regulars::{Change, Query};
use serde_json::{Value, json};

use super::causes::{Cause, Followed};
use super::figures::Run;
use super::inputs::{Inputs, command};
use super::shaped::Shaped;
use super::subscriber::Subscriber;
use crate::harness::{Deployment, Instance, PATIENCE};
use crate::process::{cpu_seconds, megabytes};

/// The producer wakes this often, and sends what is due.
const TICK: Duration = Duration::from_millis(1);
/// A transaction's changes may reach the subscriber this much later than its progress.
const STRAGGLERS: Duration = Duration::from_millis(200);

#[derive(Clone, Copy)]
pub struct Load {
    /// Check-ins a second.
    pub rate: usize,
    pub seconds: usize,
    /// Friendship edits a second.
    pub edit_rate: usize,
    /// How long the daemon may take to catch up afterwards.
    pub catch_up: Duration,
}

impl Load {
    pub fn check_ins(self) -> usize {
        self.rate * self.seconds
    }
}

pub struct Subject<'a> {
    pub start_took: Duration,
    pub follows: bool,
    inputs: &'a Inputs<'a>,
    pub shaped: &'a Shaped<'a>,
    daemon: Instance,
    subscriber: Subscriber,
    producer: BaseProducer,
    deployment: Deployment,
    followed: HashMap<String, Followed>,
    check_ins_sent: usize,
    edits_sent: usize,
    updates_at_start: f64,
}

impl<'a> Subject<'a> {
    /// Starts a daemon that reads the shared history and a live topic of its own, and waits for all its answers.
    pub fn start(
        binary: &Path,
        flags: &str,
        follow: bool,
        more: &[String],
        inputs: &'a Inputs<'a>,
        shaped: &'a Shaped<'a>,
    ) -> Self {
        let deployment = Deployment::default();
        deployment.create("checkins", 1, &[("retention.ms", "-1")]);
        let queries: Vec<Query> = inputs.city.queries();
        let lines = queries
            .iter()
            .chain(shaped.queries())
            .map(|query| line_of(query, follow))
            .chain(more.iter().map(|line| format!("{line}\n")));
        deployment.write("queries.jsonl", lines.collect::<String>());
        let mut topics = [inputs.shared.topic("checkins"), deployment.topic("checkins")].join(",");
        if shaped.history().next().is_some() {
            deployment.create("shape", 1, &[("retention.ms", "-1")]);
            send_all(&deployment, "shape", shaped.history());
            topics = format!("{topics},{}", deployment.topic("shape"));
        }
        deployment.create("network", 1, &[("cleanup.policy", "compact")]);
        send_all(&deployment, "network", shaped.updates().map(|edit| (edit.key, Some(edit.value))));
        let mut run = command(binary, &deployment, &format!("run --queries queries.jsonl {flags}"));
        run.env("REGULARS_DATA", inputs.shared.path("data")).env("REGULARS_TOPICS_CHECKINS", topics);

        let (began, mut daemon) = (Instant::now(), Instance::spawn(&mut run));
        daemon.until("every query is answered", |status| status["ready"] == true && status["lag"] == 0);
        let start_took = began.elapsed();
        let (subscriber, producer) = (Subscriber::start(&deployment), producer(&deployment));
        daemon.until("the index is built", |status| status["upkeep_pending"] == false);
        let followed = queries.into_iter().map(|query| (query.id.clone(), Followed::new(query))).collect();
        let updates_at_start = daemon.metric("network_updates_total");
        Self {
            start_took,
            follows: follow,
            inputs,
            shaped,
            updates_at_start,
            daemon,
            subscriber,
            producer,
            deployment,
            followed,
            check_ins_sent: 0,
            edits_sent: 0,
        }
    }

    pub fn url(&self, path: &str) -> String {
        self.daemon.url(path).unwrap()
    }

    /// For how long requests have kept the stream waiting, by the daemon's own account.
    pub fn held_seconds(&self) -> f64 {
        self.daemon.metric("held_by_requests_seconds_total")
    }

    pub fn peak_megabytes(&self) -> u64 {
        megabytes(&self.daemon, "VmHWM")
    }

    /// Sends a load, and waits for the daemon to catch up.
    pub fn run(&mut self, load: Load) -> Run {
        self.run_and_then(load, || ())
    }

    /// The same. `at_end` is called when the last check-in has been sent.
    pub fn run_and_then(&mut self, load: Load, at_end: impl FnOnce()) -> Run {
        let processes = [self.daemon.id(), std::process::id()];
        let (first, cpu_before, began) = (self.check_ins_sent, processes.map(cpu_seconds), Instant::now());
        let most_late = self.send(load, began);
        let ended = Instant::now();
        let [daemon_cpu, own_cpu] =
            [0, 1].map(|at| (cpu_seconds(processes[at]) - cpu_before[at]) / (ended - began).as_secs_f64());
        at_end();
        self.producer.flush(PATIENCE).unwrap();

        let caught_up_after = self.catch_up(ended + load.catch_up).then(|| ended.elapsed());
        let watched_until = Instant::now();
        std::thread::sleep(STRAGGLERS);
        self.subscriber.update();
        let progress = self.subscriber.progress.iter().map(|progress| (progress.seen, progress.value)).collect();
        Run { load, first, began, watched_until, progress, caught_up_after, daemon_cpu, own_cpu, most_late }
    }

    /// Returns the longest that any check-in was overdue when it was sent.
    fn send(&mut self, load: Load, began: Instant) -> Duration {
        let (check_ins, network) = (self.deployment.topic("checkins"), self.deployment.topic("network"));
        let (mut sent, mut edited, mut most_late) = (0, 0, Duration::ZERO);
        while sent < load.check_ins() {
            let now = began.elapsed();
            let due = |rate: usize| ((now.as_secs_f64() * rate as f64).ceil() as usize).min(rate * load.seconds);
            most_late = most_late.max(now.saturating_sub(Duration::from_secs_f64(sent as f64 / load.rate as f64)));
            for at in sent..due(load.rate) {
                let record = self.inputs.records.get(self.check_ins_sent + at);
                let other = self.shaped.in_place_of(record, self.check_ins_sent + at);
                let payload = other.as_ref().map_or(record, String::as_bytes);
                self.producer.send(BaseRecord::<(), _>::to(&check_ins).partition(0).payload(payload)).unwrap();
            }
            for edit in &self.inputs.edits[self.edits_sent..][edited..due(load.edit_rate)] {
                self.producer.send(BaseRecord::to(&network).key(&edit.key).payload(&edit.value)).unwrap();
            }
            sent = due(load.rate);
            edited = due(load.edit_rate);
            std::thread::sleep(TICK);
        }
        self.check_ins_sent += sent;
        self.edits_sent += edited;
        most_late
    }

    /// Whether every answer has come to reflect every check-in and every edit.
    fn catch_up(&mut self, deadline: Instant) -> bool {
        loop {
            let settled = self.subscriber.update();
            assert!(settled <= self.check_ins_sent, "a check-in was written twice, so offsets do not tell its time");
            if settled == self.check_ins_sent
                && self.daemon.metric("network_updates_total") == self.updates_at_start + self.edits_sent as f64
                && self.daemon.until("it answers", |_| true)["lag"] == 0
            {
                return true;
            }
            if Instant::now() > deadline {
                return false;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// The cause of each change of the last run, to the city's own queries.
    pub fn causes(&mut self, run: &Run) -> Vec<Cause> {
        let mut causes = Vec::new();
        for record in std::mem::take(&mut self.subscriber.changes) {
            let change: Change = serde_json::from_slice(&record.value).unwrap();
            let Some(followed) = self.followed.get_mut(&change.query) else { continue };
            let settled = self.subscriber.settled_before(record.written);
            let cause = followed.apply(&change, record.seen, settled, run.first, &self.inputs.visits);
            // The last check-in of the run before may have the same time as this run's first.
            causes.extend(cause.filter(|cause| cause.seen > run.began));
        }
        causes
    }
}

/// In pieces that fit a producer's queue.
fn send_all(deployment: &Deployment, role: &str, records: impl Iterator<Item = (String, Option<String>)>) {
    let mut records = records.peekable();
    while records.peek().is_some() {
        deployment.send(role, records.by_ref().take(50_000));
    }
}

/// A query as a line that an earlier release can read too, if it does not follow.
fn line_of(query: &Query, follow: bool) -> String {
    let mut fields = json!(query);
    if follow {
        fields["follow"] = Value::Bool(true);
    }
    format!("{fields}\n")
}

fn producer(deployment: &Deployment) -> BaseProducer {
    let mut config = deployment.client();
    config.set("linger.ms", "1").set("socket.nagle.disable", "true").set("queue.buffering.max.messages", "0");
    config.set("compression.type", "lz4").set("delivery.report.only.error", "true");
    // A check-in's offset must be its position in the stream. Batches grow when the broker is busy.
    let producer: BaseProducer = config.set("max.in.flight", "1").create().unwrap();
    for role in ["checkins", "network"] {
        producer.client().fetch_metadata(Some(&deployment.topic(role)), PATIENCE).unwrap();
    }
    producer
}
