//! Staying current: the city with all its queries, hard ones included, under a live stream.
//!
//! Each *subject* is a binary with or without `follow`, under its default settings unless `--flags` is given. They run one after another on one
//! broker, from the same files and the same 30 days of history, and get the same check-ins. Everything is measured from
//! outside, by a `read_committed` subscriber of the changes and progress topics, so any release can be a subject. Times
//! count from when a check-in was *due*, so a producer that falls behind counts against the figure.
//!
//! - **Latency** is over every change of every query. [`causes`] finds the check-in behind each.
//! - **Lag** is the age of the oldest check-in that some query's committed answer does not reflect, by the progress
//!   topic. Progress that no change carries is committed every 200 ms, so a daemon that keeps up shows about that much.
//!   Lag is *flat* if its worst is about the same in each fifth of a run.
//! - **Easy** queries are those with at most 100 candidates after peeling, when the live stream begins. **Quick** ones are those
//!   of them for which a fresh search takes at most a million steps, at each of their changes.
//! - **CPU** is the daemon's, over the time of the load.
//!
//! After each load the daemon gets some time to catch up. If that is not enough, the table says so: the slowest changes
//! are then missing, and the next load begins behind.

mod causes;
mod edits;
mod figures;
mod inputs;
mod shaped;
mod subject;
mod subscriber;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use regulars::internal::{City, CitySize};
use serde_json::json;

use self::figures::{Latencies, Table};
use self::inputs::{Inputs, Sizes};
use self::shaped::Shaped;
use self::subject::{Load, Subject};
use crate::harness::PATIENCE;

/// Check-ins a second, in every part but the flood.
const RATE: usize = 1_000;
const EDIT_RATES: [usize; 2] = [20, 1_000];

#[derive(ValueEnum, Clone, Copy, PartialEq)]
pub enum Part {
    /// Latency and CPU at 1,000 check-ins a second, which the next two are compared with
    Steady,
    /// The same while `discover` runs without pause
    Discover,
    /// CPU and lag with 20, and 1,000, friendship edits a second
    Edits,
    /// Lag at 100,000 check-ins a second
    Flood,
}

#[derive(ValueEnum, Clone, Copy, PartialEq)]
enum Column {
    /// This binary, with `follow` on every query
    Follow,
    /// This binary, without
    Plain,
    /// Each binary given with --release, without
    Release,
    /// The last of those, with `follow`
    ReleaseFollow,
}

#[derive(Args)]
pub struct Settings {
    /// An earlier binary to compare with; may be repeated
    #[arg(long, value_name = "PATH")]
    release: Vec<PathBuf>,
    /// One more query for every subject, as JSON; it counts towards lag, and not towards latency
    #[arg(long, value_name = "JSON")]
    query: Vec<String>,
    /// Adds a subject for each of these hard shapes: this binary with `follow`, on the city with that shape
    #[arg(long, value_delimiter = ',', value_parser = crate::shapes::SHAPES.map(|(name, _)| name))]
    shapes: Vec<String>,

    /// The binary to measure
    #[arg(long, value_name = "PATH", env = "TEST_BINARY", default_value = env!("CARGO_BIN_EXE_regulars"))]
    binary: PathBuf,
    /// The subjects, in the order in which they run
    #[arg(long, value_delimiter = ',', default_value = "follow,plain,release")]
    subjects: Vec<Column>,
    /// More flags for every subject's `run`, such as "--budget 25000000"
    #[arg(long, default_value = "", allow_hyphen_values = true)]
    flags: String,
    /// The size of the city
    #[arg(long, default_value_t = 200_000, value_parser = value_parser!(u32).range(100..))]
    users: u32,
    /// How long each load at 1,000 check-ins a second lasts
    #[arg(long, default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
    seconds: u32,
    /// The check-ins a second of the flood
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(1..))]
    flood_rate: u32,
    /// How long the flood lasts for the first subject
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u32).range(1..))]
    flood_seconds: u32,
    /// And at most for the others
    #[arg(long, default_value_t = 45, value_parser = value_parser!(u32).range(1..))]
    other_flood_seconds: u32,
    /// How long a daemon may take to catch up after a load
    #[arg(long, default_value_t = 12)]
    catch_up_seconds: u32,
}

