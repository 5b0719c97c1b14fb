//! A workbook's sheet as rows. Cells stream; only the workbook's table of strings is held in memory.

use std::fmt::Write as _;
use std::fs::File;
use std::io::BufReader;
use std::ops::ControlFlow;
use std::path::Path;

use calamine::{DataRef, Dimensions, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};

use super::stream::{Sink, write_float};
use super::xlsx_limits::{check_sizes, not_a_workbook};
use crate::data::FileError;
use crate::data::table::header::{Header, HeaderSearch, MAX_TITLE_LINES, Need};
use crate::data::table::record::Record;
use crate::data::text::MAX_RECORD_BYTES;
use crate::data::time::syntax::SERIAL_DAYS;
use crate::engine::model::quoted;

/// The widest sheet that Excel allows.
const MAX_COLUMNS: usize = 16_384;
/// A header is looked for in this much of a sheet's text.
const MAX_TOP_BYTES: usize = 1 << 20;
/// Excel keeps 15 digits of a number.
const EXACT_BELOW: f64 = 1e15;
/// Early Macs counted days from 1904, and a workbook says if it does.
const DAYS_FROM_1900_TO_1904: f64 = 1_462.0;

/// Stands for the value of a formula that was saved without one. No text in XML can hold it.
const UNCALCULATED: &str = "\0";

type Workbook = Xlsx<BufReader<File>>;

/// Reads the sheet that is named, or else the first visible one that has the wanted columns.
pub fn decode(file: &Path, sheet: Option<&str>, sink: &mut Sink) -> Result<(), FileError> {
    let path = sink.path.clone();
    let has_merged_cells = check_sizes(file, &path)?;
    let mut workbook: Workbook = calamine::open_workbook(file).map_err(|error| not_a_workbook(&path, error))?;
    let (sheet, header) = choose_sheet(&mut workbook, sheet, sink)?;
    let header = Header { extra_serial_days: extra_days(&workbook), ..header };
    let merged = if has_merged_cells { workbook.merge_cells_by_sheet_name(&sheet) } else { Ok(Vec::new()) };
    let mut merged = MergedCells::new(merged.map_err(|error| not_a_workbook(&path, error))?);
    let selected = sink.start(header.clone())?;
    let is_chosen = |at: usize| selected[at] && selected.contains(&false);
    let used =
        Vec::from_iter((0..selected.len()).filter(|&at| is_chosen(at) || header.found.iter().any(|it| it.1 == at)));
    each_row(&mut workbook, &sheet, &path, |line, cells| {
        if line <= header.lines {
            return Ok(ControlFlow::Continue(()));
        }
        // A note beside the table is no sign of a shifted row, as it is in CSV.
        cells.resize(header.headings.len(), String::new());
        merged.fill_down(line, cells);
        let row = match used.iter().find(|&&at| cells[at] == UNCALCULATED) {
            Some(&at) => Err(format!(
                "column `{}`: a formula has no saved value; open the workbook in a spreadsheet, and save it",
                header.headings[at].escape_debug()
            )),
            None => Ok(cells.iter().map(String::as_str).collect::<Record>()),
        };
        sink.row(line, row).map(ControlFlow::Continue)
    })
}

fn extra_days(workbook: &Workbook) -> f64 {
    if workbook.has_1904_epoch() { DAYS_FROM_1900_TO_1904 } else { 0.0 }
}

/// Cells that are merged downwards, of which only the top one holds the value.
struct MergedCells {
    /// Those that have not begun. The next is last.
    waiting: Vec<Dimensions>,
    /// By column: the last line of the merged cell that is under way, and its value.
    open: foldhash::HashMap<usize, (u64, String)>,
}

impl MergedCells {
    fn new(mut waiting: Vec<Dimensions>) -> Self {
        waiting.retain(|area| area.end.0 > area.start.0);
        waiting.sort_unstable_by_key(|area| std::cmp::Reverse(area.start));
        Self { waiting, open: Default::default() }
    }

