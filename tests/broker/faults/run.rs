//! Streams check-ins through two instances while they and their broker are killed, paused and wiped.
//!
//! The seed fixes the faults, their order and their delays. Where each lands in the daemon's work is up to the machine.
//!
//! The stream is cut into legs, and both instances must settle at the end of each. Even legs are spread over three
//! partitions by user. Odd legs go to one partition, where no check-in can be late, so that each of their changes has
//! exactly one right answer, and one that is false for only a moment is caught.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_pcg::Pcg64;
use rdkafka::producer::{FutureProducer, FutureRecord};
use regulars::{CheckIn, Monitor, Options, ReadOptions, Time};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::followed::{self, Judge, is_followed};
use crate::harness::{Broker, Deployment, Instance, fold};

const PARTITIONS: i32 = 3;
/// One record in this many is followed by a bad one.
const BAD_EVERY: usize = 97;
/// A short session keeps the run short, and a short interval puts snapshots in harm's way.
const FLAGS: &str = "--queries queries.jsonl --snapshot-interval 1s --keep-ended-groups 2s -X session.timeout.ms=2000";

/// What to inflict.
pub struct Plan {
    pub seed: u64,
    pub kills: usize,
    pub pauses: usize,
    pub clean_stops: usize,
    pub broker_restarts: usize,
}

#[derive(Debug, Clone, Copy)]
enum Fault {
    Kill { wipe: bool },
    Pause,
    CleanStop,
    BrokerRestart { crash: bool },
}

impl Plan {
    /// `$FAULT_SEED`, or 1.
    pub fn seed() -> u64 {
        std::env::var("FAULT_SEED").map_or(1, |text| text.parse().expect("FAULT_SEED is a whole number"))
    }

    fn faults(&self, random: &mut Pcg64) -> Vec<Fault> {
        let mut faults: Vec<_> = (0..self.kills).map(|at| Fault::Kill { wipe: at % 4 == 0 }).collect();
        faults.extend((0..self.broker_restarts).map(|at| Fault::BrokerRestart { crash: at % 2 == 0 }));
        faults.extend([vec![Fault::Pause; self.pauses], vec![Fault::CleanStop; self.clean_stops]].concat());
        faults.shuffle(random);
        faults
    }
}

/// A deployment on a broker of its own. Give it the folder `data` and the file `queries.jsonl`.
pub fn stage() -> (Broker, Deployment) {
    let broker = Broker::own(|_, _| "group.min.session.timeout.ms=1000\n".to_owned());
    let deployment = Deployment::on(&broker.address());
    (broker, deployment)
}

/// Carries out the plan, with a leg ending at each of `stops`, checks all that was published, and returns the changes.
pub fn run(broker: &Broker, deployment: &Deployment, plan: &Plan, stops: &[Time]) -> Vec<Value> {
    let (started, check_ins) = (Instant::now(), history(deployment, stops));
    followed::add_queries(deployment);
    let mut followed = Judge::new(deployment, &check_ins);
    deployment.create("checkins", PARTITIONS, &[("retention.ms", "-1")]);
    deployment.create("members", PARTITIONS, &[]);
    let mut random = Pcg64::seed_from_u64(plan.seed);
    let faults = plan.faults(&mut random);
    let mut pair = Pair { broker, deployment, instances: Vec::new(), random, tally: BTreeMap::new() };
    pair.instances = vec![pair.spawn(0), pair.spawn(1)];
    pair.await_sharing();
    let feeder = Feeder::new(deployment);
    let (mut sent, mut exact, mut bad) = (0, Vec::new(), Vec::new());
    for (leg, stop) in stops.iter().enumerate() {
        let end = check_ins.partition_point(|check_in| check_in.time <= *stop);
        let partition = (leg % 2 == 1).then_some(leg as i32 / 2 % PARTITIONS);
        exact.extend(partition.map(|_| sent..end));
        let faults = &faults[sent * faults.len() / check_ins.len()..end * faults.len() / check_ins.len()];
        let mut pieces = check_ins[sent..end].chunks((end - sent).div_ceil(2 * faults.len().max(1)));
        for &fault in faults {
            let [during, after] = [(); 2].map(|()| pieces.next().unwrap_or_default());
            let (which, span) = (pair.random.random_range(0..2), pair.delay(300..1_200));
            let moment = span.mul_f64(pair.random.random());
            std::thread::scope(|scope| {
                let feeding = scope.spawn(|| feeder.send(during, partition, span));
                sleep(moment);
                pair.inflict(fault, which);
                bad.extend(feeding.join().unwrap());
            });
            bad.extend(feeder.send(after, partition, span / 2));
            pair.recover(fault, which);
        }
        pieces.for_each(|rest| bad.extend(feeder.send(rest, partition, Duration::from_millis(500))));
        pair.await_sharing();
        pair.instances.iter_mut().for_each(|instance| drop(instance.settle(&stop.to_string())));
        println!("settled at {stop}, after {end} check-ins and {:.0?}", started.elapsed());
        followed.check_settled(&fold(&deployment.changes()), *stop);
        sent = end;
    }
    pair.instances.drain(..).for_each(|instance| drop(instance.stop()));

    let changes = deployment.changes();
    let mut both = [deployment.published(), deployment.answers("--data data --queries queries.jsonl")];
    for answers in &mut both {
        answers.retain(|id, _| !is_followed(id));
    }
    assert_eq!(both[0], both[1]);
    let events = deployment.member_events();
    let kinds: BTreeSet<_> = events.iter().map(|event| event["type"].as_str().unwrap()).collect();
    assert_eq!(kinds, ["at_risk", "joined", "left", "moved", "recovered"].into());
    for change in &changes {
        assert!(change["cause"] == "stream" || change["cause"] == "start" && change["seq"] == 1, "{change}");
    }
    let judged = judge(deployment, &check_ins, &exact, &changes, &mut followed);
    let mut letters: Vec<_> = deployment.read("dead-letters").into_iter().map(|letter| letter.key).collect();
    letters.sort();
    bad.sort();
    assert_eq!(letters, bad, "each bad record has exactly one dead letter");
    println!("{} member events", events.len());
    println!("seed {}: {:#?}", plan.seed, pair.tally);
    println!("{} changes, of which these were judged right: {judged:?}; {} dead letters", changes.len(), bad.len());
    changes
}

