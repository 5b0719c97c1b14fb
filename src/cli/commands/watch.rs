//! `regulars watch`: the current communities, then their changes.

use std::path::PathBuf;

use clap::Args;

use crate::cli::args::ReadArgs;
use crate::cli::config::Layered;
use crate::cli::output::{self, Format, SheetFormat};
use crate::cli::words;
use crate::daemon::kafka::{BrokerError, Clients, Connection, NameFollower, Subscriber};
use crate::data::export::{change_sheet, group_sheet};
use crate::data::{self};
use crate::engine::network::{Network, NetworkBuilder};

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
    /// Leave out the changes in which nobody joins or leaves; seq then has gaps
    #[arg(long)]
    members_only: bool,
    /// How communities and changes are written; csv has the communities with --once, and otherwise the changes
    #[arg(long, default_value = "auto")]
    format: SheetFormat,
    /// Show ids alone, and read neither the data folder nor the network topic
    #[arg(long)]
    no_names: bool,
    #[command(flatten)]
    settings: Layered<WatchSettings>,
}

#[derive(Args)]
struct WatchSettings {
    /// A data folder, for the names of users and places in words and CSV
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: WatchArgs) -> anyhow::Result<()> {
    let settings = args.settings.resolve()?;
    let (clients, format) = (Clients::new(&settings.connection)?, args.format.unless_csv());
    let (communities, mut subscriber) = Subscriber::join(&clients)?;
    let (mut names, mut follower) = (NetworkBuilder::new().build(), None);
    if !args.no_names && format.is_none_or(Format::is_words) {
        (names, follower) = read_names(&settings, &clients)?;
    }
    let wanted = |id: &String, group_of: &Option<String>| {
        args.query.is_empty() || args.query.iter().any(|named| named == id || Some(named) == group_of.as_ref())
    };
    if format.is_none() {
        output::write(if args.once { group_sheet::header() } else { change_sheet::header() }.as_bytes())?;
    }
    for community in &communities {
        let answer = &community.answer;
        if wanted(&answer.query, &answer.group_of) && !answer.is_ended_group() {
            match format {
                Some(format) => format.print(community, || words::answer(answer, &names))?,
                None if args.once => output::write(group_sheet::row(answer, &names).as_bytes())?,
                None => {}
            }
        }
    }
    if args.once {
        return Ok(());
    }
    if format.is_some_and(Format::is_words) {
        output::note("waiting for changes; press Ctrl-C to stop");
    }
    loop {
        let changes = subscriber.changes()?;
        if let Some(Err(error)) = follower.as_mut().map(|follower| follower.update(&mut names)) {
            (names, follower) = without_names(&error);
        }
        for change in changes {
            if wanted(&change.query, &change.group_of) && (!args.members_only || change.touches_members()) {
                words::print_change(&change, format, &names)?;
            }
        }
    }
}

/// The names that the daemon has. Watching works without them, so a source that cannot be read is only a warning.
fn read_names(settings: &WatchSettings, clients: &Clients) -> anyhow::Result<(Network, Option<NameFollower>)> {
    let mut names = NetworkBuilder::new().build();
    if let Some(dir) = &settings.data {
        match data::load_names(dir, &settings.read.options()?) {
            Ok(loaded) => names = loaded,
            Err(error) => output::warn(format_args!("the data folder's names are not shown: {error}")),
        }
    }
    match NameFollower::catch_up(clients, &mut names) {
        Ok(follower) => Ok((names, Some(follower))),
        Err(error) => Ok(without_names(&error)),
    }
}

/// Only the network topic says who has been removed, so without it the folder's names go too.
fn without_names(error: &BrokerError) -> (Network, Option<NameFollower>) {
    output::warn(format_args!("no names are shown: {error}; or give --no-names"));
    (NetworkBuilder::new().build(), None)
}
