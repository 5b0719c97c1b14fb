//! Times as databases and spreadsheets write them.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};
use smallvec::SmallVec;

use crate::engine::model::Time;

pub const ZONE_ASSUMED: &str = "times that name no zone are read as UTC; to say which is meant, set --time-zone";
/// A spreadsheet's day numbers for 1970 and 2100. As epoch seconds, these all fall on 1 January 1970.
pub const SERIAL_DAYS: std::ops::Range<f64> = 25_569.0..73_051.0;
/// The years 2000 to 2039, in days since 1970.
const RECENT_DAYS: std::ops::Range<f64> = 10_957.0..25_567.0;
const MONTHS: &str = "january february march april may june july august september october november december";
const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

/// What a date that could be read in two ways means.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DateFormat {
    DayFirst,
    MonthFirst,
    /// Numbers are a spreadsheet's days since 1899-12-30.
    Serial,
    /// Numbers are epoch seconds or milliseconds.
    Epoch,
    /// Numbers are days since 1970-01-01, as Avro, Parquet and Debezium count a date.
    Days,
    /// Numbers are dates such as 20261020.
    Compact,
}

impl DateFormat {
    /// Whether it speaks of the order of day and month, and not of numbers.
    pub fn is_order(self) -> bool {
        matches!(self, Self::DayFirst | Self::MonthFirst)
    }

    /// One settings file serves files and topics, and a spreadsheet's day numbers are found only in files.
    pub fn applies_to_numbers_in_records(self) -> bool {
        matches!(self, Self::Days | Self::Compact)
    }

    /// What to say of a number that is no date in this format.
    pub fn mismatch(self) -> &'static str {
        match self {
            Self::Days => "is not a number of days since 1970, which --date-format days expects; correct either one",
            Self::Compact => "is not a date like 20260130, which --date-format yyyymmdd expects; correct either one",
            _ => "is not a spreadsheet's day number, which --date-format serial expects; correct either one",
        }
    }
}

/// A warning that names the setting, if a number that is read as epoch seconds looks like a date.
pub fn numbered_date_warning(number: f64) -> Option<String> {
    let (meaning, format) = if number.fract() == 0.0 && RECENT_DAYS.contains(&number) {
        ("days since 1970", "days")
    } else if number < 1e8 && CivilTime::numbered(number, DateFormat::Compact).is_some() {
        ("a date", "yyyymmdd")
    } else {
        return None;
    };
    let problem = format!("the time {number} is read as epoch seconds, which puts it in 1970");
    Some(format!("{problem}; if it is {meaning}, set --date-format {format} (`date_format` in a settings file)"))
}

/// A reading of the calendar and the clock, with its offset from UTC if it gave one.
pub struct CivilTime {
    civil: DateTime,
    offset_s: Option<i32>,
}

impl CivilTime {
    #[inline]
    fn new([year, month, day]: [u32; 3], [hour, minute, second]: [u32; 3], nanos: u32) -> Option<Self> {
        let small = |number: u32| i8::try_from(number).ok();
        let second = if second == 60 { 59 } else { second };
        let (year, month, day) = (i16::try_from(year).ok()?, small(month)?, small(day)?);
        let civil = DateTime::new(year, month, day, small(hour)?, small(minute)?, small(second)?, nanos as i32).ok()?;
        Some(Self { civil, offset_s: None })
    }

    pub fn is_local(&self) -> bool {
        self.offset_s.is_none()
    }

    pub fn since_midnight(&self) -> SignedDuration {
        self.civil.time().duration_since(jiff::civil::Time::midnight())
    }

    /// So much later on the clock.
    pub fn plus(&self, duration: SignedDuration) -> Option<Self> {
        Some(Self { civil: self.civil.checked_add(duration).ok()?, offset_s: self.offset_s })
    }

    /// The instant meant. Calls `assumed_utc` where neither the text nor `zone` names one.
    #[inline]
    pub fn instant(self, zone: Option<&TimeZone>, assumed_utc: impl FnOnce()) -> Option<Time> {
        let instant = match (self.offset_s, zone) {
            (Some(seconds), _) => Offset::from_seconds(seconds).ok()?.to_timestamp(self.civil),
            (None, Some(zone)) => zone.to_timestamp(self.civil),
            (None, None) => {
                assumed_utc();
                TimeZone::UTC.to_timestamp(self.civil)
            }
        };
        Time::from_micros(instant.ok()?.as_microsecond())
    }

    /// A time of day, on this one's day.
    pub fn at(&self, (since_midnight, offset_s): (SignedDuration, Option<i32>)) -> Option<Self> {
        Self { civil: self.civil.start_of_day(), offset_s: offset_s.or(self.offset_s) }.plus(since_midnight)
    }

