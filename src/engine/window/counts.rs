//! How often each user visited each place, in a window of one length.

use std::sync::OnceLock;

use fixedbitset::FixedBitSet;

use super::log::{Log, Visit};
use super::times::VisitTimes;
use crate::engine::model::{Span, Time};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::storage::{Lists, Rows, entry};

/// Past this many touches it is quicker to start every query afresh than to follow them.
const MOST_TOUCHES: usize = 1 << 18;
/// Counting a whole window is about this many times quicker, for each visit, than changing its counts.
const RECOUNT_GAIN: usize = 4;
/// How many users' rows are fetched from memory together.
const FETCH_AHEAD: usize = 32;

/// One user's visits to one place. The count is above 0.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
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
    of_place: Vec<PlaceTotal>,
}

#[derive(Clone, Copy, Default)]
struct PlaceTotal {
    visits: u32,
    visitors: u32,
}

impl Totals {
    fn add(&mut self, user: UserIx, place: PlaceIx, visits: i32, visitors: i32) {
        let of_user = entry(&mut self.of_user, user);
        *of_user = of_user.wrapping_add_signed(visits);
        let of_place = entry(&mut self.of_place, place);
        of_place.visits = of_place.visits.wrapping_add_signed(visits);
        of_place.visitors = of_place.visitors.wrapping_add_signed(visitors);
    }
}

/// The counts of the visits with `clock - length < time <= clock`, at known and unknown places alike.
pub struct Counts {
    pub length: Span,
    rows: Rows<Tally>,
    times: Option<VisitTimes>,
    /// `None` once there have been too many to list.
    touches: Option<Vec<Touch>>,
    /// Made when a relative threshold first needs them, and kept current from then on.
    totals: OnceLock<Totals>,
    largest: OnceLock<Largest>,
}

impl Counts {
    pub(super) fn new(length: Span, log: &Log, clock: Option<Time>, network: &Network) -> Self {
        let runs = clock.into_iter().flat_map(|clock| log.between(clock.minus(length), clock));
        let places = Lists::grouped(network.users.len(), runs.flatten().map(|visit| (visit.user, visit.place)));
        let rows = Rows::build(network.users.len(), |user, row| {
            row.extend(places[user.index()].iter().map(|&place| Tally { place, count: 1 }));
            row.sort_unstable_by_key(|tally| tally.place);
            row.dedup_by(|next, kept| {
                let is_same_place = next.place == kept.place;
                if is_same_place {
                    kept.count += 1;
                }
                is_same_place
            });
        });
        Self::of_rows(length, rows)
    }

    fn of_rows(length: Span, rows: Rows<Tally>) -> Self {
        Self { length, rows, times: None, touches: None, totals: OnceLock::new(), largest: OnceLock::new() }
    }

    pub(super) fn recount(&mut self, log: &Log, clock: Option<Time>, network: &Network) {
        let had_times = self.times.take().is_some();
        *self = Self::new(self.length, log, clock, network);
        if had_times {
            self.keep_times(log, clock, network);
        }
    }

    pub(super) fn keep_times(&mut self, log: &Log, clock: Option<Time>, network: &Network) {
        let runs = clock.into_iter().flat_map(|clock| log.between(clock.minus(self.length), clock));
        let visits = runs.flatten().filter(|visit| !network.is_removed(visit.user));
        self.times = Some(VisitTimes::new(visits, network.users.len()));
    }

    /// When and where a user's visits were, in time order. There are none unless the window keeps times.
    pub fn times_of(&self, user: UserIx) -> impl Iterator<Item = (Time, PlaceIx)> {
        self.times.iter().flat_map(move |times| times.of(user))
    }

    /// The counts as they are now. The copy shares the memory that does not change afterwards.
    pub fn frozen(&self) -> Self {
        Self { largest: self.largest.clone(), ..Self::of_rows(self.length, self.rows.clone()) }
    }

    /// A user's tallies, in ascending order of place.
    #[inline]
    pub fn of(&self, user: UserIx) -> &[Tally] {
        self.rows.get(user)
    }

    /// Asks for some users' tallies to be brought into the cache.
    #[inline]
    pub fn fetch(&self, users: impl Iterator<Item = UserIx>) {
        self.rows.fetch(users);
    }

    /// Each user who has visits to one of some places, or had until an untaken touch, with that place. It reads
    /// everyone's tallies.
    pub fn visitors_of(&self, places: &[PlaceIx]) -> Vec<(UserIx, PlaceIx)> {
        let mut is_listed = FixedBitSet::new();
        is_listed.extend(places.iter().map(|place| place.index()));
        let counted = self.rows.users().flat_map(|user| self.of(user).iter().map(move |tally| (user, tally.place)));
        let touched = self.touches.iter().flatten().map(|touch| (touch.user, touch.place));
        counted.chain(touched).filter(|(_, place)| is_listed.contains(place.index())).collect()
    }

