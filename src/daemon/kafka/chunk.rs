//! Records as they pass from a reading thread to the loop.

pub(super) use crate::daemon::records::Record;
use crate::daemon::records::{DecodeError, Decoded, Decoder, Reject, Skip};
use crate::engine::model::{CheckIn, Time};
use crate::engine::window::SaleRecord;

/// A record that cannot be used, and why.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct DeadLetter {
    pub topic: String,
    pub partition: i32,
    pub record: Record<Vec<u8>>,
    pub reject: Reject,
}

/// Consecutive records of one check-in partition, decoded. Ids share one buffer, so a record costs no allocation.
#[derive(Debug, Default)]
pub(crate) struct Chunk {
    pub topic: String,
    pub partition: i32,
    /// The offset after these records, and after any markers or aborted records that follow them.
    pub next: i64,
    /// The offset up to which there is something to read, once the broker has said.
    pub end: Option<i64>,
    /// The same, but counting the records that an open transaction holds back.
    pub high: Option<i64>,
    pub dead_letters: Vec<DeadLetter>,
    /// How many check-ins were valid but not visits, by [`Skip`].
    pub skipped: [u64; Skip::ALL.len()],
    /// The timestamp of the first record, from which latency is measured.
    pub sent: Option<Time>,
    /// The latest time of a visit.
    pub latest: Option<Time>,
    /// Whether it was read with `corrections`, and so holds records of sales.
    pub has_sales: bool,
    ids: String,
    rows: Vec<Row>,
}

#[derive(Debug)]
struct Row {
    offset: i64,
    time: Time,
    start: usize,
    /// The lengths of the user, place, event and sale ids. A withdrawal has only the last.
    lengths: [u16; 4],
}

impl Row {
    fn is_visit(&self) -> bool {
        self.lengths[0] > 0
    }
}

impl Chunk {
    /// A chunk that begins at the offset `next`.
    pub fn new(topic: &str, partition: i32, next: i64) -> Self {
        Self { topic: topic.to_owned(), partition, next, ..Self::default() }
    }

    /// Visits that need no decoding, as records of partition 0 from the offset `first` on.
    pub fn of_check_ins<'a>(topic: &str, first: i64, check_ins: impl IntoIterator<Item = CheckIn<'a>>) -> Self {
        let mut chunk = Self::new(topic, 0, first);
        for CheckIn { user, place, time, event_id } in check_ins {
            chunk.push_row(chunk.next, time, [&user, &place, event_id.as_deref().unwrap_or(""), ""]);
            chunk.latest = chunk.latest.max(Some(time));
            chunk.next += 1;
        }
        chunk
    }

    pub fn sent_at(self, time: Time) -> Self {
        Self { sent: Some(time), ..self }
    }

    /// Fails, having taken nothing, while the schema registry cannot be used.
    pub fn push(&mut self, record: &Record<&[u8]>, decoder: &Decoder, now: Time) -> Result<(), String> {
        self.has_sales = decoder.has_corrections();
        let outcome = decoder.decode(record, now, |decoded| match decoded {
            Decoded::Visit { check_in: CheckIn { user, place, time, event_id }, sale, .. } => {
                let ids = [&user, &place, event_id.as_deref().unwrap_or(""), sale.as_deref().unwrap_or("")];
                self.push_row(record.offset, time, ids);
                self.latest = self.latest.max(Some(time));
            }
            Decoded::Withdrawn(sale, why) => {
                self.push_row(record.offset, Time::MIN, ["", "", "", &sale]);
                self.skipped[why as usize] += 1;
            }
            Decoded::Skipped(why) => self.skipped[why as usize] += 1,
        });
        match outcome {
            Ok(()) => {}
            Err(DecodeError::Rejected(reject)) => {
                let (topic, partition) = (self.topic.clone(), self.partition);
                // A dead letter does not carry the original's headers.
                let record = Record { headers: Vec::new(), ..record.clone() }.owned();
                self.dead_letters.push(DeadLetter { topic, partition, record, reject });
            }
            Err(DecodeError::RegistryUnavailable(problem)) => return Err(problem),
        }
        self.next = record.offset + 1;
        self.sent = self.sent.or(record.plausible_timestamp());
        Ok(())
    }

    #[inline]
    fn push_row(&mut self, offset: i64, time: Time, ids: [&str; 4]) {
        self.rows.push(Row { offset, time, start: self.ids.len(), lengths: ids.map(|id| id.len() as u16) });
        self.ids.extend(ids);
    }

    fn rows_from(&self, offset: i64) -> &[Row] {
        &self.rows[self.rows.partition_point(|row| row.offset < offset)..]
    }

    /// The offset and time of each visit from `offset` on.
    pub fn times_from(&self, offset: i64) -> impl Iterator<Item = (i64, Time)> {
        self.rows_from(offset).iter().filter(|row| row.is_visit()).map(|row| (row.offset, row.time))
    }

    /// The visits from `offset` on.
    pub fn check_ins_from(&self, offset: i64) -> impl Iterator<Item = CheckIn<'_>> {
        self.rows_from(offset).iter().map(|row| self.check_in(row))
    }

    /// The same for a chunk that has sales.
    pub fn sales_from(&self, offset: i64) -> impl Iterator<Item = SaleRecord<'_>> {
        self.rows_from(offset).iter().map(|row| {
            let [user, place, event, sale] = row.lengths.map(usize::from);
            let id = Some(&self.ids[row.start + user + place + event..][..sale]).filter(|id| !id.is_empty());
            SaleRecord { id, check_in: row.is_visit().then(|| self.check_in(row)) }
        })
    }

    /// Tells its partition from others.
    pub fn source(&self) -> u32 {
        xxhash_rust::xxh3::xxh3_64_with_seed(self.topic.as_bytes(), self.partition as u64) as u32
    }

    #[inline]
    fn check_in(&self, row: &Row) -> CheckIn<'_> {
        let (user, rest) = self.ids[row.start..].split_at(row.lengths[0].into());
        let (place, rest) = rest.split_at(row.lengths[1].into());
        let event_id = Some(&rest[..row.lengths[2].into()]).filter(|id| !id.is_empty());
        CheckIn { user: user.into(), place: place.into(), time: row.time, event_id: event_id.map(Into::into) }
    }
}
