//! What Avro and Protobuf share: reading bytes that cannot be trusted, and writing JSON within limits.

use std::fmt::Display;
use std::io::Write;

use base64::display::Base64Display;
use base64::prelude::BASE64_STANDARD;
use serde::Serialize;

use crate::daemon::records::json::MAX_DEPTH;

/// Some values take no bytes, so a tiny record could claim billions of them. This many are allowed for each byte.
const VALUES_PER_BYTE: usize = 16;
const VALUES_FOR_FREE: usize = 10_000;
/// Field names can make the JSON far longer than the record.
const MAX_JSON_BYTES: usize = 16 << 20;

/// How some bytes do not fit their schema.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    #[error("it ends too soon")]
    Truncated,
    #[error("{0}")]
    Invalid(&'static str),
    #[error("it is nested more than {MAX_DEPTH} deep, or holds too many values for its size")]
    TooLarge,
}

/// Bytes that are yet to be read.
#[derive(Debug, Clone, Copy)]
pub struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, count: usize) -> Result<&'a [u8], WireError> {
        self.0.split_off(..count).ok_or(WireError::Truncated)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], WireError> {
        self.take(N)?.try_into().or(Err(WireError::Truncated))
    }

    /// Seven bits in each byte, lowest first.
    pub fn varint(&mut self) -> Result<u64, WireError> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first().ok_or(WireError::Truncated)?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(WireError::Invalid("a number is too long"))
    }

    /// A varint whose lowest bit is the sign.
    pub fn signed(&mut self) -> Result<i64, WireError> {
        self.varint().map(zigzag)
    }

    /// A signed varint that is a length or a position.
    pub fn size(&mut self) -> Result<usize, WireError> {
        usize::try_from(self.signed()?).or(Err(WireError::Invalid("a length is negative")))
    }
}

pub fn zigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

pub fn utf8(bytes: &[u8]) -> Result<&str, WireError> {
    str::from_utf8(bytes).or(Err(WireError::Invalid("a string is not UTF-8")))
}

/// JSON being written for a record.
pub struct JsonWriter {
    json: Vec<u8>,
    values_left: usize,
}

impl JsonWriter {
    pub fn for_record(bytes: &[u8]) -> Self {
        Self { json: Vec::with_capacity(256), values_left: VALUES_FOR_FREE + bytes.len() * VALUES_PER_BYTE }
    }

    pub fn finish(self) -> String {
        String::from_utf8(self.json).expect("only text is written")
    }

    /// To be called for each value, written or not. It bounds the time, memory and stack that a record can take.
    pub fn count_value(&mut self, depth: usize) -> Result<(), WireError> {
        if self.values_left == 0 || depth > MAX_DEPTH || self.json.len() > MAX_JSON_BYTES {
            return Err(WireError::TooLarge);
        }
        self.values_left -= 1;
        Ok(())
    }

    pub fn punctuation(&mut self, mark: u8) {
        self.json.push(mark);
    }

    /// Begins an item of a list.
    pub fn item(&mut self) {
        if !matches!(self.json.last(), Some(b'[' | b'{')) {
            self.json.push(b',');
        }
    }

    /// Begins a field of an object.
    pub fn field(&mut self, name: &str) {
        self.item();
        self.value(name);
        self.json.push(b':');
    }

    pub fn null(&mut self) {
        self.json.extend_from_slice(b"null");
    }

    /// A string, a number or a truth value. NaN becomes null.
    pub fn value(&mut self, value: impl Serialize) {
        serde_json::to_writer(&mut self.json, &value).expect("writing a plain value to memory");
    }

    /// A string that needs no escapes.
    pub fn plain_string(&mut self, text: impl Display) {
        write!(self.json, "\"{text}\"").expect("writing to memory");
    }

    /// Bytes in base64, as Kafka Connect and Protobuf write them in JSON.
    pub fn bytes(&mut self, bytes: &[u8]) {
        self.plain_string(Base64Display::new(bytes, &BASE64_STANDARD));
    }

    /// An instant, as RFC 3339. One that is out of range is put in words, which are refused if read as a time.
    pub fn instant(&mut self, micros: i128) {
        match i64::try_from(micros).ok().and_then(|micros| jiff::Timestamp::from_microsecond(micros).ok()) {
            Some(instant) => self.plain_string(instant),
            None => self.plain_string(format_args!("{micros} microseconds after 1970")),
        }
    }

    /// A local time that is counted as if it were UTC. It is written without `Z`, and so is read in `time_zone`.
    pub fn local_time(&mut self, micros: i128) {
        match i64::try_from(micros).ok().and_then(|micros| jiff::Timestamp::from_microsecond(micros).ok()) {
            Some(as_if_utc) => self.plain_string(jiff::tz::Offset::UTC.to_datetime(as_if_utc)),
            None => self.instant(micros),
        }
    }

    /// Makes a local time of the string that was just written, if that ends in `Z`.
    pub fn drop_zone(&mut self) {
        if self.json.ends_with(b"Z\"") {
            self.json.remove(self.json.len() - 2);
        }
    }

    pub fn decimal(&mut self, unscaled: &[u8], scale: usize) {
        match decimal_text(unscaled, scale) {
            Some(number) => self.json.extend_from_slice(number.as_bytes()),
            None => self.bytes(unscaled),
        }
    }
}

/// A decimal, from its digits as a big-endian two's-complement integer, of which `scale` follow the point.
pub fn decimal_text(unscaled: &[u8], scale: usize) -> Option<String> {
    if unscaled.len() > 16 || scale > 38 {
        return None;
    }
    let mut bytes = [if unscaled.first().is_some_and(|first| *first >= 0x80) { 0xff } else { 0 }; 16];
    bytes[16 - unscaled.len()..].copy_from_slice(unscaled);
    let number = i128::from_be_bytes(bytes);
    let unit = 10u128.pow(scale as u32);
    let (whole, fraction) = (number.unsigned_abs() / unit, number.unsigned_abs() % unit);
    let sign = if number < 0 { "-" } else { "" };
    Some(if fraction == 0 { format!("{sign}{whole}") } else { format!("{sign}{whole}.{fraction:0scale$}") })
}
