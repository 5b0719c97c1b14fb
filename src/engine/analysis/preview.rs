//! What an edit to a query would do to its answer.

use hashbrown::HashSet;
use schemars::JsonSchema;
use serde::Serialize;

use crate::engine::model::{Answer, FieldError, Query};
use crate::engine::monitor::{LastPublished, Monitor};

/// The difference between a query's published answer and the next, if it were registered now.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Preview {
    /// The users who are in none of its communities, and would be in one.
    pub would_join: usize,
    /// The users who are in one, and would be in none.
    pub would_leave: usize,
    /// The communities or groups that would form, by a split too.
    pub would_form: usize,
    /// Those that would dissolve, by a merge too.
    pub would_end: usize,
}

impl Preview {
    /// `published` has the query's own answer and those of its groups.
    pub fn of(monitor: &Monitor, query: &Query, published: Vec<Answer>) -> Result<Self, FieldError> {
        let next = monitor.search_following(query, LastPublished::of(published.clone()))?;
        let [members, next_members] =
            [&published, &next].map(|answers| answers.iter().flat_map(|it| &it.users).collect::<HashSet<_>>());
        let [ids, next_ids] = [&published, &next].map(|answers| {
            answers.iter().filter(|it| !it.users.is_empty()).map(|it| &it.query).collect::<HashSet<_>>()
        });
        Ok(Self {
            would_join: next_members.difference(&members).count(),
            would_leave: members.difference(&next_members).count(),
            would_form: next_ids.difference(&ids).count(),
            would_end: ids.difference(&next_ids).count(),
        })
    }
}