/// The folder's check-ins in time order, with a stranger's at each stop so that the clock comes to rest there.
fn history(deployment: &Deployment, stops: &[Time]) -> Vec<CheckIn<'static>> {
    let mut all = Vec::new();
    regulars::read_check_ins(deployment.path("data/checkins.csv"), &ReadOptions::default(), |check_in| {
        all.push(CheckIn::new(check_in.user.into_owned(), check_in.place.into_owned(), check_in.time));
        Ok::<_, regulars::FileError>(())
    })
    .unwrap();
    all.extend(stops.iter().map(|&stop| CheckIn::new("stranger", "nowhere", stop)));
    all.sort_by_key(|check_in| check_in.time);
    all
}

/// Compares the result of each change in the `exact` legs with a fresh search at its time, and counts them by kind.
fn judge(
    deployment: &Deployment,
    check_ins: &[CheckIn<'_>],
    exact: &[Range<usize>],
    changes: &[Value],
    followed: &mut Judge<'_>,
) -> BTreeMap<&'static str, usize> {
    let queries = regulars::read_queries(deployment.path("queries.jsonl")).unwrap();
    let mut options = Options::default();
    options.history = queries.iter().map(|query| query.window).max().unwrap();
    options.plan = regulars::Plan::Grow;
    let network = regulars::load_network(deployment.path("data"), &ReadOptions::default()).unwrap();
    let mut monitor = Monitor::new(network, options);
    let at = |change: &Value| change["at"].as_str().unwrap().parse::<Time>().unwrap();
    let mut changes: Vec<_> = changes.iter().collect();
    changes.sort_by_cached_key(|change| at(change));
    let (mut groups, mut read, mut judged) = (BTreeMap::<&str, [BTreeSet<&str>; 2]>::new(), 0, BTreeMap::new());
    for change in changes {
        let id = change["query"].as_str().unwrap();
        let group = groups.entry(id).or_default();
        let before = group.clone();
        for (set, name) in group.iter_mut().zip(["users", "places"]) {
            let ids = |how| change[format!("{name}_{how}")].as_array().unwrap().iter().filter_map(Value::as_str);
            *set = &(&*set - &ids("removed").collect()) | &ids("added").collect();
        }
        let until = check_ins.partition_point(|check_in| check_in.time <= at(change));
        // A batch may end between check-ins of the same time.
        let tied = check_ins[until.saturating_sub(2)].time == at(change);
        if tied || !exact.iter().any(|leg| leg.contains(&(until - 1))) {
            continue;
        }
        if is_followed(id) {
            followed.check_change(change, &before, group, at(change));
            *judged.entry(if change["group_of"].is_null() { "follow" } else { "groups" }).or_default() += 1;
        } else {
            let query = queries.iter().find(|query| query.id == id).unwrap();
            monitor.ingest(check_ins[read..until].iter().cloned());
            monitor.advance(at(change));
            let fresh = monitor.search(query).unwrap();
            assert!(
                group[0].iter().eq(&fresh.users) && group[1].iter().eq(&fresh.places),
                "false: {change}\n{fresh:?}"
            );
            read = until;
            *judged.entry("largest").or_default() += 1;
        }
    }
    assert_eq!(judged.len(), 3, "no change of some kind could be judged: {judged:?}");
    judged
}

