//! Where HTTP is served, and to whom.

use std::convert::Infallible;
use std::fmt;
use std::net::{SocketAddr, ToSocketAddrs};
use std::str::FromStr;

use axum::http::uri::Authority;
use clap::Args;
use clap::builder::BoolishValueParser;
use subtle::ConstantTimeEq;

use super::tiles::TileSettings;
use crate::engine::model::FieldError;

/// Guesses are not slowed down, so a token must be too long to guess.
const SHORTEST_TOKEN: usize = 16;

#[derive(Args, Debug, Clone)]
#[command(next_help_heading = "HTTP")]
pub(crate) struct HttpSettings {
    /// The address to serve HTTP on; port 0 takes a free one
    #[arg(long, env = "REGULARS_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = address)]
    pub listen: SocketAddr,
    /// The most queries that have metrics of their own, taken in order of id
    #[arg(long, env = "REGULARS_METRICS_MAX_QUERIES", value_name = "COUNT", default_value = "1000")]
    pub metrics_max_queries: usize,
    #[command(flatten)]
    pub access: AccessSettings,
    #[command(flatten)]
    pub tiles: TileSettings,
}

#[derive(Args, Debug, Clone)]
#[command(next_help_heading = "Access")]
pub(crate) struct AccessSettings {
    /// Bearer tokens that may read the API, the page and the metrics, joined by commas
    #[arg(long, env = "REGULARS_READ_TOKEN", value_name = "TOKEN", value_delimiter = ',', hide_env_values = true)]
    pub read_token: Vec<Token>,
    /// Bearer tokens that may also register and delete queries, joined by commas
    #[arg(long, env = "REGULARS_WRITE_TOKEN", value_name = "TOKEN", value_delimiter = ',', hide_env_values = true)]
    pub write_token: Vec<Token>,
    /// Listen beyond loopback with no token, so that anyone who reaches the port can read and write
    #[arg(long, env = "REGULARS_ALLOW_UNAUTHENTICATED", value_parser = BoolishValueParser::new())]
    pub allow_unauthenticated: bool,
    /// Host names, besides localhost, under which a proxy or a client with no token reaches the daemon
    #[arg(long, env = "REGULARS_ALLOWED_HOSTS", value_name = "NAME", value_delimiter = ',', value_parser = host_name)]
    pub allowed_hosts: Vec<String>,
}

impl HttpSettings {
    /// Refuses weak tokens, and an open port that nobody asked for.
    pub fn check(&self) -> Result<(), FieldError> {
        let AccessSettings { read_token, write_token, allow_unauthenticated, .. } = &self.access;
        // This is not the parser's job, since its errors quote the value.
        for (name, tokens) in [("read_token", read_token), ("write_token", write_token)] {
            if !tokens.iter().all(Token::is_sound) {
                let rule = format!("give {SHORTEST_TOKEN} or more ASCII characters with no space");
                return Err(FieldError::new(name, format!("{rule}; `openssl rand -hex 24` makes a good one")));
            }
        }
        if read_token.iter().any(|read| write_token.iter().any(|write| write.is(read.0.as_bytes()))) {
            return Err(FieldError::new("read_token", "is a write token too; give each a value of its own"));
        }
        if self.access.has_tokens() || *allow_unauthenticated || self.listen.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        let fix = "set REGULARS_READ_TOKEN or REGULARS_WRITE_TOKEN, or pass --allow-unauthenticated";
        let problem = format!("{} would show who visits where to other machines; {fix}", self.listen);
        Err(FieldError::new("listen", problem))
    }
}

impl AccessSettings {
    pub fn has_tokens(&self) -> bool {
        !(self.read_token.is_empty() && self.write_token.is_empty())
    }
}

/// A secret, which debug output leaves out.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    pub fn is(&self, offered: &[u8]) -> bool {
        self.0.as_bytes().ct_eq(offered).into()
    }

    fn is_sound(&self) -> bool {
        self.0.len() >= SHORTEST_TOKEN && self.0.bytes().all(|byte| byte.is_ascii_graphic())
    }
}

impl FromStr for Token {
    type Err = Infallible;

    fn from_str(text: &str) -> Result<Self, Infallible> {
        Ok(Self(text.trim().to_owned()))
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token")
    }
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let found = text.trim().to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or("give a host and a port, like 127.0.0.1:8080")
}

fn host_name(text: &str) -> Result<String, &'static str> {
    let name = text.trim().parse::<Authority>().ok().filter(|name| name.host() == name.as_str() && !text.contains('*'));
    name.map(|name| name.host().to_owned()).ok_or("give a whole name with no scheme or port, like regulars.example.com")
}
