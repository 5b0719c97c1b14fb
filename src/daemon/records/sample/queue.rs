//! Records on their way from the reader to whoever samples them.

use std::collections::BTreeMap;

use parking_lot::Mutex;

use crate::daemon::records::Record;

/// What may wait of each topic. So the pace at which the queue is emptied bounds the cost of sampling.
const MAX_RECORDS: usize = 100;
const MAX_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct SampleQueue {
    topics: Mutex<BTreeMap<String, Waiting>>,
}

#[derive(Default)]
struct Waiting {
    records: Vec<Record<Vec<u8>>>,
    bytes: usize,
}

impl Waiting {
    fn has_room(&self) -> bool {
        self.records.len() < MAX_RECORDS && self.bytes < MAX_BYTES
    }
}

impl SampleQueue {
    pub fn has_room(&self, topic: &str) -> bool {
        self.topics.lock().get(topic).is_none_or(Waiting::has_room)
    }

    /// Copies a record, and says whether there is room for more.
    pub fn push(&self, topic: &str, record: &Record<&[u8]>) -> bool {
        let mut topics = self.topics.lock();
        let waiting = topics.entry(topic.to_owned()).or_default();
        waiting.bytes += record.value.map_or(0, <[u8]>::len) + record.key.map_or(0, <[u8]>::len);
        waiting.records.push(record.owned());
        waiting.has_room()
    }

    pub fn take(&self, topic: &str) -> Vec<Record<Vec<u8>>> {
        self.topics.lock().remove(topic).unwrap_or_default().records
    }
}
