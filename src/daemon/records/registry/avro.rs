//! Avro records as JSON.
//!
//! `apache-avro` parses the schema. The bytes are walked here, because its decoder builds every value of a record,
//! with a string for each field's name, where a check-in needs three or four.

use apache_avro::Schema;
use apache_avro::schema::{InnerDecimalSchema, Name, ResolvedSchema, UuidSchema};
use foldhash::HashMap;

use serde_json::{Value, json};

use super::avro_names;
use super::wire::{Input, JsonWriter, WireError, utf8};
use crate::daemon::records::paths::Wanted;

const MICROS_PER_DAY: i128 = 86_400_000_000;
/// The attribute that [`prepare`] gives a field whose text is a local time, though it ends in `Z`.
const LOCAL_TEXT: &str = "regulars.local";

/// The schema that a record was written with.
#[derive(Debug)]
pub struct AvroSchema {
    root: Schema,
    named: HashMap<Name, Schema>,
    /// Whether Kafka Connect wrote it, and so marked every field that holds a date or a time.
    pub marks_times: bool,
}

impl AvroSchema {
    /// Each of `references` comes after those that it uses.
    pub fn parse<'a>(text: &'a str, references: impl Iterator<Item = &'a str>) -> Result<Self, String> {
        avro_names::allow_any();
        let from_debezium = text.contains("io.debezium") || text.contains(r#""__op""#);
        // As fields of one record, each schema can use every name that an earlier one defines.
        let mut fields = Vec::new();
        for (position, text) in references.chain([text]).enumerate() {
            let mut schema = serde_json::from_str(text).map_err(|error| error.to_string())?;
            prepare(&mut schema, from_debezium);
            fields.push(json!({"name": format!("schema{position}"), "type": schema}));
        }
        let all = Schema::parse(json!({"type": "record", "name": "RegularsAllSchemas", "fields": fields}));
        let all = all.map_err(|error| error.to_string())?;
        let resolved = ResolvedSchema::new(&all).map_err(|error| error.to_string())?;
        let named = resolved.get_names().iter().map(|(name, &schema)| (name.clone(), schema.clone())).collect();
        let Schema::Record(record) = &all else { unreachable!("a record was parsed") };
        let root = record.fields[record.fields.len() - 1].schema.clone();
        Ok(Self { root, named, marks_times: text.contains(r#""connect.name""#) })
    }

    pub fn to_json(&self, bytes: &[u8], wanted: Wanted<'_>) -> Result<String, WireError> {
        let mut walk = Walk { named: &self.named, input: Input(bytes), out: JsonWriter::for_record(bytes) };
        walk.write(&self.root, wanted, 0)?;
        if !walk.input.0.is_empty() {
            return Err(WireError::Invalid("it goes on after its last field"));
        }
        Ok(walk.out.finish())
    }
}

/// Gives Debezium's times the logical types that they mean, and drops the defaults, which only a writer needs and
/// which registries accept in forms that the parser does not.
fn prepare(schema: &mut Value, from_debezium: bool) {
    match schema {
        Value::Array(items) => {
            for item in items {
                prepare(item, from_debezium);
            }
        }
        Value::Object(attributes) => {
            attributes.remove("default");
            if attributes.get("type").is_some_and(is_local_text) {
                attributes.insert(LOCAL_TEXT.to_owned(), true.into());
            }
            let logical_type = match attributes.get("connect.name").and_then(Value::as_str) {
                Some("io.debezium.time.Date") => Some("date"),
                Some("io.debezium.time.Timestamp") => Some("local-timestamp-millis"),
                Some("io.debezium.time.MicroTimestamp") => Some("local-timestamp-micros"),
                Some("io.debezium.time.NanoTimestamp") => Some("local-timestamp-nanos"),
                Some("org.apache.kafka.connect.data.Timestamp") if from_debezium => Some("local-timestamp-millis"),
                _ => None,
            };
            if let Some(logical_type) = logical_type {
                attributes.insert("logicalType".to_owned(), logical_type.into());
            }
            for inner in attributes.values_mut() {
                prepare(inner, from_debezium);
            }
        }
        _ => {}
    }
}

fn is_local_text(schema: &Value) -> bool {
    match schema {
        Value::Array(branches) => branches.iter().any(is_local_text),
        _ => matches!(
            schema["connect.name"].as_str(),
            Some("io.debezium.time.IsoTimestamp" | "io.debezium.time.IsoDate")
        ),
    }
}

struct Walk<'a> {
    named: &'a HashMap<Name, Schema>,
    input: Input<'a>,
    out: JsonWriter,
}

impl<'a> Walk<'a> {
    fn write(&mut self, schema: &'a Schema, wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        self.out.count_value(depth)?;
        match schema {
            Schema::Record(record) => {
                self.out.punctuation(b'{');
                for field in &record.fields {
                    // A renamed field is still found under the name that the settings know.
                    let mut names = std::iter::once(&field.name).chain(&field.aliases);
                    match names.find_map(|name| Some((name, wanted.field(name)?))) {
                        Some((name, wanted)) => {
                            self.write_field(name, &field.schema, wanted, depth)?;
                            if field.custom_attributes.contains_key(LOCAL_TEXT) {
                                self.out.drop_zone();
                            }
                        }
                        None => self.skip(&field.schema, depth + 1)?,
                    }
                }
                self.out.punctuation(b'}');
            }
            Schema::Map(map) => {
                self.out.punctuation(b'{');
                self.for_each_item(|walk| {
                    let key = utf8(walk.sized()?)?;
                    match wanted.field(key) {
                        Some(wanted) => walk.write_field(key, &map.types, wanted, depth),
                        None => walk.skip(&map.types, depth + 1),
                    }
                })?;
                self.out.punctuation(b'}');
            }
            Schema::Array(array) => {
                self.out.punctuation(b'[');
                self.for_each_item(|walk| {
                    walk.out.item();
                    walk.write(&array.items, wanted.items(), depth + 1)
                })?;
                self.out.punctuation(b']');
            }
            Schema::Union(_) | Schema::Ref { .. } => {
                let inner = self.inner(schema)?;
                self.write(inner, wanted, depth)?;
            }
            _ => self.write_plain(schema)?,
        }
        Ok(())
    }

    fn write_field(&mut self, name: &str, of: &'a Schema, wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        self.out.field(name);
        self.write(of, wanted, depth + 1)
    }

    fn write_plain(&mut self, schema: &Schema) -> Result<(), WireError> {
        if let Some(bytes) = self.bytes_of(schema)? {
            match (schema, <[u8; 16]>::try_from(bytes)) {
                (Schema::String | Schema::Uuid(UuidSchema::String), _) => self.out.value(utf8(bytes)?),
                (Schema::Uuid(_), Ok(uuid)) => self.out.plain_string(apache_avro::Uuid::from_bytes(uuid)),
                (Schema::Decimal(decimal), _) => self.out.decimal(bytes, decimal.scale),
                _ => self.out.bytes(bytes),
            }
            return Ok(());
        }
        match schema {
            Schema::Null => self.out.null(),
            Schema::Boolean => self.out.value(self.input.array()? != [0]),
            Schema::Float => self.out.value(f32::from_le_bytes(self.input.array()?)),
            Schema::Double => self.out.value(f64::from_le_bytes(self.input.array()?)),
            Schema::Enum(symbols) => {
                let symbol = symbols.symbols.get(self.input.size()?);
                self.out.value(symbol.ok_or(WireError::Invalid("an enum has no such symbol"))?);
            }
            _ => {
                let number = self.input.signed()?;
                self.write_number(schema, number);
            }
        }
        Ok(())
    }

    /// A time becomes text, with `Z` only if it is an instant. So one without a zone is read in `time_zone`.
    fn write_number(&mut self, schema: &Schema, number: i64) {
        let micros = match schema {
            Schema::TimestampMillis | Schema::LocalTimestampMillis => i128::from(number) * 1_000,
            Schema::TimestampMicros | Schema::LocalTimestampMicros => i128::from(number),
            Schema::TimestampNanos | Schema::LocalTimestampNanos => i128::from(number) / 1_000,
            Schema::Date => i128::from(number) * MICROS_PER_DAY,
            _ => return self.out.value(number),
        };
        if matches!(schema, Schema::TimestampMillis | Schema::TimestampMicros | Schema::TimestampNanos) {
            return self.out.instant(micros);
        }
        self.out.local_time(micros);
    }

    fn skip(&mut self, schema: &'a Schema, depth: usize) -> Result<(), WireError> {
        self.out.count_value(depth)?;
        match schema {
            Schema::Null => Ok(()),
            Schema::Boolean => self.input.take(1).map(drop),
            Schema::Float => self.input.take(4).map(drop),
            Schema::Double => self.input.take(8).map(drop),
            Schema::Record(record) => record.fields.iter().try_for_each(|field| self.skip(&field.schema, depth + 1)),
            Schema::Array(array) => self.for_each_item(|walk| walk.skip(&array.items, depth + 1)),
            Schema::Map(map) => self.for_each_item(|walk| {
                walk.sized()?;
                walk.skip(&map.types, depth + 1)
            }),
            Schema::Union(_) | Schema::Ref { .. } => {
                let inner = self.inner(schema)?;
                self.skip(inner, depth)
            }
            _ => match self.bytes_of(schema)? {
                Some(_) => Ok(()),
                None => self.input.varint().map(drop),
            },
        }
    }

    /// The branch that a union takes, or the schema that a name stands for.
    fn inner(&mut self, schema: &'a Schema) -> Result<&'a Schema, WireError> {
        let inner = match schema {
            Schema::Union(union) => union.variants().get(self.input.size()?),
            Schema::Ref { name } => self.named.get(name),
            _ => None,
        };
        inner.ok_or(WireError::Invalid("a union has no such branch"))
    }

    /// Reads a value that is a run of bytes, if the schema's values are.
    fn bytes_of(&mut self, schema: &Schema) -> Result<Option<&'a [u8]>, WireError> {
        match schema {
            Schema::Fixed(fixed) | Schema::Duration(fixed) | Schema::Uuid(UuidSchema::Fixed(fixed)) => {
                self.input.take(fixed.size).map(Some)
            }
            Schema::Decimal(decimal) => match &decimal.inner {
                InnerDecimalSchema::Fixed(fixed) => self.input.take(fixed.size).map(Some),
                InnerDecimalSchema::Bytes => self.sized().map(Some),
            },
            Schema::String | Schema::Bytes | Schema::BigDecimal | Schema::Uuid(_) => self.sized().map(Some),
            _ => Ok(None),
        }
    }

    /// Bytes that follow their length.
    fn sized(&mut self) -> Result<&'a [u8], WireError> {
        let length = self.input.size()?;
        self.input.take(length)
    }

    /// The items of an array or a map come in counted blocks, of which the last is empty.
    fn for_each_item(&mut self, mut each: impl FnMut(&mut Self) -> Result<(), WireError>) -> Result<(), WireError> {
        loop {
            let count = self.input.signed()?;
            if count == 0 {
                return Ok(());
            }
            // A negative count is followed by the block's length in bytes.
            if count < 0 {
                self.input.size()?;
            }
            for _ in 0..count.unsigned_abs() {
                each(self)?;
            }
        }
    }
}
