//! What the evaluations of one round read.

use crate::engine::model::{Span, Time};
use crate::engine::monitor::pacing::Pacing;
use crate::engine::monitor::planner::Planner;
use crate::engine::network::Network;
use crate::engine::search::World;
use crate::engine::window::Window;

#[derive(Clone, Copy)]
pub struct RoundContext<'a> {
    pub window: &'a Window,
    pub network: &'a Network,
    pub planner: Planner<'a>,
    pub budget: u64,
    pub pacing: Pacing,
    pub at: Time,
}

impl<'a> RoundContext<'a> {
    /// `None` unless the counts for that window length are kept.
    pub fn world(&self, length: Span) -> Option<World<'a>> {
        Some(World { network: self.network, counts: self.window.counts(length)? })
    }
}
