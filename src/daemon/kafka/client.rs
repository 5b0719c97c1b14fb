//! How librdkafka clients are set up, and what they say. Secrets never leave this file in a message.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{DeliveryResult, ProducerContext};
use rdkafka::{ClientConfig, ClientContext};

use super::error::BrokerError;
use super::topics::{TopicSettings, Topics};
use crate::engine::model::{FieldError, quoted};

/// How long one request to the cluster may take.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection error this recent is given as the cause of a failed call.
const RECENT: Duration = Duration::from_secs(15);

/// The properties that the guarantees rest on.
const FIXED: [(&str, &str); 11] = [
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

    fn is_secret(&self) -> bool {
        ["password", "secret", "passphrase", "key.pem", "jaas", "oauthbearer.config"]
            .iter()
            .any(|word| self.name.contains(word))
    }

    /// Says what is wrong with the property, if librdkafka or the guarantees cannot take it.
    pub fn check(&self) -> Result<(), FieldError> {
        let refuse = |problem: String| Err(FieldError::new(format!("kafka.{}", self.name.escape_debug()), problem));
        if let Some((_, needed)) = FIXED.iter().find(|(name, needed)| *name == self.name && *needed != self.value) {
            return refuse(format!("exactly-once publishing needs it to be {needed}; remove it"));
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

/// The settings that say where a deployment is.
#[derive(clap::Args, Debug, Clone)]
#[command(next_help_heading = "Kafka")]
pub(crate) struct Connection {
    /// Brokers to start from, separated by commas
    #[arg(long, env = "REGULARS_BROKERS", value_name = "HOST:PORT", value_delimiter = ',', value_parser = broker)]
    pub brokers: Vec<String>,
    /// Sets a librdkafka property, such as security.protocol=SASL_SSL; may be repeated
    #[arg(long, short = 'X', value_name = "NAME=VALUE")]
    pub kafka: Vec<Property>,
    #[command(flatten)]
    pub names: TopicSettings,
}

impl Connection {
    /// Whether a broker is named, and no property is wrong.
    pub fn is_usable(&self) -> bool {
        let named = !self.brokers.is_empty() || self.kafka.iter().any(|property| property.name == "bootstrap.servers");
        named && self.kafka.iter().all(|property| property.check().is_ok())
    }
}

fn broker(text: &str) -> Result<String, String> {
    let text = text.trim();
    let port = text.rsplit_once(':').filter(|_| !text.ends_with(']')).map(|(_, port)| port);
    if text.is_empty() || text.contains([' ', '@']) || port.is_some_and(|port| port.parse::<u16>().is_err()) {
        return Err(format!("{} is not a broker; write it like localhost:9092", quoted(text)));
    }
    Ok(text.to_owned())
}

/// Makes clients for one deployment, and hears what goes wrong in any of them.
#[derive(Clone)]
pub(crate) struct Clients(Arc<Inner>);

struct Inner {
    brokers: String,
    properties: Vec<Property>,
    topics: Topics,
    last_error: Mutex<Option<(Instant, Code, String)>>,
}

impl Clients {
    pub fn new(connection: &Connection) -> Result<Self, FieldError> {
        connection.kafka.iter().try_for_each(Property::check)?;
        let passed = connection.kafka.iter().rfind(|property| property.name == "bootstrap.servers");
        let brokers = Some(connection.brokers.join(",")).filter(|brokers| !brokers.is_empty());
        let brokers = brokers.or(passed.map(|property| property.value.clone())).ok_or_else(|| {
            FieldError::new("brokers", "missing; give --brokers HOST:PORT, REGULARS_BROKERS or `brokers` in --config")
        })?;
        let (properties, topics) = (connection.kafka.clone(), connection.names.resolve()?);
        Ok(Self(Arc::new(Inner { brokers, properties, topics, last_error: Mutex::default() })))
    }

    pub fn topics(&self) -> &Topics {
        &self.0.topics
    }

    pub fn brokers(&self) -> &str {
        &self.0.brokers
    }

    /// The value that the user gave to a property.
    pub(super) fn property(&self, name: &str) -> Option<&str> {
        self.0.properties.iter().rfind(|property| property.name == name).map(|property| property.value.as_str())
    }

    /// A client with these `defaults`, which the user's properties override, and this `role`, which they do not.
    pub(super) fn create<T: FromClientConfigAndContext<C>, C: ClientContext>(
        &self,
        context: C,
        defaults: &[(&str, &str)],
        role: &[(&str, &str)],
    ) -> Result<T, BrokerError> {
        let passed = self.0.properties.iter().map(|property| (property.name.as_str(), property.value.as_str()));
        // Only the group's member and the publisher take these, through `role`.
        let passed = passed.filter(|(name, _)| !matches!(*name, "group.id" | "transactional.id"));
        let mut config = ClientConfig::new();
        for (name, value) in DEFAULTS.iter().chain(defaults).copied().chain(passed).chain(FIXED).chain(role.to_vec()) {
            // Two names for one property would be applied in no set order.
            config.set(if name == "compression.codec" { "compression.type" } else { name }, value);
        }
        config.set("bootstrap.servers", &self.0.brokers).set_log_level(RDKafkaLogLevel::Debug);
        let refuse =
            |error: KafkaError| BrokerError::Fatal(self.scrub(&format!("check the Kafka properties: {error}")));
        config.create_with_context(context).map_err(refuse)
    }

    fn scrub(&self, message: &str) -> String {
        let secrets = self.0.properties.iter().filter(|property| property.is_secret() && !property.value.is_empty());
        secrets.fold(message.to_owned(), |message, secret| message.replace(&secret.value, "[hidden]"))
    }

    /// Explains a failed call, with the connection error that lies behind it if there is one.
    pub(super) fn explain_code(&self, doing: impl Display, code: Code) -> BrokerError {
        let brokers = &self.0.brokers;
        let recent = self.0.last_error.lock().clone().filter(|(at, ..)| at.elapsed() < RECENT);
        let unanswered = matches!(code, Code::OperationTimedOut | Code::BrokerTransportFailure | Code::AllBrokersDown);
        match (code, recent) {
            (
                Code::TopicAuthorizationFailed
                | Code::GroupAuthorizationFailed
                | Code::TransactionalIdAuthorizationFailed
                | Code::ClusterAuthorizationFailed,
                _,
            ) => BrokerError::Fatal(format!("cannot {doing}: {code}; grant the ACLs listed in docs/operating.md")),
            (_, Some((_, Code::Authentication, why))) if unanswered => {
                let fix = "check sasl.username, sasl.password and sasl.mechanism";
                BrokerError::Fatal(format!("authentication failed at {brokers}; {fix} ({why})"))
            }
            (_, recent) if unanswered => {
                let why = recent.map_or_else(|| format!("no answer when asked to {doing}"), |(.., why)| why);
                BrokerError::Retriable(format!("cannot reach the Kafka broker at {brokers}: {why}"))
            }
            _ => BrokerError::Retriable(format!("cannot {doing}: {code}")),
        }
    }

    /// The same, for an error of the client library.
    pub(super) fn explain(&self, doing: impl Display, error: &KafkaError) -> BrokerError {
        match (error, error.rdkafka_error_code()) {
            (_, Some(code)) | (&KafkaError::AdminOp(code), _) => self.explain_code(doing, code),
            _ => BrokerError::Retriable(self.scrub(&format!("cannot {doing}: {error}"))),
        }
    }
}

impl ClientContext for Clients {
    /// librdkafka repeats itself for every client and attempt, so a failure is reported where it stops a call.
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        if facility != "CONFWARN" {
            tracing::debug!(target: "librdkafka", "{facility}: {}", self.scrub(message));
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        tracing::debug!(target: "librdkafka", "{error}: {}", self.scrub(reason));
        let code = match error.rdkafka_error_code() {
            // A broker that goes down during the exchange has not refused the password.
            Some(Code::Authentication) if reason.contains("transport failure") || reason.contains("Timed out") => {
                Code::BrokerTransportFailure
            }
            Some(code @ (Code::Authentication | Code::SSL | Code::Resolve | Code::BrokerTransportFailure)) => code,
            _ => return,
        };
        *self.0.last_error.lock() = Some((Instant::now(), code, self.scrub(reason)));
    }
}

impl ConsumerContext for Clients {}

/// The context of a producer. It keeps the first failure to deliver.
pub struct Deliveries {
    clients: Clients,
    failure: Mutex<Option<KafkaError>>,
}

impl Deliveries {
    pub fn new(clients: &Clients) -> Self {
        Self { clients: clients.clone(), failure: Mutex::default() }
    }

    pub fn check(&self) -> Result<(), KafkaError> {
        self.failure.lock().clone().map_or(Ok(()), Err)
    }
}

/// Hands a context's log lines and errors to its `clients` field.
macro_rules! reports_to_clients {
    ($context:ty) => {
        impl rdkafka::ClientContext for $context {
            fn log(&self, level: rdkafka::config::RDKafkaLogLevel, facility: &str, message: &str) {
                self.clients.log(level, facility, message);
            }

            fn error(&self, error: rdkafka::error::KafkaError, reason: &str) {
                self.clients.error(error, reason);
            }
        }
    };
}
pub(super) use reports_to_clients;

reports_to_clients!(Deliveries);

impl ProducerContext for Deliveries {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.failure.lock().get_or_insert_with(|| error.clone());
        }
    }
}
