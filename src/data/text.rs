//! A file's bytes as text, whatever its compression and encoding.
//!
//! Text is handed out in pieces that end at a line end, so no character and no CR LF is ever split. Clean UTF-8 costs
//! one validation and one copy.

use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::bytes::{Bytes, Unpacked};
use super::{FileError, ReadOptions};

const PIECE_BYTES: usize = 256 << 10;
/// The longest line, or quoted value.
pub const MAX_RECORD_BYTES: usize = 16 << 20;
/// The largest file that is read whole. It holds about a million queries.
const MAX_WHOLE_BYTES: usize = 256 << 20;
/// Stands for bytes in an unknown code page. They are an error only in a value that is used.
pub const UNDECODED: char = '\u{ffff}';
/// What to say of a value that holds [`UNDECODED`].
pub const UNDECODED_PROBLEM: &str = "is neither Unicode nor Western European text; save the file as UTF-8, or name its \
                                     code page with --encoding, such as --encoding windows-1251";

/// An open text file.
pub struct Text {
    path: PathBuf,
    options: ReadOptions,
    bytes: Bytes,
    /// Read, but not yet handed out.
    pending: Vec<u8>,
    warned_of_code_page: bool,
}

impl Text {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        Self::new(Unpacked::open(path, options)?, path, options)
    }

    pub fn new(content: Unpacked, path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let Unpacked { start, mut bytes, .. } = content;
        if let Some(kind) = binary_kind(&start) {
            return Err(FileError::new(path, format!("this is {kind}; save or unpack it as plain text, such as CSV")));
        }
        if let Some(encoding) = marked_encoding(&start)
            .or(options.encoding.filter(|set| !set.is_ascii_compatible()))
            .filter(|encoding| *encoding != UTF_8)
        {
            bytes = Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes));
        }
        Ok(Self {
            path: path.to_owned(),
            options: options.clone(),
            bytes,
            pending: Vec::new(),
            warned_of_code_page: false,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// For a second reading, which must not repeat the first one's warning.
    pub fn quiet(self) -> Self {
        Self { warned_of_code_page: true, ..self }
    }

    /// Appends more whole lines to `text`, and says whether there were any.
    pub fn read_lines(&mut self, text: &mut String) -> Result<bool, FileError> {
        self.read_until(b'\n', text)
    }

    /// The same, but a piece may also end at a comma, since a whole JSON file may be one line.
    pub fn read_json(&mut self, text: &mut String) -> Result<bool, FileError> {
        self.read_until(b',', text)
    }

    fn read_until(&mut self, other_end: u8, text: &mut String) -> Result<bool, FileError> {
        let end = loop {
            let read = self.bytes.by_ref().take(PIECE_BYTES as u64).read_to_end(&mut self.pending);
            if read.map_err(|error| FileError::unreadable(&self.path, &error))? < PIECE_BYTES {
                break self.pending.len();
            }
            // The last byte is left out of the search: it may be the CR of a CR LF.
            if let Some(at) = memchr::memrchr3(b'\n', b'\r', other_end, &self.pending[..self.pending.len() - 1]) {
                break at + 1 + usize::from(self.pending[at..].starts_with(b"\r\n"));
            }
            if self.pending.len() > MAX_RECORD_BYTES {
                let problem = format!("a line is over {} MB long; put each record on its own", MAX_RECORD_BYTES >> 20);
                return Err(FileError::new(&self.path, problem));
            }
        };
        if let Ok(clean) = str::from_utf8(&self.pending[..end]) {
            text.push_str(clean);
        } else if let Some(encoding) = self.options.encoding {
            let decoded = encoding.decode_without_bom_handling(&self.pending[..end]).0;
            text.extend(decoded.chars().map(|c| if c == char::REPLACEMENT_CHARACTER { UNDECODED } else { c }));
        } else if decode_legacy(&self.pending[..end], text) && !std::mem::replace(&mut self.warned_of_code_page, true) {
            self.options.warn(&self.path, "not UTF-8, so read as Windows-1252; if that is wrong, set --encoding");
        }
        self.pending.drain(..end);
        Ok(end > 0)
    }
}

/// A whole file, with LF for every line end, so that a parser's line numbers are an editor's.
pub fn read_text(path: &Path, options: &ReadOptions) -> Result<String, FileError> {
    let (mut source, mut text) = (Text::open(path, options)?, String::new());
    while source.read_lines(&mut text)? {
        if text.len() > MAX_WHOLE_BYTES {
            return Err(FileError::new(
                path,
                format!("is over {} MB; check that it is the right file", MAX_WHOLE_BYTES >> 20),
            ));
        }
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn binary_kind(start: &[u8]) -> Option<&'static str> {
    let kinds: [(&[u8], _); 5] = [
        (b"PK\x03\x04", "a workbook or a zip archive"),
        (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook"),
        (b"PAR1\x15", "a Parquet file"),
        (b"\x28\xb5\x2f\xfd", "a zstd archive"),
        (b"\xff\xfe\0\0", "UTF-32"),
    ];
    kinds.into_iter().find(|(magic, _)| start.starts_with(magic)).map(|(_, kind)| kind)
}

/// The encoding that a byte-order mark, or the zero bytes of UTF-16, give away.
fn marked_encoding(start: &[u8]) -> Option<&'static Encoding> {
    match start {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(start).map(|(encoding, _)| encoding),
    }
}

/// Decodes UTF-8 with Windows-1252 mixed in, and says whether it met any of the latter.
///
/// Western words are mostly ASCII. A word that is not comes from some other code page, and is not guessed at.
fn decode_legacy(bytes: &[u8], text: &mut String) -> bool {
    let mut guessed = false;
    for word in bytes.split_inclusive(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()) {
        if let Ok(clean) = str::from_utf8(word) {
            text.push_str(clean);
            continue;
        }
        let high = word.iter().filter(|byte| !byte.is_ascii()).count();
        let letters = word.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
        let all_signs = word.iter().all(|byte| byte.is_ascii() || b"\x80\xa3".contains(byte));
        let western = high <= 2 * letters || high == 1 || all_signs;
        guessed |= western;
        for chunk in word.utf8_chunks() {
            text.push_str(chunk.valid());
            if western {
                text.push_str(&WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0);
            } else if !chunk.invalid().is_empty() {
                text.push(UNDECODED);
            }
        }
    }
    guessed
}

/// The number of line ends in `text`, of any kind.
pub fn count_line_ends(text: &str) -> u64 {
    let bytes = text.as_bytes();
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(|&at| !bytes[at..].starts_with(b"\r\n")).count() as u64
}
