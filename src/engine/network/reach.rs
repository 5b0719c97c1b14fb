//! Whether a user is within so many hops of a seed, or influenced enough by them.
//!
//! Both are a shortest path under a limit. Exploring all that is within the limit would read most of
//! the graph, so each question is a two-sided search. The seed's side is kept between questions, and
//! grows only as fast as edges are read on the other side: few questions stay cheap, and many cost
//! little more than one full search.
//!
//! An answer depends only on the users whose edges were read. So it stands until a friendship of one of them changes.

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
pub(super) struct SearchSide {
    /// The cheapest path found so far to each user: its cost, and the user before on it. A start is before itself.
    pub paths: HashMap<UserIx, WeightedEdge>,
    pub frontier: BinaryHeap<Reverse<WeightedEdge>>,
    /// How much this side has done, counted in edges.
    pub edges_read: usize,
}

impl SearchSide {
    /// Records a path to a user if it is the best yet, and queues them if a path could go on.
    pub fn offer(&mut self, path: WeightedEdge, from: UserIx, goes_on: bool) {
        let best = self.paths.entry(path.user).or_insert(WeightedEdge { cost: u32::MAX, user: from });
        if path.cost < best.cost {
            *best = WeightedEdge { cost: path.cost, user: from };
            if goes_on {
                self.frontier.push(Reverse(path));
            }
        }
    }

    pub fn start_at(&mut self, user: UserIx) {
        self.offer(WeightedEdge { cost: 0, user }, user, true);
    }

    /// The nearest user whose edges are still to be read.
    pub fn nearest(&mut self) -> Option<WeightedEdge> {
        while let Some(&Reverse(top)) = self.frontier.peek() {
            if self.paths[&top.user].cost == top.cost {
                return Some(top);
            }
            self.frontier.pop();
        }
        None
    }

    /// The edges of the path from a user back to its start.
    fn way_back(&self, user: UserIx) -> impl Iterator<Item = (UserIx, UserIx)> {
        let step = |user: UserIx| Some((user, self.paths.get(&user)?.user)).filter(|(here, before)| here != before);
        std::iter::successors(step(user), move |&(_, before)| step(before))
    }

    /// The cost of a path joined to this side's path to the same user, if that is at most `limit`.
    pub fn meets(&self, path: WeightedEdge, limit: u32) -> Option<u32> {
        self.paths.get(&path.user)?.cost.checked_add(path.cost).filter(|&cost| cost <= limit)
    }
}

/// The users within a limit of one seed, found as they are asked about.
pub struct Reach<'a, G> {
    graph: &'a G,
    seed: UserIx,
    limit: u32,
    from_seed: SearchSide,
    to_target: SearchSide,
    /// Where the last path that was found goes from the seed's side to the other.
    meeting: (UserIx, UserIx),
    /// The users whose edges have been read. The caller may empty it.
    pub read: Vec<UserIx>,
}

impl<'a, G: WeightedGraph> Reach<'a, G> {
    pub fn new(graph: &'a G, seed: UserIx, limit: u32) -> Self {
        Self {
            graph,
            seed,
            limit: limit.min(u32::MAX - 1),
            from_seed: SearchSide::default(),
            to_target: SearchSide::default(),
            meeting: (seed, seed),
            read: Vec::new(),
        }
    }

    /// Whether some path from the seed to `target` is within the limit.
    pub fn contains(&mut self, target: UserIx) -> bool {
        self.cost_of_path(target, self.limit, self.limit).is_some()
    }

    /// The friendships on the path that the last question found, in either direction.
    pub fn last_path(&self) -> impl Iterator<Item = (UserIx, UserIx)> {
        let (near, far) = self.meeting;
        let across = (near != far).then(|| self.to_target.way_back(far).chain([self.meeting]));
        self.from_seed.way_back(near).chain(across.into_iter().flatten())
    }

