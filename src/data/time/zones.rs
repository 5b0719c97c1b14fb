//! Time zones, as settings and columns name them.

use jiff::tz::{Offset, TimeZone};

use super::syntax::{CivilTime, offset_seconds};
use crate::engine::model::{FieldError, Time, quoted};

/// The names that Rails, and so many tills, and Windows give to the zones of North America.
const COMMON_NAMES: [(&str, &str, &str); 8] = [
    ("Eastern Time (US & Canada)", "Eastern Standard Time", "America/New_York"),
    ("Central Time (US & Canada)", "Central Standard Time", "America/Chicago"),
    ("Mountain Time (US & Canada)", "Mountain Standard Time", "America/Denver"),
    ("Pacific Time (US & Canada)", "Pacific Standard Time", "America/Los_Angeles"),
    ("Atlantic Time (Canada)", "Atlantic Standard Time", "America/Halifax"),
    ("Arizona", "US Mountain Standard Time", "America/Phoenix"),
    ("Alaska", "Alaskan Standard Time", "America/Anchorage"),
    ("Hawaii", "Hawaiian Standard Time", "Pacific/Honolulu"),
];

/// A zone such as `America/New_York`, `+05:30` or `(GMT-08:00) Pacific Time (US & Canada)`.
pub fn zone_named(name: &str) -> Option<TimeZone> {
    let offset = offset_seconds(name.strip_prefix("UTC").filter(|rest| !rest.is_empty()).unwrap_or(name));
    if let Some(seconds) = offset {
        return Offset::from_seconds(seconds).ok().map(TimeZone::fixed);
    }
    let name = name.strip_prefix('(').and_then(|rest| rest.split_once(") ")).map_or(name, |(_, name)| name);
    let common =
        COMMON_NAMES.iter().find(|(rails, windows, _)| [rails, windows].iter().any(|it| it.eq_ignore_ascii_case(name)));
    TimeZone::get(common.map_or(name, |(.., standard)| standard)).ok()
}

/// The zone in a cell. One that is not known is an error only where a time needs it.
#[derive(Debug, Clone)]
pub struct NamedZone(Result<TimeZone, Box<str>>);

impl NamedZone {
    pub fn new(name: &str) -> Self {
        Self(zone_named(name).ok_or_else(|| name.into()))
    }

    pub fn as_zone(&self) -> Zone<'_> {
        self.0.as_ref().map_or_else(|name| Zone::Unknown(name), Zone::Known)
    }
}

/// The zone of one check-in's local time.
#[derive(Debug, Clone, Copy)]
pub enum Zone<'a> {
    Unset,
    Known(&'a TimeZone),
    Unknown(&'a str),
}

impl<'a> Zone<'a> {
    pub fn known(self) -> Option<&'a TimeZone> {
        if let Self::Known(zone) = self { Some(zone) } else { None }
    }

    /// The instant meant, if the calendar has it. Calls `assumed_utc` where nothing names a zone.
    #[inline]
    pub fn instant_of(self, written: CivilTime, assumed_utc: impl FnOnce()) -> Result<Option<Time>, FieldError> {
        match self {
            Self::Unknown(name) if written.is_local() => {
                let fix = "write it like America/New_York or +05:30, here or in the places file";
                Err(FieldError::new("time_zone", format!("the time zone {} is not known; {fix}", quoted(name))))
            }
            _ => Ok(written.instant(self.known(), assumed_utc)),
        }
    }
}
