//! `regulars query`: one answer for each query, from files.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use serde::Serialize;

use crate::cli::error::BadInput;
use crate::cli::offline::{AtArgs, OfflineArgs};
use crate::cli::output::{self, Format, SheetFormat};
use crate::cli::words;
use crate::data::export::group_sheet;
use crate::data::{self, AnswerSheet};
use crate::engine::analysis::GroupSizes;
use crate::engine::model::{Answer, FieldError, Query, parse_group_id, quoted};
use crate::engine::monitor::{LastPublished, Monitor};

/// Answer each query once, from a data folder
#[derive(Args)]
#[command(after_help = "Example:\n  regulars query --data city --queries city/queries.jsonl --at 2026-01-31T00:00:00Z")]
pub(crate) struct QueryArgs {
    #[command(flatten)]
    at: AtArgs,
    /// An earlier output of this command, as JSON: carry on from it, keeping its members and its groups' ids
    #[arg(long, value_name = "FILE")]
    following: Option<PathBuf>,
    /// Add elapsed_ms to each answer: everything done for that query, with only loading left out
    #[arg(long)]
    timing: bool,
    /// How answers are written
    #[arg(long, default_value = "auto")]
    format: SheetFormat,
    /// With --format csv: a row for each community, in place of one for each member and place
    #[arg(long, conflicts_with = "timing")]
    row_per_group: bool,
    #[command(flatten)]
    input: OfflineArgs,
}

#[derive(Serialize)]
struct Line<'a> {
    #[serde(flatten)]
    answer: &'a Answer,
    #[serde(skip_serializing_if = "Option::is_none")]
    elapsed_ms: Option<f64>,
    /// The highest number that the query has given a group, if no line has it. The next run numbers on from there.
    #[serde(skip_serializing_if = "Option::is_none")]
    last_group: Option<u64>,
}

/// A query's answers after earlier ones, with the ended groups that can still be revived, and its `last_group`.
fn follow(monitor: &Monitor, query: &Query, earlier: LastPublished) -> Result<(Vec<Answer>, Option<u64>), FieldError> {
    let (mut remembered, last_group) = (earlier.groups.clone(), earlier.last_group);
    let mut answers = monitor.search_following(query, earlier)?;
    let highest = |answers: &[Answer]| answers.iter().filter_map(|it| Some(parse_group_id(&it.query)?.1)).max();
    let last_group = highest(&answers).unwrap_or(0).max(last_group);
    let reported: HashSet<String> = answers.iter().map(|answer| answer.query.clone()).collect();
    remembered.retain(|group| !reported.contains(&group.query));
    answers.extend(remembered);
    let has_groups = answers.iter().any(|answer| answer.group_of.is_some() && !answer.users.is_empty());
    answers.retain(|answer| match answer.group_of {
        Some(_) => {
            query.is_every_group() && !answer.users.is_empty()
                || answer.revivable_until(query) >= monitor.clock().or(Some(answer.at))
        }
        None => !(query.is_every_group() && has_groups),
    });
    let is_unlisted = highest(&answers).unwrap_or(0) < last_group;
    Ok((answers, is_unlisted.then_some(last_group)))
}

pub(crate) fn run(args: QueryArgs) -> anyhow::Result<()> {
    if args.row_per_group && args.format != SheetFormat::Csv {
        return Err(BadInput("--row-per-group needs --format csv".to_owned()).into());
    }
    let mut earlier = args.following.as_deref().map(data::read_answers).transpose()?.unwrap_or_default();
    let (mut monitor, queries, history) = args.input.load()?;
    let at = args.at.fill(&mut monitor, history, queries.iter().map(|query| query.window).max())?;

    if args.following.is_some() {
        for query in queries.iter().filter(|query| !earlier.contains_key(&query.id)) {
            output::warn(format_args!("--following has no answer to {}, so it starts afresh", quoted(&query.id)));
        }
    }
    let format = args.format.unless_csv().unwrap_or(Format::Json);
    let sheet = (args.format == SheetFormat::Csv).then(|| AnswerSheet::new(args.timing, monitor.network()));
    if args.row_per_group {
        output::write(group_sheet::header().as_bytes())?;
    } else if let Some(sheet) = &sheet {
        output::write(sheet.header().as_bytes())?;
    } else if format.is_words() {
        output::note(format_args!("Communities at {}", output::time_in_words(at)));
    }
    let bar = output::search_progress("queries", queries.len() as u64);
    for query in bar.wrap_iter(queries.iter()) {
        monitor.keep_counts(query.window);
        let started = Instant::now();
        let (mut answers, mut last_group) = match earlier.remove(&query.id) {
            Some(earlier) => follow(&monitor, query, earlier)?,
            None => (monitor.search_all(query)?, None),
        };
        if sheet.is_some() || format.is_words() {
            answers.retain(|answer| !answer.is_ended_group());
        }
        let elapsed_ms = args.timing.then(|| started.elapsed().as_micros() as f64 / 1_000.0);
        let sizes = GroupSizes::of(if query.is_every_group() { &answers } else { &[] });
        if sizes.groups > 0 && format.is_words() {
            output::note(format_args!("{}: {}", output::printable(&query.id), sizes.in_words()));
        }
        let names = monitor.network();
        for answer in &answers {
            match &sheet {
                Some(_) if args.row_per_group => output::write(group_sheet::row(answer, names).as_bytes())?,
                Some(sheet) => output::write(sheet.rows(answer, elapsed_ms, names).as_bytes())?,
                None => format.print(&Line { answer, elapsed_ms, last_group: last_group.take() }, || {
                    let took = elapsed_ms.map(|ms| format!("\n  took:  {ms} ms")).unwrap_or_default();
                    words::answer(answer, names) + &took
                })?,
            }
        }
        if let Some(warning) = sizes.warning() {
            output::warn(format_args!("query {}: {warning}", quoted(&query.id)));
        }
    }
    Ok(())
}
