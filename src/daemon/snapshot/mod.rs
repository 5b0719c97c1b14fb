//! The snapshot format. Numbers are little-endian.
//!
//! | Part | Bytes |
//! |---|---|
//! | magic, format version | `REGULARS`, u32 |
//! | [`SnapshotHeader`] | u32 length, JSON |
//! | user ids, then place ids | u32 count; for each, u16 length and UTF-8 |
//! | visits, in time order | blocks of u32 count and that many (i64 microseconds, u32 user, u32 place); count 0 ends them |
//! | event ids | blocks in the same way, of (u128 hash, visit) |
//! | sales, from version 2 | the same, with the hash of each sale's id |
//! | checksum | u32 CRC-32 of all before it |
//!
//! Reading trusts nothing: it allocates only for bytes that are there, and checks every index, time and order.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::inputs::Inputs;
use crate::daemon::records::{TopicIds, to_json};
use crate::engine::model::{Span, Time};
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::window::{Image, Visit};

const MAGIC: &[u8; 8] = b"REGULARS";
const VERSION: u32 = 2;
/// A snapshot with no sales is written in the first format, so that earlier releases can read it.
const VERSION_WITHOUT_SALES: u32 = 1;
const VISIT_BYTES: usize = 16;
const EVENT_BYTES: usize = 16 + VISIT_BYTES;
const BLOCK_ITEMS: usize = 16_384;

/// Whose window a snapshot holds, and how far it has read.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct SnapshotHeader {
    /// The name of the communities topic.
    pub deployment: String,
    pub topic_ids: TopicIds,
    /// The signature of the decoder that made the visits.
    pub decoder: String,
    pub written_at: Time,
    pub clock: Option<Time>,
    pub history: Span,
    pub complete_from: Option<Time>,
    pub inputs: Inputs,
}

/// The window as of some offsets.
#[derive(Debug, Clone, PartialEq)]
pub struct Snapshot {
    pub header: SnapshotHeader,
    pub image: Image,
}

/// A reader or writer that sums what passes through it.
struct Summed<T> {
    inner: T,
    crc: crc32fast::Hasher,
}

impl Snapshot {
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        let mut out = Summed { inner: out, crc: crc32fast::Hasher::new() };
        let (header, Image { users, places, visits, events, sales, .. }) = (to_json(&self.header), &self.image);
        let version = if sales.is_empty() { VERSION_WITHOUT_SALES } else { VERSION };
        for part in [MAGIC, &version.to_le_bytes()[..], &(header.len() as u32).to_le_bytes(), &header] {
            out.put(part)?;
        }
        for ids in [users, places] {
            out.put(&(ids.len() as u32).to_le_bytes())?;
            ids.iter()
                .try_for_each(|id| out.put(&(id.len() as u16).to_le_bytes()).and_then(|()| out.put(id.as_bytes())))?;
        }
        let number = |visit: &Visit| {
            u128::from(visit.time.as_micros() as u64) | u128::from(visit.user.0) << 64 | u128::from(visit.place.0) << 96
        };
        let visits = visits.iter().flat_map(|block| block.iter());
        out.put_blocks(visits.map(|visit| [number(visit)]))?;
        out.put_blocks(events.iter().map(|(hash, visit)| [*hash, number(visit)]))?;
        if version > VERSION_WITHOUT_SALES {
            out.put_blocks(sales.iter().map(|(hash, visit)| [*hash, number(visit)]))?;
        }
        out.inner.write_all(&out.crc.finalize().to_le_bytes())?;
        out.inner.flush()
    }

    /// Reads a snapshot. An error of kind `InvalidData` says what is wrong with it.
    pub fn read(input: impl Read) -> io::Result<Self> {
        let mut input = Summed { inner: input, crc: crc32fast::Hasher::new() };
        demand(input.array()? == *MAGIC, "it is not a snapshot")?;
        let version = u32::from_le_bytes(input.array()?);
        demand(
            (1..=VERSION).contains(&version),
            format_args!("it has format {version}, and this version reads up to {VERSION}"),
        )?;
        let length = input.count()?;
        let header: SnapshotHeader =
            serde_json::from_slice(&input.bytes(length)?).map_err(|_| damaged("its header is damaged"))?;
        demand(header.inputs.iter().all(|(.., c)| (0..=c.applied).contains(&c.start)), "its offsets are damaged")?;
        let (users, places) = (input.ids()?, input.ids()?);
        let named = |ids: &[String]| ids.iter().map(|id| !id.is_empty()).collect::<Vec<_>>();
        let (named_users, named_places) = (named(&users), named(&places));
        let visit = |bytes: &[u8; VISIT_BYTES]| {
            let number = u128::from_le_bytes(*bytes);
            let (user, place) = ((number >> 64) as u32, (number >> 96) as u32);
            let known = *named_users.get(user as usize)? && *named_places.get(place as usize)?;
            Time::from_micros(number as i64).filter(|_| known).map(|time| Visit {
                time,
                user: UserIx(user),
                place: PlaceIx(place),
            })
        };
        let visits = input.blocks(visit)?;
        demand(visits.iter().flatten().is_sorted_by_key(|visit| visit.time), "its visits are out of order")?;
        let with_hash = |bytes: &[u8; EVENT_BYTES]| {
            let (hash, rest) = bytes.split_first_chunk()?;
            Some((u128::from_le_bytes(*hash), visit(rest.try_into().ok()?)?))
        };
        let events = input.blocks(with_hash)?.concat();
        let sales = if version > VERSION_WITHOUT_SALES { input.blocks(with_hash)?.concat() } else { Vec::new() };
        let sum = input.crc.clone().finalize();
        demand(input.array()? == sum.to_le_bytes(), "its checksum is wrong")?;
        demand(input.inner.read(&mut [0])? == 0, "it goes on after its end")?;
        let visits = visits.into_iter().map(Arc::new).collect();
        Ok(Self { image: Image { clock: header.clock, visits, users, places, events, sales }, header })
    }
}

