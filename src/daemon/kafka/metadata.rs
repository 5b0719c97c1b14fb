//! A look at the cluster: which topics there are, and where their partitions begin and end.

use std::collections::BTreeMap;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList, bindings as sys};

use super::client::admin_api::describe_topics;
use super::client::role::ClientRole;
use super::client::{Clients, KafkaClient, REQUEST_TIMEOUT};
use super::error::BrokerError;
use crate::daemon::records::{Offsets, TopicIds};

/// Where the metadata says that partitions end.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ends {
    /// Before the first open transaction. A reader can always get this far.
    Stable,
    /// After open transactions. A reader that gets this far has seen the outcome of every one of them.
    High,
}

/// The offsets that a partition still holds: from `low` up to `high`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct OffsetRange {
    pub low: i64,
    pub high: i64,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct TopicState {
    /// Brokers before Kafka 2.8 have none.
    pub id: Option<String>,
    pub partitions: Vec<OffsetRange>,
}

/// The topics that exist, by name.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct ClusterMetadata(pub BTreeMap<String, TopicState>);

impl ClusterMetadata {
    pub fn partitions(&self, topic: &str) -> impl Iterator<Item = (i32, OffsetRange)> + use<'_> {
        (0..).zip(self.0.get(topic).into_iter().flat_map(|state| state.partitions.iter().copied()))
    }

    pub fn count(&self, topic: &str) -> i32 {
        self.partitions(topic).count() as i32
    }

    /// A partition that does not exist holds nothing.
    pub fn range(&self, topic: &str, partition: i32) -> OffsetRange {
        self.0.get(topic).and_then(|state| state.partitions.get(partition as usize)).copied().unwrap_or_default()
    }

    /// The ends of these topics' partitions. One that holds nothing has nothing to wait for, and is given 0.
    pub fn ends<'a>(&self, topics: impl IntoIterator<Item = &'a str>) -> Offsets {
        let end = |range: OffsetRange| if range.low < range.high { range.high } else { 0 };
        let ends = |topic| self.partitions(topic).map(move |(partition, range)| (topic, partition, end(range)));
        topics.into_iter().flat_map(ends).collect()
    }

    /// Takes in other metadata of the same topics. Offsets only rise, so it does no harm if the other is the older.
    pub fn absorb(&mut self, other: Self) {
        for (name, state) in other.0 {
            let known = &mut self.0.entry(name).or_default().partitions;
            known.resize(known.len().max(state.partitions.len()), OffsetRange::default());
            for (known, seen) in known.iter_mut().zip(state.partitions) {
                *known = OffsetRange { low: known.low.max(seen.low), high: known.high.max(seen.high) };
            }
        }
    }

    /// This metadata, with each partition beginning where it did earlier.
    pub fn beginning_as(mut self, earlier: &Self) -> Self {
        for (name, state) in &mut self.0 {
            let before = earlier.0.get(name).filter(|before| before.id == state.id);
            for (now, before) in state.partitions.iter_mut().zip(before.iter().flat_map(|before| &before.partitions)) {
                now.low = before.low;
            }
        }
        self
    }

    /// These offsets, but none past its partition's end. They differ only where a loss has been accepted.
    pub fn clamp(&self, offsets: &Offsets) -> Offsets {
        offsets.iter().map(|(topic, at, offset)| (topic, at, offset.min(self.range(topic, at).high))).collect()
    }

    pub fn ids(&self) -> TopicIds {
        self.0.iter().filter_map(|(name, state)| Some((name.clone(), state.id.clone()?))).collect()
    }

    /// Whether `topic` is now another topic than the one that `ids` knew under its name.
    pub fn is_recreated(&self, topic: &str, ids: &TopicIds) -> bool {
        let now = self.0.get(topic).and_then(|state| state.id.as_ref());
        now.zip(ids.get(topic)).is_some_and(|(now, then)| now != then)
    }
}

/// Fetches metadata. Threads may share it.
pub struct MetadataClient {
    consumer: KafkaClient<BaseConsumer<Clients>>,
}

impl MetadataClient {
    pub fn new(clients: &Clients, ends: Ends) -> Result<Self, BrokerError> {
        Ok(Self { consumer: clients.create(clients.clone(), ClientRole::Metadata { stable: ends == Ends::Stable })? })
    }

    pub fn consumer(&self) -> &BaseConsumer<Clients> {
        &self.consumer
    }

    pub fn metadata(&self, topics: &[&str]) -> Result<ClusterMetadata, BrokerError> {
        let mut metadata = self.describe(topics)?;
        for end in [Offset::Beginning, Offset::End] {
            let mut wanted = TopicPartitionList::new();
            for (name, state) in &metadata.0 {
                wanted.add_partition_range(name, 0, state.partitions.len() as i32 - 1);
            }
            if wanted.count() == 0 {
                break;
            }
            let found =
                wanted.set_all_offsets(end).and_then(|()| self.consumer.offsets_for_times(wanted, REQUEST_TIMEOUT));
            let failed = |error: rdkafka::error::KafkaError| {
                self.explain_code("list offsets", error.rdkafka_error_code().unwrap_or(Code::Unknown))
            };
            for item in found.map_err(failed)?.elements() {
                item.error().map_err(failed)?;
                let state = metadata.0.get_mut(item.topic());
                match (state.and_then(|state| state.partitions.get_mut(item.partition() as usize)), item.offset()) {
                    (Some(range), Offset::Offset(offset)) if end == Offset::End => range.high = offset,
                    (Some(range), Offset::Offset(offset)) => range.low = offset,
                    _ => return Err(self.explain_code("list offsets", Code::LeaderNotAvailable)),
                }
            }
        }
        Ok(metadata)
    }

    /// The metadata without the offsets.
    pub fn describe(&self, topics: &[&str]) -> Result<ClusterMetadata, BrokerError> {
        let mut metadata = ClusterMetadata::default();
        let described = describe_topics(&self.consumer, topics);
        for (name, found) in described.map_err(|refusal| self.explain_code("list topics", refusal.code))? {
            match found {
                Ok(topic) => {
                    let partitions = vec![OffsetRange::default(); topic.partitions];
                    metadata.0.insert(name, TopicState { id: topic.id, partitions });
                }
                Err(Code::UnknownTopicOrPartition) => {}
                Err(code) => return Err(self.explain_code(&format!("describe the topic {name}"), code)),
            }
        }
        self.hear_errors();
        Ok(metadata)
    }

    pub fn explain_code(&self, doing: &str, code: Code) -> BrokerError {
        self.hear_errors();
        self.consumer.context().explain_code(doing, code)
    }

    /// Connection errors reach the context only when the client is polled.
    fn hear_errors(&self) {
        // SAFETY: the client is alive, and the handle to its queue is released once.
        let waiting = unsafe {
            let queue = sys::rd_kafka_queue_get_main(self.consumer.client().native_ptr());
            let length = sys::rd_kafka_queue_length(queue);
            sys::rd_kafka_queue_destroy(queue);
            length
        };
        // Log lines go ahead of errors, and a poll that takes one looks like a poll that found nothing.
        (0..waiting).for_each(|_| drop(self.consumer.poll(Duration::ZERO)));
    }
}
