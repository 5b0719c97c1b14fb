//! Whether a user is within so many hops of a seed, or influenced enough by them.
//!
//! Both are a shortest path under a limit. Exploring all that is within the limit would read most of
//! the graph, so each question is a two-sided search. The seed's side is kept between questions, and
//! grows only as fast as edges are read on the other side: few questions stay cheap, and many cost
//! little more than one full search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::UserIx;
use super::friendships::{Friendships, Influences, WeightedEdge};

/// How much dearer it is to add a user to the seed's side than to look one up in it.
const GROWTH_COST: usize = 4;

/// A graph with a cost on each edge.
pub trait WeightedGraph {
    /// No edge costs less.
    const LEAST: u64;

    /// The edges out of `user` (or into them) that cost at most `max_cost`.
    fn edges(&self, user: UserIx, outward: bool, max_cost: u32) -> impl ExactSizeIterator<Item = WeightedEdge>;
}

impl WeightedGraph for Friendships {
    const LEAST: u64 = 1;

    fn edges(&self, user: UserIx, _: bool, max_cost: u32) -> impl ExactSizeIterator<Item = WeightedEdge> {
        let friends = if max_cost == 0 { &[] } else { self.of(user) };
        friends.iter().map(|&user| WeightedEdge { cost: 1, user })
    }
}

impl WeightedGraph for Influences {
    const LEAST: u64 = 0;

    fn edges(&self, user: UserIx, outward: bool, max_cost: u32) -> impl ExactSizeIterator<Item = WeightedEdge> {
        let all = if outward { self.outgoing(user) } else { self.incoming(user) };
        all[..all.partition_point(|edge| edge.cost <= max_cost)].iter().copied()
    }
}

/// One side of the search.
#[derive(Default)]
struct SearchSide {
    /// The cheapest path found so far to each user.
    costs: HashMap<UserIx, u32>,
    frontier: BinaryHeap<Reverse<WeightedEdge>>,
    /// How much this side has done, counted in edges.
    edges_read: usize,
}

impl SearchSide {
    /// Records a path to a user if it is the best yet, and queues them if a path could go on.
    fn offer(&mut self, path: WeightedEdge, goes_on: bool) {
        let best = self.costs.entry(path.user).or_insert(u32::MAX);
        if path.cost < *best {
            *best = path.cost;
            if goes_on {
                self.frontier.push(Reverse(path));
            }
        }
    }

    /// The nearest user whose edges are still to be read.
    fn nearest(&mut self) -> Option<WeightedEdge> {
        while let Some(&Reverse(top)) = self.frontier.peek() {
            if self.costs[&top.user] == top.cost {
                return Some(top);
            }
            self.frontier.pop();
        }
        None
    }

    fn meets(&self, path: WeightedEdge, limit: u32) -> bool {
        self.costs.get(&path.user).is_some_and(|&cost| cost <= limit - path.cost)
    }
}

/// The users within a limit of one seed, found as they are asked about.
pub struct Reach<'a, G> {
    graph: &'a G,
    seed: UserIx,
    limit: u32,
    from_seed: SearchSide,
    to_target: SearchSide,
}

impl<'a, G: WeightedGraph> Reach<'a, G> {
    pub fn new(graph: &'a G, seed: UserIx, limit: u32) -> Self {
        Self {
            graph,
            seed,
            limit: limit.min(u32::MAX - 1),
            from_seed: SearchSide::default(),
            to_target: SearchSide::default(),
        }
    }

    /// Whether some path from the seed to `target` is within the limit.
    pub fn contains(&mut self, target: UserIx) -> bool {
        let Self { graph, seed, limit, from_seed, to_target } = self;
        let limit = *limit;
        if from_seed.costs.is_empty() {
            from_seed.offer(WeightedEdge { cost: 0, user: *seed }, true);
        }
        if from_seed.costs.contains_key(&target) {
            return true;
        }
        let can_join = |near: u32, far: u32| u64::from(near) + G::LEAST + u64::from(far) <= u64::from(limit);
        to_target.costs.clear();
        to_target.frontier.clear();
        to_target.offer(WeightedEdge { cost: 0, user: target }, true);
        while let (Some(near), Some(far)) = (from_seed.nearest(), to_target.nearest())
            && can_join(near.cost, far.cost)
        {
            let outward = graph.edges(near.user, true, limit - near.cost);
            let inward = graph.edges(far.user, false, limit - far.cost);
            if (from_seed.edges_read + outward.len()) * GROWTH_COST <= to_target.edges_read + inward.len()
                || near.user == *seed
            {
                from_seed.frontier.pop();
                from_seed.edges_read += outward.len() + 1;
                // The seed's side outlives this question, so a user's edges are always read to the end.
                let mut met = false;
                for path in outward.map(|edge| WeightedEdge { cost: near.cost + edge.cost, ..edge }) {
                    met |= to_target.meets(path, limit);
                    from_seed.offer(path, can_join(path.cost, 0));
                }
                if met {
                    return true;
                }
            } else {
                to_target.frontier.pop();
                for path in inward.map(|edge| WeightedEdge { cost: far.cost + edge.cost, ..edge }) {
                    to_target.edges_read += 1;
                    if from_seed.meets(path, limit) {
                        return true;
                    }
                    if can_join(near.cost, path.cost) {
                        to_target.edges_read += GROWTH_COST;
                        to_target.offer(path, true);
                    }
                }
            }
        }
        false
    }
}