    fn fill_down(&mut self, line: u64, cells: &mut [String]) {
        while let Some(area) = self.waiting.pop_if(|area| u64::from(area.start.0) < line) {
            let (column, begins_here) = (area.start.1 as usize, u64::from(area.start.0) + 1 == line);
            if let Some(value) = cells.get(column).filter(|_| begins_here) {
                self.open.insert(column, (u64::from(area.end.0) + 1, value.clone()));
            }
        }
        self.open.retain(|_, (last_line, _)| line <= *last_line);
        for (&column, (_, value)) in &self.open {
            if cells[column].is_empty() {
                cells[column].clone_from(value);
            }
        }
    }
}

fn choose_sheet(workbook: &mut Workbook, named: Option<&str>, sink: &Sink) -> Result<(String, Header), FileError> {
    let all: Vec<_> = workbook.sheets_metadata().iter().filter(|it| it.typ == SheetType::WorkSheet).cloned().collect();
    let mut search = HeaderSearch::new(&sink.wanted, &sink.path, &sink.options);
    let is_wanted = |sheet: &&calamine::Sheet| {
        named.map_or(sheet.visible == SheetVisible::Visible, |name| name.to_lowercase() == sheet.name.to_lowercase())
    };
    // Each sheet's first rows, with their lines.
    let mut tops = Vec::new();
    for sheet in all.iter().filter(is_wanted) {
        let (mut rows, mut bytes) = (Vec::new(), 0);
        each_row(workbook, &sheet.name, &sink.path, |line, cells| {
            bytes += cells.iter().map(String::len).sum::<usize>();
            if line > MAX_TITLE_LINES || bytes > MAX_TOP_BYTES && !rows.is_empty() {
                return Ok(ControlFlow::Break(()));
            }
            rows.push((line, Vec::from_iter(cells.iter().map(|cell| cell.trim().to_owned()))));
            Ok(ControlFlow::Continue(()))
        })?;
        tops.push((sheet.name.clone(), rows));
    }
    let mut found = Vec::new();
    for need in Need::ATTEMPTS {
        for (sheet, rows) in &tops {
            let header = rows.iter().find(|(line, headings)| search.has_all(headings, *line, need));
            found.extend(header.map(|(line, headings)| (sheet.clone(), headings.clone(), *line)));
        }
        if !found.is_empty() {
            break;
        }
    }
    if let Some(name) = named.filter(|_| tops.is_empty()) {
        let names: Vec<_> = all.iter().map(|sheet| quoted(&sheet.name)).collect();
        return Err(sink.error(format!("there is no sheet {}; give one of {}", quoted(name), names.join(", "))));
    }
    let mut found = found.into_iter();
    let Some((sheet, headings, line)) = found.next() else {
        let by_numbers = tops.into_iter().find_map(|(sheet, rows)| {
            let ((line, first), second) = (rows.first()?, rows.get(1).map_or(&[][..], |(_, cells)| cells));
            Some(search.by_numbers(first.clone(), second, *line)?.map(|header| (sheet, header)))
        });
        return by_numbers.unwrap_or_else(|| Err(search.failure()));
    };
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
    mut take: impl FnMut(u64, &mut Vec<String>) -> Result<ControlFlow<()>, FileError>,
) -> Result<(), FileError> {
    let extra_days = extra_days(workbook);
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(|error| not_a_workbook(path, error))?;
    let (mut line, mut cells, mut row_bytes) = (0, Vec::new(), 0);
    while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(|error| not_a_workbook(path, error))? {
        let (row, column) = (u64::from(cell.pos.0) + 1, cell.pos.1 as usize);
        let is_empty = matches!(cell.value, DataRef::Empty);
        if is_empty && cell.formula.is_none() || column >= MAX_COLUMNS {
            continue;
        }
        if row != line && !cells.is_empty() {
            if take(line, &mut cells)?.is_break() {
                return Ok(());
            }
            cells.clear();
            row_bytes = 0;
        }
        line = row;
        cells.resize(cells.len().max(column + 1), String::new());
        cells[column] = if is_empty { UNCALCULATED.to_owned() } else { spell(&cell.value, extra_days) };
        row_bytes += cells[column].len();
        if row_bytes > MAX_RECORD_BYTES {
            let problem = format!("a row is over {} MB long; remove the long text", MAX_RECORD_BYTES >> 20);
            return Err(FileError::on_line(path, line, problem));
        }
    }
    if cells.is_empty() { Ok(()) } else { take(line, &mut cells).map(|_| ()) }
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
