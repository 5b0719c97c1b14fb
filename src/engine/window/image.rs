//! The window as plain data, for snapshots.

use std::sync::Arc;

use super::{Log, Sales, Visit, Window};
use crate::engine::model::Time;
use crate::engine::network::Network;

/// A copy of the kept visits that shares their memory, so it is cheap to take and can be written out
/// on another thread.
#[derive(Debug, Clone, Default)]
pub struct Image {
    pub clock: Option<Time>,
    /// In time order, and under the ids that their check-ins gave, whatever aliases there are. They number users and places by position in the lists below.
    pub visits: Vec<Arc<Vec<Visit>>>,
    /// A removed user's id is blank.
    pub users: Vec<String>,
    pub places: Vec<String>,
    /// The hash of each event id, with the visit that stands for it. One id may have several users or places.
    pub events: Vec<(u128, Visit)>,
    /// With corrections: the hash of each sale's id, with the visit that its latest record makes.
    pub sales: Vec<(u128, Visit)>,
}

/// Where one chunk of visits ends and the next begins means nothing.
impl PartialEq for Image {
    fn eq(&self, other: &Self) -> bool {
        let [mine, theirs] = [self, other].map(|image| image.visits.iter().flat_map(|chunk| chunk.iter()));
        (self.clock, &self.users, &self.places, &self.events)
            == (other.clock, &other.users, &other.places, &other.events)
            && self.sales == other.sales
            && mine.eq(theirs)
    }
}

impl Window {
    pub fn image(&self, network: &Network) -> Image {
        let id_of = |user| if network.is_removed(user) { "" } else { network.users.name(user) };
        let mut image = Image {
            clock: self.clock,
            visits: self.original_log().chunks().cloned().collect(),
            users: network.users.numbers().map(id_of).map(str::to_owned).collect(),
            places: network.places.iter().map(str::to_owned).collect(),
            events: self.events.iter().filter(|(_, visit)| self.keeps(visit.time)).collect(),
            sales: self.sales.iter().filter(|(_, visit)| self.keeps(visit.time)).collect(),
        };
        if !self.to_purge.is_empty() {
            let stays = |visit: &Visit| !network.is_removed(visit.user);
            for chunk in image.visits.iter_mut().filter(|chunk| !chunk.iter().all(stays)) {
                Arc::make_mut(chunk).retain(stays);
            }
            image.events.retain(|(_, visit)| stays(visit));
            image.sales.retain(|(_, visit)| stays(visit));
        }
        image
    }

    /// Replaces every visit, and the clock. A visit that names no listed user or place is left out.
    pub fn restore(&mut self, image: Image, network: &mut Network) {
        let mut users = Vec::with_capacity(image.users.len());
        for id in &image.users {
            users.push(if id.is_empty() { None } else { Some(network.users.intern(id)) });
        }
        let places: Vec<_> = image.places.iter().map(|id| network.places.intern(id)).collect();
        let renumbered = |visit: &Visit| {
            let user = users.get(visit.user.index()).copied().flatten().filter(|&user| !network.is_removed(user))?;
            Some(Visit { time: visit.time, user, place: *places.get(visit.place.index())? })
        };
        self.log = Log::default();
        for chunk in image.visits {
            self.log.insert(&mut chunk.iter().filter_map(renumbered).collect::<Vec<_>>());
        }
        self.events = image.events.iter().filter_map(|(id, visit)| Some((*id, renumbered(visit)?))).collect();
        let sales = image.sales.iter().filter_map(|(id, visit)| Some((*id, renumbered(visit)?)));
        self.sales = Sales::new(sales, &self.events);
        self.merged = Arc::default();
        self.originals = Log::default();
        // Without a clock, moving visits leaves the counts alone. They are of the old log.
        self.clock = None;
        self.follow_aliases(network);
        self.clock = image.clock;
        self.drop_old();
        self.recount(network);
    }
}
