//! One-off questions about the live window.

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;

use super::graph::Graph;
use super::queries::QueryRequest;
use crate::daemon::http::api::{ApiState, Reply, blocking_json};
use crate::daemon::http::input::{Body, Id, Kind, Param, Params};
use crate::daemon::http::problem::Problem;
use crate::engine::analysis::discover::{self, Request};
use crate::engine::analysis::explain::{self, Published};
use crate::engine::model::{Answer, FieldError, Query, parse_group_id, quoted};
use crate::engine::monitor::Monitor;

pub const USER: Param =
    Param { name: "user", about: "Also say why this user is in or out. Repeat it for more.", kind: Kind::Texts };

/// The id of a query that brings none.
const ONE_OFF: &str = "search";
/// The steps for finding relaxations or seeds. The commands take four times as many, but share no machine with a stream.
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
    let (query, users) = (QueryRequest::read(fields, ONE_OFF)?, users_in(&params));
    let explained = api.searches.read(move |it| explain::explain(it, &query, Published::Nothing, &users, WORK));
    blocking_json(explained.await??).await
}

/// Explains what is published for a query or for one of its groups, which a search from scratch may not find.
pub async fn explain_registered(State(api): ApiState, Id(id): Id, Extension(params): Extension<Params>) -> Reply {
    let own = api.community(&id).await?;
    let query_id = parse_group_id(&id).filter(|_| !api.shared.knows_query(&id)).map_or(id.as_str(), |(query, _)| query);
    let query = api.query(query_id)?;
    let is_group = query_id != id;
    if is_group && own.community.answer.users.is_empty() {
        let hint = "explain its query to learn where its members are now";
        return Err(Problem::new(StatusCode::NOT_FOUND, format!("the group {} has ended; {hint}", quoted(&id))));
    }
    let (published, users) = (api.communities_of(query_id), users_in(&params));
    let explained = api.searches.read(move |monitor| {
        let own = &own.community.answer;
        if !query.is_every_group() {
            return explain::explain(monitor, &query, Published::Members(&own.users), &users, WORK);
        }
        let answers = published.iter().map(|it| &it.community.answer);
        let groups: Vec<Answer> = answers.filter(|answer| !answer.users.is_empty()).cloned().collect();
        if is_group {
            explain::explain_group(monitor, &query, own, &groups, &users, WORK)
        } else {
            explain::explain(monitor, &query, Published::Groups(&groups), &users, WORK)
        }
    });
    blocking_json(explained.await??).await
}

fn users_in(params: &Params) -> Vec<String> {
    params.texts(&USER).map(str::to_owned).collect()
}

pub async fn discover(State(api): ApiState, Body(fields): Body) -> Reply {
    let request = Request::from_json(&fields.into())?;
    blocking_json(api.searches.read(move |monitor| discover::discover(monitor, &request, WORK)).await??).await
}
