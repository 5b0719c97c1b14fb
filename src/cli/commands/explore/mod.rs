//! `regulars explore`: the page and the API on a folder's whole history, with no broker.

mod account;
mod folder;
mod replays;
mod save;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;

use self::account::Account;
use self::folder::Folder;
use self::replays::Replays;
use self::save::Saver;
use crate::cli::args::{EngineArgs, ReadArgs, required};
use crate::cli::config::Layered;
use crate::cli::local::LocalArgs;
use crate::cli::output;
use crate::daemon::shared::Exploring;
use crate::daemon::{Launch, Logging, MemoryLog, Server};
use crate::data;
use crate::engine::analysis::discover::{DEFAULT_WORK, Request, suggest};
use crate::engine::model::{Query, Span};
use crate::engine::monitor::Monitor;
use crate::engine::network::NetworkBuilder;

/// The id of the suggested query.
const SUGGESTED: &str = "groups";

/// See the groups in a folder of your own exports, with their whole history, and no broker
#[derive(Args)]
#[command(after_help = "Examples:
  regulars explore --data exports --companions
  regulars explore --data exports --companions --save live")]
pub(crate) struct ExploreArgs {
    /// Infer friendships from who arrives together; read docs/companions.md first, since who knows whom is sensitive
    #[arg(long)]
    companions: bool,
    /// Write the settings, queries and inferred friendships to this folder, for `feed` and `run`, and keep them current
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    /// Replace the files that are already there
    #[arg(long, requires = "save")]
    force: bool,
    /// The history is replayed in steps of this length
    #[arg(long, value_name = "DURATION", default_value = "1d")]
    step: Span,
    #[command(flatten)]
    settings: Layered<ExploreSettings>,
}

#[derive(Args)]
struct ExploreSettings {
    /// The folder of exports, a zip archive of them, or the one file of visits
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// The queries [default: the one that `discover` suggests, as `groups`]
    #[arg(long, env = "REGULARS_QUERIES", value_name = "FILE")]
    queries: Option<PathBuf>,
    #[command(flatten)]
    local: LocalArgs,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    read: ReadArgs,
    #[command(flatten)]
    logging: Logging,
}

pub(crate) fn run(args: ExploreArgs) -> Result<()> {
    crate::cli::allocator::keep_lean();
    let ExploreSettings { data, queries, local, engine, read, logging } = args.settings.resolve()?;
    logging.start("warn");
    // What can fail at once does so before anything long is read.
    let dir = required(data, "data")?;
    let mut settings = local.settings(&[])?;
    let server = Server::bind(&settings)?;
    let saver = args.save.map(|out| Saver::new(out, args.force)).transpose()?;
    let options = read.options()?;
    let given = queries.map(|path| data::read_queries_with(&path, &options)).transpose()?;

    let account = Arc::new(Account::default());
    let folder = Folder::read(dir, read, args.companions, &account)?;
    let history = settings.history_for(given.as_deref().unwrap_or_default()).max(folder.history.whole_days());
    let engine = engine.options(history);
    let queries = match given {
        Some(queries) => queries,
        None => vec![suggested_query(&folder, Monitor::new(folder.network.clone(), engine.clone()), &account)?],
    };
    let mut trial = Monitor::new(NetworkBuilder::new().build(), engine.clone());
    for query in &queries {
        trial.register(query.clone()).with_context(|| format!("query {:?}", query.id))?;
        for warning in folder.network.warnings(query) {
            account.say(format_args!("warning: query {:?}: {warning}", query.id));
        }
    }
    if let Some(saver) = &saver {
        saver.save_all(&folder, &queries, args.step)?;
    }

    let Folder { network, history: past, inferred, .. } = folder;
    let period = past.time(0).zip(past.last_time());
    let log = MemoryLog::new(settings.connection.names.resolve()?, past, usize::MAX);
    for query in &queries {
        log.add_query(&query.id, Some(query));
    }
    settings.history = Some(history);
    settings.backfill = Some(args.step);
    let exploring =
        Some(Exploring { notes: account.lines(), inferred_friendships: inferred.is_some(), replaying: true });
    let launch = Launch { settings, engine, times: Default::default(), queries: Vec::new(), log: None, exploring };
    Replays { launch, log, network, period, saver }.serve(server)
}

/// If no thresholds give a group, it is one that would find any pair, so that the page can say why there is none.
fn suggested_query(folder: &Folder, mut monitor: Monitor, account: &Account) -> Result<Query> {
    let _bar = output::search_progress("choosing a query", 1);
    let request = Request::from_json(&json!({"keywords": ["*"]}))?;
    monitor.ingest(folder.history.slice(0..folder.history.len()));
    folder.history.last_time().into_iter().for_each(|last| monitor.slide(last));
    let query = match suggest(&monitor, &request, DEFAULT_WORK)? {
        Some(suggestion) => {
            let (description, left_out) = (&suggestion.description, &suggestion.left_out.description);
            account.say(format_args!("The query {SUGGESTED:?} is for every group, {description}. {left_out}"));
            if suggestion.query.stay_visits.is_some() {
                account.say("Those figures are of who could join on the last day. The history adds those who stayed.");
            }
            suggestion.query
        }
        None => {
            let why = match folder.network.summary().friendships {
                0 if folder.inferred.is_some() => "nobody arrives with the same person more often than by chance",
                0 => "no friendships are known, and a group is made of friends",
                _ => "no two friends have visited the same store lately",
            };
            account.say(format_args!("There are no groups, since {why}."));
            Query { k: 2, ..request.every_group() }
        }
    };
    Ok(Query { id: SUGGESTED.to_owned(), ..query })
}
