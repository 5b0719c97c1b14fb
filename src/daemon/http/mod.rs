//! The HTTP interface: the API, the event stream, metrics and the page.
//!
//! [`routes`] is the one table of operations. The router, the checks on access and parameters, and the OpenAPI
//! document are all made from it, so they cannot disagree. Handlers read what [`SharedState`] has published, which never makes
//! the daemon's loop wait. Those that need the monitor go through a [`gate::Gate`] for a moment, or else get a
//! frozen copy from [`searches::Searches`].

mod access;
mod api;
mod communities;
mod csv;
mod directory;
mod exports;
mod gate;
mod graph;
mod health;
mod history;
mod input;
mod members;
mod name_search;
mod names;
mod network;
mod openapi;
mod operation;
mod page;
mod problem;
mod queries;
mod risk_schedule;
mod risks;
mod routes;
mod search;
mod searches;
mod server;
mod settings;
mod stream;
mod tiles;

use std::sync::Arc;

use tokio::net::TcpListener;

use self::api::Api;
#[cfg(test)]
pub(crate) use self::searches::Searches;
pub(crate) use self::settings::{AccessSettings, HttpSettings};
pub(crate) use self::tiles::TileSettings;
use crate::daemon::history::History;
use crate::daemon::shared::SharedState;

/// Serves requests for as long as the runtime runs.
pub(crate) async fn serve(
    listener: TcpListener,
    shared: Arc<SharedState>,
    history: History,
    settings: HttpSettings,
    max_queries: usize,
) {
    server::serve(listener, routes::router(Api::new(shared, history, settings, max_queries))).await;
}
