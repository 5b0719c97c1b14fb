//! `regulars deliver`: sends the members topic to a webhook, at least once and in order for each user.
//!
//! One thread reads the topic and keeps the [`queue`], and others make the requests. An offset is committed only when
//! every event before it has been accepted or has its dead letter, so a restart may repeat events, and loses none.

mod metrics;
mod queue;
mod settings;
mod webhook;

use std::collections::BTreeMap;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::value::RawValue;
use tokio::sync::watch;

use self::metrics::Metrics;
use self::queue::{Message, Queue, Verdict};
pub(crate) use self::settings::{Destination, WebhookSettings};
use self::webhook::{Outcome, Webhook};
use super::kafka::{BrokerError, Clients, Connection, MemberFeed, Polled};
use super::records::to_json;
use super::signals;

/// Reading pauses while this many events wait.
const MOST_WAITING: usize = 10_000;
const IDLE: Duration = Duration::from_millis(20);
const COMMIT_EVERY: Duration = Duration::from_millis(250);
const LOG_FAILURES_EVERY: Duration = Duration::from_secs(10);

/// A message, with the number of the assignment under which it was read.
type Job = (u64, Arc<Message>);

/// The fields of an event that delivery goes by. They are read as text, so that a later version's values pass through.
#[derive(Deserialize)]
struct Heading {
    id: String,
    #[serde(rename = "type")]
    kind: String,
    query: String,
    user: String,
    at: String,
    cause: String,
}

#[derive(serde::Serialize, Deserialize)]
struct Body<'a> {
    #[serde(rename = "type")]
    kind: String,
    timestamp: String,
    #[serde(borrow)]
    data: &'a RawValue,
}

/// Runs until a signal stops it.
pub(crate) fn deliver(destination: &Destination, settings: &WebhookSettings, connection: &Connection) -> Result<()> {
    let webhook = Arc::new(Webhook::new(&destination.url, settings)?);
    let clients = Clients::new(connection)?;
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build()?;
    let (metrics, stopping) = (Metrics::new()?, watch::Sender::new(false));
    let address = metrics.serve(&runtime, settings.metrics_listen)?;
    signals::stop_on_signals(&runtime, &stopping)?;

    let (topic, group) = (&clients.topics().members, destination.group(&clients.topics().members));
    tracing::info!(group, "delivering {topic} to {}; metrics are at http://{address}/metrics", webhook.host());
    let Some(feed) = join(&clients, &group, &stopping)? else { return Ok(()) };

    let ((jobs, to_send), (done, outcomes)) = (mpsc::channel::<Job>(), mpsc::channel());
    let to_send = Arc::new(Mutex::new(to_send));
    for _ in 0..settings.webhook_concurrency {
        let (webhook, to_send, done) = (webhook.clone(), to_send.clone(), done.clone());
        let next = move || to_send.lock().recv().ok();
        std::thread::Builder::new().name("webhook".to_owned()).spawn(move || {
            while let Some(job) = next() {
                let outcome = webhook.send(&job.1.id, &job.1.body);
                done.send((job, outcome)).ok();
            }
        })?;
    }
    let mut delivery = Delivery {
        destination,
        feed,
        metrics,
        queue: Queue::new(settings.webhook_tries),
        started: Instant::now(),
        assignment: 0,
        committed: BTreeMap::new(),
        committed_at: Duration::ZERO,
        logged_at: None,
    };
    let mut under_way = 0;
    while !*stopping.borrow() || under_way > 0 {
        if !*stopping.borrow() {
            delivery.read()?;
            while under_way < settings.webhook_concurrency
                && let Some(message) = delivery.queue.next(delivery.started.elapsed())
            {
                jobs.send((delivery.assignment, message)).map_err(|_| anyhow::anyhow!("the senders have stopped"))?;
                under_way += 1;
            }
        }
        let wait = if delivery.feed.may_have_more() && under_way == 0 { Duration::ZERO } else { IDLE };
        for (job, outcome) in outcomes.recv_timeout(wait).into_iter().chain(outcomes.try_iter()) {
            under_way -= 1;
            delivery.note_outcome(job, &outcome)?;
        }
        delivery.report();
    }
    // If this fails, the next start sends some events again.
    if let Err(error) = delivery.feed.commit(&delivery.queue.positions(), true) {
        tracing::warn!("{error}");
    }
    delivery.feed.leave();
    Ok(())
}

