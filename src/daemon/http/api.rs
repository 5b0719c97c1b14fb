//! The state that handlers share, and how they reply.

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::sync::Semaphore;

use super::admission::lookups::Lookups;
use super::admission::risk_schedule::RiskSchedule;
use super::admission::searches::Searches;
use super::problem::Problem;
use super::server::settings::HttpSettings;
use crate::daemon::history::History;
use crate::daemon::kafka::TopicAccess;
use crate::daemon::shared::SharedState;
use crate::engine::network::Network;

pub const MOST_SUBSCRIBERS: usize = 256;

/// What handlers share.
pub struct Api {
    pub shared: Arc<SharedState>,
    pub history: History,
    pub settings: HttpSettings,
    pub max_queries: usize,
    /// For long readers of the monitor.
    pub searches: Searches,
    /// For those of a few milliseconds.
    pub lookups: Arc<Lookups>,
    pub risks: Arc<RiskSchedule>,
    pub subscribers: Arc<Semaphore>,
    /// The offset just past the latest query that was written through this instance.
    pub queries_written: AtomicI64,
    /// A conditional write holds this alone, from its check until it has been read back. Other writes share it.
    pub writing: tokio::sync::RwLock<()>,
    /// Network updates are checked and written one request at a time.
    pub writing_network: tokio::sync::Mutex<()>,
}

pub type ApiState = axum::extract::State<Arc<Api>>;
pub type Reply = Result<Response, Problem>;

impl Api {
    pub fn new(shared: Arc<SharedState>, history: History, settings: HttpSettings, max_queries: usize) -> Arc<Self> {
        let lookups = Arc::new(Lookups::new(shared.clone()));
        Arc::new(Self {
            searches: Searches::new(lookups.clone()),
            lookups,
            risks: RiskSchedule::new(shared.clone()),
            subscribers: Arc::new(Semaphore::new(MOST_SUBSCRIBERS)),
            queries_written: AtomicI64::new(0),
            writing: Default::default(),
            writing_network: Default::default(),
            shared,
            history,
            settings,
            max_queries,
        })
    }

    pub fn topics(&self) -> Result<Arc<dyn TopicAccess>, Problem> {
        self.shared.topics.clone().ok_or_else(|| Problem::unavailable("this daemon has no broker"))
    }

    /// A copy of the network is cheap, and lets go of the monitor.
    pub async fn network(&self) -> Result<Network, Problem> {
        self.lookups.read(|monitor| monitor.network().clone()).await
    }
}

/// Makes a reply that may be large, off the threads that serve the probes and the event streams.
pub async fn blocking_reply<T: IntoResponse>(work: impl FnOnce() -> Result<T, Problem> + Send + 'static) -> Reply {
    tokio::task::spawn_blocking(move || Ok(work()?.into_response())).await.map_err(Problem::internal)?
}

pub async fn blocking_json(value: impl Serialize + Send + 'static) -> Reply {
    blocking_reply(move || Ok(Json(value))).await
}
