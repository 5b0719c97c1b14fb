//! The generated city: 200,000 users, 50,000 places, 5 million check-ins in the window and 1,000 queries.

use anyhow::{Context, Result};
use rayon::prelude::*;
use regulars::internal::{City, CitySize, bench_hooks, end_of_history};
use regulars::{CheckIn, Monitor, Options, Query};

use crate::measure::{Times, apply, days, megabytes, ms, output_of, row, timed};
use crate::{paced, plots};

pub const SEED: u64 = 1;

/// A city with a full window and its queries answered.
pub struct Live<'a> {
    pub monitor: Monitor,
    pub queries: Vec<Query>,
    stream: Box<dyn Iterator<Item = CheckIn<'a>> + Send + 'a>,
}

impl<'a> Live<'a> {
    pub fn new(city: &'a City, tight: bool) -> Result<Self> {
        let mut live = Self::with_visits(city, tight);
        live.register()?;
        Ok(live)
    }

    /// With `tight`, it leaves out the few queries whose kernels hold over 100 users.
    pub fn with_visits(city: &'a City, tight: bool) -> Self {
        let mut monitor = Monitor::new(city.network(), Options::default());
        let mut stream = city.check_ins(end_of_history().minus(days(30))).peekable();
        monitor.ingest(std::iter::from_fn(|| stream.next_if(|check_in| check_in.time <= end_of_history())));
        monitor.advance(end_of_history());
        let mut queries = city.queries();
        for query in queries.iter() {
            bench_hooks::keep_counts(&mut monitor, query.window);
        }
        if tight {
            queries = bench_hooks::tight(&monitor, queries);
        }
        Self { monitor, queries, stream: Box::new(stream) }
    }

    /// Registers the queries anew and answers them. Returns the milliseconds that answering took.
    pub fn register(&mut self) -> Result<f64> {
        for query in self.queries.iter() {
            self.monitor.register(query.clone())?;
        }
        Ok(timed(|| self.monitor.advance(end_of_history())).1)
    }

    /// Applies some batches. Returns the number of changes, and each batch's time.
    pub fn run(&mut self, batches: usize, size: usize) -> (usize, Times) {
        let applied = (0..batches).map(|_| apply(&mut self.monitor, self.stream.by_ref().take(size).collect()));
        let (changes, times): (Vec<usize>, Vec<f64>) = applied.unzip();
        (changes.iter().sum(), Times(times))
    }

    /// The stream's next batches of 200.
    pub fn batches(&mut self, count: usize) -> Vec<Vec<CheckIn<'a>>> {
        (0..count).map(|_| self.stream.by_ref().take(200).collect()).collect()
    }

    /// The milliseconds to evaluate every query from scratch, on all cores.
    fn afresh(&self) -> f64 {
        let Self { monitor, queries, .. } = self;
        timed(|| queries.par_iter().with_max_len(1).for_each(|query| _ = monitor.search(query))).1
    }
}

pub fn large() -> City {
    City::new(CitySize::large(), SEED)
}

/// Which of the city's queries are registered.
#[derive(Clone, Copy, PartialEq)]
pub enum Mix {
    All,
    /// All, with `follow`.
    Followed,
    Tight,
}

