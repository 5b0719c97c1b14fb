//! A world as plain lists, and random ones.

use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};

use super::Rng;
use crate::{
    CheckIn, Friendship, Monitor, Network, NetworkBuilder, NetworkUpdate, Options, Place, Position, Query, Span,
    Threshold, Time, TopicInfluence,
};

const KEYWORDS: [&str; 4] = ["burger", "fries", "tea", "gym"];
const TOPIC: &str = "food";

/// The time this many hours after the epoch.
pub fn hour(hours: i64) -> Time {
    Time::from_micros(hours * 3_600_000_000).unwrap()
}

/// How many users and places a random world draws from.
#[derive(Debug, Clone, Copy)]
pub struct Size {
    pub users: usize,
    pub places: usize,
}

impl Size {
    /// Few enough users to try every subset.
    pub const TINY: Self = Self { users: 9, places: 7 };
    /// Enough for long searches, and for users whom a query does not watch.
    pub const MEDIUM: Self = Self { users: 45, places: 24 };
}

#[derive(Debug, Clone)]
pub struct TestData {
    pub size: Size,
    /// By their ids in byte order.
    pub friendships: BTreeMap<(String, String), Friendship>,
    /// Where there are junctions, every place sits on one.
    pub places: BTreeMap<String, Place>,
    pub junctions: usize,
    pub roads: Vec<(usize, usize, f64)>,
    pub check_ins: Vec<CheckIn<'static>>,
    pub removed: BTreeSet<String>,
}

impl TestData {
    /// A network with no check-ins. Its figures are round, so values often fall exactly on a threshold.
    pub fn random(rng: &mut Rng, size: Size) -> Self {
        let junctions = if rng.random_bool(0.7) { size.places } else { 0 };
        let mut roads = Vec::new();
        for to in 1..junctions {
            for _ in 0..*[0, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 2, 2].choose(rng).unwrap() {
                roads.push((rng.random_range(0..to), to, f64::from(rng.random_range(0..7)) * 100.0));
            }
        }
        let (friendships, places, check_ins, removed) = Default::default();
        let mut world = Self { size, friendships, places, junctions, roads, check_ins, removed };
        let pairs = (size.users as f64 * rng.random_range(2.0..7.0)) as usize;
        for _ in 0..pairs {
            world.apply(&NetworkUpdate::SetFriendship(world.random_friendship(rng)));
        }
        for place in 0..size.places {
            world.apply(&NetworkUpdate::SetPlace(world.random_place(rng, place)));
        }
        world
    }

    fn random_user(&self, rng: &mut Rng) -> String {
        rng.random_range(0..self.size.users).to_string()
    }

    /// Friends have near numbers, so that larger worlds have triangles and several hops.
    pub fn random_friendship(&self, rng: &mut Rng) -> Friendship {
        let source = rng.random_range(0..self.size.users);
        let target = (source + rng.random_range(1..8)) % self.size.users;
        let mut influence = || *[0.0, 0.5, 0.8, 0.8, 1.0, 1.0].choose(rng).unwrap();
        let mut friendship = Friendship::new(source.to_string(), target.to_string());
        friendship.influence = influence();
        friendship.reverse_influence = influence();
        friendship.topics =
            vec![TopicInfluence { topic: TOPIC.into(), influence: influence(), reverse_influence: influence() }];
        friendship
    }

    fn random_place(&self, rng: &mut Rng, number: usize) -> Place {
        let position = Position { lat: 50.0 + rng.random_range(0.0..0.012), lon: rng.random_range(0.0..0.018) };
        let keywords: Vec<_> = KEYWORDS.into_iter().filter(|_| rng.random_bool(0.55)).collect();
        let node = (self.junctions > 0).then(|| rng.random_range(0..self.junctions).to_string());
        Place { node, ..Place::new(format!("p{number}"), position, keywords) }
    }

