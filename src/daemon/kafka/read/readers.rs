//! The threads that read: one for check-ins, which it also decodes, and others for the compacted logs.

use std::time::Duration;

use rdkafka::error::RDKafkaErrorCode as Code;

use super::decoding::Decoding;
use super::fetcher::{FetchedPartition, Fetcher};
use super::progress_tail;
use crate::daemon::kafka::broker::Event;
use crate::daemon::kafka::chunk::Chunk;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::inbox::EventSender;
use crate::daemon::kafka::metadata::OffsetRange;
use crate::daemon::kafka::topics::CompactedLog;
use crate::daemon::records::Offsets;
use crate::engine::model::Time;

/// How long a reader with nothing to do sleeps before it looks again. Records wake it at once.
const IDLE: Duration = Duration::from_millis(100);
/// The records by which all partitions together may run ahead of the one that the clock is waiting for. Visits dated
/// after the clock cannot expire, so without this a skewed backlog would pile up in memory.
const MOST_AHEAD: usize = 200_000;
/// An event is sent once it holds this many records.
const EVENT_RECORDS: usize = 8_192;

/// What the reader knows of one check-in partition.
#[derive(Clone, Default)]
struct PartitionState {
    latest: Option<Time>,
    /// Records read since `latest` passed that of the slowest partition with a backlog.
    ahead: usize,
    /// The last `end` and `high` that the loop was told.
    end: Option<i64>,
    high: Option<i64>,
}

pub fn read_check_ins(
    clients: &Clients,
    decoding: &Decoding,
    from: &Offsets,
    events: &EventSender,
) -> Result<(), BrokerError> {
    let count = from.iter().count();
    let mut fetcher = Fetcher::new(clients, count, "error")?;
    for (topic, partition, offset) in from.iter() {
        fetcher.start(topic, partition, offset)?;
    }
    // The reader before this one may have been stopped while it waited.
    events.send(Event::RegistryProblem(None));
    let mut states = vec![PartitionState::default(); count];
    while events.is_open() {
        let backlogged = (0..count).filter(|&at| fetcher.end(at).is_none_or(|end| end > fetcher.parts()[at].next));
        let slowest = backlogged.map(|at| states[at].latest).min();
        let mut chunks = Vec::new();
        let mut unsent = 0;
        let mut busy = false;
        // Ends go first: the clock must hear of a backlog before it hears of later check-ins elsewhere.
        for (at, (part, state)) in fetcher.parts().iter().zip(&mut states).enumerate() {
            let end = fetcher.end(at);
            let high = fetcher.high(at);
            if state.end != end || state.high != high {
                state.high = high;
                state.end = end;
                let mut chunk = Chunk::new(&part.topic, part.partition, part.next);
                chunk.end = end;
                chunk.high = high;
                chunks.push(chunk);
            }
        }
        for (at, state) in states.iter_mut().enumerate() {
            if slowest.is_none_or(|slowest| state.latest <= slowest) {
                state.ahead = 0;
            } else if state.ahead > MOST_AHEAD / count {
                continue;
            }
            let part = &fetcher.parts()[at];
            let mut chunk = Chunk::new(&part.topic, part.partition, part.next);
            chunk.end = state.end;
            let mut filler = decoding.filler(&mut chunk, &mut chunks, events);
            fetcher.with_headers = filler.needs_headers();
            let taken = fetcher.take(at, |record| filler.push(&record));
            if taken == Ok(0) {
                continue;
            }
            chunk.next = fetcher.parts()[at].next;
            chunk.end = fetcher.end(at);
            chunk.high = fetcher.high(at);
            state.latest = state.latest.max(chunk.latest);
            state.ahead += taken.unwrap_or(0);
            state.end = chunk.end;
            state.high = chunk.high;
            busy = true;
            // After an error the records go at once, so that they come before the event about it.
            unsent += taken.unwrap_or(EVENT_RECORDS);
            chunks.push(chunk);
            if unsent >= EVENT_RECORDS {
                events.send(Event::CheckIns(std::mem::take(&mut chunks)));
                unsent = 0;
            }
            match taken {
                Err(code) if is_out_of_range(code) => {
                    let part = &fetcher.parts()[at];
                    events.send(Event::OutOfRange { topic: part.topic.clone(), partition: part.partition });
                }
                Err(code) => fetcher.classify(at, code)?,
                Ok(_) => {}
            }
        }
        if !chunks.is_empty() {
            events.send(Event::CheckIns(chunks));
        } else if !busy {
            fetcher.wait(IDLE);
        }
    }
    Ok(())
}

/// Reads each log's partition from the offset given with it.
pub fn follow_logs(
    clients: &Clients,
    parts: &[(CompactedLog, i32, i64)],
    events: &EventSender,
) -> Result<(), BrokerError> {
    // Compaction leaves gaps, but no offset out of range. Going on from elsewhere would skip records in silence.
    let mut fetcher = Fetcher::new(clients, parts.len(), "error")?;
    for &(log, partition, low) in parts {
        fetcher.start(clients.topics().log(log), partition, low)?;
    }
    let logs: Vec<_> = parts.iter().map(|(log, ..)| *log).collect();
    forward_records(&mut fetcher, &logs, events)
}

/// Reads the progress, from the latest record of each of `keys` partitions.
pub fn follow_progress(
    clients: &Clients,
    range: OffsetRange,
    keys: i32,
    events: &EventSender,
) -> Result<(), BrokerError> {
    // Only the latest records matter here, so those that have expired are no loss.
    let mut fetcher = Fetcher::new(clients, 1, "earliest")?;
    progress_tail::read_latest(&mut fetcher, clients, range, keys, events)?;
    forward_records(&mut fetcher, &[CompactedLog::Progress], events)
}

/// `logs` says which log each of the fetcher's parts belongs to.
fn forward_records(fetcher: &mut Fetcher, logs: &[CompactedLog], events: &EventSender) -> Result<(), BrokerError> {
    while events.is_open() {
        let mut busy = false;
        for (at, &log) in logs.iter().enumerate() {
            let mut records = Vec::new();
            let taken = fetcher.take(at, |record| records.push(record.owned()));
            let FetchedPartition { partition, next, .. } = fetcher.parts()[at];
            if taken != Ok(0) {
                busy = true;
                events.send(Event::Records { log, partition, records, next, end: fetcher.end(at).unwrap_or(next) });
            }
            match taken {
                Err(code) if is_out_of_range(code) => {
                    events.send(Event::LogOutOfRange { log, partition, offset: next })
                }
                Err(code) => fetcher.classify(at, code)?,
                Ok(_) => {}
            }
        }
        if !busy {
            fetcher.wait(IDLE);
        }
    }
    Ok(())
}

fn is_out_of_range(code: Code) -> bool {
    matches!(code, Code::AutoOffsetReset | Code::OffsetOutOfRange | Code::LogTruncation)
}
