//! Takes check-ins into the window, or says why not.

use xxhash_rust::xxh3::xxh3_128;

use super::Window;
use super::events::Sighting;
use super::log::Visit;
use crate::engine::model::CheckIn;
use crate::engine::network::{Network, PlaceIx, UserIx};

/// Check-ins are sorted into the log this many at a time.
const INTAKE_BATCH: usize = 1 << 16;
/// Their ids are looked up this many at a time.
const LOOKUP_GROUP: usize = 128;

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
    /// Dropped: the event id was seen before, with the same user and place.
    pub duplicate: u64,
    /// Dropped: the user was removed.
    pub removed_user: u64,
}

/// The numbers of a check-in's user and place, where a look-up has found them already.
#[derive(Default)]
pub(super) struct KnownNumbers {
    user: Option<UserIx>,
    place: Option<PlaceIx>,
}

/// Visits on their way into the log, and into the originals.
#[derive(Default)]
pub(super) struct Batch {
    visits: Vec<Visit>,
    originals: Vec<Visit>,
}

impl Window {
    pub fn ingest<'a>(&mut self, check_ins: impl Iterator<Item = CheckIn<'a>>, network: &mut Network) -> Intake {
        let mut intake = Intake::default();
        self.follow_aliases(network);
        let mut batch =
            Batch { visits: Vec::with_capacity(check_ins.size_hint().0.min(INTAKE_BATCH)), ..Batch::default() };
        let mut check_ins = check_ins.fuse();
        let mut group = Vec::new();
        loop {
            group.extend(check_ins.by_ref().take(LOOKUP_GROUP));
            if group.is_empty() {
                self.insert(&mut batch, network);
                return intake;
            }
            // Looking up a group at once lets its cache misses overlap.
            let users = network.users.guess(group.iter().map(|it| &*it.user));
            let places = network.places.guess(group.iter().map(|it| &*it.place));
            for (check_in, (user, place)) in group.drain(..).zip(users.into_iter().zip(places)) {
                self.admit(check_in, KnownNumbers { user, place }, &mut batch, &mut intake, network);
            }
            if batch.visits.len() >= INTAKE_BATCH {
                self.insert(&mut batch, network);
            }
        }
    }

    /// Adds a check-in to the batch, or counts why not.
    fn admit(
        &mut self,
        check_in: CheckIn<'_>,
        known: KnownNumbers,
        batch: &mut Batch,
        intake: &mut Intake,
        network: &mut Network,
    ) {
        let Some(visit) = self.numbered(&check_in, known, intake, network) else { return };
        let event = check_in.event_id.map(|id| xxh3_128(id.as_bytes()));
        match event.map_or(Sighting::First, |event| self.events.note(event, visit, self.horizon())) {
            Sighting::First => {
                self.count_as_kept(visit, intake, network);
                self.add(visit, event, batch, network);
            }
            Sighting::Repeat => intake.duplicate += 1,
            Sighting::Replaces(later) => {
                intake.duplicate += 1;
                self.withdraw(later, event, batch, network);
                self.add(visit, event, batch, network);
            }
        }
    }

    /// A check-in's visit, unless it is too old or its user is removed.
    #[inline]
    pub(super) fn numbered(
        &self,
        check_in: &CheckIn<'_>,
        known: KnownNumbers,
        intake: &mut Intake,
        network: &mut Network,
    ) -> Option<Visit> {
        if !self.keeps(check_in.time) {
            intake.too_old += 1;
            return None;
        }
        let user = known.user.unwrap_or_else(|| network.users.intern(&check_in.user));
        if network.is_removed(user) {
            intake.removed_user += 1;
            return None;
        }
        let place = known.place.unwrap_or_else(|| network.places.intern(&check_in.place));
        Some(Visit { time: check_in.time, user, place })
    }

    #[inline]
    pub(super) fn count_as_kept(&self, visit: Visit, intake: &mut Intake, network: &Network) {
        intake.kept += 1;
        intake.late += u64::from(self.clock.is_some_and(|clock| visit.time < clock));
        intake.unknown_place += u64::from(!network.keywords.is_known(self.merged.place(visit.place)));
    }

    /// Adds a visit that is the only one of its event, if it has one, under these very ids.
    #[inline]
    pub(super) fn add(&mut self, visit: Visit, event: Option<u128>, batch: &mut Batch, network: &Network) {
        if !visit.is_merged(&self.merged) {
            return batch.visits.push(visit);
        }
        batch.originals.push(visit);
        let Some(counted) = visit.under_main_ids(&self.merged) else { return };
        match event.and_then(|event| self.earliest_under_other_ids(event, visit)) {
            Some(time) if time <= visit.time => return,
            Some(time) => self.remove_from_log(Visit { time, ..counted }, batch, network),
            None => {}
        }
        batch.visits.push(counted);
    }

    /// The reverse of [`Self::add`].
    pub(super) fn withdraw(&mut self, visit: Visit, event: Option<u128>, batch: &mut Batch, network: &Network) {
        if !visit.is_merged(&self.merged) {
            return self.remove_from_log(visit, batch, network);
        }
        self.insert(batch, network);
        self.originals.remove(visit);
        let Some(counted) = visit.under_main_ids(&self.merged) else { return };
        let other = event.and_then(|event| self.earliest_under_other_ids(event, visit));
        if other.is_none_or(|time| time > visit.time) {
            self.remove_from_log(counted, batch, network);
            batch.visits.extend(other.map(|time| Visit { time, ..counted }));
        }
    }

    fn remove_from_log(&mut self, visit: Visit, batch: &mut Batch, network: &Network) {
        // It may still be in the batch, and must be in the log to be taken out of it.
        self.insert(batch, network);
        // A removed user's visits are out of the counts already.
        if self.log.remove(visit) && !network.is_removed(visit.user) {
            self.recount_late(&[visit], false, network);
        }
    }

    /// Moves the batch into the log.
    pub(super) fn insert(&mut self, batch: &mut Batch, network: &Network) {
        self.log.insert(&mut batch.visits);
        self.recount_late(&batch.visits, true, network);
        batch.visits.clear();
        self.originals.insert(&mut batch.originals);
        batch.originals.clear();
    }

    /// Brings the counts up to date with visits that the clock has already passed. It counts the others on its way.
    pub(super) fn recount_late(&mut self, visits: &[Visit], gained: bool, network: &Network) {
        if let Some(clock) = self.clock {
            for counts in &mut self.counts {
                counts.count_within(visits, gained, clock, network);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::model::{Span, Time};
    use crate::engine::network::NetworkBuilder;

    #[test]
    fn one_id_with_another_user_or_place_is_another_event_in_any_order_and_after_a_restore() {
        let event = |(user, place, micros)| CheckIn {
            event_id: Some("1".into()),
            ..CheckIn::new(user, place, Time::from_micros(micros).unwrap())
        };
        let mut events = [("a", "p", 5), ("b", "p", 5), ("a", "q", 5), ("a", "p", 3), ("b", "p", 9)];
        for _ in 0..events.len() {
            events.rotate_left(1);
            let (mut window, mut network) = (Window::new(Span::THIRTY_DAYS), NetworkBuilder::new().build());
            let intake = window.ingest(events.map(event).into_iter(), &mut network);
            assert_eq!((intake.kept, intake.duplicate), (3, 2));

            let mut network_after = NetworkBuilder::new().build();
            window.restore(window.image(&network), &mut network_after);
            assert_eq!(window.ingest(events.map(event).into_iter(), &mut network_after).duplicate, 5);
            let times = window.log.chunks().flat_map(|chunk| chunk.iter()).map(|visit| visit.time.as_micros());
            assert_eq!(times.collect::<Vec<_>>(), [3, 5, 5]);
        }
    }
}
