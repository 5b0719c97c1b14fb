//! How a monitor works.

use crate::engine::index::IndexOptions;
use crate::engine::model::Span;

/// A few seconds of work, and several times what the hardest reference query needs to be proven.
const DEFAULT_BUDGET: u64 = 1_000_000_000;

/// How a query's candidates are found. The answer is the same under each.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Plan {
    /// Whichever is cheaper for the query.
    #[default]
    Auto,
    /// Traverse the index.
    Index,
    /// Grow outward from the seed, and keep no index.
    Grow,
}

/// How a [`Monitor`](super::Monitor) works.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How far back visits are kept. No query's window may be longer.
    pub history: Span,
    /// The steps that one search may take.
    pub budget: u64,
    /// How candidates are found.
    pub plan: Plan,
    /// What shapes the index.
    pub index: IndexOptions,
}

impl Default for Options {
    fn default() -> Self {
        Self { history: Span::THIRTY_DAYS, budget: DEFAULT_BUDGET, plan: Plan::Auto, index: IndexOptions::default() }
    }
}
