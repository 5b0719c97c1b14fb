//! Finds a table's header, its delimiter, and its columns under the names that people give them.

use std::path::Path;

use super::record::Record;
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
    required: bool,
}

impl ColumnSpec {
    pub const fn required(name: &'static str, others: &'static str) -> Self {
        Self { name, others, endings: "", required: true }
    }

    pub const fn optional(name: &'static str, others: &'static str) -> Self {
        Self { name, others, endings: "", required: false }
    }

    pub const fn or_ending_in(self, endings: &'static str) -> Self {
        Self { endings, ..self }
    }

    /// Each position at which `headings` has this column, best first, with its rank. A setting outranks the manual's name.
    fn matches(&self, headings: &[String], options: &ReadOptions) -> Vec<(usize, usize)> {
        let set = options.columns.iter().filter(|(name, _)| *name == self.name).map(|(_, heading)| plain(heading));
        let names: Vec<_> = set.chain([plain(self.name)]).chain(self.others.split_whitespace().map(plain)).collect();
        let rank = |heading: &String| names.iter().position(|name| *name == plain(heading));
        let mut found: Vec<_> = headings.iter().enumerate().filter_map(|(at, h)| Some((rank(h)?, at))).collect();
        if found.is_empty() {
            let has_ending = |at: &usize| self.endings.split_whitespace().any(|it| plain(&headings[*at]).ends_with(it));
            found.extend((0..headings.len()).filter(has_ending).map(|at| (names.len() + at, at)));
        }
        found.sort_unstable();
        found
    }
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
}

impl Header {
    /// Finds the first line of `text` that has every required column.
    pub fn find(text: &str, wanted: &[ColumnSpec], path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let (mut search, mut record) = (HeaderSearch::new(wanted, path, options), Record::default());
        let mut start = 0;
        for line in 1..=MAX_TITLE_LINES {
            let rest = &text[start..];
            for delimiter in DELIMITERS {
                if record.split(rest, delimiter).is_err() {
                    continue;
                }
                let headings: Vec<_> = record.cells(rest).map(str::to_owned).collect();
                if search.has_all(&headings, line) {
                    let (bytes, lines) = (start + record.bytes, line - 1 + record.lines);
                    return Ok(Self { delimiter: Some(delimiter), bytes, lines, ..search.header(headings, line)? });
                }
            }
            let Some(end) = rest.find(['\n', '\r']) else { break };
            start += end + 1 + usize::from(rest[end..].starts_with("\r\n"));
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
        let header = if search.has_all(&headings, 0) { search.header(headings, 0) } else { Err(search.failure()) };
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

    fn required(&self) -> impl Iterator<Item = &ColumnSpec> {
        self.wanted.iter().filter(|column| column.required)
    }

    /// Whether this row has every required column.
    pub fn has_all(&mut self, headings: &[String], line: u64) -> bool {
        if headings.iter().all(String::is_empty) {
            return false;
        }
        let is_missing = |column: &&ColumnSpec| column.matches(headings, self.options).is_empty();
        let missing: Vec<_> = self.required().filter(is_missing).map(|column| column.name).collect();
        if missing.is_empty() {
            return true;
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
        Ok(Header { delimiter: None, headings, found, bytes: 0, lines: line })
    }

    /// What to say when no row had them all.
    pub fn failure(&self) -> FileError {
        let expected = self.required().map(|column| column.name).collect::<Vec<_>>().join(",");
        let Some(NearMiss { line, headings, missing }) = &self.closest else {
            return FileError::new(self.path, format!("the file is empty; it needs at least the header {expected}"));
        };
        let seen: Vec<_> = headings.iter().take(12).map(|heading| quoted(heading)).collect();
        let problem = format!(
            "no column `{}` among {}; give the file the header {expected}, or name yours with --column {}=HEADING",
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
        let mut matches = column.matches(headings, options);
        matches.retain(|(_, at)| found.iter().all(|(_, taken)| taken != at));
        let Some(&(rank, at)) = matches.first() else {
            if column.required {
                return Err(format!("no column is left for `{name}`; name one with --column {name}=HEADING"));
            }
            continue;
        };
        if let Some(&(next_rank, next)) = matches.get(1) {
            let (used, other) = (quoted(&headings[at]), quoted(&headings[next]));
            if next_rank == rank {
                return Err(format!("two columns are headed {used}; rename or remove one"));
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
