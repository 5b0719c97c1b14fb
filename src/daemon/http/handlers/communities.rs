//! Committed communities, whichever instance owns them.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::{Extension, Json};
use schemars::JsonSchema;
use serde::Serialize;

use super::exports;
use super::queries::no_such_query;
use crate::daemon::http::api::{Api, ApiState, Reply, blocking_reply};
use crate::daemon::http::csv;
use crate::daemon::http::input::{Id, Kind, Param, Params};
use crate::daemon::http::problem::Problem;
use crate::daemon::records::Published;
use crate::engine::model::{Answer, Community, Time, group_id, parse_group_id, quoted};

pub const USER: Param = Param { name: "user", about: "Only those that this user is in.", kind: Kind::Text };
pub const PLACE: Param = Param { name: "place", about: "Only those that this place is in.", kind: Kind::Text };
pub const QUERY: Param =
    Param { name: "query", about: "Only this query's groups, or its community if it has a seed.", kind: Kind::Text };

/// How long a read waits for the answers to queries that have just been written.
const SETTLE_TIMEOUT: Duration = Duration::from_secs(2);

/// A query's answer as of its latest change.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Published")]
pub struct CommunityReply {
    #[serde(flatten)]
    published: Published,
    /// Whether its query has no published answer to its present text yet. Left out if it has.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pending: bool,
}

/// Some communities.
#[derive(Serialize, JsonSchema)]
pub struct CommunityPage {
    /// In byte order of their queries' ids.
    communities: Vec<CommunityReply>,
    /// Whether the query that was asked for has no published answer to its present text yet. Left out if it has.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pending: bool,
    /// The value of `after` for the next page. Null on the last.
    next: Option<String>,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let query = params.text(&QUERY).map(str::to_owned);
    if let Some(query) = query.as_deref().filter(|query| !api.shared.knows_query(query)) {
        return Err(no_such_query(query));
    }
    api.settle(query.as_deref()).await;
    let params = api.under_main_ids(params).await?;
    if csv::wants_csv(&params) {
        let (source, stem) = (api.clone(), format!("{}-groups", query.unwrap_or_default()));
        let sorted = move || {
            let mut found = source.listed(&params);
            found.sort_unstable_by(|a, b| a.community.answer.query.cmp(&b.community.answer.query));
            found
        };
        let found = tokio::task::spawn_blocking(sorted).await.map_err(Problem::internal)?;
        return exports::communities(&api, &stem, found).await;
    }
    blocking_reply(move || {
        let (page, next) = params.page(api.listed(&params).into_iter(), |published| &published.community.answer.query);
        let pending = query.is_some_and(|query| api.shared.pending.lock().contains(&query));
        Ok(Json(CommunityPage { communities: page.into_iter().map(|it| api.reply_of(it)).collect(), pending, next }))
    })
    .await
}

pub async fn get(State(api): ApiState, Id(id): Id) -> Reply {
    Ok(Json(api.reply_of(api.community(&id).await?)).into_response())
}

impl Api {
    /// Communities list main ids, and `USER` and `PLACE` may be aliases.
    pub async fn under_main_ids(&self, mut params: Params) -> Result<Params, Problem> {
        if params.text(&USER).or(params.text(&PLACE)).is_some() {
            let network = self.network().await?;
            params.map_text(&USER, |id| network.main_user_id(id).to_owned());
            params.map_text(&PLACE, |id| network.main_place_id(id).to_owned());
        }
        Ok(params)
    }

    fn reply_of(&self, published: Arc<Published>) -> CommunityReply {
        let mut published = Arc::unwrap_or_clone(published);
        let pending = self.shared.pending.lock().contains(published.community.answer.query_id());
        if pending {
            self.mark_unproven(&mut published.community.answer);
        }
        CommunityReply { published, pending }
    }

    fn mark_unproven(&self, answer: &mut Answer) {
        answer.optimal = false;
        answer.upper_bound = self.shared.metrics.stats.lock().user_ids.max(answer.users.len() + 1);
    }

    /// The communities with members that `QUERY`, `USER` and `PLACE` ask for, in no order.
    fn listed(&self, params: &Params) -> Vec<Arc<Published>> {
        let holds = |list: &[String], param| {
            params.text(param).is_none_or(|id| list.binary_search_by(|item| item.as_str().cmp(id)).is_ok())
        };
        let wanted = |it: &Answer| !it.users.is_empty() && holds(&it.users, &USER) && holds(&it.places, &PLACE);
        let mut all = match params.text(&QUERY) {
            Some(query) => self.communities_of(query),
            None => self.shared.communities.iter().map(|it| it.clone()).collect(),
        };
        all.retain(|it| wanted(&it.community.answer));
        all
    }

    /// A group, or a query's community, which is empty and has `seq` 0 before its first change.
    pub async fn community(&self, id: &str) -> Result<Arc<Published>, Problem> {
        if let Some((query, _)) = parse_group_id(id)
            && !self.shared.queries.contains_key(id)
            && self.shared.knows_query(query)
        {
            self.settle(Some(query)).await;
            if let Some(group) = self.published(id).filter(|it| it.community.answer.group_of.is_some()) {
                return Ok(group);
            }
            if !self.shared.knows_query(id) {
                let hint = "it may have ended, and /v1/communities?query=ID lists a query's groups";
                return Err(Problem::new(StatusCode::NOT_FOUND, format!("no group has the id {}; {hint}", quoted(id))));
            }
        }
        if !self.shared.knows_query(id) {
            return Err(no_such_query(id));
        }
        self.settle(Some(id)).await;
        let mut published = self.published(id).unwrap_or_else(|| {
            let answer = Answer::empty(id, self.shared.status.read().clock.unwrap_or(Time::EPOCH));
            Arc::new(Published::new(Community::new(answer, 0), None))
        });
        let is_unproven = self.shared.status.read().unproven.iter().any(|query| query == id);
        if is_unproven {
            self.mark_unproven(&mut Arc::make_mut(&mut published).community.answer);
        }
        Ok(published)
    }

    pub fn published(&self, id: &str) -> Option<Arc<Published>> {
        self.shared.communities.get(id).map(|published| published.clone())
    }

    /// What is published under a query's own id, and its groups that have members.
    pub fn communities_of(&self, query: &str) -> Vec<Arc<Published>> {
        let groups = self.shared.groups.standing(query).into_iter().map(|number| group_id(query, number));
        groups.chain([query.to_owned()]).filter_map(|id| self.published(&id)).collect()
    }

    /// Waits until one query's answer, or each, reflects what was written through this instance, so that a caller who has just
    /// registered one is not told that it has no community.
    pub async fn settle(&self, id: Option<&str>) {
        let (written, mut settled) = (self.queries_written.load(Ordering::Relaxed), self.shared.answered.subscribe());
        if self.shared.status.read().problem.is_none() {
            tokio::time::timeout(SETTLE_TIMEOUT, settled.wait_for(|known| known.reaches(id, written))).await.ok();
        }
    }
}
