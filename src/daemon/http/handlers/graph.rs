//! An answer with all that is needed to draw it, and its places as GeoJSON.

use axum::Json;
use axum::extract::State;
use axum::http::header;
use foldhash::HashMap;
use schemars::JsonSchema;
use serde::Serialize;

use crate::daemon::http::api::{Api, ApiState, Reply, blocking_json, blocking_reply};
use crate::daemon::http::input::Id;
use crate::daemon::http::problem::Problem;
use crate::engine::model::{Answer, Place};
use crate::engine::network::{DisplayNames, Network};
use crate::engine::window::Counts;

pub const GEOJSON: &str = "application/geo+json";
/// The most friendships, and the most visits, in one reply.
const MOST_LINKS: usize = 50_000;

/// An answer, with the links among its members and places. A number stands for a position in `users` or `places`.
#[derive(Serialize, JsonSchema)]
pub struct Graph {
    #[serde(flatten)]
    answer: Answer,
    /// Where each of `places` is. Null for one that has been removed since.
    sites: Vec<Option<Site>>,
    /// The pairs of members who are friends.
    friendships: Vec<[usize; 2]>,
    /// A member, a place, and the number of visits in the window. Null on an instance that counts no such window.
    visits: Option<Vec<[usize; 3]>>,
    /// Whether `friendships` or `visits` was cut short at 50,000.
    truncated: bool,
    /// The names of `users` and `places`.
    names: DisplayNames,
}

/// Where a place is, and what kind.
#[derive(Serialize, JsonSchema)]
struct Site {
    #[serde(flatten)]
    position: Degrees,
    keywords: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub struct Degrees {
    /// Null for a place that has no position.
    lat: Option<f64>,
    /// Null likewise.
    lon: Option<f64>,
}

impl Degrees {
    pub fn of(place: &Place) -> Self {
        let (lat, lon) = place.known_position().map(|it| (it.lat, it.lon)).unzip();
        Self { lat, lon }
    }
}

impl Graph {
    pub fn of(answer: Answer, network: &Network, counts: Option<&Counts>) -> Self {
        let users: Vec<_> =
            answer.users.iter().enumerate().filter_map(|(at, id)| Some((network.users.find(id)?, at))).collect();
        let user_at: HashMap<_, _> = users.iter().copied().collect();
        let places = answer.places.iter().enumerate().filter_map(|(at, id)| Some((network.places.find(id)?, at)));
        let place_at: HashMap<_, _> = places.collect();
        let friendships = capped(users.iter().flat_map(|&(user, a)| {
            let friends = network.friendships.of(user).iter().filter_map(|friend| user_at.get(friend));
            friends.filter(move |&&b| a < b).map(move |&b| [a, b])
        }));
        let visits = counts.map(|counts| {
            capped(users.iter().flat_map(|&(user, at)| {
                let tallies = counts.of(user).iter().filter_map(|it| Some((*place_at.get(&it.place)?, it.count)));
                tallies.map(move |(place, count)| [at, place, count as usize])
            }))
        });
        let site = |id: &String| network.place(id).map(|it| Site { position: Degrees::of(&it), keywords: it.keywords });
        Self {
            sites: answer.places.iter().map(site).collect(),
            truncated: friendships.len().max(visits.as_ref().map_or(0, Vec::len)) == MOST_LINKS,
            names: network.names_of(&answer.users, &answer.places),
            answer,
            friendships,
            visits,
        }
    }
}

fn capped<T: Ord>(links: impl Iterator<Item = T>) -> Vec<T> {
    let mut links: Vec<T> = links.take(MOST_LINKS).collect();
    links.sort_unstable();
    links
}

/// A community's places (RFC 7946).
#[derive(Serialize, JsonSchema)]
#[serde(tag = "type")]
pub enum FeatureCollection {
    FeatureCollection { features: Vec<Feature> },
}

#[derive(Serialize, JsonSchema)]
#[serde(tag = "type")]
pub enum Feature {
    Feature { id: String, geometry: Option<Geometry>, properties: PlaceProperties },
}

#[derive(Serialize, JsonSchema)]
#[serde(tag = "type")]
pub enum Geometry {
    /// Longitude, then latitude.
    Point { coordinates: [f64; 2] },
}

/// What is known of a community's place.
#[derive(Serialize, JsonSchema)]
pub struct PlaceProperties {
    place: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    query: String,
    keywords: Vec<String>,
    /// The members who visited it in the window. Null where the graph's `visits` are missing or cut short.
    visitors: Option<usize>,
    /// Their visits. Null likewise.
    visits: Option<usize>,
}

impl From<Graph> for FeatureCollection {
    fn from(Graph { answer, sites, visits, mut names, .. }: Graph) -> Self {
        let visits = visits.filter(|visits| visits.len() < MOST_LINKS);
        let mut totals = vec![visits.as_ref().map(|_| (0, 0)); sites.len()];
        for [_, place, count] in visits.into_iter().flatten() {
            totals[place] = totals[place].map(|(visitors, visits)| (visitors + 1, visits + count));
        }
        let features = answer.places.into_iter().zip(sites).zip(totals).filter_map(|((id, site), totals)| {
            let (Site { position, keywords }, (visitors, visits)) = (site?, totals.unzip());
            let name = names.places.remove(&id);
            let properties =
                PlaceProperties { place: id.clone(), name, query: answer.query.clone(), keywords, visitors, visits };
            let geometry = position.lon.zip(position.lat).map(|(lon, lat)| Geometry::Point { coordinates: [lon, lat] });
            Some(Feature::Feature { id, geometry, properties })
        });
        Self::FeatureCollection { features: features.collect() }
    }
}

async fn published(api: &Api, id: &str) -> Result<Graph, Problem> {
    let answer = api.community(id).await?.community.answer.clone();
    let window = api.query(answer.group_of.as_deref().unwrap_or(id)).ok().map(|query| query.window);
    // Counting a window afresh would hold the loop up far longer than a look-up may.
    api.lookups.read(move |it| Graph::of(answer, it.network(), window.and_then(|window| it.kept_counts(window)))).await
}

pub async fn of_community(State(api): ApiState, Id(id): Id) -> Reply {
    blocking_json(published(&api, &id).await?).await
}

pub async fn geojson(State(api): ApiState, Id(id): Id) -> Reply {
    let graph = published(&api, &id).await?;
    blocking_reply(move || Ok(([(header::CONTENT_TYPE, GEOJSON)], Json(FeatureCollection::from(graph))))).await
}
