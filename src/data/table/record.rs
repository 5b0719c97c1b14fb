//! Splits delimited text into records.
//!
//! The `csv` crate is not used for reading: it miscounts lines unless they end in LF, takes a quote after a space as
//! text, and lets a quote that is never closed swallow the rest of the file in silence.

use std::ops::Range;

use crate::data::text::count_line_ends;

/// As a delimiter, a space stands for any run of spaces and tabs.
pub const BLANKS: u8 = b' ';

/// The cells of one record. A record with no quotes is never copied.
#[derive(Default)]
pub struct Record {
    cells: Vec<Range<usize>>,
    quoted: bool,
    /// The cells' text, if `quoted`.
    unquoted: String,
    /// The length of the record in the text, with its line end.
    pub bytes: usize,
    /// The number of lines that it covers.
    pub lines: u64,
}

/// Why text does not begin with a record.
#[derive(Debug, PartialEq)]
pub enum BadQuote {
    /// The text ends inside quotes.
    Open,
    /// A quote ran on to a later line, and closed in the middle of a value.
    Stray,
}

impl Record {
    /// Splits the record that `text` begins with.
    pub fn split(&mut self, text: &str, delimiter: u8) -> Result<(), BadQuote> {
        self.cells.clear();
        self.quoted = false;
        self.lines = 1;
        let bytes = text.as_bytes();
        let mut end = memchr::memchr3(b'\n', b'\r', b'"', bytes).unwrap_or(bytes.len());
        if bytes.get(end) == Some(&b'"') {
            end = self.split_quoted(text, delimiter)?;
        } else {
            let other = if delimiter == BLANKS { b'\t' } else { delimiter };
            let mut start = 0;
            for (at, &byte) in bytes[..end].iter().enumerate() {
                if byte == delimiter || byte == other {
                    self.cells.push(start..at);
                    start = at + 1;
                }
            }
            self.cells.push(start..end);
        }
        if delimiter == BLANKS {
            self.cells.retain(|cell| !cell.is_empty());
        }
        self.bytes = bytes.len().min(end + 1 + usize::from(bytes[end..].starts_with(b"\r\n")));
        Ok(())
    }

    /// Returns where the record's line end is.
    fn split_quoted(&mut self, text: &str, delimiter: u8) -> Result<usize, BadQuote> {
        self.quoted = true;
        self.unquoted.clear();
        let mut rest = text;
        loop {
            let start = self.unquoted.len();
            let mut line_ends = 0;
            if let Some(inside) = rest.trim_start_matches([' ', '\u{feff}']).strip_prefix('"') {
                rest = self.unquote(inside)?;
                line_ends = count_line_ends(&self.unquoted[start..]);
            }
            let end = memchr::memchr3(b'\n', b'\r', delimiter, rest.as_bytes()).unwrap_or(rest.len());
            if line_ends > 0 && !rest[..end].trim().is_empty() {
                return Err(BadQuote::Stray);
            }
            self.lines += line_ends;
            self.unquoted.push_str(&rest[..end]);
            self.cells.push(start..self.unquoted.len());
            if rest.as_bytes().get(end) != Some(&delimiter) {
                return Ok(text.len() - rest.len() + end);
            }
            rest = &rest[end + 1..];
        }
    }

    /// Copies up to the closing quote, and returns what follows it.
    fn unquote<'a>(&mut self, mut inside: &'a str) -> Result<&'a str, BadQuote> {
        loop {
            let (part, after) = inside.split_once('"').ok_or(BadQuote::Open)?;
            self.unquoted.push_str(part);
            let Some(more) = after.strip_prefix('"') else { return Ok(after) };
            self.unquoted.push('"');
            inside = more;
        }
    }

    /// About how many bytes of memory it holds, besides the text that was split.
    pub fn size(&self) -> usize {
        self.unquoted.len() + size_of_val(&self.cells[..])
    }

    pub fn width(&self) -> usize {
        self.cells.len()
    }

    /// A cell without its padding, given the text that was split. Past the last, cells are empty.
    #[inline]
    pub fn cell<'a>(&'a self, text: &'a str, index: usize) -> &'a str {
        let Some(range) = self.cells.get(index) else { return "" };
        let cell = &(if self.quoted { &self.unquoted } else { text })[range.clone()];
        match cell.as_bytes() {
            [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~'] => cell,
            _ => cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\x1a' | '\u{feff}' | '\u{200b}')),
        }
    }

    pub fn cells<'a>(&'a self, text: &'a str) -> impl Iterator<Item = &'a str> {
        (0..self.width()).map(move |index| self.cell(text, index))
    }
}

/// A record from a format that has its cells apart already.
impl<'a> FromIterator<&'a str> for Record {
    fn from_iter<I: IntoIterator<Item = &'a str>>(cells: I) -> Self {
        let mut record = Self { quoted: true, unquoted: String::with_capacity(64), ..Self::default() };
        for cell in cells {
            let start = record.unquoted.len();
            record.unquoted.push_str(cell);
            record.cells.push(start..record.unquoted.len());
        }
        record
    }
}
