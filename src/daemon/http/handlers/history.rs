//! The past of communities, from the changes topic.

use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;

use super::exports;
use crate::daemon::history::{HistoryError, Page, Selection};
use crate::daemon::http::api::{Api, ApiState, Reply, blocking_json};
use crate::daemon::http::csv;
use crate::daemon::http::input::{Id, Kind, LIMIT, Param, Params};
use crate::daemon::http::problem::Problem;
use crate::daemon::shared::MOST_CHANGES_OF_A_QUERY;
use crate::data::export::member_sheet;
use crate::engine::model::{Change, Community, FieldError, parse_group_id};

const QUERY: Param =
    Param { name: "query", about: "Only this query, with its groups, or this group.", kind: Kind::Text };
const RELATED: Param = Param {
    name: "related",
    about: "With a group's id: also the changes by which others split from it, or merged into it.",
    kind: Kind::Flag,
};
pub const MEMBERS_ONLY: Param =
    Param { name: "members_only", about: "Leave out the changes in which nobody joins or leaves.", kind: Kind::Flag };
const TYPE: Param = Param {
    name: "type",
    about: "Only changes of this type. Repeat it for more.",
    kind: Kind::Choices(&["formed", "changed", "dissolved"]),
};
const USER: Param = Param { name: "user", about: "Only those that add or remove this user.", kind: Kind::Text };
const PLACE: Param = Param { name: "place", about: "Only those that add or remove this place.", kind: Kind::Text };
const SINCE: Param =
    Param { name: "since", about: "Only those whose `at` is this or later.", kind: Kind::Time { required: false } };
const UNTIL: Param =
    Param { name: "until", about: "Only those whose `at` is this or earlier.", kind: Kind::Time { required: false } };
const BEFORE: Param =
    Param { name: "before", about: "Go on from here: the `next` of the page before.", kind: Kind::Text };
pub const LIST_PARAMS: [Param; 11] =
    [QUERY, RELATED, MEMBERS_ONLY, TYPE, USER, PLACE, SINCE, UNTIL, BEFORE, LIMIT, csv::FORMAT];

pub const AFTER_SEQ: Param = Param {
    name: "after",
    about: "Only the changes whose `seq` is above this.",
    kind: Kind::Count { least: 0, most: i64::MAX as u64, default: 0 },
};
pub const TIME: Param =
    Param { name: "time", about: "The time, on the clock of changes' `at`.", kind: Kind::Time { required: true } };

/// Some past changes.
#[derive(Serialize, JsonSchema)]
pub struct HistoryPage {
    /// The newest comes first. A page that ran out of time is short, or empty, and is not the last.
    changes: Vec<Change>,
    /// The value of `before` for the next page. Null on the last.
    next: Option<String>,
    /// True on the last page if Kafka has deleted older changes, and some of those may have been wanted.
    expired: bool,
}

/// The latest changes of one community, or of a query's groups.
#[derive(Serialize, JsonSchema)]
pub struct RecentChanges {
    /// The oldest comes first. `/v1/history` has those before it.
    changes: Vec<Change>,
}

pub async fn list(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let id = params.text(&QUERY);
    if id.is_none() && params.flag(&RELATED) {
        return Err(FieldError::new(RELATED.name, "needs a group; give its id as `query`").into());
    }
    let before = params.text(&BEFORE).map(str::parse).transpose()?;
    if let Some(id) = id {
        api.settle(Some(api.query_of(id))).await;
    }
    let network = api.network().await?;
    let owned = |ids: Vec<&str>| Vec::from_iter(ids.into_iter().map(str::to_owned));
    let selection = Selection {
        related: params.flag(&RELATED),
        members_only: params.flag(&MEMBERS_ONLY),
        kinds: params.texts(&TYPE).filter_map(|word| serde_json::from_value(word.into()).ok()).collect(),
        user_ids: params.text(&USER).map(|id| owned(network.user_ids(id))).unwrap_or_default(),
        place_ids: params.text(&PLACE).map(|id| owned(network.place_ids(id))).unwrap_or_default(),
        since: params.time(&SINCE),
        until: params.time(&UNTIL),
        ..id.map(|id| api.changes_of(id)).unwrap_or_default()
    };
    let mut page = Page::default();
    let is_erased = params.text(&USER).is_some_and(|user| network.has_removed(user));
    if !is_erased && id.is_none_or(|id| api.has_had_changes(id)) {
        let limit = if csv::wants_csv(&params) { exports::PIECE } else { params.count(&LIMIT) as usize };
        page = api.history.page(selection.clone(), before, limit).await?;
    }
    if csv::wants_csv(&params) {
        return exports::changes(api, &format!("{}-changes", id.unwrap_or_default()), selection, page).await;
    }
    let Page { mut changes, next, expired } = page;
    changes.iter_mut().for_each(|change| change.redact(|id| network.has_removed(id)));
    blocking_json(HistoryPage { changes, next: next.map(|cursor| cursor.to_string()), expired }).await
}

