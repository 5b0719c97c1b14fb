//! Random faults over thousands of seeds. `SIMULATION_SEEDS=17..18 cargo test --lib chaos` replays one.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rand::RngExt;
use rayon::prelude::*;
use serde_json::json;

use super::client::STEPS;
use super::{Simulation, town};
use crate::daemon::kafka::CompactedLog;
use crate::daemon::records::{Offsets, Progress};
use crate::engine::model::{Cause, ChangeKind};

const SEEDS: std::ops::Range<u64> = 0..2_000;
const MACHINES: usize = 3;
const TURNS: usize = 850;

/// What a run went through, so that a change that makes the runs tame is noticed.
#[derive(Default)]
struct Coverage {
    failed_steps: BTreeSet<&'static str>,
    crashed_phases: BTreeSet<String>,
    changes: usize,
    aborted: usize,
    has_split: bool,
    has_merge: bool,
    has_tombstone: bool,
    has_revival: bool,
    has_backfill: bool,
    has_renamed_member: bool,
    member_events: BTreeSet<&'static str>,
    expired_records: i64,
    /// Whether a producer kept a transaction open for longer than the steady pair's window.
    was_blocked_for_long: bool,
}

struct Chaos {
    simulation: Simulation,
    hour: i64,
    /// The turn until which each machine is frozen.
    paused_until: [usize; MACHINES],
    /// The transaction that a producer of check-ins has open, with the hour at which it began.
    upstream: Option<(usize, i64)>,
    coverage: Coverage,
}

impl Chaos {
    fn run(seed: u64) -> Coverage {
        let mut simulation = Simulation::new(seed);
        if seed % 2 == 1 {
            simulation.turn_on_member_events();
        }
        simulation.world().has_corrections = seed % 7 < 2;
        simulation.config.backfill = seed.is_multiple_of(5).then(|| town::hours(6));
        simulation.world().failure_rate = [0.0, 0.02, 0.1][seed as usize % 3];
        simulation.world().steady_pair_visits(100);
        (0..4).for_each(|_| simulation.world().random_query());
        let mut chaos =
            Self { simulation, hour: 100, paused_until: [0; MACHINES], upstream: None, coverage: Coverage::default() };
        let machines = 1 + seed as usize / 3 % MACHINES;
        (0..TURNS).for_each(|turn| chaos.take_turn(turn, machines));

        if chaos.upstream.is_some() {
            chaos.toggle_upstream_transaction();
        }

        let Self { mut simulation, mut coverage, .. } = chaos;
        simulation.world().failure_rate = 0.0;
        if simulation.instances.is_empty() {
            simulation.start(0);
        }
        simulation.settle().unwrap();
        let world = simulation.world.borrow();
        let communities = town::check_outcome(&world, simulation.config.history);
        for instance in simulation.instances.values() {
            let known = instance.shared.communities.iter().map(|entry| (entry.key().clone(), entry.community.clone()));
            assert_eq!(communities, known.collect(), "every instance answers for every community");
        }
        coverage.failed_steps = world.failed_steps.clone();
        let changes = world.changes();
        for change in changes.iter().filter(|change| change.cause == Cause::Start) {
            assert_eq!(change.kind, ChangeKind::Formed, "a first answer has nothing before it: {change:?}");
        }
        coverage.changes = changes.len();
        coverage.has_renamed_member = changes.iter().any(|change| change.cause == Cause::Alias);
        coverage.has_split = changes.iter().any(|change| change.split_from.is_some());
        coverage.has_merge = changes.iter().any(|change| change.merged_into.is_some());
        coverage.has_tombstone = world.cluster.all(&world.topics.communities).iter().any(|it| it.1.value.is_none());
        coverage.has_revival =
            changes.iter().any(|it| it.group_of.is_some() && it.kind == ChangeKind::Formed && it.seq > 1);
        coverage.has_backfill = world
            .cluster
            .all(&world.topics.progress)
            .iter()
            .any(|it| town::parsed::<Progress>(it.1).backfill.is_some());
        coverage.member_events = world.member_events().iter().map(|event| event.kind.name()).collect();
        coverage.aborted =
            world.cluster.transactions.iter().filter(|t| t.id.is_some() && t.outcome == Some(false)).count();
        coverage.expired_records = world.cluster.topics[&world.topics.check_ins[0]].partitions[0].low;
        coverage
    }

