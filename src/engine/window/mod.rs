//! The visit log and sliding counts.
//!
//! One log holds every visit later than `clock - history`, including those that the clock has not
//! reached. Each window length in use has its own [`Counts`], which always equal a fresh count of the
//! log. Moving the clock costs one step for each visit that enters or leaves each of them.

mod counts;
mod image;
mod log;

use hashbrown::HashMap;
use rayon::prelude::*;
use xxhash_rust::xxh3::xxh3_128;

pub use self::counts::{Counts, Tally, Touch};
pub use self::image::Image;
use self::log::Log;
pub use self::log::Visit;
use crate::engine::model::{CheckIn, Span, Time};
use crate::engine::network::{Network, PlaceIx, Renumbering, UserIx};

/// Check-ins are sorted into the log this many at a time.
const INTAKE_BATCH: usize = 1 << 16;
/// Their ids are looked up this many at a time.
const LOOKUP_GROUP: usize = 128;
/// Unused ids are reclaimed once they are more than one in this many.
const UNUSED_SHARE: usize = 8;

/// What became of some check-ins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Intake {
    /// Kept, including the late ones and those at unknown places.
    pub kept: u64,
    /// Kept, though dated before the clock.
    pub late: u64,
    /// Kept, but not counted until the place is known.
    pub unknown_place: u64,
    /// Dropped: older than the history.
    pub too_old: u64,
    /// Dropped: the event id was seen before.
    pub duplicate: u64,
    /// Dropped: the user was removed.
    pub removed_user: u64,
}

pub struct Window {
    clock: Option<Time>,
    history: Span,
    log: Log,
    counts: Vec<Counts>,
    /// The visit that stands for each event id. Entries for dropped visits wait for [`Self::reclaim`].
    events: HashMap<u128, Visit>,
    /// Removed users whose visits are out of the counts, but still in the log.
    to_purge: Vec<UserIx>,
    dropped_since_reclaim: usize,
}

impl Window {
    pub fn new(history: Span) -> Self {
        let (log, counts, events, to_purge) = Default::default();
        Self { clock: None, history, log, counts, events, to_purge, dropped_since_reclaim: 0 }
    }

    pub fn clock(&self) -> Option<Time> {
        self.clock
    }

    pub fn history(&self) -> Span {
        self.history
    }

    /// The number of kept visits.
    pub fn visit_count(&self) -> usize {
        self.log.len()
    }

    /// Changes the history, and drops the counts of any longer window.
    pub fn set_history(&mut self, history: Span) {
        self.events = std::mem::take(&mut self.events).into_iter().filter(|(_, it)| self.keeps(it.time)).collect();
        self.history = history;
        self.retain_counts(|length| length <= history);
        self.drop_old();
    }

    /// The counts for a length, if they are being kept.
    pub fn counts(&self, length: Span) -> Option<&Counts> {
        self.counts.iter().find(|counts| counts.length == length)
    }

    pub fn all_counts_mut(&mut self) -> &mut [Counts] {
        &mut self.counts
    }

    /// How many changes to the counts wait to be taken, unless there are too many to list.
    pub fn untaken_touches(&self) -> Option<usize> {
        self.counts.iter().map(Counts::untaken_touches).sum()
    }

    /// Counts a window from the log, without keeping it current.
    pub fn count_once(&self, length: Span, network: &Network) -> Counts {
        let mut counts = Counts::new(length, &self.log, self.clock, network);
        self.to_purge.iter().for_each(|&user| counts.clear_user(user, network));
        counts
    }

    /// Starts keeping counts for a length, which is no longer than the history.
    pub fn keep_counts(&mut self, length: Span, network: &Network) {
        if self.counts(length).is_none() {
            self.counts.push(self.count_once(length, network));
        }
    }

    pub fn retain_counts(&mut self, wanted: impl Fn(Span) -> bool) {
        self.counts.retain(|counts| wanted(counts.length));
    }

    fn keeps(&self, time: Time) -> bool {
        self.clock.is_none_or(|clock| time > clock.minus(self.history))
    }

