//! How the groups of a query with no seed are named, and what lets a later group take an ended one's name.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Time;

/// The `user` of a query that asks for every group.
pub const EVERY_USER: &str = "*";
/// The most bytes that a group's id has beyond its query's.
pub const GROUP_SUFFIX_BYTES: usize = 21;

/// What is remembered of a group that has ended, under `revive_within`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Revivable {
    /// Its last members, in byte order, less any who have been removed.
    pub users: Vec<String>,
    /// Its place, if it had only one. With `each_place`, only a group at that place can take its id.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub place: Option<String>,
    /// It is forgotten after this time.
    pub until: Time,
}

/// The id under which a query's group is published.
pub fn group_id(query: &str, number: u64) -> String {
    format!("{query}~{number}")
}

/// The query and the number of which [`group_id`] makes this id, if there are any.
pub fn parse_group_id(id: &str) -> Option<(&str, u64)> {
    let (query, digits) = id.rsplit_once('~')?;
    let number: u64 = digits.parse().ok()?;
    (number.to_string() == digits).then_some((query, number))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_ids_that_groups_get_are_taken_for_theirs() {
        assert_eq!(parse_group_id(&group_id("a~1", 20)), Some(("a~1", 20)));
        assert_eq!(group_id("", u64::MAX).len(), GROUP_SUFFIX_BYTES);
        assert_eq!(["a", "a~", "a~01", "a~+1", "a~b"].map(parse_group_id), [None; 5]);
    }
}
