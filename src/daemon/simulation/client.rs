//! One process's connection to the model cluster, and its disk. Any step of either may fail.

use std::cell::{RefCell, RefMut};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;
use std::time::Duration;

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::cluster::ModelCluster;
use super::town;
use crate::daemon::host::Host;
use crate::daemon::kafka::{
    Assignment, Broker, BrokerError, Chunk, Claim, ClusterMetadata, CompactedLog, Ends, Event, Limits, Partitioning,
    Record, Topics, Transaction, partition_of,
};
use crate::daemon::records::{Offsets, to_json};
use crate::daemon::snapshot::Snapshot;
use crate::daemon::snapshot::store::SnapshotStore;
use crate::engine::model::{Query, Span, Time};
use crate::engine::monitor::{BackgroundEvaluation, EvaluationResult};

/// The steps at which a failure can be injected.
pub const STEPS: [&str; 12] = [
    "prepare",
    "metadata",
    "register",
    "fence",
    "stable offsets",
    "send offsets",
    "produce",
    "commit",
    "offsets' marker",
    "acknowledge",
    "abort",
    "snapshot",
];

/// Everything outside the daemons' loops.
pub struct World {
    pub topics: Topics,
    pub cluster: ModelCluster,
    pub random: Pcg64Mcg,
    pub uptime: Duration,
    pub wall: Time,
    /// The chance that a step fails.
    pub failure_rate: f64,
    /// Whether producers correct sales and give aliases.
    pub has_corrections: bool,
    pub failed_steps: BTreeSet<&'static str>,
    pub limits: Limits,
    pub processes: BTreeMap<u64, Process>,
    /// The snapshot on each machine.
    pub disks: BTreeMap<usize, Vec<u8>>,
}

/// What the client library holds for one process.
#[derive(Default)]
pub struct Process {
    signals: VecDeque<Event>,
    results: VecDeque<EvaluationResult>,
    /// The logs being followed, each with its partition and next offset.
    pub logs: Vec<(CompactedLog, i32, i64)>,
    /// The check-in partitions being read, each with its topic's id, its next offset and the last ends told.
    check_ins: Vec<(String, i32, u64, i64, [i64; 2])>,
    joined: bool,
    /// The generation that it last heard of. An assignment's number is its generation.
    generation: Option<u64>,
    publisher: Option<ModelPublisher>,
    /// The background evaluations under way, each with what had been handed over when it began. A new claim forgets that.
    evaluations: Vec<(BackgroundEvaluation, Option<Offsets>)>,
    /// The same for those that have been run under this claim.
    pub evaluation_reads: Vec<Offsets>,
    /// What this claim's first progress says had been read. It may be more than has been handed over since.
    pub read_at_claim: Option<Offsets>,
}

impl Process {
    /// Whether it claimed its partitions in this generation of the consumer group.
    pub fn may_commit_in(&self, generation: u64) -> bool {
        self.publisher.as_ref().is_some_and(|publisher| publisher.generation == generation)
    }
}

struct ModelPublisher {
    id: i32,
    epoch: u64,
    generation: u64,
    queue: VecDeque<Transaction>,
    /// The cluster's transaction for the first in the queue, and how many of its records are written.
    open: Option<(usize, usize)>,
}

impl World {
    pub fn chance(&mut self, chance: f64) -> bool {
        self.random.random_bool(chance)
    }

    fn attempt(&mut self, step: &'static str) -> Result<(), BrokerError> {
        if !self.chance(self.failure_rate) {
            return Ok(());
        }
        self.failed_steps.insert(step);
        Err(BrokerError::Retriable(format!("{step} failed")))
    }

    /// One heartbeat of a process: it joins if it is out, and hears of a new generation.
    pub fn heartbeat(&mut self, number: u64) {
        let process = self.processes.get_mut(&number).unwrap();
        self.cluster.set_member(number, process.joined);
        if !process.joined || process.generation == Some(self.cluster.generation) {
            return;
        }
        let assignment = process.generation.is_none().then(|| Assignment {
            number: self.cluster.generation,
            partitions: self.cluster.assignment(number, town::PARTITIONS),
        });
        process.generation = assignment.as_ref().map(|assignment| assignment.number);
        process.signals.push_back(Event::Assigned(assignment));
    }

