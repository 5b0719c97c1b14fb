//! An open table, and its cells as ids and words.
//!
//! It streams, and allocates nothing for a row of delimited text.
//! Each kind of value is tried in its clean form first, so that
//! tolerance costs clean files nothing.

use std::borrow::Cow;
use std::cell::Cell;
use std::path::{Path, PathBuf};

use super::delimited::Delimited;
use super::formats::{self, Item, Opened, Row, RowStream};
use super::header::{ColumnSpec, Header, plain};
use super::record::Record;

use crate::data::text::{Text, UNDECODED, UNDECODED_PROBLEM, count_line_ends};
use crate::data::time::syntax::is_digits;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{FieldError, check_id, count, quoted};

/// What databases and data frames write for null. "Nan" is a name, so only the spellings that programs use count.
const NULL_MARKS: [&str; 7] = ["NULL", "null", "(null)", "\\N", "NaN", "nan", "<NA>"];
/// What else stands where a value is missing, mostly because a formula failed.
const MISSING_MARKS: [&str; 8] = ["#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "N/A", "n/a"];
/// Letters, digits, `-` and `_`. Every byte of every id is looked up, since testing it would branch on its kind.
static IS_ORDINARY_IN_ID: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
        byte += 1;
    }
    table
};
/// How many of the rows that `skip_bad_rows` passes over are shown.
const BAD_ROWS_SHOWN: usize = 5;

const FULL_WIDTH_DIGITS: [char; 10] = ['０', '１', '２', '３', '４', '５', '６', '７', '８', '９'];

/// A column of an open table.
#[derive(Clone, Copy)]
pub struct Column {
    pub name: &'static str,
    pub index: usize,
}

enum Source {
    Delimited(Box<Delimited>),
    Decoded(RowStream),
}

/// An open table, standing on one row.
pub struct Table {
    pub path: PathBuf,
    pub options: ReadOptions,
    pub header: Header,
    wanted: Vec<ColumnSpec>,
    source: Source,
    can_reopen: bool,
    record: Record,
    line: u64,
    /// Which record this is, where the line does not tell.
    item: Option<Item>,
    warned_of_float_id: Cell<bool>,
    rows: usize,
    /// How many rows `skip_bad_rows` has passed over, and the first few.
    skipped: usize,
    skipped_examples: Vec<FileError>,
    /// Whether the caller has the setting `skip_bad_rows`, so that errors may name it.
    can_skip: bool,
}

impl Table {
    /// Opens a table that has a header with the wanted columns.
    pub fn open(path: &Path, wanted: &[ColumnSpec], options: &ReadOptions) -> Result<Self, FileError> {
        let (opened, can_reopen) = formats::open(path, wanted, options)?;
        let table = match opened {
            Opened::Delimited(text) => {
                let (header, text) = Delimited::open(text, |text| Header::find(text, wanted, path, options))?;
                Self::new(path, options, header, Source::Delimited(Box::new(text)))
            }
            Opened::Decoded(header, rows) => Self::new(path, options, header, Source::Decoded(rows)),
        };
        Ok(Self { wanted: wanted.to_vec(), can_reopen, can_skip: true, ..table })
    }

