//! Checks an index against the data, for tests.

use super::bounds::{Bounds, capped, lanes_of};
use super::edge_bounds::MANY_TRIANGLES;
use super::{Index, Pruner, PruningRule};
use crate::engine::network::{Network, UserIx, in_common};
use crate::engine::window::Counts;

impl Index {
    /// Panics unless every bound holds, and, once upkeep has caught up, is also exact.
    pub fn audit(&self, network: &Network, counts: &Counts, caught_up: bool) {
        let friendships = &network.friendships;
        let mut kept: Vec<Option<&Bounds>> = vec![None; network.users.len()];
        let mut reached = vec![self.tree.root()];
        while let Some(number) = reached.pop() {
            let (node, exact) = (&self.tree.nodes[number], self.tree.exact_bounds(number));
            assert!(if caught_up { node.bounds == exact } else { node.bounds.covers(&exact) });
            reached.extend(&node.children);
            for (user, it) in node.members.iter() {
                assert!(kept[user.index()].replace(it).is_none());
            }
        }
        assert_eq!(kept.iter().flatten().count(), self.users());
        assert!(!caught_up || self.pending_users(network) == 0);

        for (kept, user) in kept.into_iter().zip(network.users.numbers()) {
            let (friends, edges) = (friendships.of(user), self.edge_bounds.of(user));
            let triangles = friends.iter().map(|&it| in_common(friends, friendships.of(it)).count()).max().unwrap_or(0);
            assert!(edges.triangles == MANY_TRIANGLES || triangles <= usize::from(edges.triangles));
            assert!(!caught_up || edges.triangles == MANY_TRIANGLES || triangles == usize::from(edges.triangles));
            assert!(
                friendships
                    .topics()
                    .flat_map(|(_, it)| it.incoming(user))
                    .all(|edge| edge.cost >= edges.influence_cost)
            );
            for (mine, theirs) in friends.iter().filter_map(|&friend| self.hops.of(user).zip(self.hops.of(friend))) {
                assert!(mine.iter().zip(theirs).all(|(mine, theirs)| mine.abs_diff(theirs) <= 1));
            }
            if !self.bounded.contains(user) || friends.is_empty() {
                continue;
            }
            let mut exact = Bounds { edges, ..Bounds::NONE };
            for tally in counts.of(user) {
                assert!(self.place_peaks[tally.place.index()] >= tally.count);
                for lane in lanes_of(network.keywords.mask(tally.place)) {
                    assert!(self.lane_peaks[lane] >= capped(tally.count.into()));
                    exact.visits[lane] = capped(u64::from(exact.visits[lane]) + u64::from(tally.count));
                }
            }
            if let Some(hops) = self.hops.of(user) {
                exact.least_hops = hops;
                exact.most_hops = hops;
            }
            match kept {
                Some(kept) => assert!(if caught_up { *kept == exact } else { kept.covers(&exact) }),
                None => assert_eq!(exact.visits, Bounds::NONE.visits),
            }
        }
    }
}

impl Pruner<'_> {
    /// Any rule that removes a user: by their visits, by their summary, or with a node that they are under.
    pub fn removes_at_any_level(&self, user: UserIx) -> Option<PruningRule> {
        let tree = &self.index.tree;
        let is_seed = self.query.seed.is_some_and(|seed| seed.user == user);
        let leaf = tree.nodes.iter().position(|node| node.members.iter().any(|(member, _)| *member == user));
        let parent = |child: &usize| tree.nodes.iter().position(|node| node.children.contains(child));
        let above =
            std::iter::successors(leaf.filter(|_| self.index.bounded.contains(user)), parent).flat_map(|node| {
                let own =
                    tree.nodes[node].members.iter().filter(|(member, _)| *member == user).map(|(_, bounds)| bounds);
                own.chain([&tree.nodes[node].bounds])
            });
        let exempt = is_seed || self.exempt().contains(&user);
        let mut rules = above.filter_map(|bounds| self.removes_all(bounds));
        self.removes(user).or_else(|| rules.find(|&rule| rule != PruningRule::Influence || !exempt))
    }
}
