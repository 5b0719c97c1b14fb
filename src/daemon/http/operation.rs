//! One operation of the API: its handler, and all that is said and checked about it.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::http::Method;
use axum::middleware::{Next, from_fn_with_state};
use axum::routing::{MethodFilter, MethodRouter, on};
use schemars::{JsonSchema, Schema, SchemaGenerator};

use super::api::{Api, Reply};
use super::input::{Param, Params};
use super::problem::Problem;
use super::server::access::Role;

pub type Describe = fn(&mut SchemaGenerator) -> Schema;

/// One thing that an operation may answer, besides the problems that its kind of input and access can cause.
pub struct Outcome {
    pub status: u16,
    pub about: &'static str,
    /// The media type and the schema.
    pub content: Option<(&'static str, Describe)>,
}

pub struct Operation {
    pub method: Method,
    pub path: &'static str,
    /// The name that generated clients give it.
    pub name: &'static str,
    pub summary: &'static str,
    pub role: Role,
    pub params: &'static [Param],
    pub body: Option<Describe>,
    pub outcomes: Vec<Outcome>,
    /// Whether it needs the queries, communities and visits to have been read.
    pub needs_state: bool,
    /// Whether it honours `If-Match` and `If-None-Match`.
    pub is_conditional: bool,
    handler: MethodRouter<Arc<Api>>,
}

impl Operation {
    /// An operation for readers, on a daemon that has caught up.
    pub fn new<T: 'static>(method: Method, path: &'static str, handler: impl Handler<T, Arc<Api>>) -> Self {
        let handler = on(MethodFilter::try_from(method.clone()).unwrap_or(MethodFilter::GET), handler);
        let (name, summary, params, body, outcomes) = Default::default();
        Self {
            method,
            path,
            name,
            summary,
            role: Role::Read,
            params,
            body,
            outcomes,
            needs_state: true,
            is_conditional: false,
            handler,
        }
    }

    pub fn named(self, name: &'static str, summary: &'static str) -> Self {
        Self { name, summary, ..self }
    }

    pub fn needs(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// It also works while the daemon starts.
    pub fn at_any_time(self) -> Self {
        Self { needs_state: false, ..self }
    }

    pub fn params(self, params: &'static [Param]) -> Self {
        Self { params, ..self }
    }

    pub fn conditional(self) -> Self {
        Self { is_conditional: true, ..self }.fails(412, "The query is not as `If-Match` or `If-None-Match` demands.")
    }

    pub fn takes<T: JsonSchema>(self) -> Self {
        Self { body: Some(SchemaGenerator::subschema_for::<T>), ..self }
    }

    pub fn gives<T: JsonSchema>(self, status: u16, about: &'static str) -> Self {
        self.gives_as::<T>(status, "application/json", about)
    }

    pub fn gives_as<T: JsonSchema>(mut self, status: u16, media_type: &'static str, about: &'static str) -> Self {
        self.outcomes.push(Outcome { status, about, content: Some((media_type, SchemaGenerator::subschema_for::<T>)) });
        self
    }

    pub fn gives_nothing(mut self, status: u16, about: &'static str) -> Self {
        self.outcomes.push(Outcome { status, about, content: None });
        self
    }

    pub fn fails(self, status: u16, about: &'static str) -> Self {
        self.gives_as::<Problem>(status, super::problem::MEDIA_TYPE, about)
    }

    /// It passes through a gate, or has a limit of its own.
    pub fn rate_limited(self) -> Self {
        self.fails(429, "Too many such requests are under way.")
    }

    /// The handler, behind the checks of access, parameters and state.
    pub fn into_route(self, api: &Arc<Api>) -> MethodRouter<Arc<Api>> {
        let Self { role, params, needs_state, handler, .. } = self;
        let check = move |State(api): State<Arc<Api>>, mut request: Request, next: Next| async move {
            let role = api.settings.access.authorize(request.headers(), role)?;
            let params = Params::read(request.uri().query().unwrap_or_default(), params)?;
            if needs_state && !api.shared.is_caught_up() {
                return Err(Problem::unavailable(super::handlers::health::why_not_ready(&api.shared.status.read())));
            }
            request.extensions_mut().insert(role);
            request.extensions_mut().insert(params);
            Reply::Ok(next.run(request).await)
        };
        handler.route_layer(from_fn_with_state(api.clone(), check))
    }
}
