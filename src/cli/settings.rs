//! Every setting. Each command takes a part of them, from the same file.

use std::path::PathBuf;

use clap::Args;

use super::args::{EngineArgs, ReadArgs};
use crate::daemon::delivery::WebhookSettings;
use crate::daemon::{Logging, Settings};

#[derive(Args)]
pub(crate) struct AllSettings {
    #[command(flatten)]
    run: RunSettings,
    #[command(flatten)]
    webhook: WebhookSettings,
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
