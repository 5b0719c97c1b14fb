//! The groups of a query with `"user": "*"`, in a few figures.

use hashbrown::HashSet;
use schemars::JsonSchema;
use serde::Serialize;

use crate::engine::model::{Answer, count};

/// A group of fewer members may well be one circle of friends, even if it is the only group.
const LEAST_SWALLOWING: usize = 30;

/// How many groups there are, and how large.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct GroupSizes {
    /// The number of groups.
    pub groups: usize,
    /// The users who are in any of them.
    pub users: usize,
    /// The places that are in any of them.
    pub places: usize,
    /// The members of the largest.
    pub largest: usize,
}

impl GroupSizes {
    /// Empty answers are not counted.
    pub fn of(answers: &[Answer]) -> Self {
        Self {
            groups: answers.iter().filter(|answer| !answer.users.is_empty()).count(),
            users: answers.iter().flat_map(|answer| &answer.users).collect::<HashSet<_>>().len(),
            places: answers.iter().flat_map(|answer| &answer.places).collect::<HashSet<_>>().len(),
            largest: answers.iter().map(|answer| answer.users.len()).max().unwrap_or(0),
        }
    }

    /// Such as "12 groups, with 80 members at 31 places; the largest has 14".
    pub fn in_words(&self) -> String {
        let (groups, users) = (count(self.groups, "group"), count(self.users, "member"));
        let largest = if self.groups > 1 { format!("; the largest has {}", self.largest) } else { String::new() };
        format!("{groups}, with {users} at {}{largest}", count(self.places, "place"))
    }

    /// Says so if one group has most of the members.
    pub fn warning(&self) -> Option<String> {
        swallows_most(self.largest, self.users).then(|| {
            format!(
                "one group has {} of the {} who are in any, so the rules hardly tell groups apart; \
                 `discover` suggests stricter ones",
                self.largest,
                count(self.users, "user")
            )
        })
    }
}

/// Whether a group of this size is a crowd that holds most of some users.
pub fn swallows_most(size: usize, users: usize) -> bool {
    size >= LEAST_SWALLOWING && 2 * size > users
}
