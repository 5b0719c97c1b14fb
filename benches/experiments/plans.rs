//! Cases that favour the index: a seed with very many friends, and no seed at all.

use anyhow::{Context, Result};
use regulars::internal::bench_hooks;
use regulars::{Friendship, NetworkUpdate, Query, Threshold};

use crate::queries::{compare, table};
use crate::report::{Report, Table, thousands};
use crate::{CHOOSING_STEPS, Set, time_ms};

const KEYWORD_SETS: usize = 20;
const FANS: usize = 50_000;
const PERCENTS: [f64; 4] = [20.0, 40.0, 60.0, 70.0];

fn needing(percent: f64, query: &Query) -> Query {
    let mut query = query.clone();
    query.min_user_visits = Threshold::Percent(percent);
    query
}

pub fn run(Set { monitor, users, seeds, .. }: &mut Set, report: &mut Report) -> Result<()> {
    let queries = &seeds[1].1[..KEYWORD_SETS];
    let mut seedless = Table::new("min_user_visits", ["Users left", "Index", "Reading everyone"]);
    for percent in PERCENTS {
        let (mut left, mut row) = (0, Vec::new());
        for by_index in [false, true] {
            let eligible = |query| bench_hooks::eligible(monitor, &needing(percent, query), by_index);
            row.insert(0, time_ms(|| left = queries.iter().map(eligible).sum()));
        }
        row.insert(0, left as f64);
        seedless.push(format!("{percent}%"), row.iter().map(|total| total / queries.len() as f64).collect());
    }
    report.fill("no-seed", &seedless.markdown())?;

    // The seed must pass their own tests at every threshold, or each plan stops before it starts.
    let mut strictest = seeds[1].1.iter().map(|query| {
        let mut query = needing(PERCENTS[PERCENTS.len() - 1], query);
        (query.k, query.min_influence, query.max_distance_m) = (2, 0.0, None);
        query
    });
    let found = strictest.find_map(|query| bench_hooks::with_best_seed(monitor, &query, CHOOSING_STEPS));
    let mut query = found.context("no seed is active enough")?;
    query.k = 3;
    let mut famous = table("Seed").columns(0..5);
    for fans in [0, FANS] {
        for fan in (0..*users).step_by(*users / FANS).take(fans) {
            monitor.update(NetworkUpdate::SetFriendship(Friendship::new(&query.user, fan.to_string())))?;
        }
        bench_hooks::finish_upkeep(monitor);
        for percent in &PERCENTS[1..] {
            let seed = if fans == 0 { "Ordinary".to_owned() } else { format!("{} friends", thousands(fans)) };
            famous.push(format!("{seed}, min_user_visits {percent}%"), compare(monitor, &[needing(*percent, &query)])?);
        }
    }
    report.fill("celebrity", &famous.markdown())
}
