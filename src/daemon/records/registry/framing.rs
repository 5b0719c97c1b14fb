//! How a record says which schema it was written with.

use std::fmt;

use super::wire::Input;
use crate::daemon::records::json::REGISTRY_PREFIX_BYTES;
use crate::daemon::records::{Reason, Reject};

/// The headers in which newer serializers may name the schema, in place of the prefix.
pub const KEY_SCHEMA_HEADER: &str = "__key_schema_id";
pub const VALUE_SCHEMA_HEADER: &str = "__value_schema_id";

/// A schema's name in the registry.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum SchemaId {
    Number(u32),
    Guid([u8; 16]),
}

impl SchemaId {
    /// A registry's ids are signed. It answers a larger one as if it were no registry, which would stop reading.
    fn of_number(bytes: [u8; 4]) -> Result<Self, Reject> {
        let number = u32::from_be_bytes(bytes);
        if i32::try_from(number).is_err() {
            let problem = format!("the record names the schema {number}, which is more than a registry's ids can be");
            return Err(Reject::new(Reason::Malformed, problem));
        }
        Ok(Self::Number(number))
    }
}

impl fmt::Display for SchemaId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Guid(bytes) => apache_avro::Uuid::from_bytes(*bytes).fmt(f),
        }
    }
}

/// A key or a value that names its schema.
#[derive(Debug, Clone, Copy)]
pub struct Framed<'a> {
    pub id: SchemaId,
    /// What follows the id, if that is in a header. Protobuf's message indexes are there, or else begin the payload.
    pub header_rest: Option<&'a [u8]>,
    pub payload: &'a [u8],
}

impl<'a> Framed<'a> {
    /// Takes apart bytes that begin with a schema's id, or whose `header` holds one. Others give `None`.
    #[inline]
    pub fn of(bytes: &'a [u8], header: Option<&'a [u8]>) -> Result<Option<Self>, Reject> {
        if let Some(header) = header {
            let mut input = Input(header);
            let id = match input.array() {
                Ok([0]) => input.array().ok().map(SchemaId::of_number).transpose()?,
                Ok([1]) => input.array().map(SchemaId::Guid).ok(),
                _ => None,
            };
            let id = id.ok_or_else(|| Reject::new(Reason::Malformed, "the header that names the schema is damaged"))?;
            return Ok(Some(Self { id, header_rest: Some(input.0), payload: bytes }));
        }
        match bytes {
            [1, rest @ ..] if rest.len() >= 16 => {
                let mut payload = Input(rest);
                return Ok(payload.array().ok().map(|guid| Self {
                    id: SchemaId::Guid(guid),
                    header_rest: None,
                    payload: payload.0,
                }));
            }
            // Its version, whether it is compressed, and a UUID.
            [3, 0 | 5, rest @ ..] if rest.len() >= 16 => {
                let fix = "have the producer use a Confluent-compatible registry, or send JSON";
                let problem =
                    format!("this names a schema of the AWS Glue Schema Registry, which cannot be read; {fix}");
                return Err(Reject::new(Reason::Malformed, problem));
            }
            _ => {}
        }
        match bytes.split_first_chunk::<REGISTRY_PREFIX_BYTES>() {
            Some(([0, id @ ..], payload)) => {
                Ok(Some(Self { id: SchemaId::of_number(*id)?, header_rest: None, payload }))
            }
            None if bytes.first() == Some(&0) => {
                Err(Reject::new(Reason::Malformed, "the value ends inside the schema registry's five-byte prefix"))
            }
            _ => Ok(None),
        }
    }

    /// Apicurio's own ids have eight bytes, and seldom reach the first four.
    pub fn may_be_apicurios(&self) -> bool {
        self.id == SchemaId::Number(0) && self.header_rest.is_none() && self.payload.len() >= 4
    }

    /// The payload, if it is JSON, which needs no schema.
    pub fn json(&self) -> Option<&'a str> {
        let text = str::from_utf8(self.payload).ok()?;
        serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok().then_some(text)
    }

    /// Whether the payload begins as a JSON object or list does. No schema was seen, so this is a guess.
    pub fn looks_like_json(&self) -> bool {
        matches!(self.payload.trim_ascii_start().first(), Some(b'{' | b'[')) || self.json().is_some()
    }

    /// The likelier format of a payload that is not JSON, in words.
    pub fn likely_format(&self) -> &'static str {
        // Protobuf's first message has the index 0, and its first field the tag 0x08 or 0x0a.
        match self.payload {
            [0, 0x08 | 0x0a, ..] => "Protobuf (or Avro)",
            _ => "Avro (or Protobuf)",
        }
    }

    /// The text in a payload that is one string, or a record of one string, in Avro or Protobuf. Their lengths tell
    /// them apart with no schema.
    pub fn lone_string(&self) -> Option<&'a str> {
        let mut avro = Input(self.payload);
        if avro.size().is_ok_and(|length| length == avro.0.len()) {
            return str::from_utf8(avro.0).ok();
        }
        let mut protobuf = Input(self.payload);
        for _ in 0..protobuf.size().ok()? {
            protobuf.size().ok()?;
        }
        let is_string = protobuf.varint().ok()? & 7 == 2;
        let fills_the_rest = protobuf.varint().ok()? == protobuf.0.len() as u64;
        str::from_utf8(protobuf.0).ok().filter(|_| is_string && fills_the_rest)
    }
}
