//! Query time against each parameter, and the users left after each pruning stage.

use anyhow::{Result, ensure};
use regulars::internal::bench_hooks;
use regulars::{Monitor, Plan, Query, Threshold};

use crate::report::{Report, Table};
use crate::{Set, time_ms};

/// With no plan, every user is a candidate.
pub const WAYS: [(&str, Option<Plan>); 4] =
    [("Baseline", None), ("Index", Some(Plan::Index)), ("Grow", Some(Plan::Grow)), ("Auto", Some(Plan::Auto))];
/// Columns for each set of seeds: the mean members, and each way's time.
const COLUMNS: usize = 1 + WAYS.len();
const SHARES: [f64; 5] = [0.2, 0.4, 0.6, 0.7, 0.9];
/// A run that is quicker than this is made three times, and the best counts.
const QUICK_MS: f64 = 100.0;

pub fn table(parameter: &str) -> Table {
    let one_set = || ["Members"].into_iter().chain(WAYS.map(|(name, _)| name));
    Table::new(parameter, one_set().chain(one_set()))
}

/// The mean members, and the mean milliseconds for a query in each way. The answers must agree.
pub fn compare(monitor: &Monitor, queries: &[Query]) -> Result<Vec<f64>> {
    let (mut answers, mut row) = (Vec::new(), Vec::new());
    for (_, plan) in WAYS {
        let mut run = || {
            time_ms(|| answers.push(Vec::from_iter(queries.iter().map(|it| bench_hooks::members(monitor, it, plan)))))
        };
        let first = run();
        row.push(if first < QUICK_MS { first.min(run()).min(run()) } else { first });
    }
    ensure!(answers.iter().all(|sizes| *sizes == answers[0]), "the plans disagree");
    row.insert(0, answers[0].iter().sum::<usize>() as f64);
    Ok(row.iter().map(|total| total / queries.len() as f64).collect())
}

/// One row of a table, for both sets of seeds.
pub fn measure(set: &Set, change: impl Fn(&mut Query)) -> Result<Vec<f64>> {
    let mut row = Vec::new();
    for (_, queries) in &set.seeds {
        let mut queries = queries.clone();
        for query in &mut queries {
            change(query);
        }
        row.extend(compare(&set.monitor, &queries)?);
    }
    Ok(row)
}

/// Keeps the first so many keywords, or adds the lowest that are not there.
fn resize_keywords(query: &mut Query, size: f64) {
    let unused: Vec<_> = (0..50).map(|word| format!("k{word}")).filter(|it| !query.keywords.contains(it)).collect();
    query.keywords.extend(unused);
    query.keywords.truncate(size as usize);
}

/// Varies each of a query's parameters alone, over the paper's values.
pub fn sweeps(set: &Set) -> Result<Vec<Table>> {
    type Setter = fn(&mut Query, f64);
    let parameters: [(&str, &[f64], Setter); 7] = [
        ("Keywords", &[3.0, 5.0, 7.0, 9.0, 11.0], resize_keywords),
        ("min_place_visits", &SHARES, |query, it| query.min_place_visits = Threshold::Percent(100.0 * it)),
        ("min_user_visits", &SHARES, |query, it| query.min_user_visits = Threshold::Percent(100.0 * it)),
        ("max_hops", &[1.0, 2.0, 3.0, 4.0, 5.0], |query, it| query.max_hops = it as u32),
        ("k", &[2.0, 3.0, 4.0, 5.0, 6.0], |query, it| query.k = it as u32),
        ("max_distance_m", &[1e3, 2e3, 3e3, 4e3, 5e3, 6e3], |query, it| query.max_distance_m = Some(it)),
        ("min_influence", &SHARES, |query, it| query.min_influence = it),
    ];
    let sweep = |(parameter, values, apply): (&str, &[f64], Setter)| {
        let mut table = table(parameter);
        for &value in values {
            table.push(value.to_string(), measure(set, |query| apply(query, value))?);
        }
        Ok(table)
    };
    parameters.into_iter().map(sweep).collect()
}

/// For each set of seeds, a name and the mean users left after each stage.
pub fn stages(set: &Set, spread: &str) -> [(String, Vec<(&'static str, f64)>); 2] {
    set.seeds.each_ref().map(|(seeds, queries)| {
        let left: Vec<_> = queries.iter().map(|query| bench_hooks::users_left(&set.monitor, query)).collect();
        let mean = |stage: usize| left.iter().map(|left| left[stage].1 as f64).sum::<f64>() / left.len() as f64;
        let means = left.first().into_iter().flatten().enumerate().map(|(stage, (name, _))| (*name, mean(stage)));
        (format!("{spread}, {seeds}"), means.collect())
    })
}

pub fn report(sweeps: &[Table], stages: &[(String, Vec<(&str, f64)>)], report: &mut Report) -> Result<()> {
    for (name, first) in [("chosen-seeds", 0), ("random-seeds", COLUMNS)] {
        let panels: Vec<_> = sweeps.iter().map(|it| ("", it.columns(first + 1..first + COLUMNS))).collect();
        report.plot(name, &panels, "ms", 4)?;
    }
    let mut with_members = table("Parameter").columns(0..COLUMNS);
    for sweep in sweeps {
        for (value, row) in sweep.columns(0..COLUMNS).rows {
            let members = row[0];
            if members > 0.0 {
                with_members.push(format!("{} {value}", sweep.heading), row);
            }
        }
    }
    report.fill("chosen-seeds", &with_members.markdown())?;
    let mut left = Table::new("Stage", stages.iter().map(|(name, _)| name.as_str()));
    for (stage, (name, _)) in stages[0].1.iter().enumerate() {
        left.push(name.to_string(), stages.iter().map(|(_, means)| means[stage].1).collect());
    }
    report.plot("pruning", &[("Users left after each stage", left.clone())], "users", 1)?;
    report.fill("pruning", &left.markdown())
}
