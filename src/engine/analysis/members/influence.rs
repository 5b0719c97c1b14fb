//! Each member's influence on the others: the largest product along a path that stays among the members.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use crate::engine::model::fold_keyword;
use crate::engine::network::{Cost, Network, UserIx, influence_of};
use crate::engine::search::{OutOfSteps, StepBudget};

const STEPS_PER_MEMBER: u64 = 20;

/// The friendships among a community's members, who go by their positions.
pub struct MemberGraph {
    friends: Vec<usize>,
    outgoing: Vec<Vec<(usize, Cost)>>,
    /// What one member's paths cost to find.
    steps: u64,
}

impl MemberGraph {
    pub fn new(users: &[Option<UserIx>], topic: Option<&str>, network: &Network) -> Self {
        let positions: HashMap<UserIx, usize> =
            users.iter().zip(0..).filter_map(|(it, at)| Some(((*it)?, at))).collect();
        let influences = network.friendships.influences(&topic.map(fold_keyword).unwrap_or_default());
        let mut graph = Self { friends: Vec::new(), outgoing: Vec::new(), steps: 0 };
        for &user in users {
            let friends = user.map_or(&[][..], |user| network.friendships.of(user));
            graph.friends.push(friends.iter().filter(|&friend| positions.contains_key(friend)).count());
            let edges = influences.zip(user).map_or(&[][..], |(influences, user)| influences.outgoing(user));
            let edges: Vec<_> = edges.iter().filter_map(|it| Some((*positions.get(&it.user)?, it.cost))).collect();
            graph.steps += STEPS_PER_MEMBER + edges.len() as u64;
            graph.outgoing.push(edges);
        }
        graph
    }

    pub fn friends(&self, member: usize) -> usize {
        self.friends[member]
    }

    pub fn mean_influence(&self, member: usize, budget: &mut StepBudget) -> Result<f64, OutOfSteps> {
        budget.try_spend(self.steps)?;
        let mut costs = vec![Cost::MAX; self.outgoing.len()];
        costs[member] = 0;
        let mut frontier = BinaryHeap::from([Reverse((0, member))]);
        let mut sum = 0.0;
        while let Some(Reverse((cost, user))) = frontier.pop() {
            if cost > costs[user] {
                continue;
            }
            if user != member {
                sum += influence_of(cost);
            }
            for &(next, step) in &self.outgoing[user] {
                let onward = cost.saturating_add(step);
                if onward < costs[next] {
                    costs[next] = onward;
                    frontier.push(Reverse((onward, next)));
                }
            }
        }
        Ok(sum / (self.outgoing.len() - 1).max(1) as f64)
    }
}
