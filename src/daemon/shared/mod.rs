//! What the daemon's loop shares with HTTP handlers. Only [`SharedState::monitor`] can make either wait for the other.

mod activity;
mod groups;
mod metrics;
mod pending;
mod risks;
mod scrape;
mod status;

use std::collections::BTreeSet;
use std::sync::Arc;

use dashmap::DashMap;
use parking_lot::{Mutex, RwLock};
use tokio::sync::{broadcast, watch};

use activity::Activity;
pub(crate) use activity::MOST_CHANGES_OF_A_QUERY;
use groups::GroupIndex;
pub(crate) use metrics::{Metrics, registered};
use pending::PendingQueries;
pub(crate) use risks::RiskReport;
pub(crate) use status::{BlockedPartition, Exploring, Phase, QueryBehind, Status};

use crate::daemon::kafka::TopicAccess;
use crate::daemon::records::Published;
use crate::engine::model::{Answer, Change, Community, Query};
use crate::engine::monitor::Monitor;

/// The changes by which a subscriber may fall behind before it is told that it has missed some.
const CHANGES_KEPT: usize = 16_384;

/// The offsets in the queries topic that this instance's committed answers reflect.
#[derive(Default)]
pub(crate) struct Answered {
    pub all: i64,
    /// How far every query has come but those in `except`.
    pub most: i64,
    pub except: BTreeSet<String>,
}

impl Answered {
    /// Whether one query's answer, or each, reflects what was written for it before an offset.
    pub fn reaches(&self, query: Option<&str>, offset: i64) -> bool {
        let awaited = query.map_or(!self.except.is_empty(), |query| self.except.contains(query));
        self.all >= offset || self.most >= offset && !awaited
    }
}

/// One instance's view of its deployment.
pub(crate) struct SharedState {
    /// The committed community of every query and group that has a record, whichever instance owns it.
    pub communities: DashMap<String, Arc<Published>>,
    pub groups: GroupIndex,
    /// Every registered query, whichever instance owns it. Suspended ones are in the status instead.
    pub queries: DashMap<String, Arc<Query>>,
    /// Those in `--queries`, which every start registers again.
    pub starting_queries: DashMap<String, Query>,
    /// The offset in the queries topic up to which `queries` is current. A writer can wait here to see its write.
    pub queries_read: watch::Sender<i64>,
    /// The same for the network topic and the monitor.
    pub network_read: watch::Sender<i64>,
    pub answered: watch::Sender<Answered>,
    pub pending: Mutex<PendingQueries>,
    pub activity: Activity,
    /// For writes over HTTP. The simulation has none.
    pub topics: Option<Arc<dyn TopicAccess>>,
    /// The network and the window, complete once the status is ready. The loop waits for every reader, so read it on
    /// a blocking thread and let go soon. Long work takes a frozen copy.
    pub monitor: RwLock<Monitor>,
    /// As of the last time that anyone asked.
    pub risks: Mutex<Arc<RiskReport>>,
    pub status: RwLock<Status>,
    pub metrics: Metrics,
    /// Set to true to stop the daemon.
    pub stopping: watch::Sender<bool>,
    changes: broadcast::Sender<Arc<Change>>,
}

impl SharedState {
    pub fn new(monitor: Monitor, status: Status, topics: Option<Arc<dyn TopicAccess>>) -> prometheus::Result<Self> {
        Ok(Self {
            communities: DashMap::new(),
            groups: GroupIndex::default(),
            queries: DashMap::new(),
            starting_queries: DashMap::new(),
            queries_read: watch::Sender::new(0),
            network_read: watch::Sender::new(0),
            answered: watch::Sender::default(),
            pending: Mutex::default(),
            activity: Activity::default(),
            topics,
            monitor: RwLock::new(monitor),
            risks: Mutex::default(),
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

    /// Whether a community's record at this [position](Published::position), or a later one, is known.
    pub fn has_reached(&self, id: &str, position: (u64, u64)) -> bool {
        position <= self.communities.get(id).map_or((0, 0), |published| published.position())
    }

    /// Records a committed community and tells subscribers, unless it is known already. `change` led to it, if given.
    pub fn publish(&self, published: Arc<Published>, change: Option<Change>) {
        let query = &published.community.answer.query;
        if self.has_reached(query, published.position()) {
            return;
        }
        let before = self.communities.insert(query.clone(), published.clone());
        let change = change.or_else(|| match before {
            Some(before) => published.change_from(&before.community),
            None => published.change_from(&Community::unpublished(query)),
        });
        // What is read back at the start is where things stand, not something that has just happened.
        let is_news = !matches!(self.status.read().phase, Phase::Loading | Phase::Connecting);
        self.groups.note(&published.community.answer, change.as_ref().filter(|_| is_news));
        let Some(change) = change.map(Arc::new) else { return };
        if is_news {
            self.activity.note(&change);
        }
        // It is no failure that nobody is listening.
        self.changes.send(change).ok();
    }

    /// Drops a community whose record has been removed from the topic.
    pub fn forget(&self, id: &str) {
        let Some(Community { answer, seq, .. }) = self.communities.get(id).map(|it| it.community.clone()) else {
            return;
        };
        if answer.group_of.is_some() && !answer.users.is_empty() {
            // Compaction removed the dissolution before this instance had read it. Subscribers must still hear of it.
            let at = self.status.read().clock.unwrap_or(answer.at).max(answer.at);
            let answer = Answer { group_of: answer.group_of, seed: answer.seed, ..Answer::empty(id, at) };
            self.publish(Arc::new(Published::new(Community::new(answer, seq + 1), None)), None);
        }
        self.communities.remove(id);
        self.groups.forget(id);
        self.activity.forget(id);
    }

    /// Whether the queries, the communities and the window have been read, so that what is missing does not exist.
    pub fn is_caught_up(&self) -> bool {
        matches!(self.status.read().phase, Phase::Joining | Phase::Publishing | Phase::StandingBy)
    }

    /// Whether a query is registered or suspended.
    pub fn knows_query(&self, id: &str) -> bool {
        self.queries.contains_key(id) || self.status.read().suspended.contains_key(id)
    }

    pub fn is_stopping(&self) -> bool {
        *self.stopping.borrow()
    }

    /// Waits until the daemon is told to stop.
    pub async fn stopped(&self) {
        self.stopping.subscribe().wait_for(|stopping| *stopping).await.ok();
    }
}

#[cfg(test)]
impl SharedState {
    /// An instance that is publishing, with an empty network and no broker.
    pub fn for_tests() -> Arc<Self> {
        let monitor = Monitor::new(crate::NetworkBuilder::new().build(), crate::Options::default());
        Arc::new(Self::new(monitor, Status { phase: Phase::Publishing, ..Status::default() }, None).unwrap())
    }

    /// Commits the change that gives a query these members.
    pub fn publish_members(&self, query: &str, users: &[&str]) {
        let before = self.communities.get(query).map(|it| it.community.clone());
        let mut community = before.unwrap_or_else(|| Community::unpublished(query));
        let users = users.iter().map(|&user| user.to_owned()).collect();
        let answer = Answer { users, ..Answer::empty(query, crate::Time::EPOCH) };
        let change = community.step_to(answer, crate::Cause::Stream);
        self.publish(Arc::new(Published::new(community, change.as_ref())), change);
    }
}
