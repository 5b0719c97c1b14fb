//! Best-first traversal.

use std::collections::BinaryHeap;

use super::Index;
use super::pruning::{IndexQuery, Pruner, PruningRule};
use super::stats::ByRule;
use super::tree::Node;
use crate::engine::network::UserIx;

impl Index {
    /// Everyone whom no rule removes, in ascending order. The seed may be left out.
    pub fn candidates(&self, query: IndexQuery<'_>) -> Vec<UserIx> {
        let pruner = Pruner::new(self, query);
        let (mut users_pruned, mut users) = (ByRule::default(), Vec::new());
        let nodes_pruned = pruner.visit_leaves(|leaf| {
            for (user, bounds) in &leaf.members {
                match pruner.removes_all(bounds) {
                    Some(rule) => users_pruned[rule as usize] += 1,
                    None => users.push(*user),
                }
            }
        });
        users.extend(self.bounded.missing(query.network.users.len()).chain(pruner.exempt().iter().copied()));
        users.sort_unstable();
        users.dedup();
        users.retain(|&user| pruner.removes(user).inspect(|&rule| users_pruned[rule as usize] += 1).is_none());

        let mut totals = self.totals.lock();
        totals.scans += 1;
        for rule in 0..PruningRule::ALL.len() {
            totals.users_pruned[rule] += users_pruned[rule];
            totals.nodes_pruned[rule] += nodes_pruned[rule];
        }
        users
    }
}

impl Pruner<'_> {
    /// Visits the leaves that no rule removes, the most tightly knit first, and counts the nodes that each did.
    pub fn visit_leaves(&self, mut visit: impl FnMut(&Node)) -> ByRule {
        let (tree, mut pruned) = (&self.index.tree, ByRule::default());
        let entry = |node: usize| (tree.nodes[node].bounds.ties.triangles, node);
        // Like any node, the root enters with its own bound. With 0 the search would end here.
        let mut heap = BinaryHeap::from([entry(tree.root())]);
        while let Some(node) = heap.pop().map(|(_, node)| &tree.nodes[node]) {
            if self.is_loose(node.bounds.ties) {
                pruned[PruningRule::Triangles as usize] += 1 + heap.len() as u64;
                break;
            }
            match self.removes_all(&node.bounds) {
                Some(rule) => pruned[rule as usize] += 1,
                None if node.children.is_empty() => visit(node),
                None => heap.extend(node.children.iter().copied().map(entry)),
            }
        }
        pruned
    }
}
