//! Joining late: the current communities, then every change after them, with no gap or repeat.
//!
//! The order of the steps is what makes it right. Note where the changes end; then read the communities to their
//! end, which takes in every change before that point; then follow the changes from it, skipping those whose `seq`
//! the communities already reflect.

use std::collections::BTreeMap;
use std::time::Duration;

use super::fetcher::Fetcher;
use crate::daemon::kafka::admin::Admin;
use crate::daemon::kafka::chunk::Record;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::error::BrokerError;
use crate::daemon::records::decode_change;
use crate::engine::model::{Change, Community};

const IDLE: Duration = Duration::from_millis(200);

pub(crate) struct Subscriber {
    fetcher: Fetcher,
    seqs: BTreeMap<String, u64>,
}

impl Subscriber {
    /// Returns the current communities, in order of query id, and a subscriber to what follows them.
    pub fn join(clients: &Clients) -> Result<(Vec<Community>, Self), BrokerError> {
        let (topics, admin) = (clients.topics(), Admin::new(clients)?);
        let metadata = |topic: &str| match admin.metadata(&[topic])? {
            metadata if metadata.count(topic) > 0 => Ok(metadata),
            _ => Err(BrokerError::Fatal(format!(
                "there is no topic {topic}; start `regulars run`, or check --deployment"
            ))),
        };
        let changes = metadata(&topics.changes)?;
        let mut fetcher = Fetcher::new(clients, changes.count(&topics.changes) as usize, "earliest")?;
        for partition in 0..changes.count(&topics.changes) {
            // An open transaction may not have written its communities yet, so its changes are not passed over.
            let settled = fetcher.settled_end(&topics.changes, partition)?;
            fetcher.start(&topics.changes, partition, settled)?;
        }
        let found = metadata(&topics.communities)?;
        let ranges = found.partitions(&topics.communities).map(|(partition, range)| (partition, range.low..range.high));
        let mut reader = Fetcher::new(clients, found.count(&topics.communities) as usize, "earliest")?;
        let mut latest = BTreeMap::new();
        reader.read_ranges(&topics.communities, ranges, Duration::MAX, |record| {
            let Record { key, value, .. } = record.owned();
            latest.insert(key, value);
            Ok(())
        })?;
        let communities: Vec<Community> =
            latest.values().flatten().filter_map(|value| serde_json::from_slice(value).ok()).collect();
        let seqs = communities.iter().map(|community| (community.answer.query.clone(), community.seq)).collect();
        Ok((communities, Self { fetcher, seqs }))
    }

    /// The changes that have come. If there are none, it waits a little first.
    pub fn changes(&mut self) -> Result<Vec<Change>, BrokerError> {
        let mut changes = Vec::new();
        if !self.fetcher.take_all(|_, record| changes.extend(record.value.and_then(|it| decode_change(it).ok())))? {
            self.fetcher.wait(IDLE);
        }
        changes.retain(|change| self.seqs.get(&change.query).is_none_or(|&seq| change.seq > seq));
        Ok(changes)
    }
}
