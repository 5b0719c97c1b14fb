//! Finds the latest progress records without reading the whole topic.
//!
//! Every commit adds records and a transaction marker there, and compaction keeps markers for a long time. But each
//! owner writes all of its partitions' progress every few seconds, so the latest of each is near the end.

use std::collections::BTreeMap;
use std::time::Duration;

use super::fetcher::Fetcher;
use crate::daemon::kafka::broker::Event;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::inbox::EventSender;
use crate::daemon::kafka::metadata::OffsetRange;
use crate::daemon::kafka::topics::CompactedLog;
use crate::daemon::records::Record;

/// How many offsets are read at first, and by what factor that grows while a partition's progress is missing.
const FIRST_TAIL: i64 = 1_024;
const GROWTH: i64 = 16;
const CHECK_FOR_STOP_EVERY: Duration = Duration::from_millis(100);

/// Sends the loop the latest record of each of `keys` partitions, and leaves `fetcher` reading on after them.
pub fn read_latest(
    fetcher: &mut Fetcher,
    clients: &Clients,
    range: OffsetRange,
    keys: i32,
    events: &EventSender,
) -> Result<(), BrokerError> {
    let topics = clients.topics();
    let mut tail = FIRST_TAIL;
    loop {
        let from = range.low.max(range.high.saturating_sub(tail));
        tracing::debug!("reading the last {} offsets of {}", range.high - from, topics.progress);
        fetcher.start(&topics.progress, 0, from)?;
        let mut latest = BTreeMap::new();
        let mut note = |_, record: Record<&[u8]>| {
            if let Some(partition) = topics.partition_in_progress_key(record.key) {
                latest.insert(partition, record.owned());
            }
            Ok(())
        };
        while !fetcher.read_to(&[range.high], CHECK_FOR_STOP_EVERY, &mut note)? {
            if !events.is_open() {
                return Ok(());
            }
        }
        if from == range.low || (0..keys).all(|partition| latest.contains_key(&partition)) {
            let next = fetcher.parts()[0].next;
            let records = latest.into_values().collect();
            events.send(Event::Records { log: CompactedLog::Progress, partition: 0, records, next, end: next });
            return Ok(());
        }
        fetcher.stop_all();
        tail = tail.saturating_mul(GROWTH);
    }
}
