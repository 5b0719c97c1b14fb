//! The HTTP interface: the API, the event stream, metrics and the page.
//!
//! [`routes`] is the one table of operations. The router, the checks on access and parameters, and the OpenAPI
//! document are all made from it, so they cannot disagree. Handlers read what [`SharedState`] has published, which never makes
//! the daemon's loop wait. Those that need the monitor go through [`admission`]: they read it for a moment, or
//! else get a frozen copy.

mod admission;
mod api;
mod conditions;
mod csv;
mod handlers;
mod input;
mod openapi;
mod operation;
mod page;
mod problem;
mod routes;
mod server;

use std::sync::Arc;

use axum::Router;

#[cfg(test)]
pub(crate) use self::admission::searches::Searches;
use self::api::Api;
pub(crate) use self::server::serve;
pub(crate) use self::server::settings::{AccessSettings, HttpSettings};
pub(crate) use self::server::tiles::TileSettings;
use crate::daemon::history::History;
use crate::daemon::shared::SharedState;

/// The routes of one instance.
pub(crate) fn routes_of(
    shared: Arc<SharedState>,
    history: History,
    settings: HttpSettings,
    max_queries: usize,
) -> Router {
    routes::router(Api::new(shared, history, settings, max_queries))
}