impl<W: Write> Summed<W> {
    fn put(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.crc.update(bytes);
        self.inner.write_all(bytes)
    }

    fn put_blocks<const N: usize>(&mut self, mut items: impl Iterator<Item = [u128; N]>) -> io::Result<()> {
        let mut block = Vec::new();
        loop {
            block.clear();
            block.extend(items.by_ref().take(BLOCK_ITEMS).flatten().map(u128::to_le_bytes));
            self.put(&((block.len() / N) as u32).to_le_bytes())?;
            if block.is_empty() {
                return Ok(());
            }
            self.put(block.as_flattened())?;
        }
    }
}

impl<R: Read> Summed<R> {
    fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let mut bytes = [0; N];
        self.inner.read_exact(&mut bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => damaged("it is cut short"),
            _ => error,
        })?;
        self.crc.update(&bytes);
        Ok(bytes)
    }

    fn count(&mut self) -> io::Result<usize> {
        Ok(u32::from_le_bytes(self.array()?) as usize)
    }

    fn bytes(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length.min(BLOCK_ITEMS * EVENT_BYTES));
        self.inner.by_ref().take(length as u64).read_to_end(&mut bytes)?;
        self.crc.update(&bytes);
        demand(bytes.len() == length, "it is cut short").map(|()| bytes)
    }

    fn ids(&mut self) -> io::Result<Vec<String>> {
        let count = self.count()?;
        let id = |_| {
            let length = u16::from_le_bytes(self.array()?);
            String::from_utf8(self.bytes(length.into())?).map_err(|_| damaged("an id is damaged"))
        };
        let ids: Vec<String> = (0..count).map(id).collect::<io::Result<_>>()?;
        let mut seen = HashSet::with_capacity_and_hasher(ids.len(), foldhash::fast::RandomState::default());
        demand(ids.iter().all(|id| id.is_empty() || seen.insert(id)), "it lists an id twice")?;
        Ok(ids)
    }

    fn blocks<T, const N: usize>(&mut self, item: impl Fn(&[u8; N]) -> Option<T>) -> io::Result<Vec<Vec<T>>> {
        let mut blocks = Vec::new();
        while let count @ 1.. = self.count()? {
            demand(count <= BLOCK_ITEMS, "a block is damaged")?;
            let mut block = Vec::with_capacity(count);
            block.extend(self.bytes(count * N)?.as_chunks().0.iter().map_while(&item));
            demand(block.len() == count, "a visit is damaged")?;
            blocks.push(block);
        }
        Ok(blocks)
    }
}

fn damaged(problem: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.to_string())
}

fn demand(holds: bool, problem: impl ToString) -> io::Result<()> {
    if holds { Ok(()) } else { Err(damaged(problem)) }
}

pub mod store;
#[cfg(test)]
mod tests;
