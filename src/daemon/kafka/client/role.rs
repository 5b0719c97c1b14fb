//! The kinds of client that we make, and the whole configuration of each.

use std::path::Path;
use std::time::Duration;

use rdkafka::ClientConfig;

use super::property::{FIXED, Property, value_of};

/// How long a transaction may stay open, and so how long one step of it is tried.
pub const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(30);

const DEFAULTS: [(&str, &str); 7] = [
    ("client.id", "regulars"),
    ("socket.nagle.disable", "true"),
    ("socket.keepalive.enable", "true"),
    // A new client waits half of this between asking the first broker and using the ones that it names.
    ("reconnect.backoff.ms", "20"),
    ("reconnect.backoff.max.ms", "1000"),
    ("compression.type", "lz4"),
    // As short as a broker allows by default, since it is how long a crash goes unnoticed. Only the group's member
    // has a session, but every consumer refuses a `max.poll.interval.ms` below it.
    ("session.timeout.ms", "6000"),
];

#[derive(Debug, Clone, Copy)]
pub enum ClientRole<'a> {
    /// Lists topics and offsets. With `stable`, partitions end before their first open transaction.
    Metadata {
        stable: bool,
    },
    /// Reads topics' settings.
    Admin,
    /// Reads this many partitions. `reset` says what to do at an offset that is gone.
    Reader {
        partitions: usize,
        reset: &'a str,
    },
    /// Reads short stretches of one partition after another.
    HistoryReader,
    Member {
        group: &'a str,
    },
    /// Reads the members topic, and keeps its place in a group.
    Deliverer {
        group: &'a str,
    },
    Publisher {
        transactional_id: &'a str,
        batch_bytes: usize,
        message_bytes: usize,
    },
    QueryWriter,
    Feeder,
}

impl ClientRole<'_> {
    /// Later layers win: our defaults, the user's properties, and then what the guarantees need.
    pub fn config(self, properties: &[Property]) -> ClientConfig {
        let mut config = ClientConfig::new();
        for (name, value) in DEFAULTS {
            config.set(name, value);
        }
        if needs_system_trust_store(properties) {
            config.set("ssl.ca.location", "probe");
        }
        self.set_defaults(&mut config);
        for property in properties {
            // Only the group's member and the publisher take these, and they come with the role.
            let comes_with_role = matches!(property.name(), "group.id" | "transactional.id");
            if !comes_with_role && !property.is_for_oidc() {
                config.set(property.name(), property.value());
            }
        }
        for (name, value) in FIXED {
            config.set(name, value);
        }
        self.set_required(&mut config);
        config
    }

    fn set_defaults(self, config: &mut ClientConfig) {
        match self {
            Self::Metadata { .. } => config.set("retry.backoff.ms", "20"),
            Self::Admin => config,
            Self::Reader { partitions, .. } => {
                // Sharing the limits among the partitions bounds memory, whatever the backlog.
                let each = |total: usize, least: usize| (total / partitions.max(1)).max(least).to_string();
                config
                    .set("queued.min.messages", each(30_000, 1_000))
                    .set("queued.max.messages.kbytes", each(16_384, 256))
                    .set("max.partition.fetch.bytes", each(512 << 10, 64 << 10))
                    // A full queue, or a fetch that waits on silent partitions, must not hold up a backlog for long.
                    .set("fetch.queue.backoff.ms", "5")
                    .set("fetch.wait.max.ms", "50")
                    .set("fetch.error.backoff.ms", "100")
            }
            Self::HistoryReader => {
                Self::Reader { partitions: 1, reset: "earliest" }.set_defaults(config);
                // The next stretch cannot be fetched while a fetch past the end of the last one waits.
                config.set("fetch.wait.max.ms", "1").set("queued.min.messages", "5000")
            }
            Self::Member { .. } => config.set("heartbeat.interval.ms", "500"),
            Self::Deliverer { .. } => config
                .set("heartbeat.interval.ms", "500")
                .set("queued.min.messages", "10000")
                .set("fetch.queue.backoff.ms", "20"),
            Self::Publisher { batch_bytes, message_bytes, .. } => config
                .set("transaction.timeout.ms", TRANSACTION_TIMEOUT.as_millis().to_string())
                .set("batch.size", batch_bytes.to_string())
                .set("message.max.bytes", message_bytes.to_string())
                .set("linger.ms", "0")
                // The coordinator turns a transaction away until it has finished the last, which takes milliseconds.
                .set("retry.backoff.ms", "2"),
            Self::QueryWriter => config.set("message.timeout.ms", "10000").set("linger.ms", "1"),
            Self::Feeder => config.set("message.timeout.ms", "60000"),
        };
    }

    fn set_required(self, config: &mut ClientConfig) {
        match self {
            Self::Metadata { stable: false } => config.set("isolation.level", "read_uncommitted"),
            Self::Metadata { stable: true } | Self::Feeder => config,
            Self::Admin => config.set("enable.idempotence", "false"),
            Self::Reader { reset, .. } => config.set("auto.offset.reset", reset),
            Self::HistoryReader => config.set("auto.offset.reset", "earliest"),
            Self::Member { group } => config.set("group.id", group),
            Self::Deliverer { group } => config.set("group.id", group).set("auto.offset.reset", "earliest"),
            Self::Publisher { transactional_id, .. } => config.set("transactional.id", transactional_id),
            // Records sent before the producer has an id wait up to half a second, so there is no idempotence. Writing
            // a query twice does no harm, and one request at a time keeps the order.
            Self::QueryWriter => {
                config.set("enable.idempotence", "false").set("max.in.flight.requests.per.connection", "1")
            }
        };
    }

    pub fn is_consumer(self) -> bool {
        matches!(
            self,
            Self::Metadata { .. }
                | Self::Reader { .. }
                | Self::HistoryReader
                | Self::Member { .. }
                | Self::Deliverer { .. }
        )
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Metadata { .. } => "metadata client",
            Self::Admin => "admin client",
            Self::Reader { .. } | Self::HistoryReader | Self::Deliverer { .. } => "consumer",
            Self::Member { .. } => "group member",
            Self::Publisher { .. } => "transactional producer",
            Self::QueryWriter => "producer of queries",
            Self::Feeder => "producer of check-ins",
        }
    }
}

/// Our OpenSSL is built in, so by itself it looks only under /usr/local/ssl and where its own variables point. Unless
/// the user has put certificates in one of those places, librdkafka is told to find the system's.
fn needs_system_trust_store(properties: &[Property]) -> bool {
    let has_variable = ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| std::env::var_os(name).is_some());
    let has_own_store = Path::new("/usr/local/ssl/cert.pem").exists()
        || std::fs::read_dir("/usr/local/ssl/certs").is_ok_and(|mut entries| entries.next().is_some());
    cfg!(unix) && !has_variable && !has_own_store && value_of(properties, "ssl.ca.pem").is_none()
}
