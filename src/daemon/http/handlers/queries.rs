//! Registered queries. They are written to the queries topic, so every instance learns of them in the same order.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;
use serde_json::{Map, Value, json};
use tokio::sync::{RwLockReadGuard, RwLockWriteGuard};

use crate::daemon::http::api::{Api, ApiState, Reply, blocking_reply};
use crate::daemon::http::conditions::{Conditions, etag};
use crate::daemon::http::input::{Body, Id, Kind, Param, Params};
use crate::daemon::http::problem::Problem;

use crate::engine::analysis::Preview;
use crate::engine::model::limits::MAX_WINDOW_LENGTHS;
use crate::engine::model::{FieldError, Query, quoted};

/// How long a write waits for this instance to read it back.
const READ_BACK_TIMEOUT: Duration = Duration::from_secs(5);
const UNDONE_BY_A_START: &str = "this query is also in the daemon's --queries file, so the next restart will undo this \
    edit; make it in that file too, or take the query out of the file";

pub const DRY_RUN: Param =
    Param { name: "dry_run", about: "Change nothing, and say what this would do to the answer.", kind: Kind::Flag };

/// A query whose id may be left out.
pub struct QueryRequest;

impl QueryRequest {
    pub fn read(mut fields: Map<String, Value>, default_id: &str) -> Result<Query, FieldError> {
        if fields.get("id").is_none_or(Value::is_null) {
            fields.insert("id".to_owned(), default_id.into());
        }
        Query::from_json(&fields.into())
    }
}

impl JsonSchema for QueryRequest {
    fn schema_name() -> Cow<'static, str> {
        "QueryRequest".into()
    }

    fn json_schema(generator: &mut SchemaGenerator) -> Schema {
        let mut schema = Query::json_schema(generator);
        schema.insert("required".to_owned(), json!(["user"]));
        schema.insert("examples".to_owned(), json!([{"user": "ana", "keywords": ["coffee"], "k": 2}]));
        schema
    }
}

/// Some registered queries.
#[derive(Serialize, JsonSchema)]
pub struct QueryPage {
    /// In byte order of id.
    queries: Vec<Query>,
    /// The value of `after` for the next page. Null on the last.
    next: Option<String>,
}

/// A query that has been registered.
#[derive(Serialize, JsonSchema)]
pub struct Registration {
    #[serde(flatten)]
    query: Query,
    /// What it names that the network does not have yet, and whether a restart will undo this.
    warnings: Vec<String>,
    /// Only in a dry run.
    #[serde(flatten)]
    preview: Option<Preview>,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    blocking_reply(move || {
        let (page, next) = params.page(api.shared.queries.iter().map(|entry| entry.clone()), |query| &query.id);
        Ok(Json(QueryPage { queries: page.into_iter().map(Arc::unwrap_or_clone).collect(), next }))
    })
    .await
}

pub async fn get(State(api): ApiState, Id(id): Id) -> Reply {
    let query = api.query(&id)?;
    Ok(([(header::ETAG, etag(&query))], Json(&*query)).into_response())
}

pub async fn put(
    State(api): ApiState,
    Id(id): Id,
    Extension(params): Extension<Params>,
    conditions: Conditions,
    Body(fields): Body,
) -> Reply {
    let query = QueryRequest::read(fields, &id)?;
    if query.id != id {
        let problem = format!("is {} here and {} in the path; leave it out here", quoted(&query.id), quoted(&id));
        return Err(FieldError::new("id", problem).into());
    }
    api.shared.check_id_is_free(&query)?;
    api.check_room_for(&query)?;
    let is_undone = api.is_undone_by_a_start(&id, Some(&query));
    let admitted = api.lookups.read(move |monitor| {
        let warnings = monitor.network().warnings(&query);
        monitor.validate(&query).map(|()| Registration { warnings, query, preview: None })
    });
    let mut registration = admitted.await??;
    registration.warnings.extend(is_undone.then(|| UNDONE_BY_A_START.to_owned()));
    let turn = api.turn_to_write(&id, &conditions).await?;
    if params.flag(&DRY_RUN) {
        drop(turn);
        registration.preview = Some(api.preview(registration.query.clone()).await?);
        return Ok(Json(registration).into_response());
    }
    let existed = api.shared.knows_query(&id);
    let status = match api.write(&id, Some(&registration.query)).await? {
        false => StatusCode::ACCEPTED,
        true if existed => StatusCode::OK,
        true => StatusCode::CREATED,
    };
    // Another writer may have taken the last room meanwhile.
    match api.suspension(&id).filter(|_| status != StatusCode::ACCEPTED) {
        Some(problem) => Err(problem),
        None => Ok((status, [(header::ETAG, etag(&registration.query))], Json(registration)).into_response()),
    }
}

