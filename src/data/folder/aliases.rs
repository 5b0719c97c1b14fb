//! The files that say which ids stand for the same user or place.

use std::path::Path;

use foldhash::HashMap;

use super::files::find_table;
use crate::data::table::{ColumnSpec, Table};
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{Aliases, FieldError, quoted};

const ALIAS: ColumnSpec = ColumnSpec::required("alias", "aliasid");
const USER: ColumnSpec = ColumnSpec::required("user", "userid customerid customer memberid member clientid");
const PLACE: ColumnSpec = ColumnSpec::required("place", "placeid storeid store shopid shop locationid venueid");

/// The aliases of users and of places, by id.
#[derive(Debug, Clone, Default)]
pub(crate) struct IdAliases {
    pub users: Aliases<String>,
    pub places: Aliases<String>,
}

impl IdAliases {
    /// Those in a data folder. It need have neither file.
    pub fn read(dir: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let users = read_table(dir, "aliases", USER, options)?;
        Ok(Self { users, places: read_place_aliases(dir, options)? })
    }
}

pub fn read_place_aliases(dir: &Path, options: &ReadOptions) -> Result<Aliases<String>, FileError> {
    read_table(dir, "place_aliases", PLACE, options)
}

fn read_table(dir: &Path, name: &str, target: ColumnSpec, options: &ReadOptions) -> Result<Aliases<String>, FileError> {
    let mut aliases = Aliases::default();
    let mut listed = HashMap::default();
    for path in find_table(dir, name, options)? {
        read_file(&path, target, options, &mut aliases, &mut listed)?;
    }
    Ok(aliases)
}

/// `listed` has what each alias so far stands for.
fn read_file(
    path: &Path,
    target: ColumnSpec,
    options: &ReadOptions,
    aliases: &mut Aliases<String>,
    listed: &mut HashMap<String, String>,
) -> Result<(), FileError> {
    let mut table = match Table::open(path, &[ALIAS, target], options) {
        Ok(table) => table,
        // A folder may hold a file of this name for another purpose.
        Err(error) if error.problem.starts_with("no column `") || error.problem.starts_with("the file is empty") => {
            options.warn(path, format!("no alias is read from it; give it the header alias,{}", target.name));
            return Ok(());
        }
        Err(error) => return Err(error),
    };
    let (alias_column, target_column) = (table.column(ALIAS.name), table.column(target.name));
    table.each_row(|row| {
        let id = |column| if target.name == USER.name { row.user_id(column) } else { row.id(column).map(Into::into) };
        let (alias, main) = (&*id(alias_column)?, &*id(target_column)?);
        // A table of all cards lists each customer's first under itself.
        if alias == main {
            return Ok(());
        }
        if let Some(earlier) = listed.get(alias) {
            let problem = format!("{} stands for {} in an earlier row; keep one", quoted(alias), quoted(earlier));
            return if earlier == main { Ok(()) } else { Err(FieldError::new(ALIAS.name, problem)) };
        }
        aliases.set(alias.to_owned(), Some(main.to_owned())).map_err(|circle| circle.error(target.name))?;
        listed.insert(alias.to_owned(), main.to_owned());
        Ok(())
    })
}
