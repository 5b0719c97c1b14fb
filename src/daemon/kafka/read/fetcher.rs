//! Reads chosen partitions, each through a queue of its own, with no consumer group.
//!
//! This goes below the `rdkafka` crate for three things that it lacks: taking many records in one call, the topic and
//! offset of an end-of-partition or error, and the end of a partition as of the last fetch.
//!
//! Memory is bounded whatever the backlog: the limits on queued and fetched bytes are shared among the partitions.

use std::ffi::{CStr, CString, c_void};
use std::ops::Range;
use std::thread::Thread;
use std::time::{Duration, Instant};
use std::{ptr, slice};

use rdkafka::bindings as sys;
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::error::RDKafkaErrorCode as Code;

use crate::daemon::kafka::chunk::Record;
use crate::daemon::kafka::client::role::ClientRole;
use crate::daemon::kafka::client::{Clients, KafkaClient, REQUEST_TIMEOUT};
use crate::daemon::kafka::error::BrokerError;
use crate::engine::model::Time;

/// The most records taken from a partition in one call.
const MOST_TAKEN: usize = 2_048;
/// How long a read that has an end sleeps before it looks again. Records wake it at once.
const POLL: Duration = Duration::from_millis(10);

/// One partition being read.
pub struct FetchedPartition {
    pub topic: String,
    pub partition: i32,
    /// The offset after all that has been taken.
    pub next: i64,
    name: CString,
    handle: *mut sys::rd_kafka_topic_t,
    queue: *mut sys::rd_kafka_queue_t,
    /// Whether the last thing taken was the end of the partition.
    at_end: bool,
    /// The high watermark when there was last nothing to read. It is past `next` while a transaction is open.
    idle_high: Option<i64>,
}

/// Belongs to the thread that made it, which it wakes when records arrive.
pub struct Fetcher {
    /// Whether records come with their headers, which take time to parse.
    pub with_headers: bool,
    parts: Vec<FetchedPartition>,
    taken: Vec<*mut sys::rd_kafka_message_t>,
    consumer: KafkaClient<BaseConsumer<Clients>>,
    // Declared after the client, so that it outlives the client's threads.
    thread: Box<Thread>,
}

impl Fetcher {
    /// A fetcher sized for this many partitions. `reset` says what to do at an offset that is gone.
    pub fn new(clients: &Clients, partitions: usize, reset: &str) -> Result<Self, BrokerError> {
        Self::with_role(clients, ClientRole::Reader { partitions, reset })
    }

    pub fn with_role(clients: &Clients, role: ClientRole) -> Result<Self, BrokerError> {
        let consumer = clients.create(clients.clone(), role)?;
        let (taken, thread) = (vec![ptr::null_mut(); MOST_TAKEN], Box::new(std::thread::current()));
        Ok(Self { with_headers: false, parts: Vec::new(), taken, consumer, thread })
    }

    /// `offset` is a real one: librdkafka would wait half a second before it looked up "the beginning".
    pub fn start(&mut self, topic: &str, partition: i32, offset: i64) -> Result<(), BrokerError> {
        let refuse = |code: Code| BrokerError::Fatal(format!("cannot read partition {partition} of {topic}: {code}"));
        let name = CString::new(topic).map_err(|_| refuse(Code::InvalidTopic))?;
        let client = self.consumer.client().native_ptr();
        // SAFETY: the client is alive. The handle and queue are released in `drop`, before the client and `thread`.
        unsafe {
            let handle = sys::rd_kafka_topic_new(client, name.as_ptr(), ptr::null_mut());
            if handle.is_null() {
                return Err(refuse(sys::rd_kafka_last_error().into()));
            }
            let queue = sys::rd_kafka_queue_new(client);
            sys::rd_kafka_queue_cb_event_enable(queue, Some(wake), ptr::from_ref(&*self.thread).cast_mut().cast());
            if sys::rd_kafka_consume_start_queue(handle, partition, offset, queue) != 0 {
                let code = sys::rd_kafka_last_error().into();
                sys::rd_kafka_queue_destroy(queue);
                sys::rd_kafka_topic_destroy(handle);
                return Err(refuse(code));
            }
            let (topic, next) = (topic.to_owned(), offset);
            self.parts.push(FetchedPartition {
                topic,
                partition,
                next,
                name,
                handle,
                queue,
                at_end: false,
                idle_high: None,
            });
        }
        Ok(())
    }

