//! The librdkafka properties that the user passes, and those that they may not change.

use std::fmt;
use std::str::FromStr;

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;

use crate::engine::model::FieldError;

/// The properties that the guarantees rest on.
pub const FIXED: [(&str, &str); 11] = [
    ("isolation.level", "read_committed"),
    ("enable.auto.commit", "false"),
    ("enable.partition.eof", "true"),
    ("auto.offset.reset", "error"),
    ("allow.auto.create.topics", "false"),
    ("group.protocol", "classic"),
    ("partition.assignment.strategy", "range"),
    ("enable.idempotence", "true"),
    ("acks", "all"),
    ("partitioner", "murmur2_random"),
    ("delivery.report.only.error", "false"),
];

/// Other names for a property, each with the one that we use. librdkafka would apply two names in no set order.
const ALIASES: [(&str, &str); 12] = [
    ("request.required.acks", "acks"),
    ("auto.commit.enable", "enable.auto.commit"),
    ("metadata.broker.list", "bootstrap.servers"),
    ("compression.codec", "compression.type"),
    ("delivery.timeout.ms", "message.timeout.ms"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("max.in.flight", "max.in.flight.requests.per.connection"),
    ("message.send.max.retries", "retries"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("sasl.mechanisms", "sasl.mechanism"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
];

/// librdkafka needs libcurl for these. We fetch the tokens ourselves, so it never sees them.
const OIDC: [&str; 6] = [
    "sasl.oauthbearer.method",
    "sasl.oauthbearer.token.endpoint.url",
    "sasl.oauthbearer.client.id",
    "sasl.oauthbearer.client.secret",
    "sasl.oauthbearer.scope",
    "sasl.oauthbearer.extensions",
];

/// A librdkafka property that the user has set.
#[derive(Clone)]
pub(crate) struct Property {
    name: String,
    value: String,
}

impl Property {
    pub fn new(name: &str, value: &str) -> Self {
        Self { name: name.trim().to_owned(), value: value.to_owned() }
    }

    /// The name that we use, whichever the user wrote.
    pub fn name(&self) -> &str {
        // librdkafka also takes a topic's property behind this prefix.
        let name = match self.name.strip_prefix("topic.") {
            Some(rest) if !rest.starts_with("metadata.") && rest != "blacklist" => rest,
            _ => &self.name,
        };
        ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, ours)| ours)
    }

    pub fn value(&self) -> &str {
        &self.value
    }

    pub fn is_for_oidc(&self) -> bool {
        OIDC.contains(&self.name())
    }

    pub fn is_secret(&self) -> bool {
        ["password", "secret", "passphrase", "key.pem", "jaas", "oauthbearer.config"]
            .iter()
            .any(|word| self.name.contains(word))
    }

    /// Says what is wrong with the property, if librdkafka or the guarantees cannot take it.
    pub fn check(&self) -> Result<(), FieldError> {
        let refuse = |problem: String| Err(FieldError::new(format!("kafka.{}", self.name.escape_debug()), problem));
        let value = if self.name() == "acks" && self.value == "-1" { "all" } else { &self.value };
        if let Some((_, needed)) = FIXED.iter().find(|(name, needed)| *name == self.name() && *needed != value) {
            return refuse(format!("exactly-once publishing needs it to be {needed}; remove it"));
        }
        if self.is_for_oidc() {
            return Ok(());
        }
        match ClientConfig::new().set(&self.name, &self.value).create_native_config() {
            Ok(_) => Ok(()),
            Err(KafkaError::ClientConfig(_, problem, ..)) if !self.is_secret() || !problem.contains(&self.value) => {
                refuse(format!("{problem}; see librdkafka's CONFIGURATION.md"))
            }
            Err(_) => refuse("librdkafka does not take this; see its CONFIGURATION.md".to_owned()),
        }
    }
}

impl FromStr for Property {
    type Err = std::convert::Infallible;

    /// Never fails, because the command line's parser would repeat the text, which may hold a secret.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, value) = text.split_once(['=', ':', ' ']).unwrap_or((text, ""));
        Ok(Self::new(name, value))
    }
}

impl fmt::Debug for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.name, if self.is_secret() { "[hidden]" } else { &self.value })
    }
}

/// The last value given to a property, under any of its names.
pub fn value_of<'a>(properties: &'a [Property], name: &str) -> Option<&'a str> {
    properties.iter().rfind(|property| property.name() == name).map(Property::value)
}
