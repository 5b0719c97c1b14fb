//! A number of visits, given outright or as a share.

use std::borrow::Cow;
use std::fmt;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Serialize, Serializer};
use serde_json::Value;

/// A least number of visits.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Threshold {
    /// This many visits.
    Visits(f64),
    /// This percentage of the largest value in the query's window, written like `"40%"`.
    Percent(f64),
}

impl Threshold {
    pub(crate) fn from_json(value: &Value) -> Option<Self> {
        match value {
            Value::String(text) => text.trim().strip_suffix('%')?.trim_end().parse().ok().map(Self::Percent),
            other => other.as_f64().map(Self::Visits),
        }
    }

    /// The number of visits, where `largest` gives the value that a percentage refers to.
    pub(crate) fn resolve(self, largest: impl FnOnce() -> f64) -> f64 {
        match self {
            Self::Visits(visits) => visits,
            Self::Percent(percent) => largest() * percent / 100.0,
        }
    }

    pub(crate) fn is_relative(self) -> bool {
        matches!(self, Self::Percent(_))
    }
}

impl fmt::Display for Threshold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Visits(visits) => write!(f, "{visits}"),
            Self::Percent(percent) => write!(f, "{percent}%"),
        }
    }
}

impl Serialize for Threshold {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Visits(visits) if f64::from(visits as u32) == visits => serializer.serialize_u32(visits as u32),
            Self::Visits(visits) => serializer.serialize_f64(visits),
            Self::Percent(_) => serializer.collect_str(self),
        }
    }
}

impl JsonSchema for Threshold {
    fn schema_name() -> Cow<'static, str> {
        "Threshold".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["number", "string"], "minimum": 0, "pattern": "^[0-9]+(\\.[0-9]+)?%$"})
    }
}