pub async fn delete(State(api): ApiState, Id(id): Id, conditions: Conditions) -> Reply {
    let _turn = api.turn_to_write(&id, &conditions).await?;
    if !api.shared.knows_query(&id) {
        return Err(no_such_query(&id));
    }
    Ok(if api.write(&id, None).await? { StatusCode::NO_CONTENT } else { StatusCode::ACCEPTED }.into_response())
}

pub fn no_such_query(id: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("no query has the id {}; /v1/queries lists them", quoted(id)))
}

enum Turn<'a> {
    Shared { _guard: RwLockReadGuard<'a, ()> },
    Alone { _guard: RwLockWriteGuard<'a, ()> },
}

impl Api {
    pub fn query(&self, id: &str) -> Result<Arc<Query>, Problem> {
        let query = self.shared.queries.get(id).map(|query| query.clone());
        query.ok_or_else(|| self.suspension(id).unwrap_or_else(|| no_such_query(id)))
    }

    fn suspension(&self, id: &str) -> Option<Problem> {
        let detail = format!("the query is suspended: {}", self.shared.status.read().suspended.get(id)?);
        Some(Problem::new(StatusCode::CONFLICT, detail))
    }

    /// A record past the deployment's limits would suspend the query that it replaces, so it is not written.
    fn check_room_for(&self, query: &Query) -> Result<(), Problem> {
        let queries = &self.shared.queries;
        let mut windows = BTreeSet::new();
        let others = queries.iter().filter(|other| other.id != query.id).map(|other| other.window);
        let is_in_use = others.inspect(|window| _ = windows.insert(*window)).any(|window| window == query.window);
        let detail = if queries.len() >= self.max_queries && !queries.contains_key(&query.id) {
            format!("there are {} queries already; delete some, or raise max_queries", queries.len())
        } else if !is_in_use && windows.len() >= MAX_WINDOW_LENGTHS {
            format!("queries have {MAX_WINDOW_LENGTHS} different windows already; use one of those")
        } else {
            return Ok(());
        };
        Err(Problem::new(StatusCode::CONFLICT, detail))
    }

    fn is_undone_by_a_start(&self, id: &str, query: Option<&Query>) -> bool {
        self.shared.starting_queries.get(id).is_some_and(|in_file| Some(&*in_file) != query)
    }

    /// What registering a query now would do to its published answer.
    async fn preview(&self, query: Query) -> Result<Preview, Problem> {
        self.settle(Some(&query.id)).await;
        let published = self.communities_of(&query.id);
        let previewed = self.searches.read(move |monitor| {
            Preview::of(monitor, &query, published.iter().map(|it| it.community.answer.clone()).collect())
        });
        Ok(previewed.await??)
    }

    /// Checks a write's conditions against the latest of the queries topic. They hold on this instance until the turn is dropped.
    async fn turn_to_write(&self, id: &str, conditions: &Conditions) -> Result<Turn<'_>, Problem> {
        if conditions.is_empty() {
            return Ok(Turn::Shared { _guard: self.writing.read().await });
        }
        let turn = Turn::Alone { _guard: self.writing.write().await };
        // Another instance may have taken a write that this one has not read yet.
        let access = self.topics()?;
        let end = tokio::task::spawn_blocking(move || access.end(&access.topics().queries));
        let end = end.await.map_err(Problem::internal)?.map_err(|error| Problem::unavailable(error.to_string()))?;
        if !self.has_read_queries_to(end).await {
            return Err(Problem::unavailable("this instance has not read the latest queries; try again"));
        }
        let current = self.shared.queries.get(id).map(|query| etag(&query));
        conditions.check(self.shared.knows_query(id), current.as_deref()).map(|()| turn)
    }

    async fn has_read_queries_to(&self, offset: i64) -> bool {
        let mut read = self.shared.queries_read.subscribe();
        tokio::time::timeout(READ_BACK_TIMEOUT, read.wait_for(|next| *next >= offset)).await.is_ok()
    }

    /// Writes a query or its tombstone, and says whether this instance has read it back.
    async fn write(&self, id: &str, query: Option<&Query>) -> Result<bool, Problem> {
        let offset =
            self.topics()?.write_query(id, query).await.map_err(|error| Problem::unavailable(error.to_string()))?;
        tracing::info!(query = id, "{} over HTTP", if query.is_some() { "registered" } else { "deleted" });
        if self.is_undone_by_a_start(id, query) {
            tracing::warn!(query = id, "{UNDONE_BY_A_START}");
        }
        self.queries_written.fetch_max(offset + 1, Ordering::Relaxed);
        Ok(self.has_read_queries_to(offset + 1).await)
    }
}
