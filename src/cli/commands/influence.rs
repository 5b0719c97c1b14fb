//! `regulars influence`: influence weights for those who have none.

use std::path::PathBuf;

use clap::{ArgGroup, Args, value_parser};

use crate::cli::args::{ReadArgs, required};
use crate::cli::config::Layered;
use crate::cli::error::BadInput;
use crate::cli::output::{self, Format};
use crate::data::OutFolder;
use crate::data::infer::influence::{Estimator, FirstVisits, Leads};
use crate::engine::model::Span;

/// Estimate influence from how often a friend follows a user to a place, and write friendships.csv
#[derive(Args)]
#[command(group = ArgGroup::new("task").required(true).args(["out", "hold_out"]), after_help = "Examples:
  regulars influence --data city --hold-out 10d
  regulars influence --data city --topic coffee --out city --force")]
pub(crate) struct InfluenceArgs {
    /// The folder to write friendships.csv to
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the friendships file that is there, with all its columns
    #[arg(long, conflicts_with = "hold_out")]
    force: bool,
    /// Write nothing; estimate without this last part of the history, and score the estimates on it
    #[arg(long, value_name = "DURATION")]
    hold_out: Option<Span>,
    /// How soon a friend must come to count as following
    #[arg(long, value_name = "DURATION", default_value = "7d")]
    within: Span,
    /// The rate over all pairs weighs as much as this many of a pair's own leads
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = value_parser!(u32).range(1..))]
    smoothing: u32,
    /// Also write influence_KEYWORD, from visits to places with this keyword; may be repeated
    #[arg(long, value_name = "KEYWORD", conflicts_with = "hold_out")]
    topic: Vec<String>,
    /// How the summary is written
    #[arg(long, default_value = "auto")]
    format: Format,
    #[command(flatten)]
    settings: Layered<InfluenceSettings>,
}

#[derive(Args)]
struct InfluenceSettings {
    /// The data folder
    #[arg(long, env = "REGULARS_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    #[command(flatten)]
    read: ReadArgs,
}

pub(crate) fn run(args: InfluenceArgs) -> anyhow::Result<()> {
    let InfluenceSettings { data, read } = args.settings.resolve()?;
    let visits = FirstVisits::read(&required(data, "data")?, &args.topic, &read.options()?)?;
    let estimator = Estimator { within: args.within, smoothing: args.smoothing.into() };
    let in_words = |leads: Leads| {
        let (count, percent) = (output::count(leads.leads as usize, "lead"), 100.0 * leads.rate());
        format!("{count}, of which {} ({percent:.2}%) were followed within {}", leads.followed, args.within)
    };
    if let Some(held_out) = args.hold_out {
        let score = visits.score(estimator, held_out).ok_or_else(|| {
            BadInput(
                "too little to score; each part of the history must be longer than --within and hold visits that \
                 friends followed, so change --hold-out or --within"
                    .into(),
            )
        })?;
        args.format.print(&score, || {
            [
                format!("Up to {}: {}", output::time_in_words(score.split), in_words(score.earlier)),
                format!("Held out: {}", in_words(score.held_out)),
                format!(
                    "Log loss: {:.5}, against {:.5} for a constant (lower is better)",
                    score.log_loss, score.constant_log_loss
                ),
                format!("AUC: {:.3}, against 0.5 for a constant (higher is better)", score.auc),
            ]
            .join("\n")
        })?;
    }
    if let Some(out) = &args.out {
        let total = visits.total(estimator);
        if total.leads == 0 {
            let problem = "nothing to estimate from: no user with a friend has a visit that is older than --within";
            return Err(
                BadInput(format!("{problem}; shorten it, or check that the files spell ids the same way")).into()
            );
        }
        visits.write(estimator, OutFolder::new(out, args.force)?)?;
        let friendships = output::count(visits.friendships(), "friendship");
        args.format.print(&total, || format!("Wrote {friendships}, from {}", in_words(total)))?;
        let rate = total.rate();
        output::note(format_args!("An ordinary friend's influence is {rate:.4}, so set min_influence on that scale."));
    }
    Ok(())
}
