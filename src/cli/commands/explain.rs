//! `regulars explain`: why each answer is what it is.

use clap::Args;

use crate::cli::error::BadInput;
use crate::cli::offline::{AtArgs, OfflineArgs};
use crate::cli::output::{self, Format, printable};
use crate::engine::analysis::explain::{DEFAULT_WORK, Explanation, explain};
use crate::engine::model::{Span, nearest, quoted};

const DAY_MS: i64 = 86_400_000;

/// Say why a query's answer is empty and what would give it a community, or why a user is in or out
#[derive(Args)]
#[command(after_help = "Example:\n  regulars explain --data city --queries city/queries.jsonl --id burgers --user 42")]
pub(crate) struct ExplainArgs {
    /// Explain only the query with this id; may be repeated [default: every query]
    #[arg(long, value_name = "QUERY")]
    id: Vec<String>,
    /// Say why this user is in or out; may be repeated
    #[arg(long, value_name = "ID")]
    user: Vec<String>,
    /// How explanations are written
    #[arg(long, default_value = "auto")]
    format: Format,
    /// The steps to spend on looking for a relaxation of each empty query
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_WORK, value_parser = clap::value_parser!(u64).range(1..))]
    work: u64,
    #[command(flatten)]
    at: AtArgs,
    #[command(flatten)]
    input: OfflineArgs,
}

pub(crate) fn run(args: ExplainArgs) -> anyhow::Result<()> {
    let (mut monitor, mut queries, history) = args.input.load()?;
    if let Some(missing) = args.id.iter().find(|&id| queries.iter().all(|query| query.id != *id)) {
        let near = nearest(missing, queries.iter().map(|query| query.id.as_str()));
        let hint = near.map(|near| format!("; did you mean {}?", quoted(near))).unwrap_or_default();
        return Err(BadInput(format!("no query in the file has the id {}{hint}", quoted(missing))).into());
    }
    queries.retain(|query| args.id.is_empty() || args.id.contains(&query.id));

    // Every earlier visit is kept, so that a longer window can be among the relaxations.
    let end = args.at.or_last(&history)?;
    let age_ms = history.time(0).map_or(0, |first| (end.as_micros() - first.as_micros()) / 1_000);
    let longest = queries.iter().map(|query| query.window).max();
    monitor.set_history(longest.max(Span::from_millis((age_ms / DAY_MS + 1) * DAY_MS)).unwrap_or(Span::THIRTY_DAYS));
    let at = args.at.fill(&mut monitor, history, longest)?;
    if args.format.is_words() {
        output::note(format_args!("Communities at {}", output::time_in_words(at)));
    }
    for query in output::progress("queries", queries.len() as u64).wrap_iter(queries.iter()) {
        monitor.keep_counts(query.window);
        let explanation = explain(&monitor, query, &args.user, args.work)?;
        args.format.print(&explanation, || in_words(&explanation))?;
    }
    Ok(())
}

fn in_words(explanation: &Explanation) -> String {
    let Explanation { answer, summary, stages, ended_by, relaxations, users, complete, .. } = explanation;
    let mut lines = vec![format!("{}: {summary}", answer.query), String::new()];
    for stage in stages {
        let mark = if ended_by.as_ref().is_some_and(|ending| ending.rule == stage.rule) { ">" } else { " " };
        lines.push(format!("{mark} {:<16} {:>7}  {}", stage.rule.name(), stage.users, stage.description));
    }
    if ended_by.is_some() {
        lines.push(String::new());
        lines.push(match (relaxations.is_empty(), complete) {
            (false, _) => "  There is a community".to_owned(),
            (true, true) => {
                "  No looser query gives this seed a community. `regulars discover` finds seeds that have one."
                    .to_owned()
            }
            (true, false) => {
                "  No looser query with a community was found in time. More --work may find one.".to_owned()
            }
        });
        lines.extend(relaxations.iter().map(|relaxation| format!("    {}", relaxation.description)));
    }
    lines.extend((!users.is_empty()).then(String::new));
    for verdict in users {
        let outcome = verdict.rule.map_or("in".to_owned(), |rule| format!("out, by {}", rule.name()));
        lines.push(format!("  {} is {outcome}: {}", verdict.user, verdict.reason));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
