//! The engine's front door. Interface only: the bodies are not written yet.
#![allow(unused_variables, dead_code)]
use crate::model::*;
use crate::network::Network;
use crate::window::{Image, Intake};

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

/// How a [`Monitor`] works.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How far back visits are kept. No query's window may be longer.
    pub history: Span,
    /// The steps that one search may take.
    pub budget: u64,
    /// How candidates are found.
    pub plan: Plan,
}
impl Default for Options {
    fn default() -> Self {
        Self { history: Span::THIRTY_DAYS, budget: 50_000_000, plan: Plan::Auto }
    }
}

/// Sizes, and totals since the start.
#[derive(Debug, Clone, Default)]
pub struct Stats {
    pub queries: usize,
    pub visits: usize,
    pub user_ids: usize,
    pub place_ids: usize,
    pub not_optimal: usize,
    pub wakes: u64,
    pub searches: u64,
}

/// Keeps registered queries current.
pub struct Monitor {}
impl Monitor {
    /// A monitor with no visits and no queries.
    pub fn new(network: Network, options: Options) -> Self {
        todo!()
    }
    /// The network, with every update applied.
    pub fn network(&self) -> &Network {
        todo!()
    }
    /// The time at which windows end, once one has been given.
    pub fn clock(&self) -> Option<Time> {
        todo!()
    }
    /// Adds or replaces a query. It is evaluated at the next advance.
    pub fn register(&mut self, query: Query) -> Result<(), FieldError> {
        todo!()
    }
    /// Deletes a query, and says whether it was there. The next advance dissolves its community.
    pub fn unregister(&mut self, id: &str) -> bool {
        todo!()
    }
    /// Takes check-ins in any order. One dated after the clock is kept, and counts once the clock reaches it.
    pub fn ingest<'a>(&mut self, check_ins: impl IntoIterator<Item = CheckIn<'a>>) -> Intake {
        todo!()
    }
    /// Changes the network. After an error it is as it was.
    pub fn update(&mut self, update: NetworkUpdate) -> Result<(), FieldError> {
        todo!()
    }
    /// Moves the clock, which never goes back, and returns the changes since the last advance in order of query id.
    pub fn advance(&mut self, to: Time) -> Vec<Change> {
        todo!()
    }
    /// A registered query's answer as of the last advance.
    pub fn answer(&self, id: &str) -> Option<Answer> {
        todo!()
    }
    /// Answers a query once, from scratch, at the clock.
    pub fn search(&self, query: &Query) -> Result<Answer, FieldError> {
        todo!()
    }

    /// Moves the clock and the windows, and leaves the queries for the next refresh.
    pub(crate) fn slide(&mut self, to: Time) {
        todo!()
    }
    /// Re-checks what was affected, and returns the answers that differ from the last refresh and those of newly
    /// registered queries, in order of id. For callers that keep their own record of what is published.
    pub(crate) fn refresh(&mut self) -> Vec<Answer> {
        todo!()
    }
    /// Keeps counts for this window length, so that one-off searches need not make them.
    pub(crate) fn keep_counts(&mut self, length: Span) {
        todo!()
    }
    /// Does a bounded piece of index upkeep, and says whether more is waiting. Call it after publishing.
    pub(crate) fn upkeep(&mut self) -> bool {
        todo!()
    }
    /// Checks a query as `register` would.
    pub(crate) fn admit(&self, query: &Query) -> Result<(), FieldError> {
        todo!()
    }
    /// Changes the history. No registered window may be longer.
    pub(crate) fn set_history(&mut self, history: Span) {
        todo!()
    }
    pub(crate) fn image(&self) -> Image {
        todo!()
    }
    /// Replaces every visit, and the clock, with an image's. The default image empties the window.
    pub(crate) fn restore(&mut self, image: Image) {
        todo!()
    }
    pub(crate) fn stats(&self) -> Stats {
        todo!()
    }
}