    pub fn send_metadata(&mut self, number: u64) {
        let metadata = self.attempt("metadata").map(|()| self.cluster.metadata(Ends::High));
        self.processes.get_mut(&number).unwrap().signals.push_back(Event::Metadata(metadata));
    }

    /// Finishes any one of a process's background evaluations.
    pub fn run_evaluation(&mut self, number: u64) {
        let process = self.processes.get_mut(&number).unwrap();
        if !process.evaluations.is_empty() {
            let (evaluation, read) =
                process.evaluations.swap_remove(self.random.random_range(0..process.evaluations.len()));
            process.evaluation_reads.extend(read);
            process.results.push_back(evaluation.run());
            process.signals.push_back(Event::Woken);
        }
    }

    /// The offsets of the queries and network updates that a process has been handed.
    pub fn logs_read(&self, number: u64) -> impl Iterator<Item = (&str, i32, i64)> {
        let logs = self.processes[&number]
            .logs
            .iter()
            .filter(|(log, ..)| matches!(log, CompactedLog::Queries | CompactedLog::Network));
        logs.map(|&(log, at, next)| (self.topics.log(log), at, next))
    }

    /// Takes a process's first queued transaction one step further.
    pub fn publish(&mut self, number: u64) {
        let process = self.processes.get_mut(&number).unwrap();
        let Some(mut publisher) = process.publisher.take_if(|publisher| !publisher.queue.is_empty()) else { return };
        let first = publisher.queue[0].number;
        let outcome = self.advance(&mut publisher);
        if outcome.is_err()
            && let Some((open, _)) = publisher.open
            && self.attempt("abort").is_ok()
        {
            self.cluster.transactions[open].outcome.get_or_insert(false);
        }
        let process = self.processes.get_mut(&number).unwrap();
        match outcome {
            Ok(committed) => {
                process.signals.extend(committed.then_some(Event::Committed(first)));
                process.publisher = Some(publisher);
            }
            Err(error) => process.signals.push_back(Event::Failed(first, error)),
        }
    }

    fn advance(&mut self, publisher: &mut ModelPublisher) -> Result<bool, BrokerError> {
        let fenced = Err(BrokerError::Retriable("fenced".to_owned()));
        if self.cluster.epochs[&publisher.id] != publisher.epoch {
            return fenced;
        }
        let transaction = &publisher.queue[0];
        let Some((open, written)) = publisher.open else {
            let open = self.cluster.begin(Some(publisher.id));
            publisher.open = Some((open, 0));
            self.attempt("send offsets")?;
            let held = transaction.offsets.iter().filter(|(topic, ..)| *topic == self.topics.communities);
            self.cluster.transactions[open].offsets = held.map(|&(_, partition, _)| partition).collect();
            return if publisher.generation == self.cluster.generation { Ok(false) } else { fenced };
        };
        if written < transaction.records.len() {
            let until = self.random.random_range(written + 1..=transaction.records.len() + 4);
            for record in transaction.records.iter().take(until).skip(written) {
                let topic = self.topics.output(record.topic);
                let count = self.cluster.partitions(topic).len() as i32;
                let partition = match &record.partition {
                    Partitioning::ByKey => partition_of(&record.key, count),
                    Partitioning::Number(partition) => *partition,
                    Partitioning::ByUser(user) => partition_of(user, count),
                };
                self.cluster.append((topic, partition), &record.key, record.value.clone(), Some(open));
            }
            publisher.open = Some((open, until));
            return self.attempt("produce").map(|()| false);
        }
        self.attempt("commit")?;
        self.cluster.transactions[open].outcome = Some(true);
        // The broker crashes, and never writes the marker among the group's offsets.
        self.attempt("offsets' marker").inspect_err(|_| self.cluster.transactions[open].has_lost_marker = true)?;
        self.attempt("acknowledge")?;
        publisher.queue.pop_front();
        publisher.open = None;
        Ok(true)
    }

    /// Whether a process has been handed every record but those of progress, which never stop coming.
    pub fn has_read_all(&self, number: u64) -> bool {
        let process = &self.processes[&number];
        let high =
            |topic: &str, at: i32| self.cluster.topics[topic].partitions.get(at as usize).map(|part| part.high());
        let mut logs = process.logs.iter().filter(|(log, ..)| *log != CompactedLog::Progress);
        logs.all(|&(log, at, next)| Some(next) == high(self.topics.log(log), at))
            && process.check_ins.len() == self.cluster.topics[&self.topics.check_ins[0]].partitions.len()
            && process.check_ins.iter().all(|(topic, at, _, next, _)| Some(*next) == high(topic, *at))
            && process.generation == Some(self.cluster.generation)
    }

