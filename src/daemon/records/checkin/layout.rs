//! Gathers the wanted values from a record's headers, key and value.

use std::time::Duration;

use super::fields::Source;
use crate::daemon::records::json::{json_text, within_limit};
use crate::daemon::records::paths::{Found, PathTree, Row, Wanted};
use crate::daemon::records::registry::{Document, Framed, KEY_SCHEMA_HEADER, Origin, Registry, VALUE_SCHEMA_HEADER};
use crate::daemon::records::{DecodeError, Reason, Record, Reject};
use crate::engine::model::{Time, quoted};

/// Which slot of a [`Row`] each wanted value goes to.
#[derive(Debug, Default)]
pub struct Layout {
    slots: usize,
    headers: Vec<(String, usize)>,
    whole_key: Vec<usize>,
    key: PathTree,
    value: PathTree,
}

impl Layout {
    /// Gives a source the next slot. Refuses a path that lies inside or around another.
    /// With `repeats`, a list on its way holds a check-in in each item.
    pub fn add(&mut self, source: &Source, repeats: bool) -> Option<usize> {
        let slot = self.slots;
        self.slots += 1;
        match source {
            Source::Header(name) => self.headers.push((name.clone(), slot)),
            Source::Key(steps) if steps.is_empty() => self.whole_key.push(slot),
            Source::Key(steps) => return self.key.add(steps, slot, false).then_some(slot),
            Source::Value(steps) => return self.value.add(steps, slot, repeats).then_some(slot),
        }
        Some(slot)
    }

    /// Has these slots count as missing where proto3 writes nothing for a zero.
    pub fn take_zero_as_unset(&mut self, slots: std::ops::Range<usize>) {
        self.value.take_zero_as_unset(&slots);
    }

    pub fn has_headers(&self) -> bool {
        !self.headers.is_empty()
    }

    pub fn empty_row<'a>(&self) -> Row<'a> {
        Row::new(self.slots)
    }

    /// Fills in the one row of the commonest kind of record: flat JSON, whose value holds all that is wanted. It says
    /// whether the record is of that kind, and spares it the copies and the calls that any other may need.
    #[inline]
    pub fn read_plain<'a>(&self, record: &Record<&'a [u8]>, row: &mut Row<'a>) -> bool {
        let is_all_in_value = self.headers.is_empty() && self.whole_key.is_empty() && self.key.is_empty();
        let text = within_limit(record.value).ok().and_then(|bytes| str::from_utf8(bytes).ok());
        is_all_in_value && record.headers.is_empty() && text.is_some_and(|text| self.value.read_flat(text, row))
    }

    /// Hands over the values of each check-in, and whether the value's schema marks its times.
    /// Every schema is fetched before the first, so an outage never leaves a record half read.
    pub fn for_each_row(
        &self,
        record: &Record<&[u8]>,
        registry: &Registry,
        now: Time,
        each: &mut dyn FnMut(&Row<'_>, bool),
    ) -> Result<(), DecodeError> {
        let mut value = None;
        if !self.value.is_empty() {
            value = Some(read_value(record, registry, Wanted::Paths(&self.value), now)?);
        }
        let mut key = None;
        if !self.key.is_empty() || !self.whole_key.is_empty() {
            key = read_key(record, registry, now)?;
        }

        let mut base = Row::new(self.slots);
        for (name, slot) in &self.headers {
            if let Some(bytes) = record.header(name) {
                let not_text =
                    |_| Reject::new(Reason::Invalid, format!("the header {} is not UTF-8 text", quoted(name)));
                base.slots[*slot] = text_or_json_string(str::from_utf8(bytes).map_err(not_text)?);
            }
        }
        for &slot in &self.whole_key {
            base.slots[slot] = key.as_ref().map_or(Found::Null, |key| text_or_json_string(&key.json));
        }
        let mut with_value = |row: &Row<'_>| match &value {
            Some(value) => self.value.for_each_row(&value.json, row, &mut |row| each(row, value.marks_times)),
            None => {
                each(row, false);
                Ok(())
            }
        };
        let Some(key) = key.as_ref().filter(|_| !self.key.is_empty()) else { return Ok(with_value(&base)?) };
        let mut outcome = None;
        let in_key = self.key.for_each_row(&key.json, &base, &mut |row| {
            outcome.get_or_insert_with(|| with_value(row));
        });
        in_key.map_err(about_the_key)?;
        Ok(outcome.unwrap_or(Ok(()))?)
    }
}

/// JSON serializers put quotes around a key or a header that is a string, and plain ones do not.
pub fn text_or_json_string(text: &str) -> Found<'_> {
    if text.len() > 1 && text.starts_with('"') && text.ends_with('"') { Found::Json(text) } else { Found::Text(text) }
}

/// The value as JSON.
#[inline]
pub fn read_value<'a>(
    record: &Record<&'a [u8]>,
    registry: &Registry,
    wanted: Wanted<'_>,
    now: Time,
) -> Result<Document<'a>, DecodeError> {
    let header = record.header(VALUE_SCHEMA_HEADER);
    // With its schema in a header, a Protobuf message of defaults has no bytes.
    let bytes = if header.is_some() && record.value == Some(&[]) { &[] } else { within_limit(record.value)? };
    match Framed::of(bytes, header)? {
        Some(framed) => registry.read(framed, wanted, origin(record, false, now)),
        None => Document::of_json(bytes),
    }
}

/// The key as text, which need not be JSON.
pub fn read_key<'a>(
    record: &Record<&'a [u8]>,
    registry: &Registry,
    now: Time,
) -> Result<Option<Document<'a>>, DecodeError> {
    let Some(bytes) = record.key.filter(|bytes| !bytes.is_empty()) else { return Ok(None) };
    let read = || match Framed::of(within_limit(Some(bytes))?, record.header(KEY_SCHEMA_HEADER))? {
        Some(framed) => registry.read(framed, Wanted::All, origin(record, true, now)),
        None => Ok(Document { json: json_text(bytes)?.into(), marks_times: false }),
    };
    match read() {
        Err(DecodeError::Rejected(reject)) => Err(about_the_key(reject).into()),
        other => other.map(Some),
    }
}

fn about_the_key(reject: Reject) -> Reject {
    Reject::new(reject.reason, format!("in the key: {}", reject.detail))
}

fn origin<'a>(record: &Record<&'a [u8]>, is_key: bool, now: Time) -> Origin<'a> {
    let age = record.sent_at().map(|sent| Duration::from_micros((now.as_micros() - sent.as_micros()).max(0) as u64));
    Origin { topic: record.topic, is_key, age }
}
