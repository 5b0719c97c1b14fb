//! A generated network as plain lists, which can be built in memory or written as a data folder.

use crate::data::folder::writer::{OutFolder, WriteError};
use crate::engine::model::{CheckIn, FieldError, Place, Position, Query, Time};
use crate::engine::network::{Network, NetworkBuilder};

const METRES_PER_DEGREE: f64 = 111_195.08;

/// When generated histories end: 2026-01-31T00:00:00Z.
pub fn end_of_history() -> Time {
    Time::from_micros(1_769_817_600_000_000).unwrap_or(Time::EPOCH)
}

/// Metres east and north of where the equator meets the prime meridian. No real town is there.
#[derive(Clone, Copy)]
pub struct Point(pub f64, pub f64);

impl Point {
    pub fn distance_m(self, other: Self) -> f64 {
        (self.0 - other.0).hypot(self.1 - other.1)
    }

    pub fn towards(self, other: Self, share: f64) -> Self {
        Self(self.0 + (other.0 - self.0) * share, self.1 + (other.1 - self.1) * share)
    }

    pub fn position(self) -> Position {
        let degrees = |metres: f64| (metres / METRES_PER_DEGREE * 1e7).round() / 1e7;
        Position { lat: degrees(self.1), lon: degrees(self.0) }
    }
}

/// A friendship, with each one's influence on the other in thousandths.
pub struct Tie {
    pub users: [u32; 2],
    pub influence: [u16; 2],
}

#[derive(Default)]
pub struct World {
    pub users: Vec<String>,
    /// What each of `users` is called. It is empty if they have only ids.
    pub user_names: Vec<String>,
    pub ties: Vec<Tie>,
    pub junctions: Vec<Point>,
    pub roads: Vec<[u32; 2]>,
    pub places: Vec<Place>,
}

impl World {
    fn influences(&self) -> impl Iterator<Item = (&str, &str, f64)> {
        self.ties.iter().flat_map(move |tie| {
            let user = |side: usize| self.users[tie.users[side] as usize].as_str();
            [0, 1].map(|side| (user(side), user(1 - side), f64::from(tie.influence[side]) / 1_000.0))
        })
    }

    fn roads_with_lengths(&self) -> impl Iterator<Item = (u32, u32, f64)> {
        self.roads.iter().map(|&[a, b]| {
            (a, b, (self.junctions[a as usize].distance_m(self.junctions[b as usize]) * 100.0).ceil() / 100.0)
        })
    }

    pub fn network(&self) -> Network {
        let build = || -> Result<_, FieldError> {
            let mut builder = NetworkBuilder::new();
            for (id, point) in self.junctions.iter().enumerate() {
                builder.junction(&id.to_string(), point.position())?;
            }
            for (a, b, length_m) in self.roads_with_lengths() {
                builder.road(&a.to_string(), &b.to_string(), length_m)?;
            }
            self.places.iter().try_for_each(|place| builder.place(place.clone()))?;
            self.influences().try_for_each(|(source, target, value)| builder.influence(source, target, None, value))?;
            self.users.iter().zip(&self.user_names).try_for_each(|(id, name)| builder.user_name(id, name))?;
            Ok(builder.build())
        };
        build().expect("generated ids are unique, and values are in range")
    }

    /// Writes a data folder, and queries.jsonl in it. Returns the number of check-ins.
    pub fn write<'a>(
        &self,
        out: OutFolder,
        check_ins: impl Iterator<Item = CheckIn<'a>>,
        queries: &[Query],
    ) -> Result<usize, WriteError> {
        let mut friendships = out.table("friendships", ["source", "target", "influence"])?;
        let mut places = out.table("places", ["id", "lat", "lon", "keywords", "name"])?;
        let mut users = (!self.user_names.is_empty()).then(|| out.table("users", ["id", "name"])).transpose()?;
        let mut junctions = out.table("road_nodes", ["id", "lat", "lon"])?;
        let mut roads = out.table("road_edges", ["source", "target", "length"])?;
        let mut visits = out.table("checkins", ["user", "place", "time"])?;
        let mut records = out.file("queries.jsonl")?;
        let mut count = 0;
        for check_in in check_ins {
            visits.row(&[&check_in.user, &check_in.place, &check_in.time])?;
            count += 1;
        }
        self.influences().try_for_each(|(source, target, value)| friendships.row(&[&source, &target, &value]))?;
        for Place { id, position, keywords, name, .. } in &self.places {
            places.row(&[
                id,
                &position.lat,
                &position.lon,
                &keywords.join("|"),
                &name.as_deref().unwrap_or_default(),
            ])?;
        }
        if let Some(users) = &mut users {
            self.users.iter().zip(&self.user_names).try_for_each(|(id, name)| users.row(&[id, name]))?;
        }
        for (id, position) in self.junctions.iter().map(|point| point.position()).enumerate() {
            junctions.row(&[&id, &position.lat, &position.lon])?;
        }
        self.roads_with_lengths().try_for_each(|(a, b, length_m)| roads.row(&[&a, &b, &length_m]))?;
        queries.iter().try_for_each(|query| records.line(serde_json::json!(query)))?;
        out.commit([friendships, places, junctions, roads, visits, records].into_iter().chain(users))?;
        Ok(count)
    }
}
