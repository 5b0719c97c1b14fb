//! Where the parts of a check-in are in one file, and what a row of it is.

use std::borrow::Cow;
use std::cell::Cell;

use foldhash::HashMap;

use crate::data::table::{Column, ColumnSpec, Table, TimeColumn, plain};
use crate::data::time::zones::NamedZone;
use crate::data::visits::{Condition, ID_SEPARATOR};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, FieldError, Time, check_id, quoted};

/// The id of the one place of check-ins that name none, unless a places file gives it one.
const THE_ONE_PLACE: &str = "here";
/// A column of zones has few different ones. More than this are forgotten, and looked up again.
const MOST_ZONES_KEPT: usize = 1_000;

pub const TIME_ZONE: ColumnSpec = ColumnSpec::optional("time_zone", "tz timezonename").or_ending_in("timezone");

pub const COLUMNS: [ColumnSpec; 6] = [
    ColumnSpec::required("user", "userid uid customerid customer memberid member clientid visitorid personid username"),
    ColumnSpec::expected(
        "place",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid venue location poi store shop \
         outletid outlet branchid branch",
    ),
    ColumnSpec::required(
        "time",
        "timestamp datetime checkintime utctime timeutc timestamputc utctimestamp eventtime visittime visitedat \
         checkedinat createdat ts when transactiontime ordertime saletime purchasetime receipttime invoicetime \
         paymenttime arrivaltime timeofday date visitdate checkindate transactiondate orderdate saledate \
         purchasedate receiptdate invoicedate paymentdate arrivaldate",
    )
    .or_ending_in("timestamp datetime date"),
    ColumnSpec::optional(
        "date",
        "day checkindate visitdate transactiondate orderdate saledate purchasedate receiptdate invoicedate \
         paymentdate arrivaldate businessdate businessday tradingdate tradingday",
    ),
    ColumnSpec::optional("event_id", ""),
    TIME_ZONE,
];

pub enum Row<'a> {
    Visit(Visit<'a>),
    Guest,
    Filtered,
}

pub struct Visit<'a> {
    pub check_in: CheckIn<'a>,
    /// The row's own time, of which `one_visit_per` keeps only the period.
    pub written: Time,
    /// With `corrections`, the sale that the row is of.
    pub sale: Option<Cow<'a, str>>,
}

impl Visit<'_> {
    pub fn into_owned(self) -> Visit<'static> {
        let sale = self.sale.map(|sale| sale.into_owned().into());
        Visit { check_in: self.check_in.into_owned(), written: self.written, sale }
    }
}

/// Where the parts of a check-in are in one file.
pub struct Columns<'a> {
    options: &'a ReadOptions,
    user: Column,
    place: Column,
    /// Every row's place, if the file has no column for it.
    only_place: Option<&'a str>,
    zone: Column,
    zones: HashMap<Box<str>, NamedZone>,
    /// Whether the heading says that times are in UTC, whatever zone their row or place is in.
    is_utc: bool,
    /// The parts of the event id. There may be none.
    event_id: Vec<Column>,
    times: TimeColumn,
    keep: Vec<(Column, &'a Condition)>,
    warned_of_near_miss: Cell<bool>,
}

impl<'a> Columns<'a> {
    pub fn of(table: &mut Table, options: &'a ReadOptions) -> Result<Self, FileError> {
        let [user, place, time, date, event_id, zone] = COLUMNS.map(|column| table.column(column.name));
        let (time, date) = pair_time_and_date(table, time, date);
        let event_id = event_id_parts(table, event_id);
        if options.visits.corrections && event_id.is_empty() {
            let problem = "`corrections` needs a column that names each sale; set --column event_id=HEADING";
            return Err(FileError::new(&table.path, problem));
        }
        let mut keep = Vec::new();
        for condition in &options.visits.keep {
            let column = table.column_headed("keep", &condition.path);
            keep.push((column.ok_or_else(|| no_column_to_keep_by(table, condition))?, condition));
        }
        let others = event_id.iter().chain(keep.iter().map(|(column, _)| column));
        table.read_only([user, place, time, date, zone].iter().chain(others).copied());
        Ok(Self {
            options,
            user,
            place,
            only_place: if table.has(place) { None } else { Some(only_place(table, options)?) },
            zone,
            zones: HashMap::default(),
            is_utc: plain(table.heading(time)).contains("utc"),
            event_id,
            times: TimeColumn::new(time, date, table),
            keep,
            warned_of_near_miss: Cell::new(false),
        })
    }

