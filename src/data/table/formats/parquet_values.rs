//! One Parquet column's values as text.
//!
//! The library's own rows are not used: they lose whether a timestamp is in UTC, and show nanoseconds as plain numbers.

use std::fmt::Write as _;

use jiff::Timestamp;
use jiff::tz::Offset;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::DataType;
use parquet::errors::{ParquetError, Result};
use parquet::schema::types::ColumnDescriptor;

use super::stream::write_float;
use crate::data::text::UNDECODED;

const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// What a column's integers or bytes stand for.
#[derive(Clone, Copy)]
enum Meaning {
    Plain,
    Unsigned,
    Decimal {
        scale: i32,
    },
    Date,
    TimeOfDay {
        unit_nanos: i128,
    },
    Timestamp {
        unit_nanos: i128,
        is_utc: bool,
    },
    Uuid,
    /// A kind that no column of ours can be, such as a geometry.
    Other,
}

impl Meaning {
    fn of(column: &ColumnDescriptor) -> Self {
        use ConvertedType::*;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1,
        };
        // Older writers give only the converted type.
        match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(it)), _) => {
                Self::Timestamp { unit_nanos: nanos(&it.unit), is_utc: it.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(it)), _) => Self::TimeOfDay { unit_nanos: nanos(&it.unit) },
            (Some(LogicalType::Uuid), _) => Self::Uuid,
            (Some(LogicalType::Float16), _) | (_, INTERVAL | BSON) => Self::Other,
            (_, TIMESTAMP_MILLIS) => Self::Timestamp { unit_nanos: 1_000_000, is_utc: true },
            (_, TIMESTAMP_MICROS) => Self::Timestamp { unit_nanos: 1_000, is_utc: true },
            (_, TIME_MILLIS) => Self::TimeOfDay { unit_nanos: 1_000_000 },
            (_, TIME_MICROS) => Self::TimeOfDay { unit_nanos: 1_000 },
            (_, DATE) => Self::Date,
            (_, DECIMAL) => Self::Decimal { scale: column.type_scale() },
            (_, UINT_8 | UINT_16 | UINT_32 | UINT_64) => Self::Unsigned,
            _ => Self::Plain,
        }
    }

    fn write_integer(self, text: &mut String, number: i128) {
        let civil = |nanos: i128| Timestamp::from_nanosecond(nanos).ok().map(|it| Offset::UTC.to_datetime(it));
        let written = match self {
            Self::Decimal { scale } => Some(text.write_str(&decimal(number, scale))),
            Self::Date => civil(number * NANOS_PER_DAY).map(|it| write!(text, "{}", it.date())),
            Self::TimeOfDay { unit_nanos } => civil(number * unit_nanos).map(|it| write!(text, "{}", it.time())),
            Self::Timestamp { unit_nanos, is_utc } => {
                civil(number * unit_nanos).map(|it| write!(text, "{it}{}", if is_utc { "Z" } else { "" }))
            }
            _ => Some(write!(text, "{number}")),
        };
        if written.is_none() {
            text.push_str("out of range");
        }
    }

    fn write_bytes(self, text: &mut String, bytes: &[u8]) {
        match self {
            Self::Decimal { .. } if (1..=16).contains(&bytes.len()) => {
                let sign = i128::from(bytes[0] as i8);
                self.write_integer(text, bytes[1..].iter().fold(sign, |number, &byte| number << 8 | i128::from(byte)));
            }
            Self::Uuid => {
                for (position, byte) in bytes.iter().enumerate() {
                    let _ = write!(text, "{}{byte:02x}", if matches!(position, 4 | 6 | 8 | 10) { "-" } else { "" });
                }
            }
            Self::Plain if let Ok(words) = str::from_utf8(bytes) => text.push_str(words),
            _ => text.push(UNDECODED),
        }
    }
}

