//! Check-in files.

use std::borrow::Cow;
use std::cell::Cell;
use std::path::Path;

use super::sales::LastRows;
use crate::data::table::{Column, ColumnSpec, Table, TimeColumn, plain};
use crate::data::visits::{Condition, ID_SEPARATOR};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, FieldError, check_id, count, quoted};

const COLUMNS: [ColumnSpec; 5] = [
    ColumnSpec::required("user", "userid uid customerid customer memberid member clientid visitorid personid username"),
    ColumnSpec::required(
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
         paymentdate arrivaldate businessdate",
    ),
    ColumnSpec::optional("event_id", ""),
];

/// How many of a file's rows were not check-ins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct LeftOut {
    pub guests: usize,
    /// Those that `keep` turned away.
    pub filtered: usize,
    /// Those that `skip_bad_rows` passed over.
    pub bad: usize,
    /// Those that a later row of the same sale replaced or withdrew.
    #[serde(skip_serializing_if = "is_zero")]
    pub corrected: usize,
}

fn is_zero(count: &usize) -> bool {
    *count == 0
}

impl LeftOut {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// Hands each check-in of a file to `take`, in file order, and stops at the first error from either. The rows of
/// guests, and those that [`ReadOptions::keep`] turns away, are passed over. So are those that a later row [corrects](ReadOptions::corrections).
///
/// ```
/// # let dir = tempfile::tempdir()?;
/// # let path = dir.path().join("checkins.csv");
/// std::fs::write(&path, "Card;Store;Timestamp\nana;quay;30/01/2026 20:05\n")?;
/// let options = regulars::ReadOptions::default().column("user", "Card")?.time_zone("+01:00")?;
///
/// let mut visits = Vec::new();
/// regulars::read_check_ins(&path, &options, |check_in| {
///     visits.push(format!("{} at {}, {}", check_in.user, check_in.place, check_in.time));
///     Ok::<_, regulars::FileError>(())
/// })?;
/// assert_eq!(visits, ["ana at quay, 2026-01-30T19:05:00Z"]);
/// # Ok::<_, Box<dyn std::error::Error>>(())
/// ```
pub fn read_check_ins<E: From<FileError>>(
    path: impl AsRef<Path>,
    options: &ReadOptions,
    take: impl FnMut(CheckIn<'_>) -> Result<(), E>,
) -> Result<(), E> {
    read_and_count(path.as_ref(), options, take).map(|_| ())
}

/// Like [`read_check_ins`], and says what was left out, and which sales are withdrawn.
pub fn read_and_count<E: From<FileError>>(
    path: &Path,
    options: &ReadOptions,
    mut take: impl FnMut(CheckIn<'_>) -> Result<(), E>,
) -> Result<(LeftOut, Vec<String>), E> {
    let mut table = Table::open(path, &COLUMNS, options)?;
    let columns = Columns::of(&mut table, options)?;
    let (mut left_out, mut taken) = (LeftOut::default(), 0);
    let mut sales = options.visits.corrections.then(LastRows::default);
    while table.advance()? {
        match columns.read(&table) {
            Ok(Row::Visit(check_in)) => {
                taken += 1;
                match &mut sales {
                    Some(sales) => sales.add(check_in),
                    None => take(options.visits.visit(check_in))?,
                }
                continue;
            }
            Ok(Row::Guest) => left_out.guests += 1,
            Ok(Row::Filtered) => left_out.filtered += 1,
            Err(error) => {
                table.reject(error)?;
                continue;
            }
        }
        if let Some(sales) = &mut sales
            && let Ok(Some(sale)) = columns.event_id(&table)
        {
            sales.withdraw(&sale);
        }
    }
    left_out.bad = table.skipped();
    let mut withdrawn = Vec::new();
    if let Some(sales) = sales {
        left_out.corrected = sales.corrected;
        taken -= sales.corrected;
        let (standing, sales) = sales.finish();
        withdrawn = sales;
        for check_in in standing {
            take(options.visits.visit(check_in))?;
        }
    }
    report(left_out, taken, path, options);
    Ok((left_out, withdrawn))
}

enum Row<'a> {
    Visit(CheckIn<'a>),
    Guest,
    Filtered,
}

/// Where the parts of a check-in are in one file.
struct Columns<'a> {
    user: Column,
    place: Column,
    /// The parts of the event id. There may be none.
    event_id: Vec<Column>,
    times: TimeColumn,
    keep: Vec<(Column, &'a Condition)>,
    warned_of_near_miss: Cell<bool>,
}

impl<'a> Columns<'a> {
    fn of(table: &mut Table, options: &'a ReadOptions) -> Result<Self, FileError> {
        let [user, place, time, date, event_id] = COLUMNS.map(|column| table.column(column.name));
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
        table.read_only([user, place, time, date].iter().chain(others).copied());
        Ok(Self {
            user,
            place,
            event_id,
            times: TimeColumn::new(time, date),
            keep,
            warned_of_near_miss: Cell::new(false),
        })
    }

    /// A row that is no visit may hold anything in its other cells, so those are read last.
    #[inline]
    fn read<'t>(&self, table: &'t Table) -> Result<Row<'t>, FieldError> {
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
        let rules = &table.options.visits;
        if table.is_null(self.user) || rules.is_guest(table.cell(self.user)) {
            return Ok(Row::Guest);
        }
        let user = table.id(self.user)?;
        // The id may differ from its cell, as `0` does from `0.0`.
        if rules.is_guest(user) {
            return Ok(Row::Guest);
        }
        let check_in = CheckIn::new(user, table.id(self.place)?, self.times.read(table)?);
        Ok(Row::Visit(CheckIn { event_id: self.event_id(table)?, ..check_in }))
    }

    /// An id that lacks a part is no id: what is left of it could make different events look the same.
    #[inline]
    fn event_id<'t>(&self, table: &'t Table) -> Result<Option<Cow<'t, str>>, FieldError> {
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
        let may_be_clock = |other: &&String| ["time", "hour"].iter().any(|word| plain(other).contains(word));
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

fn report(left_out: LeftOut, taken: usize, path: &Path, options: &ReadOptions) {
    let mut parts = Vec::new();
    if left_out.guests > 0 {
        parts.push(format!("{} by guests", count(left_out.guests, "row")));
    }
    if left_out.filtered > 0 {
        parts.push(format!("{} that `keep` turns away", count(left_out.filtered, "row")));
    }
    if left_out.corrected > 0 {
        parts.push(format!("{} that later ones correct", count(left_out.corrected, "row")));
    }
    if parts.is_empty() {
        return;
    }
    let parts = parts.join(" and ");
    if taken == 0 {
        let fix = "check `keep` and `guests`, whose case matters, and the column that holds the user";
        options.warn(path, format!("no check-in is left without the {parts}; {fix}"));
    } else {
        options.observer.note(path, &format!("read {}, and passed over {parts}", count(taken, "check-in")));
    }
}
