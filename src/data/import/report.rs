//! What an import kept, and why it left the rest.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Serialize;

use crate::data::table::Table;
use crate::data::{FileError, Observer, ReadOptions};
use crate::engine::model::FieldError;

/// An import's summary.
#[derive(Debug, Default, Serialize)]
pub struct Report {
    /// How many of each thing were written.
    pub kept: BTreeMap<&'static str, usize>,
    /// How many things were left out for each reason.
    pub skipped: BTreeMap<&'static str, usize>,
    /// What is wrong with the first few rows that could not be read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub bad_rows: Vec<String>,
}

const BAD_ROWS_SHOWN: usize = 5;

impl Report {
    pub(super) fn keep(&mut self, what: &'static str, count: usize) {
        *self.kept.entry(what).or_default() += count;
    }

    pub(super) fn skip(&mut self, why: &'static str, count: usize) {
        if count > 0 {
            *self.skipped.entry(why).or_default() += count;
        }
    }

    /// Reads a table that has no header, and hands each row to `take`. Public data sets hold some rows
    /// that cannot be read, so those are counted and left. If most are, the file is in some other format.
    pub(super) fn read<E: From<FileError>>(
        &mut self,
        path: &Path,
        (delimiter, columns): (u8, &[&'static str]),
        options: &ReadOptions,
        mut take: impl FnMut(&Table, &mut Self) -> Result<Result<(), E>, FieldError>,
    ) -> Result<(), E> {
        let tally = Arc::new(BadRowCounter { outer: options.observer.clone(), bad: Mutex::default() });
        let mut table = Table::headerless(path, delimiter, columns, &options.clone().observed_by(tally.clone()))?;
        let mut good = 0;
        while table.advance()? {
            match take(&table, self) {
                Ok(written) => written.map(|()| good += 1)?,
                Err(error) => table.reject(error)?,
            }
        }
        let (bad, examples) = std::mem::take(&mut *tally.bad.lock());
        if good == 0 || bad > good {
            let first = examples.into_iter().next().unwrap_or_else(|| FileError::new(path, "the file is empty"));
            let problem = format!("{}. Each line of this format holds: {}", first.problem, columns.join(", "));
            return Err(FileError { problem, ..first }.into());
        }
        self.skip("rows that cannot be read", bad);
        self.bad_rows.extend(examples.iter().map(FileError::to_string));
        Ok(())
    }
}

/// Counts bad rows, and keeps the first few.
struct BadRowCounter {
    outer: Arc<dyn Observer>,
    bad: Mutex<(usize, Vec<FileError>)>,
}

impl Observer for BadRowCounter {
    fn warn(&self, warning: FileError) {
        self.outer.warn(warning);
    }

    fn bad_row(&self, error: FileError) -> Result<(), FileError> {
        let (count, examples) = &mut *self.bad.lock();
        *count += 1;
        examples.extend((*count <= BAD_ROWS_SHOWN).then_some(error));
        Ok(())
    }

    fn track_progress(&self, path: &Path, bytes: u64, file: File) -> Box<dyn Read + Send> {
        self.outer.track_progress(path, bytes, file)
    }
}
