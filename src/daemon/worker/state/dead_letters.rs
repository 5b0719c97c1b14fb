//! Bad records, held until their dead letters are committed.
//!
//! Every instance meets every bad record, but only the owner of partition 0 writes them, from the offsets in that
//! partition's progress. The others hold them until that progress passes them, in case they take over. They may
//! also drop check-ins when too many pile up; a new owner then reads those records again.

use std::time::Duration;

use crate::daemon::kafka::{DeadLetter, Outgoing, OutputTopic, Partitioning, Topics};
use crate::daemon::records::{Offsets, Reason};
use crate::daemon::shared::Metrics;

/// What a held record costs besides its key and value.
const OVERHEAD_BYTES: usize = 300;
/// The most bytes of a record's own key that go into a header.
const KEY_BYTES: usize = 256;
const DETAIL_CHARS: usize = 400;
/// The log gets one line for each reason in this time.
const LOG_EVERY: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct DeadLetters {
    /// In the order read. The first `sent` are in transactions that await their result.
    held: Vec<DeadLetter>,
    sent: usize,
    bytes: usize,
    /// Past this, the owner stops reading until the held records are committed, and the others drop them.
    max_bytes: usize,
    /// Every bad record before these offsets has its dead letter.
    pub written: Offsets,
    /// Bad check-ins before these offsets may be neither written nor held.
    pub unseen: Offsets,
    logged_at: [Option<Duration>; Reason::ALL.len()],
}

fn held_bytes(letter: &DeadLetter) -> usize {
    OVERHEAD_BYTES + [&letter.record.key, &letter.record.value].into_iter().flatten().map(Vec::len).sum::<usize>()
}

fn is_written(letter: &DeadLetter, written: &Offsets) -> bool {
    letter.record.offset < written.get(&letter.topic, letter.partition)
}

impl DeadLetters {
    pub fn new(max_bytes: usize) -> Self {
        Self { max_bytes, ..Self::default() }
    }

    pub fn hold(&mut self, letter: DeadLetter) {
        if !is_written(&letter, &self.written) {
            self.bytes += held_bytes(&letter);
            self.held.push(letter);
        }
    }

    pub fn is_full(&self) -> bool {
        self.bytes > self.max_bytes
    }

    pub fn has_unsent(&self) -> bool {
        self.sent < self.held.len()
    }

    /// Drops the held check-ins. They will be held again from `read` on.
    pub fn drop_check_ins(&mut self, topics: &Topics, read: Offsets) {
        self.keep(|letter| !topics.check_ins.contains(&letter.topic));
        self.unseen = read;
    }

    /// Takes note of what partition 0's progress says. Whatever it does not cover is to be sent again.
    pub fn read_back(&mut self, written: Offsets) {
        self.keep(|letter| !is_written(letter, &written));
        self.written = written;
    }

    fn keep(&mut self, wanted: impl Fn(&DeadLetter) -> bool) {
        self.held.retain(wanted);
        self.sent = 0;
        self.bytes = self.held.iter().map(held_bytes).sum();
    }

    /// The dead letters that are not in a transaction yet, each cut to `most_bytes`.
    pub fn send(&mut self, most_bytes: usize) -> Vec<Outgoing> {
        let unsent = std::mem::replace(&mut self.sent, self.held.len());
        self.held[unsent..].iter().map(|letter| outgoing(letter, most_bytes)).collect()
    }

    /// Logs, counts and lets go of the first `count`, which a transaction has committed with these offsets.
    pub fn confirm(&mut self, count: usize, written: Offsets, metrics: &Metrics, now: Duration) {
        for letter in self.held.drain(..count) {
            let DeadLetter { topic, partition, record, reject } = &letter;
            self.bytes -= held_bytes(&letter);
            metrics.count_dead_letter(reject.reason);
            let logged_at = &mut self.logged_at[reject.reason as usize];
            if logged_at.is_none_or(|at| now - at >= LOG_EVERY) {
                *logged_at = Some(now);
                let (offset, reason) = (record.offset, reject.reason.name());
                let detail = reject.detail.as_str();
                tracing::warn!(
                    topic,
                    partition,
                    offset,
                    reason,
                    detail,
                    "wrote a dead letter; more like it may follow unlogged"
                );
            }
        }
        self.sent -= count;
        self.written = written;
    }
}

fn outgoing(DeadLetter { topic, partition, record, reject }: &DeadLetter, most_bytes: usize) -> Outgoing {
    let key = format!("{topic}:{partition}:{}", record.offset);
    let detail: String = reject.detail.chars().take(DETAIL_CHARS).collect();
    let mut headers = vec![("reason", reject.reason.name().into()), ("detail", detail.into_bytes())];
    headers.extend(record.key.as_ref().map(|key| ("key", key[..key.len().min(KEY_BYTES)].to_vec())));
    let size = |headers: &[(&str, Vec<u8>)]| -> usize {
        key.len() + headers.iter().map(|(name, value)| name.len() + value.len() + 8).sum::<usize>()
    };
    let mut value = record.value.as_deref();
    if size(&headers) + value.map_or(0, <[u8]>::len) > most_bytes {
        headers.insert(1, ("truncated_from", value.map_or(0, <[u8]>::len).to_string().into_bytes()));
        while headers.len() > 2 && size(&headers) > most_bytes {
            headers.pop();
        }
        value = value.map(|bytes| &bytes[..bytes.len().min(most_bytes.saturating_sub(size(&headers)))]);
    }
    Outgoing {
        topic: OutputTopic::DeadLetters,
        partition: Partitioning::ByKey,
        key,
        value: value.map(<[u8]>::to_vec),
        headers,
    }
}
