//! A check-ins file in memory.

use std::path::Path;

use super::checkins::read_check_ins;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, Time, quoted};
use crate::engine::network::Network;

/// A whole check-ins file in memory, in time order.
#[derive(Default)]
pub(crate) struct History {
    /// Every row's ids, end to end.
    ids: String,
    rows: Vec<Row>,
}

struct Row {
    time: Time,
    start: usize,
    /// The lengths of the user, place and event ids.
    lengths: [u16; 3],
}

impl History {
    pub fn read(path: &Path, options: &ReadOptions) -> Result<Self, FileError> {
        let mut history = Self::default();
        read_check_ins(path, options, |check_in| {
            let ids = [&check_in.user, &check_in.place, check_in.event_id.as_deref().unwrap_or("")];
            let (start, lengths) = (history.ids.len(), ids.map(|id| id.len() as u16));
            history.ids.extend(ids);
            history.rows.push(Row { time: check_in.time, start, lengths });
            Ok::<_, FileError>(())
        })?;
        history.rows.sort_unstable_by_key(|row| (row.time, row.start));
        Ok(history)
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The time of the check-in at this position.
    pub fn time(&self, position: usize) -> Option<Time> {
        self.rows.get(position).map(|row| row.time)
    }

    pub fn last_time(&self) -> Option<Time> {
        self.rows.last().map(|row| row.time)
    }

    /// The number of check-ins at or before `time`, which is the position of the first one after it.
    pub fn count_until(&self, time: Time) -> usize {
        self.rows.partition_point(|row| row.time <= time)
    }

    /// The check-ins at these positions.
    pub fn slice(&self, positions: std::ops::Range<usize>) -> impl Iterator<Item = CheckIn<'_>> {
        self.rows[positions].iter().map(|row| {
            let [user, place, event] = row.lengths.map(usize::from);
            let (user, rest) = self.ids[row.start..].split_at(user);
            let (place, rest) = rest.split_at(place);
            CheckIn { event_id: (event > 0).then(|| rest[..event].into()), ..CheckIn::new(user, place, row.time) }
        })
    }

    /// Warns if most check-ins are at places that the network lacks. An even sample tells that well enough.
    pub fn warn_of_unknown_places(&self, network: &Network, path: &Path, options: &ReadOptions) {
        let positions = (0..self.len()).step_by(self.len() / 10_000 + 1);
        let sampled = positions.len();
        let sample = positions.flat_map(|at| self.slice(at..at + 1));
        let unknown: Vec<_> = sample.filter(|check_in| !network.has_place(&check_in.place)).collect();
        if unknown.len() * 2 > sampled {
            let (percent, example) = (unknown.len() * 100 / sampled, quoted(&unknown[0].place));
            let problem = format!("{percent}% of check-ins name unknown places, such as {example}, and do not count");
            options.warn(path, format!("{problem}; check that the places file spells its ids the same way"));
        }
    }
}
