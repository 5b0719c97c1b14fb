//! Steps a monitor through a folder's history.

use super::History;
use crate::engine::analysis::members::MemberEventLog;
use crate::engine::model::{Change, MemberEvent, Span};
use crate::engine::monitor::Monitor;

/// What one step brought.
pub(crate) struct ReplayStep {
    pub changes: Vec<Change>,
    /// Empty unless they were asked for.
    pub member_events: Vec<MemberEvent>,
}

/// It advances at each multiple of a step at which anything can happen, and at the last check-in.
pub(crate) struct Replay<'a> {
    pub monitor: &'a mut Monitor,
    /// How many check-ins the monitor has been given.
    pub taken: usize,
    history: &'a History,
    step: Span,
    member_events: Option<MemberEventLog>,
}

impl<'a> Replay<'a> {
    /// The monitor has its queries, and no check-ins.
    pub fn new(monitor: &'a mut Monitor, history: &'a History, step: Span, with_member_events: bool) -> Self {
        let member_events = with_member_events.then(|| MemberEventLog::new(monitor));
        Self { monitor, taken: 0, history, step, member_events }
    }
}

impl Iterator for Replay<'_> {
    type Item = ReplayStep;

    fn next(&mut self) -> Option<ReplayStep> {
        let (next_check_in, last) = self.history.time(self.taken).zip(self.history.last_time())?;
        let next_risk = self.member_events.as_ref().and_then(MemberEventLog::next_risk);
        let at = self.monitor.next_step(self.step, next_risk.into_iter().chain([next_check_in]))?.min(last);
        let until = self.history.count_until(at);
        self.monitor.ingest(self.history.slice(self.taken..until));
        self.taken = until;
        let changes = self.monitor.advance(at);
        let member_events = self.member_events.as_mut().map(|log| log.after(self.monitor, &changes));
        self.monitor.upkeep();
        Some(ReplayStep { changes, member_events: member_events.unwrap_or_default() })
    }
}
