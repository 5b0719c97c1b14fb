//! Check-ins as arrivals, in the orders that the search for companions needs.

use std::collections::BTreeSet;

use foldhash::HashSet;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use rayon::prelude::*;

use crate::data::ReadOptions;
use crate::data::folder::warnings::one_busy_user;
use crate::data::infer::numbering::Numbering;
use crate::engine::model::{CheckIn, Span};

pub const DAY_S: u32 = 86_400;
/// Check-ins this soon after a user's arrival at a place are the same stay: more items, or a second round.
const STAY_S: u32 = 30 * 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Arrival {
    pub place: u32,
    /// Seconds since 1970 on the local clock, since habits follow that clock.
    pub second: u32,
    pub user: u32,
}

impl Arrival {
    pub fn day(self) -> u32 {
        self.second / DAY_S
    }
}

/// Gathers check-ins in any order, at 12 bytes each.
pub struct ArrivalLog {
    zone: Option<TimeZone>,
    users: Numbering,
    places: Numbering,
    rows: Vec<Arrival>,
}

impl ArrivalLog {
    pub fn new(options: &ReadOptions) -> Self {
        Self { zone: options.zone().cloned(), users: Numbering::default(), places: Numbering::default(), rows: vec![] }
    }

    /// A time before 1970 or after 2105 is a misread one, and is left out.
    pub fn add(&mut self, check_in: &CheckIn<'_>) {
        let Ok(instant) = Timestamp::from_microsecond(check_in.time.as_micros()) else { return };
        let offset = self.zone.as_ref().map_or(0, |zone| zone.to_offset(instant).seconds());
        if let Ok(second) = u32::try_from(instant.as_second() + i64::from(offset)) {
            let (user, place) = (self.users.number(&check_in.user), self.places.number(&check_in.place));
            self.rows.push(Arrival { place, second, user });
        }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// What makes these check-ins poor evidence.
    pub fn warnings(&self) -> Vec<String> {
        let mut rows_by_user = vec![0; self.users.len()];
        for row in &self.rows {
            rows_by_user[row.user as usize] += 1;
        }
        let users = self.users.iter().map(|(id, number)| (rows_by_user[number as usize], id));
        let mut warnings = Vec::from_iter(one_busy_user(users.filter(|(rows, _)| *rows > 0).collect()));
        if self.rows.len() >= 20 && self.rows.iter().filter(|row| row.second % 3_600 == 0).count() * 2 > self.rows.len()
        {
            let fix = "give them their minutes, and `feed` them without `one_visit_per`";
            warnings.push(format!("most check-ins are dated on the hour, which hides who arrived together; {fix}"));
        }
        warnings
    }

    /// Forgets the check-ins of these users.
    pub fn remove_users(&mut self, ids: &BTreeSet<String>) {
        let removed: HashSet<_> = ids.iter().filter_map(|id| self.users.find(id)).collect();
        self.rows.retain(|row| !removed.contains(&row.user));
    }

    /// Forgets the check-ins that are this much older than the latest.
    pub fn keep_last(&mut self, span: Span) {
        let latest = self.rows.iter().map(|row| i64::from(row.second)).max().unwrap_or_default();
        self.rows.retain(|row| i64::from(row.second) > latest - span.as_micros() / 1_000_000);
    }
}

/// Every arrival. Users and places are numbered in the order of their ids, so that ties fall the same way every time.
pub struct Arrivals {
    pub users: Vec<Box<str>>,
    /// In order of place, and then of time.
    pub by_place: Vec<Arrival>,
    /// For each user, the positions of their arrivals in `by_place`, in order of time.
    pub by_user: Vec<Vec<u32>>,
    /// How many days have an arrival.
    pub days: usize,
}

impl Arrivals {
    pub fn new(log: ArrivalLog) -> Self {
        let ArrivalLog { users, places, mut rows, .. } = log;
        let ((users, user_ranks), (_, place_ranks)) = (users.into_sorted(), places.into_sorted());
        for row in &mut rows {
            row.user = user_ranks[row.user as usize];
            row.place = place_ranks[row.place as usize];
        }
        rows.par_sort_unstable_by_key(|row| (row.user, row.place, row.second));
        rows.dedup_by(|row, kept| {
            (row.user, row.place) == (kept.user, kept.place) && row.second - kept.second < STAY_S
        });
        rows.par_sort_unstable();
        let mut by_user = vec![Vec::new(); users.len()];
        for (position, row) in rows.iter().enumerate() {
            by_user[row.user as usize].push(position as u32);
        }
        by_user.par_iter_mut().for_each(|own| own.sort_unstable_by_key(|&at| (rows[at as usize].second, at)));
        let days = rows.iter().map(|row| row.day()).collect::<HashSet<_>>().len();
        Self { users, by_place: rows, by_user, days }
    }

    /// A user's arrivals, in order of time.
    pub fn of(&self, user: u32) -> impl DoubleEndedIterator<Item = Arrival> {
        self.by_user[user as usize].iter().map(|&position| self.by_place[position as usize])
    }

    /// On how many days a user arrived anywhere.
    pub fn days_out(&self, user: u32) -> usize {
        let mut days: Vec<_> = self.of(user).map(Arrival::day).collect();
        days.dedup();
        days.len()
    }
}
