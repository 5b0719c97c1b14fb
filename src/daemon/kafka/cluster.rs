//! A real cluster behind the [`Broker`] trait.

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::Duration;

use super::admin::audit;
use super::admin::sizes::Sizes;
use super::admin::{Admin, block_on};
use super::broker::{Assignment, Broker, Claim, Event, Limits, Transaction};
use super::client::Clients;
use super::error::BrokerError;
use super::group::Member;
use super::inbox::{EventSender, Inbox, ThreadGuard};
use super::metadata::{ClusterMetadata, Ends, MetadataClient};
use super::read::decoding::Decoding;
use super::read::readers;
use super::topics::CompactedLog;
use super::write::publisher::Publisher;
use super::write::sender::QueryWriter;
use crate::daemon::records::Offsets;
use crate::engine::model::{Query, Span};

/// How often the cluster is checked for new partitions, recreated topics and being there at all.
const METADATA_EVERY: Duration = Duration::from_secs(2);
/// How long leaving the group may take. If the broker is down, the session's timeout does the same.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// How many of the first queries are written before their deliveries are awaited.
const QUERIES_AT_ONCE: usize = 10_000;

pub(crate) struct Cluster {
    clients: Clients,
    decoding: Decoding,

    admin: Arc<Admin>,
    inbox: Arc<Inbox>,
    /// Threads that run until the end.
    threads: Vec<ThreadGuard>,
    metadata_poller: Option<ThreadGuard>,
    reader: Option<ThreadGuard>,
    member: Option<(Arc<Member>, ThreadGuard)>,
    /// The loop bounds this queue, by counting the transactions that await their result.
    publisher: Option<(Sender<Transaction>, ThreadGuard)>,
    sizes: Sizes,
}

impl Cluster {
    pub fn new(clients: &Clients, decoding: Decoding) -> Result<Self, BrokerError> {
        let inbox = Arc::default();
        Ok(Self {
            clients: clients.clone(),
            decoding,
            admin: Arc::new(Admin::new(clients)?),
            inbox,
            threads: Vec::new(),
            metadata_poller: None,
            reader: None,
            member: None,
            publisher: None,
            sizes: Sizes::default(),
        })
    }

    /// A function that any thread can call to end the loop's wait for an event.
    pub fn waker(&self) -> impl Fn() + Clone + Send + use<> {
        let inbox = self.inbox.clone();
        move || inbox.wake()
    }

    fn spawn(
        &self,
        name: &str,
        job: impl FnOnce(&Clients, &EventSender) -> Result<(), BrokerError> + Send + 'static,
    ) -> ThreadGuard {
        let clients = self.clients.clone();
        self.inbox.spawn(name, move |events| {
            if let Err(error) = job(&clients, events) {
                events.send(Event::Broken(error.to_string()));
            }
        })
    }
}

impl Broker for Cluster {
    fn next(&mut self, wait: Duration, want_check_ins: bool) -> Option<Event> {
        self.inbox.take(wait, want_check_ins)
    }

    fn prepare(&mut self, history: Span) -> Result<(), BrokerError> {
        self.admin.create_missing(&self.clients.topics().all(), history)?;
        self.sizes.ask(&self.clients, &self.admin);
        let admin = self.admin.clone();
        self.metadata_poller = Some(self.spawn("metadata", move |clients, events| {
            while events.is_open() {
                std::thread::park_timeout(METADATA_EVERY);
                events.send(Event::Metadata(poll_metadata(clients, &admin)));
            }
            Ok(())
        }));
        Ok(())
    }

    fn start_auditing(&mut self, history: Span) {
        let admin = self.admin.clone();
        self.threads.push(self.spawn("audit", move |clients, events| {
            audit::keep_auditing(clients, &admin, history, events);
            Ok(())
        }));
    }

    fn metadata(&mut self, ends: Ends) -> Result<ClusterMetadata, BrokerError> {
        let topics = self.clients.topics().read();
        match ends {
            Ends::Stable => MetadataClient::new(&self.clients, ends)?.metadata(&topics),
            Ends::High => self.admin.metadata(&topics),
        }
    }

