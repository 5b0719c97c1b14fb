//! The settings that settle what a file leaves open, and who hears about its flaws.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::Encoding;
use jiff::tz::{Offset, TimeZone};

use super::error::FileError;
use super::time::syntax::{DateFormat, offset_seconds};
use crate::engine::model::{FieldError, nearest, quoted};

/// The columns that [`ReadOptions::column`] can rename.
const COLUMNS: [&str; 14] = [
    "user",
    "place",
    "time",
    "date",
    "event_id",
    "source",
    "target",
    "influence",
    "id",
    "lat",
    "lon",
    "keywords",
    "node",
    "length",
];

/// How to read files. The default reads whatever is unambiguous, and refuses the rest.
#[derive(Clone)]
pub struct ReadOptions {
    pub(super) time_zone: Option<TimeZone>,
    pub(super) date_format: Option<DateFormat>,
    pub(super) decimal_mark: Option<char>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) columns: Vec<(&'static str, String)>,
    pub(super) verbatim_ids: bool,
    pub(super) observer: Arc<dyn Observer>,
}

/// Hears how reading goes.
pub(crate) trait Observer: Send + Sync {
    /// Something was read, but may not be what its writer meant.
    fn warn(&self, warning: FileError) {
        tracing::warn!("{warning}");
    }

    /// A row or record cannot be read. Reading goes on without it unless this returns the error.
    fn bad_row(&self, error: FileError) -> Result<(), FileError> {
        Err(error)
    }

    /// One of a folder's files cannot be read. The others are read unless this returns the error.
    fn bad_file(&self, error: FileError) -> Result<(), FileError> {
        Err(error)
    }

    /// A file of this many bytes is about to be read, through the reader that this returns.
    fn track_progress(&self, _path: &Path, _bytes: u64, file: File) -> Box<dyn Read + Send> {
        Box::new(file)
    }
}

/// Logs warnings, and stops at the first bad row.
pub(crate) struct Logged;

impl Observer for Logged {}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            time_zone: None,
            date_format: None,
            decimal_mark: None,
            encoding: None,
            columns: Vec::new(),
            verbatim_ids: false,
            observer: Arc::new(Logged),
        }
    }
}

impl fmt::Debug for ReadOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadOptions").field("columns", &self.columns).finish_non_exhaustive()
    }
}

impl ReadOptions {
    /// Sets the zone of times that name none, such as `America/New_York` or `+05:30`. The default is UTC.
    pub fn time_zone(self, name: &str) -> Result<Self, FieldError> {
        let offset = offset_seconds(name).and_then(|seconds| Offset::from_seconds(seconds).ok());
        let zone = offset.map(TimeZone::fixed).or_else(|| TimeZone::get(name).ok());
        let zone = zone.ok_or_else(|| refuse("time_zone", name, "a zone such as America/New_York, UTC or +05:30"))?;
        Ok(Self { time_zone: Some(zone), ..self })
    }

    /// Says what `03/04/2026` is (`dmy` or `mdy`), or what `46052.8` is (`serial` days or `epoch` seconds).
    pub fn date_format(self, name: &str) -> Result<Self, FieldError> {
        let format = match name.to_ascii_lowercase().as_str() {
            "dmy" => DateFormat::DayFirst,
            "mdy" => DateFormat::MonthFirst,
            "serial" => DateFormat::Serial,
            "epoch" => DateFormat::Epoch,
            _ => return Err(refuse("date_format", name, "dmy, mdy, serial or epoch")),
        };
        Ok(Self { date_format: Some(format), ..self })
    }

    /// Says whether the decimal mark in a length such as `1,234` is the `comma` or the `point`.
    pub fn decimal_mark(self, name: &str) -> Result<Self, FieldError> {
        let mark = match name.to_ascii_lowercase().as_str() {
            "comma" | "," => ',',
            "point" | "." => '.',
            _ => return Err(refuse("decimal_mark", name, "comma or point")),
        };
        Ok(Self { decimal_mark: Some(mark), ..self })
    }

    /// Sets the encoding of files that are not Unicode, such as `windows-1251` or `gbk`.
    pub fn encoding(self, label: &str) -> Result<Self, FieldError> {
        let encoding = Encoding::for_label_no_replacement(label.as_bytes())
            .ok_or_else(|| refuse("encoding", label, "a name such as windows-1251, shift_jis or gbk"))?;
        Ok(Self { encoding: Some(encoding), ..self })
    }

    /// Takes the column `name`, such as `user`, from the one headed `header` in each file that has it.
    pub fn column(mut self, name: &str, header: &str) -> Result<Self, FieldError> {
        let name = COLUMNS.into_iter().find(|known| *known == name).ok_or_else(|| {
            refuse("column", name, &nearest(name, COLUMNS.into_iter()).map_or_else(|| COLUMNS.join(", "), Into::into))
        })?;
        self.columns.push((name, header.to_owned()));
        Ok(self)
    }

    /// Keeps ids that look like a spreadsheet's work (`1.2E+17`, `42.0`, `#N/A`) just as they are.
    pub fn verbatim_ids(self, verbatim_ids: bool) -> Self {
        Self { verbatim_ids, ..self }
    }

    pub(crate) fn observed_by(self, observer: Arc<dyn Observer>) -> Self {
        Self { observer, ..self }
    }

    pub(crate) fn warn(&self, path: &Path, warning: impl fmt::Display) {
        self.observer.warn(FileError::new(path, warning));
    }
}

fn refuse(setting: &str, value: &str, expected: &str) -> FieldError {
    FieldError::new(setting, format!("{} is not known; give {expected}", quoted(value)))
}
