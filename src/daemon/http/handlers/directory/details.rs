//! Users and places: finding them by name, and what each does in the window.

use std::cmp::Reverse;
use std::sync::Arc;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use schemars::JsonSchema;
use serde::Serialize;

use super::name_search::{Found, NameSearch};
use crate::daemon::http::api::{Api, ApiState, Reply, blocking_json};
use crate::daemon::http::handlers::graph::Degrees;
use crate::daemon::http::input::{Id, Kind, LIMIT, Param, Params};
use crate::daemon::http::problem::Problem;
use crate::daemon::records::Published;
use crate::engine::model::{Span, quoted};
use crate::engine::monitor::Monitor;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::window::Counts;

pub const SEARCH: Param = Param {
    name: "search",
    about: "Words that are all in the name or the id, in any case, with or without accents.",
    kind: Kind::Text,
};
/// The most friends or places in a user's reply.
const MOST_LISTED: usize = 1_000;

/// A user, with their friends and where they go.
#[derive(Serialize, JsonSchema)]
pub struct UserDetails {
    /// Their main id, whichever was asked for.
    id: String,
    /// Their other ids, in byte order. Left out if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    aliases: Vec<String>,
    name: Option<String>,
    friend_count: usize,
    /// The first 1,000, in byte order.
    friends: Vec<String>,
    /// The longest window of a registered query that this instance counts. Null if there is none.
    window: Option<Span>,
    /// Their visits in that window, to any place.
    visits: u64,
    /// Up to 1,000 known places that they visited in it, the most visited first.
    places: Vec<VisitedPlace>,
}

#[derive(Serialize, JsonSchema)]
struct VisitedPlace {
    id: String,
    #[serde(flatten)]
    position: Degrees,
    keywords: Vec<String>,
    visits: u32,
}

/// A place, with how much it is visited.
#[derive(Serialize, JsonSchema)]
pub struct PlaceDetails {
    /// Its main id, whichever was asked for.
    id: String,
    /// Its other ids, in byte order. Left out if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    aliases: Vec<String>,
    name: Option<String>,
    #[serde(flatten)]
    position: Degrees,
    keywords: Vec<String>,
    /// The longest window of a registered query that this instance counts. Null if there is none.
    window: Option<Span>,
    /// By anybody, in that window.
    #[serde(flatten)]
    totals: PlaceVisits,
    /// By the members of each community that holds the place, in that community's own window, if this instance counts it.
    communities: Vec<CommunityVisits>,
}

#[derive(Serialize, JsonSchema)]
struct CommunityVisits {
    query: String,
    #[serde(flatten)]
    totals: PlaceVisits,
}

#[derive(Default, Serialize, JsonSchema)]
struct PlaceVisits {
    /// The users who visited the place.
    visitors: u64,
    /// Their visits to it.
    visits: u64,
}

impl PlaceVisits {
    fn of(users: impl Iterator<Item = UserIx>, place: PlaceIx, counts: &Counts) -> Self {
        let mut totals = Self::default();
        for tallies in users.map(|user| counts.of(user)) {
            if let Ok(at) = tallies.binary_search_by_key(&place, |tally| tally.place) {
                totals.visitors += 1;
                totals.visits += u64::from(tallies[at].count);
            }
        }
        totals
    }
}

pub async fn find_users(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    find(&api, &params, |monitor, search, limit| {
        let network = monitor.network();
        let known = network.users.numbers().filter(|&user| !network.is_forgotten(user));
        let ids = known.map(|user| (network.users.name(user), network.users.name(*network.merged.users.main(&user))));
        search.best(ids.map(|(id, main)| (id, main, network.user_name(main))), limit)
    })
    .await
}

pub async fn find_places(State(api): ApiState, Extension(params): Extension<Params>) -> Reply {
    find(&api, &params, |monitor, search, limit| {
        let network = monitor.network();
        let known = network.places.numbers().filter(|&place| network.keywords.is_known(network.merged.place(place)));
        let ids = known.map(|place| (network.places.name(place), network.places.name(network.merged.place(place))));
        search.best(ids.map(|(id, main)| (id, main, network.place_name(main))), limit)
    })
    .await
}

async fn find(api: &Api, params: &Params, among: fn(&Monitor, &NameSearch, usize) -> Found) -> Reply {
    let (search, limit) = (NameSearch::new(params.text(&SEARCH).unwrap_or_default()), params.count(&LIMIT) as usize);
    blocking_json(api.lookups.read(move |monitor| among(monitor, &search, limit)).await?).await
}

