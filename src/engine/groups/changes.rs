//! What goes into a refresh of the groups, and what comes out.

use hashbrown::{HashMap, HashSet};

use super::table::Key;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::search::Solution;

/// What has happened since the groups were last refreshed.
#[derive(Default)]
pub struct PendingTouches {
    /// The counts that changed, each with whether that changed the user's mean distances.
    pub visits: HashMap<(UserIx, PlaceIx), bool>,
    /// The friendships that came, went or changed.
    pub friendships: HashSet<(UserIx, UserIx)>,
    /// The places that did. Their visitors are in `visits`.
    pub places: HashSet<PlaceIx>,
}

/// Where a group is kept within its set.
#[derive(Clone, Copy)]
pub struct GroupHandle {
    pub(super) place: Option<PlaceIx>,
    pub(super) key: Key,
}

/// A group that differs from when it was last reported. One that has ended has no members.
pub struct GroupReport {
    pub handle: GroupHandle,
    /// A new group has none. Give it one before the next refresh.
    pub number: Option<u64>,
    /// `None` once it has ended.
    pub seed: Option<UserIx>,
    pub solution: Solution,
    /// For a new group: the one that most of its members have just left.
    pub split_from: Option<u64>,
    /// For one that has ended: the group that took its members.
    pub merged_into: Option<u64>,
}
