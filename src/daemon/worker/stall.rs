//! After a pause or an outage, check-ins may be waiting that the reader has not yet heard of.
//!
//! If the clock moved on without them, by the wall clock or by another partition, visits would expire that they
//! renew, and a community that still stands would be dissolved. So the loop first asks where the partitions end,
//! and until it has caught up with its own clock it neither moves that clock nor publishes.

use std::time::Duration;

use super::{Stage, Worker};
use crate::daemon::kafka::{Broker, Ends};
use crate::daemon::records::Offsets;
use crate::daemon::snapshot_store::SnapshotStore;

/// A longer gap between two steps may have been a pause.
const LONGEST_STEP: Duration = Duration::from_secs(1);

/// Whether the loop knows of all the check-ins that are waiting.
pub(super) enum Stall {
    Over,
    Suspected,
    /// Where the partitions ended after it.
    Measured(Offsets),
}

impl<B: Broker, S: SnapshotStore> Worker<B, S> {
    pub(super) fn is_stalled(&self) -> bool {
        !matches!(self.stall, Stall::Over)
    }

    /// Notices a stall, and its end. Call it at every step.
    pub(super) fn watch_for_stall(&mut self) {
        if self.broker.uptime() > self.stepped_at + LONGEST_STEP || self.problem.is_some() {
            self.stall = Stall::Suspected;
        }
        // A restore finds the ends for itself.
        if self.is_restoring() {
            self.stall = Stall::Over;
        }
        if matches!(self.stall, Stall::Suspected) && self.problem.is_none() {
            let topics = self.config.topics.check_ins.iter().map(String::as_str);
            match self.broker.metadata(Ends::Stable) {
                // What was read since may be of another topic under the same name. The restore names the loss.
                Ok(metadata) if topics.clone().any(|topic| metadata.is_recreated(topic, &self.metadata.ids())) => {
                    self.stage = Stage::Connecting;
                }
                Ok(metadata) => self.stall = Stall::Measured(metadata.ends(topics)),
                Err(error) => self.note_problem(error.to_string()),
            }
        }
        self.stepped_at = self.broker.uptime();
        if let Stall::Measured(ends) = &self.stall
            && self.inputs.iter().all(|(topic, partition, cursor)| {
                let end = ends.get(topic, partition);
                cursor.applied >= end || cursor.end >= end && cursor.latest >= self.clock
            })
        {
            self.stall = Stall::Over;
        }
    }
}
