//! Keywords for a form, and roads and places for a map.

use std::cmp::Reverse;

use axum::Extension;
use axum::extract::State;
use schemars::JsonSchema;
use serde::Serialize;

use crate::daemon::http::api::{ApiState, Reply, blocking_json};
use crate::daemon::http::input::{Kind, LIMIT, Param, Params};
use crate::engine::model::{Position, fold_keyword, nearest};

pub const PREFIX: Param = Param { name: "prefix", about: "How the keyword starts, in any case.", kind: Kind::Text };
pub const BOX: [Param; 4] = [
    Param { name: "south", about: "The least latitude.", kind: Kind::Degrees(90.0) },
    Param { name: "west", about: "The least longitude.", kind: Kind::Degrees(180.0) },
    Param { name: "north", about: "The greatest latitude.", kind: Kind::Degrees(90.0) },
    Param { name: "east", about: "The greatest longitude.", kind: Kind::Degrees(180.0) },
];
const MOST_ROADS: usize = 50_000;
const MOST_PLACES: usize = 4_000;

/// Keywords that places have.
#[derive(Serialize, JsonSchema)]
pub struct Keywords {
    keywords: Vec<Keyword>,
    /// Whether the prefix is itself a keyword.
    is_keyword: bool,
    /// If none starts so: the one that was most likely meant. Left out if none is close.
    #[serde(skip_serializing_if = "Option::is_none")]
    nearest: Option<String>,
}

#[derive(Serialize, JsonSchema)]
struct Keyword {
    keyword: String,
    /// The places that have it.
    places: usize,
}

/// Part of the road map.
#[derive(Serialize, JsonSchema)]
pub struct Roads {
    /// Each is the latitude and longitude of one end, and then of the other.
    segments: Vec<[f64; 4]>,
    /// Whether the list was cut short at 50,000. Ask for a smaller box.
    truncated: bool,
}

/// The places in part of the map.
#[derive(Serialize, JsonSchema)]
pub struct PlacesInBox {
    /// All of them, or an even sample of at most 4,000.
    places: Vec<PlaceInBox>,
    /// How many there are in all.
    total: usize,
}

#[derive(Serialize, JsonSchema)]
struct PlaceInBox {
    id: String,
    lat: f64,
    lon: f64,
}

pub async fn keywords(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let (prefix, limit) = (fold_keyword(params.text(&PREFIX).unwrap_or_default()), params.count(&LIMIT) as usize);
    let found = api.lookups.read(move |monitor| {
        let matches = monitor.network().keyword_counts().filter(|(keyword, _)| keyword.starts_with(&prefix));
        let mut ranked: Vec<_> = matches.map(|(keyword, places)| (Reverse(places), keyword)).collect();
        ranked.sort_unstable();
        let is_keyword = ranked.iter().any(|(_, keyword)| *keyword == prefix);
        let first = ranked.into_iter().take(limit);
        let keywords: Vec<_> =
            first.map(|(Reverse(places), keyword)| Keyword { keyword: keyword.to_owned(), places }).collect();
        let all = monitor.network().keyword_counts().map(|(keyword, _)| keyword);
        let nearest = keywords.is_empty().then(|| nearest(&prefix, all)).flatten().map(str::to_owned);
        Keywords { keywords, is_keyword, nearest }
    });
    blocking_json(found.await?).await
}

pub async fn roads(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let [south, west, north, east] = BOX.map(|side| params.degrees(&side));
    let found = api.lookups.read(move |monitor| {
        let roads =
            monitor.network().roads_within(Position { lat: south, lon: west }, Position { lat: north, lon: east });
        Vec::from_iter(roads.take(MOST_ROADS).map(|[a, b]| [a.lat, a.lon, b.lat, b.lon]))
    });
    let segments = found.await?;
    blocking_json(Roads { truncated: segments.len() == MOST_ROADS, segments }).await
}

pub async fn places(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    let [south, west, north, east] = BOX.map(|side| params.degrees(&side));
    let found = api.lookups.read(move |monitor| {
        let network = monitor.network();
        let located =
            network.places.numbers().filter_map(|it| Some((it, network.distances.address(network.site(it)?).0)));
        let inside: Vec<_> =
            located.filter(|(_, at)| (south..=north).contains(&at.lat) && (west..=east).contains(&at.lon)).collect();
        let sample = inside.iter().step_by(inside.len().div_ceil(MOST_PLACES).max(1));
        let places = sample.map(|&(place, Position { lat, lon })| PlaceInBox {
            id: network.places.name(place).to_owned(),
            lat,
            lon,
        });
        PlacesInBox { places: places.collect(), total: inside.len() }
    });
    blocking_json(found.await?).await
}
