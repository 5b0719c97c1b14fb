//! How far the input had been read at each round that some query has not answered yet.

use std::collections::{BTreeMap, VecDeque};

use crate::daemon::kafka::ClusterMetadata;
use crate::daemon::records::{Ahead, Offsets, Progress};
use crate::engine::model::Time;

/// A clock, and the offsets that had been read by then.
pub type Checkpoint = (Option<Time>, Offsets);

struct Watermark {
    round: u64,
    point: Checkpoint,
    /// The earliest timestamp of the round's check-in records.
    sent: Option<Time>,
}

pub struct Watermarks {
    open: VecDeque<Watermark>,
    settled: Option<Checkpoint>,
    /// What the last progress record of each partition said that every answer reflects.
    told: BTreeMap<i32, Checkpoint>,
}

impl Watermarks {
    /// Goes on from each partition's last progress.
    pub fn after(progress: BTreeMap<i32, Progress>, metadata: &ClusterMetadata) -> Self {
        let told = progress.into_iter().map(|(partition, mut record)| {
            record.offsets.0.retain(|topic, _| !metadata.is_recreated(topic, &record.topic_ids));
            (partition, (record.clock, record.offsets))
        });
        Self { open: VecDeque::new(), settled: None, told: told.collect() }
    }

    /// Takes a partition's progress from what has been read back to what every answer reflects.
    pub fn hold_back(&mut self, partition: i32, mut progress: Progress) -> Progress {
        if self.is_behind() {
            let (mut clock, mut known) = self.told.remove(&partition).unwrap_or_default();
            if let Some(settled) = &self.settled {
                clock = clock.max(settled.0);
                known.extend(settled.1.iter());
            }
            let ahead = Ahead { clock: progress.clock, offsets: progress.offsets };
            progress.clock = clock.min(ahead.clock);
            progress.offsets =
                ahead.offsets.iter().map(|(topic, at, read)| (topic, at, read.min(known.get(topic, at)))).collect();
            progress.ahead = Some(ahead);
        }
        self.told.insert(partition, (progress.clock, progress.offsets.clone()));
        progress
    }

    pub fn add(&mut self, round: u64, point: Checkpoint, sent: Option<Time>) {
        self.open.push_back(Watermark { round, point, sent });
    }

    /// The timestamp of the first record that came in this round or later.
    pub fn sent_since(&self, round: u64) -> Option<Time> {
        self.open
            .range(self.open.partition_point(|watermark| watermark.round < round)..)
            .find_map(|watermark| watermark.sent)
    }

    /// Notes that every answer reflects this round.
    pub fn settle(&mut self, round: u64) {
        while let Some(watermark) = self.open.pop_front_if(|watermark| watermark.round <= round) {
            self.settled = Some(watermark.point);
        }
    }

    pub fn is_behind(&self) -> bool {
        !self.open.is_empty()
    }

    /// The latest point that every answer reflects, given where reading is now. `None` until each query has answered.
    pub fn settled(&self, now: Checkpoint) -> Option<Checkpoint> {
        if self.is_behind() { self.settled.clone() } else { Some(now) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn point(at: i64) -> Checkpoint {
        (Some(Time::from_micros(at).unwrap()), Offsets::from_iter([("checkins", 0, at)]))
    }

    fn progress(at: i64) -> Progress {
        let (clock, offsets) = point(at);
        Progress { clock, offsets, ..Progress::decode(include_bytes!("../../../fuzz/seeds/records/progress")).unwrap() }
    }

    #[test]
    fn progress_claims_only_what_the_slowest_answer_reflects() {
        let mut watermarks = Watermarks::after(BTreeMap::from([(0, progress(5))]), &ClusterMetadata::default());
        let told = |watermarks: &mut Watermarks, read| {
            let record = watermarks.hold_back(0, progress(read));
            assert_eq!(record.furthest(), (point(read).0, &point(read).1));
            ((record.clock, record.offsets), record.ahead.is_some())
        };
        watermarks.add(1, point(10), None);
        watermarks.add(2, point(20), None);
        assert_eq!(told(&mut watermarks, 20), (point(5), true));
        watermarks.settle(1);
        assert_eq!(told(&mut watermarks, 20), (point(10), true));
        watermarks.settle(2);
        assert_eq!(told(&mut watermarks, 25), (point(25), false));
        watermarks.add(3, point(30), None);
        assert_eq!(told(&mut watermarks, 30), (point(25), true));
    }
}
