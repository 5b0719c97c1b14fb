//! `regulars demo`: the real daemon on a log in memory, fed a generated city or a folder's history.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::Args;
use tokio::sync::broadcast::error::TryRecvError;

use crate::cli::args::{EngineArgs, ReadArgs};
use crate::cli::local::LocalArgs;
use crate::cli::output::{self, Format};
use crate::cli::words;

use crate::daemon::shared::SharedState;
use crate::daemon::{Daemon, Launch, Logging, MemoryLog};
use crate::data::generate::{City, CitySize, end_of_history};
use crate::data::{self, History};
use crate::engine::model::{CheckIn, EVERY_USER, Query, Span, Threshold, Time};
use crate::engine::network::Network;

/// How often check-ins are sent and changes printed.
const TICK: Duration = Duration::from_millis(50);
/// No more are sent before the daemon has read them, so that it never falls far behind the clock.
const MOST_UNREAD: u64 = 16_384;
/// The demo may run for days, so it keeps only this much of its history.
const MOST_CHANGE_BYTES: usize = 64 << 20;
/// The generated city's time that passes in a second: slow enough to read the page.
const CITY_SPEED: Duration = Duration::from_secs(3_600);
/// The city's time that has passed when the demo begins, so that there are groups to see at once.
const CITY_HEAD_START: Duration = Duration::from_secs(4 * 86_400);
/// So much more is played as fast as the daemon answers, so that groups soon have a past, and some have ended.
const CITY_OPENING: Duration = Duration::from_secs(7 * 86_400);
const CITY_OPENING_STEP: Duration = Duration::from_secs(4 * 3_600);
/// How long a folder's whole history takes, unless `--duration` or `--speed` says otherwise.
const FOLDER_DURATION: Duration = Duration::from_secs(120);

/// See it work, with no broker or data needed
#[derive(Args)]
#[command(after_help = "Example:\n  regulars demo\n  regulars demo --data city --queries city/queries.jsonl")]
pub(crate) struct DemoArgs {
    /// Play this data folder's history in place of a generated city
    #[arg(long, value_name = "DIR", requires = "queries")]
    data: Option<PathBuf>,
    /// The queries for that folder
    #[arg(long, value_name = "FILE", requires = "data")]
    queries: Option<PathBuf>,

    /// Stop after this much wall time [default: go on until Ctrl-C]
    #[arg(long, value_name = "DURATION")]
    duration: Option<Span>,
    /// The time that passes in the data each second [default: 1h, after a quick first week; for a folder, enough to play it all]
    #[arg(long, value_name = "DURATION")]
    speed: Option<Span>,
    /// How changes are written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    local: LocalArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    logging: Logging,
}

enum Source {
    City(Box<City>),
    Folder(Box<History>),
}

/// One query for every group, and then the city's own, which follow their seeds' communities.
fn city_queries(city: &City) -> Vec<Query> {
    let seeded = city.queries();
    // Nearby places tell the city's groups apart, and a short window keeps them moving.
    let every_group = Query {
        max_hops: 2,
        min_user_visits: Threshold::Visits(3.0),
        stay_visits: Some(Threshold::Visits(2.0)),
        revive_within: Some(Span::THIRTY_DAYS),
        max_distance_m: Some(1_800.0),
        window: seeded.first().map_or(Span::THIRTY_DAYS, |query| query.window),
        ..Query::new("going-out", EVERY_USER, ["restaurant", "cafe", "nightlife"])
    };
    let mut queries = vec![every_group];
    queries.extend(seeded.into_iter().map(|query| Query { follow: true, ..query }));
    queries
}

/// The seconds of the city's time that have passed after some of the demo's.
fn city_pace(speed: Option<Span>) -> impl FnMut(f64, bool) -> f64 {
    let opening = if speed.is_some() { 0.0 } else { CITY_OPENING.as_secs_f64() };
    let speed = speed.map_or(CITY_SPEED, Into::into).as_secs_f64();
    let (mut passed, mut before) = (0.0, 0.0);
    move |seconds, is_answered| {
        if passed >= opening {
            passed += (seconds - before) * speed;
        } else if is_answered {
            // Changes are dated by their batch, so running ahead of the daemon would put days of them at one time.
            passed += CITY_OPENING_STEP.as_secs_f64();
        }
        before = seconds;
        CITY_HEAD_START.as_secs_f64() + passed
    }
}

fn watched_in_words(queries: &[Query]) -> String {
    let seeds = queries.iter().filter(|query| !query.is_every_group()).count();
    let seeded = format!(
        "the community around {}",
        if seeds == 1 { "one seed".to_owned() } else { format!("each of {seeds} seeds") }
    );
    match seeds {
        _ if seeds == queries.len() => seeded,
        0 => "every group among them".to_owned(),
        _ => format!("every group among them, and {seeded}"),
    }
}

