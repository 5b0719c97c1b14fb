//! The paper's index: a tree of users whose bounds rule most of them out of a query unread.
//!
//! It describes one window, and since a shorter window has no more visits it serves those too.
//!
//! **Invariant.** Every *bounded* user with a friend and a visit to a known place is in the tree, under
//! bounds that are at least their visits and ties, and the peaks are at least their counts. A change
//! that could break this strikes the user off, which costs one bit, and searches then read that user
//! directly. So the index is right however far upkeep has fallen behind, and only slower.
//!
//! **Costs.** About 120 bytes for each user. Upkeep takes a few microseconds for each changed user,
//! however many visits they made, and building is linear besides counting triangles.

#[cfg(test)]
mod audit;
mod bounds;
mod cost;
mod draft;
mod hops;
mod pivots;
mod pruning;
mod roster;
mod scan;
mod stats;
mod ties;
mod tree;
mod upkeep;

use parking_lot::Mutex;
use rand::SeedableRng;

use self::bounds::{LANES, Lanes};
pub use self::cost::IndexOptions;
use self::draft::Draft;
use self::hops::Hops;
use self::pivots::RoadPivots;
pub use self::pruning::{IndexQuery, Pruner, PruningRule, SeedLimits};
use self::roster::Roster;
pub use self::stats::IndexStats;
use self::stats::Totals;
use self::ties::Survey;
use self::tree::Tree;
use crate::engine::model::Span;
use crate::engine::network::Network;

type Random = rand_pcg::Pcg64Mcg;

/// The same calls give the same index.
fn random() -> Random {
    Random::seed_from_u64(0x5eed)
}

/// An allowance of work. A step takes roughly a nanosecond.
#[derive(Debug, Clone)]
pub struct UpkeepBudget(pub usize);

impl UpkeepBudget {
    pub const UNLIMITED: Self = Self(usize::MAX);

    fn spend(&mut self, steps: usize) {
        self.0 = self.0.saturating_sub(steps);
    }

    fn remain(&self) -> bool {
        self.0 > 0
    }
}

pub struct Index {
    options: IndexOptions,
    /// The window that is indexed.
    length: Option<Span>,
    survey: Survey,
    hops: Hops,
    roads: RoadPivots,
    tree: Tree,
    bounded: Roster,
    /// The bounded users whose bounds are exact.
    tight: Roster,
    /// No bounded user with a friend has a larger count at a place, or at a place with a keyword.
    place_peaks: Vec<u32>,
    lane_peaks: Lanes,
    /// The next tree, while it is being laid out.
    draft: Option<Draft>,
    visits_until_layout: usize,
    edits_until_pivots: usize,
    totals: Mutex<Totals>,
}

impl Index {
    /// An index that knows nothing yet.
    pub fn new(options: IndexOptions) -> Self {
        let (survey, hops, roads, tree, bounded, tight, place_peaks, totals) = Default::default();
        Self {
            options,
            length: None,
            survey,
            hops,
            roads,
            tree,
            bounded,
            tight,
            place_peaks,
            lane_peaks: [0; LANES],
            draft: None,
            visits_until_layout: 0,
            edits_until_pivots: 0,
            totals,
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
        self.tree.seated
    }

    pub fn stats(&self, network: &Network) -> IndexStats {
        IndexStats {
            users: self.users(),
            pending_users: self.length.map_or(0, |_| self.pending_users(network)),
            nodes: self.tree.nodes.len(),
            height: self.tree.levels.len(),
            bytes: self.tree.bytes() + self.survey.bytes() + self.hops.bytes() + size_of_val(&self.place_peaks[..]),
            totals: *self.totals.lock(),
        }
    }
}
