//! Whether a user is within so many hops of a seed, or influenced enough by them.
//!
//! Both are a shortest path under a limit. Exploring all that is within the limit would read most of
//! the graph, so each question is a two-sided search. The seed's side is kept between questions, and
//! grows only as fast as work is spent on the other side: few questions stay cheap, and many cost
//! little more than one full search.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use hashbrown::HashMap;

use super::UserIx;
use super::friendships::{Friendships, Influences, Sway};

/// How much dearer it is to add a user to the seed's side than to look one up in it.
const GROWTH_COST: usize = 4;

/// A graph with a cost on each step.
pub trait Steps {
    /// No step costs less.
    const LEAST: u64;

    /// The steps out of `user` (or into them) that cost at most `room`.
    fn steps(&self, user: UserIx, outward: bool, room: u32) -> impl ExactSizeIterator<Item = Sway>;
}

impl Steps for Friendships {
    const LEAST: u64 = 1;

    fn steps(&self, user: UserIx, _: bool, room: u32) -> impl ExactSizeIterator<Item = Sway> {
        let friends = if room == 0 { &[] } else { self.of(user) };
        friends.iter().map(|&user| Sway { cost: 1, user })
    }
}

impl Steps for Influences {
    const LEAST: u64 = 0;

    fn steps(&self, user: UserIx, outward: bool, room: u32) -> impl ExactSizeIterator<Item = Sway> {
        let all = if outward { self.outgoing(user) } else { self.incoming(user) };
        all[..all.partition_point(|sway| sway.cost <= room)].iter().copied()
    }
}

/// One side of the search.
#[derive(Default)]
struct Side {
    costs: HashMap<UserIx, u32>,
    rim: BinaryHeap<Reverse<Sway>>,
    work: usize,
}

impl Side {
    /// Records a path to a user if it is the best yet, and queues them if a path could go on.
    fn offer(&mut self, step: Sway, goes_on: bool) {
        let best = self.costs.entry(step.user).or_insert(u32::MAX);
        if step.cost < *best {
            *best = step.cost;
            if goes_on {
                self.rim.push(Reverse(step));
            }
        }
    }

    /// The nearest user whose steps are still to be read.
    fn nearest(&mut self) -> Option<Sway> {
        while let Some(&Reverse(top)) = self.rim.peek() {
            if self.costs[&top.user] == top.cost {
                return Some(top);
            }
            self.rim.pop();
        }
        None
    }

    fn meets(&self, step: Sway, limit: u32) -> bool {
        self.costs.get(&step.user).is_some_and(|&cost| cost <= limit - step.cost)
    }
}

/// The users within a limit of one seed, found as they are asked about.
pub struct Reach<'a, G> {
    graph: &'a G,
    seed: UserIx,
    limit: u32,
    from_seed: Side,
    to_target: Side,
}

impl<'a, G: Steps> Reach<'a, G> {
    pub fn new(graph: &'a G, seed: UserIx, limit: u32) -> Self {
        Self { graph, seed, limit: limit.min(u32::MAX - 1), from_seed: Side::default(), to_target: Side::default() }
    }

    /// Whether some path from the seed to `target` is within the limit.
    pub fn contains(&mut self, target: UserIx) -> bool {
        let Self { graph, seed, limit, from_seed, to_target } = self;
        let limit = *limit;
        if from_seed.costs.is_empty() {
            from_seed.offer(Sway { cost: 0, user: *seed }, true);
        }
        if from_seed.costs.contains_key(&target) {
            return true;
        }
        let can_join = |near: u32, far: u32| u64::from(near) + G::LEAST + u64::from(far) <= u64::from(limit);
        to_target.costs.clear();
        to_target.rim.clear();
        to_target.offer(Sway { cost: 0, user: target }, true);
        while let (Some(near), Some(far)) = (from_seed.nearest(), to_target.nearest())
            && can_join(near.cost, far.cost)
        {
            let outward = graph.steps(near.user, true, limit - near.cost);
            let inward = graph.steps(far.user, false, limit - far.cost);
            if (from_seed.work + outward.len()) * GROWTH_COST <= to_target.work + inward.len() || near.user == *seed {
                from_seed.rim.pop();
                from_seed.work += outward.len() + 1;
                // The seed's side outlives this question, so a user's steps are always read to the end.
                let mut met = false;
                for step in outward.map(|step| Sway { cost: near.cost + step.cost, ..step }) {
                    met |= to_target.meets(step, limit);
                    from_seed.offer(step, can_join(step.cost, 0));
                }
                if met {
                    return true;
                }
            } else {
                to_target.rim.pop();
                for step in inward.map(|step| Sway { cost: far.cost + step.cost, ..step }) {
                    to_target.work += 1;
                    if from_seed.meets(step, limit) {
                        return true;
                    }
                    if can_join(near.cost, step.cost) {
                        to_target.work += GROWTH_COST;
                        to_target.offer(step, true);
                    }
                }
            }
        }
        false
    }
}