struct Feeder {
    producer: FutureProducer,
    topic: String,
    runtime: tokio::runtime::Runtime,
}

impl Feeder {
    fn new(deployment: &Deployment) -> Self {
        let mut config = deployment.client();
        config.set("enable.idempotence", "true").set("linger.ms", "0").set("reconnect.backoff.max.ms", "500");
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        Self { producer: config.create().unwrap(), topic: deployment.topic("checkins"), runtime }
    }

    /// Sends check-ins evenly over `span`, and returns the dead-letter keys of the bad records put among them.
    fn send(&self, check_ins: &[CheckIn<'_>], partition: Option<i32>, span: Duration) -> Vec<String> {
        let (started, mut deliveries) = (Instant::now(), Vec::new());
        for (at, CheckIn { user, place, time, .. }) in check_ins.iter().enumerate() {
            sleep(span.mul_f64(at as f64 / check_ins.len() as f64).saturating_sub(started.elapsed()));
            let good = json!({"user": user, "place": place, "time": time}).to_string();
            let values = [Some((false, good.as_str())), (at % BAD_EVERY == 0).then_some((true, "{oops"))];
            for (is_bad, value) in values.into_iter().flatten() {
                let record = FutureRecord { partition, ..FutureRecord::to(&self.topic).key(&**user).payload(value) };
                deliveries.push((is_bad, self.producer.send_result(record).unwrap()));
            }
        }
        let delivered = deliveries.into_iter().map(|(bad, sent)| (bad, self.runtime.block_on(sent).unwrap().unwrap()));
        delivered
            .filter(|(bad, _)| *bad)
            .map(|(_, at)| format!("{}:{}:{}", self.topic, at.partition, at.offset))
            .collect()
    }
}

/// The two instances, and what has been done to them.
struct Pair<'a> {
    broker: &'a Broker,
    deployment: &'a Deployment,
    instances: Vec<Instance>,
    random: Pcg64,
    tally: BTreeMap<String, usize>,
}

impl Pair<'_> {
    fn spawn(&self, which: usize) -> Instance {
        self.deployment.spawn(&format!("{FLAGS} --member-events --state state-{which}"))
    }

    fn delay(&mut self, millis: Range<u64>) -> Duration {
        Duration::from_millis(self.random.random_range(millis))
    }

    fn await_share(&mut self, which: usize, partitions: usize) {
        self.instances[which].until(&format!("it publishes for {partitions} partitions"), |status| {
            status["ready"] == true && status["partitions"].as_array().unwrap().len() == partitions
        });
    }

    fn await_sharing(&mut self) {
        (0..2).for_each(|which| self.await_share(which, 4));
    }

    fn inflict(&mut self, fault: Fault, which: usize) {
        let phase = self.instances[which].until("it answers", |_| true)["phase"].take();
        *self.tally.entry(format!("{fault:?} while {}", phase.as_str().unwrap())).or_default() += 1;
        match fault {
            Fault::Kill { .. } => self.instances[which].signal(Signal::KILL),
            Fault::CleanStop => self.instances[which].signal(Signal::TERM),
            Fault::Pause => {
                self.instances[which].signal(Signal::STOP);
                self.await_share(1 - which, 8);
            }
            Fault::BrokerRestart { crash } => {
                if crash {
                    self.broker.kill()
                } else {
                    self.broker.stop()
                }
                self.broker.start();
            }
        }
    }

    fn recover(&mut self, fault: Fault, which: usize) {
        match fault {
            Fault::Pause => self.instances[which].signal(Signal::CONT),
            Fault::BrokerRestart { .. } => {}
            Fault::Kill { .. } | Fault::CleanStop => {
                if self.random.random_bool(0.25) {
                    self.await_share(1 - which, 8);
                }
                let (status, log) = self.instances.remove(which).exit();
                assert_eq!(status, matches!(fault, Fault::CleanStop).then_some(0), "{log}");
                if let Fault::Kill { wipe: true } = fault {
                    std::fs::remove_dir_all(self.deployment.path(&format!("state-{which}"))).unwrap();
                }
                self.instances.insert(which, self.spawn(which));
            }
        }
        // Otherwise the next fault comes in the middle of this one's recovery.
        if self.random.random_bool(0.7) {
            self.await_sharing();
        }
    }
}