    fn take_turn(&mut self, turn: usize, machines: usize) {
        let mut world = self.simulation.world();
        let elapsed = Duration::from_millis(world.random.random_range(0..30));
        world.uptime += elapsed;
        let (machine, action) = (world.random.random_range(0..machines), world.random.random_range(0..1_000));
        let process = self.simulation.instances.get(&machine).map(|instance| instance.process);
        let awake = process.filter(|_| turn >= self.paused_until[machine]);
        match (action, awake) {
            (0..350, Some(_)) => {
                drop(world);
                self.simulation.instances.get_mut(&machine).unwrap().worker.step(Duration::ZERO).unwrap();
            }
            (350..600, Some(process)) => {
                world.publish(process);
                (0..world.random.random_range(0..6)).for_each(|_| world.run_evaluation(process));
            }
            (600..700, Some(process)) => world.heartbeat(process),
            (700..715, Some(process)) => world.send_metadata(process),
            (715..765, _) => {
                let super::World { cluster, random, .. } = &mut *world;
                cluster.write_markers(|| random.random_bool(0.7));
            }
            (765..885, _) => world.random_check_in(self.hour),
            (885..910, _) => {
                self.hour += 4;
                if self.hour % 20 == 0 {
                    world.steady_pair_visits(self.hour);
                }
            }
            (910..922, _) => world.random_query(),
            (922..932, _) => world.random_update(),
            (932..950, _) => {
                drop(world);
                self.simulation.expire_sessions();
            }
            (950..965, _) => {
                drop(world);
                self.look_after_topics();
            }
            (965..976, Some(process)) => {
                drop(world);
                self.harm(machine, process, turn);
            }
            (976..982, _) => {
                drop(world);
                self.toggle_upstream_transaction();
            }
            _ if process.is_none() && world.chance(0.2) => {
                drop(world);
                self.simulation.start(machine);
            }
            _ => {}
        }
    }

    /// A producer opens a transaction, which holds back all that follows it in the partition, or ends the one it has.
    fn toggle_upstream_transaction(&mut self) {
        let mut world = self.simulation.world();
        if let Some((transaction, began)) = self.upstream.take() {
            world.cluster.transactions[transaction].outcome = Some(world.chance(0.5));
            world.cluster.write_markers(|| true);
            self.coverage.was_blocked_for_long |= self.hour - began > 24;
        } else {
            let transaction = world.cluster.begin(None);
            // The steady pair's visits are in partition 0.
            let partition = i32::from(world.chance(0.3));
            world.check_in(partition, &json!({"u": 1, "p": 1, "t": town::hour(self.hour)}), Some(transaction));
            self.upstream = Some((transaction, self.hour));
        }
    }

    fn harm(&mut self, machine: usize, process: u64, turn: usize) {
        let simulation = &mut self.simulation;
        let (harm, length) = simulation.world().random.random::<(u8, u8)>();
        match harm % 8 {
            0..3 => {
                self.coverage.crashed_phases.insert(format!("{:?}", simulation.status(machine).phase));
                simulation.crash(machine);
            }
            3 => simulation.stop(machine),
            // A pause past the session's timeout, or a session lost while the process runs on.
            4..7 => {
                simulation.world().cluster.set_member(process, false);
                self.paused_until[machine] = turn + usize::from(length) * usize::from(harm % 8 - 4) / 2;
            }
            // Its open transaction times out.
            _ => drop(simulation.world().cluster.fence(i32::from(length) % town::PARTITIONS)),
        }
        let disks = &mut simulation.world().disks;
        match (length % 8, disks.get_mut(&machine)) {
            (0, _) => drop(disks.remove(&machine)),
            (1, Some(bytes)) => bytes.truncate(bytes.len() * usize::from(harm) / 256),
            (2, Some(bytes)) => {
                let copy = bytes.clone();
                disks.insert((machine + 1) % MACHINES, copy);
            }
            _ => {}
        }
    }

