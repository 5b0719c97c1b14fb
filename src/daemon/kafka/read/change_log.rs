//! Reading any stretch of the changes topic, for a community's history.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::fetcher::Fetcher;
use crate::daemon::kafka::admin::Admin;
use crate::daemon::kafka::client::role::ClientRole;
use crate::daemon::kafka::client::{Clients, REQUEST_TIMEOUT};
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::kafka::metadata::{Ends, MetadataClient, OffsetRange};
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

    /// False only if the topic's settings can be read, and say that it is not.
    fn may_be_compacted(&mut self) -> bool;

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
    admin: Admin,
    stable: MetadataClient,
    fetcher: Fetcher,
}

impl ChangesTopic {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        Ok(Self {
            name: clients.topics().changes.clone(),
            admin: Admin::new(clients)?,
            stable: MetadataClient::new(clients, Ends::Stable)?,
            fetcher: Fetcher::with_role(clients, ClientRole::HistoryReader)?,
        })
    }
}

impl ChangeLog for ChangesTopic {
    fn may_be_compacted(&mut self) -> bool {
        let settings = self.admin.settings(&[&self.name]);
        settings.get(&self.name).and_then(|it| it.get("cleanup.policy")).is_none_or(|policy| policy.contains("compact"))
    }

    fn extent(&mut self) -> Result<Extent, BrokerError> {
        let (name, started) = (self.name.as_str(), Instant::now());
        let written = self.admin.metadata(&[name])?;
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
        let is_whole = self.fetcher.read_ranges(&self.name, [(partition, offsets)], REQUEST_TIMEOUT, |record| {
            each(record);
            Ok(())
        })?;
        if is_whole {
            Ok(())
        } else {
            Err(BrokerError::Retriable(format!("the topic {} was not read in time", self.name)))
        }
    }
}
