//! Queries on real data, and on the data of the paper's authors.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};
use regulars::internal::bench_hooks;
use regulars::{Change, CheckIn, FileError, Monitor, Query, ReadOptions, Time};

use crate::measure::{Times, apply, days, megabytes, ms, row, timed, with_history};

/// A data set in a monitor that has seen no check-in.
struct Set {
    monitor: Monitor,
    queries: Vec<Query>,
    check_ins: Vec<CheckIn<'static>>,
    /// The times at which answers are on record.
    times: BTreeSet<Time>,
}

/// `None` without the reference folder.
fn load(name: &str) -> Result<Option<Set>> {
    let Some(folder) = crate::reference::folder() else { return Ok(None) };
    let (data, options) = (folder.join("data").join(name.trim_end_matches("-loose-best")), ReadOptions::default());
    let queries = regulars::read_queries(folder.join(format!("cases/{name}.queries.jsonl")))?;
    let history = queries.iter().map(|query| query.window).max().context("no queries")?;
    let monitor = Monitor::new(regulars::load_network(&data, &options)?, with_history(history));
    let file = Some(data.join("checkins.csv")).filter(|file| file.exists()).unwrap_or(data.join("checkins.csv.gz"));
    let mut check_ins = Vec::new();
    regulars::read_check_ins(&file, &options, |it| {
        check_ins.push(CheckIn::new(it.user.into_owned(), it.place.into_owned(), it.time));
        Ok::<_, FileError>(())
    })?;
    check_ins.sort_by_key(|check_in| check_in.time);
    let expected = std::fs::read_to_string(folder.join(format!("cases/{name}.expected.jsonl")))?;
    let at = |line| Ok(serde_json::from_value(serde_json::from_str::<serde_json::Value>(line)?["at"].take())?);
    Ok(Some(Set { monitor, queries, check_ins, times: expected.lines().map(at).collect::<Result<_>>()? }))
}

pub fn searches() -> Result<()> {
    for (name, baseline) in [
        ("paper-30k", "authors' C++: 224 ms median"),
        ("paper-30k-loose-best", "authors' C++: 330 ms median, 1 s worst"),
        ("gowalla-manhattan", ""),
        ("foursquare-nyc", ""),
    ] {
        let Some(Set { mut monitor, queries, check_ins, times }) = load(name)? else { continue };
        for query in queries.iter() {
            bench_hooks::keep_counts(&mut monitor, query.window);
        }
        monitor.ingest(check_ins);
        let (mut all, mut found, mut unproven) = (Times::default(), Times::default(), Vec::new());
        let mut most_steps = 0;
        for at in times {
            monitor.advance(at);
            for query in &queries {
                let (answer, elapsed_ms) = timed(|| monitor.search(query));
                let answer = answer?;
                all.0.push(elapsed_ms);
                found.0.extend((!answer.users.is_empty()).then_some(elapsed_ms));
                unproven.extend((!answer.optimal).then_some(answer.users.len() as f64 / answer.upper_bound as f64));
                most_steps = most_steps.max(bench_hooks::effort(&monitor, query).steps);
            }
        }
        row(&format!("`{name}`: all {} cases", all.0.len()), baseline, &all.summary());
        let proof = match unproven.len() {
            0 => format!("all proven, in at most {most_steps} steps"),
            count => format!(
                "{count} not proven, with a median {:.0}% of `upper_bound`",
                Times(unproven).quantile(0.5) * 100.0
            ),
        };
        row(&format!("`{name}`: the {} with a community", found.0.len()), "", &format!("{}; {proof}", found.summary()));
    }
    Ok(())
}

pub fn replay() -> Result<()> {
    let (outcome, elapsed_ms) = timed(|| {
        let Some(Set { mut monitor, queries, check_ins, .. }) = load("gowalla-manhattan")? else { return Ok(None) };
        for query in queries {
            monitor.register(query)?;
        }
        let day = |time: Time| (time.as_micros() - 1).div_euclid(days(1).as_micros());
        let (first, last) = (day(check_ins[0].time), day(check_ins[check_ins.len() - 1].time));
        let mut stream = check_ins.into_iter().peekable();
        let changes = (first..=last).map(|today| {
            monitor.ingest(std::iter::from_fn(|| stream.next_if(|check_in| day(check_in.time) == today)));
            monitor.advance(Time::EPOCH.plus(days(today + 1))).len()
        });
        anyhow::Ok(Some(changes.sum::<usize>()))
    });
    if let Some(changes) = outcome? {
        let measured =
            format!("{:.1} s and {:.0} MB at peak, for {changes} changes", elapsed_ms / 1e3, megabytes("VmHWM"));
        row("Gowalla's history replayed day by day with 80 queries, loading included", "", &measured);
    }
    Ok(())
}

