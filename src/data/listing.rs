//! The files that a path stands for: itself, those that match it as a pattern, or those in a folder or a zip archive.
//!
//! An archive is taken for a folder, so a file in it has a path such as `sales.zip/may.csv`.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};
use zip::ZipArchive;

/// It ends a loop of links.
pub const DEEPEST: usize = 16;
/// The parts by which a zip archive is a spreadsheet.
const SPREADSHEET_PARTS: [&str; 4] = ["xl/workbook.xml", "xl/sharedStrings.xml", "[Content_Types].xml", "mimetype"];

type Archive = ZipArchive<BufReader<File>>;

fn open_archive(path: &Path) -> Option<Archive> {
    // A pipe must not be opened, since what is read from it is gone.
    let mut file = File::open(Some(path).filter(|path| path.is_file())?).ok()?;
    let mut start = [0; 4];
    file.read_exact(&mut start).ok().filter(|()| start == *b"PK\x03\x04")?;
    let archive = ZipArchive::new(BufReader::new(file)).ok()?;
    SPREADSHEET_PARTS.iter().all(|part| archive.index_for_name(part).is_none()).then_some(archive)
}

pub fn is_folder_or_archive(path: &Path) -> bool {
    path.is_dir() || open_archive(path).is_some()
}

/// The archive that a path leads into, and the rest of the path.
fn archive_around(path: &Path) -> Option<(Archive, PathBuf)> {
    let outer = path.ancestors().skip(1).find(|outer| outer.is_file())?;
    Some((open_archive(outer)?, path.strip_prefix(outer).ok()?.to_owned()))
}

/// False for a pipe, which can be read only once.
pub fn can_reopen(path: &Path) -> bool {
    path.is_file() || path.is_dir() || !path.exists()
}

/// The files of an archive, each with its position in it.
fn members(archive: &mut Archive) -> Vec<(usize, PathBuf)> {
    let indices = 0..archive.len();
    let name_of = |index| Some((index, archive.by_index_raw(index).ok().filter(|it| it.is_file())?.enclosed_name()?));
    indices.filter_map(name_of).collect()
}

/// A copy on disk of a file in an archive, of at most one byte more than `limit` allows for its packed size.
pub fn unpack(path: &Path, limit: impl Fn(u64) -> u64) -> Option<io::Result<(File, u64)>> {
    let (mut archive, inner) = archive_around(path)?;
    let (index, _) = members(&mut archive).into_iter().find(|(_, name)| *name == inner)?;
    let mut copy = || {
        let (member, mut file) = (archive.by_index(index)?, tempfile::tempfile()?);
        let most = limit(member.compressed_size());
        io::copy(&mut member.take(most.saturating_add(1)), &mut file)?;
        file.rewind()?;
        Ok((file, most))
    };
    Some(copy())
}

/// Programs keep their own notes under such names.
fn is_hidden(name: &std::ffi::OsStr) -> bool {
    name.to_string_lossy().starts_with(['.', '_', '~'])
}

/// The files in a folder or an archive, so many levels down, in the order of their names.
pub fn files_under(path: &Path, levels: usize) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    if let Some((mut archive, inner)) =
        open_archive(path).map(|it| (it, PathBuf::new())).or_else(|| archive_around(path))
    {
        let names = members(&mut archive).into_iter().map(|(_, name)| name).filter(|name| !name.iter().any(is_hidden));
        files.extend(names.filter_map(|name| Some(path.join(name.strip_prefix(&inner).ok()?))));
    } else {
        for entry in path.read_dir()? {
            let entry = entry?;
            if is_hidden(&entry.file_name()) {
                continue;
            }
            if levels > 1 && entry.path().is_dir() {
                files.extend(files_under(&entry.path(), levels - 1)?);
            } else {
                files.push(entry.path());
            }
        }
    }
    files.sort_by_cached_key(|file| (counting_order(file), file.clone()));
    Ok(files)
}

/// A key by which `part2` comes before `part10`.
fn counting_order(path: &Path) -> Vec<u8> {
    let bytes = path.as_os_str().as_encoded_bytes();
    let mut key = Vec::new();
    for run in bytes.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        let padding = if run[0].is_ascii_digit() { 20_usize.saturating_sub(run.len()) } else { 0 };
        key.extend(std::iter::repeat_n(b'0', padding).chain(run.iter().copied()));
    }
    key
}

/// The files that match a path with `*` or `?` in it. `None` if it has neither, or is a file's own name.
pub fn matching(path: &Path) -> Option<io::Result<Vec<PathBuf>>> {
    let is_pattern = |path: &Path| path.to_string_lossy().contains(['*', '?']) && !path.exists();
    let base = path.ancestors().find(|outer| !is_pattern(outer)).filter(|base| *base != path)?;
    let rest = path.strip_prefix(base).ok()?;
    // Brackets are common in names, and stand for themselves.
    let pattern = Pattern::new(&rest.to_string_lossy().replace('[', "[[]")).ok()?;
    let levels = if rest.iter().any(|step| step == "**") { DEEPEST } else { rest.iter().count() };
    let base = if base.as_os_str().is_empty() { Path::new(".") } else { base };
    let options = MatchOptions { case_sensitive: false, require_literal_separator: true, ..MatchOptions::new() };
    let matches = |file: &PathBuf| file.strip_prefix(base).is_ok_and(|rest| pattern.matches_path_with(rest, options));
    Some(files_under(base, levels).map(|files| files.into_iter().filter(matches).collect()))
}
