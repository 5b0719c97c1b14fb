//! The times of each user's visits in one window, for those who must read a user's habit without a pass over the log.

use super::log::Visit;
use crate::engine::model::Time;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::storage::{Lists, Rows};

/// Packed, since there is one for every visit.
#[derive(Clone, Copy, Default)]
#[repr(C, packed(4))]
struct Entry {
    micros: i64,
    place: PlaceIx,
}

impl Entry {
    fn of(visit: &Visit) -> Self {
        Self { micros: visit.time.as_micros(), place: visit.place }
    }
}

/// Each user's are in time order.
pub struct VisitTimes(Rows<Entry>);

impl VisitTimes {
    /// `visits` are in time order.
    pub fn new<'a>(visits: impl Iterator<Item = &'a Visit> + Clone, users: usize) -> Self {
        let by_user = Lists::grouped(users, visits.map(|visit| (visit.user, Entry::of(visit))));
        Self(Rows::build(users, |user, row| row.extend_from_slice(&by_user[user.index()])))
    }

    pub fn of(&self, user: UserIx) -> impl Iterator<Item = (Time, PlaceIx)> {
        self.0.get(user).iter().filter_map(|&Entry { micros, place }| Some((Time::from_micros(micros)?, place)))
    }

    /// Adds some visits, or takes them away.
    pub fn change(&mut self, visits: &[Visit], gained: bool) {
        self.0.fetch_to_edit(visits.iter().map(|visit| visit.user));
        for visit in visits {
            let (row, micros) = (self.0.get(visit.user), visit.time.as_micros());
            let first = row.partition_point(|entry| { entry.micros } < micros);
            if gained {
                self.0.insert(visit.user, first, Entry::of(visit));
            } else if let Some(offset) = row[first..].iter().position(|entry| { entry.place } == visit.place) {
                self.0.remove(visit.user, first + offset);
            }
        }
    }

    pub fn clear_user(&mut self, user: UserIx) {
        self.0.take(user);
    }
}
