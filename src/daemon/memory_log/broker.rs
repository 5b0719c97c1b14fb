//! The loop's side of a log in memory. Every topic has one partition, and every commit succeeds at once.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use super::{MemoryLog, Written};
use crate::daemon::kafka::{
    Assignment, Broker, BrokerError, Chunk, Claim, ClusterMetadata, CompactedLog, Ends, Event, Limits, OffsetRange,
    OutputTopic, Record, TopicState, Transaction,
};
use crate::daemon::records::Offsets;
use crate::engine::model::{Query, Span};

const CHUNK_CHECK_INS: usize = 8_192;

pub(crate) struct MemoryBroker {
    log: MemoryLog,
    /// What the loop's own calls have brought about.
    replies: VecDeque<Event>,
    is_woken: Arc<AtomicBool>,
    /// The next offset of each log that is followed.
    followed: Vec<(CompactedLog, usize)>,
    /// The next of the check-ins that the topic began with, once reading has begun.
    next_past: Option<usize>,
}

impl MemoryBroker {
    pub fn new(log: MemoryLog) -> Self {
        Self { log, replies: VecDeque::new(), is_woken: Arc::default(), followed: Vec::new(), next_past: None }
    }

    /// A function that any thread can call to end the loop's wait for an event.
    pub fn waker(&self) -> impl Fn() + Clone + Send + use<> {
        let (inputs, is_woken) = (self.log.inputs.clone(), self.is_woken.clone());
        move || {
            let _written = inputs.written.lock();
            is_woken.store(true, Ordering::Relaxed);
            inputs.has_news.notify_all();
        }
    }

    fn next_records(&mut self, written: &mut Written) -> Option<Event> {
        let topics = &self.log.inputs.topics;
        self.followed.iter_mut().find_map(|(log, next)| {
            let all = written.log_mut(topics.log(*log), topics).filter(|all| all.len() > *next)?;
            let records = all[std::mem::replace(next, all.len())..].to_vec();
            Some(Event::Records { log: *log, partition: 0, records, next: *next as i64, end: *next as i64 })
        })
    }

    fn next_check_ins(&mut self, written: &mut Written) -> Option<Event> {
        let (inputs, next) = (&self.log.inputs, self.next_past.as_mut()?);
        let mut chunk = if *next < inputs.past.len() {
            let start = std::mem::replace(next, inputs.past.len().min(*next + CHUNK_CHECK_INS));
            Chunk::of_check_ins(&inputs.topics.check_ins[0], start as i64, inputs.past.slice(start..*next))
        } else {
            written.unread.pop_front()?
        };
        chunk.end = Some(written.check_ins_end);
        Some(Event::CheckIns(vec![chunk]))
    }
}

impl Broker for MemoryBroker {
    fn next(&mut self, wait: Duration, want_check_ins: bool) -> Option<Event> {
        let (inputs, deadline) = (self.log.inputs.clone(), Instant::now() + wait);
        let mut written = inputs.written.lock();
        loop {
            let event = self
                .replies
                .pop_front()
                .or_else(|| self.is_woken.swap(false, Ordering::Relaxed).then_some(Event::Woken))
                .or_else(|| self.next_records(&mut written))
                .or_else(|| want_check_ins.then(|| self.next_check_ins(&mut written)).flatten());
            if event.is_some() || wait.is_zero() || inputs.has_news.wait_until(&mut written, deadline).timed_out() {
                return event;
            }
        }
    }

    fn prepare(&mut self, _: Span) -> Result<(), BrokerError> {
        Ok(())
    }

    fn start_auditing(&mut self, _: Span) {}

    fn metadata(&mut self, _: Ends) -> Result<ClusterMetadata, BrokerError> {
        let (topics, mut written) = (&self.log.inputs.topics, self.log.inputs.written.lock());
        let state = |topic: &str| {
            let records = written.log_mut(topic, topics).map_or(0, |log| log.len() as i64);
            let high = if topic == topics.check_ins[0] { written.check_ins_end } else { records };
            (topic.to_owned(), TopicState { id: None, partitions: vec![OffsetRange { low: 0, high }] })
        };
        Ok(ClusterMetadata(topics.read().into_iter().map(state).collect()))
    }

    fn follow(&mut self, logs: &[CompactedLog], _: &ClusterMetadata) {
        self.followed.extend(logs.iter().map(|&log| (log, 0)));
    }

    fn read_check_ins(&mut self, from: &Offsets) {
        self.next_past = Some(from.get(&self.log.inputs.topics.check_ins[0], 0) as usize);
    }

    fn register(&mut self, queries: &[&Query]) -> Result<(), BrokerError> {
        for query in queries {
            self.log.add_query(&query.id, Some(query));
        }
        Ok(())
    }

    fn join(&mut self) -> Result<(), BrokerError> {
        self.replies.push_back(Event::Assigned(Some(Assignment { number: 1, partitions: vec![0] })));
        Ok(())
    }

    fn claim(&mut self, _: &Assignment, _: Claim) -> Result<Limits, BrokerError> {
        Ok([usize::MAX; OutputTopic::ALL.len()])
    }

    fn commit(&mut self, Transaction { number, records, .. }: Transaction) {
        let (changes, others): (Vec<_>, Vec<_>) = records.into_iter().partition(|it| it.topic == OutputTopic::Changes);
        self.log.changes.append(changes.into_iter().filter_map(|change| Some((change.key, change.value?))));
        self.replies.push_back(Event::Committed(number));

        // The loop knows its communities from its commits, but forgets an ended group only on reading its tombstone.
        let tombstones = others.into_iter().filter(|it| it.topic == OutputTopic::Communities && it.value.is_none());
        let records: Vec<_> =
            tombstones.map(|it| Record { key: Some(it.key.into_bytes()), ..Record::default() }).collect();
        if !records.is_empty() {
            self.replies.push_back(Event::Records {
                log: CompactedLog::Communities,
                partition: 0,
                records,
                next: 0,
                end: 0,
            });
        }
    }
}
