//! Names the compression of a block that the `osmpbf` crate cannot unpack, and reports only as empty.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use osmpbf::BlobReader;

/// The compression of the block with this number, if it is one of those besides zlib that the format lists.
pub fn compression_of(path: &Path, number: usize) -> Option<&'static str> {
    let mut file = BufReader::new(File::open(path).ok()?);
    BlobReader::new(&mut file).take(number).for_each(drop);
    let mut header_length = [0; 4];
    file.read_exact(&mut header_length).ok()?;
    file.seek_relative(u32::from_be_bytes(header_length).into()).ok()?;
    // The block is a Protobuf message. Its size may come first, and the next field's number is the compression.
    let mut bytes = file.bytes().map_while(Result::ok);
    let mut field = bytes.next()? >> 3;
    if field == 2 {
        bytes.find(|byte| byte & 0x80 == 0)?;
        field = bytes.next()? >> 3;
    }
    match field {
        4 => Some("LZMA"),
        5 => Some("bzip2"),
        6 => Some("lz4"),
        7 => Some("zstd"),
        _ => None,
    }
}
