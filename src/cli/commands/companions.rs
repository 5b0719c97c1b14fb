//! `regulars companions`: friendships for those who have none on file.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use clap::{Args, value_parser};
use serde::Serialize;

use crate::cli::args::{ReadArgs, required};
use crate::cli::config::Layered;
use crate::cli::error::BadInput;
use crate::cli::output::{self, Format, count};
use crate::daemon::companions::{Edits, NetworkTopic, read_check_ins};
use crate::daemon::kafka::{BrokerError, Clients, Connection};
use crate::daemon::records::{Decoder, FieldNames, RegistrySettings};
use crate::data::infer::companions::{ArrivalLog, Companions, Criteria, Summary};
use crate::data::{self, FileError, OutFolder, ReadOptions};
use crate::engine::model::Span;

const LONGEST_WITHIN: Duration = Duration::from_secs(3_600);

/// Infer friendships from who arrives together more often than chance, and write them to a folder or the network topic
#[derive(Args)]
#[command(after_help = "Examples:
  regulars companions --data shop --out shop
  regulars companions --data shop --brokers localhost:9092 --every 6h

Who knows whom is sensitive. Read docs/companions.md before you infer it.")]
pub(crate) struct CompanionsArgs {
    /// Read the data folder's check-ins, and write friendships.csv to this folder [default: use the topics]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the friendships file that is there
    #[arg(long, requires = "out")]
    force: bool,
    /// Keep running, and bring the network topic up to date this often
    #[arg(long, value_name = "DURATION", conflicts_with = "out")]
    every: Option<Span>,
    /// Say what would be written, and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Arrivals at one place this close in time are together; at most 1h
    #[arg(long, value_name = "DURATION", default_value = "5m", value_parser = within)]
    within: Span,
    /// The fewest days on which companions arrive together
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = value_parser!(u32).range(2..))]
    min_days: u32,
    /// The share of the pairs found that may be chance
    #[arg(long, value_name = "0..1", default_value_t = 0.05, value_parser = rate)]
    false_discovery_rate: f64,
    /// Use only this last part of the check-ins [default: all of them]
    #[arg(long, value_name = "DURATION")]
    look_back: Option<Span>,
    /// How the summary is written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    settings: Layered<CompanionsSettings>,
}

#[derive(Args)]
struct CompanionsSettings {
    /// The data folder; with the topics, its friendships are left alone and its check-ins are not read
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// How far a check-in may be dated past its record's timestamp or the wall clock
    #[arg(long, env = "REGULARS_FUTURE_ALLOWANCE", value_name = "DURATION", default_value = "5m")]
    future_allowance: Span,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    fields: FieldNames,
    #[command(flatten)]
    registry: RegistrySettings,
    #[command(flatten)]
    read: ReadArgs,
}

fn within(text: &str) -> Result<Span, String> {
    let span = text.parse::<Span>().map_err(|error| error.problem)?;
    if Duration::from(span) <= LONGEST_WITHIN { Ok(span) } else { Err("give at most 1h".to_owned()) }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| *rate > 0.0 && *rate < 1.0).ok_or("give a number between 0 and 1, such as 0.05")
}

#[derive(Serialize)]
struct Report<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    #[serde(skip_serializing_if = "Option::is_none")]
    network_topic: Option<&'a Edits>,
}

pub(crate) fn run(args: CompanionsArgs) -> Result<()> {
    let mut settings = args.settings.resolve()?;
    // It would round away the minutes that tell who came together.
    settings.read.one_visit_per = None;
    let (data, options) = (required(settings.data, "data")?, settings.read.options()?);
    let has_brokers = !settings.connection.brokers.is_empty();
    let clients = if has_brokers { Some(Clients::new(&settings.connection)?) } else { None };
    let clients = match clients {
        Some(clients) if args.out.is_none() => clients,
        None if args.out.is_none() && (!args.dry_run || args.every.is_some()) => {
            return Err(
                BadInput("give --out DIR to write friendships.csv, or --brokers to use the topics".into()).into()
            );
        }
        clients => return from_files(&args, &data, &options, clients.as_ref()),
    };
    let decoder = Decoder::new(&settings.fields, &settings.registry, options.clone(), settings.future_allowance)?;
    loop {
        let started = Instant::now();
        let outcome = from_topics(&args, &data, &options, &clients, &decoder);
        let Some(every) = args.every else { return outcome };
        match outcome {
            Err(error) if matches!(error.downcast_ref(), Some(BrokerError::Retriable(_))) => {
                output::warn(format_args!("{error}; the next run will try again"));
            }
            outcome => outcome?,
        }
        std::thread::sleep(Duration::from(every).saturating_sub(started.elapsed()));
    }
}

