//! Instants and durations, both to the microsecond.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::FieldError;
use super::error::quoted;
use super::limits::MAX_SPAN_DAYS;

const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;
/// Epoch numbers from here up are milliseconds: as seconds they would be past the year 5000.
const FIRST_EPOCH_MILLISECOND: f64 = 1e11;
/// Likewise for the two finer units.
const FIRST_EPOCH_MICROSECOND: f64 = 1e14;
const FIRST_EPOCH_NANOSECOND: f64 = 1e17;

/// An instant in the years 1 to 9999. It is written as RFC 3339 in UTC, and also read from epoch
/// seconds, milliseconds, microseconds or nanoseconds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// 1970-01-01T00:00:00Z.
    pub const EPOCH: Self = Self(0);
    pub(crate) const MIN: Self = Self(-62_135_596_800 * SECOND);
    pub(crate) const MAX: Self = Self(253_402_128_000 * SECOND);

    /// The instant this many microseconds after the epoch, if it is in range.
    pub fn from_micros(micros: i64) -> Option<Self> {
        (Self::MIN.0..=Self::MAX.0).contains(&micros).then_some(Self(micros))
    }

    /// Microseconds since the epoch.
    pub fn as_micros(self) -> i64 {
        self.0
    }

    /// Reads epoch seconds, milliseconds, microseconds or nanoseconds, told apart by their size.
    pub(crate) fn from_epoch(number: f64) -> Result<Self, FieldError> {
        let (count, unit) = match number.abs() {
            ..FIRST_EPOCH_MILLISECOND => (number, SECOND),
            ..FIRST_EPOCH_MICROSECOND => (number, 1_000),
            ..FIRST_EPOCH_NANOSECOND => (number, 1),
            _ => (number / 1_000.0, 1),
        };
        let whole = (count.trunc() as i64).checked_mul(unit).filter(|_| number.is_finite());
        let part = (count.fract() * unit as f64).round() as i64;
        whole.and_then(|whole| Self::from_micros(whole.checked_add(part)?)).ok_or_else(|| {
            FieldError::new("time", format!("{number:e} is out of range; give epoch seconds or milliseconds"))
        })
    }

    /// This instant moved later, stopping at the end of the range.
    pub fn plus(self, span: Span) -> Self {
        Self((self.0 + span.0).min(Self::MAX.0))
    }

    /// This instant moved earlier, stopping at the start of the range.
    pub fn minus(self, span: Span) -> Self {
        Self((self.0 - span.0).max(Self::MIN.0))
    }
}

impl FromStr for Time {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        let text = text.trim();
        if let Ok(instant) = text.parse::<jiff::Timestamp>()
            && let Some(time) = Self::from_micros(instant.as_microsecond())
        {
            return Ok(time);
        }
        match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Self::from_epoch(number),
            _ => Err(FieldError::new(
                "time",
                format!(
                    "{} is not a time; write it like 2026-01-30T19:05:00Z, or as epoch seconds or milliseconds",
                    quoted(text)
                ),
            )),
        }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        jiff::Timestamp::from_microsecond(self.0).map_err(|_| fmt::Error)?.fmt(f)
    }
}

/// A length of time above zero, written like `250ms`, `90s`, `15m`, `12h`, `30d` or `2w`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

/// Units, in the order in which they are tried for writing. Weeks are only read.
const UNITS: [(&str, i64); 6] =
    [("d", DAY), ("h", 3_600 * SECOND), ("m", 60 * SECOND), ("s", SECOND), ("ms", 1_000), ("w", 7 * DAY)];

impl Span {
    /// The default window and history.
    pub(crate) const THIRTY_DAYS: Self = Self(30 * DAY);

    /// A span of this many milliseconds, if that is above zero and at most a hundred years.
    pub fn from_millis(millis: i64) -> Option<Self> {
        (1..=MAX_SPAN_DAYS * DAY / 1_000).contains(&millis).then(|| Self(millis * 1_000))
    }

