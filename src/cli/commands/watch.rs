//! `regulars watch`: the current communities, then their changes.

use clap::Args;

use crate::cli::config::Layered;
use crate::cli::output::{self, Format};
use crate::daemon::kafka::{Clients, Connection, Subscriber};

/// Print the current communities, then follow their changes
#[derive(Args)]
#[command(after_help = "Example:\n  regulars watch --brokers localhost:9092 --query burgers")]
pub(crate) struct WatchArgs {
    /// Show only the query with this id; may be repeated
    #[arg(long, value_name = "ID")]
    query: Vec<String>,
    /// Print the current communities, and stop
    #[arg(long)]
    once: bool,
    /// How communities and changes are written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    connection: Layered<Connection>,
}

pub(crate) fn run(args: WatchArgs) -> anyhow::Result<()> {
    let (communities, mut subscriber) = Subscriber::join(&Clients::new(&args.connection.resolve()?)?)?;
    let wanted = |id: &String| args.query.is_empty() || args.query.contains(id);
    for community in communities.iter().filter(|community| wanted(&community.answer.query)) {
        args.format.print(community, || output::answer_in_words(&community.answer))?;
    }
    if args.once {
        return Ok(());
    }
    if args.format.is_words() {
        output::note("waiting for changes; press Ctrl-C to stop");
    }
    loop {
        subscriber.changes()?.iter().filter(|change| wanted(&change.query)).try_for_each(|c| args.format.change(c))?;
    }
}
