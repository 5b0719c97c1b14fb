//! A real cluster behind the [`Broker`] trait.

use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::time::{Duration, Instant};

use super::admin::block_on;
use super::crew::Crew;
use super::group::Member;
use super::inbox::{Inbox, Job, Outlet};
use super::publisher::Publisher;
use super::sizes::Sizes;
use super::survey::Surveyor;
use super::{
    Admin, Broker, Clients, Ends, Event, Fault, Limits, Log, QueryWriter, Share, Survey, Transaction, readers,
    wall_clock,
};
use crate::daemon::records::{Decoder, Offsets};
use crate::engine::model::{Query, Span, Time};
use crate::engine::monitor::BackgroundEvaluation;

/// How often the cluster is checked for new partitions, remade topics and being there at all.
const SURVEY_EVERY: Duration = Duration::from_secs(2);
/// How long leaving the group may take. If the broker is down, the session's timeout does the same.
const LEAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// How many of the first queries are written before their deliveries are awaited.
const QUERIES_AT_ONCE: usize = 10_000;

pub(crate) struct Cluster {
    clients: Clients,
    decoder: Decoder,
    /// The embedded broker has no calls for topics' settings.
    embedded: bool,
    admin: Arc<Admin>,
    inbox: Arc<Inbox>,
    started: Instant,
    /// Threads that run until the end.
    jobs: Vec<Job>,
    surveyor: Option<Job>,
    reader: Option<Job>,
    member: Option<(Arc<Member>, Job)>,
    /// The loop bounds this queue, by counting the transactions that await their result.
    publisher: Option<(Sender<Transaction>, Job)>,
    sizes: Sizes,
    crew: Crew,
}

impl Cluster {
    pub fn new(clients: &Clients, decoder: Decoder, embedded: bool, errand_threads: usize) -> Result<Self, Fault> {
        let inbox = Arc::default();
        Ok(Self {
            clients: clients.clone(),
            decoder,
            embedded,
            admin: Arc::new(Admin::new(clients)?),
            crew: Crew::new(&inbox, errand_threads),
            inbox,
            started: Instant::now(),
            jobs: Vec::new(),
            surveyor: None,
            reader: None,
            member: None,
            publisher: None,
            sizes: Sizes::default(),
        })
    }

    fn spawn(&self, name: &str, job: impl FnOnce(&Clients, &Outlet) -> Result<(), Fault> + Send + 'static) -> Job {
        let clients = self.clients.clone();
        self.inbox.spawn(name, move |outlet| {
            if let Err(fault) = job(&clients, outlet) {
                outlet.send(Event::Broken(fault.to_string()));
            }
        })
    }
}

impl Broker for Cluster {
    fn now(&self) -> Time {
        wall_clock()
    }

    fn uptime(&self) -> Duration {
        self.started.elapsed()
    }

    fn next(&mut self, wait: Duration, want_check_ins: bool) -> Option<Event> {
        self.inbox.take(wait, want_check_ins)
    }

    fn prepare(&mut self, history: Span) -> Result<(), Fault> {
        self.admin.create_missing(&self.clients.topics().all(), history)?;
        if !self.embedded {
            self.sizes.ask(&self.clients, &self.admin);
        }
        let admin = self.admin.clone();
        self.surveyor = Some(self.spawn("survey", move |clients, outlet| {
            while outlet.is_open() {
                std::thread::park_timeout(SURVEY_EVERY);
                outlet.send(Event::Surveyed(admin.survey(&clients.topics().read())));
            }
            Ok(())
        }));
        Ok(())
    }

    fn advise(&mut self, history: Span) {
        let admin = self.admin.clone();
        let warn = move |_: &Clients, _: &Outlet| {
            admin.warnings(history).iter().for_each(|warning| tracing::warn!("{warning}"));
            Ok(())
        };
        self.jobs.extend((!self.embedded).then(|| self.spawn("advice", warn)));
    }

    fn survey(&mut self, ends: Ends) -> Result<Survey, Fault> {
        let topics = self.clients.topics().read();
        match ends {
            Ends::Stable => Surveyor::new(&self.clients, ends)?.survey(&topics),
            Ends::High => self.admin.survey(&topics),
        }
    }

    fn follow(&mut self, logs: &[Log], survey: &Survey) {
        let partitions =
            |&log| survey.partitions(self.clients.topics().log(log)).map(move |(at, extent)| (log, at, extent.low));
        let parts: Vec<_> = logs.iter().flat_map(partitions).collect();
        self.jobs.push(self.spawn("logs", move |clients, outlet| readers::follow_logs(clients, &parts, outlet)));
    }

    fn read_check_ins(&mut self, from: &Offsets) {
        self.reader = None;
        self.inbox.clear_check_ins();
        let (decoder, from) = (self.decoder.clone(), from.clone());
        let read = move |clients: &Clients, outlet: &Outlet| readers::read_check_ins(clients, &decoder, &from, outlet);
        self.reader = Some(self.spawn("check-ins", read));
    }

    fn register(&mut self, queries: &[&Query]) -> Result<(), Fault> {
        let writer = QueryWriter::new(&self.clients);
        let room = self.clients.property("queue.buffering.max.messages").and_then(|text| text.parse().ok());
        let at_once = room.filter(|room| (1..QUERIES_AT_ONCE).contains(room)).unwrap_or(QUERIES_AT_ONCE);
        let written = queries.chunks(at_once).try_for_each(|queries| {
            let writes: Vec<_> = queries.iter().map(|query| writer.write(&query.id, Some(query))).collect();
            writes.into_iter().try_for_each(|write| block_on(write).map(drop))
        });
        // Closing a producer takes a tenth of a second, which the start need not wait for.
        self.inbox.spawn("closing", move |_| drop(writer));
        written
    }

    fn join(&mut self) -> Result<(), Fault> {
        let member = Arc::new(Member::new(&self.clients)?);
        let attendant = member.clone();
        self.member = Some((member, self.spawn("group", move |_, outlet| attendant.attend(outlet))));
        Ok(())
    }

    fn claim(&mut self, share: &Share) -> Result<Limits, Fault> {
        self.publisher = None;
        let sizes = self.sizes.settle(&self.clients, &self.admin);
        let (member, _) = self.member.as_ref().ok_or_else(|| Fault::Fatal("a claim came before joining".to_owned()))?;
        let publisher = Publisher::fence(&self.clients, share, member.generation(share)?, &sizes)?;
        if !self.embedded {
            member.await_stable_offsets(share)?;
        }
        let ((sender, queue), refused_bytes) = (channel(), self.sizes.refused_bytes.clone());
        let job = self.inbox.spawn("publisher", move |outlet| publisher.run(&queue, &refused_bytes, outlet));
        self.publisher = Some((sender, job));
        Ok(sizes.records)
    }

    fn commit(&mut self, transaction: Transaction) {
        // A publisher that has ended has sent `Failed`, which covers this transaction too.
        if let Some((queue, _)) = &self.publisher {
            queue.send(transaction).ok();
        }
    }

    fn send_out(&mut self, errand: BackgroundEvaluation) {
        self.crew.send_out(errand);
    }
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