    /// Opens a table whose columns are known. Comments above it are passed over. If it has been given a header, that
    /// is passed over too, and shows whether commas now separate the cells.
    pub fn headerless(
        path: &Path,
        delimiter: u8,
        columns: &[&'static str],
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let (header, text) = Delimited::open(Text::open(path, options)?, |text| {
            let is_above = |line: &&str| line.starts_with('#') || !line.contains(|c: char| c.is_ascii_digit());
            let above = &text[..text.split_inclusive(['\n', '\r']).take_while(is_above).map(str::len).sum()];
            let commas = above.lines().any(|line| !line.starts_with('#') && line.split(',').count() == columns.len());
            Ok(Header {
                delimiter: Some(if commas { b',' } else { delimiter }),
                headings: columns.iter().map(|&name| name.to_owned()).collect(),
                found: columns.iter().copied().zip(0..).collect(),
                bytes: above.len(),
                lines: count_line_ends(above),
                ..Header::default()
            })
        })?;
        Ok(Self::new(path, options, header, Source::Delimited(Box::new(text))))
    }

    fn new(path: &Path, options: &ReadOptions, header: Header, source: Source) -> Self {
        Self {
            path: path.to_owned(),
            options: options.clone(),
            line: header.lines + 1,
            header,
            wanted: Vec::new(),
            source,
            can_reopen: path.is_file(),
            record: Record::default(),
            item: None,
            warned_of_float_id: Cell::new(false),
            rows: 0,
            skipped: 0,
            skipped_examples: Vec::new(),
            can_skip: false,
        }
    }

    /// Before the first row, says that no other column will be looked at, so that Parquet need not decode them.
    pub fn read_only(&mut self, columns: impl IntoIterator<Item = Column>) {
        if let Source::Decoded(rows) = &mut self.source {
            rows.select(Some(columns.into_iter().map(|column| column.index).collect()));
        }
    }

    /// A wanted column. If the file lacks it, its cells are empty.
    pub fn column(&self, name: &'static str) -> Column {
        let found = self.header.found.iter().find(|(found, _)| *found == name);
        Column { name, index: found.map_or(usize::MAX, |(_, index)| *index) }
    }

    /// The column with this heading, whatever its case, spaces and punctuation.
    pub fn column_headed(&self, name: &'static str, heading: &str) -> Option<Column> {
        let headings = &self.header.headings;
        let exact = headings.iter().position(|it| it == heading);
        let index = exact.or_else(|| headings.iter().position(|it| plain(it) == plain(heading)))?;
        Some(Column { name, index })
    }

    /// A column's heading, as the file spells it.
    pub fn heading(&self, column: Column) -> &str {
        self.header.headings.get(column.index).map_or(column.name, String::as_str)
    }

    pub fn has(&self, column: Column) -> bool {
        column.index != usize::MAX
    }

    /// Moves to the next row that holds data, and says whether there is one.
    pub fn advance(&mut self) -> Result<bool, FileError> {
        while self.next_record()? {
            if self.is_filler() {
                continue;
            }
            self.rows += 1;
            let (width, expected) = (self.record.width(), self.header.headings.len());
            if (expected..width).all(|index| self.raw(index).is_empty()) {
                return Ok(true);
            }
            let delimiter = char::from(self.header.delimiter.unwrap_or(b','));
            let problem =
                format!("{width} values for {expected} columns; put quotes around a value with {delimiter:?}");
            self.bad_row(problem)?;
        }
        self.report_skipped()?;
        Ok(false)
    }

    fn bad_row(&mut self, problem: String) -> Result<(), FileError> {
        if !self.options.skip_bad_rows {
            let hint = if self.can_skip { " (to read on past such rows, set --skip-bad-rows)" } else { "" };
            return self.options.observer.bad_row(self.error(problem + hint));
        }
        self.skipped += 1;
        if self.skipped <= BAD_ROWS_SHOWN {
            self.skipped_examples.push(self.error(problem));
        }
        Ok(())
    }

    fn report_skipped(&mut self) -> Result<(), FileError> {
        let examples = std::mem::take(&mut self.skipped_examples);
        let Some(first) = examples.first() else { return Ok(()) };
        if self.skipped == self.rows {
            let problem = format!("{}. No row can be read, so --skip-bad-rows would leave nothing", first.problem);
            return Err(FileError { problem, ..first.clone() });
        }
        let line = |error: &FileError| format!("line {}: {}", error.line.unwrap_or_default(), error.problem);
        let shown: Vec<_> = examples.iter().map(line).collect();
        let skipped = format!("skipped {} of {}", count(self.skipped, "bad row"), count(self.rows, "row"));
        self.options.warn(&self.path, format!("{skipped}: {}", shown.join(" / ")));
        Ok(())
    }

    /// How many rows `skip_bad_rows` has passed over.
    pub fn skipped(&self) -> usize {
        self.skipped
    }

    #[inline]
    fn next_record(&mut self) -> Result<bool, FileError> {
        loop {
            let row = match &mut self.source {
                Source::Delimited(text) => return text.next_record(&mut self.record, &mut self.line),
                Source::Decoded(rows) => rows.next_row()?,
            };
            let Some(Row { line, item, cells }) = row else { return Ok(false) };
            self.item = item;
            self.line = line;
            match cells {
                Ok(record) => {
                    self.record = record;
                    return Ok(true);
                }
                Err(problem) => {
                    self.rows += 1;
                    self.bad_row(problem)?;
                }
            }
        }
    }

    /// The text that the current record was split from.
    #[inline]
    fn text(&self) -> &str {
        match &self.source {
            Source::Delimited(text) => text.rest(),
            Source::Decoded(_) => "",
        }
    }

    /// Whether this is an empty row, a code fence, or the header again, as where files were joined.
    fn is_filler(&self) -> bool {
        let cells = || self.record.cells(self.text());
        match self.raw(0) {
            "```" => true,
            first if self.header.headings.first().is_some_and(|heading| heading == first) => {
                cells().eq(&self.header.headings) || cells().all(str::is_empty)
            }
            first => first.is_empty() && cells().all(str::is_empty),
        }
    }

    /// Calls `read` on each row. A row that it refuses goes to [`Self::reject`].
    pub fn each_row(&mut self, mut read: impl FnMut(&Self) -> Result<(), FieldError>) -> Result<(), FileError> {
        let mut is_empty = true;
        while self.advance()? {
            is_empty = false;
            read(self).or_else(|error| self.reject(error))?;
        }
        if is_empty {
            self.options.warn(&self.path, "there is no row below the header; check the export");
        }
        Ok(())
    }

    /// Reports the current row as bad. That ends the reading, unless `skip_bad_rows` or the observer lets it go on.
    pub fn reject(&mut self, error: FieldError) -> Result<(), FileError> {
        let found = self.header.found.iter().find(|(name, _)| *name == error.field);
        let heading = found.map_or(&error.field, |(_, index)| &self.header.headings[*index]);
        let problem = format!("column `{}`: {}", heading.escape_debug(), error.problem);
        self.bad_row(problem)
    }

    /// A problem with the current row.
    pub fn error(&self, problem: String) -> FileError {
        let item = self.item.map(|Item { noun, number }| format!("{noun} {number}: ")).unwrap_or_default();
        FileError::on_line(&self.path, self.line, item + &problem)
    }

    pub fn warn(&self, warning: String) {
        self.options.observer.warn(self.error(warning));
    }

    /// The first thing that `settle` makes of any cell in a column. It reads the file again, which a pipe does not allow.
    pub fn search_column<T>(&self, column: Column, settle: impl Fn(&str) -> Option<T>) -> Option<T> {
        if !self.can_reopen {
            return None;
        }
        let options = self.options.silent();
        let mut again = match self.source {
            Source::Delimited(_) => {
                let text = Text::open(&self.path, &options).ok()?;
                let (header, text) = Delimited::open(text, |_| Ok(self.header.clone())).ok()?;
                Self::new(&self.path, &options, header, Source::Delimited(Box::new(text)))
            }
            Source::Decoded(_) => Self::open(&self.path, &self.wanted, &options).ok()?,
        };
        again.read_only([column]);
        while again.advance().ok()? {
            if let Some(found) = settle(again.cell(column)) {
                return Some(found);
            }
        }
        None
    }

    #[inline]
    fn raw(&self, index: usize) -> &str {
        self.record.cell(self.text(), index)
    }

    /// The current row's cell, trimmed.
    #[inline]
    pub fn cell(&self, column: Column) -> &str {
        self.raw(column.index)
    }

    /// Whether the cell is empty, or marked as missing.
    pub fn is_blank(&self, column: Column) -> bool {
        self.cell(column).is_empty() || is_missing_mark(self.cell(column))
    }

    /// Whether the cell is empty or null. A formula's error is neither.
    #[inline]
    pub fn is_null(&self, column: Column) -> bool {
        let cell = self.cell(column);
        cell.is_empty() || NULL_MARKS.contains(&cell) && !self.options.verbatim_ids
    }

    /// A cell as words.
    pub fn words(&self, column: Column) -> Result<&str, FieldError> {
        let cell = self.cell(column);
        if cell.contains(UNDECODED) { Err(FieldError::new(column.name, UNDECODED_PROBLEM)) } else { Ok(cell) }
    }

    /// A cell as an id.
    #[inline]
    pub fn id(&self, column: Column) -> Result<&str, FieldError> {
        let cell = self.cell(column);
        let ordinary = cell.bytes().all(|byte| IS_ORDINARY_IN_ID[usize::from(byte)]);
        let id =
            if ordinary && !(cell.len() <= 4 && cell.starts_with(['n', 'N'])) { cell } else { self.odd_id(column)? };
        check_id(column.name, id)?;
        Ok(id)
    }

    /// A cell as a user's id, in the spelling that `fold_ids` gives it.
    pub fn user_id(&self, column: Column) -> Result<Cow<'_, str>, FieldError> {
        Ok(self.options.visits.folding.fold(self.id(column)?))
    }

