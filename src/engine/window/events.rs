//! The event ids that have been seen, by which a repeated check-in is recognised.

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;

use super::log::Visit;
use crate::engine::model::Time;
use crate::engine::network::{PlaceIx, UserIx};

/// An id may be unique only for each till or table, so another user or place makes another event.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Event {
    /// Bytes, since the alignment of a `u128` would make each entry half as large again.
    id_hash: [u8; 16],
    user: UserIx,
    place: PlaceIx,
}

impl Event {
    fn new(id_hash: u128, visit: Visit) -> Self {
        Self { id_hash: id_hash.to_le_bytes(), user: visit.user, place: visit.place }
    }

    fn visit_at(self, time: Time) -> Visit {
        Visit { time, user: self.user, place: self.place }
    }
}

/// What a check-in is to its event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sighting {
    First,
    Repeat,
    /// A repeat that is dated before this visit, which stood for the event until now.
    Replaces(Visit),
}

/// The time of the visit that stands for each event. It is the earliest, whichever came first, so that the order of
/// arrival does not matter.
#[derive(Default)]
pub struct Events(HashMap<Event, Time>);

impl Events {
    /// Notes the hash of a check-in's id. An event at or before `horizon` has left the log, and counts as never seen.
    #[inline]
    pub fn note(&mut self, id_hash: u128, visit: Visit, horizon: Option<Time>) -> Sighting {
        match self.0.entry(Event::new(id_hash, visit)) {
            Entry::Occupied(mut known) if Some(*known.get()) > horizon => {
                if visit.time < *known.get() {
                    Sighting::Replaces(Visit { time: known.insert(visit.time), ..visit })
                } else {
                    Sighting::Repeat
                }
            }
            entry => {
                entry.insert(visit.time);
                Sighting::First
            }
        }
    }

    /// The time of the event with this visit's user and place.
    pub fn time_of(&self, id_hash: u128, visit: Visit) -> Option<Time> {
        self.0.get(&Event::new(id_hash, visit)).copied()
    }

    /// Says whether that event was known.
    pub fn forget(&mut self, id_hash: u128, visit: Visit) -> bool {
        self.0.remove(&Event::new(id_hash, visit)).is_some()
    }

    /// The hash of each id, with its visit.
    pub fn iter(&self) -> impl Iterator<Item = (u128, Visit)> {
        self.0.iter().map(|(event, &time)| (u128::from_le_bytes(event.id_hash), event.visit_at(time)))
    }

    pub fn retain(&mut self, wanted: impl Fn(Visit) -> bool) {
        self.0.retain(|event, time| wanted(event.visit_at(*time)));
        if self.0.len() * 4 < self.0.capacity() {
            self.0.shrink_to_fit();
        }
    }
}

impl FromIterator<(u128, Visit)> for Events {
    fn from_iter<I: IntoIterator<Item = (u128, Visit)>>(events: I) -> Self {
        Self(events.into_iter().map(|(id_hash, visit)| (Event::new(id_hash, visit), visit.time)).collect())
    }
}
