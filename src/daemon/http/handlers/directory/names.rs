//! The names of users and places, for whoever holds their ids.

use axum::Extension;
use axum::extract::State;
use schemars::JsonSchema;
use serde_json::Value;

use crate::daemon::http::api::{Api, ApiState, Reply, blocking_json};
use crate::daemon::http::input::{Body, Kind, Param, Params};
use crate::engine::model::{FieldError, Fields};

pub const USER: Param = Param { name: "user", about: "A user's id. Repeat it for more.", kind: Kind::Texts };
pub const PLACE: Param = Param { name: "place", about: "A place's id. Repeat it for more.", kind: Kind::Texts };
const MOST_IDS: usize = 10_000;

/// The ids whose names are wanted.
#[derive(JsonSchema)]
#[schemars(deny_unknown_fields)]
pub struct NamesRequest {
    #[schemars(default, length(max = MOST_IDS), extend("items" = {"type": ["string", "integer"]}))]
    users: Vec<String>,
    #[schemars(default, length(max = MOST_IDS), extend("items" = {"type": ["string", "integer"]}))]
    places: Vec<String>,
}

pub async fn get(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let [users, places] = [USER, PLACE].map(|param| params.texts(&param).map(str::to_owned).collect());
    look_up(&api, NamesRequest { users, places }).await
}

pub async fn post(State(api): ApiState, Body(body): Body) -> Reply {
    let body = Value::Object(body);
    let fields = Fields::of(&body, "body", &["users", "places"])?;
    let ids = |name: &str| if body[name].as_array().is_some_and(Vec::is_empty) { Ok(None) } else { fields.ids(name) };
    let request = NamesRequest { users: ids("users")?.unwrap_or_default(), places: ids("places")?.unwrap_or_default() };
    look_up(&api, request).await
}

async fn look_up(api: &Api, NamesRequest { users, places }: NamesRequest) -> Reply {
    for (field, ids) in [("users", &users), ("places", &places)] {
        if ids.len() > MOST_IDS {
            let problem = format!("{} given; ask for at most {MOST_IDS} at once", ids.len());
            return Err(FieldError::new(field, problem).into());
        }
    }
    blocking_json(api.lookups.read(move |monitor| monitor.network().names_of(users, places)).await?).await
}
