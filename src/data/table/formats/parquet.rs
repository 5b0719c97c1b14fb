//! Parquet as rows: one file, or a folder of them as Spark writes. Only the columns in use are decoded, a batch at a time.

use std::fs::File;
use std::path::Path;

use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;

use super::parquet_folder::{Part, parts_of};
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
    let parts = parts_of(path)?;
    let (mut headings, mut selected, mut stored_in_first, mut rows) = (Vec::new(), Vec::new(), None, 0);
    for Part { path: part, partitions } in &parts {
        let name = if part == path { sink.path.clone() } else { part.clone() };
        let unreadable = |error| FileError::unreadable(&name, &error);
        let file = File::open(part).map_err(unreadable)?;
        let bytes_left = expansion_limit(file.metadata().map_err(unreadable)?.len(), MAX_RATIO);
        let reader = SerializedFileReader::new(file).map_err(|error| damaged(&name, &error))?;
        let columns = reader.metadata().file_metadata().schema_descr().columns();
        let mut own: Vec<_> = columns.iter().map(|column| (heading(column), None)).collect();
        let mut stored = Vec::from_iter(own.iter().map(|(heading, _)| heading.clone()));
        stored.sort_unstable();
        if *stored_in_first.get_or_insert_with(|| stored.clone()) != stored {
            let problem = format!("has other columns than {}; keep one table in a folder", parts[0].path.display());
            return Err(FileError::new(&name, problem));
        }
        for (key, value) in partitions {
            if own.iter().all(|(heading, _)| heading != key) {
                own.push((key.clone(), Some(value.as_str())));
            }
        }
        if headings.is_empty() {
            headings = own.iter().map(|(heading, _)| heading.clone()).collect();
            selected = sink.start(Header::of_fields(headings.clone(), &sink.wanted, &sink.path, &sink.options)?)?;
        }
        let source_of = |(at, (wanted, &is_selected)): (usize, (&String, &bool))| {
            // Two columns may have one heading, so the same position comes first.
            let index = [at].into_iter().chain(0..own.len()).find(|&it| own.get(it).is_some_and(|it| it.0 == *wanted));
            // A part outside a partition's folders has no value for it.
            index
                .filter(|_| is_selected)
                .map_or(Source::Constant(""), |index| own[index].1.map_or(Source::Column(index), Source::Constant))
        };
        let sources: Vec<_> = headings.iter().zip(&selected).enumerate().map(source_of).collect();
        let mut decoder = PartDecoder { name: &name, sources: &sources, rows: &mut rows, bytes_left };
        for index in 0..reader.num_row_groups() {
            decoder.row_group(&*reader.get_row_group(index).map_err(|error| damaged(&name, &error))?, sink)?;
        }
    }
    Ok(())
}

/// Where a part has one of the table's columns.
enum Source<'a> {
    Column(usize),
    Constant(&'a str),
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
    sources: &'a [Source<'a>],
    /// The rows of the table so far.
    rows: &'a mut u64,
    bytes_left: u64,
}

impl PartDecoder<'_> {
    fn row_group(&mut self, group: &dyn RowGroupReader, sink: &mut Sink) -> Result<(), FileError> {
        let mut columns = Vec::new();
        for source in self.sources {
            columns.push(if let Source::Column(index) = *source {
                Some(self.open_column(group, index)?)
            } else {
                None
            });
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
                let cells = columns.iter().zip(self.sources).map(|(column, source)| match source {
                    Source::Constant(value) => value,
                    Source::Column(_) => column.as_ref().map_or("", |column| column.cell(row)),
                });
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
