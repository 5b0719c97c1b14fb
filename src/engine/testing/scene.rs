//! Small worlds written out by hand.

use super::hour;
use crate::{CheckIn, Monitor, NetworkBuilder, Options, Place, Plan, Position};

/// Metres in a degree along the equator.
const DEGREE_M: f64 = 111_195.08;

pub struct Scene(pub NetworkBuilder);

impl Scene {
    /// Friendships are written like `ana-ben ana-cy`. Each place has an id, its metres along one street, and a keyword.
    pub fn new(friendships: &str, places: &[(&str, f64, &str)]) -> Self {
        let mut builder = NetworkBuilder::new();
        for (a, b) in friendships.split_whitespace().map(|pair| pair.split_once('-').unwrap()) {
            builder.friendship(a, b).unwrap();
        }
        for &(id, metres, keyword) in places {
            builder.place(Place::new(id, Position { lat: 0.0, lon: metres / DEGREE_M }, [keyword])).unwrap();
        }
        Self(builder)
    }

    /// A monitor at hour 100 that has these visits, and whose index has caught up.
    pub fn monitor(self, plan: Plan, visits: &[(&str, &str, usize)]) -> Monitor {
        let mut monitor = Monitor::new(self.0.build(), Options { plan, ..Options::default() });
        for &(user, place, count) in visits {
            monitor.ingest(vec![CheckIn::new(user, place, hour(100)); count]);
        }
        monitor.advance(hour(100));
        monitor.finish_upkeep();
        monitor
    }
}
