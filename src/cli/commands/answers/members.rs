//! `regulars members`: a record for each member of each answer, from files.

use clap::Args;

use crate::cli::offline::{AtArgs, OfflineArgs};
use crate::cli::output::{self, SheetFormat, count, printable};
use crate::data::export::member_sheet;
use crate::engine::analysis::members::{DEFAULT_WORK, Member, Members, Subject, members};
use crate::engine::model::{Time, quoted};

/// List each community's members: their visits, when they lapse, whom they take along, and their influence
#[derive(Args)]
#[command(
    after_help = "Example:\n  regulars members --data city --queries city/queries.jsonl --format csv > members.csv"
)]
pub(crate) struct MembersArgs {
    #[command(flatten)]
    at: AtArgs,
    /// How members are written
    #[arg(long, default_value = "auto")]
    format: SheetFormat,
    /// The steps to spend on each community's takes_along and influence
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_WORK, value_parser = clap::value_parser!(u64).range(1..))]
    work: u64,
    #[command(flatten)]
    input: OfflineArgs,
}

pub(crate) fn run(args: MembersArgs) -> anyhow::Result<()> {
    let (mut monitor, queries, history) = args.input.load()?;
    let at = args.at.fill(&mut monitor, history, queries.iter().map(|query| query.window).max())?;
    let mut answers = Vec::new();
    for query in output::search_progress("queries", queries.len() as u64).wrap_iter(queries.iter()) {
        monitor.keep_counts(query.window);
        answers.extend(monitor.search_all(query)?.into_iter().map(|answer| (query, answer)));
    }
    let subjects: Vec<_> = answers.iter().map(|(query, answer)| Subject { query, answer }).collect();

    let format = args.format.unless_csv();
    match format {
        None => output::write(member_sheet::header().as_bytes())?,
        Some(format) if format.is_words() => output::note(format_args!("Members at {}", output::time_in_words(at))),
        Some(_) => {}
    }
    for found in members(&monitor, &subjects, args.work) {
        match format {
            None => output::write(member_sheet::rows(&found.members).as_bytes())?,
            Some(format) if format.is_words() => output::write(in_words(&found).as_bytes())?,
            Some(format) => found.members.iter().try_for_each(|member| format.print(member, String::new))?,
        }
        if !found.complete {
            let problem = "takes_along or influence is missing, or not proven; give more --work";
            output::warn(format_args!("{}: {problem}", quoted(&found.query)));
        }
    }
    Ok(())
}

/// A table, with the most influential first.
fn in_words(found: &Members) -> String {
    let query = printable(&found.query);
    if found.members.is_empty() {
        return format!("{query}: no community\n");
    }
    let warning = match &found.risk {
        None => String::new(),
        Some(risk) if risk.would_end => "; at risk of ending".to_owned(),
        Some(risk) => format!("; at risk of losing {}", risk.would_lose),
    };
    let mut words = format!("{query}: {}{warning}\n", count(found.members.len(), "member"));
    words += "  visits  last visit        lapses            takes along  influence  friends  who\n";
    let mut members: Vec<&Member> = found.members.iter().collect();
    let influence = |member: &Member| member.influence.unwrap_or(0.0);
    members.sort_by(|a, b| influence(b).total_cmp(&influence(a)).then(b.friends.cmp(&a.friends)));
    let to_the_minute = |time: Time| output::time_in_words(time)[..16].to_owned();
    for member in members {
        let Member { user, visits, friends, .. } = member;
        let last = member.last_visit.map(to_the_minute).unwrap_or_default();
        let lapses = to_the_minute(member.lapses_at);
        let takes_along = member.takes_along.map_or("?".to_owned(), |count| count.to_string());
        let influence = member.influence.map_or("?".to_owned(), |share| format!("{share:.2}"));
        let who = printable(&member.name.as_ref().map_or_else(|| user.clone(), |name| format!("{name} ({user})")));
        let mark = if member.at_risk { ", at risk" } else { "" };
        words += &format!("  {visits:>6}  {last:16}  {lapses}  {takes_along:>11}  {influence:>9}  {friends:>7}  ");
        words += &format!("{who}{mark}\n");
    }
    words
}
