//! A column of times, perhaps with a column of dates beside it.

use std::cell::{Cell, OnceCell};

use super::reader::{Column, Table, has_exponent};
use crate::data::time::syntax::{CivilTime, DateFormat, SERIAL_DAYS, TimeParts, ZONE_ASSUMED, numbered_date_warning};
use crate::engine::model::{FieldError, Time, quoted};

/// Beside a date, a number below this is a time of day such as `190500`, and not an epoch time.
const CLOCK_NUMBERS_END: f64 = 240_000.0;

/// Reads a column of times, and remembers what the column has shown of its format.
pub struct TimeColumn {
    time: Column,
    /// Where the day is, if `time` holds only the time of day.
    date: Column,
    order: OnceCell<Option<DateFormat>>,
    numbers_are_epoch: OnceCell<bool>,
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
    pub fn new(time: Column, date: Column) -> Self {
        Self {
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
    pub fn read(&self, table: &Table) -> Result<Time, FieldError> {
        let reading = match CivilTime::iso(table.cell(self.time)) {
            Some(written) => Reading::Civil(written),
            None if table.has(self.date) => self.read_with_date(table)?,
            None => self.read_cell(self.time, table)?,
        };
        let written = match reading {
            Reading::Civil(written) => written,
            Reading::Instant(time) => return Ok(time),
        };
        let time = written.instant(table.options.zone(), || {
            if !self.warned_of_zone.replace(true) {
                table.warn(ZONE_ASSUMED.into());
            }
        });
        time.ok_or_else(|| not_a_time(self.time, table))
    }

    fn read_with_date(&self, table: &Table) -> Result<Reading, FieldError> {
        let cell = if table.is_blank(self.time) { "" } else { table.cell(self.time) };
        let is_clock_number = || cell.parse().is_ok_and(|number| (0.0..CLOCK_NUMBERS_END).contains(&number));
        let numbers_are_set = table.options.date_format.is_some_and(|format| !format.is_order());
        if !numbers_are_set && is_clock_number() && matches!(self.read_cell(self.date, table), Ok(Reading::Civil(_))) {
            let fix = "write it like 19:05, or read the date alone with --column time=HEADING";
            return Err(refuse(self.time, table, &format!("is not a time of day; {fix}")));
        }
        let mut clock = TimeParts::default();
        if clock.add(cell).is_none() || !clock.numbers.is_empty() {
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
        clock.on(&day).map(Reading::Civil).ok_or_else(|| not_a_time(self.time, table))
    }

    fn read_cell(&self, column: Column, table: &Table) -> Result<Reading, FieldError> {
        let cell = table.cell(column);
        if cell.contains(['e', 'E']) && has_exponent(cell) && cell.len() < "1.769799900E+09".len() {
            let problem = "is a number that a spreadsheet has rounded; export it with all its digits";
            return Err(refuse(column, table, problem));
        }
        if let Ok(number) = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse()) {
            return self.read_number(number, column, table);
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
                let written = CivilTime::numbered(number, format);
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
