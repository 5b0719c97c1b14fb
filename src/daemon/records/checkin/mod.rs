//! Check-ins, in whatever shape their producers send them.
//!
//! What a record gives depends only on that record and the settings, never on those before it. So a restart, or
//! another instance, makes the same visits of it.

#[cfg(test)]
mod correction_tests;
mod debezium;
mod encoder;
mod fields;
mod layout;
#[cfg(test)]
mod producer_tests;
#[cfg(test)]
mod tests;
mod values;
mod withdrawal;

use std::borrow::Cow;

use serde_json::json;

use self::debezium::{Debezium, Operation};
pub(crate) use self::encoder::Encoder;
pub(crate) use self::fields::FieldNames;
pub(super) use self::fields::Source;
use self::layout::Layout;
pub(super) use self::layout::{read_key, read_value};
use self::withdrawal::Withdrawals;
use super::json::opens_as_json;
use super::part::Part;
use super::paths::{Found, Row};
use super::registry::Registry;
use super::{DecodeError, Reason, Record, RegistrySettings, Reject};
use crate::data::visits::{Condition, ID_SEPARATOR};
use crate::data::{self, ReadOptions, TimeRules};
use crate::engine::model::{CheckIn, FieldError, Span, Time, quoted};

/// The slots of a [`Row`], in the order of [`FieldNames::paths`].
const USER: usize = 0;
const PLACE: usize = 1;
const TIME: usize = 2;
const FIRST_EVENT_ID: usize = 3;
const MAX_EVENT_ID_FIELDS: usize = 8;

/// What one of a record's check-ins turned out to be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Decoded<'a> {
    Visit {
        check_in: CheckIn<'a>,
        /// Whether the record had the time's field. If not, the time is the record's timestamp.
        has_time: bool,
        has_event_id: bool,
        /// With `corrections`, the sale that it is the latest record of. The check-in's event id is then only its period's.
        sale: Option<Cow<'a, str>>,
    },
    Skipped(Skip),
    /// With `corrections`: this sale is not a visit, whatever was said of it before.
    Withdrawn(Cow<'a, str>, Skip),
}

/// Why something valid is not a visit. The names are metric labels.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Skip {
    /// A tombstone, a delete, an update that cannot be told from a repeat, or an empty list.
    NotAVisit,
    /// It fails `keep`.
    Filtered,
    Guest,
}

impl Skip {
    pub const ALL: [Self; 3] = [Self::NotAVisit, Self::Filtered, Self::Guest];

    pub const fn name(self) -> &'static str {
        match self {
            Self::NotAVisit => "not_a_visit",
            Self::Filtered => "filtered",
            Self::Guest => "guest",
        }
    }
}

/// Reads check-in records. Plain JSON with one check-in costs no allocation, unless an id has escapes or parts.
pub(crate) struct Decoder {
    pub(super) names: FieldNames,
    pub(super) options: ReadOptions,
    pub(super) registry: Registry,
    layout: Layout,
    /// The slot of each condition of `keep`.
    keep_slots: Vec<usize>,
    debezium: Debezium,
    /// There are none without `corrections`.
    withdrawals: Option<Withdrawals>,
    future_allowance: Span,
}

impl Decoder {
    pub fn new(
        names: &FieldNames,
        registry: &RegistrySettings,
        options: ReadOptions,
        future_allowance: Span,
    ) -> Result<Self, FieldError> {
        if names.event_id.len() > MAX_EVENT_ID_FIELDS {
            return Err(FieldError::new("fields.event_id", format!("give at most {MAX_EVENT_ID_FIELDS} fields")));
        }
        if options.visits.corrections && names.event_id.is_empty() {
            return Err(FieldError::new("corrections", "needs the field that names each sale; set fields.event_id"));
        }
        let mut layout = Layout::default();
        let mut sources = Vec::new();
        for (part, path) in names.paths() {
            let source = Source::parse(path, part.setting())?;
            if layout.add(&source, matches!(part, Part::User | Part::Place)).is_none() {
                return Err(overlaps(part.setting(), path));
            }
            sources.push(source);
        }
        let mut keep_slots = Vec::new();
        for Condition { path, .. } in &options.visits.keep {
            keep_slots.push(layout.add(&Source::parse(path, "keep")?, false).ok_or_else(|| overlaps("keep", path))?);
        }
        let debezium = match sources[..=TIME].iter().find_map(Source::in_value) {
            Some(anchor) => Debezium::new(anchor, &sources[TIME], &mut layout),
            None => Debezium::default(),
        };
        let withdrawals = options
            .visits
            .corrections
            .then(|| Withdrawals::new(&sources[FIRST_EVENT_ID..], FIRST_EVENT_ID, &mut layout));
        // No sale is from 1970, and an id that every sale has names none.
        layout.take_zero_as_unset(TIME..sources.len());
        let registry = Registry::new(registry)?;
        Ok(Self {
            names: names.clone(),
            options,
            registry,
            layout,
            keep_slots,
            debezium,
            withdrawals,
            future_allowance,
        })
    }

