//! Every field of a record, and guesses at which of them a setting should name.

use std::collections::BTreeMap;

use serde_json::Value;

use super::{KnownIds, Sample, SampledRecord};
use crate::daemon::records::Record;
use crate::daemon::records::checkin::{Source, read_key, read_value};
use crate::daemon::records::json::opens_as_json;
use crate::daemon::records::part::Part;
use crate::daemon::records::paths::Wanted;
use crate::daemon::records::registry::Registry;
use crate::engine::model::Time;

/// These bound the memory that a sample takes, whatever its records are like.
const MAX_FIELDS: usize = 80;
const MAX_BYTES: usize = 120;
const MAX_STEPS: usize = 8;
/// The years 2000 to 2100, in microseconds.
const LIKELY_TIMES: std::ops::Range<i64> = 946_684_800_000_000..4_102_444_800_000_000;

#[derive(Default)]
pub struct RecordFields {
    /// The path and the text of each plain value. Of a list, only the first item is looked at.
    pub values: Vec<(String, String)>,
    /// The paths of the lists that have several items.
    pub long_lists: Vec<String>,
}

impl RecordFields {
    pub fn of(record: &Record<&[u8]>, registry: &Registry, now: Time) -> Self {
        let mut fields = Self::default();
        if let Ok(document) = read_value(record, registry, Wanted::All, now)
            && let Some(Ok(value)) = serde_json::Deserializer::from_str(&document.json).into_iter().next()
        {
            fields.add_json(&value, &mut Vec::new(), Source::Value);
        }
        for (name, value) in &record.headers {
            if let (Ok(name), Ok(text)) = (str::from_utf8(name), str::from_utf8(value)) {
                fields.add(&Source::Header(name.to_owned()), text);
            }
        }
        if let Ok(Some(key)) = read_key(record, registry, now) {
            match serde_json::from_str(&key.json) {
                Ok(json) => fields.add_json(&json, &mut Vec::new(), Source::Key),
                Err(_) => fields.add(&Source::Key(Vec::new()), &key.json),
            }
        }
        fields
    }

    fn add(&mut self, source: &Source, text: &str) {
        let path = source.to_string();
        if self.values.len() < MAX_FIELDS && path.len().max(text.len()) <= MAX_BYTES {
            self.values.push((path, text.to_owned()));
        }
    }

    fn add_json(&mut self, json: &Value, steps: &mut Vec<String>, source: fn(Vec<String>) -> Source) {
        if steps.len() > MAX_STEPS || self.values.len() == MAX_FIELDS {
            return;
        }
        match json {
            Value::Null => {}
            Value::Object(object) => {
                // Kafka Connect's schema, and a row as it was before a change, hold nothing to suggest.
                let is_noise = |name: &str| {
                    name == "schema" && object.contains_key("payload")
                        || name == "before" && object.contains_key("after")
                };
                for (name, inner) in object.iter().filter(|(name, _)| !is_noise(name) && name.len() <= MAX_BYTES) {
                    steps.push(name.clone());
                    self.add_json(inner, steps, source);
                    steps.pop();
                }
            }
            Value::Array(items) => {
                if items.len() > 1 && self.long_lists.len() < MAX_FIELDS {
                    self.long_lists.push(source(steps.clone()).to_string());
                }
                if let Some(first) = items.first().filter(|first| !first.is_array()) {
                    self.add_json(first, steps, source);
                }
            }
            Value::String(text) => match opens_as_json(text).then(|| serde_json::from_str::<Value>(text)) {
                Some(Ok(inner)) if inner.is_object() => self.add_json(&inner, steps, source),
                _ => self.add(&source(steps.clone()), text),
            },
            plain => self.add(&source(steps.clone()), &plain.to_string()),
        }
    }
}

/// The last name in a path, without its case and punctuation.
pub fn last_name(path: &str) -> String {
    let last = path.rsplit(['.', '/', ':']).next().unwrap_or(path);
    last.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn is_named_like(part: Part, path: &str) -> bool {
    let (whole, last) = (path.to_lowercase(), last_name(path));
    let has = |words: &[&str]| words.iter().any(|word| whole.contains(word));
    match part {
        Part::User => has(&["user", "customer", "member", "client", "visitor", "uid"]),
        Part::Place => has(&["place", "store", "shop", "venue", "location", "branch", "merchant"]),
        Part::Time => has(&["time", "date"]) || last.ends_with("at") || last.starts_with("ts"),
        Part::EventId => ["id", "ceid", "eventid", "messageid", "uuid"].contains(&last.as_str()),
    }
}

impl Sample {
    /// The field that most likely holds a part in these records, other than those that the settings name already.
    /// Its values count for more than its name.
    pub(super) fn likely_field(
        &self,
        part: Part,
        records: &[&SampledRecord],
        network: Option<&dyn KnownIds>,
    ) -> Option<String> {
        let mut scores: BTreeMap<&str, usize> = BTreeMap::new();
        let mut in_order = Vec::new();
        for (path, text) in records.iter().flat_map(|record| &record.fields.values) {
            if self.decoder.names.paths().any(|(_, used)| used == path) {
                continue;
            }
            let is_named = is_named_like(part, path);
            let fits = match part {
                Part::User => network.is_some_and(|network| network.knows_user(text)),
                Part::Place => network.is_some_and(|network| network.knows_place(text)),
                Part::Time => is_likely_time(text, is_named),
                Part::EventId => false,
            };
            if fits || is_named && part != Part::Time {
                if !scores.contains_key(&**path) {
                    in_order.push(path);
                }
                *scores.entry(path).or_default() += 2 * usize::from(fits) + usize::from(is_named);
            }
        }
        // Of equals, the first in the record wins.
        let best = in_order.into_iter().rev().max_by_key(|path| scores[path.as_str()])?;
        (scores[best.as_str()] * 2 > records.len()).then(|| best.clone())
    }
}

/// A number is taken for a time only under a name that says so, since many ids are as large.
fn is_likely_time(text: &str, is_named: bool) -> bool {
    if text.parse::<f64>().is_ok() {
        return is_named && text.parse::<Time>().is_ok_and(|time| LIKELY_TIMES.contains(&time.as_micros()));
    }
    text.get(..10).is_some_and(|date| date.parse::<jiff::civil::Date>().is_ok()) || is_named && text.contains(':')
}
