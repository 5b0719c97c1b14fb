//! What a search finds.

use crate::engine::model::{Answer, Time};
use crate::engine::network::{Network, PlaceIx, UserIx};

/// How much searching an answer took.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Effort {
    /// The users that peeling left.
    pub kernel_users: usize,
    /// The places that peeling left.
    pub kernel_places: usize,
    /// How often the search had to branch.
    pub nodes: u64,
    /// What the budget counts.
    pub steps: u64,
}

/// An answer by number. Its lists are in the byte order of their ids.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Solution {
    pub users: Vec<UserIx>,
    pub places: Vec<PlaceIx>,
    pub upper_bound: usize,
    pub effort: Effort,
}

impl Solution {
    /// An answer by number, without the ids that are no longer held.
    pub fn of(answer: &Answer, network: &Network) -> Self {
        Self {
            users: answer.users.iter().filter_map(|id| network.users.find(id)).collect(),
            places: answer.places.iter().filter_map(|id| network.places.find(id)).collect(),
            upper_bound: answer.upper_bound,
            effort: Effort::default(),
        }
    }

    pub fn is_optimal(&self) -> bool {
        self.upper_bound == self.users.len()
    }

    /// An answer is optimal if it meets its bound, so the bound must not claim more than is proven.
    pub fn mark_unproven(&mut self) {
        self.upper_bound = self.upper_bound.max(self.users.len() + 1);
    }

    /// Whether a member was removed, or an id became an alias, while this was being found. Such an id must not be named again.
    pub fn names_an_outdated_id(&self, network: &Network) -> bool {
        self.users.iter().any(|&user| network.is_removed(user) || network.merged.user(user) != Some(user))
            || self.places.iter().any(|&place| network.merged.place(place) != place)
    }

    /// Whether both make the same answer, whatever effort each took.
    pub fn has_same_answer(&self, other: &Self) -> bool {
        self.users == other.users && self.places == other.places && self.upper_bound == other.upper_bound
    }

    pub fn answer(&self, query: &str, at: Time, network: &Network) -> Answer {
        Answer {
            users: network.users.names(&self.users),
            places: network.places.names(&self.places),
            optimal: self.is_optimal(),
            upper_bound: self.upper_bound,
            ..Answer::empty(query, at)
        }
    }
}
