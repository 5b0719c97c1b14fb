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
    "address.js",
    "app.js",
    "charts/background.js",
    "charts/bars.js",
    "charts/chart.js",
    "charts/friends.js",
    "charts/map.js",
    "charts/picture.js",
    "components/columns.js",
    "components/departures.js",
    "components/exports.js",
    "components/feed.js",
    "components/header.js",
    "components/heading.js",
    "components/lineage.js",
    "components/list.js",
    "components/members.js",
    "components/past.js",
    "components/scope.js",
    "components/search.js",
    "components/sentences.js",
    "components/table.js",
    "components/why.js",
    "dom.js",
    "form/form.js",
    "form/picker.js",
    "form/review.js",
    "icon.svg",
    "index.html",
    "links.js",
    "state/api.js",
    "state/details.js",
    "state/history.js",
    "state/homes.js",
    "state/names.js",
    "state/pending.js",
    "state/refresher.js",
    "state/risks.js",
    "state/sizes.js",
    "state/store.js",
    "styles/base.css",
    "styles/builder.css",
    "styles/community.css",
    "styles/feed.css",
    "styles/groups.css",
    "styles/header.css",
    "styles/layout.css",
    "styles/overview.css",
    "styles/picture.css",
    "styles/table.css",
    "vendor/LICENSES.txt",
    "vendor/d3-force.js",
    "vendor/leaflet.css",
    "vendor/leaflet.js",
    "views/builder.js",
    "views/community.js",
    "views/customer.js",
    "views/deleted.js",
    "views/groups.js",
    "views/overview.js",
    "views/place.js",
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
