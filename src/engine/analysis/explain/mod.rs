//! Says why an answer is what it is.
//!
//! [`stages`] applies a query's rules one after another, [`reasons`] puts what each did into words
//! and numbers, and [`relax`] looks for the least change that turns an empty answer into a community.

mod looser_values;
mod reasons;
mod relax;
mod stages;
#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::Value;

use self::stages::Funnel;
use crate::engine::model::{Answer, FieldError, Query, check_id, count};
use crate::engine::monitor::Monitor;
use crate::engine::search::StepBudget;

/// About a second of work.
pub const DEFAULT_WORK: u64 = 400_000_000;
/// The most users to ask about at once.
pub const MAX_USERS: usize = 100;

/// A rule of the query, by the name of its field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Rule {
    /// A member has a friend.
    User,
    /// A member is near the seed among friends.
    MaxHops,
    /// The seed influences a member.
    MinInfluence,
    /// A member visited a known place in the window.
    Window,
    /// A member visited a place with a keyword.
    Keywords,
    /// A member has enough visits.
    MinUserVisits,
    /// Friendships in triangles connect the members.
    K,
    /// The members visit each place often enough.
    MinPlaceVisits,
    /// Every member is near every place.
    MaxDistanceM,
    /// Shared places connect the members.
    SharedPlaces,
    /// Not a field: the search among the last candidates, who may exclude each other, under its budget.
    Search,
}

impl Rule {
    /// The name under which it is written.
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}

/// Why a query has the answer that it has.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Explanation {
    /// The query's answer.
    pub answer: Answer,
    /// The answer and its cause, in a sentence or two.
    pub summary: String,
    /// The candidates left as each rule is added to those before it. Rules that the query turns off are left out.
    pub stages: Vec<Stage>,
    /// The first rule with which there is no community. Null unless the answer is empty.
    pub ended_by: Option<Ending>,
    /// For an empty answer, changes that were tried and give a community. The smallest comes first.
    pub relaxations: Vec<Relaxation>,
    /// Why each user who was asked about is in or out.
    pub users: Vec<Verdict>,
    /// What the query names that the network does not have.
    pub warnings: Vec<String>,
    /// False if the work ran out, so that there may be smaller relaxations.
    pub complete: bool,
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
    /// The members of its answer.
    pub user_count: usize,
    /// The places of its answer.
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
    /// Whether they are in the answer.
    pub member: bool,
    /// The first rule that keeps them out. Null for a member.
    pub rule: Option<Rule>,
    /// The reason, with the numbers.
    pub reason: String,
}

/// Explains a query's answer, and why some users are in it or not. It makes up to seven searches under
/// the usual budget, and spends about so many steps more on looking for relaxations.
pub fn explain(monitor: &Monitor, query: &Query, users: &[String], steps: u64) -> Result<Explanation, FieldError> {
    if users.len() > MAX_USERS {
        return Err(FieldError::new("users", format!("{} given; ask about at most {MAX_USERS}", users.len())));
    }
    for user in users {
        check_id("users", user)?;
    }
    let mut explanation = monitor.in_world_of(query, |world| {
        let funnel = Funnel::new(query, world, monitor.budget());
        let ended_by = funnel.ending();
        let answer = funnel.found.answer(&query.id, monitor.now(), world.network);
        Explanation {
            summary: summary(&answer, ended_by.as_ref()),
            answer,
            stages: funnel.stages(),
            users: users.iter().map(|user| funnel.verdict(user)).collect(),
            ended_by,
            relaxations: Vec::new(),
            warnings: world.network.warnings(query),
            complete: true,
        }
    })?;
    if explanation.ended_by.as_ref().is_some_and(|ending| ending.rule != Rule::User) {
        let (relaxations, complete) = relax::relaxations(monitor, query, StepBudget::new(steps));
        explanation.relaxations = relaxations;
        explanation.complete = complete;
    }
    Ok(explanation)
}

fn size_in_words(users: usize, places: usize) -> String {
    format!("{} at {}", count(users, "member"), count(places, "place"))
}

fn summary(answer: &Answer, ending: Option<&Ending>) -> String {
    let size = size_in_words(answer.users.len(), answer.places.len());
    match ending {
        Some(Ending { rule: Rule::Search, reason }) => format!("No community was found: {reason}."),
        Some(Ending { rule, reason }) => format!("No community, because of {}: {reason}.", rule.name()),
        None if answer.optimal => format!("The largest community has {size}."),
        None => format!("The largest community found has {size}; at most {} are possible.", answer.upper_bound),
    }
}
