//! Reading the changes topic backwards.
//!
//! Kafka reads only forwards, so each partition is read in blocks, the latest first. The partitions are merged by their
//! records' timestamps, which is the order of publication. A block's wanted changes are held until they are taken, up to
//! a limit in bytes; those that do not fit are read again.

use std::collections::VecDeque;
use std::time::Duration;

use super::cursor::Cursor;
use super::error::HistoryError;
use super::selection::Selection;
use crate::daemon::kafka::{ChangeLog, Extent};
use crate::daemon::records::decode_change;
use crate::engine::model::{Change, Time};

/// The records' bytes that all partitions together hold, and that a page holds, besides one record each.
pub(super) const MOST_BYTES: usize = 4 << 20;
/// The offsets in a partition's first block. Later ones grow by `GROWTH`, up to about `BLOCK_BYTES`.
const FIRST_BLOCK: i64 = 256;
const GROWTH: i64 = 4;
const BLOCK_BYTES: i64 = 16 << 20;
const LARGEST_BLOCK: i64 = 1 << 16;
/// How far apart the timestamps of one transaction's records may be.
const TRANSACTION_SPREAD: Duration = Duration::from_secs(5);

/// Some changes, the newest first.
#[derive(Debug, Default)]
pub(crate) struct Page {
    pub changes: Vec<Change>,
    /// None on the last page.
    pub next: Option<Cursor>,
    /// Whether the history ends because Kafka has deleted what came before.
    pub expired: bool,
}

pub(super) struct Found {
    pub change: Change,
    offset: i64,
    timestamp: Time,
    bytes: usize,
}

struct Partition {
    /// The first offset that Kafka still has.
    low: i64,
    /// Every wanted change from here up has been taken, or is in `found`.
    read_from: i64,
    /// No record below `read_from` has a later timestamp.
    frontier: Time,
    block: i64,
    /// The oldest comes first.
    found: VecDeque<Found>,
}

impl Partition {
    /// The timestamp of its next change, or a bound on that. None when it has no more.
    fn next_timestamp(&self, floor: Option<Time>) -> Option<Time> {
        match self.found.back() {
            Some(found) => Some(found.timestamp),
            None => Some(self.frontier).filter(|_| self.read_from > self.low && Some(self.frontier) >= floor),
        }
    }

    fn offset(&self) -> i64 {
        self.found.back().map_or(self.read_from, |found| found.offset + 1)
    }
}

pub(super) struct Walk<'a> {
    log: &'a mut dyn ChangeLog,
    selection: &'a Selection,
    partitions: Vec<Partition>,
    floor: Option<Time>,
    began_at: Vec<i64>,
}

impl<'a> Walk<'a> {
    pub fn new(
        log: &'a mut dyn ChangeLog,
        extent: &Extent,
        selection: &'a Selection,
        before: Option<Cursor>,
    ) -> Result<Self, HistoryError> {
        let ends = || extent.partitions.iter().map(|range| range.high);
        let Cursor { offsets, floor } = before.unwrap_or_else(|| Cursor { offsets: ends().collect(), floor: None });
        // Partitions that were added since hold only later changes, so it is right that they are left out.
        if offsets.len() > ends().len() || offsets.iter().zip(ends()).any(|(offset, end)| *offset > end) {
            return Err(HistoryError::BadCursor);
        }
        let mut partitions = Vec::new();
        for (range, &read_from) in extent.partitions.iter().zip(&offsets) {
            let found = VecDeque::new();
            partitions.push(Partition { low: range.low, read_from, frontier: Time::MAX, block: FIRST_BLOCK, found });
        }
        Ok(Self { log, selection, partitions, floor, began_at: offsets })
    }

    /// The next older change. There is none at the end, or once the request `is_over` and the cursor has moved.
    pub fn older(&mut self, is_over: &dyn Fn() -> bool) -> Result<Option<Found>, HistoryError> {
        while let Some(index) = self.latest_partition() {
            if let Some(found) = self.partitions[index].found.pop_back() {
                return Ok(Some(found));
            }
            if is_over() && self.has_moved() {
                break;
            }
            self.read_block(index)?;
        }
        Ok(None)
    }

    pub fn page(mut self, limit: usize, is_over: &dyn Fn() -> bool) -> Result<Page, HistoryError> {
        let (mut changes, mut bytes) = (Vec::new(), 0);
        while changes.len() < limit
            && bytes < MOST_BYTES
            && let Some(found) = self.older(is_over)?
        {
            bytes += found.bytes;
            changes.push(found.change);
        }
        let next = self.cursor();
        let expired = next.is_none() && self.floor.is_none() && self.partitions.iter().any(|it| it.low > 0);
        Ok(Page { changes, next, expired })
    }

    /// Where to go on from, unless this is the end.
    pub fn cursor(&self) -> Option<Cursor> {
        self.latest_partition()?;
        Some(Cursor { offsets: self.partitions.iter().map(Partition::offset).collect(), floor: self.floor })
    }

    fn has_moved(&self) -> bool {
        self.partitions.iter().zip(&self.began_at).any(|(partition, began_at)| partition.offset() < *began_at)
    }

    fn latest_partition(&self) -> Option<usize> {
        let rank = |(index, partition): (usize, &Partition)| {
            // Timestamps are in milliseconds, so ties are common. A partition that may hold one is read first.
            let at = partition.found.back().map_or(Time::MAX, |found| found.change.at);
            Some((partition.next_timestamp(self.floor)?, at, index))
        };
        self.partitions.iter().enumerate().filter_map(rank).max().map(|(.., index)| index)
    }

    fn read_block(&mut self, index: usize) -> Result<(), HistoryError> {
        let (selection, room) = (self.selection, MOST_BYTES / self.partitions.len());
        let spread = if selection.spans_keys() { TRANSACTION_SPREAD.as_micros() as i64 } else { 0 };
        let (partition, floor, prefilter) = (&mut self.partitions[index], &mut self.floor, selection.prefilter());
        let offsets = partition.low.max(partition.read_from - partition.block)..partition.read_from;
        let (mut first_timestamp, mut last_dropped, mut read_bytes, mut held_bytes) = (None, None, 0, 0);
        self.log.read(index as i32, offsets.clone(), &mut |record| {
            let (timestamp, value) = (record.timestamp.unwrap_or(Time::EPOCH), record.value.unwrap_or_default());
            first_timestamp.get_or_insert(timestamp);
            read_bytes += value.len() as i64;
            if !prefilter(record.key.unwrap_or_default(), value) {
                return;
            }
            // What is not a change was written by someone else.
            let Ok(change) = decode_change(value) else { return };
            if selection.begins_at(&change) {
                *floor = Time::from_micros(timestamp.as_micros() - spread).max(*floor);
            }
            if selection.wants(&change) {
                while held_bytes > room
                    && let Some(dropped) = partition.found.pop_front()
                {
                    held_bytes -= dropped.bytes;
                    last_dropped = Some((dropped.offset, dropped.timestamp));
                }
                held_bytes += value.len();
                partition.found.push_back(Found { change, offset: record.offset, timestamp, bytes: value.len() });
            }
        })?;
        (partition.read_from, partition.frontier) = match last_dropped {
            Some((offset, timestamp)) => (offset + 1, timestamp),
            None => (offsets.start, first_timestamp.unwrap_or(partition.frontier)),
        };
        let within_bytes = (offsets.end - offsets.start) * BLOCK_BYTES / read_bytes.max(1);
        partition.block = (GROWTH * (offsets.end - partition.read_from)).min(within_bytes).clamp(1, LARGEST_BLOCK);
        Ok(())
    }
}
