//! How large a workbook may be, since the library holds its table of strings, and each cell, in memory.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use crate::data::FileError;
use crate::data::bytes::{MAX_DEFLATE_RATIO, expands_too_far, expansion_limit};
use crate::data::text::MAX_RECORD_BYTES;

/// The most XML in the table of strings.
const MAX_STRINGS_BYTES: u64 = 256 << 20;
const MERGED_CELL: &[u8] = b"mergeCell ";
const PIECE_BYTES: u64 = 256 << 10;

pub fn not_a_workbook(path: &Path, error: impl std::fmt::Display) -> FileError {
    let problem = format!("this is a zip archive, but not a whole xlsx workbook ({error})");
    FileError::new(path, format!("{problem}; unpack it, or save it again as xlsx or CSV"))
}

/// Unpacks every part once, since the sizes that an archive states need not be true. It also says whether any cells are
/// merged, since finding out which takes another reading.
pub fn check_sizes(file: &Path, path: &Path) -> Result<bool, FileError> {
    let unreadable = |error| FileError::unreadable(path, &error);
    let too_large =
        |what: &str, bytes: u64| FileError::new(path, format!("{what} over {} MB; save the sheet as CSV", bytes >> 20));
    let file = File::open(file).map_err(unreadable)?;
    let mut left = expansion_limit(file.metadata().map_err(unreadable)?.len(), MAX_DEFLATE_RATIO);
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(|error| not_a_workbook(path, error))?;
    let mut has_merged_cells = false;
    for index in 0..archive.len() {
        let mut part = archive.by_index(index).map_err(|error| not_a_workbook(path, error))?;
        let name = String::from_utf8_lossy(part.name_raw()).to_lowercase();
        let (mut piece, mut bytes, mut since_a_tag) = (Vec::new(), 0, 0);
        loop {
            // A tag may lie across two pieces.
            piece.drain(..piece.len().saturating_sub(MERGED_CELL.len()));
            let read = part.by_ref().take(PIECE_BYTES).read_to_end(&mut piece).map_err(unreadable)?;
            if read == 0 {
                break;
            }
            left = left.checked_sub(read as u64).ok_or_else(|| unreadable(expands_too_far(MAX_DEFLATE_RATIO)))?;
            bytes += read as u64;
            if name.contains("sharedstrings") && bytes > MAX_STRINGS_BYTES {
                return Err(too_large("the workbook's table of strings is", MAX_STRINGS_BYTES));
            }
            since_a_tag = memchr::memrchr(b'<', &piece).map_or(since_a_tag + read, |at| piece.len() - at);
            if name.ends_with(".xml") && since_a_tag > MAX_RECORD_BYTES {
                return Err(too_large("a cell is", MAX_RECORD_BYTES as u64));
            }
            has_merged_cells |= memchr::memmem::find(&piece, MERGED_CELL).is_some();
        }
    }
    Ok(has_merged_cells)
}
