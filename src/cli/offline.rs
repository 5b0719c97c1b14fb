//! What the commands that answer from files share: loading a data folder, and filling a monitor from it.

use std::path::PathBuf;

use clap::Args;

use super::args::{EngineArgs, ReadArgs, required};
use super::config::Layered;
use super::output;
use crate::data::{self, History};
use crate::engine::model::{FieldError, Query, Span, Time};
use crate::engine::monitor::Monitor;

/// A data folder and queries to answer on it, with no broker.
#[derive(Args)]
pub(crate) struct OfflineArgs {
    #[command(flatten)]
    settings: Layered<OfflineSettings>,
}

#[derive(Args)]
struct OfflineSettings {
    /// The data folder
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// The queries, as JSON Lines or one JSON array
    #[arg(long, env = "REGULARS_QUERIES", value_name = "FILE")]
    queries: Option<PathBuf>,
    #[command(flatten)]
    engine: EngineArgs,
    #[command(flatten)]
    read: ReadArgs,
}

impl OfflineArgs {
    /// Reads the files. The monitor has no visits or queries yet, and its history is the longest window.
    pub fn load(&self) -> anyhow::Result<(Monitor, Vec<Query>, History)> {
        let OfflineSettings { data, queries, engine, read } = self.settings.resolve()?;
        let (data, path, options) = (required(data, "data")?, required(queries, "queries")?, read.options()?);
        let queries = data::read_queries_with(&path, &options)?;
        if queries.is_empty() {
            options.warn(&path, "there is no query in this file");
        }
        let (network, history) = data::load_folder(&data, &options)?;
        for query in &queries {
            for warning in network.warnings(query) {
                output::warn(format_args!("query {:?}: {warning}", query.id));
            }
        }
        let longest = queries.iter().map(|query| query.window).max().unwrap_or(Span::THIRTY_DAYS);
        Ok((Monitor::new(network, engine.options(longest)), queries, history))
    }
}

/// The time at which to look at a folder's history.
#[derive(Args)]
pub(crate) struct AtArgs {
    /// The time at which windows end, written as in a check-ins file [default: the last check-in's]
    #[arg(long, value_name = "TIME")]
    at: Option<String>,
}

impl AtArgs {
    pub fn or_last(&self, history: &History) -> Result<Time, FieldError> {
        match &self.at {
            Some(text) => history.parse_time(text).map_err(|error| error.at("--at")),
            None => Ok(history.last_time().unwrap_or(Time::EPOCH)),
        }
    }

    /// Like [`fill`](Self::fill), but keeps every earlier visit, so that a longer window can be among the relaxations.
    pub fn fill_with_all(
        &self,
        monitor: &mut Monitor,
        history: History,
        longest: Option<Span>,
    ) -> Result<Time, FieldError> {
        let end = self.or_last(&history)?;
        let all = Span::whole_days(history.time(0).unwrap_or(end), end);
        monitor.set_history(longest.max(all).unwrap_or(Span::THIRTY_DAYS));
        self.fill(monitor, history, longest)
    }

    /// Readies a new monitor for searches at this time, and returns the time. `longest` is the longest window asked for.
    pub fn fill(&self, monitor: &mut Monitor, history: History, longest: Option<Span>) -> Result<Time, FieldError> {
        let at = self.or_last(&history)?;
        let within = |length| history.count_until(at.minus(length))..history.count_until(at);
        match history.time(0).zip(history.last_time()) {
            None => output::warn("there is no check-in in the data folder"),
            Some((first, last)) if longest.is_some_and(|longest| within(longest).is_empty()) => {
                output::warn(format_args!("no check-in is in any window at {at}; they run from {first} to {last}"));
            }
            Some(_) => {}
        }
        monitor.ingest(history.slice(within(monitor.window().history())));
        drop(history);
        monitor.slide(at);
        monitor.prepare_to_search();
        Ok(at)
    }
}
