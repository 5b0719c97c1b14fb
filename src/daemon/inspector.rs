//! Watches for check-in topics that are being misread, and says so in the log, the status and the metrics.
//!
//! The reader sets a few records aside each second. A thread of its own looks at them, so the loop does no more work.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::clock::wall_clock;
use super::records::{Decoder, KnownIds, Record, Sample, SampleQueue, Warning, WarningKind};
use super::shared::SharedState;

const INTERVAL: Duration = Duration::from_secs(1);
/// The records of each topic that the warnings rest on.
const SAMPLE_RECORDS: usize = 300;
/// One or two odd records are no pattern.
const LEAST_RECORDS: usize = 3;
/// How often a warning that stays, or comes and goes, is logged.
const REMIND_EVERY: Duration = Duration::from_secs(3_600);

/// Starts the thread, which runs until the daemon stops. It looks at what is put in the queue that this returns.
pub fn start(
    topics: &[String],
    decoder: &Arc<Decoder>,
    shared: &Arc<SharedState>,
) -> std::io::Result<Arc<SampleQueue>> {
    let mut inspectors = Vec::new();
    for topic in topics {
        let sample = Sample::new(decoder.clone(), SAMPLE_RECORDS);
        let inspector =
            TopicInspector { topic: topic.clone(), sample, warnings: Vec::new(), logged_at: BTreeMap::new() };
        inspectors.push(inspector);
    }
    let queue = Arc::new(SampleQueue::default());
    let (for_thread, shared) = (queue.clone(), shared.clone());
    std::thread::Builder::new().name("inspector".to_owned()).spawn(move || run(inspectors, &for_thread, &shared))?;
    Ok(queue)
}

fn run(mut inspectors: Vec<TopicInspector>, queue: &SampleQueue, shared: &SharedState) {
    while !shared.is_stopping() {
        std::thread::sleep(INTERVAL);
        // Until then the network may lack its updates, and users and places would look unknown.
        if !shared.is_caught_up() {
            continue;
        }
        let mut messages = Vec::new();
        for inspector in &mut inspectors {
            let records = queue.take(&inspector.topic);
            // With no new record, a network update can still end a warning.
            if !records.is_empty() || !inspector.warnings.is_empty() {
                inspector.review(&records, shared);
                inspector.log();
                export(&inspector.topic, &inspector.warnings, shared);
            }
            messages
                .extend(inspector.warnings.iter().map(|warning| format!("{}: {}", inspector.topic, warning.message)));
        }
        shared.status.write().warnings = messages;
    }
}

/// The loop waits for every reader of the monitor, so each look-up holds it only for that moment.
impl KnownIds for SharedState {
    fn knows_user(&self, id: &str) -> bool {
        self.monitor.read().network().knows_user(id)
    }

    fn knows_place(&self, id: &str) -> bool {
        self.monitor.read().network().knows_place(id)
    }
}

struct TopicInspector {
    topic: String,
    sample: Sample,
    warnings: Vec<Warning>,
    logged_at: BTreeMap<WarningKind, Instant>,
}

impl TopicInspector {
    fn review(&mut self, records: &[Record<Vec<u8>>], shared: &SharedState) {
        for record in records {
            // The reader reports an outage of the registry.
            if self.sample.add(&record.borrowed(), wall_clock()).is_err() {
                break;
            }
        }
        if self.sample.len() >= LEAST_RECORDS {
            self.warnings = self.sample.warnings(Some(shared));
        }
    }

    fn log(&mut self) {
        let mut logged = Vec::new();
        for warning in &self.warnings {
            if self.logged_at.get(&warning.kind).is_none_or(|at| at.elapsed() >= REMIND_EVERY) {
                tracing::warn!(topic = self.topic, kind = warning.kind.name(), "{}", warning.message);
                logged.push((warning.kind, Instant::now()));
            }
        }
        self.logged_at.extend(logged);
    }
}

/// Sets a topic's gauge for every kind of warning.
pub fn export(topic: &str, warnings: &[Warning], shared: &SharedState) {
    for kind in WarningKind::ALL {
        let is_raised = warnings.iter().any(|warning| warning.kind == kind);
        shared.metrics.check_in_warnings.with_label_values(&[topic, kind.name()]).set(is_raised.into());
    }
}
