//! A column of times.

use std::cell::{Cell, OnceCell};

use jiff::tz::Offset;

use super::reader::{Column, Table, has_exponent};
use crate::data::time::syntax::{CivilTime, DateFormat, TimeParts, ZONE_ASSUMED};
use crate::engine::model::{FieldError, Time, quoted};

/// A spreadsheet's day numbers for 1970 and 2100. As epoch seconds, these all fall on 1 January 1970.
const SERIAL_DAYS: std::ops::Range<f64> = 25_569.0..73_051.0;

/// Reads a column of times, and remembers what the column has shown of its format.
pub struct TimeColumn {
    time: Column,
    /// Where the day is, if `time` holds only the time of day.
    date: Column,
    order: OnceCell<Option<DateFormat>>,
    numbers_are_epoch: OnceCell<bool>,
    warned_of_zone: Cell<bool>,
}

impl TimeColumn {
    pub fn new(time: Column, date: Column) -> Self {
        Self {
            time,
            date,
            order: OnceCell::new(),
            numbers_are_epoch: OnceCell::new(),
            warned_of_zone: Cell::new(false),
        }
    }

    #[inline]
    pub fn read(&self, table: &Table) -> Result<Time, FieldError> {
        let cell = table.cell(self.time);
        let time = match CivilTime::iso(cell) {
            Some(written) => self.resolve(written, table),
            None => self.read_other(cell, table)?,
        };
        time.ok_or_else(|| {
            let fix = "write it like 2026-01-30T19:05:00Z, or as epoch seconds or milliseconds";
            self.refuse(cell, &format!("is not a time; {fix}"))
        })
    }

    fn read_other(&self, cell: &str, table: &Table) -> Result<Option<Time>, FieldError> {
        if cell.contains(['e', 'E']) && has_exponent(cell) && cell.len() < "1.769799900E+09".len() {
            return Err(self.refuse(cell, "is a number that a spreadsheet has rounded; export it with all its digits"));
        }
        if let Ok(number) = cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse()) {
            return self.read_number(cell, number, table);
        }
        let mut parts = TimeParts::default();
        let mut dated = self.time;
        if parts.add(cell).is_none() {
            return Ok(cell.parse().ok());
        }
        if parts.numbers.is_empty() {
            dated = self.date;
            if parts.add(table.cell(dated)).is_none() {
                return Ok(None);
            }
        }
        let mut order = None;
        if parts.needs_order() {
            let set = table.options.date_format.filter(|f| matches!(f, DateFormat::DayFirst | DateFormat::MonthFirst));
            order = *self.order.get_or_init(|| set.or_else(|| table.search_column(dated, TimeParts::only_order)));
            match (order, parts.order()) {
                (None, None) if parts.numbers[0] != parts.numbers[1] => {
                    let problem = "may have the day or the month first, and no other row settles it";
                    return Err(self.refuse(table.cell(dated), &format!("{problem}; set --date-format to dmy or mdy")));
                }
                (Some(column), Some(own)) if column != own => {
                    let problem = "has its day and month the other way round from earlier rows or --date-format";
                    return Err(self.refuse(table.cell(dated), &format!("{problem}; write all dates one way")));
                }
                (_, own) => order = order.or(own),
            }
        }
        Ok(parts.written(order).map_or_else(|| cell.parse().ok(), |written| self.resolve(written, table)))
    }

    fn read_number(&self, cell: &str, number: f64, table: &Table) -> Result<Option<Time>, FieldError> {
        let format = table.options.date_format;
        if format == Some(DateFormat::Serial) {
            // A day number has too few digits for fractions of a second.
            let local = jiff::Timestamp::from_second(((number - SERIAL_DAYS.start) * 86_400.0).round() as i64).ok();
            let civil = local.filter(|_| number.is_finite()).map(|local| Offset::UTC.to_datetime(local));
            return Ok(civil.and_then(|civil| self.resolve(CivilTime { civil, offset_s: None }, table)));
        }
        let may_be_date = |cell: &str, number| SERIAL_DAYS.contains(&number) || CivilTime::compact(cell).is_some();
        let surely_epoch = |cell: &str| (!may_be_date(cell, cell.replace(',', ".").parse().ok()?)).then_some(());
        let settle = || format == Some(DateFormat::Epoch) || table.search_column(self.time, surely_epoch).is_some();
        if !may_be_date(cell, number) || *self.numbers_are_epoch.get_or_init(settle) {
            return Ok(Time::from_epoch(number).ok());
        }
        let problem = "may be a spreadsheet's day number or epoch seconds; set --date-format to serial or epoch";
        Ok(self.resolve(CivilTime::compact(cell).ok_or_else(|| self.refuse(cell, problem))?, table))
    }

    #[inline]
    fn resolve(&self, written: CivilTime, table: &Table) -> Option<Time> {
        written.instant(table.options.time_zone.as_ref(), || {
            if !self.warned_of_zone.replace(true) {
                table.warn(ZONE_ASSUMED.into());
            }
        })
    }

    fn refuse(&self, cell: &str, problem: &str) -> FieldError {
        FieldError::new(self.time.name, format!("{} {problem}", quoted(cell)))
    }
}
