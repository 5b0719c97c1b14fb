//! The visit log and sliding counts.
//!
//! One log holds every visit later than `clock - history`, including those that the clock has not
//! reached. Each window length in use has its own [`Counts`], which always equal a fresh count of the
//! log. Moving the clock costs one step for each visit that enters or leaves each of them.

mod aliases;
mod counts;
mod events;
mod image;
mod intake;
mod log;
mod sales;
mod times;

use std::sync::Arc;

use rayon::prelude::*;

pub use self::counts::{Counts, Tally, Touch};
use self::events::Events;
pub use self::image::Image;
pub use self::intake::Intake;
use self::log::Log;
pub use self::log::Visit;
use self::sales::Sales;
pub use self::sales::{Corrections, SaleRecord};
use crate::engine::model::{Span, Time};
use crate::engine::network::{MergedIds, Network, Renumbering, UserIx};

/// Unused ids are reclaimed once they are more than one in this many.
const UNUSED_SHARE: usize = 8;

pub struct Window {
    clock: Option<Time>,
    history: Span,
    log: Log,
    counts: Vec<Counts>,
    /// Whether the counts that are kept have the times of their visits.
    keeps_times: bool,
    /// Entries for dropped visits wait for [`Self::reclaim`].
    events: Events,
    /// Likewise. It is empty without corrections.
    sales: Sales,
    /// The aliases under which the log has its visits. The network's may be newer.
    merged: Arc<MergedIds>,
    /// The visits whose user or place has several ids, under those that their check-ins gave.
    originals: Log,
    /// Removed users whose visits are out of the counts, but still in the log.
    to_purge: Vec<UserIx>,
    dropped_since_reclaim: usize,
}

impl Window {
    pub fn new(history: Span) -> Self {
        Self {
            clock: None,
            history,
            log: Log::default(),
            counts: Vec::new(),
            keeps_times: false,
            events: Events::default(),
            sales: Sales::default(),
            merged: Arc::default(),
            originals: Log::default(),
            to_purge: Vec::new(),
            dropped_since_reclaim: 0,
        }
    }

    /// The visits and counts as they are now, to read only: it knows no event ids. It shares the memory that does not
    /// change afterwards.
    pub fn frozen(&self) -> Self {
        Self {
            clock: self.clock,
            log: self.log.clone(),
            counts: self.counts.iter().map(Counts::frozen).collect(),
            to_purge: self.to_purge.clone(),
            ..Self::new(self.history)
        }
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
        // Under a longer history, the ids of visits that are gone would pass for those of visits that are kept.
        self.forget_old_events();
        self.history = history;
        self.retain_counts(|length| length <= history);
        self.drop_old();
    }

    /// The counts for a length, if they are being kept.
    pub fn counts(&self, length: Span) -> Option<&Counts> {
        self.counts.iter().find(|counts| counts.length == length)
    }

    /// The visits in a window of this length, in time order. A removed user's may still be among them.
    pub fn visits(&self, length: Span) -> impl Iterator<Item = &[Visit]> {
        self.clock.into_iter().flat_map(move |clock| self.log.between(clock.minus(length), clock))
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
        for &user in &self.to_purge {
            counts.clear_user(user, network);
        }
        counts
    }

    /// Starts keeping counts for a length, which is no longer than the history.
    pub fn keep_counts(&mut self, length: Span, network: &Network) {
        debug_assert!(length <= self.history, "the log does not reach back so far");
        if self.counts(length).is_none() {
            let mut counts = self.count_once(length, network);
            if self.keeps_times {
                counts.keep_times(&self.log, self.clock, network);
            }
            self.counts.push(counts);
        }
    }

    /// From now on, the counts that are kept have the times of their visits.
    pub fn keep_times(&mut self, network: &Network) {
        self.keeps_times = true;
        for counts in &mut self.counts {
            counts.keep_times(&self.log, self.clock, network);
        }
    }

    pub fn keeps_times(&self) -> bool {
        self.keeps_times
    }

    /// The first time after the clock at which a visit enters or leaves a window whose counts are kept.
    pub fn next_event(&self) -> Option<Time> {
        let first_after = |time| self.log.between(time, Time::MAX).flatten().next().map(|visit| visit.time);
        let now = self.clock.unwrap_or(Time::MIN);
        let expiries = self.counts.iter().filter_map(|it| Some(first_after(now.minus(it.length))?.plus(it.length)));
        expiries.chain(first_after(now)).min()
    }

    pub fn retain_counts(&mut self, wanted: impl Fn(Span) -> bool) {
        self.counts.retain(|counts| wanted(counts.length));
    }

    /// Visits at or before this time are dropped.
    fn horizon(&self) -> Option<Time> {
        self.clock.map(|clock| clock.minus(self.history))
    }

    fn keeps(&self, time: Time) -> bool {
        Some(time) > self.horizon()
    }

    fn forget_old_events(&mut self) {
        let horizon = self.horizon();
        self.events.retain(|visit| Some(visit.time) > horizon);
        self.sales.retain(|visit| Some(visit.time) > horizon);
    }

    /// Moves the clock, unless that would move it back.
    pub fn slide(&mut self, to: Time, network: &Network) {
        self.purge(network);
        self.follow_aliases(network);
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
        if let Some(horizon) = self.horizon() {
            self.dropped_since_reclaim += self.log.drop_until(horizon);
            self.originals.drop_until(horizon);
        }
    }

    /// To be called when a place may have become known or unknown.
    pub fn place_changed(&mut self) {
        for counts in &mut self.counts {
            counts.forget_totals();
        }
    }

    /// Takes a removed user out of the counts. Their visits leave the log at the next slide, so that
    /// many removals share one pass.
    pub fn remove_user(&mut self, user: UserIx, network: &Network) {
        for counts in &mut self.counts {
            counts.clear_user(user, network);
        }
        self.to_purge.push(user);
    }

    fn purge(&mut self, network: &Network) {
        if !self.to_purge.is_empty() {
            self.to_purge.clear();
            let before = self.log.len();
            self.log.rewrite(|visit| (!network.is_removed(visit.user)).then_some(visit));
            self.originals.rewrite(|visit| (!network.is_removed(visit.user)).then_some(visit));
            self.events.retain(|visit| !network.is_removed(visit.user));
            self.sales.retain(|visit| !network.is_removed(visit.user));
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
        self.follow_aliases(network);
        self.dropped_since_reclaim = 0;
        self.forget_old_events();

        let needed = |user| {
            network.is_removed(user)
                || !network.friendships.of(user).is_empty()
                || network.has_aliases_or_originals(user)
        };
        let mut users: Vec<bool> = network.users.numbers().map(needed).collect();
        // Where any place is taken, one that has been removed must be remembered too.
        let needed = |place| {
            network.keywords.is_known(place)
                || network.keywords.takes_any_place()
                || network.merged.places.is_merged(&place)
        };
        let mut places: Vec<bool> = network.places.numbers().map(needed).collect();
        for visit in self.log.chunks().chain(self.originals.chunks()).flat_map(|chunk| chunk.iter()) {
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
        self.events = self.events.iter().map(|(id, visit)| (id, renumbered(visit))).collect();
        self.sales = Sales::new(self.sales.iter().map(|(id, visit)| (id, renumbered(visit))), &self.events);
        self.originals.rewrite(|visit| Some(renumbered(visit)));
        self.merged = network.merged.clone();
        self.recount(network);
        true
    }

    fn recount(&mut self, network: &Network) {
        self.to_purge.clear();
        self.counts.par_iter_mut().for_each(|counts| counts.recount(&self.log, self.clock, network));
    }
}
