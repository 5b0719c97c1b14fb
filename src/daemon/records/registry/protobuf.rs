//! Protobuf records as JSON, with only the wanted fields.

use std::borrow::Cow;

use prost_types::field_descriptor_proto::Type;
use smallvec::SmallVec;

use super::proto_schema::{Absent, Field, Form, Kind, Message, ProtoSchema};
use super::wire::{Input, JsonWriter, WireError, utf8, zigzag};
use crate::daemon::records::paths::Wanted;

const WRONG_TYPE: WireError = WireError::Invalid("a field has another type than the schema gives it");

/// A value as the wire has it, before its field's type gives it a meaning.
#[derive(Debug, Clone, Copy)]
enum Raw<'a> {
    Varint(u64),
    Fixed32(u32),
    Fixed64(u64),
    Bytes(&'a [u8]),
}

/// A message's values, each with its field's position in [`Message::fields`], in the order of the wire.
type Values<'a> = SmallVec<[(usize, Raw<'a>); 16]>;

impl ProtoSchema {
    /// Reads which of the file's messages a record holds: a count, then a position at each level of nesting.
    pub fn read_message_indexes(&self, input: &mut Input<'_>) -> Result<usize, WireError> {
        let count = input.size()?;
        let no_such = WireError::Invalid("the schema has no such message");
        // The first message is so common that it is written as a count of 0.
        let first = if count == 0 { 0 } else { input.size()? };
        let mut message = *self.top_level.get(first).ok_or(no_such)?;
        for _ in 1..count {
            message = *self.messages[message].nested.get(input.size()?).ok_or(no_such)?;
        }
        Ok(message)
    }

    pub fn to_json(&self, message: usize, bytes: &[u8], wanted: Wanted<'_>) -> Result<String, WireError> {
        let mut walk = Walk { schema: self, out: JsonWriter::for_record(bytes) };
        walk.message(&self.messages[message], bytes, wanted, 0)?;
        Ok(walk.out.finish())
    }
}

/// Splits a message into the values of its known fields.
fn split<'a>(message: &Message, bytes: &'a [u8]) -> Result<Values<'a>, WireError> {
    let (mut input, mut values) = (Input(bytes), Values::new());
    // A group is an old form of nested message. What it holds is passed over.
    let mut open_groups = 0usize;
    while !input.0.is_empty() {
        let tag = input.varint()?;
        let raw = match (tag >> 3, tag & 7) {
            (0, _) => return Err(WireError::Invalid("a field has the number 0")),
            (_, 0) => Raw::Varint(input.varint()?),
            (_, 1) => Raw::Fixed64(u64::from_le_bytes(input.array()?)),
            (_, 2) => {
                let length = usize::try_from(input.varint()?).or(Err(WireError::Truncated))?;
                Raw::Bytes(input.take(length)?)
            }
            (_, 5) => Raw::Fixed32(u32::from_le_bytes(input.array()?)),
            (_, 3) => {
                open_groups += 1;
                continue;
            }
            (_, 4) if open_groups > 0 => {
                open_groups -= 1;
                continue;
            }
            _ => return Err(WireError::Invalid("a field has an unknown wire type")),
        };
        if open_groups == 0
            && let Ok(position) = message.fields.binary_search_by_key(&(tag >> 3), |field| field.number)
        {
            values.push((position, raw));
        }
    }
    if open_groups > 0 { Err(WireError::Truncated) } else { Ok(values) }
}

/// The values that count for a field. Another member of its `oneof` cancels those that came before it.
fn values_of<'a>(message: &Message, position: usize, values: &[(usize, Raw<'a>)]) -> SmallVec<[Raw<'a>; 2]> {
    let oneof = message.fields[position].oneof;
    let mut own = SmallVec::new();
    for &(other, raw) in values {
        if other == position {
            own.push(raw);
        } else if oneof.is_some() && message.fields[other].oneof == oneof {
            own.clear();
        }
    }
    own
}

/// The last value of the field with this number.
fn last_of<'a>(message: &Message, number: u64, values: &[(usize, Raw<'a>)]) -> Option<Raw<'a>> {
    values.iter().rev().find(|(position, _)| message.fields[*position].number == number).map(|(_, raw)| *raw)
}

fn bytes_of(raw: Raw<'_>) -> Result<&[u8], WireError> {
    if let Raw::Bytes(bytes) = raw { Ok(bytes) } else { Err(WRONG_TYPE) }
}

/// Reads one of a packed list's values.
fn unpack<'a>(kind: Kind, input: &mut Input<'a>) -> Result<Raw<'a>, WireError> {
    Ok(match zero(kind) {
        Raw::Fixed32(_) => Raw::Fixed32(u32::from_le_bytes(input.array()?)),
        Raw::Fixed64(_) => Raw::Fixed64(u64::from_le_bytes(input.array()?)),
        _ => Raw::Varint(input.varint()?),
    })
}