fn from_files(args: &CompanionsArgs, data: &Path, options: &ReadOptions, clients: Option<&Clients>) -> Result<()> {
    let mut log = ArrivalLog::new(options);
    data::read_check_ins(data::require_table(data, "checkins", options)?, options, |check_in| {
        log.add(&check_in);
        Ok::<_, FileError>(())
    })?;
    if let Some(clients) = clients {
        log.remove_users(&NetworkTopic::read(clients)?.removed_users);
    }
    let found = args.find(log);
    let out = args.out.as_ref().filter(|_| !args.dry_run);
    if let Some(out) = out {
        found.write(OutFolder::new(out, args.force)?)?;
    }
    args.format.print(&Report { summary: &found.summary, network_topic: None }, || {
        let written = out.map(|out| format!("\nWrote {}", out.join("friendships.csv").display()));
        args.in_words(&found.summary) + &written.unwrap_or_default()
    })
}

fn from_topics(
    args: &CompanionsArgs,
    data: &Path,
    options: &ReadOptions,
    clients: &Clients,
    decoder: &Decoder,
) -> Result<()> {
    let mut log = ArrivalLog::new(options);
    let unreadable = read_check_ins(clients, decoder, &mut log)?;
    if let Some(first) = unreadable.first {
        let problem = format!("{} cannot be read, the first because {first}", count(unreadable.count, "record"));
        // Wrong settings must not look like a town where nobody goes out together, and remove every pair.
        if unreadable.count > log.len() {
            return Err(BadInput(format!("nothing was written: {problem}")).into());
        }
        output::warn(problem);
    }
    let before = NetworkTopic::read(clients)?;
    log.remove_users(&before.removed_users);
    let found = args.find(log);
    let in_play = before.pairs_in_play(&found.pairs);
    let declared = data::declared_friendships(data, options, |pair| in_play.contains(pair))?;
    // The search takes a while, and others may have written meanwhile.
    let edits = NetworkTopic::read(clients)?.edits(&found.pairs, &declared);
    if !args.dry_run {
        edits.publish(clients)?;
    }
    args.format.print(&Report { summary: &found.summary, network_topic: Some(&edits) }, || {
        let Edits { added, changed, removed, left_alone, .. } = &edits;
        format!(
            "{}\n{} {}: {added} added, {changed} changed, {removed} removed; {left_alone} declared and left alone",
            args.in_words(&found.summary),
            if args.dry_run { "Would write to" } else { "Wrote to" },
            clients.topics().network,
        )
    })
}

impl CompanionsArgs {
    fn find(&self, mut log: ArrivalLog) -> Companions {
        if let Some(span) = self.look_back {
            log.keep_last(span);
        }
        log.warnings().into_iter().for_each(output::warn);
        let Self { within, min_days, false_discovery_rate, .. } = *self;
        Companions::find(log, Criteria { within, min_days, false_discovery_rate })
    }

    fn in_words(&self, summary: &Summary) -> String {
        let Summary { arrivals, days, pairs_met, pairs_met_again, pairs, users, expected_false } = *summary;
        let verdict = if pairs == 0 {
            "No pair did so more often than chance explains. A longer history may tell more.".to_owned()
        } else {
            let found = format!("Found {} of companions among {}", count(pairs, "pair"), count(users, "user"));
            format!("{found}; at most {expected_false} are expected to be chance")
        };
        format!(
            "In {} on {}, {} arrived within {} of each other, {pairs_met_again} of them on {} days or more\n{verdict}",
            count(arrivals, "arrival"),
            count(days, "day"),
            count(pairs_met, "pair"),
            self.within,
            self.min_days,
        )
    }
}
