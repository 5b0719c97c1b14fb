//! Finds a table's file in a data folder.

use std::path::{Path, PathBuf};

use crate::data::FileError;

/// What a table's file name may end in, before `.gz`.
const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];

/// The files in `dir` that hold the table `name`, whatever their case and extension.
pub fn tables_named(dir: &Path, name: &str) -> Result<Vec<PathBuf>, FileError> {
    let entries = dir.read_dir().map_err(|error| FileError::new(dir, format!("{error}; give the data folder")))?;
    let is_table = |path: &PathBuf| {
        let file = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        let parts = file.trim_end_matches(".gz").split_once('.');
        parts.is_some_and(|(stem, extension)| stem == name && EXTENSIONS.contains(&extension))
    };
    let mut found: Vec<_> = entries.flatten().map(|entry| entry.path()).filter(is_table).collect();
    found.sort();
    Ok(found)
}

/// The one file in `dir` that holds the table `name`.
pub fn find_table(dir: &Path, name: &str) -> Result<Option<PathBuf>, FileError> {
    let mut found = tables_named(dir, name)?;
    match &found[..] {
        [one, other, ..] => Err(FileError::new(one, format!("{} is there too; keep just one", other.display()))),
        _ => Ok(found.pop()),
    }
}

/// Like [`find_table`], for a table that must be there.
pub fn require_table(dir: &Path, name: &str) -> Result<PathBuf, FileError> {
    let missing = || FileError::new(dir, format!("there is no {name}.csv or {name}.csv.gz in this folder; add one"));
    find_table(dir, name)?.ok_or_else(missing)
}
