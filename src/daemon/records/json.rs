//! JSON text in a record's bytes, and its limits.

use std::borrow::Cow;

use serde::Serialize;

use super::{Reason, Reject};

/// The largest value that is read, in bytes.
const MAX_RECORD_BYTES: usize = 1 << 20;
/// The deepest nesting of objects and lists that is read.
pub const MAX_DEPTH: usize = 64;
/// A schema registry puts a zero byte and a four-byte schema id before the JSON.
pub const REGISTRY_PREFIX_BYTES: usize = 5;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// The JSON of one of our own types, none of which can fail to serialise.
pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("our records have string keys and valid times")
}

/// The bytes of a value that is neither empty nor too long.
pub fn within_limit(value: Option<&[u8]>) -> Result<&[u8], Reject> {
    match value {
        None => Err(Reject::new(Reason::Empty, "the value is null; send a JSON object")),
        Some([]) => Err(Reject::new(Reason::Empty, "the value is empty; send a JSON object")),
        Some(long) if long.len() > MAX_RECORD_BYTES => {
            let detail = format!("the value is {} bytes long; send at most {MAX_RECORD_BYTES}", long.len());
            Err(Reject::new(Reason::TooLarge, detail))
        }
        Some(bytes) => Ok(bytes),
    }
}

/// The text in some bytes that should be JSON, if it is UTF-8 and not nested too deeply.
pub fn json_text(bytes: &[u8]) -> Result<&str, Reject> {
    let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes);
    let text = str::from_utf8(bytes).map_err(|error| {
        let detail = format!("the value is not UTF-8 after {} bytes; send JSON as UTF-8", error.valid_up_to());
        Reject::new(Reason::Malformed, detail)
    })?;
    if nests_too_deeply(bytes) {
        return Err(Reject::new(Reason::TooLarge, format!("the JSON is nested more than {MAX_DEPTH} deep")));
    }
    Ok(text)
}

fn nests_too_deeply(json: &[u8]) -> bool {
    // Nearly every record has too few brackets to need the slow scan.
    if json.len() <= 2 * MAX_DEPTH || memchr::memchr2_iter(b'{', b'[', json).nth(MAX_DEPTH).is_none() {
        return false;
    }
    let mut depth = 0usize;
    let mut in_string = false;
    let mut escaped = false;
    for byte in json {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => in_string = !in_string,
            b'{' | b'[' if !in_string => depth += 1,
            b'}' | b']' if !in_string => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > MAX_DEPTH {
            return true;
        }
    }
    false
}

/// The text of a JSON string. It allocates only if there are escapes.
#[inline]
pub fn unquote(json: &str) -> Option<Cow<'_, str>> {
    let inner = json.strip_prefix('"')?.strip_suffix('"')?;
    if inner.bytes().any(|byte| byte == b'\\') {
        serde_json::from_str(json).ok().map(Cow::Owned)
    } else {
        Some(Cow::Borrowed(inner))
    }
}

/// Whether some text begins as a JSON object or list does.
pub fn opens_as_json(text: &str) -> bool {
    text.trim_start().starts_with(['{', '['])
}
