//! The settings of `regulars deliver`.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::Args;

use crate::daemon::settings::duration;
use crate::engine::model::Span;

/// Those that a settings file may hold. The URL and the filters are flags alone, since several receivers can share a file.
#[derive(Args, Clone)]
#[command(next_help_heading = "Delivery")]
pub(crate) struct WebhookSettings {
    /// What `deliver` signs with: whsec_ and base64. While rotating, give two, separated by a space
    #[arg(long, env = "REGULARS_WEBHOOK_SECRET", value_name = "SECRET")]
    pub webhook_secret: Option<String>,
    /// A PEM file of the authorities that `deliver` trusts, in place of the system's
    #[arg(long, env = "REGULARS_WEBHOOK_CA", value_name = "FILE")]
    pub webhook_ca: Option<PathBuf>,
    /// How long `deliver` waits for an answer
    #[arg(long, env = "REGULARS_WEBHOOK_TIMEOUT", value_name = "DURATION", default_value = "15s", value_parser = duration)]
    pub webhook_timeout: Span,
    /// How often a working receiver may refuse an event before it becomes a dead letter
    #[arg(long, env = "REGULARS_WEBHOOK_TRIES", value_name = "COUNT", default_value = "8")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub webhook_tries: u32,
    /// The most requests that `deliver` has under way, each for another user
    #[arg(long, env = "REGULARS_WEBHOOK_CONCURRENCY", value_name = "COUNT", default_value = "8")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=256))]
    pub webhook_concurrency: u32,
    /// Where `deliver` serves /metrics [default: 127.0.0.1:8081, or a free port if that is taken]
    #[arg(long, env = "REGULARS_METRICS_LISTEN", value_name = "ADDR")]
    pub metrics_listen: Option<SocketAddr>,
}

/// Where events go, and which.
#[derive(Args)]
pub(crate) struct Destination {
    /// Where each event is POSTed
    #[arg(long, value_name = "URL")]
    pub url: String,
    /// Send only events with these causes, separated by commas
    #[arg(long, value_name = "CAUSE", value_delimiter = ',', default_value = "stream")]
    #[arg(value_parser = ["start", "query", "backfill", "alias", "stream"])]
    pub causes: Vec<String>,
    /// Send only these types, separated by commas: joined, left, moved, at_risk, recovered [default: all]
    #[arg(long, value_name = "TYPE", value_delimiter = ',', value_parser = event_type)]
    pub types: Vec<String>,
    /// Send only the events of the query with this id; may be repeated [default: all]
    #[arg(long, value_name = "ID")]
    pub query: Vec<String>,
    /// The consumer group that keeps its place [default: one named after the URL and the filters]
    #[arg(long, value_name = "NAME")]
    pub group: Option<String>,
}

/// Takes a type as the topic has it, or as the webhook does.
fn event_type(text: &str) -> Result<String, String> {
    let names = crate::engine::model::MemberEventKind::ALL.map(|kind| kind.name());
    let name = text.trim().trim_start_matches("member.");
    if names.contains(&name) { Ok(name.to_owned()) } else { Err(format!("give some of {}", names.join(", "))) }
}

impl Destination {
    pub fn wants(&self, query: &str, kind: &str, cause: &str) -> bool {
        let allows = |list: &[String], value| list.is_empty() || list.iter().any(|it| it == value);
        allows(&self.causes, cause) && allows(&self.types, kind) && allows(&self.query, query)
    }

    /// Two destinations must never share a group by accident, or each would get only some of its events.
    pub fn group(&self, topic: &str) -> String {
        self.group.clone().unwrap_or_else(|| {
            let filters = [&self.causes, &self.types, &self.query].map(std::collections::BTreeSet::from_iter);
            let described = serde_json::json!([self.url, filters]).to_string();
            format!("{topic}.deliver-{:016x}", xxhash_rust::xxh3::xxh3_64(described.as_bytes()))
        })
    }
}