    pub fn graph(&self) -> &'a G {
        self.graph
    }

    /// The cost of a path to `target` that is at most `most`. It is the cheapest, unless it is at most `enough`.
    fn cost_of_path(&mut self, target: UserIx, mut most: u32, enough: u32) -> Option<u32> {
        let Self { graph, seed, limit, from_seed, to_target, meeting, read } = self;
        let limit = *limit;
        if from_seed.paths.is_empty() {
            from_seed.start_at(*seed);
        }
        *meeting = (target, target);
        let fit = |near: u32, far: u32, most: u32| u64::from(near) + G::LEAST + u64::from(far) <= u64::from(most);
        let mut best = from_seed.meets(WeightedEdge { cost: 0, user: target }, most);
        if best.is_some_and(|cost| cost <= enough) {
            return best;
        }
        to_target.paths.clear();
        to_target.frontier.clear();
        to_target.start_at(target);
        while let (Some(near), Some(far)) = (from_seed.nearest(), to_target.nearest()) {
            match best {
                Some(cost) if cost <= enough => break,
                Some(cost) => most = cost - 1,
                None => {}
            }
            if !fit(near.cost, far.cost, most) {
                break;
            }
            let outward = graph.edges(near.user, true, limit - near.cost);
            let inward = graph.edges(far.user, false, most - far.cost);
            if (from_seed.edges_read + outward.len()) * GROWTH_COST <= to_target.edges_read + inward.len()
                || near.user == *seed
            {
                from_seed.frontier.pop();
                from_seed.edges_read += outward.len() + 1;
                read.push(near.user);
                // The seed's side outlives this question, so a user's edges are always read to the end.
                for path in outward.map(|edge| WeightedEdge { cost: near.cost + edge.cost, ..edge }) {
                    if let Some(cost) = to_target.meets(path, best.unwrap_or(most)) {
                        best = Some(cost);
                        *meeting = (near.user, path.user);
                    }
                    from_seed.offer(path, near.user, fit(path.cost, 0, limit));
                }
            } else {
                to_target.frontier.pop();
                read.push(far.user);
                for path in inward.map(|edge| WeightedEdge { cost: far.cost + edge.cost, ..edge }) {
                    to_target.edges_read += 1;
                    if let Some(cost) = from_seed.meets(path, best.unwrap_or(most)) {
                        best = Some(cost);
                        *meeting = (path.user, far.user);
                        if cost <= enough {
                            return best;
                        }
                    }
                    if fit(near.cost, path.cost, most) {
                        to_target.edges_read += GROWTH_COST;
                        to_target.offer(path, far.user, true);
                    }
                }
            }
        }
        best
    }

    /// Everyone to whom a path within the limit may lead, or may have led, over one of some edited friendships. Those
    /// are given in both directions, in ascending order. `None` if finding out would read over `most_edges`.
    pub fn beyond(&mut self, edited: &[(UserIx, UserIx)], most_edges: usize) -> Option<Vec<UserIx>> {
        // What an edited edge used to cost is not known, so it counts as the least that any can.
        let least = G::LEAST as u32;
        let Some(last_start) = self.limit.checked_sub(least) else { return Some(Vec::new()) };
        let mut side = SearchSide::default();
        for &(from, user) in edited {
            if let Some(cost) = self.cost_of_path(from, last_start, 0) {
                side.offer(WeightedEdge { cost: cost + least, user }, user, true);
            }
        }
        while let Some(here) = side.nearest().filter(|here| here.cost <= last_start) {
            side.frontier.pop();
            self.read.push(here.user);
            let edges = self.graph.edges(here.user, true, self.limit - here.cost);
            side.edges_read += edges.len() + 1;
            if side.edges_read > most_edges {
                return None;
            }
            let own_edits = edited[edited.partition_point(|&(from, _)| from < here.user)..].iter();
            let own_edits = own_edits.take_while(|&&(from, _)| from == here.user);
            for edge in edges.chain(own_edits.map(|&(_, user)| WeightedEdge { cost: least, user })) {
                side.offer(WeightedEdge { cost: here.cost + edge.cost, ..edge }, here.user, true);
            }
        }
        Some(side.paths.into_keys().collect())
    }
}

/// Some users, and everyone from whom a path within a limit leads to one of them.
pub fn reaching(
    graph: &impl WeightedGraph,
    targets: impl IntoIterator<Item = UserIx>,
    limit: u32,
) -> impl Iterator<Item = UserIx> {
    let mut side = SearchSide::default();
    for target in targets {
        side.start_at(target);
    }
    while let Some(here) = side.nearest() {
        side.frontier.pop();
        for edge in graph.edges(here.user, false, limit - here.cost) {
            side.offer(WeightedEdge { cost: here.cost + edge.cost, ..edge }, here.user, true);
        }
    }
    side.paths.into_keys()
}
