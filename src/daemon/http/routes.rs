//! The table of operations, and what is done for every request.

use std::sync::{Arc, LazyLock};

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use serde_json::Value;

use super::api::Api;
use super::handlers::directory::{details, name_search, names};
use super::handlers::{
    communities, graph, health, history, homes, members, network, queries, risks, search, stream, updates,
};
use super::input::{AFTER, LIMIT};
use super::operation::Operation;
use super::problem::Problem;
use super::server::access::Role;
use super::{csv, openapi, page};
use crate::daemon::erasure::Receipt;
use crate::daemon::history::PastCommunity;

use crate::engine::analysis::discover::{self, Discovery};
use crate::engine::analysis::explain::Explanation;
use crate::engine::analysis::members::Members;
use crate::engine::model::{Query, quoted};
use crate::engine::network::DisplayNames;

/// Replies hold personal data and users' text: they are never cached, framed, embedded or taken for another type.
const HEADERS: [(&str, &str); 4] = [
    ("cache-control", "no-store"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("x-content-type-options", "nosniff"),
];
const NO_SUCH_QUERY: &str = "No query has this id.";

fn operations() -> Vec<Operation> {
    [
        on_queries(),
        on_communities(),
        on_the_past(),
        on_the_window(),
        on_users_and_places(),
        on_the_network(),
        on_the_daemon(),
    ]
    .into_iter()
    .flatten()
    .collect()
}

fn on_queries() -> Vec<Operation> {
    const NOT_READ_BACK: &str = "It is in the queries topic, but this instance has not read it back yet.";
    vec![
        Operation::new(Method::GET, "/v1/queries", queries::list)
            .named("listQueries", "List the registered queries")
            .params(&[AFTER, LIMIT])
            .gives::<queries::QueryPage>(200, "A page of queries."),
        Operation::new(Method::GET, "/v1/queries/{id}", queries::get)
            .named("getQuery", "Read a registered query")
            .gives::<Query>(200, "The query, with its defaults filled in. The `ETag` header names this version of it.")
            .fails(404, NO_SUCH_QUERY)
            .fails(409, "The query is suspended, because its latest record is invalid."),
        Operation::new(Method::PUT, "/v1/queries/{id}", queries::put)
            .named("putQuery", "Register or replace a query")
            .needs(Role::Write)
            .params(&[queries::DRY_RUN])
            .conditional()
            .takes::<queries::QueryRequest>()
            .gives::<queries::Registration>(200, "It replaced a query, or this was a dry run.")
            .gives::<queries::Registration>(201, "It is new.")
            .gives::<queries::Registration>(202, NOT_READ_BACK)
            .fails(409, "The deployment has no room for another query or window length.")
            .rate_limited(),
        Operation::new(Method::DELETE, "/v1/queries/{id}", queries::delete)
            .named("deleteQuery", "Delete a query, and dissolve its community or groups")
            .needs(Role::Write)
            .conditional()
            .gives_nothing(202, NOT_READ_BACK)
            .gives_nothing(204, "It is deleted.")
            .fails(404, NO_SUCH_QUERY),
    ]
}

fn on_communities() -> Vec<Operation> {
    let of_one = |operation: Operation| operation.fails(404, "No query or group has this id.");
    vec![
        Operation::new(Method::GET, "/v1/communities", communities::list)
            .named("listCommunities", "List the communities that have members, or those of a query, a user or a place")
            .params(&[communities::QUERY, communities::USER, communities::PLACE, AFTER, LIMIT, csv::FORMAT])
            .gives::<communities::CommunityPage>(200, "A page of communities.")
            .gives_as::<String>(200, csv::MEDIA_TYPE, "A page of communities, or as CSV all of them.")
            .rate_limited()
            .fails(404, NO_SUCH_QUERY),
        of_one(Operation::new(Method::GET, "/v1/communities/{id}", communities::get))
            .named("getCommunity", "Read a query's current answer, or a group")
            .gives::<communities::CommunityReply>(200, "The answer. Its `at` is the time of its latest change."),
        of_one(Operation::new(Method::GET, "/v1/communities/{id}/graph", graph::of_community))
            .named("getCommunityGraph", "Read a community with its friendships, places and visits")
            .gives::<graph::Graph>(200, "All that is needed to draw it.")
            .rate_limited(),
        of_one(Operation::new(Method::GET, "/v1/communities/{id}/members", members::list))
            .named("listMembers", "List a community's members, with their visits, their influence and who is at risk")
            .params(&[csv::FORMAT])
            .gives::<Members>(200, "The members.")
            .gives_as::<String>(200, csv::MEDIA_TYPE, "The members.")
            .fails(409, "The query is suspended.")
            .rate_limited(),
        of_one(Operation::new(Method::GET, "/v1/communities/{id}/geojson", graph::geojson))
            .named("getCommunityGeoJson", "Read a community's places as GeoJSON")
            .gives_as::<graph::FeatureCollection>(200, graph::GEOJSON, "A point for each place.")
            .rate_limited(),
        Operation::new(Method::GET, "/v1/at-risk", risks::list)
            .named("listAtRisk", "List the communities that may soon end, or lose a third of their members")
            .params(&[communities::QUERY, communities::USER, communities::PLACE, AFTER, LIMIT])
            .gives::<risks::RiskPage>(200, "A page of them.")
            .rate_limited()
            .fails(404, NO_SUCH_QUERY),
        Operation::new(Method::GET, "/v1/homes", homes::list)
            .named("listHomes", "Find the place where each community's members make most of their visits")
            .params(&[communities::QUERY])
            .gives::<homes::Homes>(200, "Each community's place.")
            .rate_limited(),
        Operation::new(Method::GET, "/v1/changes", stream::changes)
            .named("followChanges", "Follow the current communities, and then their changes")
            .at_any_time()
            .params(&[stream::QUERY, history::MEMBERS_ONLY])
            .gives_as::<String>(200, stream::MEDIA_TYPE, stream::ABOUT)
            .rate_limited(),
    ]
}

fn on_the_past() -> Vec<Operation> {
    const NO_SUCH_COMMUNITY: &str = "No query or group has had this id.";
    vec![
        Operation::new(Method::GET, "/v1/history", history::list)
            .named("listHistory", "List past changes, the newest first, as far back as Kafka keeps them")
            .params(&history::LIST_PARAMS)
            .gives::<history::HistoryPage>(200, "A page of changes.")
            .gives_as::<String>(200, csv::MEDIA_TYPE, "A page of changes, or as CSV all of them.")
            .rate_limited(),
        Operation::new(Method::GET, "/v1/communities/{id}/changes", history::recent)
            .named("listRecentChanges", "List a community's recent changes")
            .params(&[history::AFTER_SEQ, history::MEMBERS_ONLY])
            .gives::<history::RecentChanges>(200, "Up to 100 of the latest changes.")
            .rate_limited()
            .fails(404, NO_SUCH_COMMUNITY),
        Operation::new(Method::GET, "/v1/communities/{id}/at", history::community_at)
            .named("getPastCommunity", "Read a community as it was at a time")
            .params(&[history::TIME, csv::FORMAT])
            .gives::<PastCommunity>(200, "The community as it was.")
            .gives_as::<String>(200, csv::MEDIA_TYPE, "The community as it was, or as CSV its members.")
            .fails(404, NO_SUCH_COMMUNITY)
            .fails(410, "Kafka no longer has enough changes to tell, or the query was not being answered then.")
            .rate_limited(),
    ]
}

fn on_the_window() -> Vec<Operation> {
    let operations = [
        Operation::new(Method::POST, "/v1/search", search::search)
            .named("search", "Answer a query once, on the live window")
            .takes::<queries::QueryRequest>()
            .gives::<search::SearchReply>(200, "The answer."),
        Operation::new(Method::POST, "/v1/search/graph", search::graph)
            .named("searchGraph", "Answer a query once, with its friendships, places and visits")
            .takes::<queries::QueryRequest>()
            .gives::<graph::Graph>(200, "All that is needed to draw the answer."),
        Operation::new(Method::POST, "/v1/explain", search::explain)
            .named("explain", "Say why a query has its answer, and what would give an empty one a community")
            .params(&[search::USER])
            .takes::<queries::QueryRequest>()
            .gives::<Explanation>(200, "The explanation."),
        Operation::new(Method::GET, "/v1/queries/{id}/explain", search::explain_registered)
            .named("explainQuery", "Explain what is published for a registered query, or for one of its groups")
            .params(&[search::USER])
            .gives::<Explanation>(200, "The explanation.")
            .fails(404, "No query or present group has this id.")
            .fails(409, "The query is suspended."),
        Operation::new(Method::POST, "/v1/discover", search::discover)
            .named("discover", "Find the largest distinct communities, and suggest a query for every group")
            .takes::<discover::Request>()
            .gives::<Discovery>(200, "The communities, each with a query to register."),
        Operation::new(Method::GET, "/v1/keywords", network::keywords)
            .named("listKeywords", "Complete a keyword")
            .params(&[network::PREFIX, LIMIT])
            .gives::<network::Keywords>(200, "The keywords, commonest first."),
        Operation::new(Method::GET, "/v1/names", names::get)
            .named("getNames", "Look up the names of a few users and places")
            .params(&[names::USER, names::PLACE])
            .gives::<DisplayNames>(200, "The names of those that have one."),
        Operation::new(Method::POST, "/v1/names", names::post)
            .named("lookUpNames", "Look up the names of many users and places")
            .takes::<names::NamesRequest>()
            .gives::<DisplayNames>(200, "The names of those that have one."),
        Operation::new(Method::GET, "/v1/roads", network::roads)
            .named("listRoads", "Read the roads in a box")
            .params(&network::BOX)
            .gives::<network::Roads>(200, "The road segments."),
    ];
    operations.map(Operation::rate_limited).into()
}

fn on_users_and_places() -> Vec<Operation> {
    let operations = [
        Operation::new(Method::GET, "/v1/users", details::find_users)
            .named("findUsers", "Find users by name or id")
            .params(&[details::SEARCH, LIMIT])
            .gives::<name_search::Found>(200, "The best matches."),
        Operation::new(Method::GET, "/v1/users/{id}", details::user)
            .named("getUser", "Read a user's name, friends and visits")
            .gives::<details::UserDetails>(200, "The user.")
            .fails(404, "No user has this id."),
        Operation::new(Method::GET, "/v1/places", details::find_places)
            .named("findPlaces", "Find places by name or id")
            .params(&[details::SEARCH, LIMIT])
            .gives::<name_search::Found>(200, "The best matches."),
        Operation::new(Method::GET, "/v1/places/{id}", details::place)
            .named("getPlace", "Read a place's name, position and visits")
            .gives::<details::PlaceDetails>(200, "The place.")
            .fails(404, "No place has this id."),
        Operation::new(Method::GET, "/v1/map/places", network::places)
            .named("listPlacesInBox", "Read the places in a box")
            .params(&network::BOX)
            .gives::<network::PlacesInBox>(200, "Their ids and positions."),
    ];
    operations.map(Operation::rate_limited).into()
}

fn on_the_network() -> Vec<Operation> {
    const NOT_READ_BACK: &str = "It is in the network topic, but this instance has not read it back yet.";
    let operations = [
        Operation::new(Method::POST, "/v1/network", updates::post)
            .named("updateNetwork", "Set or remove places, names, friendships and aliases")
            .takes::<updates::UpdateRequest>()
            .gives::<updates::Written>(200, "This instance has applied them.")
            .gives::<updates::Written>(202, NOT_READ_BACK),
        Operation::new(Method::DELETE, "/v1/users/{id}", updates::erase_user)
            .named("eraseUser", "Remove a user and their aliases for good")
            .gives::<Receipt>(200, "What was done, and what copies remain.")
            .gives::<Receipt>(202, NOT_READ_BACK),
    ];
    operations.map(|operation| operation.needs(Role::Write).rate_limited()).into()
}

fn on_the_daemon() -> Vec<Operation> {
    let operations = [
        Operation::new(Method::GET, "/v1/status", health::status)
            .named("getStatus", "Read this instance's state")
            .gives::<health::StatusReply>(200, "The status."),
        Operation::new(Method::GET, "/metrics", health::metrics)
            .named("getMetrics", "Scrape the metrics")
            .gives_as::<String>(200, "text/plain", "Prometheus's text format."),
        Operation::new(Method::GET, "/healthz", async || "alive\n")
            .named("getHealth", "Ask whether the process is alive")
            .needs(Role::Public)
            .gives_as::<String>(200, "text/plain", "It is."),
        Operation::new(Method::GET, "/readyz", health::ready)
            .named("getReadiness", "Ask whether it is caught up, and publishing or standing by")
            .needs(Role::Public)
            .gives_as::<String>(200, "text/plain", "It is.")
            .gives_as::<String>(503, "text/plain", "Why it is not."),
        Operation::new(Method::GET, "/openapi.json", openapi_document)
            .named("getOpenApi", "Read this document")
            .needs(Role::Public)
            .gives::<Value>(200, "The OpenAPI document."),
    ];
    operations.map(Operation::at_any_time).into()
}

pub fn router(api: Arc<Api>) -> Router {
    let add = |router: Router<_>, operation: Operation| router.route(operation.path, operation.into_route(&api));
    let routes = operations().into_iter().fold(page::routes(), add);
    let routes = routes.fallback(no_route).method_not_allowed_fallback(no_method);
    routes.layer(from_fn_with_state(api.clone(), surround)).with_state(api)
}

async fn openapi_document() -> impl IntoResponse {
    static DOCUMENT: LazyLock<String> = LazyLock::new(|| format!("{:#}\n", openapi::document(operations())));
    ([(header::CONTENT_TYPE, "application/json")], DOCUMENT.as_str())
}

async fn no_route(uri: Uri) -> Problem {
    let detail = format!("there is no route {}; /openapi.json lists them", quoted(uri.path()));
    Problem::new(StatusCode::NOT_FOUND, detail)
}

async fn no_method() -> Problem {
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, "use one of the methods in this reply's Allow header")
}

async fn surround(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let mut response = match api.settings.access.refuse_other_sites(request.headers()) {
        Ok(()) => next.run(request).await,
        Err(problem) => problem.into_response(),
    };
    for (name, value) in HEADERS {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    let policy = HeaderValue::try_from(api.settings.tiles.content_security_policy());
    response
        .headers_mut()
        .insert(header::CONTENT_SECURITY_POLICY, policy.expect("a tile server's origin is plain ASCII"));
    api.shared.metrics.count_request(response.status().as_str());
    response
}
