//! The generated city: 200,000 users, 50,000 places, 5 million check-ins in the window and 1,000 queries.

use anyhow::Result;
use rayon::prelude::*;
use regulars::internal::{City, CitySize, bench_hooks, end_of_history};
use regulars::{CheckIn, Monitor, Options, Query};

use crate::measure::{Times, apply, days, megabytes, ms, output_of, row, timed};
use crate::paced;

pub const SEED: u64 = 1;
/// They hold about 200 check-ins each in the city.
const BATCHES_AN_HOUR: usize = 35;

/// A city with a full window and its queries answered.
pub struct Live<'a> {
    pub monitor: Monitor,
    pub queries: Vec<Query>,
    stream: Box<dyn Iterator<Item = CheckIn<'a>> + Send + 'a>,
}

impl<'a> Live<'a> {
    /// Its queries are not registered yet.
    pub fn new(city: &'a City, mix: Mix, follow: bool) -> Self {
        let mut options = Options::default();
        if let Ok(budget) = std::env::var("BENCH_BUDGET") {
            options.budget = budget.parse().expect("BENCH_BUDGET is a number of steps");
        }
        let mut monitor = Monitor::new(city.network(), options);
        let mut stream = city.check_ins(end_of_history().minus(days(30))).peekable();
        monitor.ingest(std::iter::from_fn(|| stream.next_if(|check_in| check_in.time <= end_of_history())));
        monitor.advance(end_of_history());
        let mut queries = city.queries();
        for query in queries.iter() {
            bench_hooks::keep_counts(&mut monitor, query.window);
        }
        match mix {
            Mix::All => {}
            Mix::Provable => queries.retain(|query| monitor.search(query).is_ok_and(|answer| answer.optimal)),
            Mix::Tight => queries = bench_hooks::tight(&monitor, queries),
        }
        for query in &mut queries {
            query.follow = follow;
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
    /// Those whose largest community is proven within the default budget.
    Provable,
    /// Those whose kernels hold at most 100 users.
    Tight,
}

pub fn batches(mix: Mix, follow: bool) -> Result<()> {
    let (batches, which) = match (mix, follow) {
        // Each of these batches has searches that use their whole budget.
        (Mix::All, false) => (5, "all"),
        (Mix::All, true) => (1_000, "all"),
        (Mix::Provable, _) => (1_000, "the provable"),
        (Mix::Tight, _) => (1_000, "the tight"),
    };
    let city = large();
    let generator_mb = megabytes("VmRSS");
    let mut live = Live::new(&city, mix, follow);
    live.register()?;
    let name = format!("City, {which} {} queries{}", live.queries.len(), if follow { " with `follow`" } else { "" });
    let share =
        |holds: &dyn Fn(&Query) -> bool| live.queries.iter().filter(|it| holds(it)).count() * 100 / live.queries.len();
    let found = share(&|query| live.monitor.answer(&query.id).is_some_and(|answer| !answer.users.is_empty()));
    let branched = share(&|query| bench_hooks::effort(&live.monitor, query).nodes > 0);
    let unproven = bench_hooks::stats(&live.monitor).not_optimal;
    row(&name, "", &format!("{found}% have a community, {branched}% branch, {unproven} are not proven"));

    let (afresh_ms, before) = (live.afresh(), bench_hooks::stats(&live.monitor));
    let (changes, times) = live.run(batches as usize, 200);
    let after = bench_hooks::stats(&live.monitor);
    let measured = format!(
        "{} mean, {} median, {} p99: {:.0} times faster. A batch wakes {} queries, searches {} and makes {:.1} changes",
        ms(times.mean()),
        ms(times.quantile(0.5)),
        ms(times.quantile(0.99)),
        afresh_ms / times.mean(),
        (after.wakes - before.wakes) / batches,
        (after.searches - before.searches) / batches,
        changes as f64 / batches as f64,
    );
    row(&format!("{name}: batches of 200"), &format!("every query afresh: {}", ms(afresh_ms)), &measured);

    let batches = live.batches(500);
    let paced = paced::run(&mut live.monitor, &paced::Background::new(), batches);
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
    let mut live = Live::new(&city, Mix::Provable, false);
    let mut best_ms = [f64::INFINITY; 2];
    for threads in [1, 2, 1, 2, 1, 2] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build()?;
        best_ms[threads - 1] = best_ms[threads - 1].min(pool.install(|| live.register())?);
    }
    let [one, two] = best_ms;
    row(
        "City's provable queries evaluated on two cores",
        &format!("one core: {}", ms(one)),
        &format!("{}: {:.2} times faster", ms(two), one / two),
    );
    Ok(())
}

/// Prints the milliseconds for the first answers and for an hour of the stream with `follow`, and the megabytes resident.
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
    let mut live = Live::new(&city, Mix::All, true);
    let first_ms = live.register()?;
    let (_, times) = live.run(BATCHES_AN_HOUR, size.check_ins / (30 * 24 * BATCHES_AN_HOUR));
    println!("{first_ms} {} {}", times.0.iter().sum::<f64>(), megabytes("VmRSS") - generator_mb);
    Ok(())
}

pub fn growth() -> Result<()> {
    let measure = |users: usize, queries: usize| -> Result<Vec<f64>> {
        let output = output_of(&["--scale", &users.to_string(), &queries.to_string()])?;
        Ok(output.split_whitespace().map(str::parse).collect::<Result<_, _>>()?)
    };
    let shown =
        |it: &[f64]| format!("first answers {}, an hour of the stream {}, {:.0} MB", ms(it[0]), ms(it[1]), it[2]);
    let base = measure(1, 1)?;
    for (what, users, queries) in [("users and visits", 10, 1), ("queries", 1, 10)] {
        let ten = measure(users, queries)?;
        let [first, hour, memory] = [0, 1, 2].map(|figure| ten[figure] / base[figure]);
        let measured = format!("{}: {first:.1}, {hour:.1} and {memory:.1} times", shown(&ten));
        row(&format!("Ten times the city's {what}, with `follow`"), &format!("the city: {}", shown(&base)), &measured);
    }
    Ok(())
}
