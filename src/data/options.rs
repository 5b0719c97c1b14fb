//! The settings that settle what a file leaves open, and who hears about its flaws.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::Encoding;
use jiff::tz::TimeZone;

use super::error::FileError;
use super::time::syntax::{DateFormat, TimeParts};
use super::time::zones::zone_named;
use super::visits::{Condition, VisitRules};
use crate::engine::model::{FieldError, IdFolding, Span, Time, nearest, quoted};

/// The columns that [`ReadOptions::column`] can rename.
const COLUMNS: [&str; 18] = [
    "alias",
    "user",
    "place",
    "time",
    "date",
    "time_zone",
    "event_id",
    "source",
    "target",
    "friends",
    "influence",
    "id",
    "lat",
    "lon",
    "keywords",
    "node",
    "length",
    "name",
];

/// How far a check-in may be dated past the wall clock, unless `future_allowance` is set.
const FUTURE_ALLOWANCE_MS: i64 = 5 * 60_000;
pub(super) const TABLES: [&str; 8] =
    ["checkins", "friendships", "places", "users", "aliases", "place_aliases", "road_nodes", "road_edges"];

/// How to read files. The default reads whatever is unambiguous, and refuses the rest.
#[derive(Clone)]
pub struct ReadOptions {
    pub(crate) visits: VisitRules,
    pub(super) date_format: Option<DateFormat>,
    pub(crate) decimal_mark: Option<char>,
    pub(super) encoding: Option<&'static Encoding>,
    pub(super) columns: Vec<(&'static str, String)>,
    pub(super) verbatim_ids: bool,
    pub(super) skip_bad_rows: bool,
    pub(super) keyword_separator: Option<String>,
    /// Tables whose files have names of their own.
    pub(super) tables: Vec<(&'static str, PathBuf)>,
    /// The ids of the first two places in the places file, which tell whether check-ins must name theirs.
    pub(super) listed_places: Vec<String>,
    /// The wall clock. Without it, no row is in the future.
    pub(crate) now: Option<Time>,
    pub(crate) future_allowance: Span,
    pub(super) observer: Arc<dyn Observer>,
}

/// Hears how reading goes.
pub(crate) trait Observer: Send + Sync {
    /// Something was read, but may not be what its writer meant.
    fn warn(&self, warning: FileError) {
        tracing::warn!("{warning}");
    }

    /// Nothing is wrong, but the reader may want to know.
    fn note(&self, path: &Path, note: &str) {
        tracing::info!("{}: {note}", path.display());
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

/// Keeps a second reading of a file from repeating what the first reports.
pub(crate) struct Silent;

impl Observer for Silent {
    fn warn(&self, _: FileError) {}

    fn note(&self, _: &Path, _: &str) {}

    fn bad_row(&self, _: FileError) -> Result<(), FileError> {
        Ok(())
    }
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            visits: VisitRules::default(),
            date_format: None,
            decimal_mark: None,
            encoding: None,
            columns: Vec::new(),
            verbatim_ids: false,
            skip_bad_rows: false,
            keyword_separator: None,
            tables: Vec::new(),
            listed_places: Vec::new(),
            now: None,
            future_allowance: Span::from_millis(FUTURE_ALLOWANCE_MS).unwrap_or(Span::THIRTY_DAYS),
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
    pub fn time_zone(mut self, name: &str) -> Result<Self, FieldError> {
        let zone = zone_named(name)
            .ok_or_else(|| refuse("time_zone", name, "a zone such as America/New_York, UTC or +05:30"))?;
        self.visits.time_zone = Some(zone);
        Ok(self)
    }

    /// Says when a day begins, such as `04:00`: for [`one_visit_per`](Self::one_visit_per), and for a business date beside a time.
    pub fn day_starts_at(mut self, time: &str) -> Result<Self, FieldError> {
        let mut parts = TimeParts::default();
        let read = parts.add(time).filter(|()| parts.numbers.is_empty()).and_then(|()| parts.time_of_day());
        let start = read.filter(|(start, offset)| start.as_hours() < 24 && offset.is_none());
        (self.visits.day_start, _) =
            start.ok_or_else(|| refuse("day_starts_at", time, "a time of day such as 04:00"))?;
        Ok(self)
    }

    /// Compares users' ids without regard to `case`, or by their `digits` alone.
    pub fn fold_ids(mut self, name: &str) -> Result<Self, FieldError> {
        let known = [IdFolding::Case, IdFolding::Digits].into_iter().find(|it| it.name().eq_ignore_ascii_case(name));
        self.visits.folding = known.ok_or_else(|| refuse("fold_ids", name, "case or digits"))?;
        Ok(self)
    }

    /// Says what `03/04/2026` is (`dmy` or `mdy`), or what a number is: a spreadsheet's `serial` days, `epoch`
    /// seconds, `days` since 1970, or `yyyymmdd`.
    pub fn date_format(self, name: &str) -> Result<Self, FieldError> {
        let format = match name.to_ascii_lowercase().as_str() {
            "dmy" => DateFormat::DayFirst,
            "mdy" => DateFormat::MonthFirst,
            "serial" => DateFormat::Serial,
            "epoch" => DateFormat::Epoch,
            "days" => DateFormat::Days,
            "yyyymmdd" => DateFormat::Compact,
            _ => return Err(refuse("date_format", name, "dmy, mdy, serial, epoch, days or yyyymmdd")),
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

    /// Takes the column `name`, such as `user`, from the one headed `header` in each file that has it. A number is
    /// a column's position, from 1, for a file with no header.
    pub fn column(mut self, name: &str, header: &str) -> Result<Self, FieldError> {
        let name = if name == "timezone" { "time_zone" } else { name };
        let name = COLUMNS.into_iter().find(|known| *known == name).ok_or_else(|| {
            refuse("column", name, &nearest(name, COLUMNS.into_iter()).map_or_else(|| COLUMNS.join(", "), Into::into))
        })?;
        self.columns.push((name, header.to_owned()));
        if name == "friends" {
            self.columns.push(("target", header.to_owned()));
        }
        Ok(self)
    }

    /// Keeps ids that look like a spreadsheet's work (`1.2E+17`, `42.0`, `#N/A`) just as they are.
    pub fn verbatim_ids(self, verbatim_ids: bool) -> Self {
        Self { verbatim_ids, ..self }
    }

    /// Takes the table `name`, such as `checkins`, from this file, pattern, folder or zip archive, as well as from any that
    /// were named for it before. A relative path starts from the data folder.
    pub fn table(mut self, name: &str, file: impl Into<PathBuf>) -> Result<Self, FieldError> {
        let known = TABLES.into_iter().find(|known| *known == name);
        self.tables.push((known.ok_or_else(|| refuse("table", name, &TABLES.join(", ")))?, file.into()));
        Ok(self)
    }

    /// Splits a place's keywords at this text, as well as at `|`.
    pub fn keyword_separator(self, separator: &str) -> Result<Self, FieldError> {
        if separator.is_empty() {
            return Err(refuse("keyword_separator", separator, "a mark such as , or ;"));
        }
        Ok(Self { keyword_separator: Some(separator.to_owned()), ..self })
    }

    /// Counts a row as a check-in only if `HEADING=VALUE` or `HEADING!=VALUE` holds. `a|b` is either value. A number can be compared, as in `total>0`.
    pub fn keep(mut self, condition: &str) -> Result<Self, FieldError> {
        self.visits.keep.push(condition.parse()?);
        Ok(self)
    }

    /// Passes over the check-ins of these user ids, which stand for nobody. An empty or null user always does.
    pub fn guests(mut self, ids: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.visits.guests.extend(ids.into_iter().map(Into::into));
        self
    }

    /// Makes one visit of a user's check-ins at one place within one such period of the time zone. Each is then dated
    /// at the period's start, and all have one event id.
    pub fn one_visit_per(mut self, period: Span) -> Self {
        self.visits.one_visit_per = Some(period);
        self
    }

    /// Takes an event id to name one sale, whose last row stands. If that row is not a check-in, the sale is withdrawn.
    pub fn corrections(mut self, corrections: bool) -> Self {
        self.visits.corrections = corrections;
        self
    }

    /// Reads on past a table's bad rows, and then warns of how many there were.
    pub fn skip_bad_rows(self, skip_bad_rows: bool) -> Self {
        Self { skip_bad_rows, ..self }
    }

    /// Whether `date_format` says that every number is a true epoch time.
    pub(crate) fn numbers_are_epoch(&self) -> bool {
        self.date_format == Some(DateFormat::Epoch)
    }

    pub(crate) fn zone(&self) -> Option<&TimeZone> {
        self.visits.time_zone.as_ref()
    }

    /// The settings besides the zone that change which visits Kafka records make. It is empty unless one is set, so a
    /// fingerprint that takes it in only then stays the same for a deployment that uses none.
    pub(crate) fn record_settings(&self) -> Vec<String> {
        let mut settings = self.visits.settings();
        if let Some(mark) = self.decimal_mark.filter(|_| self.visits.keep.iter().any(Condition::compares_numbers)) {
            settings.push(format!("decimal_mark {mark}"));
        }
        match self.date_format {
            Some(DateFormat::Days) => settings.push("date_format days".to_owned()),
            Some(DateFormat::Compact) => settings.push("date_format yyyymmdd".to_owned()),
            _ => {}
        }
        settings
    }

    pub(crate) fn observed_by(self, observer: Arc<dyn Observer>) -> Self {
        Self { observer, ..self }
    }

    /// The same, for a reading that reports nothing and passes over bad rows.
    pub(crate) fn silent(&self) -> Self {
        self.clone().observed_by(Arc::new(Silent))
    }

    pub(crate) fn warn(&self, path: &Path, warning: impl fmt::Display) {
        self.observer.warn(FileError::new(path, warning));
    }
}

fn refuse(setting: &str, value: &str, expected: &str) -> FieldError {
    FieldError::new(setting, format!("{} is not known; give {expected}", quoted(value)))
}
