//! Turns the records that the reader takes into chunks, and waits out an outage of the schema registry.

use std::sync::Arc;
use std::time::Duration;

use crate::daemon::clock::wall_clock;
use crate::daemon::kafka::broker::Event;
use crate::daemon::kafka::chunk::Chunk;
use crate::daemon::kafka::inbox::EventSender;
use crate::daemon::records::{Decoder, Record, SampleQueue};
use crate::engine::model::Time;

const REGISTRY_RETRY: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub(crate) struct Decoding {
    pub decoder: Arc<Decoder>,
    pub samples: Arc<SampleQueue>,
}

/// Fills one chunk.
pub struct ChunkFiller<'a> {
    decoding: &'a Decoding,
    chunk: &'a mut Chunk,
    /// Chunks that are complete, and that the loop has not been sent yet.
    unsent: &'a mut Vec<Chunk>,
    events: &'a EventSender,
    now: Time,
    is_sampling: bool,
}

impl Decoding {
    /// `chunk.end` should be the partition's end, as far as it is known.
    pub fn filler<'a>(
        &'a self,
        chunk: &'a mut Chunk,
        unsent: &'a mut Vec<Chunk>,
        events: &'a EventSender,
    ) -> ChunkFiller<'a> {
        let is_sampling = self.samples.has_room(&chunk.topic);
        ChunkFiller { decoding: self, chunk, unsent, events, now: wall_clock(), is_sampling }
    }
}

impl ChunkFiller<'_> {
    pub fn needs_headers(&self) -> bool {
        self.is_sampling || self.decoding.decoder.needs_headers()
    }

    pub fn push(&mut self, record: &Record<&[u8]>) {
        // A reader that was stopped during an outage must not ask the registry about each record that it has left.
        if !self.events.is_open() {
            return;
        }
        if let Err(problem) = self.chunk.push(record, &self.decoding.decoder, self.now) {
            self.wait_for_registry(record, problem);
        }
        if self.is_sampling {
            self.is_sampling = self.decoding.samples.push(&self.chunk.topic, record);
        }
    }

    fn wait_for_registry(&mut self, record: &Record<&[u8]>, mut problem: String) {
        // The loop must hear that this record waits. It is then lag, and holds the clock back, so that no visit
        // expires for want of those behind it.
        let mut before = Chunk::new(&self.chunk.topic, self.chunk.partition, record.offset);
        std::mem::swap(self.chunk, &mut before);
        self.chunk.latest = before.latest;
        before.next = record.offset;
        before.end = before.end.max(Some(record.offset + 1));
        self.chunk.end = before.end;
        self.unsent.push(before);
        self.events.send(Event::CheckIns(std::mem::take(self.unsent)));
        while self.events.is_open() {
            self.events.send(Event::RegistryProblem(Some(problem)));
            std::thread::sleep(REGISTRY_RETRY);
            self.now = wall_clock();
            match self.chunk.push(record, &self.decoding.decoder, self.now) {
                Ok(()) => return self.events.send(Event::RegistryProblem(None)),
                Err(again) => problem = again,
            }
        }
    }
}