    pub fn future_allowance(&self) -> Span {
        self.future_allowance
    }

    pub fn has_corrections(&self) -> bool {
        self.withdrawals.is_some()
    }

    /// Differs between settings that would make different visits of the same records. Snapshots and progress records
    /// store it, so a setting that is not used must leave it as it is.
    pub fn signature(&self) -> String {
        let FieldNames { user, place, time, event_id } = &self.names;
        let event_id = if event_id.len() > 1 { json!(event_id) } else { json!(event_id.first()) };
        let mut signature = json!({"fields": [user, place, time, event_id], "zone": data::zone_sample(&self.options)});
        let rules = self.options.record_settings();
        if !rules.is_empty() {
            signature["rules"] = rules.into();
        }
        signature.to_string()
    }

    /// Whether a [`Record`] must come with its headers.
    pub fn needs_headers(&self) -> bool {
        self.layout.has_headers() || self.registry.is_set()
    }

    /// Says why the schema registry cannot be used now, if one is set.
    pub fn probe_registry(&self) -> Result<(), String> {
        self.registry.probe()
    }

    /// Knows a schema without asking a registry.
    #[cfg(any(test, feature = "fuzzing"))]
    pub fn add_schema(&self, id: u32, schema: &super::SchemaText) {
        self.registry.insert(id, schema);
    }

