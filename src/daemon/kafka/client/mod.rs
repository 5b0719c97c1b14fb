//! Makes librdkafka clients, and explains their errors. Secrets never leave this file in a message.

pub mod admin_api;
pub mod connection;
mod oauth;
pub mod openssl;
pub mod property;
pub mod role;
mod token_source;

use std::ffi::CStr;
use std::fmt::Display;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::admin::AdminClient;
use rdkafka::config::{FromClientConfigAndContext, RDKafkaLogLevel};
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::{KafkaError, RDKafkaErrorCode as Code};
use rdkafka::producer::{BaseProducer, DeliveryResult, FutureProducer, Producer, ProducerContext};
use rdkafka::{ClientContext, bindings as sys};

use self::connection::Connection;
use self::oauth::{TokenRefresher, TokenSubscription};
use self::property::{Property, value_of};
use self::role::ClientRole;
use self::token_source::TokenSource;
use super::error::BrokerError;
use super::topics::Topics;
use crate::engine::model::FieldError;

/// How long one request to the cluster may take.
pub const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
/// A connection error this recent is given as the cause of a failed call.
const RECENT: Duration = Duration::from_secs(15);

pub const CHANGED_PRINCIPAL: &str = "a new token names another SASL principal, so the broker has closed our connections; \
    have every token name the same one, which for MSK with an assumed role takes AWS_ROLE_SESSION_NAME";

/// Makes clients for one deployment, and hears what goes wrong in any of them.
#[derive(Clone)]
pub(crate) struct Clients(Arc<Inner>);

struct Inner {
    brokers: String,
    properties: Vec<Property>,
    topics: Topics,
    tokens: Option<Arc<TokenRefresher>>,
    last_error: Mutex<Option<(Instant, Code, String)>>,
    principal_warning: Once,
}

impl Clients {
    pub fn new(connection: &Connection) -> Result<Self, FieldError> {
        connection.kafka.iter().try_for_each(Property::check)?;
        let passed = value_of(&connection.kafka, "bootstrap.servers");
        let brokers = Some(connection.brokers.join(",")).filter(|brokers| !brokers.is_empty());
        let brokers = brokers.or(passed.map(str::to_owned)).ok_or_else(|| {
            FieldError::new("brokers", "missing; give --brokers HOST:PORT, REGULARS_BROKERS or `brokers` in --config")
        })?;
        let (properties, topics) = (connection.kafka.clone(), connection.names.resolve()?);
        let tokens = TokenSource::of(connection)?.map(|source| TokenRefresher::new(source, &properties)).transpose()?;
        Ok(Self(Arc::new(Inner {
            brokers,
            properties,
            topics,
            tokens,
            last_error: Mutex::default(),
            principal_warning: Once::new(),
        })))
    }

    pub fn topics(&self) -> &Topics {
        &self.0.topics
    }

    pub fn brokers(&self) -> &str {
        &self.0.brokers
    }

    /// The value that the user gave to a property.
    pub(super) fn property(&self, name: &str) -> Option<&str> {
        value_of(&self.0.properties, name)
    }

    pub(super) fn group(&self) -> &str {
        self.property("group.id").unwrap_or(&self.topics().communities)
    }

    pub(super) fn transactional_id(&self, suffix: impl Display) -> String {
        format!("{}-{suffix}", self.property("transactional.id").unwrap_or(&self.topics().communities))
    }

    pub(super) fn create<T, C>(&self, context: C, role: ClientRole) -> Result<KafkaClient<T>, BrokerError>
    where
        T: FromClientConfigAndContext<C> + NativeClient,
        C: ClientContext,
    {
        let mut config = role.config(&self.0.properties);
        config.set("bootstrap.servers", &self.0.brokers).set_log_level(RDKafkaLogLevel::Debug);
        let refuse =
            |error: KafkaError| BrokerError::Fatal(self.scrub(&format!("check the Kafka properties: {error}")));
        let inner: T = config.create_with_context(context).map_err(refuse)?;
        // SAFETY: `KafkaClient` drops the registration first, and never gives up the client.
        let registration = self.0.tokens.as_ref().map(|tokens| unsafe { tokens.register(inner.native()) });
        Ok(KafkaClient { _registration: registration, inner })
    }

    /// Builds each client that the daemon will need, with no broker to talk to. Properties that are each valid may
    /// contradict one another, and the publisher would otherwise find that out only after catching up.
    pub fn check_daemon_roles(&self) -> Result<(), FieldError> {
        let transactional_id = &self.transactional_id(0);
        let roles = [
            ClientRole::Publisher { transactional_id, batch_bytes: 1 << 20, message_bytes: 1 << 20 },
            ClientRole::QueryWriter,
            ClientRole::Admin,
            ClientRole::Member { group: self.group() },
            ClientRole::Reader { partitions: 1, reset: "error" },
            ClientRole::Metadata { stable: false },
        ];
        for role in roles {
            if let Err(why) = self.try_building(role) {
                let problem = format!("the daemon's {} cannot take these properties: {why}", role.name());
                return Err(FieldError::new("kafka", self.scrub(&problem)));
            }
        }
        Ok(())
    }