    /// Stops reading every partition, and drops what had arrived.
    pub fn stop_all(&mut self) {
        for part in self.parts.drain(..) {
            // SAFETY: each was made in `start` and is released once. No message is still held.
            unsafe {
                sys::rd_kafka_consume_stop(part.handle, part.partition);
                sys::rd_kafka_queue_destroy(part.queue);
                sys::rd_kafka_topic_destroy(part.handle);
            }
        }
    }

    /// Asks the broker for the offset before which no transaction is open.
    pub fn settled_end(&self, topic: &str, partition: i32) -> Result<i64, BrokerError> {
        let found = self.consumer.fetch_watermarks(topic, partition, REQUEST_TIMEOUT);
        found.map(|(_, end)| end).map_err(|error| self.consumer.context().explain("list offsets", &error))
    }

    pub fn parts(&self) -> &[FetchedPartition] {
        &self.parts
    }

    /// Hands over records that have arrived for the part at `index`, and returns how many things it took, ends included.
    /// An error comes after the records before it.
    pub fn take(&mut self, index: usize, mut each: impl FnMut(Record<&[u8]>)) -> Result<usize, Code> {
        let high = self.high(index);
        let part = &mut self.parts[index];
        // SAFETY: `taken` has room for the number of messages asked for.
        let count = unsafe { sys::rd_kafka_consume_batch_queue(part.queue, 0, self.taken.as_mut_ptr(), MOST_TAKEN) };
        let count = usize::try_from(count).unwrap_or(0);
        let mut failure = None;
        for &pointer in &self.taken[..count] {
            // SAFETY: the message is ours until it is destroyed below, and `each` cannot keep the borrowed bytes.
            unsafe {
                let message = &*pointer;
                let bytes =
                    |start: *mut c_void, len| (!start.is_null()).then(|| slice::from_raw_parts(start.cast(), len));
                match message.err.into() {
                    Code::NoError => {
                        let millis = sys::rd_kafka_message_timestamp(pointer, ptr::null_mut());
                        let timestamp = Time::from_micros(millis.saturating_mul(1_000)).filter(|_| millis >= 0);
                        let (key, value) = (bytes(message.key, message.key_len), bytes(message.payload, message.len));
                        let headers = if self.with_headers { headers_of(pointer) } else { Vec::new() };
                        let (topic, partition) = (part.topic.as_bytes(), part.partition);
                        each(Record { topic, partition, offset: message.offset, timestamp, key, value, headers });
                        part.next = message.offset + 1;
                        part.at_end = false;
                    }
                    Code::PartitionEOF => {
                        // Markers and aborted records are never handed over, so only this moves past them.
                        part.next = part.next.max(message.offset);
                        part.at_end = true;
                    }
                    code => failure = failure.or(Some(code)),
                }
                sys::rd_kafka_message_destroy(pointer);
            }
        }
        if part.at_end && count < MOST_TAKEN {
            part.idle_high = high;
        }
        failure.map_or(Ok(count), Err)
    }

    /// Hands over what has arrived for every part, with the part's index, and says whether there was anything.
    pub fn take_all(&mut self, mut each: impl FnMut(usize, Record<&[u8]>)) -> Result<bool, BrokerError> {
        let mut took_any = false;
        for index in 0..self.parts.len() {
            match self.take(index, |record| each(index, record)) {
                Ok(count) => took_any |= count > 0,
                Err(code) => self.classify(index, code)?,
            }
        }
        Ok(took_any)
    }

    /// Reads each part at least to its offset in `ends`, and hands over all that it takes. Says whether it got there: it
    /// gives up when no part that is short of its end has moved for `patience`, as happens behind an open transaction.
    pub fn read_to(
        &mut self,
        ends: &[i64],
        patience: Duration,
        mut each: impl FnMut(usize, Record<&[u8]>) -> Result<(), BrokerError>,
    ) -> Result<bool, BrokerError> {
        let unread = |parts: &[FetchedPartition]| -> i64 {
            parts.iter().zip(ends).map(|(part, end)| (end - part.next).max(0)).sum()
        };
        let mut last_progress = Instant::now();
        loop {
            let before = unread(&self.parts);
            if before == 0 || last_progress.elapsed() > patience {
                return Ok(before == 0);
            }
            let mut outcome = Ok(());
            let took_any = self.take_all(|index, record| {
                if outcome.is_ok() {
                    outcome = each(index, record);
                }
            })?;
            outcome?;
            if unread(&self.parts) < before {
                last_progress = Instant::now();
            } else if !took_any {
                self.wait(POLL);
            }
        }
    }

