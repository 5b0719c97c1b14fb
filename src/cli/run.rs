//! `regulars run`: the daemon.

use std::path::PathBuf;

use clap::Args;

use super::args::{EngineArgs, ReadArgs, required};
use super::config::Layered;
use crate::daemon::{Daemon, Launch, Logging, Settings};
use crate::data;
use crate::engine::model::Span;

/// Keep registered queries current from Kafka, and publish their changes
#[derive(Args)]
#[command(after_help = "Example:\n  regulars run --data city --brokers localhost:9092 --queries city/queries.jsonl")]
pub(crate) struct RunArgs {
    #[command(flatten)]
    settings: Layered<RunSettings>,
}

#[derive(Args)]
pub(crate) struct RunSettings {
    /// The data folder; its check-ins are not read
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// Queries to register at each start; they replace those with the same ids, and leave the others alone
    #[arg(long, env = "REGULARS_QUERIES", value_name = "FILE")]
    pub queries: Option<PathBuf>,
    #[command(flatten)]
    pub daemon: Settings,
    #[command(flatten)]
    pub engine: EngineArgs,
    #[command(flatten)]
    pub read: ReadArgs,
    #[command(flatten)]
    pub logging: Logging,
}

pub(crate) fn run(args: RunArgs) -> anyhow::Result<()> {
    super::memory::keep_lean();
    let settings = args.settings.resolve()?;
    settings.logging.start("info");
    let is_json = settings.logging.is_json();
    // Whatever collects a JSON log should get the last words too.
    serve(settings).inspect_err(|error| {
        if is_json {
            tracing::error!("{error:#}");
        }
    })
}

fn serve(settings: RunSettings) -> anyhow::Result<()> {
    let RunSettings { data, queries, daemon, engine, read, .. } = settings;
    let (data, times) = (required(data, "data")?, read.logged_options()?);
    let queries = queries.map(|path| data::read_queries_with(&path, &times)).transpose()?.unwrap_or_default();
    let engine = engine.options(Span::THIRTY_DAYS);
    let launch = Launch { settings: daemon, engine, times: times.clone(), queries, embedded: false };
    Daemon::start(launch, move || Ok(data::load_network(data, &times)?))?.wait()
}