    /// The crate's own clients take a tenth of a second to close, and would log to standard error.
    fn try_building(&self, role: ClientRole) -> Result<(), String> {
        let mut config = role.config(&self.0.properties);
        config.remove("bootstrap.servers").remove("debug").set("log_level", "0");
        let config = config.create_native_config().map_err(|error| error.to_string())?;
        let kind = match role.is_consumer() {
            true => sys::rd_kafka_type_t::RD_KAFKA_CONSUMER,
            false => sys::rd_kafka_type_t::RD_KAFKA_PRODUCER,
        };
        let mut why = [0; 512];
        // SAFETY: a new client owns the copy of the configuration, and otherwise we do. `why` ends in a zero.
        unsafe {
            let copy = sys::rd_kafka_conf_dup(config.ptr());
            let client = sys::rd_kafka_new(kind, copy, why.as_mut_ptr(), why.len());
            if client.is_null() {
                sys::rd_kafka_conf_destroy(copy);
                return Err(CStr::from_ptr(why.as_ptr()).to_string_lossy().into_owned());
            }
            sys::rd_kafka_destroy_flags(client, sys::RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE);
        }
        Ok(())
    }

    pub(super) fn scrub(&self, message: &str) -> String {
        let secrets = self.0.properties.iter().filter(|property| property.is_secret() && !property.value().is_empty());
        secrets.fold(message.to_owned(), |message, secret| message.replace(secret.value(), "[hidden]"))
    }

    /// Explains a failed call, with the connection error that lies behind it if there is one.
    pub(super) fn explain_code(&self, doing: impl Display, code: Code) -> BrokerError {
        let brokers = &self.0.brokers;
        let recent = self.0.last_error.lock().clone().filter(|(at, ..)| at.elapsed() < RECENT);
        let unanswered = is_unanswered(code);
        // With no token a client does not even connect, which would look like a broker that is down.
        if unanswered && let Some(error) = self.0.tokens.as_ref().and_then(|tokens| tokens.why_no_token()) {
            return error;
        }
        match (code, recent) {
            (
                Code::TopicAuthorizationFailed
                | Code::GroupAuthorizationFailed
                | Code::TransactionalIdAuthorizationFailed
                | Code::ClusterAuthorizationFailed,
                _,
            ) => BrokerError::Fatal(format!("cannot {doing}: {code}; grant the ACLs listed in docs/operating.md")),
            (_, Some((_, Code::Authentication, why))) if unanswered => {
                let fix = match self.0.tokens {
                    Some(_) => "the broker refuses the OAuth token, so check its audience, issuer and expiry",
                    None => "check sasl.username, sasl.password and sasl.mechanism",
                };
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

/// A broker closes a connection that logs in again as somebody else. A new connection is welcome.
fn is_change_of_principal(reason: &str) -> bool {
    reason.contains("Cannot change principals")
}

pub fn is_unanswered(code: Code) -> bool {
    matches!(code, Code::OperationTimedOut | Code::BrokerTransportFailure | Code::AllBrokersDown)
}

/// Whether a call to a coordinator failed for want of one, given that the broker answers other calls.
pub fn is_coordinator_missing(code: Code) -> bool {
    is_unanswered(code)
        || matches!(
            code,
            Code::CoordinatorNotAvailable
                | Code::NotCoordinator
                | Code::WaitingForCoordinator
                | Code::CoordinatorLoadInProgress
        )
}

/// One of the `rdkafka` crate's clients, which gets fresh OAuth tokens for as long as it lives.
pub struct KafkaClient<T> {
    // Declared first, so that it is dropped before the client that it points to.
    _registration: Option<TokenSubscription>,
    inner: T,
}

impl<T> Deref for KafkaClient<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.inner
    }
}

/// The crate's clients have no trait in common.
pub trait NativeClient {
    fn native(&self) -> *mut sys::rd_kafka_t;
}

impl<C: ConsumerContext> NativeClient for BaseConsumer<C> {
    fn native(&self) -> *mut sys::rd_kafka_t {
        self.client().native_ptr()
    }
}

impl NativeClient for BaseProducer<Deliveries> {
    fn native(&self) -> *mut sys::rd_kafka_t {
        self.client().native_ptr()
    }
}

impl NativeClient for FutureProducer<Clients> {
    fn native(&self) -> *mut sys::rd_kafka_t {
        self.client().native_ptr()
    }
}

impl NativeClient for AdminClient<Clients> {
    fn native(&self) -> *mut sys::rd_kafka_t {
        self.inner().native_ptr()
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
        if is_change_of_principal(reason) {
            return self.0.principal_warning.call_once(|| tracing::warn!("{CHANGED_PRINCIPAL}"));
        }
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
    has_changed_principal: AtomicBool,
}

impl Deliveries {
    pub fn new(clients: &Clients) -> Self {
        Self { clients: clients.clone(), failure: Mutex::default(), has_changed_principal: AtomicBool::new(false) }
    }

    /// As of the last poll. A transactional producer can then wait for a lost request until its transaction times out.
    pub fn has_changed_principal(&self) -> bool {
        self.has_changed_principal.load(Ordering::Relaxed)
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

impl ClientContext for Deliveries {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.clients.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.has_changed_principal.fetch_or(is_change_of_principal(reason), Ordering::Relaxed);
        self.clients.error(error, reason);
    }
}

impl ProducerContext for Deliveries {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.failure.lock().get_or_insert_with(|| error.clone());
        }
    }
}
