//! Writes check-ins so that they read back under the same settings.

use serde_json::{Value, json};

use super::fields::{FieldNames, Source};
use crate::daemon::records::part::Part;
use crate::daemon::records::{Record, to_json};
use crate::data::visits::{Condition, ID_SEPARATOR, VisitRules};
use crate::engine::model::{CheckIn, FieldError};

pub(crate) struct Encoder {
    sources: Vec<(Part, Source)>,
    /// Fields that make a record pass `keep`, as the check-in already has in its file.
    kept: Vec<(Source, String)>,
    /// With `corrections`, where each part of a sale's id goes.
    sale_parts: Vec<Source>,
}

impl Encoder {
    pub fn new(names: &FieldNames, rules: &VisitRules) -> Result<Self, FieldError> {
        let keep = &rules.keep;
        let mut sources = Vec::new();
        for (part, path) in names.paths() {
            let source = Source::parse(path, part.setting())?;
            // An event id may be made of the place or the time, among others. Such a field holds that part.
            if sources.iter().all(|(_, known)| *known != source) {
                sources.push((part, source));
            }
        }
        let mut kept: Vec<(Source, String)> = Vec::new();
        for condition in keep {
            let source = Source::parse(&condition.path, "keep")?;
            let is_written = sources.iter().any(|(_, it)| *it == source) || kept.iter().any(|(it, _)| *it == source);
            let passes = |text: &&str| {
                keep.iter().all(|other| other.path != condition.path || other.holds(text, None) == Ok(true))
            };
            // The empty text is tried first, since a field that can be left out says nothing untrue.
            let named: Vec<String> = keep.iter().flat_map(Condition::examples).collect();
            let value = std::iter::once("").chain(named.iter().map(String::as_str)).chain(["kept"]).find(passes);
            if let Some(value) = value.filter(|value| !value.is_empty() && !is_written) {
                kept.push((source, value.to_owned()));
            }
        }
        let sale_paths = names.event_id.iter().filter(|_| rules.corrections);
        let sale_parts =
            sale_paths.map(|path| Source::parse(path, Part::EventId.setting())).collect::<Result<_, _>>()?;
        Ok(Self { sources, kept, sale_parts })
    }

    /// The tombstone that withdraws a sale.
    pub fn withdrawal(&self, sale: &str) -> Record<Vec<u8>> {
        let mut draft = Draft { key: json!({}), value: json!({}), headers: Vec::new() };
        self.put_sale(sale, &mut draft);
        Record { value: None, ..draft.into_record() }
    }

    /// The id goes into the key too, so that all of a sale's records are in one partition.
    fn put_sale(&self, sale: &str, draft: &mut Draft) {
        let parts: Vec<&str> = sale.split(ID_SEPARATOR).collect();
        for (position, source) in self.sale_parts.iter().enumerate() {
            let text = if parts.len() == self.sale_parts.len() { parts[position] } else { sale };
            // A field that is also the place, say, holds that already.
            if self.sources.iter().any(|(part, it)| it == source && *part == Part::EventId) {
                draft.put(source, text);
            }
            if let Source::Value(steps) = source {
                draft.put(&Source::Key(steps[steps.len() - 1..].to_vec()), text);
            }
        }
    }

    /// The record's key is the user, unless a path leads into it or it must name the sale.
    pub fn encode(&self, check_in: &CheckIn<'_>) -> Record<Vec<u8>> {
        let time = check_in.time.to_string();
        let mut draft = Draft { key: check_in.user.as_ref().into(), value: json!({}), headers: Vec::new() };
        for (part, source) in &self.sources {
            let text = match part {
                Part::User => Some(&*check_in.user),
                Part::Place => Some(&*check_in.place),
                Part::Time => Some(&*time),
                Part::EventId => check_in.event_id.as_deref(),
            };
            if let Some(text) = text {
                draft.put(source, text);
            }
        }
        for (source, text) in &self.kept {
            draft.put(source, text);
        }
        if let Some(sale) = check_in.event_id.as_deref().filter(|_| !self.sale_parts.is_empty()) {
            self.put_sale(sale, &mut draft);
        }
        draft.into_record()
    }
}

struct Draft {
    key: Value,
    value: Value,
    headers: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Draft {
    fn into_record(self) -> Record<Vec<u8>> {
        let key = match self.key {
            Value::String(text) => text.into_bytes(),
            object => to_json(&object),
        };
        Record { key: Some(key), value: Some(to_json(&self.value)), headers: self.headers, ..Record::default() }
    }

    fn put(&mut self, source: &Source, text: &str) {
        // Quotes around a whole key or a header are taken off in reading, so text that has its own needs another pair.
        let bare = || if text.starts_with('"') { json!(text).to_string() } else { text.to_owned() };
        match source {
            Source::Value(steps) => *make_path(&mut self.value, steps) = text.into(),
            Source::Key(steps) if steps.is_empty() => self.key = bare().into(),
            Source::Key(steps) => *make_path(&mut self.key, steps) = text.into(),
            Source::Header(name) => self.headers.push((name.as_bytes().to_vec(), bare().into_bytes())),
        }
    }
}

fn make_path<'a>(mut value: &'a mut Value, steps: &[String]) -> &'a mut Value {
    for step in steps {
        if !value.is_object() {
            *value = json!({});
        }
        value = &mut value[step];
    }
    value
}
