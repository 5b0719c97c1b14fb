//! How well some groups fit the friendships among those who visit, and whom they leave out.
//!
//! A true party is a set of people who are all friends, and whose friends are mostly in it. So groups are judged as a
//! guess at the friendships: *precision* is the share of their pairs of members who are friends, and *recall* the share of
//! the friendships that lie within one. A crowd fails the first, and rules that are too strict fail the second.

use hashbrown::HashSet;
use schemars::JsonSchema;
use serde::Serialize;

use crate::engine::model::{count, with_commas};
use crate::engine::network::{Network, UserIx, in_common};

/// Some users, and the friendships among them.
pub struct Ties<'a> {
    network: &'a Network,
    /// The lower number comes first.
    pairs: Vec<(UserIx, UserIx)>,
}

impl<'a> Ties<'a> {
    pub fn among(users: &[UserIx], network: &'a Network) -> Self {
        let all: HashSet<UserIx> = users.iter().copied().collect();
        let mut pairs = Vec::new();
        for &user in users {
            let friends = network.friendships.of(user).iter().filter(|&friend| user < *friend && all.contains(friend));
            pairs.extend(friends.map(|&friend| (user, friend)));
        }
        Self { network, pairs }
    }

    /// Whether most are between two people who have no friend in common.
    pub fn are_mostly_pairs(&self) -> bool {
        let friends = |user| self.network.friendships.of(user);
        let lone = self.pairs.iter().filter(|&&(a, b)| in_common(friends(a), friends(b)).next().is_none());
        2 * lone.count() > self.pairs.len()
    }

    /// The harmonic mean of precision and recall, from 0 to 1.
    pub fn fit_of<'g>(&self, groups: impl Iterator<Item = &'g [UserIx]>) -> f64 {
        let (mut member_pairs, mut friend_pairs) = (0, 0);
        // With `each_place`, one friendship may lie in several groups.
        let mut covered = HashSet::new();
        for members in groups {
            let inside = Self::among(members, self.network).pairs;
            member_pairs += members.len() * members.len().saturating_sub(1) / 2;
            friend_pairs += inside.len();
            covered.extend(inside);
        }
        if covered.is_empty() {
            return 0.0;
        }
        let precision = friend_pairs as f64 / member_pairs as f64;
        let recall = covered.len() as f64 / self.pairs.len().max(covered.len()) as f64;
        2.0 * precision * recall / (precision + recall)
    }
}

/// The visitors of the window who are in no group.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, JsonSchema)]
pub struct LeftOut {
    /// Those who have no known friend.
    pub without_friends: usize,
    /// Those who have friends, and too few visits.
    pub too_few_visits: usize,
    /// Those who have both, and make no group with their friends. Null if only a sample was tried.
    pub without_a_group: Option<usize>,
    /// The same in words.
    pub description: String,
}

impl LeftOut {
    pub fn new(without_friends: usize, too_few_visits: usize, without_a_group: Option<usize>) -> Self {
        let kinds = [
            (without_friends, "with no known friend"),
            (too_few_visits, "with too few visits"),
            (without_a_group.unwrap_or(0), "whose friends make no group with them"),
        ];
        let all: usize = kinds.iter().map(|(number, _)| number).sum();
        let parts = kinds
            .iter()
            .filter(|(number, _)| *number > 0)
            .map(|(number, kind)| format!("{} {kind}", with_commas(*number)));
        let at_least = if without_a_group.is_none() { "at least " } else { "" };
        let description = match all {
            0 if without_a_group.is_some() => "It leaves out no visitor.".to_owned(),
            0 => "It leaves out only those whose friends make no group with them.".to_owned(),
            _ => format!("It leaves out {at_least}{}: {}.", count(all, "visitor"), Vec::from_iter(parts).join(", ")),
        };
        Self { without_friends, too_few_visits, without_a_group, description }
    }
}
