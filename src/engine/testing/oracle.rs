//! The definition of a community, by brute force. It shares no code with the engine.

use std::collections::{BTreeMap, BTreeSet};

use super::TestData;
use crate::{Answer, Place, Query, Threshold, Time};

const SLACK: f64 = 1e-9;

pub type Ids<'a> = BTreeSet<&'a str>;

/// One query at one time.
pub struct Oracle<'a> {
    world: &'a TestData,
    query: &'a Query,
    visits: BTreeMap<&'a str, BTreeMap<&'a str, f64>>,
    friends: BTreeMap<&'a str, Ids<'a>>,
    /// The users who are near enough to the seed, and influenced enough.
    pub scope: Ids<'a>,
    too_far: BTreeSet<(&'a str, &'a str)>,
    pub min_user_visits: f64,
    stay_visits: f64,
    /// Those who were last published.
    members: BTreeSet<String>,
    min_place_visits: f64,
}

/// All that can be reached from `start`.
fn closure<'a>(start: &'a str, joined: impl Fn(&str, &str) -> bool, among: &Ids<'a>) -> Ids<'a> {
    let mut reached = Ids::from([start]);
    while let Some(next) = among.iter().find(|b| !reached.contains(*b) && reached.iter().any(|a| joined(a, b))) {
        reached.insert(next);
    }
    reached
}

impl<'a> Oracle<'a> {
    pub fn new(world: &'a TestData, query: &'a Query, at: Time) -> Self {
        let mut visits: BTreeMap<&str, BTreeMap<&str, f64>> = BTreeMap::new();
        for it in &world.check_ins {
            let counts = world.places.contains_key(&*it.place) && !world.removed.contains(&*it.user);
            if counts && at.minus(query.window) < it.time && it.time <= at {
                *visits.entry(&it.user).or_default().entry(&it.place).or_default() += 1.0;
            }
        }
        let mut friends: BTreeMap<&str, Ids<'_>> = BTreeMap::new();
        for (a, b) in world.friendships.keys() {
            friends.entry(a).or_default().insert(b);
            friends.entry(b).or_default().insert(a);
        }
        let metres = metres(world);
        let mut too_far = BTreeSet::new();
        for (user, visited) in &visits {
            let visited = Vec::from_iter(visited.keys().map(|it| &world.places[*it]).filter(|it| it.has_position));
            for (id, place) in world.places.iter().filter(|(_, place)| place.has_position && !visited.is_empty()) {
                let mean = visited.iter().map(|it| metres(it, place)).sum::<f64>() / visited.len() as f64;
                too_far.extend(
                    query.max_distance_m.is_some_and(|most| mean > most + SLACK).then_some((*user, id.as_str())),
                );
            }
        }
        let amount = |threshold, values: &mut dyn Iterator<Item = f64>| match threshold {
            Threshold::Visits(visits) => visits,
            Threshold::Percent(percent) => values.fold(0.0, f64::max) * percent / 100.0,
        };
        let mut averages = world.places.keys().filter_map(|place| average(visits.values(), place));
        let of_users = |threshold| amount(threshold, &mut visits.values().map(|it| it.values().sum())).max(0.5);
        Self {
            min_user_visits: of_users(query.min_user_visits),
            stay_visits: of_users(query.stay_visits.unwrap_or(query.min_user_visits)),
            members: BTreeSet::new(),
            min_place_visits: amount(query.min_place_visits, &mut averages),
            scope: scope(world, query, &friends),
            world,
            query,
            visits,
            friends,
            too_far,
        }
    }

