//! The threads that read: one for check-ins, which it also decodes, and one for the compacted logs.

use std::time::Duration;

use rdkafka::error::RDKafkaErrorCode as Code;

use super::fetcher::Fetcher;
use super::inbox::Outlet;
use super::{Chunk, Clients, Event, Fault, Log, wall_clock};
use crate::daemon::records::{Decoder, Offsets};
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
struct Pace {
    latest: Option<Time>,
    /// Records read since `latest` passed that of the slowest partition with a backlog.
    ahead: usize,
    /// The last `end` that the loop was told.
    end: Option<i64>,
}

pub fn read_check_ins(clients: &Clients, decoder: &Decoder, from: &Offsets, outlet: &Outlet) -> Result<(), Fault> {
    let count = from.iter().count();
    let mut fetcher = Fetcher::new(clients, count, "error")?;
    from.iter().try_for_each(|(topic, partition, offset)| fetcher.start(topic, partition, offset))?;
    let mut paces = vec![Pace::default(); count];
    while outlet.is_open() {
        let backlogged = (0..count).filter(|&at| fetcher.end(at).is_none_or(|end| end > fetcher.parts()[at].next));
        let slowest = backlogged.map(|at| paces[at].latest).min();
        let (now, mut chunks, mut unsent, mut busy) = (wall_clock(), Vec::new(), 0, false);
        // Ends go first: the clock must hear of a backlog before it hears of later check-ins elsewhere.
        for (at, (part, pace)) in fetcher.parts().iter().zip(&mut paces).enumerate() {
            let end = fetcher.end(at);
            if std::mem::replace(&mut pace.end, end) != end {
                let mut chunk = Chunk::new(&part.topic, part.partition, part.next);
                chunk.end = end;
                chunks.push(chunk);
            }
        }
        for (at, pace) in paces.iter_mut().enumerate() {
            if slowest.is_none_or(|slowest| pace.latest <= slowest) {
                pace.ahead = 0;
            } else if pace.ahead > MOST_AHEAD / count {
                continue;
            }
            let part = &fetcher.parts()[at];
            let mut chunk = Chunk::new(&part.topic, part.partition, part.next);
            let taken = fetcher.take(at, |record| chunk.push(&record, decoder, now));
            if taken == Ok(0) {
                continue;
            }
            (chunk.next, chunk.end) = (fetcher.parts()[at].next, fetcher.end(at));
            *pace =
                Pace { latest: pace.latest.max(chunk.latest), ahead: pace.ahead + taken.unwrap_or(0), end: chunk.end };
            (busy, unsent) = (true, unsent + taken.unwrap_or(EVENT_RECORDS));
            chunks.push(chunk);
            if unsent >= EVENT_RECORDS {
                outlet.send(Event::CheckIns(std::mem::take(&mut chunks)));
                unsent = 0;
            }
            match taken {
                Err(Code::AutoOffsetReset | Code::OffsetOutOfRange | Code::LogTruncation) => {
                    let part = &fetcher.parts()[at];
                    outlet.send(Event::OutOfRange { topic: part.topic.clone(), partition: part.partition });
                }
                Err(code) => fetcher.judge(at, code)?,
                Ok(_) => {}
            }
        }
        if !chunks.is_empty() {
            outlet.send(Event::CheckIns(chunks));
        } else if !busy {
            fetcher.wait(IDLE);
        }
    }
    Ok(())
}

/// Reads each log's partition from the offset given with it.
pub fn follow_logs(clients: &Clients, parts: &[(Log, i32, i64)], outlet: &Outlet) -> Result<(), Fault> {
    // Compaction may remove the record at any offset, and loses nothing by it.
    let mut fetcher = Fetcher::new(clients, parts.len(), "earliest")?;
    parts.iter().try_for_each(|&(log, partition, low)| fetcher.start(clients.topics().log(log), partition, low))?;
    while outlet.is_open() {
        let mut busy = false;
        for (at, &(log, partition, _)) in parts.iter().enumerate() {
            let mut records = Vec::new();
            let taken = fetcher.take(at, |record| records.push(record.owned()));
            if taken != Ok(0) {
                busy = true;
                let next = fetcher.parts()[at].next;
                outlet.send(Event::Records { log, partition, records, next, end: fetcher.end(at).unwrap_or(next) });
            }
            taken.map(drop).or_else(|code| fetcher.judge(at, code))?;
        }
        if !busy {
            fetcher.wait(IDLE);
        }
    }
    Ok(())
}
