//! Finds a table's header, its delimiter, and its columns under the names that people give them.

use std::path::Path;

use super::record::{BLANKS, Record};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::quoted;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How many lines of titles and notes may stand above the header.
pub const MAX_TITLE_LINES: u64 = 100;

/// A column that a reader looks for.
#[derive(Clone, Copy)]
pub struct ColumnSpec {
    /// Its name in the manual.
    pub name: &'static str,
    /// Its other names, likeliest first, separated by spaces and spelled as [`plain`] leaves them.
    others: &'static str,
    /// If no heading is any of those, one that ends in one of these will do.
    endings: &'static str,
    need: Need,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Need {
    Optional,
    /// A header is looked for without it only if no row has it, since a title may pass for the rest.
    Expected,
    Required,
}

impl Need {
    /// What a header must have on each attempt to find one.
    pub const ATTEMPTS: [Self; 2] = [Self::Expected, Self::Required];
}

impl ColumnSpec {
    pub const fn required(name: &'static str, others: &'static str) -> Self {
        Self { name, others, endings: "", need: Need::Required }
    }

    pub const fn expected(name: &'static str, others: &'static str) -> Self {
        Self { name, others, endings: "", need: Need::Expected }
    }

    pub const fn optional(name: &'static str, others: &'static str) -> Self {
        Self { name, others, endings: "", need: Need::Optional }
    }

    pub const fn or_ending_in(self, endings: &'static str) -> Self {
        Self { endings, ..self }
    }

    pub const fn needed(self, need: Need) -> Self {
        Self { need, ..self }
    }

    fn settings<'a>(&self, options: &'a ReadOptions) -> impl Iterator<Item = &'a str> {
        options.columns.iter().filter(|(name, _)| *name == self.name).map(|(_, heading)| heading.as_str())
    }

    /// The position that a setting gives it by number.
    fn numbered(&self, headings: &[String], options: &ReadOptions) -> Option<usize> {
        self.settings(options).find_map(|setting| position_in(headings, setting))
    }

    /// Each position at which `headings` has this column, best first, with its rank. A setting outranks the manual's name.
    fn matches(&self, headings: &[String], options: &ReadOptions) -> Vec<(usize, usize)> {
        let set = self.settings(options).filter(|setting| position_in(headings, setting).is_none()).map(plain);
        let own: Vec<String> = set.chain([plain(self.name)]).collect();
        let names: Vec<&str> = own.iter().map(String::as_str).chain(self.others.split_ascii_whitespace()).collect();
        let headings: Vec<String> = headings.iter().map(|heading| plain(heading)).collect();
        let rank = |heading: &String| names.iter().position(|name| name == heading);
        let mut found: Vec<_> = headings.iter().enumerate().filter_map(|(at, h)| Some((rank(h)?, at))).collect();
        if found.is_empty() {
            let has_ending = |at: &usize| self.endings.split_ascii_whitespace().any(|it| headings[*at].ends_with(it));
            found.extend((0..headings.len()).filter(has_ending).map(|at| (names.len() + at, at)));
        }
        found.sort_unstable();
        found
    }
}

/// The position that a number from 1 stands for. A data frame with no names heads its columns 0, 1, 2, and those are headings.
fn position_in(headings: &[String], setting: &str) -> Option<usize> {
    let position = setting.trim().parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < headings.len())?;
    (!headings.iter().zip(0..).all(|(heading, at): (_, usize)| *heading == at.to_string())).then_some(position)
}