    /// The common case, `2026-01-30T19:05:00` with perhaps a fraction and an offset.
    #[inline]
    pub fn iso(text: &str) -> Option<Self> {
        let (head, tail) = text.split_at_checked(19)?;
        let b = head.as_bytes();
        if !matches!([b[4], b[7], b[10], b[13], b[16]], [b'-', b'-', b'T' | b' ', b':', b':']) {
            return None;
        }
        let two = |at: usize| digits(&b[at..at + 2]);
        let (nanos, zone) = fraction(tail);
        let offset_s = if zone.is_empty() { None } else { Some(offset_seconds(zone)?) };
        let written = Self::new([digits(&b[..4])?, two(5)?, two(8)?], [two(11)?, two(14)?, two(17)?], nanos)?;
        Some(Self { offset_s, ..written })
    }

    /// The date that a number stands for in a format that has such dates.
    pub fn numbered(number: f64, format: DateFormat) -> Option<Self> {
        let days = match format {
            _ if !number.is_finite() => return None,
            DateFormat::Serial => number - SERIAL_DAYS.start,
            DateFormat::Days => number,
            DateFormat::Compact => return Self::compact(&number.to_string()),
            DateFormat::DayFirst | DateFormat::MonthFirst | DateFormat::Epoch => return None,
        };
        // A day number has too few digits for fractions of a second.
        let local = jiff::Timestamp::from_second((days * 86_400.0).round() as i64).ok()?;
        Some(Self { civil: Offset::UTC.to_datetime(local), offset_s: None })
    }

    /// `20260130` or `20260130190500`.
    pub fn compact(text: &str) -> Option<Self> {
        if !matches!(text.len(), 8 | 14) || !(text.starts_with("19") || text.starts_with("20")) || !is_digits(text) {
            return None;
        }
        let two = |at: usize| text.as_bytes().get(at..at + 2).and_then(digits).unwrap_or(0);
        Self::new([two(0) * 100 + two(2), two(4), two(6)], [two(8), two(10), two(12)], 0)
    }
}

/// The pieces of a time in any other layout.
#[derive(Default)]
pub struct TimeParts {
    /// The date's numbers, each with whether it has the four digits of a year.
    pub numbers: SmallVec<[(u32, bool); 3]>,
    named_month: Option<u32>,
    /// Dates with dots have the day first everywhere.
    dotted: bool,
    clock: Option<[u32; 3]>,
    nanos: u32,
    afternoon: Option<bool>,
    offset_s: Option<i32>,
}

impl TimeParts {
    /// Takes in `text`, unless some of it has no place in a time.
    pub fn add(&mut self, mut text: &str) -> Option<()> {
        let mut after_clock = false;
        while let Some(first) = text.chars().next() {
            let run = |holds: fn(char) -> bool| text.split_at(text.find(|c| !holds(c)).unwrap_or(text.len()));
            text = if first.is_ascii_digit() {
                let (number, rest) = run(|c| c.is_ascii_digit());
                after_clock = rest.starts_with(':');
                if after_clock {
                    let (clock, rest) = run(|c| c.is_ascii_digit() || c == ':');
                    self.add_clock(clock, rest)?
                } else {
                    self.dotted |= self.numbers.is_empty() && rest.starts_with('.');
                    (self.numbers.len() < 3).then_some(())?;
                    self.numbers.push((digits(number.as_bytes())?, number.len() == 4));
                    rest
                }
            } else if first.is_ascii_alphabetic() {
                let (word, rest) = run(|c| c.is_ascii_alphabetic());
                self.add_word(word)?;
                rest
            } else if after_clock && matches!(first, '+' | '-') {
                let (offset, rest) = run(|c| c.is_ascii_digit() || matches!(c, '+' | '-' | ':'));
                self.offset_s = Some(offset_seconds(offset)?);
                rest
            } else if first.is_whitespace() || matches!(first, ',' | '/' | '-' | '.') {
                &text[first.len_utf8()..]
            } else {
                return None;
            };
        }
        Some(())
    }

