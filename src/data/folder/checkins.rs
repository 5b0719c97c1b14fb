//! Check-in files.

use std::path::Path;

use crate::data::table::{ColumnSpec, Table, TimeColumn};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, FieldError};

const COLUMNS: [ColumnSpec; 5] = [
    ColumnSpec::required("user", "userid uid customerid customer memberid member clientid visitorid personid username"),
    ColumnSpec::required(
        "place",
        "placeid venueid locationid poiid storeid shopid spotid businessid merchantid venue location poi store shop",
    ),
    ColumnSpec::required(
        "time",
        "timestamp datetime checkintime utctime timeutc timestamputc utctimestamp eventtime visittime visitedat \
         checkedinat createdat ts when date",
    ),
    ColumnSpec::optional("date", "day checkindate visitdate"),
    ColumnSpec::optional("event_id", ""),
];

/// Hands each row of a check-ins file to `take`, in file order, and stops at the first error from either.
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
    mut take: impl FnMut(CheckIn<'_>) -> Result<(), E>,
) -> Result<(), E> {
    let mut table = Table::open(path.as_ref(), &COLUMNS, options)?;
    let [user, place, time, date, event_id] = COLUMNS.map(|column| table.column(column.name));
    let times = TimeColumn::new(time, date);
    while table.advance()? {
        let read = || -> Result<_, FieldError> {
            let mut check_in = CheckIn::new(table.id(user)?, table.id(place)?, times.read(&table)?);
            if table.has(event_id) && !table.is_blank(event_id) {
                check_in.event_id = Some(table.id(event_id)?.into());
            }
            Ok(check_in)
        };
        match read() {
            Ok(check_in) => take(check_in)?,
            Err(error) => table.reject(error)?,
        }
    }
    Ok(())
}
