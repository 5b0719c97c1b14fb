//! `regulars replay`: the changes over a folder's history, through the incremental path.

use clap::Args;

use crate::cli::error::BadInput;
use crate::cli::offline::OfflineArgs;
use crate::cli::output::{self, SheetFormat};
use crate::cli::words;
use crate::data::export::change_sheet;
use crate::data::replay::Replay;
use crate::engine::model::Span;

/// Print the changes over a data folder's history, with no broker
#[derive(Args)]
#[command(after_help = "Example:\n  regulars replay --data city --queries city/queries.jsonl --step 1d")]
pub(crate) struct ReplayArgs {
    /// Evaluate at each multiple of this duration since the epoch, and at the last check-in
    #[arg(long, value_name = "DURATION")]
    step: Span,
    /// How changes are written
    #[arg(long, default_value = "auto")]
    format: SheetFormat,
    /// Leave out the changes in which nobody joins or leaves; seq then has gaps
    #[arg(long)]
    members_only: bool,
    /// Print member events in place of changes, as the daemon writes them with member_events
    #[arg(long, conflicts_with = "members_only")]
    member_events: bool,
    #[command(flatten)]
    input: OfflineArgs,
}

pub(crate) fn run(args: ReplayArgs) -> anyhow::Result<()> {
    let format = args.format.unless_csv();
    if args.member_events && format.is_none() {
        return Err(BadInput("--member-events has no CSV; leave one of the two out".to_owned()).into());
    }
    let (mut monitor, queries, history) = args.input.load()?;
    queries.into_iter().try_for_each(|query| monitor.register(query))?;
    if format.is_none() {
        output::write(change_sheet::header().as_bytes())?;
    }
    if history.len() == 0 {
        output::warn("there is no check-in in the data folder");
    }

    let bar = output::search_progress("replaying", history.len() as u64);
    let mut replay = Replay::new(&mut monitor, &history, args.step, args.member_events);
    while let Some(step) = replay.next() {
        let names = replay.monitor.network();
        if let Some(format) = format.filter(|_| args.member_events) {
            step.member_events
                .iter()
                .try_for_each(|event| format.print(event, || words::member_event(event, names)))?;
        } else {
            for change in step.changes.iter().filter(|change| !args.members_only || change.touches_members()) {
                words::print_change(change, format, names)?;
            }
        }
        bar.set_position(replay.taken as u64);
    }
    Ok(())
}
