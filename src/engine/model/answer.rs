//! Answers, and the changes between them.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Announced, Cause, Query, Revivable, Time};

/// The format version of a [`Change`].
const CHANGE_VERSION: u32 = 1;

/// In `left_because`: the id has become an alias, and its user is still a member under their main id.
pub const BECAUSE_OF_AN_ALIAS: &str = "alias";

/// A query's community at one time. Both lists are empty where there is none.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Answer {
    /// The query's id. For a group, that followed by `~` and the group's number.
    pub query: String,
    /// The time at which the window ends.
    pub at: Time,
    /// The members, in byte order.
    pub users: Vec<String>,
    /// Every place that qualifies for these members, in byte order.
    pub places: Vec<String>,
    /// Whether this is proven to be a largest community, or proven empty. With `follow`: whether it is proven to keep the
    /// most members, and to be the largest that does.
    pub optimal: bool,
    /// A proven limit on the number of members of any community. With `follow`, of any that keeps as many.
    pub upper_bound: usize,
    /// For a group of a query with `"user": "*"`: that query's id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group_of: Option<String>,
    /// For a group: the member whose community it is, or was when it ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seed: Option<String>,
    /// For a group that has just formed: the group that most of its members have just left, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub split_from: Option<String>,
    /// For a group that was dissolved with the reason `merged`: the group that took its members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub merged_into: Option<String>,
    /// For a group that has ended, while `revive_within` lets a later one take its id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) revivable: Option<Box<Revivable>>,
}

impl Answer {
    /// The answer that says there is no community.
    pub(crate) fn empty(query: impl Into<String>, at: Time) -> Self {
        Self {
            query: query.into(),
            at,
            users: Vec::new(),
            places: Vec::new(),
            optimal: true,
            upper_bound: 0,
            group_of: None,
            seed: None,
            split_from: None,
            merged_into: None,
            revivable: None,
        }
    }

    /// The id of its query, which for a group is not its own.
    pub(crate) fn query_id(&self) -> &str {
        self.group_of.as_ref().unwrap_or(&self.query)
    }

    /// The last time at which a group of this query can take the id of this ended one, if any can.
    pub(crate) fn revivable_until(&self, query: &Query) -> Option<Time> {
        Some(self.revivable.as_ref()?.until.min(self.at.plus(query.revive_within?)))
    }

    /// Whether this is the answer of a group that has ended. Only `revive_within` lets its id be used again.
    pub(crate) fn is_ended_group(&self) -> bool {
        self.group_of.is_some() && self.users.is_empty()
    }

    /// Whether both have the same members and places, so that there is no change between them.
    pub(crate) fn has_same_lists(&self, other: &Self) -> bool {
        self.users == other.users && self.places == other.places
    }
}

/// A published answer, with the number of the change that led to it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Community {
    /// The answer as of that change.
    #[serde(flatten)]
    pub answer: Answer,
    /// The `seq` of the query's latest change, or 0 before the first.
    pub seq: u64,
    /// How often this record has been written again since that change, because `optimal`, `revivable` or `announced` changed.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub(crate) revision: u64,
    /// With `member_events`: what the members topic says of these members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) announced: Option<Box<Announced>>,
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

/// How a change alters a community.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChangeKind {
    /// There was no community, and now there is.
    Formed,
    /// Members or places came or went.
    Changed,
    /// There is no longer a community.
    Dissolved,
}

/// Why a community dissolved.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DissolveReason {
    /// It is proven that no group meets the rules.
    NoCommunity,
    /// The query was deleted.
    QueryDeleted,
    /// The search spent its budget before it found a community.
    Budget,
    /// Another group, which `merged_into` names, took its members.
    Merged,
}

/// The difference between two answers to a query. Applying its changes in order gives its answer.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Change {
    /// The format of this record: 1.
    pub version: u32,
    /// The query's id. For a group, that followed by `~` and the group's number.
    pub query: String,
    /// Counts this query's changes from 1, with no gap or repeat.
    pub seq: u64,
    /// What happened.
    #[serde(rename = "type")]
    pub kind: ChangeKind,
    /// Why, when the community dissolved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<DissolveReason>,
    /// What brought it about. A record from before version 0.3.0 has none, and is read as `stream`.
    #[serde(default)]
    pub cause: Cause,
    /// The time of the new answer. It never goes back.
    pub at: Time,
    /// Members who joined, in byte order.
    pub users_added: Vec<String>,
    /// Members who left, in byte order.
    pub users_removed: Vec<String>,
    /// For each member who left, the rule that keeps them out, as `explain` names it, or `query_deleted` or `alias`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub left_because: BTreeMap<String, String>,
    /// Places that now qualify, in byte order.
    pub places_added: Vec<String>,
    /// Places that no longer qualify, in byte order.
    pub places_removed: Vec<String>,
    /// The number of members after this change.
    pub user_count: usize,
    /// The number of places after this change.
    pub place_count: usize,
    /// Whether the new answer is proven largest.
    pub optimal: bool,
    /// A proven limit on the number of members of any community.
    pub upper_bound: usize,
    /// For a group of a query with `"user": "*"`: that query's id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group_of: Option<String>,
    /// For a group: the member whose community it is, or was when it ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seed: Option<String>,
    /// For a group that has just formed: the group that most of its members have just left, if any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub split_from: Option<String>,
    /// For a group that was dissolved with the reason `merged`: the group that took its members.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub merged_into: Option<String>,
}

