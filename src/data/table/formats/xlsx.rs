//! A workbook's sheet as rows. Cells stream; only the workbook's table of strings is held in memory.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::ControlFlow;
use std::path::Path;

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::stream::{Sink, write_float};
use crate::data::FileError;
use crate::data::bytes::{MAX_DEFLATE_RATIO, expands_too_far, expansion_limit};
use crate::data::table::header::{Header, HeaderSearch, MAX_TITLE_LINES};
use crate::data::table::record::Record;
use crate::data::time::syntax::SERIAL_DAYS;
use crate::engine::model::quoted;

/// The widest sheet that Excel allows.
const MAX_COLUMNS: usize = 16_384;
/// Excel keeps 15 digits of a number.
const EXACT_BELOW: f64 = 1e15;
/// Early Macs counted days from 1904, and a workbook says if it does.
const DAYS_FROM_1900_TO_1904: f64 = 1_462.0;

type Workbook = Xlsx<BufReader<File>>;

/// Reads the sheet that is named, or else the first visible one that has the wanted columns.
pub fn decode(file: &Path, sheet: Option<&str>, sink: &mut Sink) -> Result<(), FileError> {
    let path = sink.path.clone();
    check_expansion(file, &path)?;
    let mut workbook: Workbook = calamine::open_workbook(file).map_err(|error| not_a_workbook(&path, error))?;
    let (sheet, header) = choose_sheet(&mut workbook, sheet, sink)?;
    let (header_line, width) = (header.lines, header.headings.len());
    sink.start(header)?;
    each_row(&mut workbook, &sheet, &path, |line, cells| {
        if line > header_line {
            // A note beside the table is no sign of a shifted row, as it is in CSV.
            sink.row(line, Ok(cells.iter().take(width).map(String::as_str).collect::<Record>()))?;
        }
        Ok(ControlFlow::Continue(()))
    })
}

fn not_a_workbook(path: &Path, error: impl std::fmt::Display) -> FileError {
    let problem = format!("this is a zip archive, but not a whole xlsx workbook ({error})");
    FileError::new(path, format!("{problem}; unpack it, or save it again as xlsx or CSV"))
}

/// Unpacks every part once, since the sizes that an archive states need not be true.
fn check_expansion(file: &Path, path: &Path) -> Result<(), FileError> {
    let unreadable = |error| FileError::unreadable(path, &error);
    let file = File::open(file).map_err(unreadable)?;
    let mut left = expansion_limit(file.metadata().map_err(unreadable)?.len(), MAX_DEFLATE_RATIO);
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(|error| not_a_workbook(path, error))?;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|error| not_a_workbook(path, error))?;
        let size = io::copy(&mut part.take(left + 1), &mut io::sink()).map_err(unreadable)?;
        left = left.checked_sub(size).ok_or_else(|| unreadable(expands_too_far(MAX_DEFLATE_RATIO)))?;
    }
    Ok(())
}

fn choose_sheet(workbook: &mut Workbook, named: Option<&str>, sink: &Sink) -> Result<(String, Header), FileError> {
    let all: Vec<_> = workbook.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet).cloned().collect();
    let mut search = HeaderSearch::new(&sink.wanted, &sink.path, &sink.options);
    let (mut found, mut tried) = (Vec::new(), false);
    for sheet in &all {
        if !named
            .map_or(sheet.visible == SheetVisible::Visible, |name| name.to_lowercase() == sheet.name.to_lowercase())
        {
            continue;
        }
        tried = true;
        each_row(workbook, &sheet.name, &sink.path, |line, cells| {
            if line > MAX_TITLE_LINES {
                return Ok(ControlFlow::Break(()));
            }
            let headings: Vec<_> = cells.iter().map(|cell| cell.trim().to_owned()).collect();
            if !search.has_all(&headings, line) {
                return Ok(ControlFlow::Continue(()));
            }
            found.push((sheet.name.clone(), headings, line));
            Ok(ControlFlow::Break(()))
        })?;
    }
    if let Some(name) = named.filter(|_| !tried) {
        let names: Vec<_> = all.iter().map(|sheet| quoted(&sheet.name)).collect();
        return Err(sink.error(format!("there is no sheet {}; give one of {}", quoted(name), names.join(", "))));
    }
    let mut found = found.into_iter();
    let Some((sheet, headings, line)) = found.next() else { return Err(search.failure()) };
    let others: Vec<_> = found.map(|(name, ..)| quoted(&name)).collect();
    if !others.is_empty() {
        let problem = format!("only the sheet {} is read, and not {}", quoted(&sheet), others.join(" or "));
        sink.options.warn(&sink.path, format!("{problem}; join them, or choose one with --table NAME=FILE#SHEET"));
    }
    Ok((sheet, search.header(headings, line)?))
}

/// Hands each row that has a value to `take`, with its number as the spreadsheet shows it.
fn each_row(
    workbook: &mut Workbook,
    sheet: &str,
    path: &Path,
    mut take: impl FnMut(u64, &[String]) -> Result<ControlFlow<()>, FileError>,
) -> Result<(), FileError> {
    let extra_days = if workbook.has_1904_epoch() { DAYS_FROM_1900_TO_1904 } else { 0.0 };
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(|error| not_a_workbook(path, error))?;
    let (mut line, mut cells) = (0, Vec::new());
    while let Some(cell) = reader.next_cell().map_err(|error| not_a_workbook(path, error))? {
        let (row, column) = (u64::from(cell.get_position().0) + 1, cell.get_position().1 as usize);
        if matches!(cell.get_value(), DataRef::Empty) || column >= MAX_COLUMNS {
            continue;
        }
        if row != line && !cells.is_empty() {
            if take(line, &cells)?.is_break() {
                return Ok(());
            }
            cells.clear();
        }
        line = row;
        cells.resize(cells.len().max(column + 1), String::new());
        cells[column] = spell(cell.get_value(), extra_days);
    }
    if cells.is_empty() { Ok(()) } else { take(line, &cells).map(|_| ()) }
}

fn spell(value: &DataRef<'_>, extra_days: f64) -> String {
    let mut text = String::new();
    match value {
        DataRef::Empty => {}
        DataRef::SharedString(words) => text.push_str(words),
        DataRef::String(words) | DataRef::DateTimeIso(words) | DataRef::DurationIso(words) => text.push_str(words),
        DataRef::Int(number) => text = number.to_string(),
        DataRef::Float(number) => write_float(&mut text, *number, EXACT_BELOW),
        DataRef::Bool(truth) => text = truth.to_string(),
        DataRef::DateTime(time) => write_time(&mut text, time, extra_days),
        // Excel has many errors, and the reader knows one as the mark of them all.
        DataRef::Error(_) => text.push_str("#N/A"),
    }
    text
}

/// A spreadsheet's times name no zone. One on day zero is a time of day.
fn write_time(text: &mut String, time: &ExcelDateTime, extra_days: f64) {
    let days = time.as_f64();
    let millis = ((days + extra_days - SERIAL_DAYS.start) * 86_400_000.0).round() as i64;
    let _ = match jiff::Timestamp::from_millisecond(millis).map(|it| jiff::tz::Offset::UTC.to_datetime(it)) {
        Ok(civil) if (0.0..1.0).contains(&days) => write!(text, "{}", civil.time()),
        Ok(civil) if time.is_datetime() => write!(text, "{civil}"),
        _ => write!(text, "{days} days"),
    };
}
