//! The live page. Its files are in the binary, and hold no data, so they need no token.

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::routing::get;

use super::api::Api;

macro_rules! files {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files![
    "api.js",
    "app.js",
    "background.js",
    "bars.js",
    "base.css",
    "builder.css",
    "builder.js",
    "chart.js",
    "columns.js",
    "community.css",
    "community.js",
    "customer.js",
    "departures.js",
    "details.js",
    "dom.js",
    "exports.js",
    "feed.css",
    "feed.js",
    "form.js",
    "friends.js",
    "groups.css",
    "groups.js",
    "header.css",
    "heading.js",
    "history.js",
    "icon.svg",
    "index.html",
    "keywords.js",
    "layout.css",
    "lineage.js",
    "links.js",
    "list.js",
    "map.js",
    "members.js",
    "names.js",
    "overview.css",
    "overview.js",
    "past.js",
    "picture.css",
    "picture.js",
    "place.js",
    "risks.js",
    "search.js",
    "sizes.js",
    "store.js",
    "table.css",
    "table.js",
    "vendor/LICENSES.txt",
    "vendor/d3-force.js",
    "vendor/leaflet.css",
    "vendor/leaflet.js",
    "why.js",
    "words.js"
];

pub fn routes() -> Router<Arc<Api>> {
    FILES.iter().fold(Router::new(), |router, &(name, text)| {
        let media_type = match name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        };
        let path = if name == "index.html" { "/".to_owned() } else { format!("/page/{name}") };
        router.route(&path, get(async move || ([(header::CONTENT_TYPE, media_type)], text)))
    })
}
