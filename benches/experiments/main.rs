//! The paper's experiments, on generated data. `cargo bench --bench experiments` rewrites the tables
//! in docs/search-index.md and the plots beside it. It takes a few minutes and about 2 GB of memory.

mod plans;
mod queries;
mod report;
mod upkeep;

use anyhow::{Result, ensure};
use cpu_time::ProcessTime;
use regulars::internal::{Paper, Spread, bench_hooks, end_of_history};
use regulars::{Monitor, Options, Query, Threshold};

use self::report::{Report, Table};

const SIZES: [usize; 7] = [10_000, 20_000, 30_000, 40_000, 50_000, 100_000, 200_000];
const DEFAULT_SIZE: usize = 30_000;
const BUILDS: usize = 3;
const RANDOM_SEEDS: usize = 100;
const CHOSEN_SEEDS: usize = 5;
/// At the paper's default of 40% for both visit thresholds, the smaller sets have hardly a community around anyone.
const CHOSEN_THRESHOLD: Threshold = Threshold::Percent(20.0);
/// The steps that `discover` gets to choose one seed.
const CHOOSING_STEPS: u64 = 10_000_000;

/// One synthetic set, loaded and indexed.
struct Set {
    monitor: Monitor,
    users: usize,
    /// Queries with seeds that have a community, and with random seeds.
    seeds: [(&'static str, Vec<Query>); 2],
    build_ms: f64,
}

/// Processor time, as the paper reports, which other programs disturb less than they do the clock.
fn time_ms(run: impl FnOnce()) -> f64 {
    let started = ProcessTime::now();
    run();
    started.elapsed().as_secs_f64() * 1e3
}

impl Set {
    fn new(users: usize, spread: Spread) -> Result<Self> {
        eprintln!("{users} users, {spread:?} keywords");
        let paper = Paper::new(users, spread, 1);
        let mut monitor = Monitor::new(paper.network(), Options::default());
        monitor.ingest(paper.check_ins());
        bench_hooks::count(&mut monitor, end_of_history());
        let build_ms = (0..BUILDS).map(|_| time_ms(|| bench_hooks::build_index(&mut monitor))).fold(f64::MAX, f64::min);
        let random = paper.queries(RANDOM_SEEDS);
        let chosen = random.iter().cloned().filter_map(|mut query| {
            query.min_user_visits = CHOSEN_THRESHOLD;
            query.min_place_visits = CHOSEN_THRESHOLD;
            bench_hooks::with_best_seed(&monitor, &query, CHOOSING_STEPS)
        });
        let chosen: Vec<_> = chosen.take(CHOSEN_SEEDS).collect();
        ensure!(!chosen.is_empty(), "no seed has a community");
        let seeds = [("with a community", chosen), ("random", random)];
        Ok(Self { monitor, users, seeds, build_ms })
    }

    fn build_row(&self) -> Vec<f64> {
        let stats = bench_hooks::stats(&self.monitor).index;
        vec![self.build_ms, stats.bytes as f64 / 1e6, stats.nodes as f64, stats.height as f64]
    }
}

fn main() -> Result<()> {
    let mut report = Report::open()?;
    let mut builds = Table::new("Users", ["Build, ms", "Size, MB", "Nodes", "Levels"]);
    let (mut by_size, mut sweeps, mut stages) = (queries::table("Users"), Vec::new(), Vec::new());
    let mut build_ms = Vec::new();
    for users in SIZES {
        let mut set = Set::new(users, Spread::Uniform)?;
        builds.push(report::thousands(users), set.build_row());
        build_ms.push(set.build_ms);
        by_size.push(report::thousands(users), queries::measure(&set, |_| {})?);
        if users == DEFAULT_SIZE {
            sweeps = queries::sweeps(&set)?;
            stages.extend(queries::stages(&set, "Uniform"));
            upkeep::run(&mut set, &mut report)?;
        } else if users == SIZES[SIZES.len() - 1] {
            plans::run(&mut set, &mut report)?;
        }
    }
    report.plot("build", &[("Building the index", builds.columns(0..1))], "ms", 1)?;
    for (spread, name) in [(Spread::Gaussian, "Gaussian"), (Spread::Zipf, "Zipf")] {
        let set = Set::new(DEFAULT_SIZE, spread)?;
        builds.push(format!("{}, {name}", report::thousands(DEFAULT_SIZE)), set.build_row());
        stages.extend(queries::stages(&set, name));
    }
    let growth = build_ms[SIZES.len() - 1] / build_ms[SIZES.partition_point(|&users| users < DEFAULT_SIZE)];
    let note = format!("Building takes {growth:.1} times as long at 200,000 users as at 30,000.");
    report.fill("build", &format!("{}\n{note}\n", builds.markdown()))?;
    sweeps.push(by_size);
    queries::report(&sweeps, &stages, &mut report)?;
    report.save()
}
