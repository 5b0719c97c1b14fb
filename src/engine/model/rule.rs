//! The rules of a community, by name.

use schemars::JsonSchema;
use serde::Serialize;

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
    /// A member visited a listed place.
    Places,
    /// A member has enough visits.
    MinUserVisits,
    /// A member has enough visits to one place.
    EachPlace,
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
    /// Not a field: the seed has lapsed or was removed, and there is no community without them.
    Seed,
}

impl Rule {
    /// The name under which it is written.
    pub fn name(self) -> String {
        serde_json::json!(self).as_str().unwrap_or_default().to_owned()
    }
}
