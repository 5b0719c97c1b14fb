//! Tells a table's format by its content, since names mislead.

use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use super::stream::RowStream;
use super::{json, parquet, xlsx};
use crate::data::bytes::Unpacked;
use crate::data::listing::can_reopen;
use crate::data::table::header::{ColumnSpec, Header};
use crate::data::text::Text;
use crate::data::{FileError, ReadOptions};

/// A table's file, ready to be read.
pub enum Opened {
    Delimited(Text),
    Decoded(Header, RowStream),
}

#[derive(Clone, Copy, PartialEq)]
enum Format {
    Parquet,
    Xlsx,
    Json,
}

/// Opens a file, a folder of Parquet files, or a sheet named as in `book.xlsx#Sales`. It also says whether the path can
/// be opened again, which a pipe cannot.
pub fn open(path: &Path, wanted: &[ColumnSpec], options: &ReadOptions) -> Result<(Opened, bool), FileError> {
    let (file, sheet) = split_sheet(path);
    let is_on_disk = file.is_file() || file.is_dir();
    let can_reopen = can_reopen(&file);
    let mut copy = None;
    let format = if file.is_dir() {
        Format::Parquet
    } else {
        let content = Unpacked::open(&file, options)?;
        let format = detect(&content.start, &file);
        if sheet.is_some() && format != Some(Format::Xlsx) {
            return Err(FileError::new(path, "only a workbook has sheets; leave out the # and what follows it"));
        }
        let Some(format) = format else {
            return Ok((Opened::Delimited(Text::new(content, path, options)?), can_reopen));
        };
        // JSON is read twice, and the other two are read out of order.
        if !can_reopen || (content.was_gzipped || !is_on_disk) && format != Format::Json {
            copy = Some(copy_to_disk(content).map_err(|error| FileError::unreadable(path, &error))?);
        }
        format
    };
    let (header, rows) = RowStream::start(path, wanted, options, move |sink| {
        let file = copy.as_ref().map_or(&*file, NamedTempFile::path);
        match format {
            Format::Parquet => parquet::decode(file, sink),
            Format::Xlsx => xlsx::decode(file, sheet.as_deref(), sink),
            Format::Json => json::decode(file, sink).map_err(|error| FileError { path: sink.path.clone(), ..error }),
        }
    })?;
    Ok((Opened::Decoded(header, rows), can_reopen))
}

fn split_sheet(path: &Path) -> (PathBuf, Option<String>) {
    if !path.exists()
        && let Some(text) = path.to_str()
        && let Some((at, _)) = text.match_indices('#').find(|(at, _)| Path::new(&text[..*at]).is_file())
    {
        return (text[..at].into(), Some(text[at + 1..].to_owned()));
    }
    (path.to_owned(), None)
}

fn detect(start: &[u8], path: &Path) -> Option<Format> {
    if start.starts_with(b"PAR1\x15") || start.starts_with(b"PAR1") && start.contains(&0) {
        return Some(Format::Parquet);
    }
    if start.starts_with(b"PK\x03\x04") {
        return Some(Format::Xlsx);
    }
    // Leaving out all but printable ASCII gets past a byte-order mark, spaces, and the zeros of UTF-16.
    let signs: Vec<_> = start.iter().copied().filter(u8::is_ascii_graphic).take(2).collect();
    let name = path.to_string_lossy().to_lowercase();
    let named_json = ["json", "jsonl"].iter().any(|end| name.trim_end_matches(".gz").ends_with(end));
    (named_json || matches!(&signs[..], b"{\"" | b"[{")).then_some(Format::Json)
}

fn copy_to_disk(mut content: Unpacked) -> std::io::Result<NamedTempFile> {
    let mut copy = NamedTempFile::new()?;
    std::io::copy(&mut content.bytes, &mut copy)?;
    Ok(copy)
}