/// A heading without its case, spaces and punctuation.
pub fn plain(heading: &str) -> String {
    heading.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The top of a table.
#[derive(Clone, Default)]
pub struct Header {
    /// There is one only in delimited text.
    pub delimiter: Option<u8>,
    /// Every column's heading, as the file spells it.
    pub headings: Vec<String>,
    /// The name and position of each wanted column that is there.
    pub found: Vec<(&'static str, usize)>,
    /// The bytes and the lines before the first row.
    pub bytes: usize,
    pub lines: u64,
    /// The days that a workbook's day numbers lack, if it counts from 1904.
    pub extra_serial_days: f64,
}

impl Header {
    /// Finds the first line of `text` that has every required column.
    pub fn find(text: &str, wanted: &[ColumnSpec], path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let mut search = HeaderSearch::new(wanted, path, options);
        let mut lines = Vec::new();
        let mut start = 0;
        for line in 1..=MAX_TITLE_LINES {
            lines.push((line, start));
            let Some(end) = text[start..].find(['\n', '\r']) else { break };
            start += end + 1 + usize::from(text[start + end..].starts_with("\r\n"));
        }
        let split = |start: usize, delimiter| {
            let mut record = Record::default();
            record.split(&text[start..], delimiter).ok()?;
            Some((Vec::from_iter(record.cells(&text[start..]).map(str::to_owned)), record))
        };

        // Any title has spaces, so those come last.
        for (need, delimiters) in Need::ATTEMPTS.into_iter().flat_map(|it| [(it, &DELIMITERS[..]), (it, &[BLANKS])]) {
            for (&(line, start), &delimiter) in
                lines.iter().flat_map(|line| delimiters.iter().map(move |it| (line, it)))
            {
                let Some((headings, record)) = split(start, delimiter) else { continue };
                let is_header = if delimiter == BLANKS {
                    search.fits(&headings, need)
                } else {
                    search.has_all(&headings, line, need)
                };
                if is_header {
                    let (bytes, lines) = (start + record.bytes, line - 1 + record.lines);
                    return Ok(Self { delimiter: Some(delimiter), bytes, lines, ..search.header(headings, line)? });
                }
            }
        }

        let has_data = |(_, start): &&(u64, usize)| {
            !text[*start..].trim_start_matches(['\u{feff}', ' ']).starts_with(['#', '\n', '\r'])
        };
        let mut rows = lines.iter().filter(has_data);
        let (&(line, start), next) = (rows.next().ok_or_else(|| search.failure())?, rows.next());
        for delimiter in DELIMITERS.into_iter().chain([BLANKS]) {
            let Some((cells, record)) = split(start, delimiter) else { continue };
            let next = next.and_then(|&(_, start)| split(start, delimiter)).map(|(cells, _)| cells).unwrap_or_default();
            if let Some(header) = search.by_numbers(cells, &next, line).transpose()? {
                let bytes = if header.lines == line { start + record.bytes } else { start };
                return Ok(Self { delimiter: Some(delimiter), bytes, ..header });
            }
        }
        Err(search.failure())
    }

    /// The header of a format that names its fields, and so has no line for them.
    pub fn of_fields(
        headings: Vec<String>,
        wanted: &[ColumnSpec],
        path: &Path,
        options: &ReadOptions,
    ) -> Result<Self, FileError> {
        let mut search = HeaderSearch::new(wanted, path, options);
        let has_all = search.has_all(&headings, 0, Need::Required) || search.fits_by_numbers(&headings);
        let header = if has_all { search.header(headings, 0) } else { Err(search.failure()) };
        header.map_err(|error| FileError { line: None, ..error })
    }
}

/// Tries rows as the header, and remembers the one that came closest.
pub struct HeaderSearch<'a> {
    wanted: &'a [ColumnSpec],
    path: &'a Path,
    options: &'a ReadOptions,
    closest: Option<NearMiss>,
}

struct NearMiss {
    line: u64,
    headings: Vec<String>,
    missing: Vec<&'static str>,
}

impl<'a> HeaderSearch<'a> {
    pub fn new(wanted: &'a [ColumnSpec], path: &'a Path, options: &'a ReadOptions) -> Self {
        Self { wanted, path, options, closest: None }
    }

    fn needed(&self, need: Need) -> impl Iterator<Item = &ColumnSpec> {
        self.wanted.iter().filter(move |column| column.need >= need)
    }

    /// Where no column is needed, any row of several words will do.
    fn fits(&self, headings: &[String], need: Need) -> bool {
        let least = if self.needed(need).next().is_none() { 2 } else { 1 };
        headings.iter().filter(|heading| !heading.is_empty()).count() >= least
            && self.needed(need).all(|column| !column.matches(headings, self.options).is_empty())
    }

    fn fits_by_numbers(&self, headings: &[String]) -> bool {
        let is_numbered = |column: &ColumnSpec| column.numbered(headings, self.options).is_some();
        self.wanted.iter().any(is_numbered)
            && self.needed(Need::Required).all(|it| is_numbered(it) || !it.matches(headings, self.options).is_empty())
    }

    /// The header of a table whose columns are set by number, given its first two rows. The first is a header if it names
    /// any column, or has no digit where the second has one. Otherwise the columns are headed by their numbers.
    pub fn by_numbers(&self, first: Vec<String>, second: &[String], line: u64) -> Option<Result<Header, FileError>> {
        let has_digit = |row: &[String]| row.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit()));
        let names_any = self.needed(Need::Expected).any(|column| !column.matches(&first, self.options).is_empty());
        let is_header = names_any || !has_digit(&first) && has_digit(second);
        let headings =
            if is_header { first } else { (1..=first.len().max(second.len())).map(|it| it.to_string()).collect() };
        self.fits_by_numbers(&headings).then(|| self.header(headings, if is_header { line } else { line - 1 }))
    }

    /// Whether this row has every column that is needed so much.
    pub fn has_all(&mut self, headings: &[String], line: u64, need: Need) -> bool {
        if self.fits(headings, need) {
            return true;
        }
        let is_missing = |column: &&ColumnSpec| column.matches(headings, self.options).is_empty();
        let missing: Vec<_> = self.needed(Need::Required).filter(is_missing).map(|column| column.name).collect();
        if missing.is_empty() || headings.iter().all(String::is_empty) {
            return false;
        }
        let is_closer = |best: &NearMiss| {
            missing.len() < best.missing.len()
                || missing.len() == best.missing.len() && headings.len() > best.headings.len()
        };
        if self.closest.as_ref().is_none_or(is_closer) {
            self.closest = Some(NearMiss { line, headings: headings.to_vec(), missing });
        }
        false
    }

    /// The header that a row with every required column makes.
    pub fn header(&self, headings: Vec<String>, line: u64) -> Result<Header, FileError> {
        let found = choose(self.wanted, &headings, self.path, self.options);
        let found = found.map_err(|problem| FileError::on_line(self.path, line, problem))?;
        Ok(Header { headings, found, lines: line, ..Header::default() })
    }

    /// What to say when no row had them all.
    pub fn failure(&self) -> FileError {
        let expected = self.needed(Need::Expected).map(|column| column.name).collect::<Vec<_>>().join(",");
        let Some(NearMiss { line, headings, missing }) = &self.closest else {
            return FileError::new(self.path, format!("the file is empty; it needs at least the header {expected}"));
        };
        let seen: Vec<_> = headings.iter().take(12).map(|heading| quoted(heading)).collect();
        let problem = format!(
            "no column `{}` among {}; give the file the header {expected}, or name yours with --column {}=HEADING (or NUMBER, if it has no header)",
            missing.join("` or `"),
            seen.join(", "),
            missing[0]
        );
        FileError::on_line(self.path, *line, problem)
    }
}

