//! Reading a topic once, for a command: all of it for `companions`, and its latest records for `check`.

use std::time::Duration;

use super::fetcher::Fetcher;
use crate::daemon::kafka::client::{Clients, REQUEST_TIMEOUT};
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::metadata::ClusterMetadata;
use crate::daemon::records::Record;

/// A scan needs every record, so it waits as long as a producer's transaction lasts by default.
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
    let mut ranges = Vec::new();
    for (partition, range) in metadata.partitions(topic).filter(|(_, range)| range.low < range.high) {
        let end = if open == OpenTransaction::Wait { range.high } else { fetcher.settled_end(topic, partition)? };
        ranges.push((partition, range.low..end));
    }
    if fetcher.read_ranges(topic, ranges, PATIENCE, |record| each(&record))? {
        return Ok(());
    }
    let fix = "check the broker, and whether a producer has left a transaction open";
    Err(BrokerError::Retriable(format!("the topic {topic} cannot be read to its end; {fix}")))
}

/// About the last `count` committed records, with their headers, shared among the partitions that have any. Those behind
/// an open transaction are left out.
pub(crate) fn read_tail(
    clients: &Clients,
    metadata: &ClusterMetadata,
    topic: &str,
    count: usize,
) -> Result<Vec<Record<Vec<u8>>>, BrokerError> {
    let partitions: Vec<_> = metadata.partitions(topic).filter(|(_, range)| range.low < range.high).collect();
    let mut records = Vec::new();
    if partitions.is_empty() {
        return Ok(records);
    }
    let each = count.div_ceil(partitions.len()) as i64;
    let mut fetcher = Fetcher::new(clients, partitions.len(), "earliest")?;
    fetcher.with_headers = true;
    let ranges = partitions.iter().map(|(partition, range)| (*partition, range.low.max(range.high - each)..range.high));
    // A new client must connect and log in before it can fetch.
    fetcher.read_ranges(topic, ranges, 2 * REQUEST_TIMEOUT, |record| {
        records.push(record.owned());
        Ok(())
    })?;
    records.sort_by_key(|record| record.timestamp);
    Ok(records)
}
