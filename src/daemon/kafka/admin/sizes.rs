//! How large the records of each output topic may be.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread::JoinHandle;

use super::Admin;
use crate::daemon::kafka::broker::Limits;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::topics::OutputTopic;

/// The limit where a topic's own cannot be read: Kafka's default.
const DEFAULT_MAX_BYTES: usize = 1 << 20;
/// Room for the framing of a record and its batch.
const FRAMING_BYTES: usize = 200;
/// The range of `message.max.bytes` in librdkafka.
const CLIENT_MAX_BYTES: (usize, usize) = (1_000, 1_000_000_000);

/// What is known of the topics' limits.
#[derive(Default)]
pub struct Sizes {
    asking: Option<JoinHandle<Limits>>,
    stated: Option<Limits>,
    /// What refusals have shown, where the stated limits are not the real ones.
    bound: Option<usize>,
    /// The publisher puts here the size of a transaction in which the broker found a record too large.
    pub refused_bytes: Arc<AtomicUsize>,
}

/// The limits under which one claim publishes.
pub struct Allowed {
    pub records: Limits,
    /// One producer serves every topic, so its batches must fit the smallest and its records may fill the largest.
    pub batch_bytes: usize,
    pub message_bytes: usize,
}

impl Sizes {
    /// Starts to read the topics' settings, so that the first claim need not wait for them.
    pub fn ask(&mut self, clients: &Clients, admin: &Arc<Admin>) {
        let (clients, admin) = (clients.clone(), admin.clone());
        let read = move || {
            let topics = clients.topics();
            let settings = admin.settings(&Vec::from_iter(topics.outputs().map(|output| topics.output(output))));
            OutputTopic::ALL
                .map(|output| topics.output(output))
                .map(|name| settings.get(name)?.get("max.message.bytes")?.parse().ok())
                .map(|n| n.unwrap_or(DEFAULT_MAX_BYTES))
        };
        self.asking = std::thread::Builder::new().spawn(read).ok();
    }

    pub fn settle(&mut self, clients: &Clients, admin: &Arc<Admin>) -> Allowed {
        let refused = self.refused_bytes.swap(0, Ordering::Relaxed);
        if refused > 0 {
            self.ask(clients, admin);
        }
        let stated = self.asking.take().and_then(|thread| thread.join().ok()).or(self.stated);
        if self.stated != stated {
            self.stated = stated;
            self.bound = None;
        } else if refused > 0 {
            // Nothing stated explains the refusal, so halve until it fits.
            self.bound = Some(self.bound.map_or(refused, |bound| bound.min(refused)) / 2);
        }
        let own = clients.property("message.max.bytes").and_then(|text| text.parse().ok());
        let limits = stated.unwrap_or([DEFAULT_MAX_BYTES; _]).map(|limit| {
            self.bound.into_iter().chain(own).fold(limit, usize::min).clamp(CLIENT_MAX_BYTES.0, CLIENT_MAX_BYTES.1)
        });
        Allowed {
            records: limits.map(|limit| limit - FRAMING_BYTES),
            batch_bytes: limits.into_iter().fold(DEFAULT_MAX_BYTES, usize::min),
            message_bytes: limits.into_iter().fold(0, usize::max),
        }
    }
}