    pub fn ingest<'a>(&mut self, check_ins: impl Iterator<Item = CheckIn<'a>>, network: &mut Network) -> Intake {
        let mut intake = Intake::default();
        let mut batch = Vec::with_capacity(check_ins.size_hint().0.min(INTAKE_BATCH));
        let (mut check_ins, mut group) = (check_ins.fuse(), Vec::new());
        loop {
            group.extend(check_ins.by_ref().take(LOOKUP_GROUP));
            if group.is_empty() {
                self.insert(&mut batch, network);
                return intake;
            }
            let users = network.users.guess(group.iter().map(|it| &*it.user));
            let places = network.places.guess(group.iter().map(|it| &*it.place));
            for (check_in, guesses) in group.drain(..).zip(users.into_iter().zip(places)) {
                self.admit(check_in, guesses, &mut batch, &mut intake, network);
            }
            if batch.len() >= INTAKE_BATCH {
                self.insert(&mut batch, network);
            }
        }
    }

    /// Adds a check-in to the batch, or counts why not. Its user's and its place's numbers may be known already.
    fn admit(
        &mut self,
        CheckIn { user, place, time, event_id }: CheckIn<'_>,
        known: (Option<UserIx>, Option<PlaceIx>),
        batch: &mut Vec<Visit>,
        intake: &mut Intake,
        network: &mut Network,
    ) {
        if !self.keeps(time) {
            return intake.too_old += 1;
        }
        let user = known.0.unwrap_or_else(|| network.users.intern(&user));
        if network.is_removed(user) {
            return intake.removed_user += 1;
        }
        let visit = Visit { time, user, place: known.1.unwrap_or_else(|| network.places.intern(&place)) };
        if event_id.is_some_and(|id| self.is_repeat(&id, visit, batch, network)) {
            return intake.duplicate += 1;
        }
        intake.kept += 1;
        intake.late += u64::from(self.clock.is_some_and(|clock| time < clock));
        intake.unknown_place += u64::from(!network.keywords.is_known(visit.place));
        batch.push(visit);
    }

    /// Whether an event id was seen before. The earliest of its check-ins stands, whichever came first.
    fn is_repeat(&mut self, id: &str, visit: Visit, batch: &mut Vec<Visit>, network: &Network) -> bool {
        let key = xxh3_128(id.as_bytes());
        let standing = self.events.get(&key).filter(|it| self.keeps(it.time) && !network.is_removed(it.user));
        let Some(&standing) = standing else {
            self.events.insert(key, visit);
            return false;
        };
        let order = |visit: Visit| (visit.time, network.users.name(visit.user), network.places.name(visit.place));
        if order(visit) < order(standing) {
            self.insert(batch, network);
            self.log.remove(standing);
            self.count_late(&[standing], false, network);
            self.events.insert(key, visit);
            batch.push(visit);
        }
        true
    }

    fn insert(&mut self, batch: &mut Vec<Visit>, network: &Network) {
        self.log.insert(batch);
        self.count_late(batch, true, network);
        batch.clear();
    }

    fn count_late(&mut self, visits: &[Visit], gained: bool, network: &Network) {
        if let Some(clock) = self.clock {
            self.counts.iter_mut().for_each(|counts| counts.count_within(visits, gained, clock, network));
        }
    }

    /// Moves the clock, unless that would move it back.
    pub fn slide(&mut self, to: Time, network: &Network) {
        self.purge(network);
        let from = self.clock;
        if from.is_some_and(|from| to <= from) {
            return;
        }
        // Another thread is worth waking only for a step of several chunks.
        let large = self.log.between(from.unwrap_or(Time::MIN), to).nth(3).is_some();
        let lengths = self.counts.par_iter_mut().with_min_len(if large { 1 } else { usize::MAX });
        lengths.for_each(|counts| counts.slide(&self.log, from, to, network));
        self.clock = Some(to);
        self.drop_old();
    }

    fn drop_old(&mut self) {
        if let Some(clock) = self.clock {
            self.dropped_since_reclaim += self.log.drop_until(clock.minus(self.history));
        }
    }

    /// To be called when a place may have become known or unknown.
    pub fn place_changed(&mut self) {
        self.counts.iter_mut().for_each(Counts::forget_totals);
    }

    /// Takes a removed user out of the counts. Their visits leave the log at the next slide, so that
    /// many removals share one pass.
    pub fn remove_user(&mut self, user: UserIx, network: &Network) {
        self.counts.iter_mut().for_each(|counts| counts.clear_user(user, network));
        self.to_purge.push(user);
    }

    fn purge(&mut self, network: &Network) {
        if !std::mem::take(&mut self.to_purge).is_empty() {
            let before = self.log.len();
            self.log.rewrite(|visit| (!network.is_removed(visit.user)).then_some(visit));
            self.events.retain(|_, visit| !network.is_removed(visit.user));
            self.dropped_since_reclaim += before - self.log.len();
        }
    }

    /// Frees the ids that only dropped visits named, and says whether any id now has another number.
    /// It looks only after a good part of the window has turned over, so the cost for each visit is constant.
    pub fn reclaim(&mut self, network: &mut Network) -> bool {
        let ids = network.users.len() + network.places.len();
        if self.dropped_since_reclaim * 2 <= self.log.len() + ids / UNUSED_SHARE {
            return false;
        }
        self.purge(network);
        self.dropped_since_reclaim = 0;
        self.set_history(self.history);
        let needed = |user| network.is_removed(user) || !network.friendships.of(user).is_empty();
        let mut users: Vec<bool> = network.users.numbers().map(needed).collect();
        let mut places: Vec<bool> = network.places.numbers().map(|it| network.keywords.is_known(it)).collect();
        for visit in self.log.chunks().flat_map(|chunk| chunk.iter()) {
            users[visit.user.index()] = true;
            places[visit.place.index()] = true;
        }
        let users = Renumbering::keeping(users.into_iter());
        let places = Renumbering::keeping(places.into_iter());
        if (users.dropped + places.dropped) * UNUSED_SHARE <= ids {
            return false;
        }
        network.renumber(&users, &places);
        let renumbered = |visit: Visit| Visit { user: users.of(visit.user), place: places.of(visit.place), ..visit };
        self.log.rewrite(|visit| Some(renumbered(visit)));
        self.events.values_mut().for_each(|visit| *visit = renumbered(*visit));
        self.recount(network);
        true
    }

    fn recount(&mut self, network: &Network) {
        self.to_purge.clear();
        self.counts
            .par_iter_mut()
            .for_each(|counts| *counts = Counts::new(counts.length, &self.log, self.clock, network));
    }
}