/// What this instance remembers, and before that what the topic has. So it works where that topic cannot be read.
pub async fn recent(State(api): ApiState, Id(id): Id, Extension(params): Extension<Params>) -> Reply {
    let (latest, after) = (api.latest(&id).await?, params.count(&AFTER_SEQ));
    let (selection, activity) = (api.changes_of(&id), &api.shared.activity);
    let mut changes = activity.changes(&id);
    let first_remembered = changes.first().map(|change| change.seq).or(latest.as_ref().map(|latest| latest.seq + 1));
    let has_groups = selection.has_groups;
    let has_all = changes.len() >= MOST_CHANGES_OF_A_QUERY
        || activity.is_filled(&id)
        || !has_groups && first_remembered.is_some_and(|seq| seq <= after + 1);
    if !has_all
        && api.shared.status.read().problem.is_none()
        && let Some(page) = api.history.page_if_idle(selection, MOST_CHANGES_OF_A_QUERY).await
    {
        let found: Vec<_> = page.changes.into_iter().rev().map(Arc::new).collect();
        // Nothing would free what is kept for a community that is gone, and a query's groups have no `seq` in common.
        let can_be_kept = !has_groups && api.shared.knows_query(api.query_of(&id));
        if let Some(latest) = latest.filter(|latest| can_be_kept && !latest.answer.is_ended_group()) {
            activity.fill(&id, latest.seq, found);
            changes = activity.changes(&id);
        } else if found.len() > changes.len() {
            changes = found;
        }
    }
    let mut changes: Vec<Change> = changes.into_iter().map(Arc::unwrap_or_clone).collect();
    changes.retain(|change| change.seq > after && (!params.flag(&MEMBERS_ONLY) || change.touches_members()));
    let network = api.network().await?;
    changes.iter_mut().for_each(|change| change.redact(|id| network.has_removed(id)));
    blocking_json(RecentChanges { changes }).await
}

pub async fn community_at(State(api): ApiState, Id(id): Id, Extension(params): Extension<Params>) -> Reply {
    let at = params.time(&TIME).ok_or_else(|| FieldError::new(TIME.name, "missing"))?;
    let latest = api.latest(&id).await?;
    let is_every_group = api.shared.queries.get(&id).is_some_and(|query| query.is_every_group());
    if (is_every_group || api.shared.groups.has_had_groups(&id)) && api.shared.seq(&id) == 0 {
        return Err(FieldError::new("id", "this query has many groups; give the id of one").into());
    }
    if let Some(since) = api.shared.status.read().watching_since.filter(|&since| at < since) {
        return Err(HistoryError::NotWatched(since).into());
    }
    let mut past = api.history.community_at(id, latest, at).await?;
    let network = api.network().await?;
    past.users.retain(|id| !network.has_removed(id));
    if csv::wants_csv(&params) {
        let sheet = member_sheet::of_a_past_day(&past.query, at, past.users.iter(), &network);
        return Ok(csv::attachment(&format!("{}-members", past.query), sheet));
    }
    blocking_json(past).await
}

impl Api {
    /// The query of a group, or else the id itself.
    fn query_of<'a>(&self, id: &'a str) -> &'a str {
        parse_group_id(id).filter(|_| !self.shared.queries.contains_key(id)).map_or(id, |(query, _)| query)
    }

    fn changes_of(&self, id: &str) -> Selection {
        Selection { id: Some(id.to_owned()), has_groups: self.shared.groups.has_had_groups(id), ..Selection::default() }
    }

    /// A seeded query's record is never removed, nor is that of a query's highest group.
    fn has_had_changes(&self, id: &str) -> bool {
        let groups = &self.shared.groups;
        let was_group =
            |(query, number)| groups.has_had_groups(query) && (1..=groups.last_number(query)).contains(&number);
        self.shared.seq(id) > 0 || groups.has_had_groups(id) || parse_group_id(id).is_some_and(was_group)
    }

    /// A community as it is now, though its query be deleted. It is none if it has had changes but has no record.
    async fn latest(&self, id: &str) -> Result<Option<Community>, Problem> {
        match self.community(id).await {
            Ok(published) => Ok(Some(Arc::unwrap_or_clone(published).community)),
            Err(_) if self.has_had_changes(id) => Ok(self.published(id).map(|it| it.community.clone())),
            Err(problem) => Err(problem),
        }
    }
}

impl From<HistoryError> for Problem {
    fn from(error: HistoryError) -> Self {
        let detail = error.to_string();
        match error {
            HistoryError::BadCursor => FieldError::new(BEFORE.name, detail).into(),
            HistoryError::Busy => Self::busy(detail),
            HistoryError::Expired(_) | HistoryError::NotWatched(_) => Self::new(StatusCode::GONE, detail),
            HistoryError::Broker(_) | HistoryError::Unfinished | HistoryError::Unsettled => Self::unavailable(detail),
        }
    }
}
