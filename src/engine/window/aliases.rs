//! The visits of users and places that have several ids.
//!
//! The log has each such visit under main ids, and `originals` has it under those that its check-in gave. Event ids are
//! noted under the original ids too. So an alias can come or go at any time, and the log is then what it would have been
//! had the check-ins named the main ids all along.

use std::cmp::Ordering;
use std::sync::Arc;

use hashbrown::HashMap;

use super::Window;
use super::log::{Log, Visit};
use crate::engine::model::Time;
use crate::engine::network::{MergedIds, Network, PlaceIx, UserIx};

impl Visit {
    #[inline]
    pub(super) fn is_merged(self, merged: &MergedIds) -> bool {
        merged.users.is_merged(&self.user) || merged.places.is_merged(&self.place)
    }

    /// What it counts as, if anything.
    pub(super) fn under_main_ids(self, merged: &MergedIds) -> Option<Self> {
        Some(Self { time: self.time, user: merged.user(self.user)?, place: merged.place(self.place) })
    }
}

impl Window {
    /// The earliest time of the same event under other ids of this visit's user and place.
    pub(super) fn earliest_under_other_ids(&self, event: u128, visit: Visit) -> Option<Time> {
        let places = self.merged.places.same_as(&visit.place);
        let users = self.merged.users.same_as(&visit.user).into_iter();
        let others = users.flat_map(|user| places.iter().map(move |&place| Visit { user, place, ..visit }));
        let times = others.filter(|other| *other != visit).filter_map(|other| self.events.time_of(event, other));
        times.filter(|&time| self.keeps(time)).min()
    }

    /// Every visit, under the ids that its check-in gave.
    pub(super) fn original_log(&self) -> Log {
        let mut log = self.log.clone();
        if self.originals.len() > 0 {
            log.rewrite(|visit| (!visit.is_merged(&self.merged)).then_some(visit));
            for chunk in self.originals.chunks() {
                log.insert(&mut chunk.to_vec());
            }
        }
        log
    }

    /// Moves the visits of the ids whose aliases have changed. It reads the whole log, so many changes share one call.
    pub(super) fn follow_aliases(&mut self, network: &Network) {
        if Arc::ptr_eq(&self.merged, &network.merged) {
            return;
        }
        self.purge(network);
        let before = std::mem::replace(&mut self.merged, network.merged.clone());
        let (users, places) = self.merged.changed_since(&before);
        if users.is_empty() && places.is_empty() {
            return;
        }
        let is_affected = |visit: Visit| users.contains(&visit.user) || places.contains(&visit.place);

        let mut counted_before = self.log.extract(is_affected);
        let mut originals = self.originals.extract(is_affected);
        originals.extend(counted_before.iter().filter(|visit| !visit.is_merged(&before)));

        let mut counted: Vec<Visit> = originals.iter().filter_map(|it| it.under_main_ids(&self.merged)).collect();
        (counted, _) = differences(&mut counted, &mut self.repeats_across_ids(is_affected));
        originals.retain(|visit| visit.is_merged(&self.merged));
        self.originals.insert(&mut originals);
        self.log.insert(&mut counted);

        let (lost, gained) = differences(&mut counted_before, &mut counted);
        self.recount_late(&lost, false, network);
        self.recount_late(&gained, true, network);
    }

    /// Under main ids, the visits whose event has an earlier one under other ids of the same user and place.
    fn repeats_across_ids(&self, is_wanted: impl Fn(Visit) -> bool) -> Vec<Visit> {
        let mut earliest: HashMap<(u128, UserIx, PlaceIx), Time> = HashMap::new();
        let mut repeats = Vec::new();
        for (event, visit) in self.events.iter().filter(|&(_, visit)| is_wanted(visit) && self.keeps(visit.time)) {
            let Some(visit) = visit.under_main_ids(&self.merged) else { continue };
            let is_later = |first: &mut Time| {
                repeats.push(Visit { time: visit.time.max(*first), ..visit });
                *first = visit.time.min(*first);
            };
            earliest.entry((event, visit.user, visit.place)).and_modify(is_later).or_insert(visit.time);
        }
        repeats
    }
}

/// What is left of each list once equal visits have cancelled out, in time order.
fn differences(left: &mut [Visit], right: &mut [Visit]) -> (Vec<Visit>, Vec<Visit>) {
    left.sort_unstable();
    right.sort_unstable();
    let (mut only_left, mut only_right) = (Vec::new(), Vec::new());
    let (mut left, mut right) = (left.iter().copied().peekable(), right.iter().copied().peekable());
    while let Some(order) = left.peek().zip(right.peek()).map(|(a, b)| a.cmp(b)) {
        match order {
            Ordering::Less => only_left.extend(left.next()),
            Ordering::Greater => only_right.extend(right.next()),
            Ordering::Equal => _ = (left.next(), right.next()),
        }
    }
    only_left.extend(left);
    only_right.extend(right);
    (only_left, only_right)
}
