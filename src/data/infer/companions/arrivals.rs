//! Check-ins as arrivals, in the orders that the search for companions needs.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};
use jiff::Timestamp;

use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

use crate::data::folder::warnings::one_busy_user;
use crate::data::infer::numbering::Numbering;
use crate::data::visits::VisitRules;
use crate::data::{IdAliases, ReadOptions};
use crate::engine::model::{Aliases, CheckIn, Span};

pub const DAY_S: u32 = 86_400;
/// Check-ins this soon after a user's arrival at a place are the same stay: more items, or a second round.
const STAY_S: u32 = 30 * 60;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Arrival {
    pub place: u32,
    /// Seconds since 1970 on the local clock, since habits follow that clock, less `day_starts_at`.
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
    /// They say where each place's clock stands, and when a day begins.
    rules: VisitRules,
    users: Numbering,
    places: Numbering,
    rows: Vec<Arrival>,
    /// With corrections, each sale as its latest record has it, by the hash of its id.
    sales: HashMap<[u8; 16], Arrival>,
}

impl ArrivalLog {
    pub fn new(options: &ReadOptions) -> Self {
        let (users, places, rows, sales) = Default::default();
        Self { rules: options.visits.clone(), users, places, rows, sales }
    }

    pub fn add(&mut self, check_in: &CheckIn<'_>) {
        let row = self.row(check_in);
        self.rows.extend(row);
    }

    /// Takes a sale's latest record so far. Sales count only after [`Self::finish_corrections`].
    pub fn correct(&mut self, sale: &str, check_in: Option<&CheckIn<'_>>) {
        let id = xxh3_128(sale.as_bytes()).to_le_bytes();
        match check_in.and_then(|check_in| self.row(check_in)) {
            Some(row) => self.sales.insert(id, row),
            None => self.sales.remove(&id),
        };
    }

    pub fn finish_corrections(&mut self) {
        self.rows.extend(std::mem::take(&mut self.sales).into_values());
    }

    /// A time before 1970 or after 2105 is a misread one, and is left out.
    fn row(&mut self, check_in: &CheckIn<'_>) -> Option<Arrival> {
        let instant = Timestamp::from_microsecond(check_in.time.as_micros()).ok()?;
        let offset = self.rules.zone_at(&check_in.place).known().map_or(0, |zone| zone.to_offset(instant).seconds());
        let second = u32::try_from(instant.as_second() + i64::from(offset) - self.rules.day_start.as_secs()).ok()?;
        Some(Arrival { place: self.places.number(&check_in.place), second, user: self.users.number(&check_in.user) })
    }

    /// Puts every check-in under its user's and its place's main id.
    pub fn follow_aliases(&mut self, aliases: &IdAliases) {
        let mains = |ids: &mut Numbering, aliases: &Aliases<String>| -> HashMap<u32, u32> {
            let mut renumbered = |alias: &String| Some((ids.find(alias)?, ids.number(aliases.main(alias.as_str()))));
            aliases.iter().filter_map(|(alias, _)| renumbered(alias)).collect()
        };
        let (users, places) = (mains(&mut self.users, &aliases.users), mains(&mut self.places, &aliases.places));
        for row in &mut self.rows {
            row.user = users.get(&row.user).copied().unwrap_or(row.user);
            row.place = places.get(&row.place).copied().unwrap_or(row.place);
        }
    }

    pub fn has_zone(&self) -> bool {
        self.rules.time_zone.is_some() || !self.rules.place_zones.is_empty()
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
    /// In order of place, and then of time.
    pub by_place: Vec<Arrival>,
    /// For each user, the positions of their arrivals in `by_place`, in order of time.
    pub by_user: Vec<Vec<u32>>,
    /// How many days have an arrival.
    pub days: usize,
    /// Where each place's arrivals begin in `by_place`, and where the last one's end.
    place_starts: Vec<u32>,
}

impl Arrivals {
    /// Also returns the users' ids, by their numbers.
    pub fn new(log: ArrivalLog) -> (Self, Vec<Box<str>>) {
        let ArrivalLog { users, places, mut rows, .. } = log;
        let ((users, user_ranks), (_, place_ranks)) = (users.into_sorted(), places.into_sorted());
        for row in &mut rows {
            row.user = user_ranks[row.user as usize];
            row.place = place_ranks[row.place as usize];
        }
        (Self::of_rows(rows, users.len()), users)
    }

    pub fn of_rows(mut rows: Vec<Arrival>, users: usize) -> Self {
        rows.par_sort_unstable_by_key(|row| (row.user, row.place, row.second));
        rows.dedup_by(|row, kept| {
            (row.user, row.place) == (kept.user, kept.place) && row.second - kept.second < STAY_S
        });
        rows.par_sort_unstable();
        let mut by_user = vec![Vec::new(); users];
        for (position, row) in rows.iter().enumerate() {
            by_user[row.user as usize].push(position as u32);
        }
        by_user.par_iter_mut().for_each(|own| own.sort_unstable_by_key(|&at| (rows[at as usize].second, at)));
        let days = rows.iter().map(|row| row.day()).collect::<HashSet<_>>().len();
        let places = rows.last().map_or(0, |last| last.place + 1);
        let place_starts = (0..=places).map(|place| rows.partition_point(|row| row.place < place) as u32).collect();
        Self { by_place: rows, by_user, days, place_starts }
    }

    /// The arrivals at a place that has some, in order of time.
    pub fn at(&self, place: u32) -> &[Arrival] {
        &self.by_place[self.place_starts[place as usize] as usize..self.place_starts[place as usize + 1] as usize]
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
