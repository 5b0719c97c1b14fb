//! The latest records of a topic, for `regulars check`.

use std::time::{Duration, Instant};

use super::client::Clients;
use super::error::BrokerError;
use super::fetcher::Fetcher;
use super::metadata::ClusterMetadata;
use crate::daemon::records::Record;

/// Records behind an open transaction never come, so the wait has a limit.
const PATIENCE: Duration = Duration::from_secs(10);
const POLL: Duration = Duration::from_millis(50);

/// About the last `count` committed records, with their headers, shared among the partitions that have any.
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
    for (partition, range) in &partitions {
        fetcher.start(topic, *partition, range.low.max(range.high - each))?;
    }
    let started = Instant::now();
    while started.elapsed() < PATIENCE {
        let mut is_done = true;
        for (at, (_, range)) in partitions.iter().enumerate() {
            let taken = fetcher.take(at, |record| {
                if record.offset < range.high {
                    records.push(record.owned());
                }
            });
            if let Err(code) = taken {
                fetcher.classify(at, code)?;
            }
            is_done &= fetcher.parts()[at].next >= range.high;
        }
        if is_done {
            break;
        }
        fetcher.wait(POLL);
    }
    records.sort_by_key(|record| record.timestamp);
    Ok(records)
}
