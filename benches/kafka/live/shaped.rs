//! The city with a shape: what to send for it, and which queries are easy there.

use std::collections::{HashMap, HashSet};

use regulars::internal::{City, bench_hooks, end_of_history};
use regulars::{CheckIn, Monitor, Options, Query};
use serde_json::json;

use super::causes::Cause;
use super::edits::Edit;
use crate::shapes::Shape;

/// A shape's regular makes one check-in in this many, in place of the city's.
const REGULAR_EVERY: usize = 200;
/// A few milliseconds.
const STEPS_IF_QUICK: u64 = 1_000_000;

pub struct Shaped<'a> {
    city: &'a City,
    shape: Shape,
    /// The city's queries whose kernels hold at most 100 users, with the shape, when the live stream begins.
    pub easy: HashSet<String>,
}

/// The city when the live stream begins, with no query.
fn monitor_of(city: &City) -> Monitor {
    let (mut monitor, end) = (Monitor::new(city.network(), Options::default()), end_of_history());
    monitor.ingest(city.check_ins(end.minus("30d".parse().unwrap())).take_while(|check_in| check_in.time <= end));
    monitor.advance(end);
    for query in city.queries() {
        bench_hooks::keep_counts(&mut monitor, query.window);
    }
    monitor
}

impl<'a> Shaped<'a> {
    pub fn new(name: &str, city: &'a City) -> Self {
        let (mut monitor, queries) = (monitor_of(city), city.queries());
        let shape = Shape::new(name, city, &monitor, &queries).unwrap();
        shape.add_to(&mut monitor).unwrap();
        Self { city, shape, easy: bench_hooks::tight(&monitor, queries).into_iter().map(|query| query.id).collect() }
    }

    /// Replays the stream check-in by check-in, to see when the queries of these changes change. Returns the quick ones.
    pub fn find_exact_causes(&self, causes: &mut [Cause], follow: bool) -> HashSet<String> {
        let mut monitor = monitor_of(self.city);
        self.shape.add_to(&mut monitor).unwrap();
        let mut quick = HashMap::new();
        for mut query in self.city.queries().into_iter().filter(|it| causes.iter().any(|cause| cause.query == it.id)) {
            query.follow = follow;
            monitor.register(query.clone()).unwrap();
            quick.insert(query.id.clone(), query);
        }
        monitor.advance(end_of_history());
        let count = causes.iter().map(|cause| cause.between.end).max().unwrap_or(0);
        let mut changed_at: HashMap<String, Vec<usize>> = HashMap::new();
        for (offset, check_in) in self.city.check_ins(end_of_history()).take(count).enumerate() {
            let time = check_in.time;
            monitor.ingest([self.regular_at(offset).map_or(check_in, |(user, place)| CheckIn::new(user, place, time))]);
            for change in monitor.advance(time) {
                let steps =
                    |query| bench_hooks::steps_to_kernel(&monitor, query) + bench_hooks::effort(&monitor, query).steps;
                if quick.get(&change.query).is_some_and(|query| steps(query) > STEPS_IF_QUICK) {
                    quick.remove(&change.query);
                }
                changed_at.entry(change.query).or_default().push(offset);
            }
        }
        for cause in causes {
            let Some(offsets) = changed_at.get_mut(&cause.query) else { continue };
            if let Some(at) = offsets.iter().position(|offset| cause.between.contains(offset)) {
                // A check-in that has the same time as the one before it can lie in the next change's range too.
                cause.likely = offsets.remove(at);
            }
        }
        quick.into_keys().collect()
    }

    /// The user and place of the live check-in at an offset, if it is the regular's.
    fn regular_at(&self, offset: usize) -> Option<(&str, &str)> {
        let (user, places) = self.shape.regular.as_ref().filter(|_| offset.is_multiple_of(REGULAR_EVERY))?;
        Some((user, &places[offset / REGULAR_EVERY % places.len()]))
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
        let (user, place) = self.regular_at(offset)?;
        let time = serde_json::from_slice::<serde_json::Value>(record).unwrap()["time"].take();
        Some(json!({"user": user, "place": place, "time": time}).to_string())
    }
}
