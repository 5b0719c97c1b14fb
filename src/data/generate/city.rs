//! A city of any size, and the queries that its businesses would ask.

use std::collections::HashMap;

use rand::RngExt;

use super::habits::{Habits, Population};
use super::names::{self, KINDS, Kind, SOCIAL_KINDS};
use super::people::{Group, People};
use super::town::Town;
use super::world::{World, end_of_history};
use super::{Random, random_for};
use crate::data::folder::writer::{OutFolder, WriteError};
use crate::engine::model::{CheckIn, Query, Span, Threshold, Time};
use crate::engine::network::Network;

/// Up to this many users, a city is one to watch: its windows are short, its queries plain, and everything has a name.
const MOST_USERS_TO_WATCH: usize = 1_000;

/// How large a city is. Each figure can be changed alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CitySize {
    /// At least 2.
    pub users: usize,
    /// At least 32.
    pub places: usize,
    /// The mean number in 30 days.
    pub check_ins: usize,
    /// Registered queries.
    pub queries: usize,
}

impl CitySize {
    /// The demo's city, whose communities change every few days.
    pub fn demo() -> Self {
        Self::of(300)
    }

    /// The benchmarks' city: 200,000 users, 50,000 places, 5 million check-ins in 30 days, and 1,000 queries.
    pub fn large() -> Self {
        Self::of(200_000)
    }

    /// A city with everything in proportion to its users.
    pub fn of(users: usize) -> Self {
        let each = if users <= MOST_USERS_TO_WATCH { 60 } else { 25 };
        Self { users, places: (users / 4).max(120), check_ins: users * each, queries: (users / 200).max(10) }
    }

    /// The window of most queries.
    fn usual_window(self) -> Span {
        days(if self.users <= MOST_USERS_TO_WATCH { 5 } else { 30 })
    }
}

fn days(count: u32) -> Span {
    Span::from_days(count.into()).unwrap_or(Span::THIRTY_DAYS)
}

/// Streets, neighbourhoods, friend groups and their habits.
pub struct City {
    size: CitySize,
    seed: u64,
    world: World,
    town: Town,
    people: People,
}

impl std::fmt::Debug for City {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("City").field("size", &self.size).field("seed", &self.seed).finish_non_exhaustive()
    }
}

impl City {
    /// Makes a city. The same size and seed give the same one.
    pub fn new(size: CitySize, seed: u64) -> Self {
        let mut world = World { users: names::users(size.users.max(2)), ..World::default() };
        let town = Town::new(size.places, &mut world, &mut random_for("town", seed));
        let people = People::new(world.users.len(), &town, &mut random_for("people", seed));
        world.ties = people.ties(town.neighbourhoods.len(), &mut random_for("ties", seed));
        if size.users <= MOST_USERS_TO_WATCH {
            world.user_names = (0..world.users.len()).map(names::person).collect();
            for place in &mut world.places {
                place.name = Some(names::sign(&place.id));
            }
        }
        Self { size, seed, world, town, people }
    }

    /// Its friendships, places and roads.
    pub fn network(&self) -> Network {
        self.world.network()
    }

    /// Check-ins after `start`, in time order, without end.
    pub fn check_ins(&self, start: Time) -> impl Iterator<Item = CheckIn<'_>> + Send {
        let population = Population {
            world: &self.world,
            town: &self.town,
            people: &self.people,
            seed: self.seed,
            check_ins: self.size.check_ins,
            usual_window: self.size.usual_window(),
        };
        Habits::new(population, start)
    }

    /// Queries whose windows are at most 30 days. Asking for more leaves the first ones the same.
    pub fn queries(&self) -> Vec<Query> {
        let random = &mut random_for("queries", self.seed);
        let mut asked = HashMap::new();
        let query = |number| {
            let mut query = match self.size.users <= MOST_USERS_TO_WATCH {
                true => self.plain_query(number, random),
                false => self.mixed_query(random),
            };
            query.id = format!("{}-with-{}", query.keywords[0], query.user);
            let times = asked.entry(query.id.clone()).and_modify(|times| *times += 1).or_insert(1);
            if *times > 1 {
                query.id = format!("{}-{times}", query.id);
            }
            query
        };
        (0..self.size.queries).map(query).collect()
    }

    /// A busy member of a group, as a business would pick a loyal customer, and the kind of place that the group likes.
    fn loyal_customer(&self, group: usize, random: &mut Random) -> (&str, &'static Kind) {
        let Group { members, haunts, .. } = &self.people.groups[group];
        let [a, b] = [(); 2].map(|()| one_of(members, random) as usize);
        let user = if self.people.persons[a].activity > self.people.persons[b].activity { a } else { b };
        (&self.world.users[user], &KINDS[self.town.kinds[haunts[0] as usize]])
    }

    fn plain_query(&self, number: usize, random: &mut Random) -> Query {
        // Striding through the groups gives each query its own, in another part of town.
        let (user, kind) = self.loyal_customer(number * 101 % self.people.groups.len(), random);
        Query {
            max_hops: 2,
            min_influence: 0.5,
            min_user_visits: Threshold::Visits(2.0),
            min_place_visits: Threshold::Visits(1.5),
            max_distance_m: Some(2_500.0),
            window: self.size.usual_window(),
            ..Query::new("", user, [kind.keyword])
        }
    }

    fn mixed_query(&self, random: &mut Random) -> Query {
        let (user, kind) = self.loyal_customer(one_of(&self.people.persons, random).group as usize, random);
        let other = KINDS[random.random_range(..SOCIAL_KINDS)].keyword;
        let keywords = match random.random_range(0..10) {
            0 => vec![other],
            1..=3 => vec![kind.family],
            4..=5 if other != kind.keyword => vec![kind.keyword, other],
            _ => vec![kind.keyword],
        };
        let window_days = one_of(&[7, 14, 30, 30, 30, 30], random);
        let visits = one_of(&[2.0, 3.0, 4.0, 5.0, 8.0], random) * f64::from(window_days) / 30.0;
        let metres = one_of(&[0.0, 0.0, 2_500.0, 3_000.0, 3_500.0, 4_000.0, 5_000.0, 6_000.0], random);
        Query {
            k: one_of(&[2, 2, 3, 3, 3, 3, 3, 4, 4, 5], random),
            max_hops: one_of(&[1, 2, 2, 2, 3, 3, 3, 3, 3, 4], random),
            min_influence: one_of(&[0.0, 0.0, 0.1, 0.2, 0.3, 0.5], random),
            min_user_visits: Threshold::Visits(visits.ceil()),
            min_place_visits: Threshold::Visits(one_of(&[1.0, 1.5, 1.5, 2.0, 2.0, 3.0], random)),
            max_distance_m: (metres > 0.0).then_some(metres),
            window: days(window_days),
            shared_places: random.random_bool(0.85),
            ..Query::new("", user, keywords)
        }
    }

    /// Writes a data folder with `history` of check-ins, and returns their number. `progress` hears of each one's time.
    pub(crate) fn write(&self, out: OutFolder, history: Span, progress: impl Fn(Time)) -> Result<usize, WriteError> {
        let end = end_of_history();
        let check_ins = self.check_ins(end.minus(history)).take_while(|check_in| check_in.time <= end);
        self.world.write(out, check_ins.inspect(|check_in| progress(check_in.time)), &self.queries())
    }
}

fn one_of<T: Copy>(choices: &[T], random: &mut Random) -> T {
    choices[random.random_range(..choices.len())]
}
