//! Times that stand alone, with no column to settle their format.

use std::sync::Once;

use super::time::syntax::{CivilTime, DateFormat, TimeParts, ZONE_ASSUMED, is_digits};
use super::time::zones::Zone;
use crate::data::options::ReadOptions;
use crate::engine::model::{FieldError, Time, quoted};

/// What settles the time of one record.
#[derive(Clone, Copy)]
pub struct TimeRules<'a> {
    date_format: Option<DateFormat>,
    zone: Zone<'a>,
}

impl<'a> TimeRules<'a> {
    pub fn of(options: &'a ReadOptions) -> Self {
        Self { date_format: options.date_format, zone: options.visits.usual_zone() }
    }

    /// For a check-in at this place.
    #[inline]
    pub fn at(place: &str, options: &'a ReadOptions) -> Self {
        Self { date_format: options.date_format, zone: options.visits.zone_at(place) }
    }

    /// Reads a time that has no column to settle its format, as in a Kafka record. A number is an epoch time, unless
    /// `date_format` is `days` or `yyyymmdd`.
    #[inline]
    pub fn read(self, text: &str) -> Result<Time, FieldError> {
        if let Some(date) = self.numbered_date(text) {
            return date;
        }
        let written = match CivilTime::iso(text) {
            Some(written) => Some(written),
            None => self.in_another_layout(text)?,
        };
        self.instant(written)?.map_or_else(|| text.parse(), Ok)
    }

    fn in_another_layout(self, text: &str) -> Result<Option<CivilTime>, FieldError> {
        let mut parts = TimeParts::default();
        if is_digits(text) || parts.add(text).is_none() {
            return Ok(CivilTime::compact(text));
        }
        let set = self.date_format.filter(|format| format.is_order());
        let order = set.or(parts.order()).filter(|_| parts.needs_order());
        if parts.needs_order() && order.is_none() && parts.numbers[0] != parts.numbers[1] {
            let problem = "may have the day or the month first; set --date-format to dmy or mdy";
            return Err(FieldError::new("time", format!("{} {problem}", quoted(text))));
        }
        Ok(parts.written(order))
    }

    /// Reads a record's number as a date, if `date_format` is `days` or `yyyymmdd`. Otherwise it is an epoch time, and
    /// [`numbered_date_warning`](super::time::syntax::numbered_date_warning) tells whether that is likely.
    #[inline]
    pub fn numbered_date(self, text: &str) -> Option<Result<Time, FieldError>> {
        let format = self.date_format.filter(|format| format.applies_to_numbers_in_records())?;
        let time = self.instant(CivilTime::numbered(text.parse().ok()?, format)).transpose();
        Some(time.unwrap_or_else(|| Err(FieldError::new("time", format!("{} {}", quoted(text), format.mismatch())))))
    }

    /// Reads a time that was typed as a flag: any that a file may hold, and an epoch time whatever `date_format` is.
    pub fn read_typed(self, text: &str) -> Result<Time, FieldError> {
        let text = text.trim();
        let (Ok(number), Some(format)) = (text.parse(), self.date_format) else { return self.read(text) };
        match self.instant(CivilTime::numbered(number, format))? {
            Some(time) => Ok(time),
            None if format.is_order() => self.read(text),
            None => text.parse(),
        }
    }

    #[inline]
    fn instant(self, written: Option<CivilTime>) -> Result<Option<Time>, FieldError> {
        let Some(written) = written else { return Ok(None) };
        self.zone.instant_of(written, || {
            static ONCE: Once = Once::new();
            ONCE.call_once(|| tracing::warn!("{ZONE_ASSUMED}"));
        })
    }
}

/// The instants of a winter's and a summer's noon in the zone of times that name none. Together they tell zones apart.
pub fn zone_sample(options: &ReadOptions) -> [Option<Time>; 2] {
    ["2026-01-15 12:00:00", "2026-07-15 12:00:00"].map(|noon| CivilTime::iso(noon)?.instant(options.zone(), || ()))
}
