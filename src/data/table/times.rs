//! A column of times, perhaps with a column of dates beside it.

use std::cell::{Cell, OnceCell};

use jiff::SignedDuration;

use super::header::plain;
use super::reader::{Column, Table, has_exponent};
use crate::data::time::duration::{CLOCK_NUMBERS_END, since_midnight, units_per_second};
use crate::data::time::syntax::{CivilTime, DateFormat, SERIAL_DAYS, TimeParts, ZONE_ASSUMED, numbered_date_warning};
use crate::data::time::zones::Zone;
use crate::engine::model::{FieldError, Time, quoted};

/// A date whose heading has one of these words is that of a day which may run on past midnight.
const BUSINESS_DAY_WORDS: [&str; 4] = ["business", "trading", "operating", "shift"];
/// Before this, a time beside a business date is more likely of the night after it.
const EARLY_HOURS: SignedDuration = SignedDuration::from_hours(4);
const TWO_DAYS_MICROS: i64 = 2 * 86_400_000_000;

/// Reads a column of times, and remembers what the column has shown of its format.
pub struct TimeColumn {
    time: Column,
    /// Where the day is, if `time` holds only the time of day.
    date: Column,
    order: OnceCell<Option<DateFormat>>,
    numbers_are_epoch: OnceCell<bool>,
    /// How many make a second, if the times are numbers that count from midnight.
    duration_units: OnceCell<Option<f64>>,
    has_business_date: bool,
    warned_of_night: Cell<bool>,
    warned_of_zone: Cell<bool>,
    warned_of_number: Cell<bool>,
    warned_of_midnight: Cell<bool>,
}

/// What one cell says.
enum Reading {
    Civil(CivilTime),
    Instant(Time),
}

impl TimeColumn {
    pub fn new(time: Column, date: Column, table: &Table) -> Self {
        let day_heading = plain(table.heading(if table.has(date) { date } else { time }));
        Self {
            duration_units: OnceCell::new(),
            has_business_date: BUSINESS_DAY_WORDS.iter().any(|word| day_heading.contains(word)),
            warned_of_night: Cell::new(false),
            time,
            date,
            order: OnceCell::new(),
            numbers_are_epoch: OnceCell::new(),
            warned_of_zone: Cell::new(false),
            warned_of_number: Cell::new(false),
            warned_of_midnight: Cell::new(false),
        }
    }

    #[inline]
    pub fn read(&self, table: &Table, zone: Zone<'_>) -> Result<Time, FieldError> {
        let cell = table.cell(self.time);
        let reading = match CivilTime::iso(cell) {
            // Beside a date, an earlier century may be a dummy.
            Some(written) if !table.has(self.date) || cell.starts_with('2') => Reading::Civil(written),
            _ if table.has(self.date) => self.read_with_date(table)?,
            _ => self.read_cell(self.time, table)?,
        };
        let written = match reading {
            Reading::Civil(day)
                if self.has_business_date && !table.has(self.date) && day.since_midnight().is_zero() =>
            {
                day.plus(table.options.visits.day_start).unwrap_or(day)
            }
            Reading::Civil(written) => written,
            Reading::Instant(time) => return Ok(time),
        };
        let time = zone.instant_of(written, || {
            if !self.warned_of_zone.replace(true) {
                table.warn(ZONE_ASSUMED.into());
            }
        });
        time?.ok_or_else(|| not_a_time(self.time, table))
    }

    fn read_with_date(&self, table: &Table) -> Result<Reading, FieldError> {
        let cell = if table.is_blank(self.time) { "" } else { table.cell(self.time) };
        let duration = since_midnight(cell).or(self.counted_from_midnight(cell, table)?);
        let mut clock = TimeParts::default();
        if duration.is_none()
            && clock.add(cell).map(|()| clock.drop_dummy_date()).is_none_or(|()| !clock.numbers.is_empty())
        {
            return self.read_cell(self.time, table);
        }
        let Reading::Civil(day) = self.read_cell(self.date, table)? else {
            return Err(refuse(self.date, table, "is not a date; write it like 2026-01-30, or set --date-format"));
        };
        if cell.is_empty() {
            if !self.warned_of_midnight.replace(true) {
                let heading = table.heading(self.time);
                let fix = format!("fill it in, or leave such rows out with --keep '{heading}!='");
                table.warn(format!("column `{heading}` is empty, so the row is dated by its day alone; {fix}"));
            }
            return Ok(Reading::Civil(day));
        }
        let time_of_day = duration.map(|duration| (duration, None)).or_else(|| {
            // 25:05 is a slip, except where days are known to run past midnight.
            let runs_late = self.has_business_date || !table.options.visits.day_start.is_zero();
            clock.time_of_day().filter(|(since, _)| runs_late || since.as_secs() <= 86_400)
        });
        let written = time_of_day.and_then(|(since, offset)| day.at((self.within_business_day(since, table), offset)));
        written.map(Reading::Civil).ok_or_else(|| not_a_time(self.time, table))
    }

    /// A time before the business day began is of the next day on the calendar.
    fn within_business_day(&self, since_midnight: SignedDuration, table: &Table) -> SignedDuration {
        let day_start = table.options.visits.day_start;
        if !self.has_business_date {
            return since_midnight;
        }
        if day_start.is_zero() && since_midnight < EARLY_HOURS && !self.warned_of_night.replace(true) {
            let (time, date) = (quoted(table.cell(self.time)), quoted(table.heading(self.date)));
            table.warn(format!(
                "{time} is read as the morning of its {date}; if it is the night after, set --day-starts-at 04:00"
            ));
        }
        since_midnight + SignedDuration::from_hours(if since_midnight < day_start { 24 } else { 0 })
    }

