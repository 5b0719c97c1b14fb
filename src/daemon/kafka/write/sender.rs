//! Writing outside transactions: queries, check-ins for `feed`, network updates, and an erasure's tombstones.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, OwnedHeaders, ToBytes};
use rdkafka::producer::{BaseProducer, BaseRecord, FutureProducer, FutureRecord, Producer};

use crate::daemon::kafka::client::role::ClientRole;
use crate::daemon::kafka::client::{Clients, Deliveries, KafkaClient, REQUEST_TIMEOUT};
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::records::{Record, to_json};
use crate::engine::model::Query;

/// The pause between two looks for deliveries is a share of the wait so far, so that a distant broker costs few of them.
const PAUSES_PER_WAIT: u32 = 10;
const SHORTEST_PAUSE: Duration = Duration::from_micros(100);
const LONGEST_PAUSE: Duration = Duration::from_millis(1);

/// Sends a record, waiting for room in the producer's queue for as long as `go_on` says.
pub fn send_when_room<Key: ToBytes + ?Sized>(
    producer: &BaseProducer<Deliveries>,
    mut record: BaseRecord<'_, Key, [u8]>,
    go_on: impl Fn() -> bool,
) -> KafkaResult<()> {
    loop {
        match producer.send(record) {
            Err((KafkaError::MessageProduction(Code::QueueFull), unsent)) if go_on() => record = unsent,
            result => return result.map_err(|(error, _)| error),
        }
        producer.poll(Duration::from_millis(1));
        producer.context().check()?;
    }
}

/// Waits until every record is delivered or one has failed.
pub fn await_deliveries(producer: &BaseProducer<Deliveries>, go_on: impl Fn() -> bool) -> KafkaResult<()> {
    let began = Instant::now();
    while let in_flight @ 1.. = producer.in_flight_count()
        && producer.context().check().is_ok()
    {
        if !go_on() {
            return Err(KafkaError::Flush(Code::OperationTimedOut));
        }
        // A poll that waits at all goes on for a millisecond after the last delivery, and every change would wait for it.
        producer.poll(Duration::ZERO);
        if producer.in_flight_count() >= in_flight {
            std::thread::sleep((began.elapsed() / PAUSES_PER_WAIT).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
    }
    producer.context().check()
}

/// Sends records to the first check-in topic.
pub(crate) struct Feeder {
    clients: Clients,
    producer: KafkaClient<BaseProducer<Deliveries>>,
}

impl Feeder {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        let producer = clients.create(Deliveries::new(clients), ClientRole::Feeder)?;
        Ok(Self { clients: clients.clone(), producer })
    }

    /// Sends a record's key, which is text, its value and its headers.
    pub fn send(&self, check_in: &Record<Vec<u8>>) -> Result<(), BrokerError> {
        let key = check_in.key.as_deref().map(String::from_utf8_lossy);
        let topic = &self.clients.topics().check_ins[0];
        let mut record =
            BaseRecord { key: key.as_deref(), payload: check_in.value.as_deref(), ..BaseRecord::to(topic) };
        for (name, value) in &check_in.headers {
            let header = Header { key: &String::from_utf8_lossy(name), value: Some(value) };
            record.headers = Some(record.headers.unwrap_or_default().insert(header));
        }
        // The wait is bounded, since each queued record fails after `message.timeout.ms`.
        send_when_room(&self.producer, record, || true).map_err(|error| self.failed(&error))
    }

    /// Waits until the broker has all that was sent.
    pub fn flush(&self) -> Result<(), BrokerError> {
        await_deliveries(&self.producer, || true).map_err(|error| self.failed(&error))
    }

    fn failed(&self, error: &KafkaError) -> BrokerError {
        self.clients.explain(format_args!("write to the topic {}", self.clients.topics().check_ins[0]), error)
    }
}

/// Writes to the queries topic. It connects when it is first used.
pub(crate) struct QueryWriter {
    clients: Clients,
    producer: Mutex<Option<Arc<KafkaClient<FutureProducer<Clients>>>>>,
}

impl QueryWriter {
    pub fn new(clients: &Clients) -> Self {
        Self { clients: clients.clone(), producer: Mutex::default() }
    }

    /// Queues the query, or a tombstone without one. The future gives its offset once the broker has it.
    pub fn write(&self, id: &str, query: Option<&Query>) -> impl Future<Output = Result<i64, BrokerError>> + use<> {
        let clients = self.clients.clone();
        let failed = move |error: &KafkaError| {
            clients.explain(format_args!("write to the topic {}", clients.topics().queries), error)
        };
        let value = query.map(to_json);
        let record = FutureRecord::<_, [u8]>::to(&self.clients.topics().queries).partition(0).key(id);
        let queued = self.producer().and_then(|producer| {
            producer.send_result(FutureRecord { payload: value.as_deref(), ..record }).map_err(|(error, _)| {
                // A producer that has failed for good is replaced at the next write.
                self.producer.lock().take_if(|producer| producer.client().fatal_error().is_some());
                failed(&error)
            })
        });
        async move {
            match queued?.await {
                Ok(delivery) => delivery.map(|delivery| delivery.offset).map_err(|(error, _)| failed(&error)),
                Err(_) => Err(failed(&KafkaError::Canceled)),
            }
        }
    }

    /// Asks the broker where a topic of one partition ends. It blocks.
    pub fn end(&self, topic: &str) -> Result<i64, BrokerError> {
        let found = self.producer()?.client().fetch_watermarks(topic, 0, REQUEST_TIMEOUT);
        found.map(|(_, end)| end).map_err(|error| self.clients.explain(format_args!("find the end of {topic}"), &error))
    }

    fn producer(&self) -> Result<Arc<KafkaClient<FutureProducer<Clients>>>, BrokerError> {
        let mut slot = self.producer.lock();
        if let Some(producer) = &*slot {
            return Ok(producer.clone());
        }
        Ok(slot.insert(Arc::new(self.clients.create(self.clients.clone(), ClientRole::QueryWriter)?)).clone())
    }
}

/// A record that is written outside any transaction.
pub(crate) struct PlainRecord {
    pub key: Vec<u8>,
    pub value: Option<Vec<u8>>,
    pub partition: i32,
    pub header: Option<(&'static str, &'static str)>,
}

impl PlainRecord {
    /// One for a topic's first partition.
    pub fn new<Key: Into<Vec<u8>>>(key: Key, value: Option<Vec<u8>>) -> Self {
        Self { key: key.into(), value, partition: 0, header: None }
    }
}

/// Sends records to any topic, in order.
pub(crate) struct TopicWriter {
    clients: Clients,
    producer: KafkaClient<BaseProducer<Deliveries>>,
}

impl TopicWriter {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        Ok(Self { clients: clients.clone(), producer: clients.create(Deliveries::new(clients), ClientRole::Feeder)? })
    }

    /// Waits until the broker has them all.
    pub fn send(&self, topic: &str, records: impl IntoIterator<Item = PlainRecord>) -> Result<(), BrokerError> {
        let failed = |error| self.clients.explain(format_args!("write to the topic {topic}"), &error);
        for PlainRecord { key, value, partition, header } in records {
            let headers =
                header.map(|(name, value)| OwnedHeaders::new().insert(Header { key: name, value: Some(value) }));
            let record = BaseRecord {
                payload: value.as_deref(),
                headers,
                ..BaseRecord::to(topic).key(&key[..]).partition(partition)
            };
            // The waits are bounded, since each queued record fails after `message.timeout.ms`.
            send_when_room(&self.producer, record, || true).map_err(failed)?;
        }
        await_deliveries(&self.producer, || true).map_err(failed)
    }
}
