//! A community's members, as JSON or as a spreadsheet.

use axum::Extension;
use axum::extract::State;

use crate::daemon::http::api::{ApiState, Reply, blocking_json, blocking_reply};
use crate::daemon::http::csv;
use crate::daemon::http::input::{Id, Params};
use crate::data::export::member_sheet;
use crate::engine::analysis::members::{DEFAULT_WORK, Members, Subject, members};

pub async fn list(State(api): ApiState, Id(id): Id, Extension(params): Extension<Params>) -> Reply {
    let published = api.community(&id).await?;
    let answer = &published.community.answer;
    let found = if answer.users.is_empty() {
        let at = api.shared.status.read().clock.unwrap_or(answer.at);
        Members { query: id.clone(), at, members: Vec::new(), risk: None, complete: true }
    } else {
        let query = api.query(answer.group_of.as_deref().unwrap_or(&id))?;
        let found = api.searches.read(move |monitor| {
            let subject = Subject { query: &query, answer: &published.community.answer };
            monitor.validate(&query).map(|()| members(monitor, &[subject], DEFAULT_WORK).remove(0))
        });
        found.await??
    };
    if !csv::wants_csv(&params) {
        return blocking_json(found).await;
    }
    let sheet = move || member_sheet::header() + &member_sheet::rows(&found.members);
    blocking_reply(move || Ok(csv::attachment(&format!("{id}-members"), sheet()))).await
}
