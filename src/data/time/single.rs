//! Times that stand alone, with no column to settle their format.

use std::sync::Once;

use super::syntax::{CivilTime, DateFormat, TimeParts, ZONE_ASSUMED, is_digits};
use crate::data::options::ReadOptions;
use crate::engine::model::{FieldError, Time, quoted};

/// Reads a time that has no column to settle its format, as in a Kafka record. A number is an epoch time.
#[inline]
pub fn lone_time(text: &str, options: &ReadOptions) -> Result<Time, FieldError> {
    let mut written = CivilTime::iso(text).or_else(|| CivilTime::compact(text));
    let mut parts = TimeParts::default();
    if written.is_none() && !is_digits(text) && parts.add(text).is_some() {
        let set = options.date_format.filter(|f| matches!(f, DateFormat::DayFirst | DateFormat::MonthFirst));
        let order = set.or(parts.order()).filter(|_| parts.needs_order());
        if parts.needs_order() && order.is_none() && parts.numbers[0] != parts.numbers[1] {
            let problem = "may have the day or the month first; set --date-format to dmy or mdy";
            return Err(FieldError::new("time", format!("{} {problem}", quoted(text))));
        }
        written = parts.written(order);
    }
    let warn = || {
        static ONCE: Once = Once::new();
        ONCE.call_once(|| tracing::warn!("{ZONE_ASSUMED}"));
    };
    written.and_then(|written| written.instant(options.time_zone.as_ref(), warn)).map_or_else(|| text.parse(), Ok)
}

/// The instants of a winter's and a summer's noon in the zone of times that name none. Together they tell zones apart.
pub fn zone_sample(options: &ReadOptions) -> [Option<Time>; 2] {
    ["2026-01-15 12:00:00", "2026-07-15 12:00:00"]
        .map(|noon| CivilTime::iso(noon)?.instant(options.time_zone.as_ref(), || ()))
}