    /// The changes since the last call, or `None` if anything may have changed.
    pub fn take_touches(&mut self) -> Option<Vec<Touch>> {
        self.touches.replace(Vec::new())
    }

    pub fn untaken_touches(&self) -> Option<usize> {
        self.touches.as_ref().map(Vec::len)
    }

    pub fn largest(&self, network: &Network) -> Largest {
        *self.largest.get_or_init(|| {
            let totals = self.totals.get_or_init(|| {
                let mut totals = Totals::default();
                for user in self.rows.users() {
                    for tally in self.of(user) {
                        if network.keywords.is_known(tally.place) {
                            totals.add(user, tally.place, tally.count as i32, 1);
                        }
                    }
                }
                totals
            });
            let averages =
                totals.of_place.iter().map(|total| f64::from(total.visits) / f64::from(total.visitors.max(1)));
            Largest {
                user_total: totals.of_user.iter().copied().max().unwrap_or(0).into(),
                place_average: averages.fold(0.0, f64::max),
            }
        })
    }

    /// To be called when a place may have become known or unknown.
    pub(super) fn forget_totals(&mut self) {
        self.totals = OnceLock::new();
        self.largest = OnceLock::new();
    }

    pub(super) fn slide(&mut self, log: &Log, from: Option<Time>, to: Time, network: &Network) {
        let start = to.minus(self.length);
        let Some(from) = from else {
            self.recount(log, Some(to), network);
            return;
        };
        debug_assert!(from < to, "the clock never goes back");
        // Visits that a long step both reaches and leaves behind are in neither run.
        let going = log.between(from.minus(self.length), start.min(from));
        let coming = log.between(from.max(start), to);
        let steps: usize = going.clone().chain(coming.clone()).map(<[Visit]>::len).sum();
        if steps > MOST_TOUCHES && steps * RECOUNT_GAIN > log.between(start, to).map(<[Visit]>::len).sum() {
            self.recount(log, Some(to), network);
            return;
        }
        for run in going {
            self.count(run, false, network);
        }
        for run in coming {
            self.count(run, true, network);
        }
    }

    /// Adds or takes away those of some visits, in time order, that are in the window.
    pub(super) fn count_within(&mut self, visits: &[Visit], gained: bool, clock: Time, network: &Network) {
        let start = visits.partition_point(|visit| visit.time <= clock.minus(self.length));
        let end = visits.partition_point(|visit| visit.time <= clock);
        self.count(&visits[start..end], gained, network);
    }

    pub(super) fn clear_user(&mut self, user: UserIx, network: &Network) {
        if let Some(times) = &mut self.times {
            times.clear_user(user);
        }
        for Tally { place, count } in self.rows.take(user) {
            self.record(Touch { user, place, gained: false, moved: true }, count, network);
        }
    }

    fn count(&mut self, visits: &[Visit], gained: bool, network: &Network) {
        for visits in visits.chunks(FETCH_AHEAD) {
            if let Some(times) = &mut self.times {
                times.change(visits, gained);
            }
            self.rows.fetch_to_edit(visits.iter().map(|visit| visit.user));
            for &Visit { user, place, .. } in visits {
                let moved = if gained { self.increment(user, place) } else { self.decrement(user, place) };
                self.record(Touch { user, place, gained, moved }, 1, network);
            }
        }
    }

    fn record(&mut self, touch: Touch, visits: u32, network: &Network) {
        match &mut self.touches {
            Some(touches) if touches.len() < MOST_TOUCHES => touches.push(touch),
            _ => self.touches = None,
        }
        if let Some(totals) = self.totals.get_mut()
            && network.keywords.is_known(touch.place)
        {
            let sign = if touch.gained { 1 } else { -1 };
            totals.add(touch.user, touch.place, sign * visits as i32, sign * i32::from(touch.moved));
            self.largest = OnceLock::new();
        }
    }

    /// Returns whether the place is new to the user.
    fn increment(&mut self, user: UserIx, place: PlaceIx) -> bool {
        let found = self.of(user).binary_search_by_key(&place, |tally| tally.place);
        match found {
            Ok(at) => self.rows.get_mut(user)[at].count += 1,
            Err(at) => self.rows.insert(user, at, Tally { place, count: 1 }),
        }
        found.is_err()
    }

    /// Returns whether that was the user's last visit to the place.
    fn decrement(&mut self, user: UserIx, place: PlaceIx) -> bool {
        let at = self.of(user).partition_point(|tally| tally.place < place);
        let tally = self.of(user)[at];
        debug_assert_eq!(tally.place, place, "only a counted visit is taken away");
        match tally.count {
            1 => self.rows.remove(user, at),
            _ => self.rows.get_mut(user)[at].count -= 1,
        }
        tally.count == 1
    }
}
