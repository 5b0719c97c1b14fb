//! Creates the topics that are missing, and reads and changes the settings of those that are there.

pub mod audit;
pub mod sizes;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::admin::{AdminClient, AdminOptions, OwnedResourceSpecifier, ResourceSpecifier};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::client::admin_api::{self, BROKER_DEFAULT, NewTopic, Refusal};
use super::client::role::ClientRole;
use super::client::{Clients, REQUEST_TIMEOUT, is_unanswered};
use super::error::BrokerError;
use super::metadata::{ClusterMetadata, Ends, MetadataClient};
use super::topics::CompactedLog;
use crate::engine::model::Span;

/// How many ways the queries can be shared out.
pub const COMMUNITY_PARTITIONS: i32 = 8;
/// How much longer than is needed new topics of check-ins and changes keep their records.
const RETENTION_MARGIN_MS: i64 = 7 * 86_400_000;
/// The longest period that the page offers, and so what a changes topic should keep.
pub const CHANGES_SHOWN_MS: i64 = 90 * 86_400_000;
/// Every start reads the compacted topics, and only closed segments are compacted, so segments are kept small. Managed
/// services set a floor, so each of these is tried in turn, and then the cluster's own defaults.
const SEGMENTS: [[(&str, &str); 2]; 2] = [
    [("segment.bytes", "8388608"), ("segment.ms", "3600000")],
    [("segment.bytes", "52428800"), ("segment.ms", "14400000")],
];
/// Each commit leaves a marker, which compaction keeps as long as it keeps tombstones. The default is a day.
const MARKER_RETENTION: (&str, &str) = ("delete.retention.ms", "3600000");

/// Compaction leaves each user's present state for a new reader, and the lag keeps every event for one that is behind.
const MEMBERS_SETTINGS: [(&str, &str); 2] = [("cleanup.policy", "compact"), ("min.compaction.lag.ms", "2592000000")];

/// Each topic's settings, by name.
pub type TopicConfigs = BTreeMap<String, BTreeMap<String, String>>;

/// Looks at topics, and makes them.
pub(crate) struct Admin {
    clients: Clients,
    metadata_client: MetadataClient,
}

impl Admin {
    pub fn new(clients: &Clients) -> Result<Self, BrokerError> {
        Ok(Self { clients: clients.clone(), metadata_client: MetadataClient::new(clients, Ends::High)? })
    }

    pub fn metadata(&self, topics: &[&str]) -> Result<ClusterMetadata, BrokerError> {
        self.metadata_client.metadata(topics)
    }

