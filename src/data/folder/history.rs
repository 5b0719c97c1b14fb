//! A check-ins file in memory.

use std::path::PathBuf;

use foldhash::HashSet;

use super::checkins::{LeftOut, read_and_count};
use crate::data::single_time::TimeRules;
use crate::data::{FileError, ReadOptions};
use crate::engine::model::{CheckIn, FieldError, Span, Time};

/// A whole check-ins file in memory, in time order. Of the rows with one event id, user and place it has the earliest,
/// so every command that starts from a file counts the same visits.
#[derive(Default)]
pub(crate) struct History {
    /// Every row's ids, end to end.
    ids: String,
    rows: Vec<Row>,
    pub left_out: LeftOut,
    /// The rows that were dropped as repeats, or as part of a visit under `one_visit_per`.
    pub duplicates: usize,
    /// With `corrections`, the ids of the sales whose last row is not a check-in.
    pub withdrawn: Vec<String>,
    options: Box<ReadOptions>,
}

struct Row {
    time: Time,
    start: usize,
    /// The lengths of the user, place and event ids.
    lengths: [u16; 3],
}

impl History {
    pub fn read(paths: &[PathBuf], options: &ReadOptions) -> Result<Self, FileError> {
        let mut history = Self { options: Box::new(options.clone()), ..Self::default() };
        let (left_out, withdrawn) = read_and_count(paths, options, |check_in| {
            let ids = [&check_in.user, &check_in.place, check_in.event_id.as_deref().unwrap_or("")];
            let (start, lengths) = (history.ids.len(), ids.map(|id| id.len() as u16));
            history.ids.extend(ids);
            history.rows.push(Row { time: check_in.time, start, lengths });
            Ok::<_, FileError>(())
        })?;
        history.left_out = left_out;
        history.withdrawn = withdrawn;
        history.rows.sort_unstable_by_key(|row| (row.time, row.start));
        history.drop_repeats();
        Ok(history)
    }

    fn drop_repeats(&mut self) {
        let before = self.rows.len();
        // A period's rows all have one time, so those of earlier times need not be remembered.
        let repeats_share_a_time = self.options.visits.one_visit_per.is_some();
        let mut seen = HashSet::default();
        let mut last_time = None;
        self.rows.retain(|row| {
            let [user, place, event] = row.lengths.map(usize::from);
            if repeats_share_a_time && last_time != Some(row.time) {
                last_time = Some(row.time);
                seen = HashSet::default();
            }
            event == 0 || seen.insert((&self.ids[row.start..][..user + place + event], row.lengths))
        });
        self.duplicates = before - self.rows.len();
    }

    /// Reads a time as this file's times were read.
    pub fn parse_time(&self, text: &str) -> Result<Time, FieldError> {
        TimeRules::of(&self.options).read_typed(text)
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

    /// The shortest window of whole days that holds every check-in.
    pub fn whole_days(&self) -> Span {
        let (first, last) = self.time(0).zip(self.last_time()).unwrap_or((Time::EPOCH, Time::EPOCH));
        Span::whole_days(first, last).unwrap_or(Span::THIRTY_DAYS)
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
}