    fn next_records(&mut self, number: u64) -> Option<Event> {
        let logs = &mut self.processes.get_mut(&number)?.logs;
        let stable = |log, at: i32| self.cluster.topics[self.topics.log(log)].partitions[at as usize].stable();
        let mut behind: Vec<_> = logs.iter_mut().filter(|(log, at, next)| *next < stable(*log, *at)).collect();
        let pick = self.random.random_range(0..behind.len().max(1));
        let &mut &mut (log, partition, ref mut next) = behind.get_mut(pick)?;
        let low = self.cluster.topics[self.topics.log(log)].partitions[partition as usize].low;
        if *next < low && log != CompactedLog::Progress {
            return Some(Event::LogOutOfRange { log, partition, offset: *next });
        }
        *next = low.max(*next);
        let end = stable(log, partition);
        let from = std::mem::replace(next, end.min(*next + self.random.random_range(1..200)));
        let records = self.cluster.committed((self.topics.log(log), partition), from..*next);
        let records = records.filter(|(_, compacted)| !compacted).map(|(record, _)| record.clone()).collect();
        Some(Event::Records { log, partition, records, next: *next, end })
    }

    fn next_check_ins(&mut self, number: u64) -> Option<Event> {
        let parts = &mut self.processes.get_mut(&number)?.check_ins;
        let mut chunks = Vec::new();
        for (index, (topic, partition, id, next, told)) in parts.iter_mut().enumerate() {
            let found = &self.cluster.topics[topic];
            let part = found.partitions.get(*partition as usize).filter(|_| found.id == *id);
            let Some(part) = part.filter(|part| (part.low..=part.high()).contains(next)) else {
                if !chunks.is_empty() {
                    continue;
                }
                let (topic, partition, ..) = parts.remove(index);
                return Some(Event::OutOfRange { topic, partition });
            };
            let (end, mut chunk) = (part.stable().max(*next), Chunk::new(topic, *partition, *next));
            let until = end.min(*next + self.random.random_range(0..12));
            for (record, _) in self.cluster.committed((topic, *partition), *next..until) {
                let (key, value) = (record.key.as_deref(), record.value.as_deref());
                let record = Record { offset: record.offset, key, value, ..Record::default() };
                chunk.push(&record, town::decoder(self.has_corrections), self.wall).unwrap();
            }
            if until > *next || [end, part.high()] != *told {
                chunk.next = until;
                chunk.end = Some(end);
                chunk.high = Some(part.high());
                *next = until;
                *told = [end, part.high()];
                chunks.push(chunk);
            }
        }
        (!chunks.is_empty()).then_some(Event::CheckIns(chunks))
    }
}

/// The daemon's side of a [`Process`].
#[derive(Clone)]
pub struct Client {
    pub world: Rc<RefCell<World>>,
    pub number: u64,
}

impl Client {
    fn process(&self) -> RefMut<'_, Process> {
        RefMut::map(self.world.borrow_mut(), |world| world.processes.get_mut(&self.number).unwrap())
    }
}

impl Broker for Client {
    fn next(&mut self, wait: Duration, want_check_ins: bool) -> Option<Event> {
        let signal = self.process().signals.pop_front();
        let mut world = self.world.borrow_mut();
        if !wait.is_zero() {
            world.uptime += wait;
            world.publish(self.number);
            world.run_evaluation(self.number);
        }
        // Records come late and in any order across partitions.
        signal
            .or_else(|| world.chance(0.7).then(|| world.next_records(self.number))?)
            .or_else(|| (want_check_ins && world.chance(0.6)).then(|| world.next_check_ins(self.number))?)
    }

    fn prepare(&mut self, _: Span) -> Result<(), BrokerError> {
        self.world.borrow_mut().attempt("prepare")
    }

    fn start_auditing(&mut self, _: Span) {}

    fn metadata(&mut self, ends: Ends) -> Result<ClusterMetadata, BrokerError> {
        let mut world = self.world.borrow_mut();
        world.attempt("metadata").map(|()| world.cluster.metadata(ends))
    }

