//! `regulars replay`: the changes over a folder's history, through the incremental path.

use std::collections::BTreeSet;

use clap::Args;

use crate::cli::offline::OfflineArgs;
use crate::cli::output::{self, SheetFormat};
use crate::cli::words;
use crate::data::History;
use crate::data::export::change_sheet;
use crate::engine::model::{Span, Time};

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
    #[command(flatten)]
    input: OfflineArgs,
}

pub(crate) fn run(args: ReplayArgs) -> anyhow::Result<()> {
    let (mut monitor, queries, history) = args.input.load()?;
    let windows: BTreeSet<_> = queries.iter().map(|query| query.window).collect();
    queries.into_iter().try_for_each(|query| monitor.register(query))?;
    let format = args.format.unless_csv();
    if format.is_none() {
        output::write(change_sheet::header().as_bytes())?;
    }
    let Some((mut next, last)) = history.time(0).zip(history.last_time()) else {
        output::warn("there is no check-in in the data folder");
        return Ok(());
    };
    let bar = output::progress("replaying", history.len() as u64);
    let mut taken = 0;
    while taken < history.len() {
        let at = round_up(next, args.step).min(last);
        let until = history.count_until(at);
        monitor.ingest(history.slice(taken..until));
        taken = until;
        for change in monitor.advance(at) {
            if !args.members_only || change.touches_members() {
                words::print_change(&change, format, monitor.network())?;
            }
        }
        monitor.upkeep();
        bar.set_position(taken as u64);
        next = next_event(&history, &windows, at).unwrap_or(last);
    }
    Ok(())
}

/// The first multiple of `step` at or after `time`.
fn round_up(time: Time, step: Span) -> Time {
    Time::from_micros(time.as_micros() + (-time.as_micros()).rem_euclid(step.as_micros())).unwrap_or(Time::MAX)
}

/// The first time after `now` at which a check-in enters or leaves a window. The steps before it can change nothing.
fn next_event(history: &History, windows: &BTreeSet<Span>, now: Time) -> Option<Time> {
    let first_after = |time| history.time(history.count_until(time));
    let expiries = windows.iter().filter_map(|&window| Some(first_after(now.minus(window))?.plus(window)));
    expiries.chain(first_after(now)).filter(|&time| time > now).min()
}
