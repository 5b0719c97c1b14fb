//! Best-first traversal.

use std::collections::BinaryHeap;

use super::Index;
use super::pruning::{IndexQuery, Pruner, PruningRule};
use super::stats::ByRule;
use super::tree::TreeNode;
use crate::engine::network::UserIx;

impl Index {
    /// Everyone whom no rule removes, in ascending order. The seed may be left out.
    pub fn candidates(&self, query: IndexQuery<'_>) -> Vec<UserIx> {
        let pruner = Pruner::new(self, query);
        let mut users_pruned = ByRule::default();
        let mut users = Vec::new();
        let nodes_pruned = pruner.visit_leaves(|leaf| {
            for (user, bounds) in &leaf.members {
                match pruner.removes_all(bounds) {
                    Some(rule) => users_pruned[rule as usize] += 1,
                    None => users.push(*user),
                }
            }
        });
        // The tree does not speak for these, so they are read directly with those that it left.
        users.extend(self.bounded.missing(query.network.users.len()).chain(pruner.exempt().iter().copied()));
        users.sort_unstable();
        users.dedup();
        users.retain(|&user| match pruner.removes(user) {
            Some(rule) => {
                users_pruned[rule as usize] += 1;
                false
            }
            None => true,
        });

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
    pub fn visit_leaves(&self, mut visit: impl FnMut(&TreeNode)) -> ByRule {
        let tree = &self.index.tree;
        let mut pruned = ByRule::default();
        let entry = |node: usize| (tree.nodes[node].bounds.edges.triangles, node);
        // Like any node, the root enters with its own bound. With 0 the search would end here.
        let mut heap = BinaryHeap::from([entry(tree.root())]);
        while let Some((_, number)) = heap.pop() {
            let node = &tree.nodes[number];
            if self.lacks_triangles(node.bounds.edges) {
                // The heap is ordered by triangles, so every node still in it fails too.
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
