//! The users file, which gives users their names. No message quotes a name, since messages reach the daemon's log.

use std::path::Path;

use super::files::find_table;
use crate::data::table::{Column, ColumnSpec, Table};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::FieldError;
use crate::engine::network::NetworkBuilder;

pub const USERS: [ColumnSpec; 4] = [
    ColumnSpec::required("id", "userid customerid memberid clientid personid accountid loyaltyid uid user customer"),
    ColumnSpec::optional("name", "displayname fullname customername membername clientname"),
    ColumnSpec::optional("first_name", "givenname forename").or_ending_in("firstname"),
    ColumnSpec::optional("last_name", "familyname surname").or_ending_in("lastname"),
];
/// What a login name is headed, which will do where there is no other.
const LOGIN: ColumnSpec = ColumnSpec::optional("username", "nickname screenname");

const NO_COLUMNS: &str = "has no columns `id` and `name`, so no user has a name; give it the header id,name, or name \
                          yours with --column id=HEADING and --column name=HEADING";

/// A cell as a name. `N/A` and `null` mark a missing one.
pub fn name_in(row: &Table, column: Column) -> Result<Option<&str>, FieldError> {
    if row.is_blank(column) { Ok(None) } else { row.words(column).map(Some) }
}

/// Reads the names in a folder's users file, if it has one.
pub fn read_user_names(dir: &Path, options: &ReadOptions, builder: &mut NetworkBuilder) -> Result<(), FileError> {
    find_table(dir, "users", options)?.iter().try_for_each(|path| read_file(path, options, builder))
}

fn read_file(path: &Path, options: &ReadOptions, builder: &mut NetworkBuilder) -> Result<(), FileError> {
    let mut table = match Table::open(path, &[&USERS[..], &[LOGIN]].concat(), options) {
        Ok(table) => table,
        // A folder may hold a file of this name for another purpose. The error would quote its first row.
        Err(error) if error.problem.starts_with("no column `") || error.problem.starts_with("the file is empty") => {
            options.warn(path, NO_COLUMNS);
            return Ok(());
        }
        Err(error) => return Err(error),
    };
    let [id, name, first, last] = USERS.map(|column| table.column(column.name));
    let login = table.column(LOGIN.name);
    if ![name, first, last, login].into_iter().any(|column| table.has(column)) {
        options.warn(path, NO_COLUMNS);
        return Ok(());
    }
    table.each_row(|row| {
        let parts: Vec<&str> = [name_in(row, first)?, name_in(row, last)?].into_iter().flatten().collect();
        let name = match name_in(row, name)? {
            Some(name) => name.to_owned(),
            None if parts.is_empty() => name_in(row, login)?.unwrap_or_default().to_owned(),
            None => parts.join(" "),
        };
        builder.user_name(row.id(id)?, &name)
    })
}
