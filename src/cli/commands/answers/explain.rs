//! `regulars explain`: why each answer is what it is.

use clap::Args;

use crate::cli::error::BadInput;
use crate::cli::offline::{AtArgs, OfflineArgs};
use crate::cli::output::{self, Format, printable};
use crate::engine::analysis::explain::{DEFAULT_WORK, Explanation, Published, explain, explain_group};
use crate::engine::model::{Query, nearest, parse_group_id, quoted};
use crate::engine::monitor::Monitor;

/// How many members, and how many places, are listed by name.
const NAMES_SHOWN: usize = 12;

/// Say why a query's answer is empty and what would give it a community, or why a user is in or out
#[derive(Args)]
#[command(after_help = "Example:\n  regulars explain --data city --queries city/queries.jsonl --id burgers --user 42")]
pub(crate) struct ExplainArgs {
    /// Explain only the query, or the group as `query` numbers it, with this id; may be repeated [default: every query]
    #[arg(long, value_name = "QUERY")]
    id: Vec<String>,
    /// Say why this user is in or out; may be repeated
    #[arg(long, value_name = "ID")]
    user: Vec<String>,
    /// The members last published, for one query with follow [default: none, so the answer is the largest]
    #[arg(long, value_name = "ID,...", value_delimiter = ',')]
    following: Vec<String>,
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
    let (mut monitor, queries, history) = args.input.load()?;
    let subjects = subjects(&queries, &args.id)?;
    let follows = |(query, _): &(&Query, _)| query.follow && !query.is_every_group();
    if !args.following.is_empty() && (subjects.len() != 1 || !subjects.iter().all(follows)) {
        let fix = r#"choose with --id one query that has a seed and "follow": true"#;
        return Err(BadInput(format!("--following names the members of one followed community; {fix}")).into());
    }
    for unknown in args.following.iter().filter(|user| monitor.network().friends_of(user).next().is_none()) {
        output::warn(format_args!("--following: {} is unknown or has no friends", quoted(unknown)));
    }
    let mut following = args.following.clone();
    following.sort_unstable();
    following.dedup();

    let at = args.at.fill_with_all(&mut monitor, history, subjects.iter().map(|(query, _)| query.window).max())?;
    if args.format.is_words() {
        output::note(format_args!("Communities at {}", output::time_in_words(at)));
    }
    for &(query, group) in output::search_progress("queries", subjects.len() as u64).wrap_iter(subjects.iter()) {
        monitor.keep_counts(query.window);
        let explanation = match group {
            Some(id) => of_group(&monitor, query, id, &args)?,
            None => explain(&monitor, query, Published::Members(&following), &args.user, args.work)?,
        };
        args.format.print(&explanation, || in_words(&explanation))?;
    }
    Ok(())
}

/// What to explain, in the file's order: each a query, with the id of one of its groups if that is what was asked for.
fn subjects<'a>(queries: &'a [Query], ids: &'a [String]) -> Result<Vec<(&'a Query, Option<&'a str>)>, BadInput> {
    let is_group_of =
        |id: &str, query: &Query| query.is_every_group() && parse_group_id(id).is_some_and(|(of, _)| of == query.id);
    if let Some(missing) = ids.iter().find(|&id| !queries.iter().any(|it| it.id == *id || is_group_of(id, it))) {
        let near = nearest(missing, queries.iter().map(|query| query.id.as_str()));
        let hint = near.map(|near| format!("; did you mean {}?", quoted(near))).unwrap_or_default();
        return Err(BadInput(format!("no query in the file has the id {}{hint}", quoted(missing))));
    }
    let mut subjects = Vec::new();
    for query in queries {
        if ids.is_empty() || ids.contains(&query.id) {
            subjects.push((query, None));
        }
        subjects.extend(ids.iter().filter(|id| is_group_of(id, query)).map(|id| (query, Some(id.as_str()))));
    }
    Ok(subjects)
}

fn of_group(monitor: &Monitor, query: &Query, id: &str, args: &ExplainArgs) -> anyhow::Result<Explanation> {
    let groups = monitor.search_all(query)?;
    let Some(group) = groups.iter().find(|group| group.query == id) else {
        let problem = format!("no group has the id {} at this time; `regulars query` lists them", quoted(id));
        return Err(BadInput(problem).into());
    };
    Ok(explain_group(monitor, query, group, &groups, &args.user, args.work)?)
}

fn with_name(id: &str, name: Option<&String>) -> String {
    name.map_or_else(|| id.to_owned(), |name| format!("{name} ({id})"))
}

fn in_words(explanation: &Explanation) -> String {
    let Explanation { answer, summary, stages, ended_by, relaxations, users, complete, groups, .. } = explanation;
    let mut lines = vec![format!("{}: {summary}", answer.query), String::new()];
    if let Some(warning) = groups.and_then(|sizes| sizes.warning()) {
        lines.insert(1, format!("  warning: {warning}"));
    }
    let names = &explanation.names;
    for (label, ids, names) in [("where:", &answer.places, &names.places), ("who:  ", &answer.users, &names.users)] {
        if ids.iter().any(|id| names.contains_key(id)) {
            let named: Vec<String> = ids.iter().map(|id| with_name(id, names.get(id))).collect();
            lines.insert(1, format!("  {label} {}", output::list(&named, NAMES_SHOWN)));
        }
    }
    for stage in stages {
        let mark = if ended_by.as_ref().is_some_and(|ending| ending.rule == stage.rule) { ">" } else { " " };
        lines.push(format!("{mark} {:<16} {:>7}  {}", stage.rule.name(), stage.users, stage.description));
    }
    if ended_by.is_some() {
        lines.push(String::new());
        lines.push(match (relaxations.is_empty(), complete) {
            (false, _) => "  There is a community".to_owned(),
            (true, true) if groups.is_some() => "  No looser query has a group.".to_owned(),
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
        lines.push(format!("  {} is {outcome}: {}", with_name(&verdict.user, verdict.name.as_ref()), verdict.reason));
    }
    lines.iter().map(|line| printable(line) + "\n").collect()
}
