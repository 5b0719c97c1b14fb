//! The HTTP interface: the API, the event stream, metrics and the page.
//!
//! [`routes`] is the one table of operations. The router, the checks on access and parameters, and the OpenAPI
//! document are all made from it, so they cannot disagree. Handlers read what [`SharedState`] has published, which never makes
//! the daemon's loop wait. Those that need the monitor go through a [`Gate`].

mod access;
mod communities;
mod gate;
mod graph;
mod health;
mod input;
mod network;
mod openapi;
mod operation;
mod page;
mod problem;
mod queries;
mod routes;
mod search;
mod server;
mod settings;
mod stream;

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use self::gate::Gate;
use self::problem::Problem;
pub(crate) use self::settings::{AccessSettings, HttpSettings};
use crate::daemon::shared::SharedState;

/// What handlers share.
struct Api {
    shared: Arc<SharedState>,
    settings: HttpSettings,
    max_queries: usize,
    searches: Gate,
    lookups: Gate,
    subscribers: Arc<Semaphore>,
    /// The offset just past the latest query that was written through this instance.
    queries_written: AtomicI64,
}

type ApiState = axum::extract::State<Arc<Api>>;
type Reply = Result<Response, Problem>;

/// Serves requests for as long as the runtime runs.
pub(crate) async fn serve(listener: TcpListener, shared: Arc<SharedState>, settings: HttpSettings, max_queries: usize) {
    server::serve(listener, routes::router(Api::new(shared, settings, max_queries))).await;
}

impl Api {
    fn new(shared: Arc<SharedState>, settings: HttpSettings, max_queries: usize) -> Arc<Self> {
        Arc::new(Self {
            searches: Gate::for_searches(shared.clone()),
            lookups: Gate::for_lookups(shared.clone()),
            subscribers: Arc::new(Semaphore::new(stream::MOST_SUBSCRIBERS)),
            queries_written: AtomicI64::new(0),
            shared,
            settings,
            max_queries,
        })
    }
}

/// Makes a reply that may be large, off the threads that serve the probes and the event streams.
async fn aside<T: IntoResponse>(work: impl FnOnce() -> Result<T, Problem> + Send + 'static) -> Reply {
    tokio::task::spawn_blocking(move || Ok(work()?.into_response())).await.map_err(Problem::internal)?
}

async fn json_aside(value: impl Serialize + Send + 'static) -> Reply {
    aside(move || Ok(Json(value))).await
}
