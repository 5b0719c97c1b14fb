//! The daemon's settings. Each is a flag, a `REGULARS_*` variable and a key in the settings file.

use std::path::PathBuf;

use clap::builder::BoolishValueParser;
use clap::{Args, ValueEnum};

use crate::daemon::http::HttpSettings;
use crate::daemon::kafka::Connection;
use crate::daemon::records::{ChangeFormat, Decoder, FieldNames, RegistrySettings};
use crate::data::ReadOptions;
use crate::engine::model::{FieldError, Query, Span};

/// What moves the clock.
#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ClockSource {
    /// The latest check-in
    Events,
    /// The wall clock too, so that visits expire while the stream is silent
    Wall,
}

#[derive(Args, Debug, Clone)]
#[command(next_help_heading = "The daemon")]
pub(crate) struct Settings {
    /// A folder for snapshots, which speed up a restart and outlast Kafka's retention
    #[arg(long, env = "REGULARS_STATE", value_name = "DIR")]
    pub state: Option<PathBuf>,
    /// How far back visits are kept [default: the longest of 30d, the windows in --queries and what it was before]
    #[arg(long, env = "REGULARS_HISTORY", value_name = "DURATION", value_parser = duration)]
    pub history: Option<Span>,
    /// What moves the clock
    #[arg(long, env = "REGULARS_CLOCK", default_value = "events")]
    pub clock: ClockSource,

    /// How long the clock waits for check-ins that a producer's open transaction holds back
    #[arg(long, env = "REGULARS_MAX_TRANSACTION_WAIT", value_name = "DURATION", default_value = "15m", value_parser = duration)]
    pub max_transaction_wait: Span,
    /// At a deployment's first start, publish the past that Kafka holds, in steps of this length
    #[arg(long, env = "REGULARS_BACKFILL", value_name = "DURATION", value_parser = duration)]
    pub backfill: Option<Span>,
    /// How changes are written to their topic
    #[arg(long, env = "REGULARS_CHANGES_FORMAT", value_name = "FORMAT", default_value = "plain")]
    pub changes_format: ChangeFormat,
    /// How long a group that has ended keeps its record in the communities topic, at least
    #[arg(long, env = "REGULARS_KEEP_ENDED_GROUPS", value_name = "DURATION", default_value = "10m", value_parser = duration)]
    pub keep_ended_groups: Span,
    /// The most queries that may be registered
    #[arg(long, env = "REGULARS_MAX_QUERIES", value_name = "COUNT", default_value = "100000")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub max_queries: u32,
    /// How often a snapshot is written, besides at a clean stop
    #[arg(long, env = "REGULARS_SNAPSHOT_INTERVAL", value_name = "DURATION", default_value = "1m", value_parser = duration)]
    pub snapshot_interval: Span,
    /// How long stopping may take
    #[arg(long, env = "REGULARS_SHUTDOWN_TIMEOUT", value_name = "DURATION", default_value = "10s", value_parser = duration)]
    pub shutdown_timeout: Span,
    /// Go on when records that the window needs are gone from Kafka
    #[arg(long, env = "REGULARS_ACCEPT_DATA_LOSS", value_parser = BoolishValueParser::new())]
    pub accept_data_loss: bool,
    #[command(flatten)]
    pub http: HttpSettings,
    #[command(flatten)]
    pub connection: Connection,
    #[command(flatten)]
    pub fields: FieldNames,
    #[command(flatten)]
    pub registry: RegistrySettings,
}

impl Settings {
    /// What reads check-in records under these settings.
    pub fn decoder(&self, options: ReadOptions) -> Result<Decoder, FieldError> {
        let future_allowance = options.future_allowance;
        Decoder::new(&self.fields, &self.registry, options, future_allowance)
    }

    /// The history to start with, given the queries in `--queries`.
    pub fn history_for(&self, queries: &[Query]) -> Span {
        self.history.unwrap_or_else(|| queries.iter().map(|query| query.window).fold(Span::THIRTY_DAYS, Span::max))
    }

    /// Refuses more queries than may be registered.
    pub fn admit_count(&self, queries: &[Query]) -> Result<(), FieldError> {
        if queries.len() <= self.max_queries as usize {
            return Ok(());
        }
        let problem = format!("is {}, and --queries holds {}; raise it", self.max_queries, queries.len());
        Err(FieldError::new("max_queries", problem))
    }
}

pub(super) fn duration(text: &str) -> Result<Span, String> {
    text.parse().map_err(|error: crate::FieldError| error.problem)
}
