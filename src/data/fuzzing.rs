//! What the fuzz targets for table files check. No input may cause a panic outside a decoder's thread, or a hang, and
//! a file must read the same way twice.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::folder::places::read_place_rows;
use super::{FileError, Observer, ReadOptions, read_check_ins};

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

/// How many check-ins and places the file gives.
fn read_twice(bytes: &[u8], extension: &str) -> usize {
    let mut file = tempfile::Builder::new().suffix(extension).tempfile().expect("a scratch file");
    file.write_all(bytes).expect("room for it");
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

/// Bytes as a Parquet file, or as whatever else they begin like. Returns the number of rows read.
pub fn fuzz_parquet(bytes: &[u8]) -> usize {
    read_twice(bytes, ".parquet")
}

/// Bytes as JSON Lines, a JSON array or GeoJSON. Returns the number of rows read.
pub fn fuzz_json(bytes: &[u8]) -> usize {
    read_twice(bytes, ".json")
}

/// Bytes as a workbook's sheet, strings and styles, a line each. They are zipped here, since a fuzzer would never get
/// past the archive's checksums. Returns the number of rows read.
pub fn fuzz_xlsx(bytes: &[u8]) -> usize {
    let names = ["xl/worksheets/s.xml", "xl/sharedStrings.xml", "xl/styles.xml"];
    let given = names.into_iter().zip(bytes.splitn(3, |byte| *byte == b'\n'));
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, content) in WORKBOOK.map(|(name, xml)| (name, xml.as_bytes())).into_iter().chain(given) {
        archive.start_file(name, stored).expect("writing to memory");
        archive.write_all(content).expect("writing to memory");
    }
    read_twice(&archive.finish().expect("writing to memory").into_inner(), ".xlsx")
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_seed_gives_rows_and_passes_cut_short() {
        let targets = [
            ("parquet", super::fuzz_parquet as fn(&[u8]) -> usize),
            ("json", super::fuzz_json),
            ("xlsx", super::fuzz_xlsx),
        ];
        for (name, check) in targets {
            for file in std::fs::read_dir(format!("{}/fuzz/seeds/{name}_files", env!("CARGO_MANIFEST_DIR"))).unwrap() {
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
