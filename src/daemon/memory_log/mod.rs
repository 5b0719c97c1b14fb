//! A deployment's topics in memory, for `explore` and `demo`. It serves one instance, which never restarts.
//!
//! Check-ins, queries and network updates are *inputs*, and can be replayed into new outputs. Of the outputs only the
//! changes are kept, since nothing else is read again.

mod broker;
mod changes;

use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use parking_lot::{Condvar, Mutex};

pub(crate) use self::broker::MemoryBroker;
use self::changes::Changes;
use super::clock::wall_clock;
use super::kafka::{BrokerError, ChangeLog, Chunk, PlainRecord, Record, TopicAccess, TopicConfigs, Topics};
use super::records::to_json;
use crate::data::History;
use crate::engine::model::{CheckIn, Query};

#[derive(Clone)]
pub(crate) struct MemoryLog {
    inputs: Arc<Inputs>,
    changes: Changes,
    /// How many queries and updates there were when this replay began. A log that is not replayed has none.
    replays: Option<usize>,
}

struct Inputs {
    topics: Topics,
    /// The check-ins that the topic begins with.
    past: History,
    written: Mutex<Written>,
    has_news: Condvar,
}

#[derive(Default)]
struct Written {
    queries: Vec<Record<Vec<u8>>>,
    network: Vec<Record<Vec<u8>>>,
    /// The check-ins that have been sent since, and not yet read.
    unread: VecDeque<Chunk>,
    /// The offset after the last check-in.
    check_ins_end: i64,
}

impl MemoryLog {
    /// Once the changes take more than `most_change_bytes`, the oldest are dropped.
    pub fn new(topics: Topics, past: History, most_change_bytes: usize) -> Self {
        let written = Mutex::new(Written { check_ins_end: past.len() as i64, ..Written::default() });
        let inputs = Arc::new(Inputs { topics, past, written, has_news: Condvar::new() });
        Self { inputs, changes: Changes::new(most_change_bytes), replays: None }
    }

    /// A log with the same inputs, and no changes yet.
    pub fn for_a_replay(&self) -> Self {
        Self { inputs: self.inputs.clone(), changes: self.changes.emptied(), replays: Some(self.edits()) }
    }

    fn edits(&self) -> usize {
        let written = self.inputs.written.lock();
        written.queries.len() + written.network.len()
    }

    pub fn add_check_ins<'a>(&self, check_ins: impl IntoIterator<Item = CheckIn<'a>>) {
        let mut written = self.inputs.written.lock();
        let chunk = Chunk::of_check_ins(&self.inputs.topics.check_ins[0], written.check_ins_end, check_ins);
        if chunk.next > written.check_ins_end {
            written.check_ins_end = chunk.next;
            written.unread.push_back(chunk.sent_at(wall_clock()));
            self.inputs.has_news.notify_all();
        }
    }

    /// Returns the offset of its record.
    pub fn add_query(&self, id: &str, query: Option<&Query>) -> i64 {
        self.append(&self.inputs.topics.queries, vec![PlainRecord::new(id, query.map(to_json))]) - 1
    }

    /// Returns where the topic then ends.
    fn append(&self, topic: &str, records: Vec<PlainRecord>) -> i64 {
        let mut written = self.inputs.written.lock();
        let Some(log) = written.log_mut(topic, &self.inputs.topics) else { return 0 };
        for PlainRecord { key, value, .. } in records {
            let (offset, timestamp) = (log.len() as i64, Some(wall_clock()));
            log.push(Record { offset, timestamp, key: Some(key), value, ..Record::default() });
        }
        self.inputs.has_news.notify_all();
        log.len() as i64
    }
}

impl Written {
    fn log_mut(&mut self, topic: &str, topics: &Topics) -> Option<&mut Vec<Record<Vec<u8>>>> {
        if topic == topics.queries {
            Some(&mut self.queries)
        } else {
            (topic == topics.network).then_some(&mut self.network)
        }
    }
}

impl TopicAccess for MemoryLog {
    fn topics(&self) -> &Topics {
        &self.inputs.topics
    }

    fn write_query(&self, id: &str, query: Option<&Query>) -> BoxFuture<'static, Result<i64, BrokerError>> {
        Box::pin(std::future::ready(Ok(self.add_query(id, query))))
    }

    fn send(&self, topic: &str, records: Vec<PlainRecord>) -> Result<(), BrokerError> {
        self.append(topic, records);
        Ok(())
    }

    fn end(&self, topic: &str) -> Result<i64, BrokerError> {
        Ok(self.inputs.written.lock().log_mut(topic, self.topics()).map_or(0, |log| log.len() as i64))
    }

    fn exists(&self, topic: &str) -> Result<bool, BrokerError> {
        Ok(self.topics().all().contains(&topic))
    }

    fn scan(&self, topic: &str, each: &mut dyn FnMut(&Record<&[u8]>)) -> Result<(), BrokerError> {
        let mut written = self.inputs.written.lock();
        written.log_mut(topic, self.topics()).into_iter().flatten().for_each(|record| each(&record.borrowed()));
        Ok(())
    }

    fn settings(&self, _: &[&str]) -> Option<TopicConfigs> {
        None
    }

    fn change_log(&self) -> Result<Box<dyn ChangeLog>, BrokerError> {
        Ok(Box::new(self.changes.clone()))
    }

    fn awaits_replay(&self) -> bool {
        self.replays.is_some_and(|edits| edits < self.edits())
    }
}