/// Replays each real set hour by hour, with every query both with and without `follow`.
pub fn follow() -> Result<()> {
    const HOUR: i64 = 3_600_000_000;
    for name in ["gowalla-manhattan", "foursquare-nyc"] {
        let mut figures = Vec::new();
        for follow in [false, true] {
            let Some(Set { mut monitor, queries, check_ins, .. }) = load(name)? else { return Ok(()) };
            for mut query in queries {
                query.follow = follow;
                monitor.register(query)?;
            }
            let hour = |time: Time| (time.as_micros() - 1).div_euclid(HOUR) + 1;
            let hours = hour(check_ins[0].time)..=hour(check_ins[check_ins.len() - 1].time);
            let mut stream = check_ins.into_iter().peekable();
            let mut churn = Churn::default();
            for now in hours {
                monitor.ingest(std::iter::from_fn(|| stream.next_if(|check_in| hour(check_in.time) == now)));
                churn.add_hour(now, monitor.advance(Time::from_micros(now * HOUR).context("a time in range")?));
            }
            figures.push(churn);
        }
        let (largest, followed) = (&figures[0], &figures[1]);
        let measured = format!(
            "{}: {:.0}% fewer leave, and communities have {:.1}% of the members",
            followed.summary(),
            100.0 - 100.0 * followed.left as f64 / largest.left as f64,
            100.0 * followed.member_hours as f64 / largest.member_hours as f64,
        );
        row(&format!("`{name}` hour by hour, with `follow`"), &format!("without: {}", largest.summary()), &measured);
    }
    Ok(())
}

/// Who comes and goes in a replay.
#[derive(Default)]
struct Churn {
    left: usize,
    back_within_a_day: usize,
    members: usize,
    member_hours: usize,
    /// The hour in which each user last left each query's community.
    left_at: HashMap<(String, String), i64>,
}

impl Churn {
    fn add_hour(&mut self, now: i64, changes: Vec<Change>) {
        for change in changes {
            self.members = self.members + change.users_added.len() - change.users_removed.len();
            self.left += change.users_removed.len();
            for user in change.users_added {
                let left_at = self.left_at.remove(&(change.query.clone(), user));
                self.back_within_a_day += usize::from(left_at.is_some_and(|then| now - then <= 24));
            }
            for user in change.users_removed {
                self.left_at.insert((change.query.clone(), user), now);
            }
        }
        self.member_hours += self.members;
    }

    fn summary(&self) -> String {
        format!("{} members leave, and {} are back within a day", self.left, self.back_within_a_day)
    }
}

/// The stream goes on at the same pace with its visits in reverse, so each batch of 200 expires 200 others.
pub fn one_community() -> Result<()> {
    const BATCHES: usize = 60;
    let Some(Set { mut monitor, queries, check_ins, times }) = load("paper-30k")? else { return Ok(()) };
    let visits = check_ins.iter().rev().zip(&check_ins);
    let mut stream = visits.map(|(who, when)| CheckIn::new(&*who.user, &*who.place, when.time.plus(days(30))));
    monitor.ingest(check_ins.iter().cloned());
    bench_hooks::keep_counts(&mut monitor, days(30));
    monitor.advance(*times.last().context("no times")?);
    let mut run = |monitor: &mut Monitor| {
        Times((0..BATCHES).map(|_| apply(monitor, stream.by_ref().take(200).collect()).1).collect())
    };
    let wanted: Vec<_> =
        queries.into_iter().filter(|it| monitor.search(it).is_ok_and(|it| !it.users.is_empty())).collect();
    let (mut idle, mut kept) = (Times::default(), Times::default());
    for query in wanted {
        idle.0.extend(run(&mut monitor).0);
        monitor.register(query.clone())?;
        monitor.advance(Time::EPOCH);
        kept.0.extend(run(&mut monitor).0);
        monitor.unregister(&query.id);
    }
    let baseline = format!("authors' C++: 160 ms; our counts and index with no query: {}", ms(idle.mean()));
    row(
        "One `paper-30k` community kept current over a batch of 200",
        &baseline,
        &format!("{} mean, counts and index included", ms(kept.mean())),
    );
    Ok(())
}
