//! After a pause or an outage, check-ins may be waiting that the reader has not yet heard of.
//!
//! If the clock moved on without them, by the wall clock or by another partition, visits would expire that they
//! renew, and a community that still stands would be dissolved. So the loop first asks where the partitions end,
//! and until it has caught up with its own clock it neither moves that clock nor publishes.

use std::time::Duration;

use crate::daemon::kafka::Ends;
use crate::daemon::records::Offsets;
use crate::daemon::worker::Worker;
use crate::daemon::worker::state::stage::Stage;

/// A longer gap between two steps may have been a pause.
const LONGEST_STEP: Duration = Duration::from_secs(1);

/// Whether the loop knows of all the check-ins that are waiting.
#[derive(Default)]
enum Stall {
    #[default]
    Over,
    Suspected,
    /// Where the partitions ended after it.
    Measured(Offsets),
}

#[derive(Default)]
pub struct StallDetector {
    state: Stall,
    stepped_at: Duration,
}

impl StallDetector {
    pub fn is_stalled(&self) -> bool {
        !matches!(self.state, Stall::Over)
    }

    /// Whether only reading on can end it.
    pub fn awaits_check_ins(&self) -> bool {
        matches!(self.state, Stall::Measured(_))
    }
}

impl Worker {
    /// Notices a stall, and its end. Call it at every step.
    pub fn watch_for_stall(&mut self) {
        if self.stage.is_restoring() {
            // A restore finds the ends for itself.
            self.stall.state = Stall::Over;
        } else if self.host.uptime() > self.stall.stepped_at + LONGEST_STEP || self.health.has_problem() {
            self.stall.state = Stall::Suspected;
        }
        if matches!(self.stall.state, Stall::Suspected) && !self.health.has_problem() {
            self.measure_stall();
        }
        self.stall.stepped_at = self.host.uptime();
        if let Stall::Measured(ends) = &self.stall.state
            && self.has_caught_up_with_clock(ends)
        {
            tracing::debug!("caught up after a pause or an outage");
            self.stall.state = Stall::Over;
        }
    }

    fn measure_stall(&mut self) {
        // The first says how far reading can get. The second shows records that open transactions hold back.
        let both =
            self.broker.metadata(Ends::Stable).and_then(|stable| Ok((stable, self.broker.metadata(Ends::High)?)));
        let (stable, metadata) = match both {
            Ok(both) => both,
            Err(error) => return self.health.note_problem(error.to_string(), self.host.uptime()),
        };
        let topics = &self.config.topics.check_ins;
        let ids = self.metadata.ids();
        if topics.iter().any(|topic| metadata.is_recreated(topic, &ids)) {
            // What was read since may be of another topic under the same name. The restore names the loss.
            self.stage.enter(Stage::Connecting, "a check-in topic was recreated during a pause");
            return;
        }
        self.read.inputs.note_ends(&metadata);
        let ends = stable.ends(topics.iter().map(String::as_str));
        tracing::debug!(ends = ?ends.0, "holding the clock after a pause or an outage");
        self.stall.state = Stall::Measured(ends);
    }

    /// Whether each partition is read to its end, or is past the clock with a backlog that the clock will wait for.
    fn has_caught_up_with_clock(&self, ends: &Offsets) -> bool {
        self.read.inputs.iter().all(|(topic, partition, cursor)| {
            let end = ends.get(topic, partition);
            cursor.applied >= end || (cursor.end >= end && cursor.latest >= self.read.clock)
        })
    }
}
