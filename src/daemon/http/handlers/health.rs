//! What an instance says about itself: its status, readiness and metrics.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;

use crate::daemon::http::api::{Api, ApiState, Reply, blocking_reply};
use crate::daemon::http::problem::Problem;
use crate::daemon::http::server::access::Role;
use crate::daemon::http::server::tiles::Tiles;
use crate::daemon::shared::{Phase, Status};

/// One instance's state.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Status")]
pub struct StatusReply {
    #[serde(flatten)]
    status: Status,
    /// Differs whenever the registered queries may have changed.
    queries_version: i64,
    /// The same for names, places, friendships and aliases.
    network_version: i64,
    /// What the caller may do.
    access: Role,
    /// The tile server for the page's maps, if one is set.
    #[serde(skip_serializing_if = "Option::is_none")]
    tiles: Option<Tiles>,
}

pub async fn status(State(api): ApiState, Extension(access): Extension<Role>) -> Json<StatusReply> {
    let queries_version = *api.shared.queries_read.borrow();
    Json(StatusReply {
        status: api.status(),
        queries_version,
        network_version: *api.shared.network_read.borrow(),
        access,
        tiles: api.settings.tiles.tiles(),
    })
}

pub async fn ready(State(api): ApiState, Extension(role): Extension<Role>) -> (StatusCode, String) {
    let status = api.status();
    let why = match role {
        _ if status.ready => return (StatusCode::OK, "ready\n".to_owned()),
        // A problem may name brokers and topics.
        Role::Public => "/v1/status says why".to_owned(),
        _ => why_not_ready(&status),
    };
    (StatusCode::SERVICE_UNAVAILABLE, format!("not ready: {why}\n"))
}

impl Api {
    fn status(&self) -> Status {
        let mut status = self.shared.status.read().clone();
        if let Some(exploring) = &mut status.exploring {
            exploring.replaying = !status.ready || self.topics().is_ok_and(|topics| topics.awaits_replay());
            status.ready = !exploring.replaying;
        }
        status
    }
}

pub fn why_not_ready(status: &Status) -> String {
    let doing = match status.phase {
        _ if status.exploring.is_some() => "replaying the history",
        Phase::Loading => "reading its data folder",
        Phase::Connecting => "connecting to Kafka",
        Phase::CatchingUp => "catching up with the check-ins",
        Phase::Joining => "taking over its share of the queries",
        Phase::Publishing | Phase::StandingBy => "waiting for Kafka",
        Phase::Stopping => "stopping",
    };
    let problem = status.problem.as_ref().map(|problem| format!(" ({problem})")).unwrap_or_default();
    format!("the daemon is {doing}{problem}")
}

pub async fn metrics(State(api): ApiState) -> Reply {
    if api.shared.is_caught_up() {
        api.risks.report().await;
    }
    blocking_reply(move || {
        let text = api.shared.render_metrics(api.settings.metrics_max_queries).map_err(Problem::internal)?;
        Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
    })
    .await
}