    /// Hands over each of a record's check-ins. If one is bad, the others are handed over all the same.
    /// The first record with a new schema waits for the registry.
    pub fn decode(
        &self,
        record: &Record<&[u8]>,
        now: Time,
        mut each: impl FnMut(Decoded<'_>),
    ) -> Result<(), DecodeError> {
        // After flattening, Kafka Connect writes a deleted row as the JSON for null.
        let is_tombstone = matches!(record.value, None | Some(b"null" | br#"{"schema":null,"payload":null}"#));
        if is_tombstone
            && let Some(withdrawals) = &self.withdrawals
            && let Some(sale) = withdrawals.in_key(record, &self.registry, now)?
        {
            each(Decoded::Withdrawn(sale.into(), Skip::NotAVisit));
            return Ok(());
        }
        if is_tombstone && self.expects_tombstones(record.key) {
            each(Decoded::Skipped(Skip::NotAVisit));
            return Ok(());
        }
        let mut rows = 0;
        let mut bad_rows = 0;
        let mut first_bad = None;
        let mut plain = self.layout.empty_row();
        if self.layout.read_plain(record, &mut plain) {
            each(self.read_row(&plain, false, record, now)?);
            return Ok(());
        }
        self.layout.for_each_row(record, &self.registry, now, &mut |row, marks_times| {
            rows += 1;
            match self.read_row(row, marks_times, record, now) {
                Ok(decoded) => each(decoded),
                Err(reject) => {
                    bad_rows += 1;
                    first_bad.get_or_insert((rows, reject));
                }
            }
        })?;
        if rows == 0 {
            each(Decoded::Skipped(Skip::NotAVisit));
        }
        let Some((position, mut reject)) = first_bad else { return Ok(()) };
        if rows > 1 {
            let good = rows - bad_rows;
            reject.detail = format!("check-in {position} of {rows} ({good} were read): {}", reject.detail);
        }
        Err(reject.into())
    }

    /// A table's topic has a tombstone for each deleted row. Only in our own format is a null value a mistake.
    fn expects_tombstones(&self, key: Option<&[u8]>) -> bool {
        let names_a_row = |key: &[u8]| key.first() == Some(&0) || str::from_utf8(key).is_ok_and(opens_as_json);
        let is_our_format = [&self.names.user, &self.names.place, &self.names.time] == ["user", "place", "time"];
        !is_our_format || key.is_some_and(names_a_row)
    }

    fn read_row<'a>(
        &self,
        row: &Row<'a>,
        marks_times: bool,
        record: &Record<&[u8]>,
        now: Time,
    ) -> Result<Decoded<'a>, Reject> {
        let (names, rules) = (&self.names, &self.options.visits);
        let operation = self.debezium.operation(row);
        match (operation, &self.withdrawals) {
            (Operation::Delete, Some(withdrawals)) => return self.read_delete(withdrawals, row, record, now),
            (Operation::Delete | Operation::Other, _) => return Ok(Decoded::Skipped(Skip::NotAVisit)),
            _ => {}
        }
        // What is no visit may hold anything in its other fields, so those are read last.
        for (condition, &slot) in rules.keep.iter().zip(&self.keep_slots) {
            // A number in JSON has a point, whatever files have.
            let is_number = matches!(row.slots[slot], Found::Json(json) if !json.starts_with('"'));
            let decimal_mark = self.options.decimal_mark.filter(|_| !is_number);
            if !condition.holds(values::text(row.slots[slot]).trim(), decimal_mark)? {
                return Ok(self.no_visit(row, Skip::Filtered));
            }
        }
        let event_id = self.event_id(row)?;
        // Compaction may leave an update as a row's only record. With an id it can count, since a repeat does not.
        if operation == Operation::Update && event_id.is_none() {
            return Ok(Decoded::Skipped(Skip::NotAVisit));
        }
        if row.slots[USER] == Found::Missing {
            return Err(missing(Part::User, &names.user));
        }
        let user = values::id(row.slots[USER], &names.user)?.unwrap_or_default();
        if rules.is_guest(&user) {
            return Ok(self.no_visit(row, Skip::Guest));
        }
        let place = values::id(row.slots[PLACE], &names.place)?.ok_or_else(|| missing(Part::Place, &names.place))?;
        let own_time =
            self.time(row, marks_times, TimeRules::at(&place, &self.options)).map_err(|error| error.at(&names.time))?;
        let time = own_time.or_else(|| record.sent_at()).ok_or_else(|| missing(Part::Time, &names.time))?;
        self.refuse_future(time, record.plausible_timestamp(), "its record's timestamp")?;
        self.refuse_future(time, Some(now), "the wall clock")?;

        let (has_time, has_event_id) = (own_time.is_some(), event_id.is_some());
        let (sale, event_id) = if rules.corrections { (event_id, None) } else { (None, event_id) };
        Ok(Decoded::Visit {
            check_in: rules.visit(CheckIn { user, place, time, event_id }),
            has_time,
            has_event_id,
            sale,
        })
    }

    fn no_visit<'a>(&self, row: &Row<'a>, why: Skip) -> Decoded<'a> {
        match self.withdrawals.as_ref().and_then(|_| self.event_id(row).ok().flatten()) {
            Some(sale) => Decoded::Withdrawn(sale, why),
            None => Decoded::Skipped(why),
        }
    }

    fn read_delete<'a>(
        &self,
        withdrawals: &Withdrawals,
        row: &Row<'a>,
        record: &Record<&[u8]>,
        now: Time,
    ) -> Result<Decoded<'a>, Reject> {
        // If the registry is down, the tombstone that follows waits for it.
        let in_key = || withdrawals.in_key(record, &self.registry, now).ok().flatten();
        let Some(sale) = withdrawals.in_delete(row).or_else(in_key) else {
            let fix = "name the table's key there, or have deletes carry the whole row (REPLICA IDENTITY FULL)";
            return Err(Reject::new(
                Reason::Invalid,
                format!("this delete lacks fields.event_id, so its sale stays; {fix}"),
            ));
        };
        Ok(Decoded::Withdrawn(sale.into(), Skip::NotAVisit))
    }

    /// An id that lacks a part is no id: what is left of it could make different events look the same.
    fn event_id<'a>(&self, row: &Row<'a>) -> Result<Option<Cow<'a, str>>, FieldError> {
        let mut whole: Option<Cow<'a, str>> = None;
        for (path, &found) in self.names.event_id.iter().zip(&row.slots[FIRST_EVENT_ID..]) {
            let Some(part) = values::id(found, path)? else { return Ok(None) };
            match &mut whole {
                None => whole = Some(part),
                Some(whole) => {
                    whole.to_mut().push(ID_SEPARATOR);
                    whole.to_mut().push_str(&part);
                }
            }
        }
        Ok(whole)
    }

    #[inline]
    fn time(&self, row: &Row<'_>, marks_times: bool, rules: TimeRules<'_>) -> Result<Option<Time>, FieldError> {
        let time = match row.slots[TIME] {
            Found::Missing | Found::Null => return Ok(None),
            Found::Text(text) => rules.read(text),
            Found::Json(json) if marks_times || self.options.numbers_are_epoch() => values::time(json, rules),
            Found::Json(json) => {
                self.debezium.local_time(json, row, rules).unwrap_or_else(|| values::time(json, rules))
            }
        };
        time.map(Some)
    }

    #[inline]
    fn refuse_future(&self, time: Time, limit: Option<Time>, what: &str) -> Result<(), Reject> {
        let allowance = self.future_allowance;
        match limit {
            Some(limit) if time > limit.plus(allowance) => {
                let fix = "check the producer's clock, and time_zone";
                let detail = format!("{time} is more than future_allowance ({allowance}) past {what}, {limit}; {fix}");
                Err(Reject::new(Reason::Future, detail))
            }
            _ => Ok(()),
        }
    }
}

fn overlaps(setting: &str, path: &str) -> FieldError {
    let problem = "lies inside or around another of the fields; name the value itself";
    FieldError::new(setting, format!("{} {problem}", quoted(path)))
}

fn missing(part: Part, path: &str) -> Reject {
    let mut problem = format!("missing; send it, or name the right field in the setting {}", part.setting());
    if part == Part::User {
        problem += &format!("; if only guests' records lack it, set keep = [{}]", quoted(&format!("{path}!=")));
    }
    Reject { missing: Some(part), ..FieldError::new(path, problem).into() }
}