    /// What a cluster does by itself: retention that spares the window, compaction, and now and then a new partition.
    fn look_after_topics(&mut self) {
        let world = &mut *self.simulation.world();
        let (progress, topics) = (world.progress(), world.topics.clone());
        let lettered: Offsets =
            progress.iter().flat_map(|record| &record.dead_letters).flat_map(Offsets::iter).collect();
        let starts: Offsets = progress.iter().flat_map(|record| record.window_starts.iter()).collect();
        for (at, part) in (0..).zip(world.cluster.partitions(&topics.check_ins[0])) {
            part.low = part.low.max(starts.get(&topics.check_ins[0], at).min(lettered.get(&topics.check_ins[0], at)));
        }
        // Progress may expire without harm, up to the latest record of each partition.
        if world.chance(0.2) {
            let stable = world.cluster.partitions(&topics.progress)[0].stable();
            let records = world.cluster.committed((&topics.progress, 0), 0..stable);
            let latest: BTreeMap<_, _> = records.map(|(record, _)| (&record.key, record.offset)).collect();
            let oldest_needed = latest.into_values().min().unwrap_or(0);
            world.cluster.partitions(&topics.progress)[0].low = oldest_needed;
        }
        for log in CompactedLog::ALL {
            let readers = world.processes.values().flat_map(|process| &process.logs).filter(|(read, ..)| *read == log);
            // Kafka keeps tombstones for long enough that readers who are under way see them.
            let read_by_all = readers.map(|(.., next)| *next).fold(i64::MAX, i64::min);
            let until = match log {
                CompactedLog::Queries | CompactedLog::Network => read_by_all.min(lettered.get(topics.log(log), 0)),
                _ => i64::MAX,
            };
            world.cluster.compact(topics.log(log), until, read_by_all);
        }
        if world.chance(0.05) {
            world.cluster.partitions(&topics.check_ins[0]).push(Default::default());
        }
    }
}

#[test]
fn whatever_fails_each_stream_is_gapless_has_no_repeat_and_folds_to_the_right_answer() {
    let chosen = std::env::var("SIMULATION_SEEDS").ok().map(|text| {
        let (first, end) = text.split_once("..").expect("a range such as 17..18");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let run = |seed| std::panic::catch_unwind(|| Chaos::run(seed)).unwrap_or_else(|_| panic!("seed {seed} failed"));
    let runs: Vec<_> = chosen.clone().unwrap_or(SEEDS).into_par_iter().map(run).collect();
    if chosen.is_none() {
        let failed: BTreeSet<_> = runs.iter().flat_map(|run| run.failed_steps.clone()).collect();
        let crashed: BTreeSet<_> = runs.iter().flat_map(|run| run.crashed_phases.iter().map(String::as_str)).collect();
        assert_eq!(failed, BTreeSet::from(STEPS));
        assert!(crashed.is_superset(&["Connecting", "CatchingUp", "Joining", "Publishing", "StandingBy"].into()));
        let share = |holds: fn(&Coverage) -> bool| runs.iter().filter(|run| holds(run)).count() * 100 / runs.len();
        let shares =
            [share(|run| run.changes >= 10), share(|run| run.aborted > 0), share(|run| run.expired_records > 0)];
        assert!(share(|run| run.was_blocked_for_long) >= 20, "too few long upstream transactions");
        let of_groups = [share(|run| run.has_split), share(|run| run.has_merge), share(|run| run.has_tombstone)];
        assert!(
            share(|run| run.has_revival) >= 2 && share(|run| run.has_backfill) >= 3,
            "too few revivals or backfills"
        );
        assert!(runs.iter().filter(|run| run.has_renamed_member).count() >= 5, "too few aliases of members");
        assert!(share(|run| run.member_events.len() == 5) >= 2, "too few runs have every kind of member event");
        assert!(of_groups.iter().all(|&percent| percent >= 3), "groups are too tame: {of_groups:?}");
        assert!(shares.iter().all(|&percent| percent >= 33), "too tame: {shares:?}");
    }
}
