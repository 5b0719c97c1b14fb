//! The parts of a folder of Parquet files, as Spark, Hive and Athena write them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use percent_encoding::percent_decode_str;

use crate::data::FileError;
use crate::data::listing::{DEEPEST, files_under};

/// The folders in which table formats say which of their parts still count.
const TABLE_LOGS: [(&str, &str); 2] = [("_delta_log", "a Delta Lake"), (".hoodie", "a Hudi")];
const NULL_PARTITION: &str = "__HIVE_DEFAULT_PARTITION__";

pub struct Part {
    pub path: PathBuf,
    /// The columns that it has from folders such as `place=7`.
    pub partitions: Vec<(String, String)>,
}

/// Athena and Hive give their parts no extension.
pub fn is_parquet_part(path: &Path) -> bool {
    let mut start = [0; 4];
    path.to_string_lossy().to_lowercase().ends_with(".parquet")
        || path.is_file() && File::open(path).and_then(|mut it| it.read_exact(&mut start)).is_ok() && start == *b"PAR1"
}

/// A file is its own one part.
pub fn parts_of(path: &Path) -> Result<Vec<Part>, FileError> {
    if !path.is_dir() {
        return Ok(vec![Part { path: path.to_owned(), partitions: Vec::new() }]);
    }
    let mut files = files_under(path, DEEPEST).map_err(|error| FileError::unreadable(path, &error))?;
    let is_iceberg = files.iter().any(|file| file.to_string_lossy().ends_with(".metadata.json"));
    let mut logs = TABLE_LOGS.into_iter().filter(|(log, _)| path.join(log).exists());
    if let Some((log, format)) = logs.next().or(is_iceberg.then_some(("metadata", "an Iceberg"))) {
        let problem = format!("has {log}, so it is {format} table, whose parts may hold deleted rows");
        return Err(FileError::new(path, format!("{problem}; export it as plain Parquet")));
    }
    files.retain(|file| is_parquet_part(file));
    if files.is_empty() {
        return Err(FileError::new(path, "is a folder with no .parquet file in it; give the table's file"));
    }
    Ok(files.into_iter().map(|file| Part { partitions: partitions_of(&file, path), path: file }).collect())
}

fn partitions_of(file: &Path, table: &Path) -> Vec<(String, String)> {
    let folders = file.parent().and_then(|parent| parent.strip_prefix(table).ok()).into_iter().flatten();
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs = folders.filter_map(|folder| folder.to_str()?.split_once('='));
    pairs
        .map(|(key, value)| (decode(key), if value == NULL_PARTITION { String::new() } else { decode(value) }))
        .collect()
}
