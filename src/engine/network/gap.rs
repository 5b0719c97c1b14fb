//! Proof that no path within a limit leads from a seed to any of some users, kept current as friendships change.
//!
//! It holds everyone within one radius of the seed, and everyone within another of those users, where the two add up to
//! more than the limit. A path within the limit must then step from the first set straight into the second. A new edge
//! can only add a few users to either set. An edge that goes needs nothing: the costs held are then too low, which is safe.

use hashbrown::HashMap;

use super::UserIx;
use super::friendships::{Influences, WeightedEdge};
use super::reach::{SearchSide, WeightedGraph};

/// Why the gap does not hold. After either it is of no use.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum NoGap {
    /// There may be a path.
    Crossed,
    /// Finding out would read more edges than were allowed.
    TooLong,
}

/// The users around the seed, or around the targets.
struct Ball {
    /// At most the true cost for each start, and for each user who is nearer than `radius`.
    costs: HashMap<UserIx, u32>,
    radius: u32,
}

const AROUND_SEED: usize = 0;
const AROUND_TARGETS: usize = 1;

pub struct Gap {
    balls: [Ball; 2],
    limit: u32,
    /// How many users it held when its radii were chosen.
    first_size: usize,
}

impl Gap {
    /// Grows the two sides in step, so that together they are about as small as they can be. `edges_left` is spent.
    pub fn between(
        seed: UserIx,
        targets: &[UserIx],
        limit: u32,
        graph: &Influences,
        edges_left: &mut usize,
    ) -> Result<Self, NoGap> {
        let mut sides = [SearchSide::default(), SearchSide::default()];
        sides[AROUND_SEED].start_at(seed);
        for &target in targets {
            sides[AROUND_TARGETS].start_at(target);
        }
        let radii = loop {
            let nearest = sides.each_mut().map(SearchSide::nearest);
            let radii = nearest.map(|it| it.map_or(limit + 1, |it| it.cost));
            let side = usize::from(sides[AROUND_SEED].edges_read > sides[AROUND_TARGETS].edges_read);
            let is_open = u64::from(radii[0]) + u64::from(radii[1]) <= u64::from(limit);
            let Some(here) = nearest[side].filter(|_| is_open) else { break radii };
            sides[side].frontier.pop();
            let edges = graph.edges(here.user, side == AROUND_SEED, limit - here.cost);
            sides[side].edges_read += edges.len() + 1;
            *edges_left = edges_left.checked_sub(edges.len() + 1).ok_or(NoGap::TooLong)?;
            for path in edges.map(|edge| WeightedEdge { cost: here.cost + edge.cost, ..edge }) {
                if sides[1 - side].meets(path, limit).is_some() {
                    return Err(NoGap::Crossed);
                }
                sides[side].offer(path, here.user, true);
            }
        };
        let balls = [AROUND_SEED, AROUND_TARGETS].map(|side| {
            let held = sides[side].paths.iter().filter(|&(user, path)| path.cost < radii[side] || path.user == *user);
            Ball { costs: held.map(|(&user, path)| (user, path.cost)).collect(), radius: radii[side] }
        });
        Ok(Self { first_size: balls[0].costs.len() + balls[1].costs.len(), balls, limit })
    }

    pub fn bytes(&self) -> usize {
        self.balls.iter().map(|ball| ball.costs.allocation_size()).sum()
    }

    /// Whether it has grown so much that it is better made anew.
    pub fn is_overgrown(&self) -> bool {
        self.balls[0].costs.len() + self.balls[1].costs.len() > 4 * self.first_size + 64
    }

    /// Whether a user's friendships matter to it.
    pub fn holds(&self, user: UserIx) -> bool {
        self.balls.iter().any(|ball| ball.costs.contains_key(&user))
    }

    pub fn add_target(&mut self, target: UserIx, graph: &Influences, edges_left: &mut usize) -> Result<(), NoGap> {
        self.spread(AROUND_TARGETS, WeightedEdge { cost: 0, user: target }, graph, edges_left)
    }

    /// Takes in the influence of one user on another as it is now.
    pub fn follow(
        &mut self,
        from: UserIx,
        to: UserIx,
        graph: &Influences,
        edges_left: &mut usize,
    ) -> Result<(), NoGap> {
        let Some(edge) = graph.outgoing(from).iter().find(|edge| edge.user == to) else { return Ok(()) };
        for (side, here, user) in [(AROUND_SEED, from, to), (AROUND_TARGETS, to, from)] {
            let Some(cost) = self.balls[side].costs.get(&here) else { continue };
            let path = WeightedEdge { cost: cost.saturating_add(edge.cost), user };
            if self.is_new_and_within(side, path)? {
                self.spread(side, path, graph, edges_left)?;
            }
        }
        Ok(())
    }

    /// Whether a path from one side adds to that side.
    fn is_new_and_within(&self, side: usize, path: WeightedEdge) -> Result<bool, NoGap> {
        if self.balls[1 - side].costs.get(&path.user).is_some_and(|rest| rest.saturating_add(path.cost) <= self.limit) {
            return Err(NoGap::Crossed);
        }
        let Ball { costs, radius } = &self.balls[side];
        Ok(path.cost < *radius && costs.get(&path.user).is_none_or(|&known| path.cost < known))
    }

    fn spread(
        &mut self,
        side: usize,
        start: WeightedEdge,
        graph: &Influences,
        edges_left: &mut usize,
    ) -> Result<(), NoGap> {
        self.is_new_and_within(side, start)?;
        let mut search = SearchSide::default();
        search.offer(start, start.user, true);
        while let Some(here) = search.nearest() {
            search.frontier.pop();
            self.balls[side].costs.insert(here.user, here.cost);
            let edges = graph.edges(here.user, side == AROUND_SEED, self.limit - here.cost);
            *edges_left = edges_left.checked_sub(edges.len() + 1).ok_or(NoGap::TooLong)?;
            for path in edges.map(|edge| WeightedEdge { cost: here.cost + edge.cost, ..edge }) {
                if self.is_new_and_within(side, path)? {
                    search.offer(path, here.user, true);
                }
            }
        }
        Ok(())
    }
}
