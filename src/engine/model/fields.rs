//! Reads the fields of a JSON object, with errors that name the field and the fix.

use serde_json::{Map, Value};

use super::FieldError;
use super::error::quoted;
use super::limits::MAX_ID_BYTES;

/// A JSON object whose field names are all known.
pub struct Fields<'a>(&'a Map<String, Value>);

impl<'a> Fields<'a> {
    /// Checks that `value`, which messages call `what`, is an object with no field outside `known`.
    pub fn of(value: &'a Value, what: &str, known: &[&str]) -> Result<Self, FieldError> {
        let object = value.as_object().ok_or_else(|| wrong(what, value, "a JSON object"))?;
        let Some(name) = object.keys().find(|name| !known.contains(&name.as_str())) else {
            return Ok(Self(object));
        };
        let fix = match nearest(name, known.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!("the fields are {}", known.join(", ")),
        };
        let shown: String = name.escape_debug().take(60).collect();
        Err(FieldError::new(shown, format!("unknown field; {fix}")))
    }

    /// A field that may be missing or null. `expected` describes what `read` accepts.
    pub fn optional<T>(
        &self,
        name: &str,
        expected: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<Option<T>, FieldError> {
        match self.0.get(name) {
            None | Some(Value::Null) => Ok(None),
            Some(value) => read(value).map(Some).ok_or_else(|| wrong(name, value, expected)),
        }
    }

    /// A field that must be there.
    pub fn required<T>(
        &self,
        name: &str,
        expected: &str,
        read: impl FnOnce(&'a Value) -> Option<T>,
    ) -> Result<T, FieldError> {
        self.optional(name, expected, read)?.ok_or_else(|| FieldError::new(name, format!("missing; give {expected}")))
    }

    /// A required id: a string, or an integer that stands for its decimal spelling.
    pub fn id(&self, name: &str) -> Result<String, FieldError> {
        let id = self.required(name, "an id, as a string or a 64-bit integer", as_id)?;
        check_id(name, &id)?;
        Ok(id)
    }

    /// An optional list of ids, which is not empty.
    pub fn ids(&self, name: &str) -> Result<Option<Vec<String>>, FieldError> {
        self.optional(name, r#"a list of one id or more, such as ["7", "8"]"#, |value| {
            value.as_array().filter(|ids| !ids.is_empty())?.iter().map(as_id).collect()
        })
    }

    /// An optional count. `3.0` is accepted, since many tools write every number that way.
    pub fn count(&self, name: &str) -> Result<Option<u32>, FieldError> {
        self.optional(name, "a whole number from 0 to 4294967295", |value| {
            let number = value.as_f64()?;
            (f64::from(number as u32) == number).then_some(number as u32)
        })
    }

    /// An optional list of strings.
    pub fn strings(&self, name: &str) -> Result<Option<Vec<String>>, FieldError> {
        self.optional(name, r#"a list of strings, such as ["burger", "fries"]"#, |value| {
            value.as_array()?.iter().map(|item| item.as_str().map(str::to_owned)).collect()
        })
    }
}

fn as_id(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) if !number.is_f64() => Some(number.to_string()),
        // Many tools write every number as a double, which is exact only so far.
        _ => value.as_f64().filter(|it| it.fract() == 0.0 && it.abs() < 9e15).map(|it| (it as i64).to_string()),
    }
}

fn wrong(field: &str, value: &Value, expected: &str) -> FieldError {
    let found = match value {
        Value::String(text) => quoted(text),
        Value::Array(_) => "this list".to_owned(),
        Value::Object(_) => "an object".to_owned(),
        other => other.to_string(),
    };
    FieldError::new(field, format!("{found} is not valid; give {expected}"))
}

/// Refuses an id that is empty or too long.
pub fn check_id(field: &str, id: &str) -> Result<(), FieldError> {
    match id.len() {
        0 => Err(FieldError::new(field, "is empty; give at least one character")),
        1..=MAX_ID_BYTES => Ok(()),
        bytes => Err(FieldError::new(field, format!("is {bytes} bytes long; use at most {MAX_ID_BYTES}"))),
    }
}

/// The name most like `typed`, if any is close enough to be what was meant.
pub fn nearest<'a>(typed: &str, names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let typed: String = typed.chars().take(100).flat_map(char::to_lowercase).collect();
    let likeness = |name: &str| {
        let part = typed.len() > 3 && name.contains(&typed);
        strsim::jaro_winkler(&typed, name).max(if part { 0.85 } else { 0.0 })
    };
    names
        .map(|name| (likeness(name), name))
        .filter(|(score, _)| *score > 0.75)
        .max_by(|a, b| a.0.total_cmp(&b.0).then(b.1.cmp(a.1)))
        .map(|(_, name)| name)
}