    /// One to three visits by one user to one place, within these hours. A few are by strangers, or to unknown places.
    pub fn random_visits(&self, rng: &mut Rng, hours: std::ops::RangeInclusive<i64>) -> Vec<CheckIn<'static>> {
        let stranger = rng.random_bool(0.05).then(|| format!("stranger{}", rng.random::<u16>()));
        let user = stranger.unwrap_or_else(|| self.random_user(rng));
        let place = format!("p{}", rng.random_range(0..=self.size.places));
        let count = *[1, 1, 2, 3].choose(rng).unwrap();
        (0..count).map(|_| CheckIn::new(user.clone(), place.clone(), hour(rng.random_range(hours.clone())))).collect()
    }

    /// Adds about three places for each user, visited in the hours up to 100.
    pub fn with_visits(mut self, rng: &mut Rng) -> Self {
        for _ in 0..self.size.users * rng.random_range(2..8) {
            self.check_ins.extend(self.random_visits(rng, 70..=102));
        }
        self
    }

    /// A query whose window is at most 48 hours.
    pub fn random_query(&self, rng: &mut Rng, id: &str) -> Query {
        let any = rng.random_bool(0.1);
        let count = rng.random_range(1..4);
        let keywords: Vec<_> = if any { vec!["*"] } else { KEYWORDS.sample(rng, count).copied().collect() };
        let mut query = Query::new(id, self.random_user(rng), keywords);
        let visits = |rng: &mut Rng, amounts: &[f64]| match rng.random_bool(0.1) {
            true => Threshold::Percent(*[20.0, 40.0, 50.0].choose(rng).unwrap()),
            false => Threshold::Visits(*amounts.choose(rng).unwrap()),
        };
        query.k = *[2, 2, 3, 3, 3, 4].choose(rng).unwrap();
        query.max_hops = rng.random_range(1..5);
        query.min_influence = *[0.0, 0.0, 0.0, 0.4, 0.64, 1.0].choose(rng).unwrap();
        query.topic = rng.random_bool(0.2).then(|| TOPIC.into());
        query.min_user_visits = visits(rng, &[1.0, 1.0, 2.0, 2.5, 4.0]);
        query.min_place_visits = visits(rng, &[0.0, 1.0, 1.5, 1.8, 2.0, 2.0]);
        query.max_distance_m = rng.random_bool(0.8).then(|| f64::from(rng.random_range(8..20)) * 50.0);
        query.window = Span::from_millis([12, 24, 24, 48].choose(rng).unwrap() * 3_600_000).unwrap();
        query.shared_places = rng.random_bool(0.5);
        query
    }

    /// Makes joining harder, and staying easier than that.
    pub fn with_stay_visits(rng: &mut Rng, query: Query) -> Query {
        let to_join = rng.random_range(2..6);
        let stay_visits = match rng.random_bool(0.1) {
            true => Threshold::Percent(15.0),
            false => Threshold::Visits(rng.random_range(1..to_join).into()),
        };
        Query { min_user_visits: Threshold::Visits(to_join.into()), stay_visits: Some(stay_visits), ..query }
    }

    pub fn random_update(&self, rng: &mut Rng) -> NetworkUpdate {
        let (place, friendship) = (rng.random_range(0..=self.size.places), self.random_friendship(rng));
        match rng.random_range(0..20) {
            0 => NetworkUpdate::RemoveUser(self.random_user(rng)),
            1..3 => NetworkUpdate::RemovePlace(format!("p{place}")),
            3..9 => NetworkUpdate::SetPlace(self.random_place(rng, place)),
            9..14 => NetworkUpdate::RemoveFriendship(friendship.source, friendship.target),
            _ => NetworkUpdate::SetFriendship(friendship),
        }
    }

    pub fn apply(&mut self, update: &NetworkUpdate) {
        let key = |a: &String, b: &String| (a.min(b).clone(), a.max(b).clone());
        match update {
            NetworkUpdate::SetFriendship(it) => _ = self.friendships.insert(key(&it.source, &it.target), it.clone()),
            NetworkUpdate::RemoveFriendship(a, b) => _ = self.friendships.remove(&key(a, b)),
            NetworkUpdate::SetPlace(place) => _ = self.places.insert(place.id.clone(), place.clone()),
            NetworkUpdate::RemovePlace(id) => _ = self.places.remove(id),
            NetworkUpdate::RemoveUser(id) => _ = self.removed.insert(id.clone()),
            NetworkUpdate::NameUser(..) => {}
            NetworkUpdate::AliasUser(..) | NetworkUpdate::AliasPlace(..) => unreachable!("these worlds are clean data"),
        }
        self.friendships.retain(|(a, b), _| a != b && !self.removed.contains(a) && !self.removed.contains(b));
    }

    /// The network, built from its rows in a random order.
    pub fn network(&self, rng: &mut Rng) -> Network {
        fn shuffled<T>(rows: impl IntoIterator<Item = T>, rng: &mut Rng) -> Vec<T> {
            let mut rows: Vec<T> = rows.into_iter().collect();
            rows.shuffle(rng);
            rows
        }
        let mut builder = NetworkBuilder::new();
        for it in shuffled(self.friendships.values(), rng) {
            let topics = it.topics.iter().map(|it| (Some(it.topic.as_str()), it.influence, it.reverse_influence));
            for (topic, forward, reverse) in topics.chain([(None, it.influence, it.reverse_influence)]) {
                builder.influence(&it.source, &it.target, topic, forward).unwrap();
                builder.influence(&it.target, &it.source, topic, reverse).unwrap();
            }
        }
        for junction in shuffled(0..self.junctions, rng) {
            builder.junction(&junction.to_string(), Position { lat: 50.0, lon: junction as f64 * 1e-3 }).unwrap();
        }
        for (a, b, length_m) in shuffled(&self.roads, rng) {
            builder.road(&a.to_string(), &b.to_string(), *length_m).unwrap();
        }
        for place in shuffled(self.places.values(), rng) {
            builder.place(place.clone()).unwrap();
        }
        builder.build()
    }

    /// A new monitor that has been given everything, in a random order, and whose clock is at `at`.
    pub fn monitor(&self, rng: &mut Rng, options: &Options, at: Time) -> Monitor {
        let mut monitor = Monitor::new(self.network(rng), options.clone());
        let mut check_ins: Vec<_> =
            self.check_ins.iter().filter(|it| !self.removed.contains(&*it.user)).cloned().collect();
        check_ins.shuffle(rng);
        monitor.ingest(check_ins);
        monitor.advance(at);
        monitor
    }
}