    /// Creates those of the deployment's `topics` that are missing, and waits until they can be used.
    pub fn create_missing(&self, topics: &[&str], history: Span) -> Result<(), BrokerError> {
        let mut missing = self.missing(topics)?;
        if missing.is_empty() {
            return Ok(());
        }
        let mut attempt = 0;
        while !missing.is_empty() {
            missing = self.try_creating(&missing, history, attempt)?;
            attempt += 1;
        }
        let started = Instant::now();
        while started.elapsed() < REQUEST_TIMEOUT {
            if self.metadata(topics).is_ok_and(|metadata| metadata.0.len() == topics.len()) {
                return Ok(());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        Err(BrokerError::Retriable("the new topics are not ready yet".to_owned()))
    }

    /// Returns the topics that the cluster's policy has refused, and that can be tried with other settings.
    fn try_creating<'a>(&self, names: &[&'a str], history: Span, attempt: usize) -> Result<Vec<&'a str>, BrokerError> {
        let topics: Vec<_> = names.iter().filter_map(|name| self.new_topic(name, history, attempt)).collect();
        let outcomes = admin_api::create_topics(self.metadata_client.consumer(), &topics);
        let mut refused = Vec::new();
        for (name, outcome) in outcomes.map_err(|refusal| self.explain("create topics", &refusal))? {
            let Err(refusal) = outcome else {
                tracing::info!("created the topic {name}");
                continue;
            };
            match refusal.code {
                Code::TopicAlreadyExists => {}
                Code::PolicyViolation | Code::InvalidConfig
                    if self.new_topic(&name, history, attempt + 1).is_some() =>
                {
                    tracing::info!("the broker refuses the settings of the topic {name} ({refusal}); trying others");
                    refused.extend(names.iter().find(|known| **known == name));
                }
                Code::PolicyViolation | Code::InvalidConfig | Code::InvalidTopic | Code::TopicAuthorizationFailed => {
                    let fix = "create it as docs/records.md describes, or allow this user to";
                    let problem = format!("the topic {name} is missing and cannot be made ({refusal}); {fix}");
                    return Err(BrokerError::Fatal(problem));
                }
                _ => return Err(self.explain(&format!("create the topic {name}"), &refusal)),
            }
        }
        Ok(refused)
    }

    /// Each attempt asks for less. There is none left once only what the guarantees need has been asked for.
    fn new_topic<'a>(&self, name: &'a str, history: Span, attempt: usize) -> Option<NewTopic<'a>> {
        let topics = self.clients.topics();
        let mut topic = NewTopic { name, partitions: BROKER_DEFAULT, settings: Vec::new() };
        if let Some(log) = CompactedLog::ALL.into_iter().find(|&log| topics.log(log) == name) {
            topic.partitions = if log == CompactedLog::Communities { COMMUNITY_PARTITIONS } else { 1 };
            let mut settings = vec![("cleanup.policy", "compact")];
            if let Some(segments) = SEGMENTS.get(attempt) {
                settings.extend(segments);
                if matches!(log, CompactedLog::Communities | CompactedLog::Progress) {
                    settings.push(MARKER_RETENTION);
                }
            }
            topic.settings = settings.into_iter().map(|(name, value)| (name, value.to_owned())).collect();
            return (attempt <= SEGMENTS.len()).then_some(topic);
        }
        if name == topics.dead_letters {
            return (attempt == 0).then_some(topic);
        }
        if topics.has_member_events && name == topics.members {
            // Compaction without the lag would lose events, so the next best is the cluster's own retention.
            if attempt == 0 {
                topic.settings = MEMBERS_SETTINGS.map(|(name, value)| (name, value.to_owned())).into();
            }
            return (attempt <= 1).then_some(topic);
        }
        // If the cluster allows only a shorter retention, `check` warns of it.
        if attempt == 0 {
            let needed_ms = if name == topics.changes { CHANGES_SHOWN_MS } else { history.as_micros() / 1_000 };
            topic.settings.push(("retention.ms", (needed_ms + RETENTION_MARGIN_MS).to_string()));
        }
        (attempt <= 1).then_some(topic)
    }

    fn explain(&self, doing: &str, refusal: &Refusal) -> BrokerError {
        let error = self.metadata_client.explain_code(doing, refusal.code);
        if is_unanswered(refusal.code) { error } else { error.reworded(|words| format!("{words} ({refusal})")) }
    }

    /// Those of these topics that do not exist.
    pub(super) fn missing<'a>(&self, topics: &[&'a str]) -> Result<Vec<&'a str>, BrokerError> {
        let found = self.metadata_client.describe(topics)?;
        Ok(topics.iter().copied().filter(|name| found.count(name) == 0).collect())
    }

    pub(super) fn make_compacted(&self, topic: &str) -> Result<(), Refusal> {
        admin_api::set_topic_setting(self.metadata_client.consumer(), topic, "cleanup.policy", "compact")
    }

    /// The settings of these topics. Reading them takes a permission that the daemon can do without.
    pub fn settings(&self, topics: &[&str]) -> TopicConfigs {
        let mut all = TopicConfigs::new();
        let Ok(client) = self.clients.create::<AdminClient<_>, _>(self.clients.clone(), ClientRole::Admin) else {
            return all;
        };
        let wanted: Vec<_> = topics.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        let options = AdminOptions::new().request_timeout(Some(2 * REQUEST_TIMEOUT));
        let found = block_on(client.describe_configs(&wanted, &options)).unwrap_or_default();
        for resource in found.into_iter().flatten() {
            if let OwnedResourceSpecifier::Topic(name) = resource.specifier {
                let entries = resource.entries.into_iter().filter_map(|entry| Some((entry.name, entry.value?)));
                all.insert(name, entries.collect());
            }
        }
        all
    }
}

/// Waits for a future that another thread completes.
pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    struct Unpark(std::thread::Thread);
    impl std::task::Wake for Unpark {
        fn wake(self: std::sync::Arc<Self>) {
            self.0.unpark();
        }
    }
    let waker = std::sync::Arc::new(Unpark(std::thread::current())).into();
    let mut future = std::pin::pin!(future);
    loop {
        match future.as_mut().poll(&mut std::task::Context::from_waker(&waker)) {
            std::task::Poll::Ready(result) => return result,
            std::task::Poll::Pending => std::thread::park(),
        }
    }
}
