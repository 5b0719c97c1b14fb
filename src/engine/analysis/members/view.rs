//! A published community in the engine's terms, with its members' visits.

use std::collections::BTreeMap;

use hashbrown::HashSet;

use super::habit::{Habit, VisitTimes};
use super::remainder::Remainder;
use crate::engine::model::{Answer, Query, Span, Time};
use crate::engine::monitor::Monitor;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::search::{Criteria, World};

/// A community or a group, and its query.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub query: &'a Query,
    pub answer: &'a Answer,
}

pub struct CommunityView<'a> {
    pub query: &'a Query,
    pub answer: &'a Answer,
    pub world: World<'a>,
    pub now: Time,
    rules: Criteria,
    /// In the answer's order, as `habits` is. `None` stands for an id that is no longer held.
    pub users: Vec<Option<UserIx>>,
    pub habits: Vec<Habit>,
}

impl CommunityView<'_> {
    pub(super) fn remainder(&self) -> Remainder<'_> {
        let seed = self.world.network.user_number(self.answer.seed.as_ref().unwrap_or(&self.query.user));
        let members = self.users.iter().flatten().copied().collect();
        Remainder::new(members, seed, self.query.is_every_group(), &self.rules, self.world)
    }
}

/// What `read` makes of each community, in the order given. The log is read once for each window length, and a query's
/// rules are resolved once for a run of its groups.
pub fn read_each<T>(
    monitor: &Monitor,
    subjects: &[Subject<'_>],
    mut read: impl FnMut(&CommunityView<'_>) -> T,
) -> Vec<T> {
    let mut by_window: BTreeMap<Span, Vec<usize>> = BTreeMap::new();
    for (position, subject) in subjects.iter().enumerate() {
        by_window.entry(subject.query.window).or_default().push(position);
    }
    let (network, window, now) = (monitor.network(), monitor.window(), monitor.now());
    let mut results = BTreeMap::new();
    for (length, positions) in by_window {
        let counted;
        let counts = match window.counts(length) {
            Some(counts) => counts,
            None => {
                counted = window.count_once(length, network);
                &counted
            }
        };
        let world = World { network, counts };
        let everyone = positions.iter().flat_map(|&position| &subjects[position].answer.users);
        let times = VisitTimes::of(everyone.filter_map(|id| network.users.find(id)), window, length, network);
        for run in positions.chunk_by(|&a, &b| std::ptr::eq(subjects[a].query, subjects[b].query)) {
            let of_query = Criteria::of(subjects[run[0]].query, world);
            for &position in run {
                let Subject { query, answer } = subjects[position];
                let places = answer.places.iter().filter_map(|id| network.places.find(id));
                let places: HashSet<PlaceIx> = places.filter(|&place| network.keywords.is_known(place)).collect();
                let users: Vec<_> = answer.users.iter().map(|id| network.users.find(id)).collect();
                let mut rules = of_query.clone().with_members(users.iter().flatten().copied());
                if query.each_place {
                    rules.wanted = rules.wanted.only_at(places.iter().copied().collect());
                }
                let needed = rules.thresholds.stay_visits;
                let habit = |user: &Option<UserIx>| {
                    Habit::of(&user.map(|user| times.at(user, &places)).unwrap_or_default(), needed, length, now)
                };
                let habits = users.iter().map(habit).collect();
                results.insert(position, read(&CommunityView { query, answer, world, now, rules, users, habits }));
            }
        }
    }
    results.into_values().collect()
}
