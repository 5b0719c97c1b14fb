//! The settings that say where a check-in's parts are.

use std::fmt;

use crate::daemon::records::part::Part;
use crate::daemon::records::paths::steps;
use crate::engine::model::{FieldError, quoted};

/// Where a check-in's parts are in a record.
#[derive(clap::Args, Debug, Clone, PartialEq, Eq)]
#[command(next_help_heading = "Fields of a check-in")]
pub(crate) struct FieldNames {
    /// The field that holds the user, such as data.customer.id, header:NAME, key: or key:PATH
    #[arg(id = "fields_user", long = "fields-user", env = "REGULARS_FIELDS_USER")]
    #[arg(value_name = "PATH", default_value = "user")]
    pub user: String,
    /// The field that holds the place
    #[arg(id = "fields_place", long = "fields-place", env = "REGULARS_FIELDS_PLACE")]
    #[arg(value_name = "PATH", default_value = "place")]
    pub place: String,
    /// The field that holds the time; where it is missing, the record's timestamp is used
    #[arg(id = "fields_time", long = "fields-time", env = "REGULARS_FIELDS_TIME")]
    #[arg(value_name = "PATH", default_value = "time")]
    pub time: String,
    /// The field that holds an event id, so that a repeat counts once; repeat the flag for an id of several fields
    #[arg(id = "fields_event_id", long = "fields-event-id", env = "REGULARS_FIELDS_EVENT_ID")]
    #[arg(value_name = "PATH", value_delimiter = ',')]
    pub event_id: Vec<String>,
}

impl Default for FieldNames {
    fn default() -> Self {
        Self::new(["user", "place", "time"], &[])
    }
}

impl FieldNames {
    pub fn new([user, place, time]: [&str; 3], event_id: &[&str]) -> Self {
        let event_id = event_id.iter().map(|&path| path.to_owned()).collect();
        Self { user: user.to_owned(), place: place.to_owned(), time: time.to_owned(), event_id }
    }

    /// Each path, with the part that it holds.
    pub fn paths(&self) -> impl Iterator<Item = (Part, &str)> {
        let fixed = [(Part::User, &*self.user), (Part::Place, &self.place), (Part::Time, &self.time)];
        fixed.into_iter().chain(self.event_id.iter().map(|path| (Part::EventId, &**path)))
    }
}

/// Where in a record a path leads.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Source {
    Value(Vec<String>),
    /// With no steps, the whole key.
    Key(Vec<String>),
    Header(String),
}

impl Source {
    pub fn parse(path: &str, setting: &str) -> Result<Self, FieldError> {
        let source = match path.split_once(':') {
            Some(("header", name)) => Self::Header(name.to_owned()),
            Some(("key", "")) => Self::Key(Vec::new()),
            Some(("key", inner)) => Self::Key(steps(inner)),
            _ => Self::Value(steps(path)),
        };
        let is_valid = match &source {
            Self::Value(steps) | Self::Key(steps) => !steps.iter().any(String::is_empty),
            Self::Header(name) => !name.is_empty(),
        };
        if !is_valid {
            let fix = "write it like a.b.c, header:NAME, key: or key:a.b";
            return Err(FieldError::new(setting, format!("{} is not a path; {fix}", quoted(path))));
        }
        Ok(source)
    }

    /// The steps, if they lead into the value.
    pub fn in_value(&self) -> Option<&[String]> {
        if let Self::Value(steps) = self { Some(steps) } else { None }
    }
}

/// The path, as a setting would spell it.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (prefix, steps) = match self {
            Self::Header(name) => return write!(f, "header:{name}"),
            Self::Key(steps) => ("key:", steps),
            Self::Value(steps) => ("", steps),
        };
        if !steps.iter().any(|step| step.contains(['.', ':']) || step.starts_with('/')) {
            return write!(f, "{prefix}{}", steps.join("."));
        }
        f.write_str(prefix)?;
        steps.iter().try_for_each(|step| write!(f, "/{}", step.replace('~', "~0").replace('/', "~1")))
    }
}