pub fn batches(mix: Mix) -> Result<()> {
    let (batches, which) = match mix {
        Mix::All => (5, "all"),
        Mix::Followed => (200, "with `follow`, all"),
        Mix::Tight => (1_000, "the tight"),
    };
    let city = large();
    let generator_mb = megabytes("VmRSS");
    let mut live = Live::with_visits(&city, mix == Mix::Tight);
    for query in &mut live.queries {
        query.follow = mix == Mix::Followed;
    }
    live.register()?;
    let name = format!("City, {which} {} queries", live.queries.len());
    let share =
        |holds: &dyn Fn(&Query) -> bool| live.queries.iter().filter(|it| holds(it)).count() * 100 / live.queries.len();
    let found = share(&|query| live.monitor.answer(&query.id).is_some_and(|answer| !answer.users.is_empty()));
    let branched = share(&|query| bench_hooks::effort(&live.monitor, query).nodes > 0);
    let unproven = bench_hooks::stats(&live.monitor).not_optimal;
    row(&name, "", &format!("{found}% have a community, {branched}% branch, {unproven} are not proven"));

    let (afresh_ms, before) = (live.afresh().min(live.afresh()), bench_hooks::stats(&live.monitor));
    let (changes, times) = live.run(batches as usize, 200);
    let after = bench_hooks::stats(&live.monitor);
    let measured = format!(
        "{} mean, {} p99: {:.0} times faster. A batch wakes {} queries, searches {} and makes {:.1} changes",
        ms(times.mean()),
        ms(times.quantile(0.99)),
        afresh_ms / times.mean(),
        (after.wakes - before.wakes) / batches,
        (after.searches - before.searches) / batches,
        changes as f64 / batches as f64,
    );
    row(&format!("{name}: batches of 200"), &format!("every query afresh: {}", ms(afresh_ms)), &measured);

    let batches = live.batches(500);
    let paced = paced::run(&mut live.monitor, batches);
    let measured = format!("{}; the hold is {:.0} times shorter", paced.summary(), afresh_ms / paced.held.mean());
    row(
        &format!("{name}: the same, evaluating in the background"),
        &format!("every query afresh: {}", ms(afresh_ms)),
        &measured,
    );

    let engine_mb = megabytes("VmRSS") - generator_mb;
    let per_visit = engine_mb * 1e6 / after.visits as f64;
    let measured = format!(
        "{engine_mb:.0} MB resident for {} visits: {per_visit:.0} bytes a visit, everything included",
        after.visits
    );
    row(&format!("{name}: the engine's memory"), "", &measured);
    Ok(())
}

pub fn cores() -> Result<()> {
    let city = large();
    let mut live = Live::new(&city, false)?;
    let mut best_ms = [f64::INFINITY; 2];
    for threads in [1, 2, 1, 2, 1, 2] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        best_ms[threads - 1] = best_ms[threads - 1].min(pool.install(|| live.register())?);
    }
    let [one, two] = best_ms;
    row(
        "City's queries evaluated on two cores",
        &format!("one core: {}", ms(one)),
        &format!("{}: {:.2} times faster", ms(two), one / two),
    );
    Ok(())
}

/// Prints the milliseconds for batches that hold a 250th of the window, and the megabytes resident.
pub fn at_scale(users: usize, queries: usize) -> Result<()> {
    let base = CitySize::large();
    let size = CitySize {
        users: base.users * users,
        check_ins: base.check_ins * users,
        queries: base.queries * queries,
        ..base
    };
    let city = City::new(size, SEED);
    let generator_mb = megabytes("VmRSS");
    let mut live = Live::new(&city, true)?;
    let (_, times) = live.run(20, size.check_ins / 5_000);
    println!("{} {}", times.mean() * 20.0, megabytes("VmRSS") - generator_mb);
    Ok(())
}

pub fn growth() -> Result<()> {
    let measure = |users: usize, queries: usize| -> Result<[f64; 2]> {
        let output = output_of(&["--scale", &users.to_string(), &queries.to_string()])?;
        let (time, memory) = output.trim().split_once(' ').context("two figures")?;
        Ok([time.parse()?, memory.parse()?])
    };
    let base = measure(1, 1)?;
    let mut lines = Vec::new();
    for (what, of_users) in [("users and visits", true), ("queries", false)] {
        let scaled = |times| if of_users { measure(times, 1) } else { measure(1, times) };
        let (three, ten) = (scaled(3)?, scaled(10)?);
        let measured =
            format!("{} and {:.0} MB: {:.1} and {:.1} times", ms(ten[0]), ten[1], ten[0] / base[0], ten[1] / base[1]);
        row(
            &format!("Ten times the city's {what}: three hours of its stream, tight queries"),
            &format!("the city: {} and {:.0} MB", ms(base[0]), base[1]),
            &measured,
        );
        for (figure, name) in ["time", "memory"].into_iter().enumerate() {
            let points = [(1.0, base), (3.0, three), (10.0, ten)].map(|(times, it)| (times, it[figure] / base[figure]));
            lines.push((format!("{name}, more {what}"), points.to_vec()));
        }
    }
    plots::log_log("growth", "times the city's size", "times the city's cost", &lines)
}
