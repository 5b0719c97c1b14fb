//! A Kafka record, apart from any client.

use crate::engine::model::Time;

/// Early in 1973, in microseconds. A count of seconds, taken for Kafka's milliseconds, falls before this.
const FIRST_PLAUSIBLE_TIMESTAMP: i64 = 100_000_000_000_000;

/// A record that was read: borrowed from the client, or owned.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Record<Bytes> {
    pub topic: Bytes,
    pub partition: i32,
    pub offset: i64,
    pub timestamp: Option<Time>,
    pub key: Option<Bytes>,
    pub value: Option<Bytes>,
    /// Names and values. Empty unless the reader was asked for them, since they take time to parse.
    pub headers: Vec<(Bytes, Bytes)>,
}

impl<Bytes: AsRef<[u8]>> Record<Bytes> {
    pub fn owned(&self) -> Record<Vec<u8>> {
        self.map(<[u8]>::to_vec)
    }

    pub fn borrowed(&self) -> Record<&[u8]> {
        self.map(|bytes| bytes)
    }

    fn map<'a, T>(&'a self, convert: impl Fn(&'a [u8]) -> T) -> Record<T> {
        let convert = |bytes: &'a Bytes| convert(bytes.as_ref());
        Record {
            topic: convert(&self.topic),
            partition: self.partition,
            offset: self.offset,
            timestamp: self.timestamp,
            key: self.key.as_ref().map(convert),
            value: self.value.as_ref().map(convert),
            headers: self.headers.iter().map(|(name, value)| (convert(name), convert(value))).collect(),
        }
    }

    /// The timestamp, unless it is absurdly early, as when a producer gives seconds or 0.
    pub fn plausible_timestamp(&self) -> Option<Time> {
        self.timestamp.filter(|timestamp| timestamp.as_micros() >= FIRST_PLAUSIBLE_TIMESTAMP)
    }

    /// The timestamp as its producer meant it. Seconds are told from milliseconds by their size, as in a field.
    pub fn sent_at(&self) -> Option<Time> {
        self.plausible_timestamp().or_else(|| Time::from_micros(self.timestamp?.as_micros().checked_mul(1_000)?))
    }
}

impl<'a> Record<&'a [u8]> {
    /// The value of the last header with this name, which is the one that counts by Kafka's convention.
    pub fn header(&self, name: &str) -> Option<&'a [u8]> {
        self.headers.iter().rev().find(|(known, _)| *known == name.as_bytes()).map(|(_, value)| *value)
    }
}