    /// The same, given who was last published.
    pub fn after<'b>(self, members: impl IntoIterator<Item = &'b String>) -> Self {
        Self { members: members.into_iter().cloned().collect(), ..self }
    }

    /// Every place that qualifies for these members, if they are a community.
    pub fn places_of(&self, users: &Ids<'a>) -> Option<Ids<'a>> {
        let seed = self.query.user.as_str();
        if users.len() < 2 || !users.contains(seed) || !users.is_subset(&self.scope) {
            return None;
        }
        let visits: Vec<_> = users.iter().map(|user| self.visits.get(user)).collect::<Option<_>>()?;
        let Query { keywords, places: listed, .. } = self.query;
        let qualifies = |place: &&Place| {
            (keywords.is_empty() || keywords.iter().any(|keyword| keyword == "*" || place.keywords.contains(keyword)))
                && (listed.is_empty() || listed.contains(&place.id))
                && average(visits.iter().copied(), &place.id).is_some_and(|it| it >= self.min_place_visits - SLACK)
                && users.iter().all(|user| !self.too_far.contains(&(user, &place.id)))
        };
        let places: Ids<'a> = self.world.places.values().filter(qualifies).map(|place| place.id.as_str()).collect();
        let regular = |user: &&str| {
            let total = places.iter().filter_map(|p| self.visits[user].get(p)).sum::<f64>() + SLACK;
            total >= self.min_user_visits || total >= self.stay_visits && self.members.contains(*user)
        };
        let meet =
            |a: &str, b: &str| places.iter().any(|p| self.visits[a].contains_key(p) && self.visits[b].contains_key(p));
        let holds = users.iter().all(regular)
            && self.truss_connects(users)
            && (!self.query.shared_places || closure(seed, meet, users) == *users);
        holds.then_some(places)
    }

    fn truss_connects(&self, users: &Ids<'a>) -> bool {
        let mut edges: BTreeMap<&str, Ids<'_>> =
            users.iter().map(|&user| (user, &self.friends[user] & users)).collect();
        loop {
            let before = edges.clone();
            for (a, theirs) in &mut edges {
                theirs.retain(|b| before[a].intersection(&before[b]).count() + 2 >= self.query.k as usize);
            }
            if edges == before {
                return closure(&self.query.user, |a, b| edges[a].contains(b), users) == *users;
            }
        }
    }

    /// The members of every community, found by trying every subset.
    pub fn communities(&self) -> Vec<Ids<'a>> {
        let others: Vec<&str> = self.scope.iter().copied().filter(|user| *user != self.query.user).collect();
        let subset = |bits: u32| {
            let chosen = others.iter().enumerate().filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, user)| *user);
            chosen.chain([self.query.user.as_str()]).collect::<Ids<'a>>()
        };
        (1..1 << others.len()).map(subset).filter(|users| self.places_of(users).is_some()).collect()
    }

    /// Panics unless an answer is empty, or a community with all its places to which no single user can be added.
    pub fn assert_sound(&self, answer: &'a Answer) {
        assert!(answer.users.is_sorted() && answer.places.is_sorted());
        assert_eq!(answer.optimal, answer.upper_bound == answer.users.len());
        let users: Ids<'a> = answer.users.iter().map(String::as_str).collect();
        let places = Some(answer.places.iter().map(String::as_str).collect::<Ids<'a>>()).filter(|it| !it.is_empty());
        assert_eq!(self.places_of(&users), places, "{answer:?}");
        assert_eq!(users.is_empty(), places.is_none());
        for other in self.scope.difference(&users) {
            assert_eq!(self.places_of(&(&users | &Ids::from([*other]))), None, "{other} can join {answer:?}");
        }
    }
}

fn average<'a>(visits: impl Iterator<Item = &'a BTreeMap<&'a str, f64>>, place: &str) -> Option<f64> {
    let counts: Vec<f64> = visits.filter_map(|visited| visited.get(place)).copied().collect();
    (!counts.is_empty()).then(|| counts.iter().sum::<f64>() / counts.len() as f64)
}

fn scope<'a>(world: &'a TestData, query: &'a Query, friends: &BTreeMap<&'a str, Ids<'a>>) -> Ids<'a> {
    let mut near = Ids::from([query.user.as_str()]);
    for _ in 0..query.max_hops {
        near.extend(near.clone().iter().filter_map(|user| friends.get(user)).flatten());
    }
    let mut influence = BTreeMap::from([(query.user.as_str(), 1.0_f64)]);
    loop {
        let before = influence.clone();
        for it in world.friendships.values() {
            let on_topic = |topic: &String| {
                it.topics
                    .iter()
                    .find(|it| it.topic == *topic)
                    .map_or((0.0, 0.0), |it| (it.influence, it.reverse_influence))
            };
            let (forward, reverse) = query.topic.as_ref().map_or((it.influence, it.reverse_influence), on_topic);
            for (from, to, weight) in [(&it.source, &it.target, forward), (&it.target, &it.source, reverse)] {
                let product = influence.get(from.as_str()).unwrap_or(&0.0) * weight;
                let best = influence.entry(to).or_default();
                *best = best.max(product);
            }
        }
        if influence == before {
            return near.into_iter().filter(|user| influence[user] >= query.min_influence - SLACK).collect();
        }
    }
}

/// Floyd and Warshall's algorithm on the roads, or the haversine formula where there are none.
fn metres(world: &TestData) -> impl Fn(&Place, &Place) -> f64 {
    let count = world.junctions;
    let mut table = vec![vec![f64::INFINITY; count]; count];
    for (a, b, length_m) in world.roads.iter().copied().chain((0..count).map(|it| (it, it, 0.0))) {
        table[a][b] = table[a][b].min(length_m);
        table[b][a] = table[a][b];
    }
    for via in 0..count {
        let onward = table[via].clone();
        for row in &mut table {
            let to_via = row[via];
            for (best, rest) in row.iter_mut().zip(&onward) {
                *best = best.min(to_via + rest);
            }
        }
    }
    move |a, b| match (&a.node, &b.node) {
        (Some(a), Some(b)) => table[a.parse::<usize>().unwrap()][b.parse::<usize>().unwrap()],
        _ => {
            let (a, b, haversine) = (a.position, b.position, |degrees: f64| (degrees.to_radians() / 2.0).sin().powi(2));
            let across = a.lat.to_radians().cos() * b.lat.to_radians().cos() * haversine(a.lon - b.lon);
            2.0 * 6_371_008.8 * (haversine(a.lat - b.lat) + across).sqrt().asin()
        }
    }
}