    /// The same for whole days.
    pub(crate) fn from_days(days: i64) -> Option<Self> {
        (1..=MAX_SPAN_DAYS).contains(&days).then(|| Self(days * DAY))
    }

    /// The shortest window of whole days that ends at `last` and holds `first`.
    pub(crate) fn whole_days(first: Time, last: Time) -> Option<Self> {
        Self::from_days((last.0 - first.0) / DAY + 1)
    }

    /// The length in microseconds.
    pub fn as_micros(self) -> i64 {
        self.0
    }
}

impl From<Span> for std::time::Duration {
    fn from(span: Span) -> Self {
        Self::from_micros(span.0.unsigned_abs())
    }
}

impl FromStr for Span {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        let refuse = |problem: &str| FieldError::new("duration", format!("{} {problem}", quoted(text)));
        let trimmed = text.trim();
        let (digits, unit) = trimmed.split_at(trimmed.bytes().take_while(u8::is_ascii_digit).count());
        let (_, micros) = UNITS
            .into_iter()
            .find(|(name, _)| !digits.is_empty() && *name == unit.trim_start())
            .ok_or_else(|| refuse("is not a duration; give a whole number and a unit, like 90s, 15m, 12h or 30d"))?;
        digits
            .parse::<i64>()
            .ok()
            .and_then(|count| Self::from_millis(count.checked_mul(micros / 1_000)?))
            .ok_or_else(|| refuse(&format!("is out of range; give a duration from 1ms to {MAX_SPAN_DAYS}d")))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, micros) = UNITS.into_iter().find(|(_, micros)| self.0 % micros == 0).ok_or(fmt::Error)?;
        write!(f, "{}{name}", self.0 / micros)
    }
}

/// Makes a type appear in JSON, schemas and debug output as the text that it displays and parses.
macro_rules! written_as_text {
    ($type:ident, $schema:tt) => {
        impl fmt::Debug for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl Serialize for $type {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $type {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let parsed = match serde_json::Value::deserialize(deserializer)? {
                    serde_json::Value::String(text) => text.parse::<Self>(),
                    other => other.to_string().parse(),
                };
                parsed.map_err(|error| de::Error::custom(error.problem))
            }
        }

        impl JsonSchema for $type {
            fn schema_name() -> Cow<'static, str> {
                stringify!($type).into()
            }

            fn inline_schema() -> bool {
                true
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                json_schema!($schema)
            }
        }
    };
}

written_as_text!(Time, {"type": "string", "format": "date-time"});
written_as_text!(Span, {"type": "string", "pattern": "^[0-9]+(ms|s|m|h|d|w)$"});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_an_instant_reads_the_same() {
        for text in [
            "2026-01-30T19:05:00Z",
            "2026-01-30T20:05:00+01:00",
            "1769799900",
            "1769799900000",
            "1769799900000000",
            "1769799900000000000",
        ] {
            assert_eq!(text.parse::<Time>().unwrap().to_string(), "2026-01-30T19:05:00Z", "{text}");
        }
        assert_eq!("1769799900.25".parse::<Time>().unwrap().to_string(), "2026-01-30T19:05:00.25Z");
    }

    #[test]
    fn times_out_of_range_are_refused_and_the_ends_can_be_written() {
        for text in ["1e300", "-1e300", "NaN", "inf", "1769799900000000000000", "yesterday", ""] {
            assert!(text.parse::<Time>().is_err(), "{text}");
        }
        for end in [Time::MIN, Time::MAX] {
            assert_eq!(end.to_string().parse(), Ok(end));
        }
    }

    #[test]
    fn durations_are_written_in_their_largest_whole_unit() {
        for (text, written) in [("90s", "90s"), ("120m", "2h"), ("2w", "14d"), ("1500ms", "1500ms")] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), written);
        }
        for text in ["0d", "30", "d", "-1d", "1.5h", "1M", "99999999999999999999d", "36501d"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }
}
