//! The numbers in a table's columns.

use std::cell::OnceCell;

use super::reader::{Column, Table};
use crate::data::numerals::{finite, tidy, with_mark};
use crate::engine::model::{FieldError, Position, quoted};

/// A number that is never in the thousands, so that a comma in it can only be the decimal mark.
#[inline]
pub fn small_number(table: &Table, column: Column) -> Result<f64, FieldError> {
    let cell = table.cell(column);
    finite(cell).map_or_else(|| typed_number(cell, column), Ok)
}

#[cold]
fn typed_number(cell: &str, column: Column) -> Result<f64, FieldError> {
    let text = tidy(cell).replace(',', ".");
    let number = match text.strip_suffix('%') {
        Some(percent) => finite(&format!("{percent}e-2")),
        None => finite(text.trim_end_matches('°')),
    };
    number.ok_or_else(|| not_a_number(cell, column))
}

pub fn position(table: &Table, lat: Column, lon: Column) -> Result<Position, FieldError> {
    let position = Position { lat: small_number(table, lat)?, lon: small_number(table, lon)? };
    position.validate()?;
    Ok(position)
}

/// None if both cells are blank.
pub fn optional_position(table: &Table, lat: Column, lon: Column) -> Result<Option<Position>, FieldError> {
    if table.is_blank(lat) && table.is_blank(lon) { Ok(None) } else { position(table, lat, lon).map(Some) }
}

/// A column of numbers that may be in the thousands, where `1,234` has two readings.
pub struct LargeNumbers {
    column: Column,
    decimal_mark: OnceCell<Option<char>>,
}

impl LargeNumbers {
    pub fn new(column: Column) -> Self {
        Self { column, decimal_mark: OnceCell::new() }
    }

    pub fn read(&self, table: &Table) -> Result<f64, FieldError> {
        let cell = table.cell(self.column);
        // Where commas separate the cells, or numbers are stored as numbers, a point is taken for the decimal mark.
        let point_is_decimal = match table.header.delimiter {
            Some(delimiter) => delimiter == b',' && table.options.decimal_mark != Some(','),
            None => true,
        };
        if let Some(number) = finite(cell).filter(|_| point_is_decimal || !cell.contains('.')) {
            return Ok(number);
        }
        let text = tidy(cell);
        let [by_point, by_comma] = ['.', ','].map(|mark| with_mark(&text, mark));
        let (Some(by_point), Some(by_comma)) = (by_point, by_comma) else {
            return by_point.or(by_comma).ok_or_else(|| not_a_number(cell, self.column));
        };
        if by_point == by_comma {
            return Ok(by_point);
        }
        let settle = || table.options.decimal_mark.or_else(|| table.search_column(self.column, only_mark));
        match self.decimal_mark.get_or_init(settle) {
            Some('.') => Ok(by_point),
            Some(_) => Ok(by_comma),
            None => {
                let fix = "set --decimal-mark to point or comma";
                let problem = format!("{} may be {by_point} or {by_comma}, and no other row settles it", quoted(cell));
                Err(FieldError::new(self.column.name, format!("{problem}; {fix}")))
            }
        }
    }
}

/// The decimal mark, if this number can be read with only one.
fn only_mark(cell: &str) -> Option<char> {
    let text = tidy(cell);
    match (with_mark(&text, '.'), with_mark(&text, ',')) {
        (Some(_), None) => Some('.'),
        (None, Some(_)) => Some(','),
        _ => None,
    }
}

fn not_a_number(cell: &str, column: Column) -> FieldError {
    let found = if cell.is_empty() { "is empty".to_owned() } else { format!("{} is not a number", quoted(cell)) };
    FieldError::new(column.name, format!("{found}; give a plain number, such as 0.5 or -73.99"))
}
