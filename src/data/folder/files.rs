//! Finds a table's file in a data folder.

use std::path::{Path, PathBuf};

use crate::data::{FileError, ReadOptions};

/// What the name of a table in delimited text may end in, before `.gz`.
const TEXT_EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];
/// The same for the other formats.
const OTHER_EXTENSIONS: [&str; 7] = ["parquet", "jsonl", "ndjson", "json", "geojson", "xlsx", "xlsm"];

/// The files in `dir` with one of these extensions, each with its name before that, in lower case.
fn files_in(dir: &Path, extensions: &[&str]) -> Result<Vec<(String, PathBuf)>, FileError> {
    let entries = dir.read_dir().map_err(|error| FileError::new(dir, format!("{error}; give the data folder")))?;
    let mut found = Vec::new();
    for entry in entries.flatten() {
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if let Some((stem, extension)) = name.trim_end_matches(".gz").rsplit_once('.')
            && extensions.contains(&extension)
        {
            found.push((stem.to_owned(), entry.path()));
        }
    }
    found.sort();
    Ok(found)
}

fn files_named(dir: &Path, name: &str, extensions: &[&str]) -> Result<Vec<PathBuf>, FileError> {
    Ok(files_in(dir, extensions)?.into_iter().filter(|(stem, _)| stem == name).map(|(_, path)| path).collect())
}

/// The files in `dir` that hold the table `name` as delimited text, whatever their case and extension.
pub fn text_tables_named(dir: &Path, name: &str) -> Result<Vec<PathBuf>, FileError> {
    files_named(dir, name, &TEXT_EXTENSIONS)
}

/// The one file that holds the table `name`: the one that the options name, or else the one in `dir`.
pub fn find_table(dir: &Path, name: &str, options: &ReadOptions) -> Result<Option<PathBuf>, FileError> {
    if let Some((_, file)) = options.tables.iter().find(|(table, _)| *table == name) {
        return Ok(Some(dir.join(file)));
    }
    let mut found = text_tables_named(dir, name)?;
    let others = files_named(dir, name, &OTHER_EXTENSIONS)?;
    // A workbook is often kept beside the CSV file that was saved from it.
    if let (Some(text), Some(other)) = (found.first(), others.first()) {
        let other = other.file_name().unwrap_or_default().to_string_lossy();
        options
            .observer
            .note(text, &format!("is read, and {other} is not; to change that, set --table {name}={other}"));
    } else {
        found.extend(others);
    }
    match &found[..] {
        [one, other, ..] => Err(FileError::new(one, format!("{} is there too; keep just one", other.display()))),
        _ => Ok(found.pop()),
    }
}

/// Like [`find_table`], for a table that must be there.
pub fn require_table(dir: &Path, name: &str, options: &ReadOptions) -> Result<PathBuf, FileError> {
    find_table(dir, name, options)?.ok_or_else(|| missing_table(dir, name))
}

pub fn missing_table(dir: &Path, name: &str) -> FileError {
    let files = files_in(dir, &[&TEXT_EXTENSIONS[..], &OTHER_EXTENSIONS].concat()).unwrap_or_default();
    let names: Vec<_> = files.iter().take(8).filter_map(|(_, path)| path.file_name()?.to_str()).collect();
    let there = if names.is_empty() { String::new() } else { format!(" (there is {})", names.join(", ")) };
    let problem = format!("there is no {name}.csv in this folder, nor {name} as Parquet, JSON or xlsx");
    FileError::new(dir, format!("{problem}; add one, or name yours with --table {name}=FILE{there}"))
}
