//! The city with a shape: what to send for it, and which queries are easy there.

use std::collections::HashSet;

use regulars::internal::{City, bench_hooks, end_of_history};
use regulars::{CheckIn, Monitor, Options, Query};
use serde_json::json;

use super::edits::Edit;
use crate::shapes::Shape;

/// A shape's regular makes one check-in in this many, in place of the city's.
const REGULAR_EVERY: usize = 200;

pub struct Shaped {
    shape: Shape,
    /// The city's queries whose kernels hold at most 100 users, with the shape, when the live stream begins.
    pub easy: HashSet<String>,
}

impl Shaped {
    pub fn new(name: &str, city: &City) -> Self {
        let (mut monitor, end, queries) =
            (Monitor::new(city.network(), Options::default()), end_of_history(), city.queries());
        monitor.ingest(city.check_ins(end.minus("30d".parse().unwrap())).take_while(|check_in| check_in.time <= end));
        let shape = Shape::new(name, city, &monitor, &queries).unwrap();
        shape.add_to(&mut monitor).unwrap();
        for query in &queries {
            bench_hooks::keep_counts(&mut monitor, query.window);
        }
        Self { shape, easy: bench_hooks::tight(&monitor, queries).into_iter().map(|query| query.id).collect() }
    }

    pub fn queries(&self) -> &[Query] {
        &self.shape.queries
    }

    pub fn updates(&self) -> impl Iterator<Item = Edit> {
        let friendships = self.shape.friendships.iter().map(|it| Edit::friendship(&it.source, &it.target, Some(1.0)));
        friendships.chain(self.shape.place.iter().map(|it| {
            let place = json!({"id": it.id, "lat": it.position.lat, "lon": it.position.lon, "keywords": it.keywords});
            Edit { key: format!("place:{}", it.id), value: json!({"place": place}).to_string() }
        }))
    }

    /// The records that it adds to the history.
    pub fn history(&self) -> impl Iterator<Item = (String, Option<String>)> {
        self.shape.check_ins.iter().map(|CheckIn { user, place, time, .. }| {
            (user.to_string(), Some(json!({"user": user, "place": place, "time": time}).to_string()))
        })
    }

    /// What is sent in place of the city's record at an offset, if anything.
    pub fn in_place_of(&self, record: &[u8], offset: usize) -> Option<String> {
        let (user, places) = self.shape.regular.as_ref().filter(|_| offset.is_multiple_of(REGULAR_EVERY))?;
        let time = serde_json::from_slice::<serde_json::Value>(record).unwrap()["time"].take();
        Some(json!({"user": user, "place": places[offset / REGULAR_EVERY % places.len()], "time": time}).to_string())
    }
}
