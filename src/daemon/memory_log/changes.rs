//! The changes topic in memory. It has one partition.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::daemon::clock::wall_clock;
use crate::daemon::kafka::{BrokerError, ChangeLog, Extent, OffsetRange, Record};
use crate::engine::model::Time;

#[derive(Clone)]
pub struct Changes {
    kept: Arc<Mutex<Kept>>,
    most_bytes: usize,
}

#[derive(Default)]
struct Kept {
    /// A reader takes these out, so that it holds no lock while it parses them.
    records: VecDeque<Arc<Change>>,
    first_offset: i64,
    bytes: usize,
}

struct Change {
    key: Box<str>,
    value: Box<[u8]>,
    timestamp: Time,
}

impl Changes {
    pub fn new(most_bytes: usize) -> Self {
        Self { kept: Arc::default(), most_bytes }
    }

    pub fn emptied(&self) -> Self {
        Self::new(self.most_bytes)
    }

    /// They become visible together.
    pub fn append(&self, records: impl Iterator<Item = (String, Vec<u8>)>) {
        let (mut kept, timestamp) = (self.kept.lock(), wall_clock());
        for (key, value) in records {
            kept.bytes += value.len();
            kept.records.push_back(Arc::new(Change { key: key.into(), value: value.into(), timestamp }));
        }
        while kept.bytes > self.most_bytes
            && let Some(oldest) = kept.records.pop_front()
        {
            kept.bytes -= oldest.value.len();
            kept.first_offset += 1;
        }
    }
}

impl ChangeLog for Changes {
    fn extent(&mut self) -> Result<Extent, BrokerError> {
        let kept = self.kept.lock();
        let range = OffsetRange { low: kept.first_offset, high: kept.first_offset + kept.records.len() as i64 };
        Ok(Extent { partitions: vec![range], is_settled: true })
    }

    fn may_be_compacted(&mut self) -> bool {
        false
    }

    fn read(&mut self, _: i32, offsets: Range<i64>, each: &mut dyn FnMut(Record<&[u8]>)) -> Result<(), BrokerError> {
        let kept = self.kept.lock();
        let at =
            |offset: i64| Some((offset, kept.records.get(usize::try_from(offset - kept.first_offset).ok()?)?.clone()));
        let wanted: Vec<_> = offsets.filter_map(at).collect();
        drop(kept);
        for (offset, change) in &wanted {
            let (key, value) = (Some(change.key.as_bytes()), Some(&*change.value));
            each(Record { offset: *offset, timestamp: Some(change.timestamp), key, value, ..Record::default() });
        }
        Ok(())
    }
}