/// Without zeros after the point, so that a whole number is an id like any other.
fn decimal(unscaled: i128, scale: i32) -> String {
    let scale = scale.clamp(0, 76) as usize;
    let digits = format!("{:0width$}", unscaled.unsigned_abs(), width = scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let fraction = fraction.trim_end_matches('0');
    format!("{}{whole}{}{fraction}", if unscaled < 0 { "-" } else { "" }, if fraction.is_empty() { "" } else { "." })
}

/// Reads a column a batch at a time. A null is an empty cell, and a list's items are joined by `|`.
pub struct ColumnText {
    reader: ColumnReader,
    meaning: Meaning,
    cells: Cells,
}

struct Cells {
    /// The definition level of a value that is there.
    present: i16,
    text: String,
    /// Where each row's cell begins in `text`.
    starts: Vec<usize>,
}

impl ColumnText {
    pub fn new(reader: ColumnReader, column: &ColumnDescriptor) -> Self {
        let cells = Cells { present: column.max_def_level(), text: String::new(), starts: Vec::new() };
        Self { reader, meaning: Meaning::of(column), cells }
    }

    /// Reads the next rows, and returns their size in bytes. It stops early once that is over `most_bytes`.
    pub fn read(&mut self, rows: usize, most_bytes: u64) -> Result<u64> {
        let (meaning, cells) = (self.meaning, &mut self.cells);
        let unsigned = matches!(meaning, Meaning::Unsigned);
        match &mut self.reader {
            ColumnReader::BoolColumnReader(reader) => {
                cells.fill(reader, rows, most_bytes, |text, truth| text.push_str(if *truth { "true" } else { "false" }))
            }
            ColumnReader::Int32ColumnReader(reader) => cells.fill(reader, rows, most_bytes, |text, &number| {
                meaning.write_integer(text, if unsigned { number.cast_unsigned().into() } else { number.into() });
            }),
            ColumnReader::Int64ColumnReader(reader) => cells.fill(reader, rows, most_bytes, |text, &number| {
                meaning.write_integer(text, if unsigned { number.cast_unsigned().into() } else { number.into() });
            }),
            // Spark and Hive write instants so.
            ColumnReader::Int96ColumnReader(reader) => cells.fill(reader, rows, most_bytes, |text, time| {
                Meaning::Timestamp { unit_nanos: 1_000, is_utc: true }.write_integer(text, time.to_micros().into());
            }),
            ColumnReader::FloatColumnReader(reader) => {
                cells.fill(reader, rows, most_bytes, |text, &number| write_float(text, number, 2f64.powi(24)))
            }
            ColumnReader::DoubleColumnReader(reader) => {
                cells.fill(reader, rows, most_bytes, |text, &number| write_float(text, number, 2f64.powi(53)))
            }
            ColumnReader::ByteArrayColumnReader(reader) => {
                cells.fill(reader, rows, most_bytes, |text, bytes| meaning.write_bytes(text, bytes.data()))
            }
            ColumnReader::FixedLenByteArrayColumnReader(reader) => {
                cells.fill(reader, rows, most_bytes, |text, bytes| meaning.write_bytes(text, bytes.data()))
            }
        }
    }

    /// A cell of the rows last read.
    pub fn cell(&self, row: usize) -> &str {
        let Cells { text, starts, .. } = &self.cells;
        let start = |row: usize| starts.get(row).copied().unwrap_or(text.len());
        &text[start(row)..start(row + 1)]
    }
}

impl Cells {
    fn fill<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
        most_bytes: u64,
        write: impl Fn(&mut String, &T::T),
    ) -> Result<u64> {
        let (mut definitions, mut repetitions, mut values) = (Vec::new(), Vec::new(), Vec::new());
        let (read, _, levels) =
            reader.read_records(rows, Some(&mut definitions), Some(&mut repetitions), &mut values)?;
        if read != rows {
            return Err(ParquetError::EOF("a column has fewer rows than its group".to_owned()));
        }
        self.text.clear();
        self.starts.clear();
        let mut values = values.iter();
        // A column with no lists has no repetition levels, and one with no nulls has no definition levels.
        for level in 0..levels {
            if repetitions.get(level).is_none_or(|&repetition| repetition == 0) {
                self.starts.push(self.text.len());
            } else {
                self.text.push('|');
            }
            if definitions.get(level).is_none_or(|&definition| definition == self.present)
                && let Some(value) = values.next()
            {
                write(&mut self.text, value);
            }
            if self.text.len() as u64 > most_bytes {
                break;
            }
        }
        // An empty cell costs time too.
        Ok((self.text.len() + rows) as u64)
    }
}
