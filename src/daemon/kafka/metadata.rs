//! A look at the cluster: which topics there are, and where their partitions begin and end.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString};
use std::ptr;
use std::time::Duration;

use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;
use rdkafka::{Offset, TopicPartitionList, bindings as sys};

use super::client::{Clients, REQUEST_TIMEOUT};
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
    consumer: BaseConsumer<Clients>,
}

impl MetadataClient {
    pub fn new(clients: &Clients, ends: Ends) -> Result<Self, BrokerError> {
        let role = [("isolation.level", if ends == Ends::Stable { "read_committed" } else { "read_uncommitted" })];
        Ok(Self { consumer: clients.create(clients.clone(), &[("retry.backoff.ms", "20")], &role)? })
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
        for (name, found) in
            describe_topics(&self.consumer, topics).map_err(|code| self.explain_code("list topics", code))?
        {
            match found {
                Ok(state) => drop(metadata.0.insert(name, state)),
                Err(Code::UnknownTopicOrPartition) => {}
                Err(code) => return Err(self.explain_code(&format!("describe the topic {name}"), code)),
            }
        }
        self.hear_errors();
        Ok(metadata)
    }

    fn explain_code(&self, doing: &str, code: Code) -> BrokerError {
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

type Described = (String, Result<TopicState, Code>);

/// Kafka's DescribeTopics. The `rdkafka` crate does not wrap it, and nothing else gives a topic's id.
fn describe_topics(consumer: &BaseConsumer<Clients>, topics: &[&str]) -> Result<Vec<Described>, Code> {
    let names: Vec<_> =
        topics.iter().map(|&name| CString::new(name)).collect::<Result<_, _>>().or(Err(Code::InvalidTopic))?;
    let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
    let client = consumer.client().native_ptr();
    // SAFETY: the client and the names outlive the call. Each object made here is destroyed once, after its last
    // use. The request's timeout ensures that an event comes, and all that is read from it is copied.
    unsafe {
        let collection = sys::rd_kafka_TopicCollection_of_topic_names(pointers.as_mut_ptr(), pointers.len());
        let options =
            sys::rd_kafka_AdminOptions_new(client, sys::rd_kafka_admin_op_t::RD_KAFKA_ADMIN_OP_DESCRIBETOPICS);
        sys::rd_kafka_AdminOptions_set_request_timeout(options, REQUEST_TIMEOUT.as_millis() as i32, ptr::null_mut(), 0);
        let queue = sys::rd_kafka_queue_new(client);
        sys::rd_kafka_DescribeTopics(client, collection, options, queue);
        let event = sys::rd_kafka_queue_poll(queue, 2 * REQUEST_TIMEOUT.as_millis() as i32);
        let result =
            match if event.is_null() { Code::OperationTimedOut } else { sys::rd_kafka_event_error(event).into() } {
                Code::NoError => {
                    let mut count = 0;
                    let result = sys::rd_kafka_event_DescribeTopics_result(event);
                    let found = sys::rd_kafka_DescribeTopics_result_topics(result, &mut count);
                    Ok((0..count).map(|at| described(*found.add(at))).collect())
                }
                code => Err(code),
            };
        sys::rd_kafka_event_destroy(event);
        sys::rd_kafka_queue_destroy(queue);
        sys::rd_kafka_AdminOptions_destroy(options);
        sys::rd_kafka_TopicCollection_destroy(collection);
        result
    }
}

/// # Safety
/// `topic` must belong to a result that is still alive.
unsafe fn described(topic: *const sys::rd_kafka_TopicDescription_t) -> Described {
    // SAFETY: the getters return pointers into the same result. An error may be null, which reads as no error.
    unsafe {
        let name = CStr::from_ptr(sys::rd_kafka_TopicDescription_name(topic)).to_string_lossy().into_owned();
        let mut count = 0;
        sys::rd_kafka_TopicDescription_partitions(topic, &mut count);
        let uuid = sys::rd_kafka_TopicDescription_topic_id(topic);
        let id = (sys::rd_kafka_Uuid_most_significant_bits(uuid), sys::rd_kafka_Uuid_least_significant_bits(uuid));
        let id = (id != (0, 0)).then(|| format!("{:016x}{:016x}", id.0, id.1));
        match sys::rd_kafka_error_code(sys::rd_kafka_TopicDescription_error(topic)).into() {
            Code::NoError if count > 0 => {
                (name, Ok(TopicState { id, partitions: vec![OffsetRange::default(); count] }))
            }
            Code::NoError => (name, Err(Code::LeaderNotAvailable)),
            code => (name, Err(code)),
        }
    }
}
