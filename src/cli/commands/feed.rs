//! `regulars feed`: sends a check-ins file to Kafka.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;

use crate::cli::args::ReadArgs;
use crate::cli::config::Layered;
use crate::cli::error::BadInput;
use crate::cli::output;
use crate::daemon::kafka::{Admin, Clients, Connection, Feeder};
use crate::daemon::records::{Encoder, FieldNames};
use crate::data::{self, History};
use crate::engine::model::Span;

/// Send check-in files to Kafka, in time order and without their duplicates
#[derive(Args)]
#[command(after_help = "Example:\n  regulars feed --brokers localhost:9092 city/checkins.csv")]
pub(crate) struct FeedArgs {
    /// The check-ins: files, patterns, folders or zip archives [default: those of the data folder]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Send at most this many check-ins a second
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..))]
    rate: Option<u32>,
    #[command(flatten)]
    settings: Layered<FeedSettings>,
}

#[derive(Args)]
struct FeedSettings {
    /// The data folder, whose places may each have a time zone
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// The daemon's history; if the topic is missing, it is made with a longer retention [default: 30d]
    #[arg(long, env = "REGULARS_HISTORY", value_name = "DURATION")]
    history: Option<Span>,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    fields: FieldNames,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: FeedArgs) -> anyhow::Result<()> {
    let FeedSettings { data, history, connection, mut fields, mut read } = args.settings.resolve()?;
    if read.corrections {
        // Each sale must be sent under its own id, and the daemon makes the periods' visits.
        read.one_visit_per = None;
    }
    let clients = Clients::new(&connection)?;
    let mut options = read.options()?;
    // It is for the daemon to say what is in the future, and it keeps a dead letter of it.
    options.now = None;
    let files = match &data {
        _ if !args.files.is_empty() => data::expand(&args.files, &options)?,
        Some(dir) => data::require_table(dir, "checkins", &options)?,
        None => return Err(BadInput("give the check-ins' files, or --data DIR".to_owned()).into()),
    };
    if let Some(dir) = &data {
        options = options.for_folder(dir);
    }
    let has_no_id_field = fields.event_id.is_empty();
    if has_no_id_field {
        fields.event_id.push("event_id".to_owned());
    }
    let encoder = Encoder::new(&fields, &options.visits)?;
    // All is read first, so that a bad row stops the command before anything is sent.
    let check_ins = History::read(&files, &options)?;
    let topic = &clients.topics().check_ins[0];
    Admin::new(&clients)?.create_missing(&[topic], history.unwrap_or(Span::THIRTY_DAYS))?;
    let feeder = Feeder::new(&clients)?;
    let (bar, started) = (output::progress("sending", check_ins.len() as u64), Instant::now());
    for (sent, check_in) in check_ins.slice(0..check_ins.len()).enumerate() {
        if let Some(rate) = args.rate {
            std::thread::sleep(
                Duration::from_secs_f64(sent as f64 / f64::from(rate)).saturating_sub(started.elapsed()),
            );
        }
        feeder.send(&encoder.encode(&check_in))?;
        bar.inc(1);
    }
    for sale in &check_ins.withdrawn {
        feeder.send(&encoder.withdrawal(sale))?;
    }
    feeder.flush()?;
    drop(bar);
    output::note(format_args!("sent {} to the topic {topic}", output::count(check_ins.len(), "check-in")));
    if !check_ins.withdrawn.is_empty() {
        output::note(format_args!("withdrew {}", output::count(check_ins.withdrawn.len(), "sale")));
    }
    let has_ids = read.one_visit_per.is_none() && check_ins.slice(0..check_ins.len()).any(|it| it.event_id.is_some());
    if has_ids && has_no_id_field {
        output::note("give the daemon --fields-event-id event_id, or it counts them again if they are sent again");
    }
    if check_ins.duplicates > 0 {
        output::note(format_args!("left out {}", output::count(check_ins.duplicates, "duplicate")));
    }
    Ok(())
}
