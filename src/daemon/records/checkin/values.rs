//! Ids, text and times in the values that a record's paths lead to.

use std::borrow::Cow;

use base64::Engine;
use serde_json::value::RawValue;

use crate::daemon::records::json::unquote;
use crate::daemon::records::paths::Found;
use crate::daemon::records::registry::decimal_text;
use crate::data::TimeRules;
use crate::engine::model::{FieldError, Time, check_id, quoted};

/// From here up, a double cannot hold every integer, so an id may have lost digits.
const FIRST_INEXACT_DOUBLE: f64 = 9_007_199_254_740_992.0;
/// MongoDB's extended JSON wraps a value in an object whose one field names its type.
const MONGO_WRAPPERS: [&str; 6] = ["$oid", "$date", "$numberInt", "$numberLong", "$numberDouble", "$numberDecimal"];

/// The JSON inside one of MongoDB's wrappers.
fn unwrap_mongo(json: &str) -> Option<&str> {
    if !json.starts_with('{') {
        return None;
    }
    let object: std::collections::BTreeMap<&str, &RawValue> = serde_json::from_str(json).ok()?;
    let (name, inner) = object.first_key_value().filter(|_| object.len() == 1)?;
    MONGO_WRAPPERS.contains(name).then(|| inner.get())
}

/// Debezium writes a column of numbers with no fixed scale as an object: its digits in base64, and how many follow the point.
fn variable_scale_decimal(json: &str) -> Option<String> {
    #[derive(serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Decimal {
        scale: usize,
        value: String,
    }
    let decimal: Decimal = json.starts_with('{').then(|| serde_json::from_str(json).ok())??;
    decimal_text(&base64::prelude::BASE64_STANDARD.decode(decimal.value).ok()?, decimal.scale)
}

/// A string's text, or the digits of a whole number, however it is written: `7`, `7.0` or `7e0`.
#[inline]
fn id_text(json: &str) -> Option<Cow<'_, str>> {
    if json.starts_with('"') {
        return unquote(json);
    }
    if json.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()) {
        return Some(json.into());
    }
    if let Some(inner) = unwrap_mongo(json) {
        return id_text(inner);
    }
    if let Some(decimal) = variable_scale_decimal(json) {
        return (!decimal.contains('.')).then(|| decimal.into());
    }
    let number: f64 = json.parse().ok()?;
    (number.fract() == 0.0 && number.abs() < FIRST_INEXACT_DOUBLE).then(|| (number as i64).to_string().into())
}

/// The id at the path `field`, or `None` if it is missing, null or empty.
#[inline]
pub fn id<'a>(found: Found<'a>, field: &str) -> Result<Option<Cow<'a, str>>, FieldError> {
    let id = match found {
        Found::Missing | Found::Null => return Ok(None),
        Found::Text(text) => text.into(),
        Found::Json(json) => id_text(json).ok_or_else(|| {
            FieldError::new(field, format!("{} is not valid; give an id, as a string or an integer", quoted(json)))
        })?,
    };
    if id.is_empty() {
        return Ok(None);
    }
    check_id(field, &id)?;
    Ok(Some(id))
}

/// A value as it would stand in a file's cell. One that is missing or null is empty.
pub fn text(found: Found<'_>) -> Cow<'_, str> {
    match found {
        Found::Missing | Found::Null => "".into(),
        Found::Text(text) => text.into(),
        Found::Json(json) => {
            id_text(json).or_else(|| variable_scale_decimal(json).map(Cow::from)).unwrap_or(json.into())
        }
    }
}

/// The time in some JSON.
#[inline]
pub fn time(json: &str, rules: TimeRules<'_>) -> Result<Time, FieldError> {
    if let Some(text) = unquote(json) {
        return rules.read(&text);
    }
    if let Some(inner) = unwrap_mongo(json) {
        return time(inner, rules);
    }
    rules.numbered_date(json).unwrap_or_else(|| json.parse().map_or_else(|_| json.parse(), Time::from_epoch))
}
