//! The communities at risk.

use axum::extract::State;
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;

use super::communities::{PLACE, QUERY, USER};
use super::queries::no_such_query;
use crate::daemon::http::api::{ApiState, Reply, blocking_reply};
use crate::daemon::http::input::Params;
use crate::engine::analysis::members::Risk;
use crate::engine::model::Time;

/// Some of the communities that are at risk.
#[derive(Serialize, JsonSchema)]
pub struct RiskPage {
    /// The clock when they were found. Null until they first have been: ask again.
    at: Option<Time>,
    /// How many there are, on all pages.
    total: usize,
    /// In byte order of id.
    communities: Vec<CommunityAtRisk>,
    /// The value of `after` for the next page. Null on the last.
    next: Option<String>,
}

/// A community or a group that is at risk.
#[derive(Serialize, JsonSchema)]
struct CommunityAtRisk {
    /// The id of the query, or of the group.
    query: String,
    /// For a group: its query's id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    group_of: Option<String>,
    /// Its members.
    user_count: usize,
    #[serde(flatten)]
    risk: Risk,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let query = params.text(&QUERY).map(str::to_owned);
    if let Some(query) = query.as_deref().filter(|query| !api.shared.knows_query(query)) {
        return Err(no_such_query(query));
    }
    api.settle(query.as_deref()).await;
    let params = api.under_main_ids(params).await?;
    let report = api.risks.report().await;
    blocking_reply(move || {
        let holds = |list: &[String], param| params.text(param).is_none_or(|id| list.iter().any(|item| item == id));
        let mut found = Vec::new();
        for (id, risk) in &report.at_risk {
            let Some(published) = api.shared.communities.get(id).map(|it| it.clone()) else { continue };
            let answer = &published.community.answer;
            let is_of_query = query.as_ref().is_none_or(|query| query == answer.group_of.as_ref().unwrap_or(id));
            if is_of_query && !answer.users.is_empty() && holds(&answer.users, &USER) && holds(&answer.places, &PLACE) {
                found.push((id, risk, published));
            }
        }
        let total = found.len();
        let (page, next) = params.page(found.into_iter(), |(id, ..)| id);
        let communities = page.into_iter().map(|(id, risk, published)| {
            let answer = &published.community.answer;
            let (group_of, user_count) = (answer.group_of.clone(), answer.users.len());
            CommunityAtRisk { query: id.clone(), group_of, user_count, risk: risk.clone() }
        });
        Ok(Json(RiskPage { at: report.at, total, communities: communities.collect(), next }))
    })
    .await
}
