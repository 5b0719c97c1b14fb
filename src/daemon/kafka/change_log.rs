//! Reading any stretch of the changes topic, for a community's history.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::client::{Clients, REQUEST_TIMEOUT};
use super::error::BrokerError;
use super::fetcher::Fetcher;
use super::metadata::{Ends, MetadataClient, OffsetRange};
use super::role::ClientRole;
use crate::daemon::records::Record;

/// A commit is reported before its markers are written, so a change that subscribers have just been told of can lie
/// past the stable end for a moment. This is how long that is waited out.
const MARKER_WAIT: Duration = Duration::from_millis(500);
const POLL: Duration = Duration::from_millis(10);

/// What can be read of the changes topic at one moment.
#[derive(Debug, Clone)]
pub(crate) struct Extent {
    /// Each ends before its first open transaction.
    pub partitions: Vec<OffsetRange>,
    /// False if an open transaction may hide committed changes.
    pub is_settled: bool,
}

/// The committed records of the changes topic.
pub(crate) trait ChangeLog {
    fn extent(&mut self) -> Result<Extent, BrokerError>;

    /// Hands over the records at these offsets in order, but for those that have been deleted.
    fn read(
        &mut self,
        partition: i32,
        offsets: Range<i64>,
        each: &mut dyn FnMut(Record<&[u8]>),
    ) -> Result<(), BrokerError>;
}

/// The log in Kafka. It belongs to the thread that made it.
pub(crate) struct ChangesTopic {
    name: String,
    high: MetadataClient,
    stable: MetadataClient,
    fetcher: Fetcher,
}

impl ChangesTopic {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        Ok(Self {
            name: clients.topics().changes.clone(),
            high: MetadataClient::new(clients, Ends::High)?,
            stable: MetadataClient::new(clients, Ends::Stable)?,
            fetcher: Fetcher::with_role(clients, ClientRole::HistoryReader)?,
        })
    }

    fn take_until(&mut self, end: i64, each: &mut dyn FnMut(Record<&[u8]>)) -> Result<(), BrokerError> {
        let mut last_progress = Instant::now();
        while self.fetcher.parts()[0].next < end {
            let before = self.fetcher.parts()[0].next;
            if last_progress.elapsed() > REQUEST_TIMEOUT {
                return Err(BrokerError::Retriable(format!("the topic {} was not read in time", self.name)));
            }
            let taken = self.fetcher.take(0, |record| {
                if record.offset < end {
                    each(record);
                }
            });
            match taken {
                Ok(0) => self.fetcher.wait(POLL),
                Ok(_) => {}
                Err(code) => self.fetcher.classify(0, code)?,
            }
            if self.fetcher.parts()[0].next > before {
                last_progress = Instant::now();
            }
        }
        Ok(())
    }
}

impl ChangeLog for ChangesTopic {
    fn extent(&mut self) -> Result<Extent, BrokerError> {
        let (name, started) = (self.name.as_str(), Instant::now());
        let written = self.high.metadata(&[name])?;
        loop {
            let stable = self.stable.metadata(&[name])?;
            let is_settled = written.partitions(name).all(|(at, range)| stable.range(name, at).high >= range.high);
            if is_settled || started.elapsed() > MARKER_WAIT {
                return Ok(Extent {
                    partitions: stable.partitions(name).map(|(_, range)| range).collect(),
                    is_settled,
                });
            }
            std::thread::sleep(POLL);
        }
    }

    fn read(
        &mut self,
        partition: i32,
        offsets: Range<i64>,
        each: &mut dyn FnMut(Record<&[u8]>),
    ) -> Result<(), BrokerError> {
        self.fetcher.start(&self.name, partition, offsets.start)?;
        let outcome = self.take_until(offsets.end, each);
        self.fetcher.stop_all();
        outcome
    }
}