    fn follow(&mut self, logs: &[CompactedLog], metadata: &ClusterMetadata) {
        let topics = self.clients.topics();
        let mut parts = Vec::new();
        for &log in logs {
            if log == CompactedLog::Progress {
                let range = metadata.range(&topics.progress, 0);
                let keys = metadata.count(&topics.communities);
                let follow = move |clients: &Clients, events: &EventSender| {
                    readers::follow_progress(clients, range, keys, events)
                };
                self.threads.push(self.spawn("progress", follow));
            }
            // Progress is written to partition 0 alone, but a start waits for any others to be read too.
            let skipped = usize::from(log == CompactedLog::Progress);
            parts.extend(metadata.partitions(topics.log(log)).skip(skipped).map(|(at, range)| (log, at, range.low)));
        }
        self.threads.push(self.spawn("logs", move |clients, events| readers::follow_logs(clients, &parts, events)));
    }

    fn read_check_ins(&mut self, from: &Offsets) {
        self.reader = None;
        self.inbox.clear_check_ins();
        let (decoding, from) = (self.decoding.clone(), from.clone());
        let read =
            move |clients: &Clients, events: &EventSender| readers::read_check_ins(clients, &decoding, &from, events);
        self.reader = Some(self.spawn("check-ins", read));
    }

    fn register(&mut self, queries: &[&Query]) -> Result<(), BrokerError> {
        let writer = QueryWriter::new(&self.clients);
        let capacity = self.clients.property("queue.buffering.max.messages").and_then(|text| text.parse().ok());
        let at_once = capacity.filter(|capacity| (1..QUERIES_AT_ONCE).contains(capacity)).unwrap_or(QUERIES_AT_ONCE);
        let written = queries.chunks(at_once).try_for_each(|queries| {
            let writes: Vec<_> = queries.iter().map(|query| writer.write(&query.id, Some(query))).collect();
            writes.into_iter().try_for_each(|write| block_on(write).map(drop))
        });
        // Closing a producer takes a tenth of a second, which the start need not wait for.
        self.inbox.spawn("closing", move |_| drop(writer));
        written
    }

    fn join(&mut self) -> Result<(), BrokerError> {
        let member = Arc::new(Member::new(&self.clients)?);
        let in_thread = member.clone();
        self.member = Some((member, self.spawn("group", move |_, events| in_thread.stay_in_group(events))));
        Ok(())
    }

    fn claim(&mut self, assignment: &Assignment, claim: Claim) -> Result<Limits, BrokerError> {
        self.publisher = None;
        let sizes = self.sizes.settle(&self.clients, &self.admin);
        let (member, _) =
            self.member.as_ref().ok_or_else(|| BrokerError::Fatal("a claim came before joining".to_owned()))?;
        let publisher = Publisher::fence(&self.clients, assignment, member.generation(assignment)?, &sizes, claim)?;
        member.await_stable_offsets(assignment)?;
        let ((sender, queue), refused_bytes) = (channel(), self.sizes.refused_bytes.clone());
        let job = self.inbox.spawn("publisher", move |events| publisher.run(&queue, &refused_bytes, events));
        self.publisher = Some((sender, job));
        Ok(sizes.records)
    }

    fn commit(&mut self, transaction: Transaction) {
        // A publisher that has ended has sent `Failed`, which covers this transaction too.
        if let Some((queue, _)) = &self.publisher {
            queue.send(transaction).ok();
        }
    }
}

/// Without a topic that is only written, a commit would only time out, as if the broker were down.
fn poll_metadata(clients: &Clients, admin: &Admin) -> Result<ClusterMetadata, BrokerError> {
    let topics = clients.topics();
    let metadata = admin.metadata(&topics.read())?;
    // A missing topic that is read is the graver news, and the loop finds it in the metadata.
    if metadata.0.len() == topics.read().len()
        && let Some(topic) = admin.missing(&topics.written_only())?.first()
    {
        let fix = "create it again, or restart the daemon, which does";
        return Err(BrokerError::Retriable(format!("the topic {topic} is missing; {fix}")));
    }
    Ok(metadata)
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Some((member, job)) = self.member.take() {
            // The thread then holds the last reference, and closing the client there leaves the group.
            drop(member);
            job.finish(LEAVE_TIMEOUT);
        }
    }
}