    /// The same for just these offsets of a topic's partitions. It must not be reading, and is not afterwards.
    pub fn read_ranges(
        &mut self,
        topic: &str,
        ranges: impl IntoIterator<Item = (i32, Range<i64>)>,
        patience: Duration,
        mut each: impl FnMut(Record<&[u8]>) -> Result<(), BrokerError>,
    ) -> Result<bool, BrokerError> {
        let mut ends = Vec::new();
        for (partition, offsets) in ranges.into_iter().filter(|(_, offsets)| !offsets.is_empty()) {
            self.start(topic, partition, offsets.start)?;
            ends.push(offsets.end);
        }
        let outcome = self.read_to(
            &ends,
            patience,
            |index, record| if record.offset < ends[index] { each(record) } else { Ok(()) },
        );
        self.stop_all();
        outcome
    }

    /// The offset up to which the part at `index` has something to read, once a fetch has said.
    pub fn end(&self, index: usize) -> Option<i64> {
        let (part, high) = (&self.parts[index], self.high(index));
        if part.at_end && part.idle_high == high { Some(part.next) } else { high.map(|high| high.max(part.next)) }
    }

    /// The end of the part at `index` as of the last fetch, counting what open transactions hold back.
    pub fn high(&self, index: usize) -> Option<i64> {
        let (part, client) = (&self.parts[index], self.consumer.client().native_ptr());
        let (mut low, mut high) = (-1, -1);
        // SAFETY: every pointer is to something alive. The call only reads what the client has cached.
        unsafe { sys::rd_kafka_get_watermark_offsets(client, part.name.as_ptr(), part.partition, &mut low, &mut high) };
        (high >= 0).then_some(high)
    }

    /// Sleeps until records arrive in a queue that was empty, or for `most`.
    pub fn wait(&self, most: Duration) {
        // This lets the context hear of connection errors, so that they do not pile up.
        for _ in 0..8 {
            self.consumer.poll(Duration::ZERO);
        }
        std::thread::park_timeout(most);
    }

    /// Says whether an error from `take` will stop this part from ever being read.
    pub fn classify(&self, index: usize, code: Code) -> Result<(), BrokerError> {
        let FetchedPartition { topic, partition, next, .. } = &self.parts[index];
        let doing = format!("read partition {partition} of {topic} at offset {next}");
        match (code, self.consumer.context().explain_code(&doing, code)) {
            (Code::BadCompression | Code::BadMessage | Code::NotImplemented | Code::UnsupportedFeature, _) => {
                Err(BrokerError::Fatal(format!("cannot {doing}: {code}")))
            }
            (_, BrokerError::Retriable(problem)) => {
                tracing::debug!("{problem}");
                Ok(())
            }
            (_, fatal) => Err(fatal),
        }
    }
}

/// The name and value of each header that has a value.
///
/// # Safety
/// The message must be alive, and the bytes must not outlive it.
unsafe fn headers_of<'a>(message: *const sys::rd_kafka_message_t) -> Vec<(&'a [u8], &'a [u8])> {
    let (mut list, mut headers) = (ptr::null_mut(), Vec::new());
    // SAFETY: the message owns the list, and the list its names and values. Each is read only after a call succeeds.
    unsafe {
        if Code::from(sys::rd_kafka_message_headers(message, &mut list)) != Code::NoError {
            return headers;
        }
        let (mut name, mut value, mut length) = (ptr::null(), ptr::null(), 0);
        for index in 0..sys::rd_kafka_header_cnt(list) {
            let code = sys::rd_kafka_header_get_all(list, index, &mut name, &mut value, &mut length);
            if Code::from(code) == Code::NoError && !value.is_null() {
                headers.push((CStr::from_ptr(name).to_bytes(), slice::from_raw_parts(value.cast(), length)));
            }
        }
    }
    headers
}

/// # Safety
/// `thread` must point to a live [`Thread`].
unsafe extern "C" fn wake(_: *mut sys::rd_kafka_t, thread: *mut c_void) {
    // SAFETY: the fetcher's thread handle outlives its client, which makes this call.
    unsafe { &*thread.cast::<Thread>() }.unpark();
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        self.stop_all();
    }
}
