//! `regulars erase`: forgets a user in one step.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::ReadArgs;
use crate::cli::config::Layered;
use crate::cli::output::{self, Format, count, printable};
use crate::daemon::erasure::{Copies, Receipt, erase};
use crate::daemon::kafka::{Clients, Connection, KafkaAccess};
use crate::data::IdAliases;
use crate::engine::model::check_id;

/// Remove a user and their aliases for good, and say what copies remain, where and until when
#[derive(Args)]
#[command(after_help = "Example:\n  regulars erase --config regulars.toml C1042")]
pub(crate) struct EraseArgs {
    /// Any of the user's ids
    user: String,
    /// How the receipt is written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    settings: Layered<EraseSettings>,
}

#[derive(Args)]
struct EraseSettings {
    /// The data folder, whose aliases are erased too; it is not changed
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: EraseArgs) -> anyhow::Result<()> {
    check_id("USER", &args.user)?;
    let EraseSettings { data, connection, read } = args.settings.resolve()?;
    let clients = Clients::new(&connection)?;
    let options = read.options()?;
    let aliases = match data {
        Some(dir) => IdAliases::read(&dir, &options)?,
        None => {
            output::warn("without --data, the ids that only aliases.csv gives this user are not erased");
            IdAliases::default()
        }
    };
    let receipt = erase(&KafkaAccess::new(&clients), &args.user, aliases.users, options.visits.folding)?;
    args.format.print(&receipt, || in_words(&receipt))
}

fn in_words(receipt: &Receipt) -> String {
    let users = output::list(&Vec::from_iter(receipt.users.iter().cloned()), usize::MAX);
    let mut lines = vec![format!("Removed {users}, and wrote {}", count(receipt.tombstones, "tombstone"))];
    if !receipt.deleted_queries.is_empty() {
        lines.push(format!("Deleted their queries: {}", output::list(&receipt.deleted_queries, usize::MAX)));
    }
    lines.push("Copies remain:".to_owned());
    for Copies { place, holds, until, removed_by } in &receipt.copies {
        let by_when = until.map(|until| format!(", by {}", output::time_in_words(until))).unwrap_or_default();
        lines.push(format!("  {}: {holds}\n    removed by {removed_by}{by_when}", printable(place)));
    }
    lines.join("\n")
}
