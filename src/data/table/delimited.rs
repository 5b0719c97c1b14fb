//! Steps through the records of delimited text.

use super::header::Header;
use super::record::{BadQuote, Record};
use crate::data::FileError;
use crate::data::text::{MAX_RECORD_BYTES, Text};

/// The text that is being read, a piece at a time.
pub struct Delimited {
    source: Text,
    delimiter: u8,
    piece: String,
    /// Where the current record begins in `piece`.
    start: usize,
}

impl Delimited {
    /// Reads the first piece, and moves past the header that `find` finds in it.
    pub fn open(
        mut source: Text,
        find: impl FnOnce(&str) -> Result<Header, FileError>,
    ) -> Result<(Header, Self), FileError> {
        let mut piece = String::new();
        source.read_lines(&mut piece)?;
        let header = find(&piece)?;
        let text = Self { source, delimiter: header.delimiter.unwrap_or(b','), piece, start: header.bytes };
        Ok((header, text))
    }

    /// The text from the current record on.
    #[inline]
    pub fn rest(&self) -> &str {
        &self.piece[self.start..]
    }

    /// Moves `record` and its `line` on to the next record, and says whether there is one.
    #[inline]
    pub fn next_record(&mut self, record: &mut Record, line: &mut u64) -> Result<bool, FileError> {
        self.start += std::mem::take(&mut record.bytes);
        *line += std::mem::take(&mut record.lines);
        loop {
            let rest = self.rest();
            let at_end = rest.is_empty();
            if !at_end {
                match record.split(rest, self.delimiter) {
                    Ok(()) => return Ok(true),
                    Err(BadQuote::Open) if rest.len() <= MAX_RECORD_BYTES => {}
                    Err(_) => break,
                }
            }
            self.piece.drain(..std::mem::take(&mut self.start));
            match self.source.read_lines(&mut self.piece)? {
                true => {}
                false if at_end => return Ok(false),
                false => break,
            }
        }
        let problem = r#"a quote opens here and is not closed; close it, and write a quote inside a value as """#;
        Err(FileError::on_line(self.source.path(), *line, problem))
    }
}
