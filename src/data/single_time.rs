//! Times that stand alone, with no column to settle their format.

use std::sync::Once;

use super::time::syntax::{CivilTime, TimeParts, ZONE_ASSUMED, is_digits};
use crate::data::options::ReadOptions;
use crate::engine::model::{FieldError, Time, quoted};

/// Reads a time that has no column to settle its format, as in a Kafka record. A number is an epoch time, unless
/// `date_format` is `days` or `yyyymmdd`.
#[inline]
pub fn lone_time(text: &str, options: &ReadOptions) -> Result<Time, FieldError> {
    if let Some(date) = numbered_date(text, options) {
        return date;
    }
    let mut written = CivilTime::iso(text).or_else(|| CivilTime::compact(text));
    let mut parts = TimeParts::default();
    if written.is_none() && !is_digits(text) && parts.add(text).is_some() {
        let set = options.date_format.filter(|format| format.is_order());
        let order = set.or(parts.order()).filter(|_| parts.needs_order());
        if parts.needs_order() && order.is_none() && parts.numbers[0] != parts.numbers[1] {
            let problem = "may have the day or the month first; set --date-format to dmy or mdy";
            return Err(FieldError::new("time", format!("{} {problem}", quoted(text))));
        }
        written = parts.written(order);
    }
    written.and_then(|written| instant(written, options)).map_or_else(|| text.parse(), Ok)
}

/// Reads a record's number as a date, if `date_format` is `days` or `yyyymmdd`. Otherwise it is an epoch time, and
/// [`numbered_date_warning`](super::time::syntax::numbered_date_warning) tells whether that is likely.
#[inline]
pub fn numbered_date(text: &str, options: &ReadOptions) -> Option<Result<Time, FieldError>> {
    let format = options.date_format.filter(|format| format.applies_to_numbers_in_records())?;
    let number = text.parse().ok()?;
    let time = CivilTime::numbered(number, format).and_then(|written| instant(written, options));
    Some(time.ok_or_else(|| FieldError::new("time", format!("{} {}", quoted(text), format.mismatch()))))
}

/// Reads a time that was typed as a flag: any that a file may hold, and an epoch time whatever `date_format` is.
pub fn typed_time(text: &str, options: &ReadOptions) -> Result<Time, FieldError> {
    let text = text.trim();
    let (Ok(number), Some(format)) = (text.parse(), options.date_format) else { return lone_time(text, options) };
    match CivilTime::numbered(number, format).and_then(|written| instant(written, options)) {
        Some(time) => Ok(time),
        None if format.is_order() => lone_time(text, options),
        None => text.parse(),
    }
}

fn instant(written: CivilTime, options: &ReadOptions) -> Option<Time> {
    written.instant(options.zone(), || {
        static ONCE: Once = Once::new();
        ONCE.call_once(|| tracing::warn!("{ZONE_ASSUMED}"));
    })
}

/// The instants of a winter's and a summer's noon in the zone of times that name none. Together they tell zones apart.
pub fn zone_sample(options: &ReadOptions) -> [Option<Time>; 2] {
    ["2026-01-15 12:00:00", "2026-07-15 12:00:00"].map(|noon| CivilTime::iso(noon)?.instant(options.zone(), || ()))
}
