//! `regulars backtest`: how far each query's departures and warnings could have been trusted.

use clap::Args;

use crate::cli::offline::OfflineArgs;
use crate::cli::output::{self, Format, count, printable};
use crate::data::backtest::{Backtest, Share, backtest};
use crate::data::replay::Replay;
use crate::engine::model::Span;

/// Replay a folder's history, and say how often leavers came back and how often warnings came true
#[derive(Args)]
#[command(after_help = "Example:\n  regulars backtest --data city --queries city/queries.jsonl")]
pub(crate) struct BacktestArgs {
    /// Evaluate at each multiple of this duration since the epoch
    #[arg(long, value_name = "DURATION", default_value = "1d")]
    step: Span,
    /// How the results are written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    input: OfflineArgs,
}

pub(crate) fn run(args: BacktestArgs) -> anyhow::Result<()> {
    let (mut monitor, queries, history) = args.input.load()?;
    queries.iter().try_for_each(|query| monitor.register(query.clone()))?;
    let bar = output::search_progress("replaying", history.len() as u64);
    let replay = Replay::new(&mut monitor, &history, args.step, true);
    let results = backtest(replay, &queries, &history, |taken| bar.set_position(taken as u64));
    bar.finish_and_clear();
    for (result, query) in results.iter().zip(&queries) {
        args.format.print(result, || in_words(result, query.window))?;
    }
    if results.iter().all(|result| result.stayed_away.of == 0) {
        output::warn(
            "no departure has a whole window of check-ins after it; give a longer history, or a shorter window",
        );
    }
    Ok(())
}

fn in_words(result: &Backtest, window: Span) -> String {
    let line = |what: &str, Share { count, of }| match of {
        0 => format!("\n     -  {what} (none to judge)"),
        _ => format!("\n  {:>3.0}%  {what} ({count} of {of})", 100.0 * count as f64 / of as f64),
    };
    let query = printable(&result.query);
    let told = result.days_to_tell.map(|days| format!(", and left {days} days after their last visit at the median"));
    [
        format!("{query}: {}", count(result.departures, "departure")),
        line("were back in the answer within a week", result.back_within_a_week),
        line(&format!("did not come again within {window}{}", told.unwrap_or_default()), result.stayed_away),
        line("of those were at risk when they left", result.warned_of),
        format!("\n{query}: {} of being at risk", count(result.warnings, "warning")),
        line("then dropped out of the answer", result.warned_and_left),
        line(&format!("did not come again within {window}"), result.warned_and_stayed_away),
    ]
    .concat()
}
