//! A file's bytes, unpacked, with a limit on how far they may expand.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use flate2::read::MultiGzDecoder;

use super::listing::unpack;
use super::{FileError, ReadOptions};

/// How many bytes tell a file's format.
const START_BYTES: u64 = 256;
/// Any file may expand to this many bytes.
const FREE_BYTES: u64 = 64 << 20;
/// Past that, gzip and zip may expand this many times. Tables reach about 30, and the method itself about 1,000.
pub const MAX_DEFLATE_RATIO: u64 = 200;

pub type Bytes = Box<dyn Read>;

/// Opens a file, and lets the observer follow how much of it has been read.
pub fn open_bytes(path: &Path, options: &ReadOptions) -> Result<Box<dyn Read + Send>, FileError> {
    let unpacked = || unpack(path, |packed| expansion_limit(packed, MAX_DEFLATE_RATIO));
    let opened = File::open(path).map(|file| (file, u64::MAX)).or_else(|error| unpacked().unwrap_or(Err(error)));
    let (file, most_bytes) = opened.map_err(|error| FileError::unreadable(path, &error))?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    if size > most_bytes {
        return Err(FileError::unreadable(path, &expands_too_far(MAX_DEFLATE_RATIO)));
    }
    Ok(options.observer.track_progress(path, size, file))
}

/// A file's content, whether or not it was gzipped.
pub struct Unpacked {
    /// A copy of the first bytes.
    pub start: Vec<u8>,
    pub bytes: Bytes,
    pub was_gzipped: bool,
}

impl Unpacked {
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let unreadable = |error| FileError::unreadable(path, &error);
        let file = Self::peek(open_bytes(path, options)?, false).map_err(unreadable)?;
        if !file.start.starts_with(b"\x1f\x8b") {
            return Ok(file);
        }
        let packed = Arc::new(AtomicU64::new(0));
        let decoder = MultiGzDecoder::new(Counted { bytes: file.bytes, count: packed.clone() });
        Self::peek(Box::new(Gunzip { decoder, packed, unpacked: 0 }), true).map_err(unreadable)
    }

    fn peek(mut bytes: Bytes, was_gzipped: bool) -> io::Result<Self> {
        let mut start = Vec::new();
        bytes.by_ref().take(START_BYTES).read_to_end(&mut start)?;
        Ok(Self { bytes: Box::new(Cursor::new(start.clone()).chain(bytes)), start, was_gzipped })
    }
}

/// The most bytes that `packed` bytes may expand to.
pub fn expansion_limit(packed: u64, ratio: u64) -> u64 {
    packed.saturating_mul(ratio).max(FREE_BYTES)
}

/// The error for a file that has passed its [`expansion_limit`].
pub fn expands_too_far(ratio: u64) -> io::Error {
    let problem = format!("expands to over {} MB and over {ratio} times its size", FREE_BYTES >> 20);
    io::Error::new(io::ErrorKind::FileTooLarge, format!("{problem}; if you trust it, save it as plain CSV"))
}

struct Counted {
    bytes: Bytes,
    count: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.bytes.read(buffer)?;
        self.count.fetch_add(length as u64, Ordering::Relaxed);
        Ok(length)
    }
}

/// It compares with what has been read so far, and not with the file's size, so that the limit holds for a pipe.
struct Gunzip {
    decoder: MultiGzDecoder<Counted>,
    packed: Arc<AtomicU64>,
    unpacked: u64,
}

impl Read for Gunzip {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.decoder.read(buffer)?;
        self.unpacked += length as u64;
        if self.unpacked > expansion_limit(self.packed.load(Ordering::Relaxed), MAX_DEFLATE_RATIO) {
            return Err(expands_too_far(MAX_DEFLATE_RATIO));
        }
        Ok(length)
    }
}
