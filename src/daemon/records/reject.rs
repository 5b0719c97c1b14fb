//! Why a record could not be read.

use super::part::Part;
use crate::engine::model::FieldError;

/// Why a record became a dead letter. The names are the `reason` header and metric label.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reason {
    /// The value is null or has no bytes.
    Empty,
    /// The value is not UTF-8 JSON, or does not fit its schema.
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
    /// The part of a check-in whose field is missing, if that is what is wrong.
    pub missing: Option<Part>,
}

impl Reject {
    pub(super) fn new(reason: Reason, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into(), missing: None }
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

/// A check-in record that gave less than it holds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum DecodeError {
    /// The record is at fault, and becomes a dead letter.
    Rejected(Reject),
    /// The registry did not give the record's schema. Nothing was read: wait, and decode the record again.
    RegistryUnavailable(String),
}

impl From<Reject> for DecodeError {
    fn from(reject: Reject) -> Self {
        Self::Rejected(reject)
    }
}