pub async fn user(State(api): ApiState, Id(id): Id) -> Reply {
    let (windows, unknown) = (api.windows(), no_such("user", &id));
    let found = api.lookups.read(move |monitor| {
        let (network, counts) = (monitor.network(), longest_counts(monitor, &windows));
        let user = network.user_number(&id).filter(|&user| !network.is_forgotten(user))?;
        let mut aliases = Vec::from_iter(network.user_ids(&id).into_iter().map(str::to_owned));
        let id = aliases.remove(0);
        let friends = network.users.sorted(network.friendships.of(user).iter().map(|&friend| (friend, friend)));
        let mut tallies = counts.map_or(&[][..], |counts| counts.of(user)).to_vec();
        tallies.sort_unstable_by_key(|tally| (Reverse(tally.count), network.places.name(tally.place)));
        let places = tallies.iter().filter_map(|tally| {
            let place = network.place(network.places.name(tally.place))?;
            Some(VisitedPlace {
                position: Degrees::of(&place),
                id: place.id,
                keywords: place.keywords,
                visits: tally.count,
            })
        });
        Some(UserDetails {
            name: network.user_name(&id).map(str::to_owned),
            id,
            aliases,
            friend_count: friends.len(),
            friends: friends.iter().take(MOST_LISTED).map(|&friend| network.users.name(friend).to_owned()).collect(),
            window: counts.map(|counts| counts.length),
            visits: tallies.iter().map(|tally| u64::from(tally.count)).sum(),
            places: places.take(MOST_LISTED).collect(),
        })
    });
    blocking_json(found.await?.ok_or(unknown)?).await
}

pub async fn place(State(api): ApiState, Id(id): Id) -> Reply {
    let (windows, unknown) = (api.windows(), no_such("place", &id));
    let mut aliases = Vec::from_iter(api.network().await?.place_ids(&id).into_iter().map(str::to_owned));
    let id = aliases.remove(0);
    let holders = api.communities_at(&id);
    let found = api.lookups.read(move |monitor| {
        let (network, counts) = (monitor.network(), longest_counts(monitor, &windows));
        let (number, place) = (network.places.find(&id)?, network.place(&id)?);
        let communities = holders.iter().filter_map(|(published, window)| {
            let answer = &published.community.answer;
            let members = answer.users.iter().filter_map(|id| network.users.find(id));
            let totals = PlaceVisits::of(members, number, monitor.kept_counts(*window)?);
            Some(CommunityVisits { query: answer.query.clone(), totals })
        });
        Some(PlaceDetails {
            name: network.place_name(&id).map(str::to_owned),
            id,
            aliases,
            position: Degrees::of(&place),
            keywords: place.keywords,
            window: counts.map(|counts| counts.length),
            totals: counts.map(|counts| PlaceVisits::of(network.users.numbers(), number, counts)).unwrap_or_default(),
            communities: communities.collect(),
        })
    });
    blocking_json(found.await?.ok_or(unknown)?).await
}

fn no_such(kind: &str, id: &str) -> Problem {
    let detail = format!("no {kind} has the id {}; /v1/{kind}s?search= finds one by name", quoted(id));
    Problem::new(StatusCode::NOT_FOUND, detail)
}

/// Counting a window afresh would hold the loop up far longer than a look-up may.
fn longest_counts<'a>(monitor: &'a Monitor, windows: &[Span]) -> Option<&'a Counts> {
    windows.iter().filter_map(|&window| monitor.kept_counts(window)).max_by_key(|counts| counts.length)
}

impl Api {
    /// The communities that hold a place, in byte order of id, each with its query's window.
    fn communities_at(&self, place: &String) -> Vec<(Arc<Published>, Span)> {
        let holders =
            self.shared.communities.iter().filter(|it| it.community.answer.places.binary_search(place).is_ok());
        let mut holders: Vec<_> = holders.map(|it| it.value().clone()).collect();
        holders.sort_unstable_by(|a, b| a.community.answer.query.cmp(&b.community.answer.query));
        let with_window = |published: Arc<Published>| {
            let answer = &published.community.answer;
            let window = self.shared.queries.get(answer.group_of.as_ref().unwrap_or(&answer.query))?.window;
            Some((published, window))
        };
        holders.into_iter().filter_map(with_window).collect()
    }

    fn windows(&self) -> Vec<Span> {
        self.shared.queries.iter().map(|query| query.window).collect()
    }
}
