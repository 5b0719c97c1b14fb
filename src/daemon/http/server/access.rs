//! Who may do what.
//!
//! With no token set, the daemon trusts whoever reaches its port. A browser reaches it on behalf of every site that
//! it shows, so those are told apart by headers that a page cannot forge: `Origin` and `Sec-Fetch-Site` give away a
//! request from another site, and `Host` gives away a site that has pointed its own name at this machine.

use std::net::IpAddr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use schemars::JsonSchema;
use serde::Serialize;

use super::settings::{AccessSettings, Token};
use crate::daemon::http::problem::Problem;
use crate::engine::model::quoted;

/// What a caller may do.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Only what holds no data, such as the probes.
    Public,
    /// Read and search.
    Read,
    /// Also register and delete queries, update the network and erase users.
    Write,
}

impl AccessSettings {
    /// The caller's role, if it is at least the one `needed`.
    pub fn authorize(&self, headers: &HeaderMap, needed: Role) -> Result<Role, Problem> {
        let value = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        let offered = value.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")).map(|(_, token)| token.trim());
        let among = |tokens: &[Token]| offered.is_some_and(|offered| tokens.iter().any(|it| it.is(offered.as_bytes())));
        let role = match () {
            () if !self.has_tokens() || among(&self.write_token) => Role::Write,
            () if among(&self.read_token) => Role::Read,
            () => Role::Public,
        };
        match (role, offered) {
            _ if role >= needed => Ok(role),
            (Role::Read, _) => Err(forbidden("this token may only read; use the daemon's write_token".to_owned())),
            (_, Some(_)) => Err(Problem::new(StatusCode::UNAUTHORIZED, "the daemon does not know this token")),
            _ => Err(Problem::new(StatusCode::UNAUTHORIZED, "send a token, as `Authorization: Bearer TOKEN`")),
        }
    }

    /// Refuses what a browser sends on behalf of another site.
    pub fn refuse_other_sites(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let text = |name: &str| headers.get(name).map(|value| String::from_utf8_lossy(value.as_bytes()));
        let host = text("host");
        // Another site has no token, so with tokens any name will do.
        if let Some(host) = host.as_deref().filter(|host| !self.has_tokens() && !self.is_own_host(host)) {
            let fix = "add its name to allowed_hosts, or set a token";
            return Err(forbidden(format!("the daemon does not answer to the host {}; {fix}", quoted(host))));
        }
        if let Some(origin) = text("origin") {
            let site = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
            let same = site.zip(host.as_deref()).is_some_and(|(site, host)| site.eq_ignore_ascii_case(host));
            // A proxy may have replaced the host with the daemon's own address.
            if !same && !site.and_then(name_of).is_some_and(|name| self.is_listed(&name)) {
                let fix = "if that is a proxy for it, add the name to allowed_hosts";
                return Err(forbidden(format!("pages from {} may not use the daemon; {fix}", quoted(&origin))));
            }
        }
        let foreign = matches!(text("sec-fetch-site").as_deref(), Some("cross-site" | "same-site"));
        // Following a link is fine, since the other site does not see where it leads.
        if foreign && text("sec-fetch-dest").as_deref() != Some("document") {
            return Err(forbidden("pages from other sites may not use the daemon".to_owned()));
        }
        Ok(())
    }

    /// Whether no other site can have this name. An address is nobody's name.
    fn is_own_host(&self, host: &str) -> bool {
        name_of(host).is_some_and(|name| {
            name == "localhost" || name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok() || self.is_listed(&name)
        })
    }

    fn is_listed(&self, name: &str) -> bool {
        self.allowed_hosts.iter().any(|listed| listed.eq_ignore_ascii_case(name))
    }
}

/// A host without its port.
fn name_of(host: &str) -> Option<String> {
    Some(host.parse::<Authority>().ok()?.host().trim_end_matches('.').to_ascii_lowercase())
}

fn forbidden(detail: String) -> Problem {
    Problem::new(StatusCode::FORBIDDEN, detail)
}