impl Settings {
    fn load(&self, edit_rate: usize) -> Load {
        let catch_up = Duration::from_secs(self.catch_up_seconds.into());
        Load { rate: RATE, seconds: self.seconds as usize, edit_rate, catch_up }
    }

    /// It fills the daemon's caches, and is thrown away.
    fn warm_up(&self) -> Load {
        Load { seconds: self.seconds.div_ceil(4) as usize, ..self.load(0) }
    }

    fn flood(&self, is_first: bool) -> Load {
        let seconds = if is_first { self.flood_seconds } else { self.flood_seconds.min(self.other_flood_seconds) };
        Load { rate: self.flood_rate as usize, seconds: seconds as usize, ..self.load(0) }
    }
}

/// Prints a Markdown table. Each cell also goes to standard error as soon as it is known.
pub fn table(parts: &[Part], settings: &Settings) {
    let existing = |path: &PathBuf| path.canonicalize().unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    let (binary, releases) = (existing(&settings.binary), Vec::from_iter(settings.release.iter().map(existing)));
    let subjects = settings.subjects.iter().flat_map(|column| match column {
        Column::Follow => vec![("With `follow`".to_owned(), &binary, true)],
        Column::Plain => vec![("Without".to_owned(), &binary, false)],
        Column::Release => releases.iter().map(|path| (path.display().to_string(), path, false)).collect(),
        Column::ReleaseFollow => {
            Vec::from_iter(releases.last().map(|path| (format!("{} with `follow`", path.display()), path, true)))
        }
    });

    let each_load = settings.load(0).check_ins();
    let timed = settings.warm_up().check_ins() + 2 * each_load;
    let flood = if parts.contains(&Part::Flood) { settings.flood(true).check_ins() } else { 0 };
    let sizes = Sizes {
        users: settings.users as usize,
        timed,
        check_ins: timed + EDIT_RATES.len() * each_load + flood,
        edits: EDIT_RATES.iter().sum::<usize>() * settings.seconds as usize,
    };
    let mut table = Table::default();
    let city = City::new(CitySize::of(sizes.users), 1);
    let inputs = Inputs::new(&city, &binary, sizes);
    table.note("the inputs are ready");
    let plain = Shaped::new("none", &city);
    let subjects = subjects.map(|(name, binary, follow)| (name, binary, follow, None));
    let with_shapes = settings.shapes.iter().map(|name| (format!("With `follow`: {name}"), &binary, true, Some(name)));
    for (at, (name, binary, follow, shape)) in subjects.chain(with_shapes).enumerate() {
        let shaped = shape.map(|name| Shaped::new(name, &city));
        let shaped = shaped.as_ref().unwrap_or(&plain);
        table.begin_column(name);
        // A subject that fails has shown its log, and must not cost the others their figures.
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            let mut subject = Subject::start(binary, &settings.flags, follow, &settings.query, &inputs, shaped);
            measure(&mut subject, parts, settings, at == 0, &mut table);
        }));
        if outcome.is_err() {
            table.set("Failure", "the run ended early".to_owned());
        }
    }
    println!("{table}");
}

fn measure(subject: &mut Subject<'_>, parts: &[Part], settings: &Settings, is_first: bool, table: &mut Table) {
    table.set("Start to every query's first answer", format!("{:.1} s", subject.start_took.as_secs_f64()));
    subject.run(settings.warm_up());
    if parts.iter().any(|&part| part != Part::Flood) {
        measure_at_usual_rate(subject, parts, settings, table);
    }
    if parts.contains(&Part::Flood) {
        let load = settings.flood(is_first);
        let run = subject.run(load);
        let name = format!("{}/s", load.rate);
        table.set(&format!("{name}: lag"), format!("over {} s, {}", load.seconds, run.lag()));
        table.set(&format!("{name}: CPU"), format!("{}; {}", run.cpu(), run.producer()));
    }
    table.set("Peak memory", format!("{} MB", subject.peak_megabytes()));
}

