//! Cuts JSON text into records without holding all of it: lines, the items of an array, or GeoJSON's features.
//!
//! It only counts brackets and quotes. A parser would stop at the first broken line, and could not say where the
//! next begins.

use super::geojson::problem_with_crs;
use super::stream::Item;
use crate::data::FileError;
use crate::data::text::{MAX_RECORD_BYTES, Text, count_line_ends};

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
    /// The records so far, and the line of the last.
    taken: u64,
    taken_line: u64,
    /// Where in `record` a list headed `features` begins, until its first item shows whether they are GeoJSON's.
    features_at: Option<usize>,
    /// What is wrong with a collection's coordinate system.
    problem: Option<String>,
}

/// Hands each record's line, number and text to `take`. The text need not be valid JSON.
pub fn each_record(
    mut source: Text,
    take: impl FnMut(u64, Option<Item>, &str) -> Result<(), FileError>,
) -> Result<(), FileError> {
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
        taken: 0,
        taken_line: 0,
        features_at: None,
        problem: None,
    };
    let mut piece = String::new();
    while source.read_json(&mut piece)? {
        piece.chars().try_for_each(|c| splitter.add(c))?;
        piece.clear();
        if let Some(problem) = splitter.problem.take() {
            return Err(FileError::new(source.path(), problem));
        }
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

impl<F: FnMut(u64, Option<Item>, &str) -> Result<(), FileError>> Splitter<F> {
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
            '[' if let Some(before) = self.before_features() => {
                // Where keys are sorted, `type` comes after `features`.
                if before.contains("\"FeatureCollection\"") {
                    self.enter_features(self.record.len());
                } else {
                    self.features_at = Some(self.record.len());
                    self.depth += 1;
                }
            }
            '}' if self.depth == 3
                && let Some(at) = self.features_at.take() =>
            {
                // A shop may have a list of features of its own.
                if !self.record[at..].contains("\"geometry\"") {
                    self.depth -= 1;
                    return Ok(());
                }
                self.enter_features(at);
                self.record_line = self.line - count_line_ends(self.record.trim_start());
                return self.end_record();
            }
            ']' if self.depth == 2 => {
                self.features_at = None;
                self.depth -= 1;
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

    /// If the bracket just added opens an outermost list headed `features`, the text before that heading.
    fn before_features(&self) -> Option<&str> {
        let text =
            Some(&self.record[..self.record.len() - 1]).filter(|_| self.level == Level::Top && self.depth == 1)?;
        text.trim_end().trim_end_matches(':').trim_end().strip_suffix("\"features\"")
    }

    /// Drops the start of a collection, which is so many bytes of the record.
    fn enter_features(&mut self, bytes: usize) {
        self.problem = self.problem.take().or(problem_with_crs(self.record.drain(..bytes).as_str()));
        self.level = Level::InFeatures;
        self.depth = 0;
    }

    fn end_record(&mut self) -> Result<(), FileError> {
        if self.level == Level::AfterFeatures {
            self.problem = self.problem.take().or(problem_with_crs(&self.record));
            self.level = Level::Top;
        } else if !self.record.is_empty() && !["//", "#", "```"].iter().any(|mark| self.record.starts_with(mark)) {
            self.taken += 1;
            let shares_its_line = std::mem::replace(&mut self.taken_line, self.record_line) == self.record_line;
            let noun =
                if self.level == Level::InFeatures { Some("feature") } else { shares_its_line.then_some("record") };
            (self.take)(self.record_line, noun.map(|noun| Item { noun, number: self.taken }), &self.record)?;
        }
        self.features_at = None;
        self.record.clear();
        self.depth = 0;
        self.in_string = false;
        self.escaped = false;
        Ok(())
    }
}
