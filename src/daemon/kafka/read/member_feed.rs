//! The members topic, read as one of a consumer group that keeps its place.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, Message, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord};
use rdkafka::{Offset, TopicPartitionList};

use crate::daemon::kafka::admin::Admin;
use crate::daemon::kafka::client::role::ClientRole;
use crate::daemon::kafka::client::{Clients, Deliveries, KafkaClient, reports_to_clients};
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::write::sender::{await_deliveries, send_when_room};

/// How long leaving the group may take. If the broker is down, the session's timeout does the same.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) enum Polled {
    /// Reading starts again from the committed offsets of so many partitions.
    Rebalanced {
        partitions: usize,
    },
    Record {
        partition: i32,
        offset: i64,
        value: Option<Vec<u8>>,
    },
}

struct Rebalances {
    clients: Clients,
    /// The number of partitions after the latest, until that has been told.
    untold: Mutex<Option<usize>>,
}

reports_to_clients!(Rebalances);

impl ConsumerContext for Rebalances {
    fn post_rebalance(&self, _: &BaseConsumer<Self>, rebalance: &Rebalance<'_>) {
        *self.untold.lock() = Some(if let Rebalance::Assign(list) = rebalance { list.count() } else { 0 });
    }
}

pub(crate) struct MemberFeed {
    clients: Clients,
    consumer: KafkaClient<BaseConsumer<Rebalances>>,
    /// It is made for the first dead letter, and again after a failure.
    producer: Option<KafkaClient<BaseProducer<Deliveries>>>,
    /// A record that came in the same poll as a rebalance.
    held: Option<Polled>,
    is_paused: bool,
    may_have_more: bool,
}

impl MemberFeed {
    pub fn join(clients: &Clients, group: &str) -> Result<Self, BrokerError> {
        let topic = clients.topics().members.as_str();
        if Admin::new(clients)?.metadata(&[topic])?.count(topic) == 0 {
            let fix = "start `regulars run` with --member-events, or check --deployment";
            return Err(BrokerError::Retriable(format!("there is no topic {topic}; {fix}")));
        }
        let context = Rebalances { clients: clients.clone(), untold: Mutex::default() };
        let consumer: KafkaClient<BaseConsumer<_>> = clients.create(context, ClientRole::Deliverer { group })?;
        consumer.subscribe(&[topic]).map_err(|error| clients.explain("join the consumer group", &error))?;
        Ok(Self {
            clients: clients.clone(),
            consumer,
            producer: None,
            held: None,
            is_paused: false,
            may_have_more: false,
        })
    }

    /// The next thing that has come. It does not wait.
    pub fn poll(&mut self) -> Result<Option<Polled>, BrokerError> {
        if self.held.is_none() {
            self.held = self.next_record()?;
        }
        let Some(partitions) = self.consumer.context().untold.lock().take() else { return Ok(self.held.take()) };
        self.is_paused = true;
        self.set_paused(false);
        Ok(Some(Polled::Rebalanced { partitions }))
    }

    fn next_record(&mut self) -> Result<Option<Polled>, BrokerError> {
        let polled = self.consumer.poll(Duration::ZERO);
        self.may_have_more = polled.is_some();
        let error = match polled {
            None | Some(Err(KafkaError::PartitionEOF(_))) => return Ok(None),
            Some(Ok(it)) => {
                let value = it.payload().map(<[u8]>::to_vec);
                return Ok(Some(Polled::Record { partition: it.partition(), offset: it.offset(), value }));
            }
            Some(Err(error)) => error,
        };
        let explained = self.clients.explain(format_args!("read the topic {}", self.clients.topics().members), &error);
        match (explained, error) {
            (
                explained,
                KafkaError::MessageConsumptionFatal(_) | KafkaError::MessageConsumption(Code::InvalidSessionTimeout),
            ) => Err(BrokerError::Fatal(explained.to_string())),
            (BrokerError::Retriable(problem), _) => {
                tracing::debug!("{problem}");
                Ok(None)
            }
            (fatal, _) => Err(fatal),
        }
    }

    /// Whether the last poll found anything.
    pub fn may_have_more(&self) -> bool {
        self.may_have_more
    }

    /// A paused feed stays in the group, as long as it is polled.
    pub fn set_paused(&mut self, is_paused: bool) {
        if is_paused != self.is_paused
            && let Ok(held) = self.consumer.assignment()
            && if is_paused { self.consumer.pause(&held) } else { self.consumer.resume(&held) }.is_ok()
        {
            self.is_paused = is_paused;
        }
    }

    pub fn commit(&self, positions: &BTreeMap<i32, i64>, waits: bool) -> Result<(), BrokerError> {
        if positions.is_empty() {
            return Ok(());
        }
        let (topic, mut list) = (&self.clients.topics().members, TopicPartitionList::new());
        let listed =
            positions.iter().try_for_each(|(&at, &next)| list.add_partition_offset(topic, at, Offset::Offset(next)));
        let committed =
            listed.and_then(|()| self.consumer.commit(&list, if waits { CommitMode::Sync } else { CommitMode::Async }));
        committed.map_err(|error| self.clients.explain("commit how far events are delivered", &error))
    }

    /// Waits until the broker has it.
    pub fn write_dead_letter(
        &mut self,
        partition: i32,
        offset: i64,
        event: &[u8],
        detail: &str,
    ) -> Result<(), BrokerError> {
        let topics = self.clients.topics();
        let producer = match self.producer.take() {
            Some(producer) => producer,
            None => self.clients.create(Deliveries::new(&self.clients), ClientRole::QueryWriter)?,
        };
        let key = format!("{}:{partition}:{offset}", topics.members);
        let headers = OwnedHeaders::new()
            .insert(Header { key: "reason", value: Some("refused") })
            .insert(Header { key: "detail", value: Some(detail) });
        let record = BaseRecord::to(&topics.dead_letters).key(key.as_str()).payload(event).headers(headers);
        // The waits are bounded, since a queued record fails after `message.timeout.ms`.
        let written = send_when_room(&producer, record, || true).and_then(|()| await_deliveries(&producer, || true));
        written.map_err(|error| {
            self.clients.explain(format_args!("write to the topic {}", topics.dead_letters), &error)
        })?;
        self.producer = Some(producer);
        Ok(())
    }

    /// Leaves the group, so that the others need not wait.
    pub fn leave(self) {
        let (done, left) = std::sync::mpsc::channel::<()>();
        let consumer = self.consumer;
        std::thread::spawn(move || drop((consumer, done)));
        left.recv_timeout(LEAVE_TIMEOUT).ok();
    }
}
