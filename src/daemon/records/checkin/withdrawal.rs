//! Which sale a delete or a tombstone withdraws. Neither has the event id where other records do.

use std::borrow::Cow;

use serde_json::Value;

use super::fields::Source;
use super::layout::{Layout, read_key, text_or_json_string};
use super::values;
use crate::daemon::records::paths::{Found, Row};
use crate::daemon::records::registry::Registry;
use crate::daemon::records::{DecodeError, Record};
use crate::data::visits::ID_SEPARATOR;
use crate::engine::model::Time;

pub struct Withdrawals {
    /// Where each part of the event id usually is.
    parts: Vec<Source>,
    /// The slot that has it in a delete: under `before`, if it is usually under `after`.
    slots: Vec<usize>,
}

impl Withdrawals {
    /// `parts` have the slots from `first_slot` on.
    pub fn new(parts: &[Source], first_slot: usize, layout: &mut Layout) -> Self {
        let mut slot_before = |part: &Source| {
            let mut steps = part.in_value()?.to_vec();
            *steps.iter_mut().find(|step| *step == "after")? = "before".to_owned();
            layout.add(&Source::Value(steps), false)
        };
        let slots = parts.iter().zip(first_slot..).map(|(part, usual)| slot_before(part).unwrap_or(usual)).collect();
        Self { parts: parts.to_vec(), slots }
    }

    /// The sale that a change-capture delete names in its value.
    pub fn in_delete(&self, row: &Row<'_>) -> Option<String> {
        joined(self.slots.iter().map(|&slot| values::id(row.slots[slot], "").ok().flatten().map(Cow::into_owned)))
    }

    /// The sale that a record's key names. A field of the value is looked for there under its own name, and an id of one
    /// part may be the whole key.
    pub fn in_key(
        &self,
        record: &Record<&[u8]>,
        registry: &Registry,
        now: Time,
    ) -> Result<Option<String>, DecodeError> {
        let key = match read_key(record, registry, now) {
            Ok(key) => key.map(|key| key.json),
            Err(DecodeError::Rejected(_)) => None,
            Err(unavailable) => return Err(unavailable),
        };
        let object = key.as_deref().and_then(|key| serde_json::from_str(key).ok()).filter(Value::is_object);
        let of_text = |text: &str| values::id(text_or_json_string(text), "").ok().flatten().map(Cow::into_owned);
        let part = |source: &Source| match (source, &object) {
            (Source::Header(name), _) => of_text(str::from_utf8(record.header(name)?).ok()?),
            (Source::Key(steps), _) if steps.is_empty() => of_text(key.as_deref()?),
            (Source::Key(steps), _) => id_at(object.as_ref()?, steps),
            (Source::Value(steps), Some(object)) => match object.get("payload").unwrap_or(object) {
                columns @ Value::Object(_) => id_at(columns, &steps[steps.len() - 1..]),
                whole => id_at(whole, &[]).filter(|_| self.parts.len() == 1),
            },
            (Source::Value(_), None) => of_text(key.as_deref()?).filter(|_| self.parts.len() == 1),
        };
        Ok(joined(self.parts.iter().map(part)))
    }
}

fn id_at(json: &Value, steps: &[String]) -> Option<String> {
    let found = steps.iter().try_fold(json, |json, step| json.get(step))?;
    values::id(Found::Json(&found.to_string()), "").ok().flatten().map(Cow::into_owned)
}

fn joined(parts: impl Iterator<Item = Option<String>>) -> Option<String> {
    Some(parts.collect::<Option<Vec<_>>>()?.join(ID_SEPARATOR.encode_utf8(&mut [0; 4])))
}
