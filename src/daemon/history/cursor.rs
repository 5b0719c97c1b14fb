//! Where a walk back through the changes topic has come to. Any instance can go on from it.

use std::fmt;
use std::str::FromStr;

use super::error::HistoryError;
use crate::engine::model::Time;

/// It is written like `1_120.97_`: the format's version, the offsets, and the floor in microseconds.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Cursor {
    /// For each partition, the offset below which records are still to be read.
    pub(super) offsets: Vec<i64>,
    /// No wanted record has a timestamp before this.
    pub(super) floor: Option<Time>,
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let offsets: Vec<String> = self.offsets.iter().map(i64::to_string).collect();
        let floor = self.floor.map(|floor| floor.as_micros().to_string()).unwrap_or_default();
        write!(f, "1_{}_{floor}", offsets.join("."))
    }
}

impl FromStr for Cursor {
    type Err = HistoryError;

    fn from_str(text: &str) -> Result<Self, HistoryError> {
        let read = || {
            let (offsets, floor) = text.strip_prefix("1_")?.split_once('_')?;
            let offset = |text: &str| text.parse().ok().filter(|offset| *offset >= 0);
            let floor = if floor.is_empty() { None } else { Some(Time::from_micros(floor.parse().ok()?)?) };
            Some(Self { offsets: offsets.split('.').map(offset).collect::<Option<_>>()?, floor })
        };
        read().ok_or(HistoryError::BadCursor)
    }
}
