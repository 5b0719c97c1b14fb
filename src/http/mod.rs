//! The HTTP interface.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};

use crate::live::{Live, Status};

/// Serves requests until the daemon stops.
pub(crate) async fn serve(listener: tokio::net::TcpListener, live: Arc<Live>) -> std::io::Result<()> {
    let routes = Router::new()
        .route("/healthz", get(async || "alive\n"))
        .route("/readyz", get(ready))
        .route("/v1/status", get(status))
        .route("/metrics", get(metrics));
    axum::serve(listener, routes.with_state(live)).await
}

async fn ready(State(live): State<Arc<Live>>) -> (StatusCode, String) {
    let status = live.status.read();
    if status.ready {
        return (StatusCode::OK, "ready\n".to_owned());
    }
    let why = status.problem.clone().unwrap_or_else(|| format!("{:?}", status.phase));
    (StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {why}\n"))
}

async fn status(State(live): State<Arc<Live>>) -> Json<Status> {
    Json(live.status.read().clone())
}

async fn metrics(State(live): State<Arc<Live>>) -> Response {
    let status = live.status.read().clone();
    match live.metrics.render(&status) {
        Ok(text) => ([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()).into_response(),
    }
}
