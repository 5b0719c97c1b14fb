//! One-off questions about the live window.

use axum::Extension;
use axum::extract::State;

use super::api::{Api, ApiState, Reply, blocking_json};
use super::graph::Graph;
use super::input::{Body, Id, Kind, Param, Params};
use super::queries::QueryRequest;
use crate::engine::analysis::discover::{self, Request};
use crate::engine::analysis::explain;
use crate::engine::model::Query;

pub const USER: Param =
    Param { name: "user", about: "Also say why this user is in or out. Repeat it for more.", kind: Kind::Texts };

/// The id of a query that brings none.
const ONE_OFF: &str = "search";
/// The steps for finding relaxations or seeds. The commands take four times as many, but hold up no stream.
const WORK: u64 = 100_000_000;

pub async fn search(State(api): ApiState, Body(fields): Body) -> Reply {
    let query = QueryRequest::read(fields, ONE_OFF)?;
    blocking_json(api.searches.read(move |monitor| monitor.search(&query)).await??).await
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
    blocking_json(api.searches.read(move |monitor| explain::explain(monitor, &query, &users, WORK)).await??).await
}

pub async fn discover(State(api): ApiState, Body(fields): Body) -> Reply {
    let request = Request::from_json(&fields.into())?;
    blocking_json(api.searches.read(move |monitor| discover::discover(monitor, &request, WORK)).await??).await
}
