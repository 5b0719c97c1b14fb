//! Registered queries. They are written to the queries topic, so every instance learns of them in the same order.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::daemon::http::api::{Api, ApiState, Reply, blocking_reply};
use crate::daemon::http::input::{Body, Id, Params};
use crate::daemon::http::problem::Problem;
use crate::engine::model::limits::MAX_WINDOW_LENGTHS;
use crate::engine::model::{FieldError, Query, quoted};

/// How long a write waits for this instance to read it back.
const READ_BACK_TIMEOUT: Duration = Duration::from_secs(5);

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
    /// What it names that the network does not have yet.
    warnings: Vec<String>,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    blocking_reply(move || {
        let (page, next) = params.page(api.shared.queries.iter().map(|entry| entry.clone()), |query| &query.id);
        Ok(Json(QueryPage { queries: page.into_iter().map(Arc::unwrap_or_clone).collect(), next }))
    })
    .await
}

pub async fn get(State(api): ApiState, Id(id): Id) -> Reply {
    Ok(Json(&*api.query(&id)?).into_response())
}

pub async fn put(State(api): ApiState, Id(id): Id, Body(fields): Body) -> Reply {
    let query = QueryRequest::read(fields, &id)?;
    if query.id != id {
        let problem = format!("is {} here and {} in the path; leave it out here", quoted(&query.id), quoted(&id));
        return Err(FieldError::new("id", problem).into());
    }
    api.shared.check_id_is_free(&query)?;
    api.check_room_for(&query)?;
    let admitted = api.lookups.read(move |monitor| {
        monitor.validate(&query).map(|()| Registration { warnings: monitor.network().warnings(&query), query })
    });
    let registration = admitted.await??;
    let existed = api.knows(&id);
    let status = match api.write(&id, Some(&registration.query)).await? {
        false => StatusCode::ACCEPTED,
        true if existed => StatusCode::OK,
        true => StatusCode::CREATED,
    };
    // Another writer may have taken the last room meanwhile.
    match api.suspension(&id).filter(|_| status != StatusCode::ACCEPTED) {
        Some(problem) => Err(problem),
        None => Ok((status, Json(registration)).into_response()),
    }
}

pub async fn delete(State(api): ApiState, Id(id): Id) -> Reply {
    if !api.knows(&id) {
        return Err(no_such_query(&id));
    }
    Ok(if api.write(&id, None).await? { StatusCode::NO_CONTENT } else { StatusCode::ACCEPTED }.into_response())
}

pub fn no_such_query(id: &str) -> Problem {
    Problem::new(StatusCode::NOT_FOUND, format!("no query has the id {}; /v1/queries lists them", quoted(id)))
}

impl Api {
    pub fn query(&self, id: &str) -> Result<Arc<Query>, Problem> {
        let query = self.shared.queries.get(id).map(|query| query.clone());
        query.ok_or_else(|| self.suspension(id).unwrap_or_else(|| no_such_query(id)))
    }

    /// Whether a query is registered or suspended.
    pub fn knows(&self, id: &str) -> bool {
        self.shared.queries.contains_key(id) || self.suspension(id).is_some()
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

    /// Writes a query or its tombstone, and says whether this instance has read it back.
    async fn write(&self, id: &str, query: Option<&Query>) -> Result<bool, Problem> {
        let writer = self.shared.writer.as_ref().ok_or_else(|| Problem::unavailable("this daemon has no broker"))?;
        let offset = writer.write(id, query).await.map_err(|error| Problem::unavailable(error.to_string()))?;
        tracing::info!(query = id, "{} over HTTP", if query.is_some() { "registered" } else { "deleted" });
        self.queries_written.fetch_max(offset + 1, Ordering::Relaxed);
        let mut read = self.shared.queries_read.subscribe();
        Ok(tokio::time::timeout(READ_BACK_TIMEOUT, read.wait_for(|next| *next > offset)).await.is_ok())
    }
}
