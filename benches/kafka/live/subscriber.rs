//! A `read_committed` subscriber of the changes and the progress, which notes when it gets each record.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::{Message, Offset, TopicPartitionList};
use serde_json::Value;

use crate::harness::{Deployment, PATIENCE};

/// A committed record.
pub struct Seen<T> {
    pub seen: Instant,
    /// Its timestamp. One thread writes both topics, so a record with a lower one was written first.
    pub written: i64,
    pub value: T,
}

pub struct Subscriber {
    /// Those that have not been taken. They are parsed later, when that takes no time from the daemon.
    pub changes: Vec<Seen<Vec<u8>>>,
    /// How many live check-ins every answer reflects.
    pub progress: Vec<Seen<usize>>,
    live_topic: String,
    /// Each with whether it is a change.
    arrivals: Receiver<(bool, Seen<Vec<u8>>)>,
    done: Arc<AtomicBool>,
}

impl Subscriber {
    /// Reads from the beginning.
    pub fn start(deployment: &Deployment) -> Self {
        let (changes, mut config) = (deployment.topic("changes"), deployment.client());
        config.set("group.id", &changes).set("enable.auto.commit", "false").set("socket.nagle.disable", "true");
        config.set("isolation.level", "read_committed").set("fetch.queue.backoff.ms", "5");
        let consumer: BaseConsumer = config.create().unwrap();
        let mut start = TopicPartitionList::new();
        for topic in [&changes, &deployment.topic("progress")] {
            for partition in consumer.fetch_metadata(Some(topic), PATIENCE).unwrap().topics()[0].partitions() {
                start.add_partition_offset(topic, partition.id(), Offset::Offset(0)).unwrap();
            }
        }
        consumer.assign(&start).unwrap();
        let ((sender, arrivals), done) = (channel(), Arc::new(AtomicBool::new(false)));
        let is_done = done.clone();
        std::thread::spawn(move || {
            while !is_done.load(Ordering::Relaxed) {
                let Some(Ok(message)) = consumer.poll(Duration::from_millis(500)) else { continue };
                let (seen, written) = (Instant::now(), message.timestamp().to_millis().unwrap());
                let value = message.payload().unwrap_or_default().to_vec();
                sender.send((message.topic() == changes, Seen { seen, written, value })).ok();
            }
        });
        Self { changes: Vec::new(), progress: Vec::new(), live_topic: deployment.topic("checkins"), arrivals, done }
    }

    /// Takes in what has arrived, and returns how many live check-ins every answer reflects.
    pub fn update(&mut self) -> usize {
        for (is_change, record) in self.arrivals.try_iter() {
            if is_change {
                self.changes.push(record);
                continue;
            }
            // One instance owns every query, so each partition's progress speaks for them all.
            let progress: Value = serde_json::from_slice(&record.value).unwrap();
            let offset = progress["offsets"][&self.live_topic][0].as_u64().unwrap_or(0) as usize;
            if self.progress.last().is_none_or(|last| last.value < offset) {
                self.progress.push(Seen { seen: record.seen, written: record.written, value: offset });
            }
        }
        self.progress.last().map_or(0, |last| last.value)
    }

    /// How many live check-ins every answer reflected before a record with this timestamp was written.
    pub fn settled_before(&self, written: i64) -> usize {
        let earlier = &self.progress[..self.progress.partition_point(|progress| progress.written < written)];
        earlier.last().map_or(0, |progress| progress.value)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.done.store(true, Ordering::Relaxed);
    }
}
