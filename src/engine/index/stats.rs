//! The index's figures.

use super::PruningRule;

/// A count for each rule, in the order of [`PruningRule::ALL`].
pub type ByRule = [u64; PruningRule::ALL.len()];

/// Totals since the start.
#[derive(Debug, Clone, Copy, Default)]
pub struct IndexTotals {
    /// Times that the tree was laid out.
    pub builds: u64,
    /// Times that a user's aggregates were made again.
    pub users_updated: u64,
    /// Users who moved to another leaf.
    pub user_migrations: u64,
    /// Nodes that moved to another parent.
    pub node_migrations: u64,
    /// Searches that traversed the index.
    pub scans: u64,
    /// Users whom each rule removed one by one.
    pub users_pruned: ByRule,
    /// Nodes that each rule removed whole.
    pub nodes_pruned: ByRule,
}

/// The index's sizes, and its totals since the start. All are 0 where none is kept.
#[derive(Debug, Clone, Copy, Default)]
pub struct IndexStats {
    /// Users in the tree: those with a friend and a visit.
    pub users: usize,
    /// Users who are waiting for upkeep before the tree can speak for them.
    pub pending_users: usize,
    /// Nodes, including leaves.
    pub nodes: usize,
    /// Levels, including the leaves and the root.
    pub height: usize,
    /// The memory that its tables take.
    pub bytes: usize,
    pub totals: IndexTotals,
}
