//! Says why an answer is what it is.
//!
//! [`stages`] applies a query's rules one after another, [`reasons`] puts what each did into words
//! and numbers, and [`relax`] looks for the least change that turns an empty answer into a community.
//! [`every_group`] does the first two for a query that has no seed, and [`assemble`] puts the parts together.

mod assemble;
mod every_group;
#[cfg(test)]
mod group_tests;
mod looser_values;
mod reasons;
mod relax;
mod stages;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

pub use self::assemble::{Published, explain, explain_group};
use super::GroupSizes;
use crate::engine::model::{Answer, Query, Rule};
use crate::engine::network::DisplayNames;

/// About a second of work.
pub const DEFAULT_WORK: u64 = 400_000_000;
/// The most users to ask about at once.
pub const MAX_USERS: usize = 100;

/// Why a query has the answer that it has.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Explanation {
    /// The query's answer. With `"user": "*"` it has no members, and `groups` stands for it.
    pub answer: Answer,
    /// The answer and its cause, in a sentence or two.
    pub summary: String,
    /// With `"user": "*"`: how many groups there are, and how large.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub groups: Option<GroupSizes>,
    /// For a followed community or a group: the largest community around the same seed, if that is larger.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rival: Option<Answer>,
    /// The candidates left as each rule is added to those before it. Rules that the query turns off are left out.
    pub stages: Vec<Stage>,
    /// The first rule with which there is no community. Null unless the answer is empty.
    pub ended_by: Option<Ending>,
    /// For an empty answer, changes that were tried and give a community. The smallest comes first.
    pub relaxations: Vec<Relaxation>,
    /// Why each user who was asked about is in or out.
    pub users: Vec<Verdict>,
    /// What the query names that the network does not have, and whether one group has most of the users.
    pub warnings: Vec<String>,
    /// False if the work ran out, so that there may be smaller relaxations.
    pub complete: bool,
    /// The names of the seed, and of the members and places of `answer` and `rival`.
    pub names: DisplayNames,
}

/// The candidates that are left after one rule.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Stage {
    /// The rule that this stage adds.
    pub rule: Rule,
    /// How many users are left.
    pub users: usize,
    /// What they have in common.
    pub description: String,
}

/// The rule that left no community.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Ending {
    /// The rule.
    pub rule: Rule,
    /// How it did, with the numbers.
    pub reason: String,
}

/// A looser query that has a community.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Relaxation {
    /// How it differs from the query that was explained.
    pub changes: Vec<FieldChange>,
    /// The members of its answer, or of all its groups.
    pub user_count: usize,
    /// The places of its answer, or of all its groups.
    pub place_count: usize,
    /// The changes and what they give, in words.
    pub description: String,
    /// The looser query, ready to register.
    pub query: Query,
}

/// One field of a query, changed.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct FieldChange {
    /// The field.
    pub field: Rule,
    /// Its value in the query that was explained.
    pub from: Value,
    /// Its looser value.
    pub to: Value,
}

/// Why one user is in the answer, or is not.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Verdict {
    /// The user's id.
    pub user: String,
    /// Their name, if they have one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// Whether they are in the answer.
    pub member: bool,
    /// The first rule that keeps them out. Null for a member.
    pub rule: Option<Rule>,
    /// The reason, with the numbers.
    pub reason: String,
    /// With `"user": "*"`, or for one of its groups: the groups that they are in.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
}

impl Verdict {
    fn inside(user: &str, reason: String) -> Self {
        Self { user: user.to_owned(), name: None, member: true, rule: None, reason, groups: Vec::new() }
    }

    fn outside(user: &str, rule: Rule, reason: impl Into<String>) -> Self {
        Self {
            user: user.to_owned(),
            name: None,
            member: false,
            rule: Some(rule),
            reason: reason.into(),
            groups: Vec::new(),
        }
    }
}
