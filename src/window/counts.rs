//! How often each user visited each place, in a window of one length.

use std::sync::OnceLock;

use super::log::{Log, Visit};
use crate::model::{Span, Time};
use crate::network::{Network, PlaceIx, UserIx, row, row_mut};

/// Past this many touches it is quicker to start every query afresh than to follow them.
const MOST_TOUCHES: usize = 1 << 18;
/// How many users' rows are fetched from memory together.
const FETCH_AHEAD: usize = 32;

/// One user's visits to one place. The count is above 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tally {
    pub place: PlaceIx,
    pub count: u32,
}

/// A count that went up or down by one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Touch {
    pub user: UserIx,
    pub place: PlaceIx,
    pub gained: bool,
    /// The count left or reached 0, so the user's distinct places changed.
    pub moved: bool,
}

/// What relative thresholds are shares of. Only known places count.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Largest {
    pub user_total: f64,
    pub place_average: f64,
}

#[derive(Default)]
struct Totals {
    of_user: Vec<u32>,
    /// Visits and visitors.
    of_place: Vec<(u32, u32)>,
}

impl Totals {
    fn add(&mut self, user: UserIx, place: PlaceIx, visits: i32, visitors: i32) {
        let (total, place) = (row_mut(&mut self.of_user, user), row_mut(&mut self.of_place, place));
        *total = total.wrapping_add_signed(visits);
        *place = (place.0.wrapping_add_signed(visits), place.1.wrapping_add_signed(visitors));
    }
}

/// The counts of the visits with `clock - length < time <= clock`, at known and unknown places alike.
pub struct Counts {
    pub length: Span,
    rows: Vec<Vec<Tally>>,
    /// `None` once there have been too many to list.
    touches: Option<Vec<Touch>>,
    /// Made when a relative threshold first needs them, and kept current from then on.
    totals: OnceLock<Totals>,
    largest: OnceLock<Largest>,
}

impl Counts {
    pub(super) fn new(length: Span, log: &Log, clock: Option<Time>, network: &Network) -> Self {
        let (totals, largest) = Default::default();
        let mut counts = Self { length, rows: Vec::new(), touches: None, totals, largest };
        if let Some(clock) = clock {
            log.between(clock.minus(length), clock).for_each(|run| counts.count(run, true, network));
        }
        counts
    }

    /// A user's tallies, in ascending order of place.
    pub fn of(&self, user: UserIx) -> &[Tally] {
        row(&self.rows, user)
    }

    /// The changes since the last call, or `None` if anything may have changed.
    pub fn take_touches(&mut self) -> Option<Vec<Touch>> {
        self.touches.replace(Vec::new())
    }

    /// Whether nothing has changed since the touches were last taken.
    pub fn is_drained(&self) -> bool {
        self.touches.as_ref().is_some_and(Vec::is_empty)
    }

    pub fn largest(&self, network: &Network) -> Largest {
        *self.largest.get_or_init(|| {
            let totals = self.totals.get_or_init(|| {
                let mut totals = Totals::default();
                for (row, user) in self.rows.iter().zip(0..) {
                    let known = row.iter().filter(|tally| network.keywords.is_known(tally.place));
                    known.for_each(|tally| totals.add(user, tally.place, tally.count as i32, 1));
                }
                totals
            });
            let averages =
                totals.of_place.iter().map(|&(visits, visitors)| f64::from(visits) / f64::from(visitors.max(1)));
            Largest {
                user_total: totals.of_user.iter().copied().max().unwrap_or(0).into(),
                place_average: averages.fold(0.0, f64::max),
            }
        })
    }

    /// To be called when a place may have become known or unknown.
    pub(super) fn forget_totals(&mut self) {
        (self.totals, self.largest) = Default::default();
    }

    pub(super) fn slide(&mut self, log: &Log, from: Option<Time>, to: Time, network: &Network) {
        let start = to.minus(self.length);
        if let Some(from) = from {
            log.between(from.minus(self.length), start.min(from)).for_each(|run| self.count(run, false, network));
        }
        log.between(from.map_or(start, |from| from.max(start)), to).for_each(|run| self.count(run, true, network));
    }

    /// Adds or takes away those of some visits, in time order, that are in the window.
    pub(super) fn count_within(&mut self, visits: &[Visit], gained: bool, clock: Time, network: &Network) {
        let [start, end] = [clock.minus(self.length), clock].map(|time| visits.partition_point(|it| it.time <= time));
        self.count(&visits[start..end], gained, network);
    }

    pub(super) fn clear_user(&mut self, user: UserIx, network: &Network) {
        for Tally { place, count } in std::mem::take(row_mut(&mut self.rows, user)) {
            self.record(Touch { user, place, gained: false, moved: true }, count, network);
        }
    }

    fn count(&mut self, visits: &[Visit], gained: bool, network: &Network) {
        for visits in visits.chunks(FETCH_AHEAD) {
            // Reading first, with no branch on what is read, lets the cache misses overlap.
            let firsts = visits.iter().filter_map(|visit| self.of(visit.user).first());
            std::hint::black_box(firsts.fold(0, |all, tally| all | tally.count));
            for &Visit { user, place, .. } in visits {
                let row = row_mut(&mut self.rows, user);
                let moved = if gained { increment(row, place) } else { decrement(row, place) };
                self.record(Touch { user, place, gained, moved }, 1, network);
            }
        }
    }

    fn record(&mut self, touch: Touch, visits: u32, network: &Network) {
        match &mut self.touches {
            Some(touches) if touches.len() < MOST_TOUCHES => touches.push(touch),
            overflowing => *overflowing = None,
        }
        if let Some(totals) = self.totals.get_mut().filter(|_| network.keywords.is_known(touch.place)) {
            let sign = if touch.gained { 1 } else { -1 };
            totals.add(touch.user, touch.place, sign * visits as i32, sign * i32::from(touch.moved));
            self.largest = OnceLock::new();
        }
    }
}

/// Returns whether the place is new to the row.
fn increment(row: &mut Vec<Tally>, place: PlaceIx) -> bool {
    let found = row.binary_search_by_key(&place, |tally| tally.place);
    match found {
        Ok(at) => row[at].count += 1,
        Err(at) => {
            // Rows are many and long-lived, so they grow by less than a vector's doubling.
            if row.len() == row.capacity() {
                row.reserve_exact(4 + row.len() / 4);
            }
            row.insert(at, Tally { place, count: 1 });
        }
    }
    found.is_err()
}

/// Returns whether the place left the row.
fn decrement(row: &mut Vec<Tally>, place: PlaceIx) -> bool {
    let at = row.partition_point(|tally| tally.place < place);
    debug_assert_eq!(row[at].place, place, "only a counted visit is taken away");
    row[at].count -= 1;
    let gone = row[at].count == 0;
    if gone {
        row.remove(at);
        if row.len() * 4 < row.capacity() {
            row.shrink_to(row.len() * 2);
        }
    }
    gone
}