    fn add_clock<'a>(&mut self, clock: &str, rest: &'a str) -> Option<&'a str> {
        let mut fields = clock.as_bytes().split(|&byte| byte == b':').map(digits);
        let (hour, minute, second) = (fields.next()??, fields.next()??, fields.next());
        self.clock = Some([hour, minute, second.unwrap_or(Some(0))?]);
        let (nanos, rest) = if second.is_some() { fraction(rest) } else { (0, rest) };
        self.nanos = nanos;
        fields.next().is_none().then_some(rest)
    }

    fn add_word(&mut self, word: &str) -> Option<()> {
        let is = |name: &str| word.eq_ignore_ascii_case(name);
        let begins = |name: &str| word.len() >= 3 && name.get(..word.len()).is_some_and(is);
        if let Some(month) = MONTHS.split(' ').position(begins) {
            self.named_month = Some(month as u32 + 1);
        } else if is("am") || is("pm") {
            self.afternoon = Some(is("pm"));
        } else if !(is("t") || is("at") || WEEKDAYS.split(' ').any(begins)) {
            self.offset_s = Some(offset_seconds(word)?);
        }
        Some(())
    }

    pub fn needs_order(&self) -> bool {
        matches!(self.numbers[..], [(_, false), _, _]) && !self.dotted
    }

    /// The order of day and month, if only one makes a date.
    pub fn order(&self) -> Option<DateFormat> {
        match self.numbers[..] {
            [(13..=31, _), (..=12, _), _] => Some(DateFormat::DayFirst),
            [(..=12, _), (13..=31, _), _] => Some(DateFormat::MonthFirst),
            _ => None,
        }
    }

    pub fn only_order(cell: &str) -> Option<DateFormat> {
        let mut parts = Self::default();
        parts.add(cell).filter(|()| parts.needs_order()).and_then(|()| parts.order())
    }

    pub fn written(&self, order: Option<DateFormat>) -> Option<CivilTime> {
        let (year, month, day) = match (&self.numbers[..], self.named_month) {
            (&[year @ (_, true), (day, _)] | &[(day, _), year], Some(month)) => (year, month, day),
            (&[year @ (_, true), (month, _), (day, _)], None) => (year, month, day),
            (&[(month, _), (day, _), year], None) if order == Some(DateFormat::MonthFirst) => (year, month, day),
            (&[(day, _), (month, _), year], None) => (year, month, day),
            _ => return None,
        };
        let year = match year {
            (year, true) => year,
            (year @ ..70, _) => 2000 + year,
            (year @ ..100, _) => 1900 + year,
            _ => return None,
        };
        self.at_clock([year, month, day])
    }

    /// Forgets a date that a program put before a time of day, for want of a type that has none.
    pub fn drop_dummy_date(&mut self) {
        let is_first_of_january = self.numbers.iter().filter(|(number, _)| *number == 1).count() == 2;
        let is_dummy = |&(year, is_year)| {
            is_year && (matches!(year, 1899 | 1900) || matches!(year, 1904 | 1970) && is_first_of_january)
        };
        if self.clock.is_some() && self.numbers.iter().any(is_dummy) {
            self.numbers.clear();
        }
    }

    /// The time since midnight, which goes on past 24:00, and any offset from UTC.
    pub fn time_of_day(mut self) -> Option<(SignedDuration, Option<i32>)> {
        let hour = &mut self.clock.as_mut()?[0];
        let is_next_day = (24..48).contains(hour);
        *hour -= if is_next_day { 24 } else { 0 };
        let since_midnight = self.at_clock([1970, 1, 1])?.since_midnight();
        Some((since_midnight + SignedDuration::from_hours(if is_next_day { 24 } else { 0 }), self.offset_s))
    }

    fn at_clock(&self, date: [u32; 3]) -> Option<CivilTime> {
        let mut clock = self.clock.unwrap_or_default();
        if let Some(afternoon) = self.afternoon {
            clock[0] = (1..=12).contains(&clock[0]).then(|| clock[0] % 12 + 12 * u32::from(afternoon))?;
        }
        Some(CivilTime { offset_s: self.offset_s, ..CivilTime::new(date, clock, self.nanos)? })
    }
}

/// The value of one to nine digits.
#[inline]
fn digits(bytes: &[u8]) -> Option<u32> {
    (1..=9).contains(&bytes.len()).then_some(())?;
    bytes.iter().try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| sum * 10 + u32::from(byte - b'0')))
}

/// The fraction of a second that `text` begins with, in nanoseconds, and what follows it.
#[inline]
fn fraction(text: &str) -> (u32, &str) {
    let Some(rest) = text.strip_prefix(['.', ',']) else { return (0, text) };
    let count = rest.bytes().take_while(u8::is_ascii_digit).count();
    let used = count.min(9);
    (digits(&rest.as_bytes()[..used]).unwrap_or(0) * 10u32.pow(9 - used as u32), &rest[count..])
}

/// The seconds east of UTC in `Z`, `UTC`, `+01`, `-0500` or `+05:30`. Names such as `CST` mean several zones.
#[inline]
pub fn offset_seconds(text: &str) -> Option<i32> {
    if ["Z", "UTC", "GMT"].iter().any(|name| text.eq_ignore_ascii_case(name)) {
        return Some(0);
    }
    let (sign, rest) = text.strip_prefix('+').map(|rest| (1, rest)).or_else(|| Some((-1, text.strip_prefix('-')?)))?;
    let (hours, minutes) = match rest.split_once(':') {
        Some(fields) => fields,
        None if rest.len() <= 2 => (rest, "0"),
        None => rest.split_at_checked(rest.len() - 2)?,
    };
    let (hours, minutes) = (digits(hours.as_bytes())?, digits(minutes.as_bytes())?);
    (hours < 24 && minutes < 60).then(|| sign * (hours * 3_600 + minutes * 60) as i32)
}

/// Whether a word in lower case is a month's name, or its start.
pub fn is_month(word: &str) -> bool {
    word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word))
}

pub fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
