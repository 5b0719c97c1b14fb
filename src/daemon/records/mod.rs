//! The bytes of Kafka records: reading those that come in, and writing those that go out. No I/O.

mod checkin;
mod control;
mod output;
mod paths;
mod progress;
#[cfg(test)]
mod release_tests;
#[cfg(test)]
mod schemas;

use serde::Serialize;

pub(crate) use checkin::{Decoder, FieldNames};
pub(crate) use control::{decode_query, decode_update};
pub(crate) use output::{ChangeFormat, Published, decode_change};
pub(crate) use progress::{Ahead, Offsets, PROGRESS_VERSION, Progress, TopicIds};
#[cfg(test)]
pub(crate) use schemas::{check_in_schema, update_schema};

use crate::engine::model::FieldError;

/// The largest value that is read, in bytes.
const MAX_RECORD_BYTES: usize = 1 << 20;
/// The deepest nesting of JSON objects and lists that is read.
const MAX_JSON_DEPTH: usize = 64;
/// A schema registry puts a zero byte and a four-byte schema id before the JSON.
const REGISTRY_PREFIX_BYTES: usize = 5;

/// Why a record became a dead letter. The names are the `reason` header and metric label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reason {
    /// The value is null or has no bytes.
    Empty,
    /// The value is not UTF-8 JSON.
    Malformed,
    /// The value is too long, or nested too deeply.
    TooLarge,
    /// A field or the key is missing or wrong.
    Invalid,
    /// The check-in is dated in the future.
    Future,
}

impl Reason {
    pub const ALL: [Self; 5] = [Self::Empty, Self::Malformed, Self::TooLarge, Self::Invalid, Self::Future];

    pub fn name(self) -> &'static str {
        match self {
            Self::Empty => "empty",
            Self::Malformed => "malformed",
            Self::TooLarge => "too_large",
            Self::Invalid => "invalid",
            Self::Future => "future",
        }
    }
}

/// What is wrong with a record, and the fix.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Reject {
    pub reason: Reason,
    pub detail: String,
}

impl Reject {
    fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }
}

impl From<FieldError> for Reject {
    fn from(error: FieldError) -> Self {
        Self::new(Reason::Invalid, error.to_string())
    }
}

impl From<serde_json::Error> for Reject {
    fn from(error: serde_json::Error) -> Self {
        Self::new(Reason::Malformed, format!("the value is not valid JSON: {error}"))
    }
}

/// The JSON of one of our own types, none of which can fail to serialise.
pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("our records have string keys and valid times")
}

/// The JSON text in a value, within the limits.
fn json_text(value: Option<&[u8]>) -> Result<&str, Reject> {
    let bytes = match value {
        None => return Err(Reject::new(Reason::Empty, "the value is null; send a JSON object")),
        Some([]) => return Err(Reject::new(Reason::Empty, "the value is empty; send a JSON object")),
        Some(long) if long.len() > MAX_RECORD_BYTES => {
            let detail = format!("the value is {} bytes long; send at most {MAX_RECORD_BYTES}", long.len());
            return Err(Reject::new(Reason::TooLarge, detail));
        }
        Some(prefixed @ [0, ..]) => prefixed.get(REGISTRY_PREFIX_BYTES..).ok_or_else(|| {
            Reject::new(Reason::Malformed, "the value ends inside the schema registry's five-byte prefix")
        })?,
        Some([0xef, 0xbb, 0xbf, rest @ ..] | rest) => rest,
    };
    let text = str::from_utf8(bytes).map_err(|error| {
        let detail = format!("the value is not UTF-8 after {} bytes; send JSON as UTF-8", error.valid_up_to());
        Reject::new(Reason::Malformed, detail)
    })?;
    if nests_too_deeply(bytes) {
        return Err(Reject::new(Reason::TooLarge, format!("the JSON is nested more than {MAX_JSON_DEPTH} deep")));
    }
    Ok(text)
}

fn nests_too_deeply(json: &[u8]) -> bool {
    if json.len() <= 2 * MAX_JSON_DEPTH || memchr::memchr2_iter(b'{', b'[', json).nth(MAX_JSON_DEPTH).is_none() {
        return false;
    }
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    json.iter().any(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth > MAX_JSON_DEPTH
    })
}
