//! Avro and Protobuf, through a Confluent-compatible schema registry.
//!
//! A record is turned into JSON, as far as the wanted paths lead, and is then read like any other. So paths, lists
//! and times mean the same in every format. Each record is read with the schema that it was written with, which is
//! all that a schema's evolution needs.

mod avro;
mod avro_names;
mod client;
#[cfg(test)]
mod dialect_tests;
mod framing;
mod proto_schema;
mod protobuf;
mod settings;
#[cfg(test)]
mod tests;
mod wire;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use parking_lot::RwLock;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::avro::AvroSchema;
use self::client::{Client, FetchError};
use self::framing::SchemaId;
pub(super) use self::framing::{Framed, KEY_SCHEMA_HEADER, VALUE_SCHEMA_HEADER};
use self::proto_schema::ProtoSchema;
pub(crate) use self::settings::RegistrySettings;
pub(super) use self::wire::decimal_text;
use self::wire::{Input, WireError};
use super::json::json_text;
use super::paths::{PathTree, Wanted, steps};
use super::{DecodeError, Reason, Reject};
use crate::engine::model::{FieldError, quoted};

/// A new schema may take this long to reach every node of the registry. Until then "not found" is not believed.
const REPLICATION_LAG: Duration = Duration::from_secs(5);
/// How long it is then believed before the registry is asked again.
const NOT_FOUND_LIFE: Duration = Duration::from_secs(60);
/// Records that only happen to begin with a zero byte name ids without end, so the cache is emptied at this size.
const MAX_CACHED: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Avro,
    Protobuf,
    Json,
}

/// A schema as the registry holds it.
#[derive(Debug, Clone)]
pub(crate) struct SchemaText {
    pub format: Format,
    pub text: String,
    /// The schemas that it uses, each after those that it uses in turn.
    pub references: Vec<String>,
}

/// What is known of a schema's id.
enum Entry {
    Avro(Box<AvroSchema>),
    Protobuf(ProtoSchema),
    Json,
    Unusable(String),
    /// With a `reference`, it is that subject which is missing.
    NotFound {
        since: Instant,
        reference: Option<String>,
    },
}

/// The record that some bytes come from.
#[derive(Clone, Copy, Default)]
pub struct Origin<'a> {
    /// Empty if it is not known.
    pub topic: &'a [u8],
    pub is_key: bool,
    /// How long ago it was written.
    pub age: Option<Duration>,
}

impl Origin<'_> {
    /// The subject under which serializers register by default.
    fn subject(self) -> Option<String> {
        let topic = str::from_utf8(self.topic).ok().filter(|topic| !topic.is_empty())?;
        Some(format!("{topic}-{}", if self.is_key { "key" } else { "value" }))
    }

    fn subject_hash(self) -> u64 {
        if self.topic.is_empty() { 0 } else { xxh3_64_with_seed(self.topic, self.is_key.into()) }
    }
}

impl Entry {
    fn parse(schema: &SchemaText) -> Self {
        let references = schema.references.iter().map(String::as_str);
        let parsed = match schema.format {
            Format::Avro => AvroSchema::parse(&schema.text, references).map(|schema| Self::Avro(schema.into())),
            Format::Protobuf => ProtoSchema::parse(&schema.text, references).map(Self::Protobuf),
            Format::Json => Ok(Self::Json),
        };
        parsed.unwrap_or_else(Self::Unusable)
    }
}

/// A key or a value as JSON.
pub struct Document<'a> {
    pub json: Cow<'a, str>,
    /// Whether its schema marked every date and time, so that a bare number is a true epoch time.
    pub marks_times: bool,
}

impl<'a> Document<'a> {
    pub fn of_json(bytes: &'a [u8]) -> Result<Self, DecodeError> {
        Ok(Self { json: json_text(bytes)?.into(), marks_times: false })
    }
}

/// The registry, if there is one, and the schemas that it has given. A schema never changes, so none is fetched twice.
pub struct Registry {
    client: Option<Client>,
    /// By id and the hash of a subject, since two topics' producers may be in different contexts.
    schemas: RwLock<HashMap<(SchemaId, u64), Arc<Entry>>>,
}

impl Registry {
    pub fn new(settings: &RegistrySettings) -> Result<Self, FieldError> {
        Ok(Self { client: Client::new(settings)?, schemas: RwLock::default() })
    }

    pub fn is_set(&self) -> bool {
        self.client.is_some()
    }

    /// Says why the registry cannot be used now, if one is set.
    pub fn probe(&self) -> Result<(), String> {
        self.client.as_ref().map_or(Ok(()), Client::probe)
    }

