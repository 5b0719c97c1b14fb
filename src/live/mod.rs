//! What the daemon's loop shares with HTTP handlers. Only [`Live::monitor`] can make either wait for the other.

mod metrics;
mod status;

use std::sync::Arc;

use dashmap::DashMap;
use parking_lot::RwLock;
use tokio::sync::{broadcast, watch};

pub(crate) use metrics::Metrics;
pub(crate) use status::{Phase, Status};

use crate::kafka::QueryWriter;
use crate::model::{Change, Community, Query};
use crate::monitor::Monitor;
use crate::records::Published;

/// The changes by which a subscriber may fall behind before it is told that it has missed some.
const CHANGES_KEPT: usize = 16_384;

/// One instance's view of its deployment.
pub(crate) struct Live {
    /// The committed community of every query that has had a change, whichever instance owns it.
    pub communities: DashMap<String, Arc<Published>>,
    /// Every registered query, whichever instance owns it. Suspended ones are in the status instead.
    pub queries: DashMap<String, Arc<Query>>,
    /// The offset in the queries topic up to which `queries` is current. A writer can wait here to see its write.
    pub queries_read: watch::Sender<i64>,
    /// Writes to the queries topic. The simulation has none.
    pub writer: Option<QueryWriter>,
    /// The network and the window, complete once the status is ready. The loop waits for every reader, so read it on
    /// a blocking thread and let go soon.
    pub monitor: RwLock<Monitor>,
    pub status: RwLock<Status>,
    pub metrics: Metrics,
    /// Set to true to stop the daemon.
    pub stopping: watch::Sender<bool>,
    changes: broadcast::Sender<Arc<Change>>,
}

impl Live {
    pub fn new(monitor: Monitor, status: Status, writer: Option<QueryWriter>) -> prometheus::Result<Self> {
        Ok(Self {
            communities: DashMap::new(),
            queries: DashMap::new(),
            queries_read: watch::Sender::new(0),
            writer,
            monitor: RwLock::new(monitor),
            status: RwLock::new(status),
            metrics: Metrics::new()?,
            stopping: watch::Sender::new(false),
            changes: broadcast::Sender::new(CHANGES_KEPT),
        })
    }

    /// The committed changes of every query, from now on.
    ///
    /// For current state and then changes with no gap, subscribe first, then read `communities`, and skip each change
    /// whose `seq` its community already has. Where compaction has overtaken this instance, one change spans several.
    pub fn subscribe(&self) -> broadcast::Receiver<Arc<Change>> {
        self.changes.subscribe()
    }

    /// The `seq` of a query's latest committed change.
    pub fn seq(&self, query: &str) -> u64 {
        self.communities.get(query).map_or(0, |published| published.community.seq)
    }

    /// Records a committed community and tells subscribers, unless it is known already. `change` led to it, if given.
    pub fn publish(&self, published: Arc<Published>, change: Option<Change>) {
        let query = &published.community.answer.query;
        if published.community.seq <= self.seq(query) {
            return;
        }
        let before = self.communities.insert(query.clone(), published.clone());
        let change = change.or_else(|| match before {
            Some(before) => published.change_from(&before.community),
            None => published.change_from(&Community::unpublished(query)),
        });
        // It is no failure that nobody is listening.
        change.and_then(|change| self.changes.send(Arc::new(change)).ok());
    }

    pub fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    /// Waits until the daemon is told to stop.
    pub async fn stopped(&self) {
        self.stopping.subscribe().wait_for(|stopping| *stopping).await.ok();
    }
}
