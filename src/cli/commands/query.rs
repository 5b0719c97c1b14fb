//! `regulars query`: one answer for each query, from files.

use std::time::Instant;

use clap::Args;
use serde::Serialize;

use crate::cli::error::BadInput;
use crate::cli::offline::{AtArgs, OfflineArgs};
use crate::cli::output::{self, Format, SheetFormat};
use crate::cli::words;
use crate::data::AnswerSheet;
use crate::data::export::group_sheet;
use crate::engine::analysis::GroupSizes;
use crate::engine::model::{Answer, quoted};

/// Answer each query once, from a data folder
#[derive(Args)]
#[command(after_help = "Example:\n  regulars query --data city --queries city/queries.jsonl --at 2026-01-31T00:00:00Z")]
pub(crate) struct QueryArgs {
    #[command(flatten)]
    at: AtArgs,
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
struct Timed<'a> {
    #[serde(flatten)]
    answer: &'a Answer,
    #[serde(skip_serializing_if = "Option::is_none")]
    elapsed_ms: Option<f64>,
}

pub(crate) fn run(args: QueryArgs) -> anyhow::Result<()> {
    if args.row_per_group && args.format != SheetFormat::Csv {
        return Err(BadInput("--row-per-group needs --format csv".to_owned()).into());
    }
    let (mut monitor, queries, history) = args.input.load()?;
    let at = args.at.fill(&mut monitor, history, queries.iter().map(|query| query.window).max())?;

    let format = args.format.unless_csv().unwrap_or(Format::Json);
    let sheet = (args.format == SheetFormat::Csv).then(|| AnswerSheet::new(args.timing, monitor.network()));
    if args.row_per_group {
        output::write(group_sheet::header().as_bytes())?;
    } else if let Some(sheet) = &sheet {
        output::write(sheet.header().as_bytes())?;
    } else if format.is_words() {
        output::note(format_args!("Communities at {}", output::time_in_words(at)));
    }
    let bar = output::progress("queries", queries.len() as u64);
    for query in bar.wrap_iter(queries.iter()) {
        monitor.keep_counts(query.window);
        let started = Instant::now();
        let answers = monitor.search_all(query)?;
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
                None => format.print(&Timed { answer, elapsed_ms }, || {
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