    /// Knows a schema without asking for it.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn insert(&self, id: u32, schema: &SchemaText) {
        self.schemas.write().insert((SchemaId::Number(id), 0), Arc::new(Entry::parse(schema)));
    }

    /// The wanted parts of a key or a value.
    pub fn read<'a>(
        &self,
        framed: Framed<'a>,
        wanted: Wanted<'_>,
        origin: Origin<'_>,
    ) -> Result<Document<'a>, DecodeError> {
        let (id, payload) = (framed.id, framed.payload);
        let malformed = |detail: String| Err(Reject::new(Reason::Malformed, detail).into());
        let entry = self.entry(id, origin)?;
        let (format, json, marks_times) = match entry.as_deref() {
            Some(Entry::Avro(schema)) => ("Avro", schema.to_json(payload, wanted), schema.marks_times),
            Some(Entry::Protobuf(schema)) => ("Protobuf", read_protobuf(schema, framed, wanted), false),
            Some(Entry::Json) => return Document::of_json(payload),
            None | Some(Entry::NotFound { .. }) if framed.looks_like_json() => return Document::of_json(payload),
            Some(Entry::Unusable(why)) => return malformed(format!("the schema {id} cannot be used: {why}")),
            None | Some(Entry::NotFound { .. }) if framed.may_be_apicurios() => {
                let fix =
                    "have its serializer write Confluent's four-byte ids, and set schema_registry to its ccompat URL";
                return malformed(format!("this seems to begin with Apicurio Registry's eight-byte id; {fix}"));
            }
            Some(Entry::NotFound { reference: Some(subject), .. }) => {
                let fix = "check that it is there, and that our user has permission to read it";
                return malformed(format!(
                    "the registry does not give {}, which the schema {id} uses; {fix}",
                    quoted(subject)
                ));
            }
            Some(Entry::NotFound { .. }) => {
                // Karapace hides what a user may not read.
                let fix = "check that schema_registry is the one that the producer uses, and that our user has permission to \
                    read its subject";
                return malformed(format!("the registry has no schema {id}; {fix}"));
            }
            None => {
                let (format, fix) = (framed.likely_format(), "set schema_registry to the registry's URL");
                return malformed(format!("this is {format} with the schema {id} of a registry; {fix}"));
            }
        };
        let json = json.map_err(|error| {
            let reason = if error == WireError::TooLarge { Reason::TooLarge } else { Reason::Malformed };
            Reject::new(reason, format!("this is not {format} of the schema {id}: {error}"))
        })?;
        Ok(Document { json: json.into(), marks_times })
    }

    /// What is known of an id, asking the registry if need be. `None` means that there is none to ask.
    fn entry(&self, id: SchemaId, origin: Origin<'_>) -> Result<Option<Arc<Entry>>, DecodeError> {
        let key = (id, origin.subject_hash());
        let cached = self.schemas.read().get(&key).cloned();
        let missing_since = match cached.as_deref() {
            Some(Entry::NotFound { since, .. }) => Some(*since).filter(|since| since.elapsed() < NOT_FOUND_LIFE),
            Some(_) => return Ok(cached),
            None => None,
        };
        let Some(client) = &self.client else { return Ok(None) };
        // A schema is registered after those that it uses, so a missing one of those is in doubt however old the record.
        let is_new = origin.age.is_some_and(|age| age < REPLICATION_LAG);
        let may_yet_arrive = |entry: &Entry| matches!(entry, Entry::NotFound { since, reference } if (is_new || reference.is_some()) && since.elapsed() < REPLICATION_LAG);
        if missing_since.is_some() && !cached.as_deref().is_some_and(may_yet_arrive) {
            return Ok(cached);
        }

        let not_found = |reference| Entry::NotFound { since: missing_since.unwrap_or_else(Instant::now), reference };
        let entry = Arc::new(match client.fetch(id, origin.subject().as_deref()) {
            Ok(schema) => Entry::parse(&schema),
            Err(FetchError::NotFound) => not_found(None),
            Err(FetchError::ReferenceNotFound(subject)) => not_found(Some(subject)),
            Err(FetchError::Unusable(why)) => Entry::Unusable(why),
            Err(FetchError::Unavailable(problem)) => return Err(DecodeError::RegistryUnavailable(problem)),
        });
        tracing::debug!("asked the registry for the schema {id}");
        let mut schemas = self.schemas.write();
        if schemas.len() >= MAX_CACHED {
            schemas.clear();
        }
        schemas.insert(key, entry.clone());
        if may_yet_arrive(&entry) {
            return Err(DecodeError::RegistryUnavailable(format!("the schema registry has no schema {id} yet")));
        }
        Ok(Some(entry))
    }
}

fn read_protobuf(schema: &ProtoSchema, framed: Framed<'_>, wanted: Wanted<'_>) -> Result<String, WireError> {
    let mut payload = Input(framed.payload);
    let message = match framed.header_rest {
        Some(rest) => schema.read_message_indexes(&mut Input(rest))?,
        None => schema.read_message_indexes(&mut payload)?,
    };
    schema.to_json(message, payload.0, wanted)
}

/// For the benchmark: turns records of one schema into JSON, as far as some dotted paths lead.
pub fn schema_reader(schema: &str, paths: &[&str]) -> impl Fn(&[u8]) -> Option<String> + use<> {
    let format = if schema.starts_with('{') { Format::Avro } else { Format::Protobuf };
    let entry = Entry::parse(&SchemaText { format, text: schema.to_owned(), references: Vec::new() });
    let mut tree = PathTree::default();
    for (slot, path) in paths.iter().enumerate() {
        tree.add(&steps(path), slot, false);
    }
    move |bytes| match &entry {
        Entry::Avro(schema) => schema.to_json(bytes, Wanted::Paths(&tree)).ok(),
        Entry::Protobuf(schema) => schema.to_json(schema.top_level[0], bytes, Wanted::Paths(&tree)).ok(),
        _ => None,
    }
}