fn zero(kind: Kind) -> Raw<'static> {
    match kind {
        Kind::Scalar(Type::Float | Type::Fixed32 | Type::Sfixed32) => Raw::Fixed32(0),
        Kind::Scalar(Type::Double | Type::Fixed64 | Type::Sfixed64) => Raw::Fixed64(0),
        Kind::Scalar(Type::String | Type::Bytes) | Kind::Message(_) => Raw::Bytes(&[]),
        _ => Raw::Varint(0),
    }
}

struct Walk<'a> {
    schema: &'a ProtoSchema,
    out: JsonWriter,
}

impl Walk<'_> {
    fn message(&mut self, message: &Message, bytes: &[u8], wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        let values = split(message, bytes)?;
        let integer = |number| match last_of(message, number, &values) {
            Some(Raw::Varint(integer)) => Ok(integer as i64),
            Some(_) => Err(WRONG_TYPE),
            None => Ok(0),
        };
        match message.form {
            Form::Timestamp => self.out.instant(i128::from(integer(1)?) * 1_000_000 + i128::from(integer(2)? / 1_000)),
            Form::LocalTimestamp => {
                self.out.local_time(i128::from(integer(1)?) * 1_000_000 + i128::from(integer(2)? / 1_000));
            }
            Form::DateTime => {
                let (date, time) = ([integer(1)?, integer(2)?, integer(3)?], [integer(4)?, integer(5)?, integer(6)?]);
                let local = format!(
                    "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:09}",
                    date[0],
                    date[1],
                    date[2],
                    time[0],
                    time[1],
                    time[2],
                    integer(7)?
                );
                self.date_time(local, last_of(message, 8, &values), last_of(message, 9, &values))?;
            }
            Form::Date => {
                self.out.plain_string(format_args!("{:04}-{:02}-{:02}", integer(1)?, integer(2)?, integer(3)?))
            }
            Form::Decimal => {
                let digits = bytes_of(last_of(message, 1, &values).unwrap_or(Raw::Bytes(&[])))?;
                self.out.decimal(digits, integer(3)? as usize);
            }
            Form::Transparent => {
                let position = values.last().map_or(0, |(position, _)| *position);
                match message.fields.get(position) {
                    Some(field) if field.name != "null_value" => {
                        self.field(field, &values_of(message, position, &values), wanted, depth)?;
                    }
                    _ => self.out.null(),
                }
            }
            Form::Object | Form::MapEntry => {
                self.out.punctuation(b'{');
                for (position, field) in message.fields.iter().enumerate() {
                    let mut names = [&field.name, &field.json_name].into_iter();
                    if let Some((name, wanted)) = names.find_map(|name| Some((name, wanted.field(name)?))) {
                        self.out.field(name);
                        self.field(field, &values_of(message, position, &values), wanted, depth)?;
                    }
                }
                self.out.punctuation(b'}');
            }
        }
        Ok(())
    }

    /// A `google.type.DateTime` is an instant if it has an offset or a zone, each in the first field of a message.
    fn date_time(&mut self, local: String, offset: Option<Raw<'_>>, zone: Option<Raw<'_>>) -> Result<(), WireError> {
        let invalid = WireError::Invalid("a DateTime is not a time, or its zone is not known");
        let zone = match (offset.map(bytes_of).transpose()?, zone.map(bytes_of).transpose()?) {
            (Some([0x08, seconds @ ..]), _) => {
                let offset = jiff::tz::Offset::from_seconds(Input(seconds).varint()? as i32);
                offset.or(Err(invalid))?.to_time_zone()
            }
            (Some(_), _) => jiff::tz::TimeZone::UTC,
            (None, Some([0x0a, id @ ..])) => {
                let mut id = Input(id);
                let length = id.varint()? as usize;
                jiff::tz::TimeZone::get(utf8(id.take(length)?)?).or(Err(invalid))?
            }
            (None, _) => {
                self.out.plain_string(local);
                return Ok(());
            }
        };
        let instant = local.parse::<jiff::civil::DateTime>().and_then(|local| zone.to_timestamp(local));
        self.out.plain_string(instant.or(Err(invalid))?);
        Ok(())
    }

    fn field(&mut self, field: &Field, values: &[Raw<'_>], wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        let depth = depth + 1;
        self.out.count_value(depth)?;
        if field.repeated {
            return match field.kind {
                Kind::Message(entry) if self.schema.messages[entry].form == Form::MapEntry => {
                    self.map(&self.schema.messages[entry], values, wanted, depth)
                }
                kind => self.list(kind, values, wanted.items(), depth),
            };
        }
        match (values, field.kind, &field.when_absent) {
            ([], _, Absent::Null) => self.out.null(),
            ([], _, Absent::Zero) if matches!(wanted, Wanted::IfSet) => self.out.null(),
            ([], _, Absent::Default(text)) => self.out.value(text),
            ([], kind, Absent::Zero) => self.value(kind, zero(kind), wanted, depth)?,
            // A message that comes in several parts is their sum. Of any other value, the last counts.
            ([_, _, ..], Kind::Message(_), _) => {
                let parts: Vec<_> = values.iter().map(|raw| bytes_of(*raw)).collect::<Result<_, _>>()?;
                self.value(field.kind, Raw::Bytes(&parts.concat()), wanted, depth)?;
            }
            ([.., last], kind, _) => self.value(kind, *last, wanted, depth)?,
        }
        Ok(())
    }

    fn list(&mut self, kind: Kind, values: &[Raw<'_>], wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        self.out.punctuation(b'[');
        for &raw in values {
            if let Raw::Bytes(packed) = raw
                && !matches!(zero(kind), Raw::Bytes(_))
            {
                let mut input = Input(packed);
                while !input.0.is_empty() {
                    self.item(kind, unpack(kind, &mut input)?, wanted, depth)?;
                }
            } else {
                self.item(kind, raw, wanted, depth)?;
            }
        }
        self.out.punctuation(b']');
        Ok(())
    }

    fn item(&mut self, kind: Kind, raw: Raw<'_>, wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        self.out.count_value(depth + 1)?;
        self.out.item();
        self.value(kind, raw, wanted, depth + 1)
    }

    fn map(&mut self, entry: &Message, values: &[Raw<'_>], wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        self.out.punctuation(b'{');
        // Without two fields, the values are of an unknown type.
        if let [key, value] = &entry.fields[..] {
            for &raw in values {
                let pair = split(entry, bytes_of(raw)?)?;
                let name = match last_of(entry, key.number, &pair).unwrap_or(zero(key.kind)) {
                    Raw::Bytes(text) => Cow::Borrowed(utf8(text)?),
                    number => {
                        let mut digits = Walk { schema: self.schema, out: JsonWriter::for_record(&[]) };
                        digits.value(key.kind, number, Wanted::All, depth)?;
                        Cow::Owned(digits.out.finish())
                    }
                };
                if let Some(wanted) = wanted.field(&name) {
                    self.out.field(&name);
                    self.field(value, &values_of(entry, 1, &pair), wanted, depth)?;
                }
            }
        }
        self.out.punctuation(b'}');
        Ok(())
    }

    fn value(&mut self, kind: Kind, raw: Raw<'_>, wanted: Wanted<'_>, depth: usize) -> Result<(), WireError> {
        let scalar = match (kind, raw) {
            (Kind::Scalar(scalar), _) => scalar,
            (Kind::Message(message), _) => {
                // A wrapper that is there has been set, if only to zero.
                let wanted = if matches!(wanted, Wanted::IfSet) { Wanted::All } else { wanted };
                return self.message(&self.schema.messages[message], bytes_of(raw)?, wanted, depth);
            }
            (Kind::Enum(names), Raw::Varint(number)) => {
                match self.schema.enums[names].iter().find(|(known, _)| *known == number as i32) {
                    Some((_, name)) => self.out.value(name),
                    None => self.out.value(number as i32),
                }
                return Ok(());
            }
            (Kind::Enum(_), _) => return Err(WRONG_TYPE),
        };
        match (scalar, raw) {
            (Type::String, Raw::Bytes(bytes)) => self.out.value(utf8(bytes)?),
            (Type::Bytes, Raw::Bytes(bytes)) => self.out.bytes(bytes),
            (Type::Bool, Raw::Varint(number)) => self.out.value(number != 0),
            (Type::Int32, Raw::Varint(number)) => self.out.value(number as i32),
            (Type::Uint32, Raw::Varint(number)) => self.out.value(number as u32),
            (Type::Sint32 | Type::Sint64, Raw::Varint(number)) => self.out.value(zigzag(number)),
            (Type::Int64, Raw::Varint(number)) | (Type::Sfixed64, Raw::Fixed64(number)) => {
                self.out.value(number as i64)
            }
            (Type::Uint64, Raw::Varint(number)) | (Type::Fixed64, Raw::Fixed64(number)) => self.out.value(number),
            (Type::Fixed32, Raw::Fixed32(number)) => self.out.value(number),
            (Type::Sfixed32, Raw::Fixed32(number)) => self.out.value(number as i32),
            (Type::Float, Raw::Fixed32(bits)) => self.out.value(f32::from_bits(bits)),
            (Type::Double, Raw::Fixed64(bits)) => self.out.value(f64::from_bits(bits)),
            _ => return Err(WRONG_TYPE),
        }
        Ok(())
    }
}