    /// An id that a spreadsheet or a data frame may have been at.
    #[cold]
    fn odd_id(&self, column: Column) -> Result<&str, FieldError> {
        let id = self.words(column)?;
        if self.options.verbatim_ids {
            return Ok(id);
        }
        if let Some(text) = id.strip_prefix("=\"").and_then(|rest| rest.strip_suffix('"')) {
            return Ok(text);
        }
        if let Some((whole, "0" | "00")) = id.split_once(['.', ','])
            && is_digits(whole)
        {
            if !self.warned_of_float_id.replace(true) {
                self.warn(format!("ids such as {id} are read as {whole}; to keep the decimals, set --verbatim-ids"));
            }
            return Ok(whole);
        }
        let problem = if is_missing_mark(id) {
            "marks a missing value; fill it in or remove the row"
        } else if has_exponent(id) {
            "is a number that a spreadsheet has rounded; format the column as text and export it again from its source"
        } else if has_thousands(id) {
            "is a number with thousands separators; format the column as text and export it again"
        } else if id.contains(FULL_WIDTH_DIGITS) && id.chars().all(char::is_numeric) {
            "has full-width digits, so it differs from the number that it looks like; type it with plain digits"
        } else {
            return Ok(id);
        };
        Err(FieldError::new(column.name, format!("{} {problem} (if it is the id, set --verbatim-ids)", quoted(id))))
    }
}

fn is_missing_mark(cell: &str) -> bool {
    NULL_MARKS.contains(&cell) || MISSING_MARKS.contains(&cell)
}

/// Whether this is like `1.2E+17`. Without the point or the sign, it may well be hexadecimal.
pub fn has_exponent(text: &str) -> bool {
    let Some((digits, power)) = text.split_once(['e', 'E']) else { return false };
    let marked = power.starts_with('+') || digits.contains(['.', ',']);
    marked && digits.splitn(2, ['.', ',']).all(is_digits) && is_digits(power.trim_start_matches('+'))
}

/// Whether this is like `36,070`. Four groups are left alone, as they may be a network address.
fn has_thousands(text: &str) -> bool {
    let mut groups = text.split([',', '.', '\u{a0}', '\u{202f}']);
    let leads = groups.next().is_some_and(|first| first.len() <= 3 && is_digits(first) && !first.starts_with('0'));
    leads && (1..=2).contains(&groups.clone().count()) && groups.all(|group| group.len() == 3 && is_digits(group))
}
