//! The synthetic sets of Bavi and Lian's experiments.
//!
//! The paper gives each user 8 to 40 friends, but does not say whom. Friends drawn evenly would share almost no
//! triangles, so here each is a friend's friend or is drawn in proportion to the friends that they already have.

use rand::RngExt;
use rand::seq::index;
use rand_distr::StandardNormal;

use super::world::{Point, Tie, World, end_of_history};
use super::{Random, random_for};
use crate::data::folder::writer::{OutFolder, WriteError};
use crate::engine::model::{CheckIn, Place, Query, Span, Threshold, Time};
use crate::engine::network::Network;

const JUNCTIONS: usize = 20_000;
const PLACES: usize = 10_000;
const KEYWORDS: usize = 50;
const SIDE_M: f64 = 11_000.0;

/// How often each keyword is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Spread {
    /// All alike.
    Uniform,
    /// Most often those in the middle of the dictionary.
    Gaussian,
    /// By Zipf's law with exponent 0.8.
    Zipf,
}

impl Spread {
    /// Some different keywords.
    fn keywords(self, count: usize, random: &mut Random) -> Vec<String> {
        let weight = |word: usize| match self {
            Self::Uniform => 1.0,
            Self::Gaussian => (-0.5 * ((word as f64 - 24.5) / (KEYWORDS as f64 / 6.0)).powi(2)).exp(),
            Self::Zipf => (word as f64 + 1.0).powf(-0.8),
        };
        let words = index::sample_weighted(random, KEYWORDS, weight, count).expect("every weight is positive");
        words.into_iter().map(|word| format!("k{word}")).collect()
    }
}

/// One synthetic set. Users and places are numbered from 0, and the keywords are `k0` to `k49`.
pub struct Paper {
    world: World,
    spread: Spread,
    seed: u64,
    /// The time, user and place of each check-in, in time order.
    visits: Vec<(Time, u32, u32)>,
}

impl std::fmt::Debug for Paper {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Paper").field("spread", &self.spread).field("seed", &self.seed).finish_non_exhaustive()
    }
}

impl Paper {
    /// Makes a set. The paper's have 10,000 to 200,000 users, and 30,000 by default.
    pub fn new(users: usize, spread: Spread, seed: u64) -> Self {
        let users = users.max(2);
        let random = &mut random_for("roads", seed);
        let mut coordinate = || random.random_range(0.0..SIDE_M);
        let junctions: Vec<_> = (0..JUNCTIONS).map(|_| Point(coordinate(), coordinate())).collect();
        let roads = gabriel_graph(&junctions);
        let place = |id: usize| {
            let [a, b] = roads[random.random_range(..roads.len())].map(|junction| junctions[junction as usize]);
            let position = a.towards(b, random.random()).position();
            Place::new(id.to_string(), position, spread.keywords(random.random_range(1..=8), random))
        };
        let places = (0..PLACES).map(place).collect();
        let ties = friendships(users as u32, &mut random_for("ties", seed));
        let world = World {
            users: (0..users).map(|id| id.to_string()).collect(),
            ties,
            junctions,
            roads,
            places,
            ..World::default()
        };
        Self { world, spread, seed, visits: visits(users as u32, &mut random_for("visits", seed)) }
    }

    /// Its friendships, places and roads.
    pub fn network(&self) -> Network {
        self.world.network()
    }

    /// Its check-ins in time order. All are in the 30 days up to [`end_of_history`].
    pub fn check_ins(&self) -> impl ExactSizeIterator<Item = CheckIn<'_>> {
        let World { users, places, .. } = &self.world;
        self.visits
            .iter()
            .map(|&(time, user, place)| CheckIn::new(&users[user as usize], &places[place as usize].id, time))
    }

    /// Queries with random seeds and keywords, and the paper's default for everything else.
    pub fn queries(&self, count: usize) -> Vec<Query> {
        let random = &mut random_for("queries", self.seed);
        let query = |number| {
            let user = &self.world.users[random.random_range(..self.world.users.len())];
            Query {
                min_influence: 0.4,
                min_user_visits: Threshold::Percent(40.0),
                min_place_visits: Threshold::Percent(40.0),
                max_distance_m: Some(5_000.0),
                shared_places: false,
                ..Query::new(format!("q{number}"), user, self.spread.keywords(7, random))
            }
        };
        (0..count).map(query).collect()
    }

    /// Writes a data folder, and returns the number of check-ins. `progress` hears of each one's time.
    pub(crate) fn write(&self, out: OutFolder, queries: usize, progress: impl Fn(Time)) -> Result<usize, WriteError> {
        self.world.write(out, self.check_ins().inspect(|check_in| progress(check_in.time)), &self.queries(queries))
    }
}

