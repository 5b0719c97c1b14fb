//! Takes check-ins into the window, or says why not.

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
struct KnownNumbers {
    user: Option<UserIx>,
    place: Option<PlaceIx>,
}

impl Window {
    pub fn ingest<'a>(&mut self, check_ins: impl Iterator<Item = CheckIn<'a>>, network: &mut Network) -> Intake {
        let mut intake = Intake::default();
        let mut batch = Vec::with_capacity(check_ins.size_hint().0.min(INTAKE_BATCH));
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
            if batch.len() >= INTAKE_BATCH {
                self.insert(&mut batch, network);
            }
        }
    }

    /// Adds a check-in to the batch, or counts why not.
    fn admit(
        &mut self,
        CheckIn { user, place, time, event_id }: CheckIn<'_>,
        known: KnownNumbers,
        batch: &mut Vec<Visit>,
        intake: &mut Intake,
        network: &mut Network,
    ) {
        if !self.keeps(time) {
            intake.too_old += 1;
            return;
        }
        let user = known.user.unwrap_or_else(|| network.users.intern(&user));
        if network.is_removed(user) {
            intake.removed_user += 1;
            return;
        }
        let place = known.place.unwrap_or_else(|| network.places.intern(&place));
        let visit = Visit { time, user, place };
        let sighting = match event_id {
            Some(id) => self.events.note(&id, visit, self.horizon()),
            None => Sighting::First,
        };
        match sighting {
            Sighting::First => {
                intake.kept += 1;
                intake.late += u64::from(self.clock.is_some_and(|clock| time < clock));
                intake.unknown_place += u64::from(!network.keywords.is_known(place));
                batch.push(visit);
            }
            Sighting::Repeat => intake.duplicate += 1,
            Sighting::Replaces(later) => {
                intake.duplicate += 1;
                // The later visit may still be in the batch, and must be in the log to be taken out of it.
                self.insert(batch, network);
                self.log.remove(later);
                self.recount_late(&[later], false, network);
                batch.push(visit);
            }
        }
    }

    /// Moves the batch into the log.
    fn insert(&mut self, batch: &mut Vec<Visit>, network: &Network) {
        self.log.insert(batch);
        self.recount_late(batch, true, network);
        batch.clear();
    }

    /// Brings the counts up to date with visits that the clock has already passed. It counts the others on its way.
    fn recount_late(&mut self, visits: &[Visit], gained: bool, network: &Network) {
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
