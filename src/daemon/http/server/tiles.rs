//! The tile server that the page's maps may use.
//!
//! The browser fetches tiles itself, so their server learns which streets each viewer looks at. There is none by default,
//! and the content security policy then lets the page reach the daemon alone.

use std::fmt;
use std::str::FromStr;

use axum::http::uri::Authority;
use clap::Args;
use schemars::JsonSchema;
use serde::Serialize;

const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const EXAMPLE: &str = "https://tiles.example.com/{z}/{x}/{y}.png";

#[derive(Args, Debug, Clone)]
#[command(next_help_heading = "The page's map")]
pub(crate) struct TileSettings {
    /// Raster tiles for the page's maps, as an address with {z}, {x} and {y}; its server sees where viewers look
    #[arg(long, env = "REGULARS_TILE_URL", value_name = "URL")]
    tile_url: Option<TileUrl>,
    /// The credit that the tiles' licence asks for, as plain text
    #[arg(long, env = "REGULARS_TILE_CREDIT", value_name = "TEXT")]
    tile_credit: Option<String>,
}

/// Where the page gets its map's tiles.
#[derive(Serialize, JsonSchema)]
pub struct Tiles {
    /// The setting `tile_url`.
    url: String,
    /// The setting `tile_credit`.
    credit: Option<String>,
}

impl TileSettings {
    pub fn tiles(&self) -> Option<Tiles> {
        self.tile_url.as_ref().map(|url| Tiles { url: url.template.clone(), credit: self.tile_credit.clone() })
    }

    /// It allows images from the tile server, and nothing else from anywhere but the daemon.
    pub fn content_security_policy(&self) -> String {
        match &self.tile_url {
            // Leaflet cancels a tile by giving it an empty `data:` image.
            Some(url) => format!("{POLICY}; img-src 'self' data: {}", url.origin),
            None => POLICY.to_owned(),
        }
    }
}

#[derive(Clone)]
struct TileUrl {
    template: String,
    origin: String,
}

/// The rest of the address may hold a key.
impl fmt::Debug for TileUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.origin)
    }
}

impl FromStr for TileUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let refuse = |problem: &str| format!("{problem}; give an address like {EXAMPLE}");
        let template = text.trim();
        let (scheme, rest) = template
            .split_once("://")
            .filter(|(scheme, _)| ["http", "https"].contains(scheme))
            .ok_or_else(|| refuse("it does not start with https:// or http://"))?;
        let (host, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
        if host.contains("{s}") {
            return Err(refuse("it must name one server, so put one of its subdomains in place of {s}"));
        }
        // The host goes into a header, where any other character could mean something.
        let is_plain = host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-:".contains(&byte));
        let is_whole = |it: Authority| !it.host().is_empty() && (it.host() == host || it.port().is_some());
        if !is_plain || !host.parse().is_ok_and(is_whole) {
            return Err(refuse("its host is not a name or an IPv4 address, with or without a port"));
        }
        let path = path.replace("{-y}", "{y}");
        if let Some(missing) = ["{z}", "{x}", "{y}"].into_iter().find(|part| !path.contains(part)) {
            return Err(refuse(&format!("it has no {missing}")));
        }
        if ["{z}", "{x}", "{y}", "{r}"].into_iter().fold(path, |rest, part| rest.replace(part, "")).contains(['{', '}'])
        {
            return Err(refuse("only {z}, {x}, {y}, {-y} and {r} are filled in, so write out anything else in braces"));
        }
        Ok(Self { template: template.to_owned(), origin: format!("{scheme}://{host}") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_origin_of_a_tile_address_reaches_the_policy_and_the_log() {
        let url = " https://tiles.example.com:8443/{z}/{x}/{-y}{r}.png?key=secret ".parse().unwrap();
        let settings = TileSettings { tile_url: Some(url), tile_credit: None };
        assert!(settings.content_security_policy().ends_with("; img-src 'self' data: https://tiles.example.com:8443"));
        assert!(!format!("{settings:?}").contains("secret"));
    }

    #[test]
    fn an_address_that_would_not_work_or_would_widen_the_policy_is_refused() {
        for (url, problem) in [
            ("tiles.example.com/{z}/{x}/{y}.png", "does not start with"),
            ("https://{s}.example.com/{z}/{x}/{y}.png", "one server"),
            ("https://*.example.com/{z}/{x}/{y}.png", "its host"),
            ("https://example.com; script-src */{z}/{x}/{y}.png", "its host"),
            ("https://me:secret@example.com/{z}/{x}/{y}.png", "its host"),
            ("https://example.com:port/{z}/{x}/{y}.png", "its host"),
            ("https:///{z}/{x}/{y}.png", "its host"),
            ("https://example.com/{z}/{x}.png", "no {y}"),
            ("https://example.com/{z}/{x}/{y}.png?key={key}", "in braces"),
        ] {
            assert!(url.parse::<TileUrl>().unwrap_err().contains(problem), "{url}");
        }
    }
}
