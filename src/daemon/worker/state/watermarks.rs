//! How far the input had been read at each round that some query has not answered yet.
//!
//! A background evaluation answers for the round in which it began. Progress may claim only what every answer
//! reflects, so it stays at the watermark of the oldest round that all queries have answered.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::daemon::kafka::ClusterMetadata;
use crate::daemon::records::{Ahead, Offsets, Progress};
use crate::engine::model::Time;

/// A clock, and the offsets that had been read by then.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Checkpoint {
    pub clock: Option<Time>,
    pub offsets: Offsets,
}

struct Watermark {
    round: u64,
    /// The daemon's uptime.
    began: Duration,
    checkpoint: Checkpoint,
    /// The earliest timestamp of the round's check-in records.
    sent: Option<Time>,
}

pub struct Watermarks {
    open: VecDeque<Watermark>,
    settled: Option<Checkpoint>,
    /// What the last progress record of each partition said that every answer reflects.
    reported: BTreeMap<i32, Checkpoint>,
}

impl Watermarks {
    /// Goes on from each partition's last progress.
    pub fn after(progress: BTreeMap<i32, Progress>, metadata: &ClusterMetadata) -> Self {
        let mut reported = BTreeMap::new();
        for (partition, mut record) in progress {
            record.offsets.0.retain(|topic, _| !metadata.is_recreated(topic, &record.topic_ids));
            reported.insert(partition, Checkpoint { clock: record.clock, offsets: record.offsets });
        }
        Self { open: VecDeque::new(), settled: None, reported }
    }

    /// Takes a partition's progress from what has been read back to what every answer reflects.
    pub fn hold_back(&mut self, partition: i32, mut progress: Progress) -> Progress {
        if self.is_behind() {
            // Starting from the last record keeps progress from going back in a new epoch, which has settled nothing.
            let mut known = self.reported.remove(&partition).unwrap_or_default();
            if let Some(settled) = &self.settled {
                known.clock = known.clock.max(settled.clock);
                known.offsets.extend(settled.offsets.iter());
            }
            let ahead = Ahead { clock: progress.clock, offsets: std::mem::take(&mut progress.offsets) };
            progress.clock = known.clock.min(ahead.clock);
            for (topic, at, read) in ahead.offsets.iter() {
                progress.offsets.raise(topic, at, read.min(known.offsets.get(topic, at)));
            }
            progress.ahead = Some(ahead);
        }
        self.reported.insert(partition, Checkpoint { clock: progress.clock, offsets: progress.offsets.clone() });
        progress
    }

    pub fn add(&mut self, round: u64, began: Duration, checkpoint: Checkpoint, sent: Option<Time>) {
        debug_assert!(self.open.back().is_none_or(|last| last.round < round), "rounds only rise");
        self.open.push_back(Watermark { round, began, checkpoint, sent });
    }

    /// The timestamp of the first record that came in this round or later.
    pub fn sent_since(&self, round: u64) -> Option<Time> {
        let first = self.open.partition_point(|watermark| watermark.round < round);
        self.open.range(first..).find_map(|watermark| watermark.sent)
    }

    /// When this round began, or the first of the epoch after it. `None` if every answer reflects it.
    pub fn began(&self, round: u64) -> Option<Duration> {
        self.open.get(self.open.partition_point(|watermark| watermark.round < round)).map(|watermark| watermark.began)
    }

    /// Notes that every answer reflects this round.
    pub fn settle(&mut self, round: u64) {
        while let Some(watermark) = self.open.pop_front_if(|watermark| watermark.round <= round) {
            self.settled = Some(watermark.checkpoint);
        }
    }

    pub fn is_behind(&self) -> bool {
        !self.open.is_empty()
    }

    /// The latest checkpoint that every answer reflects, given where reading is now. `None` until each has answered.
    pub fn settled(&self, now: Checkpoint) -> Option<Checkpoint> {
        if self.is_behind() { self.settled.clone() } else { Some(now) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn checkpoint(at: i64) -> Checkpoint {
        Checkpoint { clock: Time::from_micros(at), offsets: Offsets::from_iter([("checkins", 0, at)]) }
    }

    fn progress(at: i64) -> Progress {
        let Checkpoint { clock, offsets } = checkpoint(at);
        Progress {
            clock,
            offsets,
            ..Progress::decode(include_bytes!("../../../../fuzz/seeds/records/progress")).unwrap()
        }
    }

    #[test]
    fn progress_claims_only_what_the_slowest_answer_reflects() {
        let mut watermarks = Watermarks::after(BTreeMap::from([(0, progress(5))]), &ClusterMetadata::default());
        let reported = |watermarks: &mut Watermarks, read| {
            let record = watermarks.hold_back(0, progress(read));
            assert_eq!(record.furthest(), (checkpoint(read).clock, &checkpoint(read).offsets));
            (Checkpoint { clock: record.clock, offsets: record.offsets }, record.ahead.is_some())
        };
        watermarks.add(1, Duration::ZERO, checkpoint(10), None);
        watermarks.add(2, Duration::ZERO, checkpoint(20), None);
        assert_eq!(reported(&mut watermarks, 20), (checkpoint(5), true));
        watermarks.settle(1);
        assert_eq!(reported(&mut watermarks, 20), (checkpoint(10), true));
        watermarks.settle(2);
        assert_eq!(reported(&mut watermarks, 25), (checkpoint(25), false));
        watermarks.add(3, Duration::ZERO, checkpoint(30), None);
        assert_eq!(reported(&mut watermarks, 30), (checkpoint(25), true));
    }
}