fn measure_at_usual_rate(subject: &mut Subject<'_>, parts: &[Part], settings: &Settings, table: &mut Table) {
    let steady = subject.run(settings.load(0));
    let mut causes = subject.causes(&steady);
    let usual = Latencies::of(&causes, &steady);
    causes.retain(|cause| subject.shaped.easy.contains(&cause.query));
    table.set("1,000/s: check-in to committed change", usual.likely());
    table.set("1,000/s: the same, at most", usual.at_most());
    let quick = subject.shaped.find_exact_causes(&mut causes, subject.follows);

    let of_easy = Latencies::of(&causes, &steady).likely();
    table.set("1,000/s: the same, of easy queries", format!("{of_easy}, to {} queries", subject.shaped.easy.len()));
    table.set("1,000/s: the same, of easy queries, at most", Latencies::of(&causes, &steady).at_most());
    causes.retain(|cause| quick.contains(&cause.query));
    table.set("1,000/s: the same, of quick queries", Latencies::of(&causes, &steady).likely());
    table.set("1,000/s: lag", steady.lag());
    table.set("1,000/s: CPU", steady.cpu());

    if parts.contains(&Part::Discover) {
        let (url, done) = (subject.url("/v1/discover"), AtomicBool::new(false));
        let (run, (answered, refused)) = std::thread::scope(|scope| {
            let client = scope.spawn(|| discover_until(&done, &url));
            let run = catch_unwind(AssertUnwindSafe(|| {
                subject.run_and_then(settings.load(0), || done.store(true, Ordering::Relaxed))
            }));
            done.store(true, Ordering::Relaxed);
            (run.expect("the load has failed"), client.join().unwrap())
        });
        let latencies = Latencies::of(&subject.causes(&run), &run);
        let compared = format!("{}; p99 is {:.1} times the usual", latencies.likely(), latencies.p99() / usual.p99());
        table.set("With `discover`: check-in to committed change", compared);
        table.set("With `discover`: the same, at most", latencies.at_most());
        let held_ms = subject.held_seconds() * 1e3;
        table.set(
            "With `discover`: requests",
            format!("{answered} answered, {refused} refused; the stream waited {held_ms:.1} ms in all"),
        );
    }
    if parts.contains(&Part::Edits) {
        for rate in EDIT_RATES {
            let run = subject.run(settings.load(rate));
            let times = run.daemon_cpu / steady.daemon_cpu;
            table.set(&format!("With {rate} edits/s: CPU"), format!("{}, {times:.2} times that of none", run.cpu()));
            table.set(&format!("With {rate} edits/s: lag"), run.lag());
        }
    }
}

/// Asks again as soon as it has an answer. Returns how many requests were answered, and how many refused.
fn discover_until(done: &AtomicBool, url: &str) -> (usize, usize) {
    let request = json!({"keywords": ["restaurant"], "min_user_visits": 4, "max_hops": 2, "max_distance_m": 3000});
    let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
    let agent = config.timeout_global(Some(PATIENCE)).build().new_agent();
    let (mut answered, mut refused) = (0, 0);
    while !done.load(Ordering::Relaxed) {
        let mut reply = agent.post(url).send_json(&request).unwrap();
        let body = reply.body_mut().read_to_vec().unwrap();
        match reply.status().as_u16() {
            200 => answered += 1,
            429 => refused += 1,
            status => panic!("discover gave {status}: {}", String::from_utf8_lossy(&body)),
        }
    }
    (answered, refused)
}