impl Change {
    /// The id of its query, which for a group is not its own.
    pub(crate) fn query_id(&self) -> &str {
        self.group_of.as_ref().unwrap_or(&self.query)
    }

    /// Takes some users' ids out of it. Its counts stay as they are.
    pub(crate) fn redact(&mut self, is_erased: impl Fn(&str) -> bool) {
        self.users_added.retain(|user| !is_erased(user));
        self.users_removed.retain(|user| !is_erased(user));
        self.left_because.retain(|user, _| !is_erased(user));
        self.seed.take_if(|seed| is_erased(seed));
    }

    /// Whether anyone joined or left. Otherwise only places came or went.
    pub fn touches_members(&self) -> bool {
        !self.users_added.is_empty() || !self.users_removed.is_empty()
    }
}

impl Community {
    /// An answer as the change with this number leaves it.
    pub(crate) fn new(answer: Answer, seq: u64) -> Self {
        Self { answer, seq, revision: 0, announced: None }
    }

    /// The state of a query that has never had a change.
    pub(crate) fn unpublished(query: impl Into<String>) -> Self {
        Self::new(Answer::empty(query, Time::MIN), 0)
    }

    /// Moves on to `answer` and returns the change, unless users and places stay the same.
    pub(crate) fn step_to(&mut self, answer: Answer, cause: Cause) -> Option<Change> {
        let (next, change) = self.next(answer, cause)?;
        *self = next;
        Some(change)
    }

    /// What that step would make of it, and the change.
    pub(crate) fn next(&self, mut answer: Answer, cause: Cause) -> Option<(Self, Change)> {
        let before = &self.answer;
        if before.has_same_lists(&answer) {
            return None;
        }
        answer.at = answer.at.max(before.at);
        let (kind, reason) = match (before.users.is_empty(), answer.users.is_empty()) {
            (true, _) => (ChangeKind::Formed, None),
            (_, false) => (ChangeKind::Changed, None),
            _ if answer.merged_into.is_some() => (ChangeKind::Dissolved, Some(DissolveReason::Merged)),
            _ if answer.optimal => (ChangeKind::Dissolved, Some(DissolveReason::NoCommunity)),
            _ => (ChangeKind::Dissolved, Some(DissolveReason::Budget)),
        };
        let change = Change {
            version: CHANGE_VERSION,
            query: answer.query.clone(),
            seq: self.seq + 1,
            kind,
            reason,
            cause,
            at: answer.at,
            users_added: missing_from(&before.users, &answer.users),
            users_removed: missing_from(&answer.users, &before.users),
            left_because: BTreeMap::new(),
            places_added: missing_from(&before.places, &answer.places),
            places_removed: missing_from(&answer.places, &before.places),
            user_count: answer.users.len(),
            place_count: answer.places.len(),
            optimal: answer.optimal,
            upper_bound: answer.upper_bound,
            group_of: answer.group_of.clone(),
            seed: answer.seed.clone(),
            split_from: answer.split_from.clone(),
            merged_into: answer.merged_into.clone(),
        };
        Some((Self::new(answer, change.seq), change))
    }

    /// Whether it has members from before member events were turned on.
    pub(crate) fn has_unannounced_members(&self) -> bool {
        self.announced.is_none() && !self.answer.users.is_empty()
    }

    /// Dissolves the community, if there is one, because its query was deleted.
    pub(crate) fn delete(&mut self, at: Time) -> Option<Change> {
        let Answer { query, group_of, seed, .. } = &self.answer;
        let empty = Answer { group_of: group_of.clone(), seed: seed.clone(), ..Answer::empty(query, at) };
        let change = self.step_to(empty, Cause::Query)?;
        let left_because = change.users_removed.iter().map(|user| (user.clone(), "query_deleted".into())).collect();
        Some(Change { reason: Some(DissolveReason::QueryDeleted), left_because, ..change })
    }
}

/// The items of `list` that `other` lacks. Both are in byte order.
fn missing_from(other: &[String], list: &[String]) -> Vec<String> {
    let mut rest = other;
    let mut missing = Vec::new();
    for id in list {
        // The two lists mostly agree, so the next id is nearly always the one.
        let found = if rest.first() == Some(id) { Ok(0) } else { rest.binary_search(id) };
        match found {
            Ok(at) => rest = &rest[at + 1..],
            Err(_) => missing.push(id.clone()),
        }
    }
    missing
}
