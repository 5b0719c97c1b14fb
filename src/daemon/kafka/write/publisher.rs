//! The thread that commits transactions, for as long as one claim lasts.
//!
//! Whatever queues up during a commit goes into the next one together, so a slow broker makes transactions larger
//! and not later. After any failure it aborts what it can and ends: the loop then claims its partitions again, reads
//! back what really was committed, and publishes the difference. That one path serves every kind of failure.

use std::collections::HashSet;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use rdkafka::consumer::ConsumerGroupMetadata;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode as Code};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer};
use rdkafka::{Offset, TopicPartitionList};

use super::sender::{await_deliveries, send_when_room};
use super::watchdog::Watchdog;
use crate::daemon::kafka::admin::sizes::Allowed;
use crate::daemon::kafka::broker::{Assignment, Claim, Event, Outgoing, Partitioning, Transaction};
use crate::daemon::kafka::client::role::{ClientRole, TRANSACTION_TIMEOUT};
use crate::daemon::kafka::client::{
    CHANGED_PRINCIPAL, Clients, Deliveries, KafkaClient, REQUEST_TIMEOUT, is_coordinator_missing,
};
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::inbox::EventSender;
use crate::daemon::kafka::topics::{OutputTopic, partition_of};

/// A step of a transaction that takes longer is tried again, with more patience, once the producer's errors are read.
const FIRST_TRY: Duration = Duration::from_secs(1);

pub struct Publisher {
    clients: Clients,
    producer: KafkaClient<BaseProducer<Deliveries>>,
    generation: Arc<ConsumerGroupMetadata>,
    /// Of the members topic, when the claim began. It is 0 without member events.
    member_partitions: i32,
}

