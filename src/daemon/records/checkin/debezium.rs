//! What Debezium's records mean: which are visits, and in which zone their times are.
//!
//! Debezium writes a column with no zone as its local time counted as if it were UTC, and a column with a zone as
//! text. So a number in a column is a local time, unless a schema shows that the column is a plain integer.

use jiff::tz::Offset;
use parking_lot::Mutex;
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::fields::Source;
use super::layout::Layout;
use crate::daemon::records::paths::{Found, Row};
use crate::data::TimeRules;
use crate::engine::model::{FieldError, Time};

/// Debezium counts milliseconds or finer, so a smaller number is somebody's own epoch seconds.
const FIRST_EPOCH_MILLISECOND: i64 = 100_000_000_000;
/// The Kafka Connect schemas whose meaning is remembered. A topic has one for each version of its table.
const SCHEMAS_KEPT: usize = 64;

/// What happened to a table's row.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    /// An insert, a snapshot's read, or a record that is not Debezium's.
    Insert,
    Update,
    Delete,
    /// A truncation or a message.
    Other,
}

/// What a number in the time's field counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Counts {
    EpochTime,
    LocalTime,
    Days,
    /// Not a number, but a local time as text with a `Z` that means nothing.
    LocalText,
    /// Kafka Connect's own timestamp, which Debezium also uses for a local time.
    ConnectTimestamp,
}

/// Where Debezium's own fields would be, given those of the check-in.
#[derive(Debug, Default)]
pub struct Debezium {
    /// Whether the check-in is inside an `after` object. Otherwise a record may still be a flattened one.
    pub is_envelope: bool,
    operation_slot: Option<usize>,
    deleted_slot: Option<usize>,
    /// Kafka Connect's `schema`, which stands beside `payload`.
    schema_slot: Option<usize>,
    /// The time's path, if it leads to a column and not to one of Debezium's own fields, such as `ts_ms`.
    column: Option<Vec<String>>,
    /// By the hash of a schema's text.
    meanings: Mutex<Vec<(u64, Option<Counts>)>>,
}

impl Debezium {
    /// `anchor` is the path of a field of the check-in.
    pub fn new(anchor: &[String], time: &Source, layout: &mut Layout) -> Self {
        let outer = &anchor[..anchor.len() - 1];
        let after = outer.iter().position(|step| step == "after");
        let mut slot =
            |path: &[String], name: &str| layout.add(&Source::Value([path, &[name.to_owned()]].concat()), false);
        // Debezium says what happened beside `after`, or, in a flattened record, beside the columns.
        let operation_slot = match after {
            Some(depth) => slot(&outer[..depth], "op"),
            None => slot(outer, "__op"),
        };
        let deleted_slot = slot(outer, "__deleted");
        let schema_slot = if outer.first().is_some_and(|step| step == "payload") { slot(&[], "schema") } else { None };
        let row = after.map_or(outer, |depth| &outer[..=depth]);
        let is_column = |path: &&[String]| matches!(path.strip_prefix(row), Some([name]) if !name.starts_with("__"));
        let column = time.in_value().filter(is_column).map(<[String]>::to_vec);
        Self { is_envelope: after.is_some(), operation_slot, deleted_slot, schema_slot, column, ..Self::default() }
    }

    #[inline]
    pub fn operation(&self, row: &Row<'_>) -> Operation {
        if matches!(value(row, self.deleted_slot), Found::Json("true" | r#""true""#)) {
            return Operation::Delete;
        }
        match value(row, self.operation_slot) {
            Found::Missing | Found::Null | Found::Json(r#""c""# | r#""r""#) => Operation::Insert,
            Found::Json(r#""u""#) => Operation::Update,
            Found::Json(r#""d""#) => Operation::Delete,
            _ => Operation::Other,
        }
    }

    /// The time that `json` means, if it is a local time in disguise.
    #[inline]
    pub fn local_time(&self, json: &str, row: &Row<'_>, rules: TimeRules<'_>) -> Option<Result<Time, FieldError>> {
        let is_flattened =
            [self.operation_slot, self.deleted_slot].iter().any(|&slot| value(row, slot) != Found::Missing);
        let is_debezium = self.is_envelope || is_flattened;
        let schema = value(row, self.schema_slot);
        // JSON inside a string is a MongoDB document, whose times are all instants.
        if !is_debezium && schema == Found::Missing || row.embedded {
            return None;
        }
        let column = self.column.as_ref()?;
        let declared = || if let Found::Json(schema) = schema { self.declared(schema, column) } else { None };
        if let Some(local) = json.strip_prefix('"').and_then(|text| text.strip_suffix("Z\"")) {
            return (declared() == Some(Counts::LocalText)).then(|| rules.read(local));
        }
        let number = json.parse::<i64>().ok()?;
        let as_if_utc = match declared() {
            Some(Counts::Days) => Time::from_micros(number.checked_mul(86_400_000_000)?)?,
            Some(Counts::LocalTime) => Time::from_epoch(number as f64).ok()?,
            Some(Counts::ConnectTimestamp) | None if is_debezium && number >= FIRST_EPOCH_MILLISECOND => {
                Time::from_epoch(number as f64).ok()?
            }
            _ => return None,
        };
        let local = Offset::UTC.to_datetime(jiff::Timestamp::from_microsecond(as_if_utc.as_micros()).ok()?);
        Some(rules.read(&local.to_string()))
    }

    /// What a Kafka Connect schema says of a column, if it has it.
    fn declared(&self, schema: &str, column: &[String]) -> Option<Counts> {
        let hash = xxh3_64(schema.as_bytes());
        let mut meanings = self.meanings.lock();
        if let Some((_, meaning)) = meanings.iter().find(|(known, _)| *known == hash) {
            return *meaning;
        }
        let meaning = look_up(schema, &column[1..]);
        if meanings.len() == SCHEMAS_KEPT {
            meanings.remove(0);
        }
        meanings.push((hash, meaning));
        meaning
    }
}

fn value<'a>(row: &Row<'a>, slot: Option<usize>) -> Found<'a> {
    slot.map_or(Found::Missing, |slot| row.slots[slot])
}

fn look_up(schema: &str, path: &[String]) -> Option<Counts> {
    let schema: Value = serde_json::from_str(schema).ok()?;
    let mut field = &schema;
    for step in path {
        field = field["fields"].as_array()?.iter().find(|inner| inner["field"] == *step)?;
    }
    Some(match field["name"].as_str() {
        Some("io.debezium.time.Timestamp" | "io.debezium.time.MicroTimestamp" | "io.debezium.time.NanoTimestamp") => {
            Counts::LocalTime
        }
        Some("io.debezium.time.Date" | "org.apache.kafka.connect.data.Date") => Counts::Days,
        Some("io.debezium.time.IsoTimestamp" | "io.debezium.time.IsoDate") => Counts::LocalText,
        Some("org.apache.kafka.connect.data.Timestamp") => Counts::ConnectTimestamp,
        _ => Counts::EpochTime,
    })
}
