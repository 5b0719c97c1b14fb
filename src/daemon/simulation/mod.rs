//! The daemon's real loop, on a model of Kafka, under a scheduler that one seed decides.
//!
//! `chaos` runs several instances through random faults. `scenarios` sets up the losses and limits that chance would not,
//! `hidden_records` the open transactions and expiring topics, `groups` the life of a query's groups, `causes` first
//! starts and edits, and `members` the member events.

mod background;
mod causes;
mod chaos;
mod client;
mod cluster;
mod definition;
mod groups;
mod hidden_records;
mod members;
mod scenarios;
mod town;

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use client::{Client, Disk, Process, World};
use rand::SeedableRng;

use super::settings::ClockSource;
use super::worker::{Worker, WorkerConfig};
use crate::daemon::kafka::Topics;
use crate::daemon::records::ChangeFormat;
use crate::daemon::shared::{SharedState, Status};
use crate::engine::monitor::Pacing;

/// The most rounds in which instances must catch up, once nothing fails any more.
const ROUNDS_TO_SETTLE: usize = 3_000;

struct Instance {
    worker: Worker,
    shared: Arc<SharedState>,
    process: u64,
}

struct Simulation {
    world: Rc<RefCell<World>>,
    /// The next instance starts with this.
    config: WorkerConfig,
    /// By machine.
    instances: BTreeMap<usize, Instance>,
    processes_started: u64,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let topics = Topics {
            check_ins: vec!["checkins".into()],
            queries: "queries".into(),
            network: "network".into(),
            changes: "changes".into(),
            communities: "communities".into(),
            dead_letters: "letters".into(),
            progress: "progress".into(),
            members: "members".into(),
            has_member_events: false,
        };
        let mut cluster = cluster::ModelCluster::default();
        topics.all().into_iter().chain([topics.members.as_str()]).for_each(|topic| cluster.create(topic, 1));
        cluster.create(&topics.check_ins[0], 2);
        cluster.create(&topics.members, 2);
        cluster.create(&topics.communities, town::PARTITIONS as usize);
        let config = WorkerConfig {
            topics: topics.clone(),
            history: town::hours(24),
            history_is_set: false,
            clock: ClockSource::Events,
            backfill: None,
            max_transaction_wait: Duration::from_secs(900),
            accept_data_loss: false,
            backfill_cause: crate::Cause::Backfill,
            max_queries: 100,
            // Small, so that runs reach it.
            max_dead_letter_bytes: 1_000,
            // From every check running in the background, to none.
            pacing: Pacing {
                allowance: [0, 100, 2_000, u64::MAX][seed as usize / 9 % 4],
                cores: 1,
                ..Pacing::INLINE_ONLY
            },
            changes_format: ChangeFormat::Plain,
            keep_ended_groups: Duration::from_millis(500),
            snapshot_interval: Duration::from_secs(1),
            queries: vec![town::steady_query()],
            instance: "test".into(),
            decoder: town::decoder(false).signature(),
            setup: BTreeMap::from([("budget".into(), "1".into())]),
        };
        let world = World {
            topics,
            cluster,
            random: SeedableRng::seed_from_u64(seed),
            uptime: Duration::ZERO,
            wall: town::hour(10_000),
            failure_rate: 0.0,
            has_corrections: false,
            failed_steps: Default::default(),
            limits: [1 << 20; _],
            processes: BTreeMap::new(),
            disks: BTreeMap::new(),
        };
        Self { world: Rc::new(RefCell::new(world)), config, instances: BTreeMap::new(), processes_started: 0 }
    }

    fn world(&self) -> RefMut<'_, World> {
        self.world.borrow_mut()
    }

    fn start(&mut self, machine: usize) {
        self.processes_started += 1;
        let process = self.processes_started;
        self.world().processes.insert(process, Process::default());
        let shared = Arc::new(SharedState::new(town::monitor(self.config.history), Status::default(), None).unwrap());
        let (client, disk) =
            (Client { world: self.world.clone(), number: process }, Disk { world: self.world.clone(), machine });
        let worker = Worker::new(
            self.config.clone(),
            Box::new(client.clone()),
            Box::new(client),
            Some(Box::new(disk)),
            shared.clone(),
        );
        assert!(self.instances.insert(machine, Instance { worker, shared, process }).is_none());
    }

    /// Ends an instance at once. It stays in the group, and its transaction stays open, until they time out.
    fn crash(&mut self, machine: usize) {
        let process = self.instances.remove(&machine).unwrap().process;
        self.world().processes.remove(&process);
    }

    fn stop(&mut self, machine: usize) {
        let Instance { worker, shared, process } = self.instances.remove(&machine).unwrap();
        shared.stopping.send_replace(true);
        worker.stop().unwrap();
        self.world().processes.remove(&process);
        self.world().cluster.set_member(process, false);
    }

    fn status(&self, machine: usize) -> Status {
        self.instances[&machine].shared.status.read().clone()
    }

    /// The group gives up on its dead members.
    fn expire_sessions(&self) {
        let world = &mut *self.world();
        for member in world.cluster.members.clone() {
            world.cluster.set_member(member, world.processes.contains_key(&member));
        }
    }

    /// Gives every instance a turn, in which it may finish so many evaluations. One that fails is taken away.
    fn round(&mut self, with_metadata: bool, evaluations: usize) -> anyhow::Result<()> {
        self.expire_sessions();
        self.world().uptime += Duration::from_millis(100);
        for machine in Vec::from_iter(self.instances.keys().copied()) {
            let mut world = self.world.borrow_mut();
            let instance = self.instances.get_mut(&machine).unwrap();
            world.heartbeat(instance.process);
            (0..8).for_each(|_| world.publish(instance.process));
            (0..evaluations).for_each(|_| world.run_evaluation(instance.process));
            world.cluster.write_markers(|| true);
            if with_metadata {
                world.send_metadata(instance.process);
            }
            drop(world);
            instance.worker.step(Duration::ZERO).inspect_err(|_| self.crash(machine))?;
        }
        Ok(())
    }

    /// Runs everything fairly until every instance is ready and has nothing left to do.
    fn settle(&mut self) -> anyhow::Result<()> {
        let mut quiet_rounds = 0;
        for round in 0..ROUNDS_TO_SETTLE {
            self.round(round % 10 == 0, 8)?;
            let is_done = |instance: &Instance| {
                let status = instance.shared.status.read();
                status.ready && status.lag == 0 && self.world.borrow().has_read_all(instance.process)
            };
            quiet_rounds = if self.instances.values().all(is_done) { quiet_rounds + 1 } else { 0 };
            if quiet_rounds > 2 {
                return Ok(());
            }
        }
        panic!("never settled: {:#?}", Vec::from_iter(self.instances.keys().map(|&machine| self.status(machine))));
    }
}