impl Publisher {
    /// Takes over the transactional id of every assigned partition. That aborts whatever was left open under
    /// them and fences their holders. The first is kept for publishing, so a successor knows which ids to take.
    pub fn fence(
        clients: &Clients,
        assignment: &Assignment,
        generation: Arc<ConsumerGroupMetadata>,
        sizes: &Allowed,
        claim: Claim,
    ) -> Result<Self, BrokerError> {
        let take_over = |partition: i32| {
            let producer = transactional_producer(clients, partition, sizes.batch_bytes, sizes.message_bytes)?;
            // The first answer comes over a connection that is then closed. After the second, the client is connected
            // when it looks for the coordinator, and need not wait to look again. The publisher needs them all.
            let wanted = if Some(&partition) == assignment.partitions.first() { usize::MAX } else { 2 };
            let mut member_partitions = 0;
            for output in clients.topics().outputs().take(wanted) {
                let topic = clients.topics().output(output);
                let found = producer.client().fetch_metadata(Some(topic), REQUEST_TIMEOUT);
                let found = found.map_err(|error| clients.explain("find the output topics", &error))?;
                if output == OutputTopic::Members {
                    member_partitions = found.topics().first().map_or(0, |topic| topic.partitions().len() as i32);
                    if member_partitions == 0 {
                        return Err(BrokerError::Retriable(format!("the topic {topic} is missing")));
                    }
                }
            }
            init_transactions(clients, &producer, "fence the last owner")?;
            if claim == Claim::Retry {
                let aborted = abort_on_offsets(&producer, &clients.topics().communities, partition, &generation);
                aborted.map_err(|error| classify(clients, &producer, "end the last owner's transaction", &error))?;
            }
            Ok((producer, member_partitions))
        };
        let producers: Result<Vec<_>, BrokerError> = std::thread::scope(|scope| {
            let threads: Vec<_> = assignment.partitions.iter().map(|&at| scope.spawn(move || take_over(at))).collect();
            threads
                .into_iter()
                .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        let mut producers = producers?.into_iter();
        let (producer, member_partitions) =
            producers.next().ok_or_else(|| BrokerError::Retriable("the assignment is empty".to_owned()))?;
        // Closing each takes a tenth of a second, which publishing need not wait for.
        std::thread::Builder::new().spawn(|| drop(producers)).ok();
        Ok(Self { clients: clients.clone(), producer, generation, member_partitions })
    }

    /// Commits what comes through `queue`. If the broker finds a record too large, that size goes in `refused_bytes`.
    pub fn run(&self, queue: &Receiver<Transaction>, refused_bytes: &AtomicUsize, events: &EventSender) {
        let (watchdog, (running, ended)) = (&Watchdog::default(), channel::<()>());
        std::thread::scope(|scope| {
            scope.spawn(move || {
                while ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                    if let Some(first) = watchdog.tick() {
                        let stuck = "cannot commit a transaction: the Kafka client has stopped answering";
                        return events.send(Event::Failed(first, BrokerError::Retriable(stuck.to_owned())));
                    }
                }
            });
            let _running = running;
            self.commit_all(queue, refused_bytes, events, watchdog);
        });
    }

    fn commit_all(
        &self,
        queue: &Receiver<Transaction>,
        refused_bytes: &AtomicUsize,
        events: &EventSender,
        watchdog: &Watchdog,
    ) {
        while let Ok(mut transaction) = queue.recv() {
            let first = transaction.number;
            watchdog.begin(first);
            for later in queue.try_iter() {
                transaction.records.extend(later.records);
                transaction.number = later.number;
                transaction.offsets = later.offsets;
            }
            drop_superseded_progress(&mut transaction.records);
            if let Err(error) = self.commit(&transaction, events, watchdog) {
                // A failed delivery is the cause; the transaction's own error only says that there was one.
                let error = self.producer.context().check().err().unwrap_or(error);
                if let Some(Code::MessageSizeTooLarge | Code::MessageBatchTooLarge) = error.rdkafka_error_code() {
                    let bytes = transaction.records.iter().flat_map(|record| &record.value).map(Vec::len).sum();
                    refused_bytes.store(bytes, Ordering::Relaxed);
                }
                let error = classify(&self.clients, &self.producer, "commit a transaction", &error);
                // If this fails too, the next claim aborts the transaction.
                self.producer.poll(Duration::from_millis(10));
                if let Err(error) = self.producer.abort_transaction(Duration::from_secs(1)) {
                    tracing::debug!("cannot abort the transaction: {error}");
                }
                if watchdog.end() {
                    events.send(Event::Failed(first, error));
                }
                return;
            }
            if !watchdog.end() {
                return;
            }
            events.send(Event::Committed(transaction.number));
        }
    }

    fn commit(&self, transaction: &Transaction, events: &EventSender, watchdog: &Watchdog) -> KafkaResult<()> {
        let (producer, started) = (&self.producer, Instant::now());
        let go_on = || {
            watchdog.note_progress();
            events.is_open() && started.elapsed() < TRANSACTION_TIMEOUT && !producer.context().has_changed_principal()
        };
        let persist = |step: &dyn Fn(Duration) -> KafkaResult<()>| {
            let mut result = step(FIRST_TRY);
            while matches!(&result, Err(KafkaError::Transaction(error)) if error.is_retriable()) {
                producer.poll(Duration::from_millis(10));
                if !go_on() {
                    break;
                }
                result = step(REQUEST_TIMEOUT);
            }
            result
        };
        let mut offsets = TopicPartitionList::new();
        for (topic, partition, offset) in &transaction.offsets {
            offsets.add_partition_offset(topic, *partition, Offset::Offset(*offset))?;
        }
        producer.begin_transaction()?;
        // Offsets go first: a stale owner then writes nothing at all, and if the coordinator is still finishing the
        // last transaction, this call waits `retry.backoff.ms` where adding a partition would wait a fixed 20 ms.
        persist(&|timeout| producer.send_offsets_to_transaction(&offsets, &self.generation, timeout))?;
        for record in &transaction.records {
            send_when_room(producer, self.native(record), go_on)?;
        }
        // Left to itself, the commit would wait for deliveries in slices of 100 ms.
        await_deliveries(producer, go_on)?;
        persist(&|timeout| producer.commit_transaction(timeout))
    }

    fn native<'a>(&'a self, record: &'a Outgoing) -> BaseRecord<'a, str, [u8]> {
        let add =
            |headers: OwnedHeaders, (key, value): &(&str, Vec<u8>)| headers.insert(Header { key, value: Some(value) });
        BaseRecord {
            partition: match &record.partition {
                Partitioning::ByKey => None,
                Partitioning::Number(partition) => Some(*partition),
                Partitioning::ByUser(user) => Some(partition_of(user, self.member_partitions)),
            },
            payload: record.value.as_deref(),
            headers: (!record.headers.is_empty()).then(|| record.headers.iter().fold(OwnedHeaders::new(), add)),
            ..BaseRecord::to(self.clients.topics().output(record.topic)).key(&record.key)
        }
    }
}

/// Takes a transactional id that no instance uses, to see whether this cluster lets us have transactions at all.
pub fn probe_transactions(clients: &Clients) -> Result<(), BrokerError> {
    let producer = transactional_producer(clients, "check", 1 << 20, 1 << 20)?;
    init_transactions(clients, &producer, "use transactions")
}

fn transactional_producer(
    clients: &Clients,
    id_suffix: impl Display,
    batch_bytes: usize,
    message_bytes: usize,
) -> Result<KafkaClient<BaseProducer<Deliveries>>, BrokerError> {
    let transactional_id = &clients.transactional_id(id_suffix);
    clients.create(Deliveries::new(clients), ClientRole::Publisher { transactional_id, batch_bytes, message_bytes })
}

fn init_transactions(clients: &Clients, producer: &BaseProducer<Deliveries>, doing: &str) -> Result<(), BrokerError> {
    let Err(error) = producer.init_transactions(2 * REQUEST_TIMEOUT) else { return Ok(()) };
    // A cluster with no coordinator times out just as one that is down does. Another call tells them apart.
    if let KafkaError::Transaction(failure) = &error
        && is_coordinator_missing(failure.code())
        && producer.client().fetch_metadata(Some(&clients.topics().communities), REQUEST_TIMEOUT).is_ok()
    {
        return Err(BrokerError::Retriable(format!(
            "cannot {doing}: the broker answers, but the transaction coordinator does not; look at the topic \
             __transaction_state, and with fewer than three brokers lower \
             transaction.state.log.replication.factor and transaction.state.log.min.isr"
        )));
    }
    Err(classify(clients, producer, doing, &error))
}

/// Has the broker write a marker of this producer's among the group's offsets, and changes nothing.
fn abort_on_offsets(
    producer: &BaseProducer<Deliveries>,
    topic: &str,
    partition: i32,
    generation: &ConsumerGroupMetadata,
) -> KafkaResult<()> {
    let mut offsets = TopicPartitionList::new();
    offsets.add_partition_offset(topic, partition, Offset::Offset(0))?;
    producer.begin_transaction()?;
    producer.send_offsets_to_transaction(&offsets, generation, REQUEST_TIMEOUT)?;
    producer.abort_transaction(REQUEST_TIMEOUT)
}

fn drop_superseded_progress(records: &mut Vec<Outgoing>) {
    let mut seen = HashSet::new();
    records.reverse();
    records.retain(|record| record.topic != OutputTopic::Progress || seen.insert(record.key.clone()));
    records.reverse();
}

/// Whether a new claim can cure a producer's failure.
fn classify(clients: &Clients, producer: &BaseProducer<Deliveries>, doing: &str, error: &KafkaError) -> BrokerError {
    let fatal = producer.client().fatal_error();
    let code = match (&fatal, error) {
        (Some((code, _)), _) => *code,
        (None, KafkaError::Transaction(error)) => error.code(),
        (None, other) => other.rdkafka_error_code().unwrap_or(Code::Unknown),
    };
    match (code, fatal) {
        _ if producer.context().has_changed_principal() => {
            BrokerError::Retriable(format!("cannot {doing}: {CHANGED_PRINCIPAL}"))
        }
        // The coordinator gives these for a transaction that it has aborted: it timed out, or another took the id.
        (
            Code::Fenced
            | Code::ProducerFenced
            | Code::InvalidProducerEpoch
            | Code::InvalidTransactionalState
            | Code::InvalidProducerIdMapping
            | Code::FencedInstanceId
            | Code::IllegalGeneration
            | Code::UnknownMemberId,
            _,
        ) => BrokerError::Retriable(format!("cannot {doing}: this instance has been fenced ({code})")),
        (_, Some((_, reason))) => {
            BrokerError::Fatal(format!("{} ({})", clients.explain_code(doing, code), clients.scrub(&reason)))
        }
        (Code::InvalidRecord | Code::InvalidTimestamp | Code::InvalidRequiredAcks, _) => {
            BrokerError::Fatal(clients.explain_code(doing, code).to_string())
        }
        _ => clients.explain_code(doing, code),
    }
}
