//! `regulars run`: the daemon.

use clap::Args;

use crate::cli::args::required;
use crate::cli::config::Layered;
use crate::cli::settings::RunSettings;
use crate::daemon::{Daemon, Launch};
use crate::data;
use crate::engine::model::Span;

/// Keep registered queries current from Kafka, and publish their changes
#[derive(Args)]
#[command(after_help = "Example:\n  regulars run --data city --brokers localhost:9092 --queries city/queries.jsonl")]
pub(crate) struct RunArgs {
    #[command(flatten)]
    settings: Layered<RunSettings>,
}

pub(crate) fn run(args: RunArgs) -> anyhow::Result<()> {
    crate::cli::allocator::keep_lean();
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
    let data = required(data, "data")?;
    let times = read.logged_options()?.for_folder(&data);
    let queries = queries.map(|path| data::read_queries_with(&path, &times)).transpose()?.unwrap_or_default();
    let engine = engine.options(Span::THIRTY_DAYS);
    let launch = Launch { settings: daemon, engine, times: times.clone(), queries, log: None, exploring: None };
    Daemon::start(launch, move || Ok(data::load_network(data, &times)?))?.wait()
}
