//! Check-ins, under whatever field names their producers use.

use std::borrow::Cow;

use serde_json::{Value, json};

use super::paths::{Paths, steps};
use super::{Reason, Reject, json_text, to_json};
use crate::data::{self, ReadOptions};
use crate::engine::model::{CheckIn, FieldError, Span, Time, check_id, quoted};

/// Debezium writes timestamp columns as microseconds or nanoseconds. From here up, a number is not milliseconds.
const FIRST_EPOCH_MICROSECOND: i64 = 100_000_000_000_000;

/// Where a check-in's parts are in a record.
#[derive(clap::Args, Debug, Clone, PartialEq, Eq)]
#[command(next_help_heading = "Fields of a check-in")]
pub(crate) struct FieldNames {
    /// The field that holds the user, such as data.customer.id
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
    /// The field that holds an event id; check-ins that share one count once
    #[arg(id = "fields_event_id", long = "fields-event-id", env = "REGULARS_FIELDS_EVENT_ID", value_name = "PATH")]
    pub event_id: Option<String>,
}

impl FieldNames {
    fn settings(&self) -> [(&'static str, Option<&String>); 4] {
        [
            ("fields.user", Some(&self.user)),
            ("fields.place", Some(&self.place)),
            ("fields.time", Some(&self.time)),
            ("fields.event_id", self.event_id.as_ref()),
        ]
    }

    /// Returns a function that writes check-ins so that they read back under these names.
    pub fn encoder(&self) -> impl Fn(&CheckIn<'_>) -> Vec<u8> + use<> {
        let paths = self.settings().map(|(_, path)| path.map(|path| steps(path)));
        move |check_in| {
            let time = check_in.time.to_string();
            let values = [Some(&*check_in.user), Some(&check_in.place), Some(&time), check_in.event_id.as_deref()];
            let mut record = Value::Null;
            for (path, value) in paths.iter().zip(values).filter_map(|(path, value)| path.as_ref().zip(value)) {
                *path.iter().fold(&mut record, |outer, step| {
                    if !outer.is_object() {
                        *outer = json!({});
                    }
                    &mut outer[step]
                }) = value.into();
            }
            to_json(&record)
        }
    }
}

/// Reads check-in records. It allocates only for a string with escapes, or to say what is wrong.
#[derive(Debug, Clone)]
pub(crate) struct Decoder {
    names: FieldNames,
    paths: Paths,
    /// Whether the user is inside an `after` object, as in a Debezium envelope.
    debezium: bool,
    times: ReadOptions,
    future_allowance: Span,
}

impl Decoder {
    pub fn new(names: &FieldNames, times: ReadOptions, future_allowance: Span) -> Result<Self, FieldError> {
        let mut paths = Paths::default();
        for (slot, (setting, path)) in names.settings().into_iter().enumerate() {
            let Some(path) = path else { continue };
            let steps = steps(path);
            if steps.iter().any(String::is_empty) {
                return Err(FieldError::new(setting, format!("{} is not a path; write it like a.b.c", quoted(path))));
            }
            if !paths.add(&steps, slot) {
                let problem = "lies inside or around another of the fields; name the value itself";
                return Err(FieldError::new(setting, format!("{} {problem}", quoted(path))));
            }
        }
        // Debezium says what happened beside `after`, or, in a flattened record, beside the columns.
        let mut outer = steps(&names.user);
        outer.pop();
        let after = outer.iter().position(|step| step == "after");
        let beside = |depth: usize, name: &str| [&outer[..depth], &[name.to_owned()]].concat();
        paths.add(&after.map_or_else(|| beside(outer.len(), "__op"), |depth| beside(depth, "op")), 4);
        paths.add(&beside(outer.len(), "__deleted"), 5);
        Ok(Self { names: names.clone(), paths, debezium: after.is_some(), times, future_allowance })
    }

    /// Differs between decoders that would make different visits of the same records.
    pub fn signature(&self) -> String {
        let zone = data::zone_sample(&self.times);
        json!({"fields": self.names.settings().map(|(_, path)| path), "zone": zone}).to_string()
    }

    /// The visit in a record with this `timestamp`, or `None` for a Debezium update, delete or tombstone.
    pub fn decode<'a>(
        &self,
        value: Option<&'a [u8]>,
        timestamp: Option<Time>,
        now: Time,
    ) -> Result<Option<CheckIn<'a>>, Reject> {
        if self.debezium && value.is_none() {
            return Ok(None);
        }
        let [user, place, time, event_id, operation, deleted] = self.paths.pick(json_text(value)?)?;
        if !matches!(operation, None | Some(r#""c""# | r#""r""#)) || matches!(deleted, Some("true" | r#""true""#)) {
            return Ok(None);
        }
        let names = &self.names;
        let missing = |path: &str, setting: &str| {
            FieldError::new(path, format!("missing; send it, or name the right field in the setting fields.{setting}"))
        };
        let user = id(&names.user, user.ok_or_else(|| missing(&names.user, "user"))?)?;
        let place = id(&names.place, place.ok_or_else(|| missing(&names.place, "place"))?)?;
        let event_id = names.event_id.as_ref().zip(event_id).map(|(path, json)| id(path, json)).transpose()?;
        let time = match time {
            Some(json) => self.time(json).map_err(|error| error.at(&names.time))?,
            None => timestamp.ok_or_else(|| missing(&names.time, "time"))?,
        };
        for (limit, what) in [(timestamp, "its record's timestamp"), (Some(now), "the wall clock")] {
            if limit.is_some_and(|limit| time > limit.plus(self.future_allowance)) {
                let (allowance, fix) = (self.future_allowance, "check the producer's clock and zone");
                let detail = format!("{time} is more than future_allowance ({allowance}) past {what}; {fix}");
                return Err(Reject::new(Reason::Future, detail));
            }
        }
        Ok(Some(CheckIn { user, place, time, event_id }))
    }

    fn time(&self, json: &str) -> Result<Time, FieldError> {
        if let Some(text) = string(json) {
            return data::lone_time(&text, &self.times);
        }
        if self.debezium
            && let Ok(fine @ FIRST_EPOCH_MICROSECOND..) = json.parse()
            && let Some(time) =
                Time::from_micros(if fine < FIRST_EPOCH_MICROSECOND * 1_000 { fine } else { fine / 1_000 })
        {
            return Ok(time);
        }
        json.parse().map_or_else(|_| json.parse(), Time::from_epoch)
    }
}

/// The text of a JSON string.
fn string(json: &str) -> Option<Cow<'_, str>> {
    let inner = json.strip_prefix('"')?.strip_suffix('"')?;
    if inner.contains('\\') { serde_json::from_str(json).ok().map(Cow::Owned) } else { Some(Cow::Borrowed(inner)) }
}

fn id<'a>(field: &str, json: &'a str) -> Result<Cow<'a, str>, FieldError> {
    let integer = || json.trim_start_matches('-').bytes().all(|byte| byte.is_ascii_digit()).then_some(json.into());
    let id = string(json).or_else(integer).ok_or_else(|| {
        FieldError::new(field, format!("{} is not valid; give an id, as a string or an integer", quoted(json)))
    })?;
    check_id(field, &id).map(|()| id)
}

#[cfg(test)]
mod tests;
