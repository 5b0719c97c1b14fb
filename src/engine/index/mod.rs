//! The paper's index: a tree of users whose bounds rule most of them out of a query unread.
//!
//! It describes one window, and since a shorter window has no more visits it serves those too.
//!
//! **Invariant.** Every *bounded* user with a friend and a visit to a known place is in the tree, under
//! bounds that cover their visits, triangles and influence, and the peaks are at least their counts.
//! A change that could break this makes the user *pending*, which costs one bit, and searches then read
//! that user directly. So the index is right however far upkeep has fallen behind, and only slower.
//!
//! **Costs.** About 120 bytes for each user. Upkeep takes a few microseconds for each changed user,
//! however many visits they made, and building is linear besides counting triangles.

#[cfg(test)]
mod audit;
mod bounds;
mod cost;
mod edge_bounds;
mod hops;
mod pivots;
mod pruning;
mod scan;
mod stats;
mod tree;
mod tree_builder;
mod up_to_date;
mod upkeep;

use parking_lot::Mutex;
use rand::SeedableRng;

use self::bounds::{LANES, LaneCounts};
pub use self::cost::IndexOptions;
use self::edge_bounds::EdgeBoundsTable;
use self::hops::Hops;
use self::pivots::RoadPivots;
pub use self::pruning::{IndexQuery, Pruner, PruningRule, SeedLimits};
pub use self::stats::IndexStats;
use self::stats::IndexTotals;
use self::tree::Tree;
use self::tree_builder::TreeBuilder;
use self::up_to_date::UpToDateUsers;
use crate::engine::model::Span;
use crate::engine::network::Network;

type Random = rand_pcg::Pcg64Mcg;

/// The same calls give the same index.
fn random() -> Random {
    Random::seed_from_u64(0x5eed)
}

/// How much one call of upkeep may do, in steps of roughly a nanosecond. It never affects an answer.
#[derive(Debug, Clone)]
pub struct UpkeepBudget(pub usize);

impl UpkeepBudget {
    pub const UNLIMITED: Self = Self(usize::MAX);

    fn spend(&mut self, steps: usize) {
        self.0 = self.0.saturating_sub(steps);
    }

    fn has_steps_left(&self) -> bool {
        self.0 > 0
    }
}

pub struct Index {
    options: IndexOptions,
    /// The window that is indexed.
    length: Option<Span>,
    edge_bounds: EdgeBoundsTable,
    hops: Hops,
    roads: RoadPivots,
    tree: Tree,
    /// The users whose bounds in the tree hold. Everyone else is pending.
    bounded: UpToDateUsers,
    /// The bounded users whose bounds are exact.
    tight: UpToDateUsers,
    /// No bounded user with a friend has a larger count at a place, or at a place with a keyword.
    place_peaks: Vec<u32>,
    lane_peaks: LaneCounts,
    /// The next tree, while it is being laid out.
    builder: Option<TreeBuilder>,
    /// How many more visits may come or go before a new tree is built.
    visits_until_rebuild: usize,
    /// How many more friendships may change before new social pivots are chosen.
    edits_until_pivots: usize,
    /// Behind a lock, because searches count what they prune, and run in parallel.
    totals: Mutex<IndexTotals>,
}

impl Index {
    /// An index that knows nothing yet.
    pub fn new(options: IndexOptions) -> Self {
        Self {
            options,
            length: None,
            edge_bounds: EdgeBoundsTable::default(),
            hops: Hops::default(),
            roads: RoadPivots::default(),
            tree: Tree::default(),
            bounded: UpToDateUsers::default(),
            tight: UpToDateUsers::default(),
            place_peaks: Vec::new(),
            lane_peaks: [0; LANES],
            builder: None,
            visits_until_rebuild: 0,
            edits_until_pivots: 0,
            totals: Mutex::default(),
        }
    }

    /// Forgets everything that is held by number.
    pub fn restart(&mut self) {
        *self = Self { totals: std::mem::take(&mut self.totals), ..Self::new(self.options) };
    }

    /// The window that is indexed.
    pub fn length(&self) -> Option<Span> {
        self.length
    }

    /// How many users a search must read directly.
    pub fn pending_users(&self, network: &Network) -> usize {
        network.users.len().saturating_sub(self.bounded.len())
    }

    /// How many users are in the tree.
    pub fn users(&self) -> usize {
        self.tree.user_count
    }

    pub fn stats(&self, network: &Network) -> IndexStats {
        IndexStats {
            users: self.users(),
            pending_users: self.length.map_or(0, |_| self.pending_users(network)),
            nodes: self.tree.nodes.len(),
            height: self.tree.levels.len(),
            bytes: self.tree.bytes()
                + self.edge_bounds.bytes()
                + self.hops.bytes()
                + size_of_val(&self.place_peaks[..]),
            totals: *self.totals.lock(),
        }
    }
}
