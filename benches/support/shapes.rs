//! Hard shapes that can be added to the city.

use anyhow::{Result, bail};
use regulars::internal::{City, bench_hooks, end_of_history};
use regulars::{CheckIn, Friendship, Monitor, NetworkUpdate, Place, Position, Query, Span};

/// The name and description of each.
pub const SHAPES: [(&str, &str); 9] = [
    ("none", "The city as it is"),
    ("celebrity", "A celebrity with 50,000 friends, among them every seed"),
    ("station", "A station that everyone visits, with every query's keyword"),
    ("bot", "A bot with a million check-ins all over town, and 100 seeds as friends"),
    ("clique", "A clique of 500 friends, with 10 queries inside it"),
    ("expiry", "A million visits that expire in one step"),
    ("hops", "One more query with `max_hops` 10, any place and no other limit"),
    ("far", "The same with `max_distance_m` 3000"),
    ("everyone", "One more query, for every group at any place within 2,000 m"),
];

/// What a shape adds to the city.
#[derive(Default)]
pub struct Shape {
    pub friendships: Vec<Friendship>,
    pub place: Option<Place>,
    pub check_ins: Vec<CheckIn<'static>>,
    pub queries: Vec<Query>,
    /// Its central user, who keeps checking in, and their places.
    pub regular: Option<(String, Vec<String>)>,
}

impl Shape {
    /// `monitor` holds the city, and `queries` are the ones that it will have.
    pub fn new(name: &str, city: &City, monitor: &Monitor, queries: &[Query]) -> Result<Self> {
        let (mut shape, now) = (Self::default(), end_of_history());
        let sample: Vec<CheckIn<'_>> = city.check_ins(now.minus("30d".parse::<Span>()?)).take(1_000_000).collect();
        let distinct = |id: for<'a> fn(&'a CheckIn<'_>) -> &'a str| {
            let mut ids: Vec<&str> = sample.iter().map(id).collect();
            ids.sort_unstable();
            ids.dedup();
            ids
        };
        let (users, places) = (distinct(|it| &it.user), distinct(|it| &it.place));
        let seeds: Vec<&str> = queries.iter().map(|query| query.user.as_str()).collect();
        let visit = |user: &str, place: &str, time| CheckIn::new(user.to_owned(), place.to_owned(), time);
        let mut add_regular = |friends: Vec<&str>, visited: Vec<&str>| {
            shape.friendships = friends.into_iter().map(|friend| Friendship::new(name, friend)).collect();
            shape.check_ins = visited.iter().map(|place| visit(name, place, now)).collect();
            shape.regular = Some((name.into(), visited.into_iter().step_by(7).take(30).map(str::to_owned).collect()));
        };
        match name {
            "none" => {}
            "celebrity" => {
                let fans = users.iter().step_by((users.len() / 49_000).max(1)).take(49_000).chain(&seeds);
                add_regular(fans.copied().collect(), sample.iter().take(60).flat_map(|it| [&*it.place; 3]).collect());
            }
            "bot" => add_regular(seeds[..100].to_vec(), places.iter().copied().cycle().take(1_000_000).collect()),
            "station" => {
                let keywords = queries.iter().map(|query| query.keywords[0].clone());
                let centre = bench_hooks::position(monitor, &sample[0].place);
                shape.place = Some(Place::new(name, centre.unwrap_or(Position { lat: 0.0, lon: 0.0 }), keywords));
                shape.check_ins = users.iter().map(|user| visit(user, name, now)).collect();
            }
            "clique" => {
                let members: Vec<&str> = users.iter().step_by(users.len() / 500).take(500).copied().collect();
                for (at, a) in members.iter().enumerate() {
                    shape.friendships.extend(members[..at].iter().map(|b| Friendship::new(*a, *b)));
                }
                for (like, seed) in queries.iter().zip(&members).take(10) {
                    let mut query = like.clone();
                    (query.id, query.user) = (format!("clique-{seed}"), (*seed).to_owned());
                    query.keywords = vec!["*".into()];
                    shape.queries.push(query);
                }
            }
            "expiry" => {
                // They join the sixth of a million that expire in any day.
                let oldest = now.minus("29d".parse::<Span>()?);
                shape.check_ins = sample.iter().map(|it| visit(&it.user, &it.place, oldest)).collect();
            }
            "hops" | "far" => {
                let mut query = Query::new(name, seeds[0], ["*"]);
                (query.max_hops, query.max_distance_m) = (10, (name == "far").then_some(3_000.0));
                shape.queries.push(query);
            }
            "everyone" => {
                let mut query = Query::new(name, "*", ["*"]);
                query.max_distance_m = Some(2_000.0);
                shape.queries.push(query);
            }
            _ => bail!("no shape is called {name:?}; the shapes are {:?}", SHAPES.map(|(name, _)| name)),
        }
        Ok(shape)
    }

    /// Adds all but its queries.
    pub fn add_to(&self, monitor: &mut Monitor) -> Result<()> {
        let friendships = self.friendships.iter().cloned().map(NetworkUpdate::SetFriendship);
        for update in friendships.chain(self.place.clone().map(NetworkUpdate::SetPlace)) {
            monitor.update(update)?;
        }
        monitor.ingest(self.check_ins.iter().cloned());
        monitor.advance(end_of_history());
        Ok(())
    }
}
