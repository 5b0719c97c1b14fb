//! Reading a topic from its beginning to where it ends now, and writing to the network topic, for `companions`.

use std::time::{Duration, Instant};

use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord};

use super::client::{Clients, Deliveries, KafkaClient};
use super::error::BrokerError;
use super::fetcher::Fetcher;
use super::metadata::ClusterMetadata;
use super::role::ClientRole;
use super::sender::{await_deliveries, send_when_room};
use crate::daemon::records::Record;

const POLL: Duration = Duration::from_millis(50);
/// How long a scan may go without a record.
const PATIENCE: Duration = Duration::from_secs(60);

/// What a scan does on meeting another producer's open transaction.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OpenTransaction {
    EndThere,
    Wait,
}

/// Hands each committed record of a topic to `each`, and stops at its first error.
pub(crate) fn scan(
    clients: &Clients,
    metadata: &ClusterMetadata,
    topic: &str,
    with_headers: bool,
    open: OpenTransaction,
    mut each: impl FnMut(&Record<&[u8]>) -> Result<(), BrokerError>,
) -> Result<(), BrokerError> {
    let mut fetcher = Fetcher::new(clients, metadata.count(topic) as usize, "earliest")?;
    fetcher.with_headers = with_headers;
    let mut ends = Vec::new();
    for (partition, range) in metadata.partitions(topic).filter(|(_, range)| range.low < range.high) {
        ends.push(if open == OpenTransaction::Wait { range.high } else { fetcher.settled_end(topic, partition)? });
        fetcher.start(topic, partition, range.low)?;
    }
    let mut last_progress = Instant::now();
    while fetcher.parts().iter().zip(&ends).any(|(part, end)| part.next < *end) {
        let mut is_idle = true;
        for (at, &end) in ends.iter().enumerate() {
            let before = fetcher.parts()[at].next;
            if before >= end {
                continue;
            }
            let mut outcome = Ok(());
            let taken = fetcher.take(at, |record| {
                if outcome.is_ok() && record.offset < end {
                    outcome = each(&record);
                }
            });
            outcome?;
            if let Err(code) = taken {
                fetcher.classify(at, code)?;
            }
            is_idle &= fetcher.parts()[at].next == before;
        }
        if !is_idle {
            last_progress = Instant::now();
        } else if last_progress.elapsed() < PATIENCE {
            fetcher.wait(POLL);
        } else {
            let fix = "check the broker, and whether a producer has left a transaction open";
            return Err(BrokerError::Retriable(format!("the topic {topic} cannot be read to its end; {fix}")));
        }
    }
    Ok(())
}

/// Sends records to the network topic, each with one header.
pub(crate) struct NetworkWriter {
    clients: Clients,
    producer: KafkaClient<BaseProducer<Deliveries>>,
}

impl NetworkWriter {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        Ok(Self { clients: clients.clone(), producer: clients.create(Deliveries::new(clients), ClientRole::Feeder)? })
    }

    /// Sends keys and values, and waits until the broker has them all.
    pub fn send(
        &self,
        records: impl IntoIterator<Item = (String, Vec<u8>)>,
        (name, value): (&str, &str),
    ) -> Result<(), BrokerError> {
        let topic = &self.clients.topics().network;
        let failed = |error| self.clients.explain(format_args!("write to the topic {topic}"), &error);
        for (key, payload) in records {
            let headers = OwnedHeaders::new().insert(Header { key: name, value: Some(value) });
            let record = BaseRecord::to(topic).key(key.as_str()).payload(&payload[..]).headers(headers);
            // The waits are bounded, since each queued record fails after `message.timeout.ms`.
            send_when_room(&self.producer, record, || true).map_err(failed)?;
        }
        await_deliveries(&self.producer, || true).map_err(failed)
    }
}