/// Picks each wanted column's position.
fn choose(
    wanted: &[ColumnSpec],
    headings: &[String],
    path: &Path,
    options: &ReadOptions,
) -> Result<Vec<(&'static str, usize)>, String> {
    let mut found: Vec<(&str, usize)> = Vec::new();
    for column in wanted {
        let name = column.name;
        // A setting applies to every file, and one that has the manual's own heading needs none.
        if let Some(at) =
            column.numbered(headings, options).filter(|_| headings.iter().all(|it| plain(it) != plain(name)))
        {
            found.push((name, at));
            continue;
        }
        let mut matches = column.matches(headings, options);
        matches.retain(|(_, at)| found.iter().all(|(_, taken)| taken != at));
        let Some(&(rank, at)) = matches.first() else {
            if column.need == Need::Required {
                return Err(format!("no column is left for `{name}`; name one with --column {name}=HEADING"));
            }
            continue;
        };
        if let Some(&(next_rank, next)) = matches.get(1) {
            let (used, other) = (quoted(&headings[at]), quoted(&headings[next]));
            if next_rank == rank {
                return Err(format!("two columns are headed {used}; rename or remove one"));
            }
            let is_set = |at: usize| column.settings(options).any(|setting| plain(setting) == plain(&headings[at]));
            if is_set(next) && name != "event_id" {
                options.warn(
                    path,
                    format!("--column names both {used} and {other} as `{name}`, and only {used} is read; keep one"),
                );
            }
            let guessed = plain(&headings[at]) != plain(name) && options.columns.iter().all(|(set, _)| *set != name);
            let takes_next =
                |it: &ColumnSpec| it.name != name && !it.matches(&headings[next..=next], options).is_empty();
            if guessed && !wanted.iter().any(takes_next) {
                let fix = format!("to use {other} instead, set --column {name}={other}");
                options.warn(path, format!("`{name}` is read from the column {used}; {fix}"));
            }
        }
        found.push((name, at));
    }
    Ok(found)
}