    fn follow(&mut self, logs: &[CompactedLog], metadata: &ClusterMetadata) {
        let topics = self.world.borrow().topics.clone();
        let partitions =
            |&log| metadata.partitions(topics.log(log)).map(move |(partition, range)| (log, partition, range.low));
        self.process().logs.extend(logs.iter().flat_map(partitions));
    }

    fn read_check_ins(&mut self, from: &Offsets) {
        let id = |topic| self.world.borrow().cluster.topics[topic].id;
        let parts = from.iter().map(|(topic, at, offset)| (topic.to_owned(), at, id(topic), offset, [-1; 2])).collect();
        self.process().check_ins = parts;
    }

    fn register(&mut self, queries: &[&Query]) -> Result<(), BrokerError> {
        let world = &mut *self.world.borrow_mut();
        queries.iter().try_for_each(|query| {
            world.cluster.append((&world.topics.queries, 0), &query.id, Some(to_json(query)), None);
            world.attempt("register")
        })
    }

    fn join(&mut self) -> Result<(), BrokerError> {
        self.process().joined = true;
        Ok(())
    }

    /// A process that has not heard of a new generation can still do this, and so fence the rightful owner.
    fn claim(&mut self, assignment: &Assignment, claim: Claim) -> Result<Limits, BrokerError> {
        let mut process = self.process();
        process.publisher = None;
        process.read_at_claim = None;
        process.evaluation_reads.clear();
        process.evaluations.iter_mut().for_each(|(_, read)| *read = None);
        drop(process);
        let mut world = self.world.borrow_mut();
        for &partition in &assignment.partitions {
            world.cluster.fence(partition);
            world.attempt("fence")?;
            if claim == Claim::Retry {
                world.cluster.mark_offsets(partition);
            }
        }
        world.attempt("stable offsets")?;
        let mut open = world.cluster.transactions.iter().filter(|it| it.outcome.is_none() || it.has_lost_marker);
        if open.any(|transaction| transaction.offsets.iter().any(|at| assignment.partitions.contains(at))) {
            return Err(BrokerError::Retriable("the offsets are not stable".to_owned()));
        }
        let (id, limits) = (assignment.partitions[0], world.limits);
        let (epoch, generation) = (world.cluster.epochs[&id], assignment.number);
        drop(world);
        self.process().publisher = Some(ModelPublisher { id, epoch, generation, queue: VecDeque::new(), open: None });
        Ok(limits)
    }

    fn commit(&mut self, transaction: Transaction) {
        let progress = town::check_transaction(&self.world.borrow(), self.number, &transaction);
        self.process().read_at_claim.get_or_insert(progress.furthest().1.clone());
        self.process().publisher.iter_mut().for_each(|publisher| publisher.queue.push_back(transaction.clone()));
    }
}

impl Host for Client {
    fn now(&self) -> Time {
        self.world.borrow().wall
    }

    fn uptime(&self) -> Duration {
        self.world.borrow().uptime
    }

    fn finished_evaluation(&mut self) -> anyhow::Result<Option<EvaluationResult>> {
        Ok(self.process().results.pop_front())
    }

    fn start_evaluation(&mut self, evaluation: BackgroundEvaluation) {
        let world = self.world.borrow();
        let check_ins = world.processes[&self.number].check_ins.iter();
        let check_ins = check_ins.map(|(topic, at, _, next, _)| (topic.as_str(), *at, *next));
        let read = check_ins.chain(world.logs_read(self.number)).collect();
        drop(world);
        self.process().evaluations.push((evaluation, Some(read)));
    }
}

/// A machine's disk, which holds snapshots in their real format.
pub struct Disk {
    pub world: Rc<RefCell<World>>,
    pub machine: usize,
}

impl SnapshotStore for Disk {
    fn load(&mut self) -> Option<Snapshot> {
        Snapshot::read(self.world.borrow().disks.get(&self.machine)?.as_slice()).ok()
    }

    fn set_aside(&mut self, _: &str) {
        self.world.borrow_mut().disks.remove(&self.machine);
    }

    fn save(&mut self, snapshot: Snapshot) -> bool {
        let (mut world, mut bytes) = (self.world.borrow_mut(), Vec::new());
        snapshot.write(&mut bytes).unwrap();
        world.attempt("snapshot").map(|()| world.disks.insert(self.machine, bytes)).is_ok()
    }

    fn finish(&mut self) {}
}
