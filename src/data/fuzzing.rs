//! What the fuzz targets for table files check. No input may cause a panic outside a decoder's thread, or a hang, and
//! a file must read the same way twice.

use std::io::Write;
use std::path::{Component, Path};
use std::sync::Arc;

use super::folder::places::read_place_rows;
use super::survey::{Setting, guess_layout, guess_visit_rules};
use super::{FileError, Observer, ReadOptions, load_folder, read_check_ins};

/// It stands before the name of each file in the bytes of a folder.
const NEXT_FILE: &[u8] = b"\n=>";

/// The parts of the least workbook, but for its sheet, strings and styles.
const WORKBOOK: [(&str, &str); 3] = [
    (
        "_rels/.rels",
        r#"<Relationships><Relationship Id="a" Target="xl/workbook.xml" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"/></Relationships>"#,
    ),
    ("xl/workbook.xml", r#"<workbook><sheets><sheet name="s" r:id="a"/></sheets></workbook>"#),
    (
        "xl/_rels/workbook.xml.rels",
        r#"<Relationships><Relationship Id="a" Target="worksheets/s.xml" Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"/></Relationships>"#,
    ),
];

/// Reads on past bad rows, so that the decoder gets to the end.
struct Lenient;

impl Observer for Lenient {
    fn bad_row(&self, _: FileError) -> Result<(), FileError> {
        Ok(())
    }
}

fn scratch_file(bytes: &[u8], extension: &str) -> tempfile::NamedTempFile {
    let mut file = tempfile::Builder::new().suffix(extension).tempfile().expect("a scratch file");
    file.write_all(bytes).expect("room for it");
    file
}

/// Files are zipped here, since a fuzzer would never get past the archive's checksums. Of two with one name, the first is kept.
fn zipped<'a>(files: impl Iterator<Item = (&'a str, &'a [u8])>) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, content) in files {
        if archive.start_file(name, stored).is_ok() {
            archive.write_all(content).expect("writing to memory");
        }
    }
    archive.finish().expect("writing to memory").into_inner()
}

/// How many check-ins and places the file gives.
fn read_twice(bytes: &[u8], extension: &str) -> usize {
    let file = scratch_file(bytes, extension);
    let rows = read(file.path());
    assert_eq!(rows, read(file.path()));
    rows.len()
}

fn read(path: &Path) -> Vec<String> {
    let (options, mut rows) = (ReadOptions::default().observed_by(Arc::new(Lenient)), Vec::new());
    read_check_ins(path, &options, |check_in| {
        rows.push(format!("{check_in:?}"));
        Ok::<_, FileError>(())
    })
    .ok();
    read_place_rows(path, &options, |place| {
        rows.push(format!("{place:?}"));
        Ok(())
    })
    .ok();
    rows
}

/// Reads a folder or an archive as `explore` does, with the first choice for each question. Returns its check-ins.
fn explore(dir: &Path) -> Result<usize, FileError> {
    let mut options = ReadOptions::default().observed_by(Arc::new(Lenient));
    for guess in guess_layout(dir, &options, &mut |_| Ok(0))?.0 {
        let guessed = match guess.setting {
            Setting::Table(name, files) => files.iter().try_fold(options, |options, file| options.table(name, file)),
            Setting::Column(name, heading) => options.column(name, &heading),
            _ => Ok(options),
        };
        options = guessed.map_err(|error| FileError::new(dir, error))?;
    }
    let (_, history) = load_folder(dir, &options)?;
    guess_visit_rules(&history, &options);
    Ok(history.len())
}

/// Bytes as delimited text, in any encoding and perhaps gzipped. Returns the number of rows read.
pub fn fuzz_text(bytes: &[u8]) -> usize {
    read_twice(bytes, ".csv")
}

/// Bytes as a zip archive. Returns the number of rows read.
pub fn fuzz_zip(bytes: &[u8]) -> usize {
    read_twice(bytes, ".zip")
}

/// Bytes as the files of a folder of exports, each after a line of `=>` and its path. They are read from the disk, where
/// there may be folders of Parquet parts, and from an archive. Returns the number of check-ins read.
pub fn fuzz_folder(bytes: &[u8]) -> usize {
    let starts = Vec::from_iter(memchr::memmem::find_iter(bytes, NEXT_FILE).chain([bytes.len()]));
    let files = starts.windows(2).filter_map(|around| {
        let file = &bytes[around[0] + NEXT_FILE.len()..around[1]];
        let (name, content) = file.split_at(memchr::memchr(b'\n', file)?);
        Some((str::from_utf8(name).ok()?, &content[1..]))
    });
    let dir = tempfile::tempdir().expect("a scratch folder");
    for (name, content) in files.clone() {
        let stays_inside = Path::new(name).components().all(|step| matches!(step, Component::Normal(_)));
        let path = dir.path().join(name);
        if stays_inside && path.parent().is_some_and(|parent| std::fs::create_dir_all(parent).is_ok()) {
            std::fs::write(path, content).ok();
        }
    }
    let archive = scratch_file(&zipped(files), ".zip");
    [dir.path(), archive.path()].into_iter().filter_map(|path| explore(path).ok()).sum()
}

/// Bytes as a Parquet file, or as whatever else they begin like. Returns the number of rows read.
pub fn fuzz_parquet(bytes: &[u8]) -> usize {
    read_twice(bytes, ".parquet")
}

/// Bytes as JSON Lines, a JSON array or GeoJSON. Returns the number of rows read.
pub fn fuzz_json(bytes: &[u8]) -> usize {
    read_twice(bytes, ".json")
}

/// Bytes as a workbook's sheet, strings and styles, a line each. Returns the number of rows read.
pub fn fuzz_xlsx(bytes: &[u8]) -> usize {
    let names = ["xl/worksheets/s.xml", "xl/sharedStrings.xml", "xl/styles.xml"];
    let given = names.into_iter().zip(bytes.splitn(3, |byte| *byte == b'\n'));
    read_twice(&zipped(WORKBOOK.map(|(name, xml)| (name, xml.as_bytes())).into_iter().chain(given)), ".xlsx")
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_seed_gives_rows_and_passes_cut_short() {
        let targets = [
            ("parquet_files", super::fuzz_parquet as fn(&[u8]) -> usize),
            ("json_files", super::fuzz_json),
            ("xlsx_files", super::fuzz_xlsx),
            ("text_files", super::fuzz_text),
            ("zip_files", super::fuzz_zip),
            ("folders", super::fuzz_folder),
        ];
        for (name, check) in targets {
            for file in std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap() {
                let path = file.unwrap().path();
                let bytes = std::fs::read(&path).unwrap();
                assert!(check(&bytes) > 0, "{path:?}");
                for length in (0..bytes.len()).step_by(37) {
                    check(&bytes[..length]);
                }
            }
        }
    }
}
