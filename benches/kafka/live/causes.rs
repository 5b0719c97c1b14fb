//! Which check-in caused a change, worked out from what a daemon publishes.
//!
//! A check-in adds its own visit, and moves the clock so that others leave the window. Both are *events* of that check-in.
//! A change's `at` is too late to time it from: a hard query skips steps, and answers for a moment long after the cause.
//! But the cause lies before `at`, and after the last check-in that the query's previous answer is known to reflect. That
//! is known from the `at` of its previous change, and from the progress written before this one.
//!
//! Whether some users are a community depends only on their own visits. So of the events in between, those *bear on* the
//! change that are by a member before or after it, and either are at one of the places before or after it, or alter the
//! member's distinct places under a `max_distance_m`. Without one, the old and the new answer were both communities all
//! along, and the change is a tie settled another way, or a search that is not proven.
//!
//! | Figure | Is timed from |
//! |---|---|
//! | The latency | The first such event whose user or place the change adds or removes, or else as below. |
//! | At most | The first such event. If there is none, the first check-in in between. |
//!
//! Both err on the long side. The second is loose for a community of thousands, whose members have events all the time. Both grow with the
//! slowest query's lag, which holds the progress back. So for easy queries the latency is timed from the first check-in in
//! between at which the query changes in a replay of single check-ins, if there is one that caused no earlier change.

use std::borrow::Cow;
use std::collections::HashSet;
use std::time::Instant;

use foldhash::HashMap;
use regulars::internal::{City, end_of_history};
use regulars::{Change, CheckIn, Query, Span, Time};

/// A change, and the offsets of the check-ins that it is timed from.
pub struct Cause {
    pub seen: Instant,
    pub likely: usize,
    pub earliest: usize,

    pub query: String,
    /// The check-ins that it lies among.
    pub between: std::ops::Range<usize>,
    /// False if no event bears on it.
    pub is_traced: bool,
}

struct Visit<'a> {
    time: Time,
    place: Cow<'a, str>,
    /// `None` in the history.
    offset: Option<u32>,
}

/// The history, and the first check-ins of the live stream.
pub struct Visits<'a> {
    /// In order of time.
    of_user: HashMap<Cow<'a, str>, Vec<Visit<'a>>>,
    /// The time of each live check-in, by offset.
    times: Vec<Time>,
}

/// A visit that entered or left a window.
struct Event<'a> {
    offset: usize,
    place: &'a str,
    alters_distinct_places: bool,
}

impl<'a> Visits<'a> {
    pub fn new(city: &'a City, live: usize) -> Self {
        let mut visits = Self { of_user: HashMap::default(), times: Vec::new() };
        let end = end_of_history();
        for check_in in city.check_ins(end.minus("30d".parse().unwrap())).take_while(|check_in| check_in.time <= end) {
            visits.add(check_in, None);
        }
        for (check_in, offset) in city.check_ins(end).take(live).zip(0..) {
            visits.times.push(check_in.time);
            visits.add(check_in, Some(offset));
        }
        visits
    }

    fn add(&mut self, CheckIn { user, place, time, .. }: CheckIn<'a>, offset: Option<u32>) {
        self.of_user.entry(user).or_default().push(Visit { time, place, offset });
    }

    /// How many check-ins must have been read for the clock to be at this time.
    fn read_by(&self, clock: Time) -> usize {
        if clock <= end_of_history() { 0 } else { self.times.partition_point(|&time| time < clock) + 1 }
    }

    /// How many may have been.
    fn read_at_most(&self, clock: Time) -> usize {
        self.times.partition_point(|&time| time <= clock)
    }

    fn events(&self, user: &str, window: Span, offsets: &std::ops::Range<usize>) -> Vec<Event<'_>> {
        let visits = self.of_user.get(user).map_or(&[][..], Vec::as_slice);
        let mut events = Vec::new();
        for (at, visit) in visits.iter().enumerate() {
            let is_alongside = |other: &Visit<'_>| {
                other.place == visit.place && other.time.max(visit.time).minus(window) < other.time.min(visit.time)
            };
            let leaves = self.times.partition_point(|time| time.minus(window) < visit.time);
            // It is the first at its place if no earlier one is still in the window, and the last if no later one is yet.
            let sides =
                [(visit.offset.map(|offset| offset as usize), &visits[..at]), (Some(leaves), &visits[at + 1..])];
            // One that had left before the live stream began is no event of the first check-in.
            let was_in_window = visit.time > end_of_history().minus(window);
            for (offset, others) in sides {
                if let Some(offset) = offset.filter(|offset| was_in_window && offsets.contains(offset)) {
                    let alters_distinct_places = !others.iter().any(is_alongside);
                    events.push(Event { offset, place: &visit.place, alters_distinct_places });
                }
            }
        }
        events
    }
}

/// What a subscriber knows of one query.
pub struct Followed {
    query: Query,
    users: HashSet<String>,
    places: HashSet<String>,
    at: Time,
}

impl Followed {
    pub fn new(query: Query) -> Self {
        Self { query, users: HashSet::new(), places: HashSet::new(), at: Time::EPOCH }
    }

    /// Takes in the query's next change. `settled` check-ins were reflected in every answer before it was written. It
    /// returns the cause if that can be among the check-ins from `first` on.
    pub fn apply(
        &mut self,
        change: &Change,
        seen: Instant,
        settled: usize,
        first: usize,
        visits: &Visits<'_>,
    ) -> Option<Cause> {
        self.users.extend(change.users_added.iter().cloned());
        self.places.extend(change.places_added.iter().cloned());
        let end = visits.read_at_most(change.at);
        let cause = (end > first).then(|| {
            let start = settled.max(visits.read_by(self.at)).clamp(first, end - 1);
            self.cause(change, seen, start..end, visits)
        });
        for user in &change.users_removed {
            self.users.remove(user);
        }
        for place in &change.places_removed {
            self.places.remove(place);
        }
        self.at = change.at;
        cause
    }

    /// It is called with the members and places of both before and after.
    fn cause(&self, change: &Change, seen: Instant, between: std::ops::Range<usize>, visits: &Visits<'_>) -> Cause {
        let named_users: HashSet<&String> = change.users_added.iter().chain(&change.users_removed).collect();
        let named_places: HashSet<&str> =
            change.places_added.iter().chain(&change.places_removed).map(String::as_str).collect();
        let (mut bearing, mut named) = (Vec::new(), Vec::new());
        for user in &self.users {
            for event in visits.events(user, self.query.window, &between) {
                let moves_user = event.alters_distinct_places && self.query.max_distance_m.is_some();
                if moves_user || self.places.contains(event.place) {
                    bearing.push(event.offset);
                    if named_users.contains(user) || named_places.contains(event.place) {
                        named.push(event.offset);
                    }
                }
            }
        }
        let earliest = bearing.iter().copied().min().unwrap_or(between.start);
        let likely = named.into_iter().min().unwrap_or(earliest);
        Cause { seen, likely, earliest, between, is_traced: !bearing.is_empty(), query: self.query.id.clone() }
    }
}