/// Waits for the broker and the topic, unless it is stopped first.
fn join(clients: &Clients, group: &str, stopping: &watch::Sender<bool>) -> Result<Option<MemberFeed>> {
    let mut logged = None;
    while !*stopping.borrow() {
        match MemberFeed::join(clients, group) {
            Ok(feed) => return Ok(Some(feed)),
            Err(BrokerError::Retriable(problem)) => {
                if logged.replace(problem.clone()).is_none() {
                    tracing::warn!("waiting: {problem}");
                }
                std::thread::sleep(Duration::from_millis(500));
            }
            Err(fatal) => return Err(fatal.into()),
        }
    }
    Ok(None)
}

/// Its times are since `started`.
struct Delivery<'a> {
    destination: &'a Destination,
    feed: MemberFeed,
    metrics: Metrics,
    queue: Queue,
    started: Instant,
    /// Counts the rebalances. What was under way during one is sent again by whoever gets its partition.
    assignment: u64,
    committed: BTreeMap<i32, i64>,
    committed_at: Duration,
    logged_at: Option<Duration>,
}

impl Delivery<'_> {
    /// Takes in some of what has come.
    fn read(&mut self) -> Result<()> {
        self.feed.set_paused(self.queue.len() >= MOST_WAITING);
        for _ in 0..1_000 {
            match self.feed.poll()? {
                None => break,
                Some(Polled::Rebalanced { partitions }) => {
                    self.assignment += 1;
                    self.queue.clear();
                    self.committed.clear();
                    self.metrics.partitions.set(partitions as i64);
                }
                Some(Polled::Record { partition, offset, value }) => self.take(partition, offset, value),
            }
        }
        Ok(())
    }

    fn take(&mut self, partition: i32, offset: i64, value: Option<Vec<u8>>) {
        let read = |value| Some((serde_json::from_slice::<Heading>(value).ok()?, serde_json::from_slice(value).ok()?));
        // The id goes in a header, and is signed with a full stop after it.
        let is_usable = |id: &str| !id.is_empty() && id.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'.');
        match value.as_deref().and_then(read).filter(|(heading, _)| is_usable(&heading.id)) {
            Some((Heading { id, kind, query, user, at, cause }, data))
                if self.destination.wants(&query, &kind, &cause) =>
            {
                let body = to_json(&Body { kind: format!("member.{kind}"), timestamp: at, data });
                return self.queue.push(Message { partition, offset, user, id, body }, self.started.elapsed());
            }
            None if value.is_some() => {
                tracing::warn!(partition, offset, "passing over a record that is not a member event")
            }
            _ => {}
        }
        self.metrics.filtered.inc();
        self.queue.note_read(partition, offset + 1);
    }

    fn note_outcome(&mut self, (assignment, message): Job, outcome: &Outcome) -> Result<()> {
        if assignment != self.assignment {
            return Ok(());
        }
        let now = self.started.elapsed();
        let verdict = self.queue.note_outcome(&message, outcome, now);
        if verdict == Verdict::Delivered {
            self.metrics.delivered.inc();
            return Ok(());
        }
        self.metrics.failed_tries.inc();
        if verdict == Verdict::GiveUp {
            return self.give_up(&message, outcome);
        }
        if self.logged_at.is_none_or(|at| now >= at + LOG_FAILURES_EVERY) {
            self.logged_at = Some(now);
            tracing::warn!(event = message.id, "not accepted, and will be tried again: {outcome}");
        }
        Ok(())
    }

    fn give_up(&mut self, message: &Message, outcome: &Outcome) -> Result<()> {
        let event = serde_json::from_slice::<Body<'_>>(&message.body)?.data.get();
        let detail = format!("the receiver keeps refusing this event, lately with {outcome}");
        let written = self.feed.write_dead_letter(message.partition, message.offset, event.as_bytes(), &detail);
        let now = self.started.elapsed();
        match written {
            Ok(()) => {
                tracing::warn!(event = message.id, "wrote a dead letter: {detail}");
                self.metrics.dead_letters.inc();
                self.queue.finish(message, now);
            }
            Err(BrokerError::Retriable(problem)) => {
                tracing::warn!(event = message.id, "{problem}");
                self.queue.try_again(message, now, now);
            }
            Err(fatal) => return Err(fatal.into()),
        }
        Ok(())
    }

    /// Brings the metrics and the group's offsets up to date.
    fn report(&mut self) {
        let now = self.started.elapsed();
        self.metrics.waiting.set(self.queue.len() as i64);
        self.metrics.oldest_seconds.set(self.queue.oldest().map_or(0.0, |read_at| (now - read_at).as_secs_f64()));
        let positions = self.queue.positions();
        // It is sent again now and then, since the broker may not have taken it.
        let every = if positions == self.committed { 40 * COMMIT_EVERY } else { COMMIT_EVERY };
        if now >= self.committed_at + every && self.feed.commit(&positions, false).is_ok() {
            self.committed = positions;
            self.committed_at = now;
        }
    }
}