/// Joins two points where the circle on them as a diameter holds no other. Those are the edges of the Delaunay
/// triangulation that face an acute angle on each side.
fn gabriel_graph(points: &[Point]) -> Vec<[u32; 2]> {
    use delaunator::{EMPTY, next_halfedge, prev_halfedge};
    let mesh =
        delaunator::triangulate(&points.iter().map(|&Point(x, y)| delaunator::Point { x, y }).collect::<Vec<_>>());
    let faces_acute = |edge: usize| {
        let [a, b, apex] = [edge, next_halfedge(edge), prev_halfedge(edge)].map(|edge| points[mesh.triangles[edge]]);
        (a.0 - apex.0) * (b.0 - apex.0) + (a.1 - apex.1) * (b.1 - apex.1) > 0.0
    };
    let kept =
        |&(edge, &twin): &(usize, &usize)| edge < twin && faces_acute(edge) && (twin == EMPTY || faces_acute(twin));
    let ends = |(edge, _)| [edge, next_halfedge(edge)].map(|edge| mesh.triangles[edge] as u32);
    mesh.halfedges.iter().enumerate().filter(kept).map(ends).collect()
}

fn friendships(users: u32, random: &mut Random) -> Vec<Tie> {
    let mut ties: Vec<Tie> = Vec::new();
    let mut friends = vec![Vec::new(); users as usize];
    for user in 1..users {
        let wanted = random.random_range(8..=40);
        let mut chosen: Vec<u32> = if user as usize <= 2 * wanted { (0..user).take(wanted).collect() } else { vec![] };
        while chosen.len() < wanted.min(user as usize) {
            let other = match chosen.last().map(|&last| &friends[last as usize]) {
                Some(theirs) if random.random_bool(0.3) => Vec::as_slice(theirs)[random.random_range(..theirs.len())],
                _ => ties[random.random_range(..ties.len())].users[random.random_range(..2usize)],
            };
            if !chosen.contains(&other) {
                chosen.push(other);
            }
        }
        for &other in &chosen {
            let mut draw = || (500.0 + 200.0 * random.sample::<f64, _>(StandardNormal)).clamp(1.0, 1_000.0) as u16;
            ties.push(Tie { users: [other, user], influence: [draw(), draw()] });
            friends[other as usize].push(user);
        }
        friends[user as usize] = chosen;
    }
    ties
}

/// Each user visits 1 to 10 places, 1 to 10 times each.
fn visits(users: u32, random: &mut Random) -> Vec<(Time, u32, u32)> {
    let (end, seconds) = (end_of_history().as_micros(), Span::THIRTY_DAYS.as_micros() / 1_000_000);
    let mut visits = Vec::new();
    for user in 0..users {
        let count = random.random_range(1..=10);
        for place in index::sample(random, PLACES, count) {
            for _ in 0..random.random_range(1..=10) {
                let time = Time::from_micros(end - random.random_range(0..seconds) * 1_000_000);
                visits.extend(time.map(|time| (time, user, place as u32)));
            }
        }
    }
    visits.sort_unstable();
    visits
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roads_are_the_pairs_whose_circle_is_empty() {
        let random = &mut random_for("test", 1);
        let points: Vec<_> = (0..80).map(|_| Point(random.random(), random.random())).collect();
        let is_empty = |&[a, b]: &[u32; 2]| {
            let (a, b) = (points[a as usize], points[b as usize]);
            points.iter().all(|point| point.distance_m(a.towards(b, 0.5)) > a.distance_m(b) / 2.0 - 1e-12)
        };
        let expected: Vec<_> = (0..80).flat_map(|a| (a + 1..80).map(move |b| [a, b])).filter(is_empty).collect();
        let mut roads: Vec<_> = gabriel_graph(&points).into_iter().map(|[a, b]| [a.min(b), a.max(b)]).collect();
        roads.sort_unstable();
        assert_eq!(roads, expected);
    }
}
