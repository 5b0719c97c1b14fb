//! Cuts JSON text into records without holding all of it: lines, the items of an array, or GeoJSON's features.
//!
//! It only counts brackets and quotes. A parser would stop at the first broken line, and could not say where the
//! next begins.

use crate::data::FileError;
use crate::data::text::{MAX_RECORD_BYTES, Text};

/// Where the text between records is.
#[derive(Clone, Copy, PartialEq)]
enum Level {
    Top,
    InArray,
    InFeatures,
    /// In the rest of a feature collection, which is gathered like a record and then dropped.
    AfterFeatures,
}

struct Splitter<F> {
    take: F,
    level: Level,
    record: String,
    record_line: u64,
    line: u64,
    depth: usize,
    in_string: bool,
    escaped: bool,
    previous: char,
}

/// Hands each record's line and text to `take`. The text need not be valid JSON.
pub fn each_record(mut source: Text, take: impl FnMut(u64, &str) -> Result<(), FileError>) -> Result<(), FileError> {
    let mut splitter = Splitter {
        take,
        level: Level::Top,
        record: String::new(),
        record_line: 1,
        line: 1,
        depth: 0,
        in_string: false,
        escaped: false,
        previous: '\n',
    };
    let mut piece = String::new();
    while source.read_json(&mut piece)? {
        piece.chars().try_for_each(|c| splitter.add(c))?;
        piece.clear();
        if splitter.record.len() > MAX_RECORD_BYTES {
            let problem = format!("a record is over {} MB long; give one object for each row", MAX_RECORD_BYTES >> 20);
            return Err(FileError::on_line(source.path(), splitter.record_line, problem));
        }
    }
    if splitter.level != Level::Top {
        let problem = "the list of records is not closed, so the file is cut short; copy or export it again";
        return Err(FileError::on_line(source.path(), splitter.line, problem));
    }
    splitter.end_record()
}

impl<F: FnMut(u64, &str) -> Result<(), FileError>> Splitter<F> {
    #[inline]
    fn add(&mut self, c: char) -> Result<(), FileError> {
        let previous = std::mem::replace(&mut self.previous, c);
        if c == '\n' || c == '\r' {
            self.line += u64::from(!(c == '\n' && previous == '\r'));
            // No string spans lines, and what began with no bracket is no record, so both end here.
            if self.in_string || self.depth == 0 {
                return self.end_record();
            }
        } else if c == '{' && matches!(previous, '\n' | '\r') && self.is_a_line_cut_short() {
            self.end_record()?;
        }
        if self.record.is_empty() && self.is_between_records(c) {
            return Ok(());
        }
        if self.record.is_empty() {
            self.record_line = self.line;
        }
        self.record.push(c);
        if self.in_string {
            self.in_string = self.escaped || c != '"';
            self.escaped = !self.escaped && c == '\\';
            return Ok(());
        }
        match c {
            '"' => self.in_string = true,
            '[' if self.opens_features() => {
                self.level = Level::InFeatures;
                self.record.clear();
                self.depth = 0;
            }
            // Python writes a missing number so, though JSON has no such value.
            'N' if self.record.ends_with("NaN") => self.record.replace_range(self.record.len() - 3.., "null"),
            '{' | '[' => self.depth += 1,
            '}' | ']' if self.depth == 1 => return self.end_record(),
            '}' | ']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        Ok(())
    }

    fn is_a_line_cut_short(&self) -> bool {
        self.level == Level::Top
            && self.depth > 0
            && self.record_line + 1 == self.line
            && !self.record.trim_end().ends_with('[')
    }

    fn is_between_records(&mut self, c: char) -> bool {
        match (c, self.level) {
            ('[', Level::Top) => self.level = Level::InArray,
            (']', Level::InArray) => self.level = Level::Top,
            (']', Level::InFeatures) => {
                self.level = Level::AfterFeatures;
                self.record.push('{');
                self.depth = 1;
            }
            _ => return c.is_whitespace() || matches!(c, ',' | '\u{feff}' | '\x1a' | '\x1e' | '\0'),
        }
        true
    }

    /// Whether the bracket just added opens a collection's features. A shop may have a list of features of its own.
    fn opens_features(&self) -> bool {
        if self.level != Level::Top || self.depth != 1 {
            return false;
        }
        let key = self.record[..self.record.len() - 1].trim_end().trim_end_matches(':').trim_end();
        let Some(before) = key.strip_suffix("\"features\"") else { return false };
        // Where keys are sorted, `type` comes after `features`, and only these can come before it.
        let first_key = before.trim_start_matches(|c: char| c == '{' || c.is_whitespace());
        before.contains("\"FeatureCollection\"")
            || first_key.is_empty()
            || first_key.starts_with("\"bbox\"")
            || first_key.starts_with("\"crs\"")
    }

    fn end_record(&mut self) -> Result<(), FileError> {
        if self.level == Level::AfterFeatures {
            self.level = Level::Top;
        } else if !self.record.is_empty() && !["//", "#", "```"].iter().any(|mark| self.record.starts_with(mark)) {
            (self.take)(self.record_line, &self.record)?;
        }
        self.record.clear();
        self.depth = 0;
        self.in_string = false;
        self.escaped = false;
        Ok(())
    }
}
