//! The log, which goes to standard error.

use std::io::{IsTerminal, stderr};

use clap::{Args, ValueEnum};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

#[derive(ValueEnum, Debug, Clone, Copy, PartialEq, Eq)]
enum LogFormat {
    /// Lines for people
    Text,
    /// One JSON object a line
    Json,
}

#[derive(Args, Debug, Clone)]
#[command(next_help_heading = "Logging")]
pub(crate) struct Logging {
    /// How the log is written
    #[arg(long, env = "REGULARS_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    /// The least level logged; librdkafka's own lines come at debug [default: info]
    #[arg(long, env = "REGULARS_LOG_LEVEL", value_name = "LEVEL", ignore_case = true)]
    #[arg(value_parser = ["error", "warn", "info", "debug", "trace"])]
    log_level: Option<String>,
}

impl Logging {
    /// Starts logging, at `usual_level` unless a level is set.
    pub fn start(&self, usual_level: &str) {
        // The Kafka and HTTP clients' own lines repeat ours, without the care that we take over secrets.
        let level = self.log_level.as_deref().unwrap_or(usual_level).parse().unwrap_or(LevelFilter::INFO);
        let filter =
            Targets::new().with_default(level).with_targets(["rdkafka", "ureq"].map(|it| (it, LevelFilter::OFF)));
        let log = tracing_subscriber::fmt().with_max_level(level).with_writer(stderr).log_internal_errors(false);
        let colour = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
        // It fails only if a log has been started already.
        match self.log_format {
            LogFormat::Text => log.with_ansi(colour).with_target(false).finish().with(filter).try_init().ok(),
            LogFormat::Json => log.json().flatten_event(true).finish().with(filter).try_init().ok(),
        };
    }

    pub fn is_json(&self) -> bool {
        self.log_format == LogFormat::Json
    }
}
