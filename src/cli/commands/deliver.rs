//! `regulars deliver`: member events, to a webhook.

use clap::Args;

use crate::cli::config::Layered;
use crate::daemon::Logging;
use crate::daemon::delivery::{Destination, WebhookSettings, deliver};
use crate::daemon::kafka::Connection;

/// POST each member event to a webhook: signed, in order for each user, and retried
#[derive(Args)]
#[command(after_help = "Example:\n  REGULARS_WEBHOOK_SECRET=whsec_... regulars deliver --brokers localhost:9092 \
    --url https://crm.example.com/hooks")]
pub(crate) struct DeliverArgs {
    #[command(flatten)]
    destination: Destination,
    #[command(flatten)]
    settings: Layered<DeliverSettings>,
}

#[derive(Args)]
struct DeliverSettings {
    #[command(flatten)]
    webhook: WebhookSettings,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    logging: Logging,
}

pub(crate) fn run(args: DeliverArgs) -> anyhow::Result<()> {
    let DeliverSettings { webhook, connection, logging } = args.settings.resolve()?;
    logging.start("info");
    deliver(&args.destination, &webhook, &connection)
}
