//! One-off questions about the live window.

use axum::Extension;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Serialize;

use super::api::{Api, ApiState, Reply, blocking_json};
use super::graph::Graph;
use super::input::{Body, Id, Kind, Param, Params};
use super::queries::QueryRequest;
use crate::engine::analysis::discover::{self, Request};
use crate::engine::analysis::explain;
use crate::engine::model::{Answer, FieldError, Query};
use crate::engine::monitor::Monitor;

pub const USER: Param =
    Param { name: "user", about: "Also say why this user is in or out. Repeat it for more.", kind: Kind::Texts };

/// The id of a query that brings none.
const ONE_OFF: &str = "search";
/// The steps for finding relaxations or seeds. The commands take four times as many, but hold up no stream.
const WORK: u64 = 100_000_000;

/// An answer. That of a query with `"user": "*"` has no members of its own, and is optimal if all its groups are.
#[derive(Serialize, JsonSchema)]
pub struct SearchReply {
    #[serde(flatten)]
    answer: Answer,
    /// Only for a query with `"user": "*"`: its groups, the largest first.
    #[serde(skip_serializing_if = "Option::is_none")]
    groups: Option<Vec<Answer>>,
}

impl SearchReply {
    fn to(query: &Query, monitor: &Monitor) -> Result<Self, FieldError> {
        if !query.is_every_group() {
            return Ok(Self { answer: monitor.search(query)?, groups: None });
        }
        let mut groups = monitor.search_all(query)?;
        let optimal = groups.iter().all(|group| group.optimal);
        let upper_bound = if optimal { 0 } else { monitor.network().users.len() };
        groups.retain(|group| group.group_of.is_some());
        let answer = Answer { optimal, upper_bound, ..Answer::empty(&query.id, monitor.now()) };
        Ok(Self { answer, groups: Some(groups) })
    }
}

pub async fn search(State(api): ApiState, Body(fields): Body) -> Reply {
    let query = QueryRequest::read(fields, ONE_OFF)?;
    blocking_json(api.searches.read(move |monitor| SearchReply::to(&query, monitor)).await??).await
}

pub async fn graph(State(api): ApiState, Body(fields): Body) -> Reply {
    let query = QueryRequest::read(fields, ONE_OFF)?;
    let found = api.searches.read(move |monitor| {
        let answer = monitor.search(&query)?;
        monitor.in_world_of(&query, |world| Graph::of(answer, world.network, Some(world.counts)))
    });
    blocking_json(found.await??).await
}

pub async fn explain(State(api): ApiState, Extension(params): Extension<Params>, Body(fields): Body) -> Reply {
    explanation(&api, QueryRequest::read(fields, ONE_OFF)?, &params).await
}

pub async fn explain_registered(State(api): ApiState, Id(id): Id, Extension(params): Extension<Params>) -> Reply {
    explanation(&api, Query::clone(&*api.query(&id)?), &params).await
}

async fn explanation(api: &Api, query: Query, params: &Params) -> Reply {
    let users: Vec<_> = params.texts(&USER).map(str::to_owned).collect();
    blocking_json(
        api.searches
            .read(move |monitor| explain::explain(monitor, &query, explain::Published::Nothing, &users, WORK))
            .await??,
    )
    .await
}

pub async fn discover(State(api): ApiState, Body(fields): Body) -> Reply {
    let request = Request::from_json(&fields.into())?;
    blocking_json(api.searches.read(move |monitor| discover::discover(monitor, &request, WORK)).await??).await
}