pub(crate) fn run(args: DemoArgs) -> Result<()> {
    args.logging.start("warn");
    let times = args.read.options()?;
    let (network, queries, source) = match args.data.as_ref().zip(args.queries.as_ref()) {
        Some((data, queries)) => {
            let queries = data::read_queries_with(queries, &times)?;
            let (network, history) = data::load_folder(data, &times)?;
            (network, queries, Source::Folder(Box::new(history)))
        }
        None => {
            let city = City::new(CitySize::demo(), 1);
            (city.network(), city_queries(&city), Source::City(Box::new(city)))
        }
    };
    let settings = args.local.settings(&["--member-events"])?;
    let log = MemoryLog::new(settings.connection.names.resolve()?, History::default(), MOST_CHANGE_BYTES);
    let (summary, watched) = (network.summary(), watched_in_words(&queries));
    let names = network.clone();
    let engine = args.engine.options(Span::THIRTY_DAYS);
    // No record is decoded, so nothing is left for the daemon to settle.
    let launch =
        Launch { settings, engine, times: Default::default(), queries, log: Some(log.clone()), exploring: None };
    let daemon = Daemon::start(launch, || Ok(network))?;
    output::note(format_args!(
        "{} check in at {}, and regulars watches {watched}.\n\
         Friends are a group of regulars while they keep visiting the same nearby places.\n\
         Each line below is one change to a group. See it live at http://{}/ and stop with Ctrl-C.\n",
        output::count(summary.users, "customer"),
        output::count(summary.places, "place"),
        daemon.server.address
    ));

    let shared = daemon.instance.shared.clone();
    let playback =
        Playback { shared: &shared, log, format: args.format, names, duration: args.duration.map(Into::into) };
    std::thread::scope(|scope| {
        let daemon = scope.spawn(|| daemon.wait());
        let played = match &source {
            Source::City(city) => {
                let visits = city.check_ins(end_of_history()).filter(|it| !times.visits.is_guest(&it.user));
                playback.play(visits.map(|it| times.visits.visit(it)), city_pace(args.speed))
            }
            Source::Folder(history) => {
                let micros = history.last_time().zip(history.time(0)).map_or(0, |(b, a)| b.as_micros() - a.as_micros());
                // A fifth of the time is left over, so that the last changes are seen.
                let seconds = playback.duration.map_or(FOLDER_DURATION, |all| all.mul_f64(0.8)).as_secs_f64();
                let speed = Duration::from_micros(micros.unsigned_abs()).div_f64(seconds);
                let speed = args.speed.map_or(speed, Into::into).as_secs_f64();
                playback.play(history.slice(0..history.len()), |seconds, _| seconds * speed)
            }
        };
        shared.stopping.send_replace(true);
        daemon.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).and(played)
    })
}

struct Playback<'a> {
    shared: &'a SharedState,
    log: MemoryLog,
    format: Format,
    names: Network,
    duration: Option<Duration>,
}

impl Playback<'_> {
    /// Sends check-ins and prints changes until it is time to stop. `pace` turns the seconds played into
    /// the data's, and is told whether the daemon has answered all that was sent.
    fn play<'a>(
        &self,
        check_ins: impl Iterator<Item = CheckIn<'a>>,
        mut pace: impl FnMut(f64, bool) -> f64,
    ) -> Result<()> {
        let (mut check_ins, mut changes) = (check_ins.peekable(), self.shared.subscribe());
        let first = check_ins.peek().map_or(Time::EPOCH, |check_in| check_in.time);
        let (started, mut sent, mut ended) = (Instant::now(), 0_u64, false);
        while !self.shared.is_stopping() && self.duration.is_none_or(|duration| started.elapsed() < duration) {
            let (ready, lag) = {
                let status = self.shared.status.read();
                (status.ready, status.lag)
            };
            let unread = sent.saturating_sub(self.shared.metrics.records_read());
            let is_answered = ready && lag == 0 && unread == 0;
            let has_ended = is_answered && check_ins.peek().is_none();
            let due_micros = first.as_micros() as f64 + 1e6 * pace(started.elapsed().as_secs_f64(), is_answered);
            let due = std::iter::from_fn(|| check_ins.next_if(|next| next.time.as_micros() as f64 <= due_micros));
            let room = if ready { MOST_UNREAD.saturating_sub(unread) } else { 0 };
            self.log.add_check_ins(due.take(room as usize).inspect(|_| sent += 1));
            loop {
                match changes.try_recv() {
                    Ok(change) => words::print_change(&change, Some(self.format), &self.names)?,
                    Err(TryRecvError::Lagged(count)) => output::warn(format_args!("{count} changes were not shown")),
                    Err(_) => break,
                }
            }
            if has_ended && !ended {
                ended = true;
                output::note("That was the last check-in. The page stays up until the demo stops.");
            }
            std::thread::sleep(TICK);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{DissolveReason, Monitor, Options};

    #[test]
    fn the_citys_groups_are_many_and_they_split_merge_and_end() {
        let city = City::new(CitySize::demo(), 1);
        let query = city_queries(&city).remove(0);
        let mut monitor = Monitor::new(city.network(), Options::default());
        monitor.register(query.clone()).unwrap();
        let mut now = end_of_history();
        let mut check_ins = city.check_ins(now).peekable();
        let mut changes = Vec::new();
        for _ in 0..40 {
            now = now.plus("12h".parse().unwrap());
            monitor.ingest(std::iter::from_fn(|| check_ins.next_if(|next| next.time <= now)));
            changes.extend(monitor.advance(now));
        }
        assert!(monitor.groups(&query.id).len() >= 10);
        assert!(changes.iter().any(|change| change.split_from.is_some()));
        for reason in [DissolveReason::Merged, DissolveReason::NoCommunity] {
            assert!(changes.iter().any(|change| change.reason == Some(reason)));
        }
    }
}
