//! `regulars watch`: the current communities, then their changes.

use clap::Args;

use crate::cli::config::Layered;
use crate::cli::output::{self, Format};
use crate::daemon::kafka::{Clients, Connection, Subscriber};

/// Print the current communities, then follow their changes
#[derive(Args)]
#[command(after_help = "Example:\n  regulars watch --brokers localhost:9092 --query burgers")]
pub(crate) struct WatchArgs {
    /// Show only the query with this id and its groups, or one group; may be repeated
    #[arg(long, value_name = "ID")]
    query: Vec<String>,
    /// Print the current communities, and stop
    #[arg(long)]
    once: bool,
    /// Leave out the changes in which nobody joins or leaves; `seq` then has gaps
    #[arg(long)]
    members_only: bool,
    /// How communities and changes are written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    connection: Layered<Connection>,
}

pub(crate) fn run(args: WatchArgs) -> anyhow::Result<()> {
    let (communities, mut subscriber) = Subscriber::join(&Clients::new(&args.connection.resolve()?)?)?;
    let wanted = |id: &String, group_of: &Option<String>| {
        args.query.is_empty() || args.query.iter().any(|named| named == id || Some(named) == group_of.as_ref())
    };
    for community in &communities {
        let answer = &community.answer;
        if wanted(&answer.query, &answer.group_of) && !answer.is_ended_group() {
            args.format.print(community, || output::answer_in_words(answer))?;
        }
    }
    if args.once {
        return Ok(());
    }
    if args.format.is_words() {
        output::note("waiting for changes; press Ctrl-C to stop");
    }
    loop {
        for change in subscriber.changes()? {
            if wanted(&change.query, &change.group_of) && (!args.members_only || change.touches_members()) {
                args.format.change(&change)?;
            }
        }
    }
}