    /// The time of day in a number beside a date, unless that is an epoch time. Parquet and JSON give a duration no unit.
    fn counted_from_midnight(&self, cell: &str, table: &Table) -> Result<Option<SignedDuration>, FieldError> {
        let numbers_are_set = table.options.date_format.is_some_and(|format| !format.is_order());
        let is_a_share = cell.starts_with("0.");
        let Some(number) = cell.parse::<f64>().ok().filter(|it| *it >= 0.0 && !numbers_are_set && !is_a_share) else {
            return Ok(None);
        };
        let Ok(Reading::Civil(day)) = self.read_cell(self.date, table) else { return Ok(None) };
        let settle = || {
            let is_near = |(time, day): (Time, Time)| (time.as_micros() - day.as_micros()).abs() < TWO_DAYS_MICROS;
            if Time::from_epoch(number).ok().zip(day.instant(None, || ())).is_some_and(is_near) {
                return None;
            }
            let largest = Cell::new(number);
            table.search_column(self.time, |cell| {
                largest.set(largest.get().max(cell.parse().ok()?));
                None::<()>
            });
            units_per_second(largest.get())
        };
        match self.duration_units.get_or_init(settle) {
            Some(units) => Ok(SignedDuration::try_from_secs_f64(number / units).ok()),
            None if number < CLOCK_NUMBERS_END => {
                let fix = "write it like 19:05, or read the date alone with --column time=HEADING";
                Err(refuse(self.time, table, &format!("is not a time of day; {fix}")))
            }
            None => Ok(None),
        }
    }

    fn read_cell(&self, column: Column, table: &Table) -> Result<Reading, FieldError> {
        let cell = table.cell(column);
        // Most times have a clock, and so are no number.
        if !cell.bytes().any(|byte| byte == b':') {
            if cell.contains(['e', 'E']) && has_exponent(cell) && cell.len() < "1.769799900E+09".len() {
                let problem = "is a number that a spreadsheet has rounded; export it with all its digits";
                return Err(refuse(column, table, problem));
            }
            if let Ok(number) = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse()) {
                return self.read_number(number, column, table);
            }
        }
        let mut parts = TimeParts::default();
        if parts.add(cell).is_some()
            && let Some(written) = parts.written(self.order_of(&parts, column, table)?)
        {
            return Ok(Reading::Civil(written));
        }
        cell.parse().map(Reading::Instant).map_err(|_| not_a_time(column, table))
    }

    /// Whether the day or the month comes first, where that matters.
    fn order_of(&self, parts: &TimeParts, column: Column, table: &Table) -> Result<Option<DateFormat>, FieldError> {
        if !parts.needs_order() {
            return Ok(None);
        }
        let set = table.options.date_format.filter(|format| format.is_order());
        let settled = *self.order.get_or_init(|| set.or_else(|| table.search_column(column, TimeParts::only_order)));
        match (settled, parts.order()) {
            (None, None) if parts.numbers[0] != parts.numbers[1] => {
                let problem = "may have the day or the month first, and no other row settles it";
                Err(refuse(column, table, &format!("{problem}; set --date-format to dmy or mdy")))
            }
            (Some(settled), Some(own)) if settled != own => {
                let problem = "has its day and month the other way round from earlier rows or --date-format";
                Err(refuse(column, table, &format!("{problem}; write all dates one way")))
            }
            (_, own) => Ok(settled.or(own)),
        }
    }

    fn read_number(&self, number: f64, column: Column, table: &Table) -> Result<Reading, FieldError> {
        let cell = table.cell(column);
        let epoch = || Time::from_epoch(number).map(Reading::Instant).map_err(|_| not_a_time(column, table));
        match table.options.date_format.filter(|format| !format.is_order()) {
            Some(DateFormat::Epoch) => return epoch(),
            Some(format) => {
                let extra_days = if format == DateFormat::Serial { table.header.extra_serial_days } else { 0.0 };
                let written = CivilTime::numbered(number + extra_days, format);
                return written.map(Reading::Civil).ok_or_else(|| refuse(column, table, format.mismatch()));
            }
            None => {}
        }
        let may_be_date = |cell: &str, number| SERIAL_DAYS.contains(&number) || CivilTime::compact(cell).is_some();
        let surely_epoch = |cell: &str| (!may_be_date(cell, cell.replace(',', ".").parse().ok()?)).then_some(());
        let settle = || table.search_column(column, surely_epoch).is_some();
        if !may_be_date(cell, number) || *self.numbers_are_epoch.get_or_init(settle) {
            if !self.warned_of_number.get()
                && let Some(warning) = numbered_date_warning(number)
            {
                self.warned_of_number.set(true);
                table.warn(warning);
            }
            return epoch();
        }
        let problem = "may be a spreadsheet's day number or epoch seconds; set --date-format to serial or epoch";
        CivilTime::compact(cell).map(Reading::Civil).ok_or_else(|| refuse(column, table, problem))
    }
}

fn refuse(column: Column, table: &Table, problem: &str) -> FieldError {
    FieldError::new(table.heading(column), format!("{} {problem}", quoted(table.cell(column))))
}

fn not_a_time(column: Column, table: &Table) -> FieldError {
    let problem = match column.name {
        "date" => "is not a date; write it like 2026-01-30",
        _ => "is not a time; write it like 2026-01-30T19:05:00Z, or as epoch seconds or milliseconds",
    };
    refuse(column, table, problem)
}
