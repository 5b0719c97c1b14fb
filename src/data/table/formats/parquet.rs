//! Parquet as rows: one file, or a folder of them as Spark writes. Only the columns in use are decoded, a batch at a time.

use std::fs::File;
use std::path::{Path, PathBuf};

use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::parquet_values::ColumnText;
use super::stream::Sink;
use crate::data::FileError;
use crate::data::bytes::{expands_too_far, expansion_limit};
use crate::data::table::header::Header;
use crate::data::table::record::Record;

const BATCH_ROWS: usize = 1_024;
/// Dictionaries and runs pack an ordinary table far tighter than gzip does.
const MAX_RATIO: u64 = 1_000;
/// The groups that writers put around a list's items.
const LIST_WRAPPERS: [&str; 6] = ["list", "element", "item", "array", "bag", "array_element"];

pub fn decode(path: &Path, sink: &mut Sink) -> Result<(), FileError> {
    let mut parts = Vec::new();
    find_parts(path, &mut parts, 0).map_err(|error| FileError::unreadable(&sink.path, &error))?;
    if parts.is_empty() {
        return Err(sink.error("is a folder with no .parquet file in it; give the table's file"));
    }
    let (mut headings, mut selected, mut rows) = (None, Vec::new(), 0);
    for part in &parts {
        let name = if part == path { sink.path.clone() } else { part.clone() };
        let unreadable = |error| FileError::unreadable(&name, &error);
        let file = File::open(part).map_err(unreadable)?;
        let bytes_left = expansion_limit(file.metadata().map_err(unreadable)?.len(), MAX_RATIO);
        let reader = SerializedFileReader::new(file).map_err(|error| damaged(&name, &error))?;
        let columns = reader.metadata().file_metadata().schema_descr().columns();
        let own: Vec<_> = columns.iter().map(|column| heading(column)).collect();
        match &headings {
            None => selected = sink.start(Header::of_fields(own.clone(), &sink.wanted, &sink.path, &sink.options)?)?,
            Some(first) if *first == own => {}
            Some(_) => {
                let problem = format!("has other columns than {}; keep one table in a folder", parts[0].display());
                return Err(FileError::new(&name, problem));
            }
        }
        headings = Some(own);
        let mut decoder = PartDecoder { name: &name, selected: &selected, rows: &mut rows, bytes_left };
        for index in 0..reader.num_row_groups() {
            decoder.row_group(&*reader.get_row_group(index).map_err(|error| damaged(&name, &error))?, sink)?;
        }
    }
    Ok(())
}

/// Spark keeps its own notes in files and folders whose names begin with `_` or a dot.
fn find_parts(path: &Path, parts: &mut Vec<PathBuf>, depth: usize) -> std::io::Result<()> {
    if !path.is_dir() {
        parts.push(path.to_owned());
        return Ok(());
    }
    let mut inside = path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<Vec<_>>>()?;
    inside.sort();
    for entry in inside {
        let name = entry.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        // The limit on depth ends a loop of links.
        if !name.starts_with(['_', '.']) && (name.ends_with(".parquet") || entry.is_dir()) && depth < 16 {
            find_parts(&entry, parts, depth + 1)?;
        }
    }
    Ok(())
}

/// A nested column is headed by its path, such as `customer.id`.
fn heading(column: &ColumnDescriptor) -> String {
    let mut steps = column.path().parts().to_vec();
    while column.max_rep_level() > 0 && steps.len() > 1 && steps.last().is_some_and(|it| LIST_WRAPPERS.contains(&&**it))
    {
        steps.pop();
    }
    steps.join(".")
}

fn damaged(path: &Path, error: &ParquetError) -> FileError {
    FileError::new(
        path,
        format!("cannot be read ({error}); it may be damaged or cut short, so copy or export it again"),
    )
}

struct PartDecoder<'a> {
    name: &'a Path,
    selected: &'a [bool],
    /// The rows of the table so far.
    rows: &'a mut u64,
    bytes_left: u64,
}

impl PartDecoder<'_> {
    fn row_group(&mut self, group: &dyn RowGroupReader, sink: &mut Sink) -> Result<(), FileError> {
        let mut columns = Vec::new();
        for (index, &selected) in self.selected.iter().enumerate() {
            columns.push(if selected { Some(self.open_column(group, index)?) } else { None });
        }
        let mut left = usize::try_from(group.metadata().num_rows()).unwrap_or_default();
        while left > 0 {
            let count = left.min(BATCH_ROWS);
            for column in columns.iter_mut().flatten() {
                let bytes = column.read(count, self.bytes_left).map_err(|error| damaged(self.name, &error))?;
                self.spend(bytes)?;
            }
            for row in 0..count {
                *self.rows += 1;
                let cells = columns.iter().map(|column| column.as_ref().map_or("", |column| column.cell(row)));
                sink.row(*self.rows, Ok(cells.collect::<Record>()))?;
            }
            left -= count;
        }
        Ok(())
    }

    fn open_column(&mut self, group: &dyn RowGroupReader, index: usize) -> Result<ColumnText, FileError> {
        let chunk = group.metadata().column(index);
        let codec = match chunk.compression() {
            Compression::BROTLI(_) => Some("Brotli"),
            Compression::LZO => Some("LZO"),
            _ => None,
        };
        if let Some(codec) = codec {
            let problem = format!("is compressed with {codec}; write it with Snappy, zstd, gzip or LZ4");
            return Err(FileError::new(self.name, problem));
        }
        self.spend(chunk.uncompressed_size().unsigned_abs())?;
        let reader = group.get_column_reader(index).map_err(|error| damaged(self.name, &error))?;
        Ok(ColumnText::new(reader, chunk.column_descr()))
    }

    fn spend(&mut self, bytes: u64) -> Result<(), FileError> {
        let left = self.bytes_left.checked_sub(bytes);
        self.bytes_left = left.ok_or_else(|| FileError::unreadable(self.name, &expands_too_far(MAX_RATIO)))?;
        Ok(())
    }
}
