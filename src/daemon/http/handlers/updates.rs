//! Network updates and erasure. They are written to the network topic, so every instance learns of them in the same order.

use std::borrow::Cow;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::Serialize;
use serde_json::{Value, json};

use crate::daemon::erasure::erase;
use crate::daemon::http::api::{Api, ApiState, Reply};
use crate::daemon::http::input::{Body, Id};
use crate::daemon::http::problem::Problem;
use crate::daemon::kafka::{PlainRecord, TopicAccess};
use crate::daemon::records::{read_update, to_json, update_key, update_schema};
use crate::daemon::turns::LONGEST_WAIT;
use crate::engine::model::{Aliases, FieldError, Fields, Friendship, NetworkUpdate};
use crate::engine::network::Network;

const MOST_UPDATES: usize = 1_000;
/// How long a write waits for this instance to read it back.
const READ_BACK_TIMEOUT: Duration = Duration::from_secs(5);

/// One update as the network topic takes it, or several.
pub struct UpdateRequest;

impl JsonSchema for UpdateRequest {
    fn schema_name() -> Cow<'static, str> {
        "NetworkUpdates".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let list = json!({"type": "array", "items": update_schema(), "minItems": 1, "maxItems": MOST_UPDATES});
        json_schema!({
            "anyOf": [
                update_schema(),
                {"type": "object", "additionalProperties": false, "properties": {"updates": list}, "required": ["updates"]},
            ],
            "examples": [{"place": {"id": "p8", "lat": 40.74, "lon": -73.99, "keywords": ["burger"], "name": "Quay Grill"}}],
        })
    }
}

/// What was written to the network topic.
#[derive(Serialize, JsonSchema)]
pub struct Written {
    /// The key of each record, in order.
    keys: Vec<String>,
}

pub async fn post(State(api): ApiState, Body(body): Body) -> Reply {
    let values = listed(Value::Object(body))?;
    let written = api.write_network(move |access, mut network| {
        let mut records = Vec::new();
        // Each is tried on a copy, so that none is written unless all would be taken.
        for (position, value) in values.iter().enumerate() {
            let numbered = |error: FieldError| match values.len() {
                1 => error,
                _ => FieldError::new(error.field, format!("in update {}: {}", position + 1, error.problem)),
            };
            records.extend(records_of(value, &mut network).map_err(numbered)?);
        }
        let keys = records.iter().map(|(key, _)| key.clone()).collect();
        let records = records.into_iter().map(|(key, value)| PlainRecord::new(key, Some(to_json(&value))));
        let sent = access.send(&access.topics().network, records.collect());
        sent.map(|()| Written { keys }).map_err(|error| Problem::unavailable(error.to_string()))
    });
    let (status, written) = written.await?;
    tracing::info!(count = written.keys.len(), "wrote network updates over HTTP");
    Ok((status, Json(written)).into_response())
}

pub async fn erase_user(State(api): ApiState, Id(id): Id) -> Reply {
    let erased = api.write_network(move |access, network| {
        let (mut aliases, ids) = (Aliases::default(), network.user_ids(&id));
        for alias in &ids[1..] {
            aliases.set((*alias).to_owned(), Some(ids[0].to_owned())).ok();
        }
        erase(access, &id, aliases, network.users.folding)
            .map_err(|error| Problem::unavailable(format!("{error}; erase them again")))
    });
    let (status, receipt) = erased.await?;
    tracing::info!("erased a user over HTTP");
    Ok((status, Json(receipt)).into_response())
}

fn listed(body: Value) -> Result<Vec<Value>, FieldError> {
    if body.get("updates").is_none() {
        return Ok(vec![body]);
    }
    let fits = |list: &&Vec<Value>| (1..=MOST_UPDATES).contains(&list.len());
    let expected = format!("a list of 1 to {MOST_UPDATES} updates");
    Fields::of(&body, "body", &["updates"])?.required("updates", &expected, |it| it.as_array().filter(fits).cloned())
}

/// The keys and values that make one update, which is applied to `network`.
fn records_of(value: &Value, network: &mut Network) -> Result<Vec<(String, Value)>, FieldError> {
    let update = read_update(value)?;
    let named: Vec<&String> = match &update {
        NetworkUpdate::RemoveUser(_) => {
            return Err(FieldError::new(
                "removed",
                "would leave copies behind; erase a user with DELETE /v1/users/{id}",
            ));
        }
        NetworkUpdate::SetFriendship(Friendship { source, target, .. })
        | NetworkUpdate::RemoveFriendship(source, target) => vec![source, target],
        NetworkUpdate::NameUser(id, _) => vec![id],
        NetworkUpdate::AliasUser(id, user) => user.iter().chain([id]).collect(),
        _ => Vec::new(),
    };
    if named.into_iter().any(|id| network.has_removed(id)) {
        return Err(FieldError::new("update", "names a user who is erased, and whose id may not be written again"));
    }
    // A friendship or a place stands while it does under any id.
    let values = match &update {
        NetworkUpdate::RemoveFriendship(a, b) => {
            let removal =
                |(source, target)| json!({"friendship": {"source": source, "target": target}, "removed": true});
            network.spellings_of_friendship(a, b).into_iter().map(removal).collect()
        }
        NetworkUpdate::RemovePlace(id) => {
            network.place_ids(id).into_iter().map(|id| json!({"place": {"id": id}, "removed": true})).collect()
        }
        _ => vec![value.clone()],
    };
    let apply = |value: Value| {
        let update = read_update(&value)?;
        let key = update_key(&update);
        network.apply(update).map(|()| (key, value))
    };
    values.into_iter().map(apply).collect()
}

impl Api {
    /// Runs `write` on a blocking thread, with a copy of the network that has all earlier writes through this instance.
    /// The status says whether this one has been read back too.
    async fn write_network<T: Send + 'static>(
        &self,
        write: impl FnOnce(&dyn TopicAccess, Network) -> Result<T, Problem> + Send + 'static,
    ) -> Result<(StatusCode, T), Problem> {
        let turn = tokio::time::timeout(LONGEST_WAIT, self.writing_network.lock()).await;
        let _turn = turn.map_err(|_| Problem::busy("other updates are being written; send several in one request"))?;
        let (access, network) = (self.topics()?, self.network().await?);
        let written = tokio::task::spawn_blocking(move || {
            let outcome = write(&*access, network)?;
            Ok::<_, Problem>((access.end(&access.topics().network).ok(), outcome))
        });
        let (end, outcome) = written.await.map_err(Problem::internal)??;
        let mut read = self.shared.network_read.subscribe();
        let read_back = read.wait_for(|next| end.is_some_and(|end| *next >= end));
        let is_read_back = tokio::time::timeout(READ_BACK_TIMEOUT, read_back).await.is_ok();
        Ok((if is_read_back { StatusCode::OK } else { StatusCode::ACCEPTED }, outcome))
    }
}