    /// A row that is no visit may hold anything in its other cells, so those are read last.
    #[inline]
    pub fn read<'t>(&mut self, table: &'t Table) -> Result<Row<'t>, FieldError>
    where
        'a: 't,
    {
        for &(column, condition) in &self.keep {
            let text = if table.is_null(column) { "" } else { table.cell(column) };
            if !self.warned_of_near_miss.get()
                && let Some(value) = condition.near_miss(text)
            {
                self.warned_of_near_miss.set(true);
                let (text, value) = (quoted(text), quoted(value));
                table.warn(format!("{text} does not match {value} in `keep`; if it should, give both, joined by |"));
            }
            if !condition.holds(text, table.options.decimal_mark)? {
                return Ok(Row::Filtered);
            }
        }
        let rules = &self.options.visits;
        if table.is_null(self.user) || rules.is_guest(table.cell(self.user)) {
            return Ok(Row::Guest);
        }
        let user = table.id(self.user)?;
        // The id may differ from its cell, as `0` does from `0.0`.
        if rules.is_guest(user) {
            return Ok(Row::Guest);
        }
        let place = self.only_place.map_or_else(|| table.id(self.place), Ok)?;
        let event_id = self.event_id(table)?;
        let has_own_zone = table.has(self.zone) && !table.is_blank(self.zone);
        if has_own_zone {
            self.learn_zone(table.cell(self.zone));
        }
        let zone = if has_own_zone { self.zones[table.cell(self.zone)].as_zone() } else { rules.zone_at(place) };
        let written = self.times.read(table, if self.is_utc { rules.usual_zone() } else { zone })?;
        let sale = event_id.clone().filter(|_| rules.corrections);
        let check_in = rules.visit_in(zone, CheckIn { event_id, ..CheckIn::new(user, place, written) });
        Ok(Row::Visit(Visit { check_in, written, sale }))
    }

    fn learn_zone(&mut self, name: &str) {
        if !self.zones.contains_key(name) {
            if self.zones.len() == MOST_ZONES_KEPT {
                self.zones.clear();
            }
            self.zones.insert(name.into(), NamedZone::new(name));
        }
    }

    /// An id that lacks a part is no id: what is left of it could make different events look the same.
    #[inline]
    pub fn event_id<'t>(&self, table: &'t Table) -> Result<Option<Cow<'t, str>>, FieldError> {
        if self.event_id.iter().any(|&part| table.is_blank(part)) {
            return Ok(None);
        }
        let mut whole: Option<Cow<'t, str>> = None;
        for &part in &self.event_id {
            whole = Some(match whole {
                None => table.id(part)?.into(),
                Some(start) => {
                    let joined = format!("{start}{ID_SEPARATOR}{}", table.id(part)?);
                    check_id("event_id", &joined)?;
                    joined.into()
                }
            });
        }
        Ok(whole)
    }
}

/// The place of check-ins that name none.
fn only_place<'a>(table: &Table, options: &'a ReadOptions) -> Result<&'a str, FileError> {
    let headings: Vec<_> = table.header.headings.iter().take(12).map(|heading| quoted(heading)).collect();
    let lack = format!("no column `place` among {}", headings.join(", "));
    let is_named = options.columns.iter().any(|(name, _)| *name == "place");
    if is_named || options.listed_places.len() > 1 {
        let problem =
            format!("{lack}; give the file the header user,place,time, or name yours with --column place=HEADING");
        return Err(FileError::on_line(&table.path, table.header.lines.max(1), problem));
    }
    let place = options.listed_places.first().map_or(THE_ONE_PLACE, String::as_str);
    let fix = "if one holds the place, set --column place=HEADING";
    options.warn(&table.path, format!("{lack}, so all are at one place, {}; {fix}", quoted(place)));
    Ok(place)
}

/// Each column that the setting `column` names as `event_id`, or else the one with that heading.
fn event_id_parts(table: &Table, found: Column) -> Vec<Column> {
    let named: Vec<_> = table.options.columns.iter().filter(|(name, _)| *name == "event_id").collect();
    let parts: Vec<_> = named.iter().filter_map(|(_, heading)| table.column_headed("event_id", heading)).collect();
    if let Some((_, heading)) = named.iter().find(|(_, heading)| table.column_headed("event_id", heading).is_none()) {
        let warning = format!("there is no column {} for `event_id`; check --column", quoted(heading));
        table.options.warn(&table.path, warning);
    }
    if parts.is_empty() && table.has(found) { vec![found] } else { parts }
}

/// Headings such as `pickup_date` and `pickup_time` are two halves of one time.
fn pair_time_and_date(table: &Table, time: Column, date: Column) -> (Column, Column) {
    let is_set = |name| table.options.columns.iter().any(|(set, _)| *set == name);
    let heading = plain(table.heading(time));
    if let Some(prefix) = heading.strip_suffix("time")
        && !is_set("date")
        && let Some(partner) = table.column_headed("date", &format!("{prefix}date"))
    {
        return (time, partner);
    }
    if let Some(prefix) = heading.strip_suffix("date")
        && !is_set("time")
    {
        if let Some(partner) = table.column_headed("time", &format!("{prefix}time")) {
            return (partner, Column { name: "date", ..time });
        }
        let may_be_clock =
            |other: &&String| ["time", "hour"].iter().any(|word| plain(other).replace("timezone", "").contains(word));
        if let Some(other) = table.header.headings.iter().find(may_be_clock) {
            let (date, other) = (quoted(table.heading(time)), quoted(other));
            let fix = format!("if {other} holds the time of day, set --column time={other} --column date={date}");
            table.options.warn(&table.path, format!("times are read from the column {date} alone; {fix}"));
        }
    }
    (time, date)
}

fn no_column_to_keep_by(table: &Table, condition: &Condition) -> FileError {
    let headings: Vec<_> = table.header.headings.iter().take(30).map(|heading| quoted(heading)).collect();
    let fix = format!("give one of {}", headings.join(", "));
    FileError::new(&table.path, format!("no column {} for `keep`; {fix}", quoted(&condition.path)))
}
