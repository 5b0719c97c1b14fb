//! One query for every group of the city's restaurants, against one seeded query for each user.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::Result;
use cpu_time::ProcessTime;
use regulars::internal::{City, CitySize, bench_hooks, end_of_history};
use regulars::{Query, Threshold};

use crate::city::{Live, Mix, SEED};
use crate::measure::{Times, in_own_process, megabytes, ms, row, timed};

/// At 1,000 check-ins a second, the daemon's batches hold about this many.
const BATCH: usize = 10;
const CHECK_INS: usize = 10_000;

pub fn all() -> Result<()> {
    for (kind, times) in [("index", "1"), ("no-index", "1"), ("seeded", "1"), ("no-index", "10")] {
        in_own_process(&["--groups", kind, times])?;
    }
    Ok(())
}

fn query(id: &str, user: &str) -> Query {
    let mut query = Query::new(id, user, ["restaurant"]);
    query.min_user_visits = Threshold::Visits(4.0);
    query.max_hops = 2;
    query.max_distance_m = Some(3_000.0);
    query.follow = true;
    query
}

/// The processor time of some check-ins, with their changes and each batch's time.
fn stream(live: &mut Live<'_>, batch: usize) -> (Duration, usize, Times) {
    let start = ProcessTime::now();
    let (changes, times) = live.run(CHECK_INS / batch, batch);
    (start.elapsed(), changes, times)
}

/// `kind` is `index`, `no-index` or `seeded`. The city has `times` as many users, places and check-ins.
pub fn one(kind: &str, times: usize) -> Result<()> {
    let base = CitySize::large();
    let size =
        CitySize { users: base.users * times, places: base.places * times, check_ins: base.check_ins * times, ..base };
    let city = City::new(size, SEED);
    let mut live = Live::new(&city, Mix::All, false);
    // Each seeded query is looked at in each batch, so they get batches as large as they would make them.
    let batch = if kind == "seeded" { 200 } else { BATCH };
    let (idle, ..) = stream(&mut live, batch);
    if kind == "index" {
        bench_hooks::build_index(&mut live.monitor);
    } else {
        bench_hooks::restart_index(&mut live.monitor);
    }

    // A small network is labelled while it loads, and a large one within the first answer. To compare them, add the two.
    let start = ProcessTime::now();
    let labels_mb = bench_hooks::remake_labels(&live.monitor) as f64 / 1e6;
    let labels = format!(
        "road labels made while loading take {labels_mb:.0} MB, and {:.1} s of processor",
        start.elapsed().as_secs_f64()
    );
    let before_mb = megabytes("VmRSS");
    if kind == "seeded" {
        for user in bench_hooks::users(&live.monitor) {
            live.monitor.register(query(&user, &user))?;
        }
    } else {
        live.monitor.register(query("g", "*"))?;
    }
    let start = ProcessTime::now();
    let (formed, first_ms) = timed(|| live.monitor.advance(end_of_history()));
    let first_cpu_s = start.elapsed().as_secs_f64();
    let members: BTreeSet<&String> = formed.iter().flat_map(|change| &change.users_added).collect();
    let largest = formed.iter().map(|change| change.user_count).max().unwrap_or(0);
    let found = format!("{} communities of {} users, the largest of {largest}", formed.len(), members.len());
    drop(formed);

    let (busy, changes, batches) = stream(&mut live, batch);
    let seconds = CHECK_INS as f64 / 1_000.0;
    let name = match kind {
        "seeded" => "One seeded query for each user",
        "index" => "Every group, with the index",
        _ => "Every group, without the index",
    };
    row(
        &format!("{name}, {} users", size.users),
        &format!("with no query: {:.3} of a core; {labels}", idle.as_secs_f64() / seconds),
        &format!(
            "first answer in {} ({first_cpu_s:.2} s of processor): {found}; {} not proven; {:.0} MB more. At 1,000 check-ins a \
             second in batches of {batch}: {:.3} of a core, {} at p99, {:.1} changes a second",
            ms(first_ms),
            bench_hooks::stats(&live.monitor).not_optimal,
            megabytes("VmRSS") - before_mb,
            busy.as_secs_f64() / seconds,
            ms(batches.quantile(0.99)),
            changes as f64 / seconds,
        ),
    );
    Ok(())
}
