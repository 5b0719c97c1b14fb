//! The cost of a batch of check-ins that come or expire, taken one by one and together.

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng};
use regulars::internal::{bench_hooks, end_of_history};
use regulars::{CheckIn, Monitor, Options, Time};

use crate::report::{Report, Table};
use crate::{Set, time_ms};

const BATCHES: [usize; 6] = [10, 15, 25, 50, 100, 200];
const ROUNDS: usize = 21;
const PLACES: usize = 10_000;

/// The milliseconds that the counts, the registered queries and the index take to follow one change.
fn follow(monitor: &mut Monitor, change: impl FnOnce(&mut Monitor)) -> [f64; 3] {
    [
        time_ms(|| change(monitor)),
        time_ms(|| bench_hooks::refresh(monitor)),
        time_ms(|| bench_hooks::finish_upkeep(monitor)),
    ]
}

/// The medians over the rounds: each part of a batch, counts and index together, and all parts one by one.
fn measure(batch: usize, mut take: impl FnMut(usize) -> [f64; 3]) -> Vec<f64> {
    let round = |_| {
        let [counts, queries, index] = take(batch);
        [counts, queries, index, counts + index, counts + queries + index, (0..batch).flat_map(|_| take(1)).sum()]
    };
    let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
    let median = |column: usize| {
        let mut times: Vec<f64> = rounds.iter().map(|round| round[column]).collect();
        *times.select_nth_unstable_by(ROUNDS / 2, f64::total_cmp).1
    };
    (0..rounds[0].len()).map(median).collect()
}

pub fn run(Set { monitor, users, seeds, .. }: &mut Set, report: &mut Report) -> Result<()> {
    for query in seeds.iter().flat_map(|(_, queries)| queries) {
        monitor.register(query.clone())?;
    }
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    let mut visit =
        |time| CheckIn::new(random.random_range(..*users).to_string(), random.random_range(..PLACES).to_string(), time);
    // These leave the window one in each microsecond, so the clock decides how many expire.
    let (end, leaving) = (end_of_history(), 2 * ROUNDS * BATCHES.iter().sum::<usize>());
    let ticks = (1..=leaving as i64).map(|micros| Time::from_micros(end.as_micros() + micros));
    let ticks: Vec<_> = ticks.collect::<Option<_>>().context("the history ends too late")?;
    let old: Vec<_> = ticks.iter().map(|tick| visit(tick.minus(Options::default().history))).collect();
    follow(monitor, |monitor| _ = monitor.ingest(old));

    let columns = ["Counts", "Queries", "Index", "Counts and index", "All, batched", "All, one by one"];
    let [mut inserted, mut expired] = ["Inserted", "Expired"].map(|name| Table::new(name, columns));
    let mut passed = 0;
    for batch in BATCHES {
        let insert = |count| {
            let visits: Vec<_> = (0..count).map(|_| visit(end)).collect();
            follow(monitor, |monitor| _ = monitor.ingest(visits))
        };
        inserted.push(batch.to_string(), measure(batch, insert));
        let expire = |count| {
            passed += count;
            follow(monitor, |monitor| bench_hooks::count(monitor, ticks[passed - 1]))
        };
        expired.push(batch.to_string(), measure(batch, expire));
    }
    report.fill("upkeep", &format!("{}\n{}", inserted.markdown(), expired.markdown()))?;
    report.plot("upkeep", &[("", inserted), ("", expired)], "ms", 2)
}
