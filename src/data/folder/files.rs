//! Finds a table's files in a data folder.

use std::path::{Path, PathBuf};

use crate::data::listing::{DEEPEST, files_under, is_folder_or_archive, matching};
use crate::data::table::is_parquet_part;
use crate::data::{FileError, ReadOptions};

/// What the name of a table in delimited text may end in, before `.gz`.
const TEXT_EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];
/// The same for the other formats.
const OTHER_EXTENSIONS: [&str; 7] = ["parquet", "jsonl", "ndjson", "json", "geojson", "xlsx", "xlsm"];

/// A file's name before its extension, and the extension, in lower case and without `.gz`.
pub fn stem_and_extension(path: &Path) -> (String, String) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let name = name.trim_end_matches(".gz");
    let (stem, extension) = name.rsplit_once('.').unwrap_or((name, ""));
    (stem.to_owned(), extension.to_owned())
}

/// Whether a file's extension is that of a format which is read.
pub fn is_table(path: &Path) -> bool {
    let (_, extension) = stem_and_extension(path);
    TEXT_EXTENSIONS.iter().chain(&OTHER_EXTENSIONS).any(|known| *known == extension)
}

/// What stands directly in a data folder.
pub fn entries_of(dir: &Path) -> Result<Vec<PathBuf>, FileError> {
    files_under(dir, 1).map_err(|error| FileError::new(dir, format!("{error}; give the data folder")))
}

fn files_named(dir: &Path, name: &str, extensions: &[&str]) -> Result<Vec<PathBuf>, FileError> {
    let mut files = entries_of(dir)?;
    files.retain(|path| {
        let (stem, extension) = stem_and_extension(path);
        stem == name && extensions.contains(&extension.as_str())
    });
    Ok(files)
}

/// The files in `dir` that hold the table `name` as delimited text, whatever their case and extension.
pub fn text_tables_named(dir: &Path, name: &str) -> Result<Vec<PathBuf>, FileError> {
    files_named(dir, name, &TEXT_EXTENSIONS)
}

/// The files that hold the table `name`: those that the options name, or else those under its own name in `dir`.
pub fn find_table(dir: &Path, name: &str, options: &ReadOptions) -> Result<Vec<PathBuf>, FileError> {
    let named = Vec::from_iter(options.tables.iter().filter(|(table, _)| *table == name).map(|(_, it)| dir.join(it)));
    if named.is_empty() { expand(&under_own_name(dir, name, options)?, options) } else { expand(&named, options) }
}

fn under_own_name(dir: &Path, name: &str, options: &ReadOptions) -> Result<Vec<PathBuf>, FileError> {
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
    if found.is_empty() {
        found.extend(files_named(dir, name, &["", "zip"])?.into_iter().filter(|path| is_folder_or_archive(path)));
    }
    match &found[..] {
        [one, other, ..] => Err(FileError::new(one, format!("{} is there too; keep just one", other.display()))),
        _ => Ok(found),
    }
}

/// The files that some paths stand for, each once. A folder of Parquet parts is one file.
pub fn expand(paths: &[PathBuf], options: &ReadOptions) -> Result<Vec<PathBuf>, FileError> {
    let mut files = Vec::new();
    for path in paths {
        let matches = matching(path).transpose().map_err(|error| FileError::unreadable(path, &error))?;
        if matches.as_ref().is_some_and(Vec::is_empty) {
            return Err(FileError::new(path, "no file matches this pattern; check its spelling and its folder"));
        }
        for path in matches.unwrap_or_else(|| vec![path.clone()]) {
            files.extend(tables_in(path, options)?);
        }
    }
    let mut seen = foldhash::HashSet::default();
    files.retain(|file| seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone())));
    Ok(files)
}

fn tables_in(path: PathBuf, options: &ReadOptions) -> Result<Vec<PathBuf>, FileError> {
    if !is_folder_or_archive(&path) {
        return Ok(vec![path]);
    }
    let inside = files_under(&path, DEEPEST).map_err(|error| FileError::unreadable(&path, &error))?;
    if path.is_dir() && inside.iter().any(|file| is_parquet_part(file)) {
        return Ok(vec![path]);
    }
    let (tables, others): (Vec<_>, Vec<_>) = inside.into_iter().partition(|file| is_table(file));
    if tables.is_empty() {
        let problem = "holds no .csv, .parquet, .json or .xlsx file; give the table's file, or a pattern";
        return Err(FileError::new(&path, problem));
    }
    if let Some(other) = others.first() {
        let fix = "if it is part of the table, name the files by a pattern";
        options.warn(other, format!("is not read, since its name is not that of a table; {fix}"));
    }
    Ok(tables)
}

/// Like [`find_table`], for a table that must be there.
pub fn require_table(dir: &Path, name: &str, options: &ReadOptions) -> Result<Vec<PathBuf>, FileError> {
    let files = find_table(dir, name, options)?;
    if files.is_empty() { Err(missing_table(dir, name)) } else { Ok(files) }
}

pub fn missing_table(dir: &Path, name: &str) -> FileError {
    let files = entries_of(dir).unwrap_or_default();
    let tables = files.iter().filter(|path| is_table(path));
    let names: Vec<_> = tables.take(8).filter_map(|path| path.file_name()?.to_str()).collect();
    let there = if names.is_empty() { String::new() } else { format!(" (there is {})", names.join(", ")) };
    let problem = format!("there is no {name}.csv in this folder, nor {name} as Parquet, JSON or xlsx");
    FileError::new(dir, format!("{problem}; add one, or name yours with --table {name}=FILE{there}"))
}
