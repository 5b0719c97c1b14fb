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
use crate::daemon::companions::{Edits, Evidence, Lapsing, NetworkTopic, read_check_ins};
use crate::daemon::kafka::{BrokerError, Clients, Connection};
use crate::daemon::records::{Decoder, FieldNames, RegistrySettings};
use crate::data::infer::companions::{ArrivalLog, Companions, Criteria, Summary};
use crate::data::{self, FileError, IdAliases, OutFolder, ReadOptions};
use crate::engine::model::{Span, with_commas};

const LONGEST_WITHIN: Duration = Duration::from_secs(3_600);
/// Removing more than this share of the published pairs, and more than this many, looks like a mistake.
const MOST_REMOVED_PERCENT: usize = 10;
const MOST_REMOVED_IN_ANY_CASE: usize = 5;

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
    /// Remove the published pairs that are not found, however many they are and though Kafka has deleted check-ins
    #[arg(long, conflicts_with_all = ["out", "every"])]
    allow_removals: bool,
    /// Arrivals at one place this close in time are together; at most 1h
    #[arg(long, value_name = "DURATION", default_value_t = Criteria::default().within, value_parser = within)]
    within: Span,
    /// The fewest days on which companions arrive together
    #[arg(long, value_name = "N", default_value_t = Criteria::default().min_days, value_parser = value_parser!(u32).range(2..))]
    min_days: u32,
    /// The share of the pairs found that may be chance
    #[arg(long, value_name = "0..1", default_value_t = Criteria::default().false_discovery_rate, value_parser = rate)]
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
    let data = required(settings.data, "data")?;
    let options = settings.read.options()?.for_folder(&data);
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
    let decoder = Decoder::new(&settings.fields, &settings.registry, options.clone(), options.future_allowance)?;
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
    data::read_and_count(&data::require_table(data, "checkins", options)?, options, |check_in| {
        log.add(&check_in);
        Ok::<_, FileError>(())
    })?;
    let aliases = IdAliases::read(data, options)?;
    match clients {
        Some(clients) => follow(&NetworkTopic::read(clients, aliases)?, &mut log),
        None => log.follow_aliases(&aliases),
    }
    let found = args.find(log);
    let out = args.out.as_ref().filter(|_| !args.dry_run);
    if let Some(out) = out {
        found.write(OutFolder::new(out, args.force)?, "friendships")?;
    }
    args.format.print(&Report { summary: &found.summary, network_topic: None }, || {
        let written = out.map(|out| format!("\nWrote {}", out.join("friendships.csv").display()));
        summary_in_words(&found.summary, args.criteria()) + &written.unwrap_or_default()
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
    let evidence = read_check_ins(clients, decoder, &mut log)?;
    if let Some(first) = &evidence.first_problem {
        let problem = format!("{} cannot be read, the first because {first}", count(evidence.unreadable, "record"));
        // Wrong settings must not look like a town where nobody goes out together, and remove every pair.
        if evidence.unreadable > log.len() {
            return Err(BadInput(format!("nothing was written: {problem}")).into());
        }
        output::warn(problem);
    }
    let has_expired = args.check_look_back(&evidence)?;
    let aliases = IdAliases::read(data, options)?;
    let before = NetworkTopic::read(clients, aliases.clone())?;
    follow(&before, &mut log);
    let found = args.find(log);
    let in_play = before.pairs_in_play(&found.pairs);
    let declared = data::declared_friendships(data, options, |pair| in_play.contains(&before.main_pair(pair)))?;
    let lapsing = if has_expired { Lapsing::Never } else { Lapsing::AllBut(&found.borderline) };
    // The search takes a while, and others may have written meanwhile.
    let edits = NetworkTopic::read(clients, aliases)?.edits(&found.pairs, lapsing, &declared);
    match args.check_removals(&edits, &found.summary) {
        Err(refusal) if args.dry_run => output::warn(refusal),
        checked => checked?,
    }
    if has_expired && edits.kept > 0 {
        let fix = "to let pairs lapse, set a --look-back that the topics still cover";
        output::note(format_args!("no pair is removed, since Kafka has deleted older check-ins; {fix}"));
    }
    if !args.dry_run {
        edits.publish(clients)?;
    }
    args.format.print(&Report { summary: &found.summary, network_topic: Some(&edits) }, || {
        let Edits { added, changed, removed, left_alone, kept, .. } = &edits;
        format!(
            "{}\n{} {}: {added} added, {changed} changed, {removed} removed, {kept} kept though not found; {left_alone} declared and left alone",
            summary_in_words(&found.summary, args.criteria()),
            if args.dry_run { "Would write to" } else { "Wrote to" },
            clients.topics().network,
        )
    })
}

fn follow(topic: &NetworkTopic, log: &mut ArrivalLog) {
    log.follow_aliases(&topic.aliases);
    log.remove_users(&topic.removed_users());
}

impl CompanionsArgs {
    /// Says whether pairs may go unfound only because Kafka has deleted the check-ins that they rest on.
    fn check_look_back(&self, evidence: &Evidence) -> Result<bool, BadInput> {
        let Some((from, latest)) = evidence.complete_from.zip(evidence.latest).filter(|_| !self.allow_removals) else {
            return Ok(false);
        };
        match self.look_back {
            Some(span) if latest.minus(span) < from => {
                let days = (latest.as_micros() - from.as_micros()) / 86_400_000_000;
                Err(BadInput(format!(
                    "nothing was written: --look-back is {span}, and Kafka has deleted all but the last {} of check-ins, \
                    so pairs would go for want of those; shorten it, or raise the topic's retention.ms and leave it out \
                    until the topic covers it",
                    count(days as usize, "day")
                )))
            }
            look_back => Ok(look_back.is_none()),
        }
    }

    fn check_removals(&self, edits: &Edits, summary: &Summary) -> Result<(), BadInput> {
        let Edits { lapsed, published, .. } = *edits;
        let is_wholesale = lapsed > MOST_REMOVED_IN_ANY_CASE && lapsed * 100 > MOST_REMOVED_PERCENT * published;
        let problem = match summary.arrivals {
            _ if self.allow_removals => return Ok(()),
            0 if lapsed > 0 => "the topics hold no check-in that counts".to_owned(),
            arrivals if is_wholesale => {
                format!("the topics give {} on {}", count(arrivals, "arrival"), count(summary.days, "day"))
            }
            _ => return Ok(()),
        };
        Err(BadInput(format!(
            "nothing was written: {problem}, which would remove {lapsed} of {}; check the topics, `keep` (whose case \
            matters), `guests` and --look-back, or if that is right, run once with --allow-removals",
            count(published, "published pair")
        )))
    }

    fn find(&self, mut log: ArrivalLog) -> Companions {
        if let Some(span) = self.look_back {
            log.keep_last(span);
        }
        log.warnings().into_iter().for_each(output::warn);
        let found = Companions::find(log, self.criteria());
        if let Some(day) = found.clock_change {
            output::warn(format_args!(
                "around {}, regulars' times of day move by an hour, as when the clocks change; that is allowed \
                 for, but it is surer to set --time-zone (`time_zone`) to where the places are",
                &day.to_string()[..10]
            ));
        }
        found
    }

    fn criteria(&self) -> Criteria {
        Criteria { within: self.within, min_days: self.min_days, false_discovery_rate: self.false_discovery_rate }
    }
}

pub(super) fn summary_in_words(summary: &Summary, criteria: Criteria) -> String {
    let Summary { arrivals, days, pairs_met, pairs_met_again, pairs, users, expected_false, measured_false, held_back } =
        *summary;
    let verdict = if pairs == 0 {
        "No pair did so more often than chance explains. A longer history may tell more.".to_owned()
    } else {
        let found = format!("Found {} of companions among {}", count(pairs, "pair"), count(users, "user"));
        format!(
            "{found}; at most {} are expected to be chance, and {measured_false} pass the same test once the days are shuffled",
            expected_false.ceil()
        )
    };
    let verdict = match held_back {
        0 => verdict,
        _ => format!("{verdict}\nHeld back {}, since shuffling gives too many like them", count(held_back, "pair")),
    };
    format!(
        "In {} on {}, {} arrived within {} of each other, {} of them on {} days or more\n{verdict}",
        count(arrivals, "arrival"),
        count(days, "day"),
        count(pairs_met, "pair"),
        criteria.within,
        with_commas(pairs_met_again),
        criteria.min_days,
    )
}
