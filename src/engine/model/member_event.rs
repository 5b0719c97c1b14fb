//! What happens to one user in one query.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Cause, Time};

/// What happened to a member.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum MemberEventKind {
    /// They entered the query's answer.
    Joined,
    /// They are no longer in it.
    Left,
    /// They went from one of its groups to another.
    Moved,
    /// They lapse soon, and are overdue.
    AtRisk,
    /// They are still a member, and no longer at risk.
    Recovered,
}

impl MemberEventKind {
    pub const ALL: [Self; 5] = [Self::Joined, Self::Left, Self::Moved, Self::AtRisk, Self::Recovered];

    /// The name under which it is written.
    pub fn name(self) -> &'static str {
        ["joined", "left", "moved", "at_risk", "recovered"][self as usize]
    }
}

/// A record of the members topic. The last one for a query, a user and a place gives that user's present state.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct MemberEvent {
    /// No other event has it.
    pub id: String,
    /// What happened.
    #[serde(rename = "type")]
    pub kind: MemberEventKind,
    /// The query's id.
    pub query: String,
    /// The user's id.
    pub user: String,
    /// The group that they are in, or have left. For a query with a seed, it is the query's id.
    pub group: String,
    /// With `each_place`: the group's place.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<String>,
    /// For `moved`: the group that they were in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    /// The clock when it happened.
    pub at: Time,
    /// What brought it about.
    pub cause: Cause,
    /// For `left`: their rule in the change's `left_because`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub because: Option<String>,
    /// True if they are at risk after this event: in `at_risk`, and in a `moved` that comes before they recover.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub at_risk: bool,
}

/// What member events have said of a community's members, beyond that they are in it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Announced {
    /// The `place` of those events.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<String>,
    /// The members who were last said to be at risk, in byte order.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub at_risk: BTreeSet<String>,
}
