//! Creates the topics that are missing, and checks the settings of those that are there.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use rdkafka::admin::{
    AdminClient, AdminOptions, NewTopic, OwnedResourceSpecifier, ResourceSpecifier, TopicReplication,
};
use rdkafka::error::RDKafkaErrorCode as Code;

use super::client::{Clients, REQUEST_TIMEOUT};
use super::error::BrokerError;
use super::metadata::{ClusterMetadata, Ends, MetadataClient};
use super::topics::CompactedLog;
use crate::engine::model::Span;

/// How many ways the queries can be shared out.
pub const COMMUNITY_PARTITIONS: i32 = 8;
/// Asks for the broker's own default.
const BROKER_DEFAULT: i32 = -1;
/// How much longer than the history new check-in topics keep their records.
const RETENTION_MARGIN_MS: i64 = 7 * 86_400_000;
/// Every start reads the compacted topics whole, and only closed segments are compacted, so segments are kept small.
const COMPACTED: [(&str, &str); 3] =
    [("cleanup.policy", "compact"), ("segment.bytes", "8388608"), ("segment.ms", "3600000")];

/// Each topic's settings, by name.
type TopicConfigs = BTreeMap<String, BTreeMap<String, String>>;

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
        let found = self.metadata_client.describe(topics)?;
        let retention_ms = (history.as_micros() / 1_000 + RETENTION_MARGIN_MS).to_string();
        let missing = topics.iter().filter(|name| found.count(name) == 0);
        let missing: Vec<_> = missing.map(|name| self.new_topic(name, &retention_ms)).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let created = block_on(self.client()?.create_topics(&missing, &options()));
        for result in created.map_err(|error| self.clients.explain("create topics", &error))? {
            match result {
                Ok(name) => tracing::info!("created the topic {name}"),
                Err((_, Code::TopicAlreadyExists)) => {}
                Err((name, code @ (Code::PolicyViolation | Code::InvalidConfig | Code::TopicAuthorizationFailed))) => {
                    let fix = "create it as docs/records.md describes, or allow this user to";
                    return Err(BrokerError::Fatal(format!(
                        "the topic {name} is missing and cannot be made: {code}; {fix}"
                    )));
                }
                Err((name, code)) => {
                    return Err(self.clients.explain_code(format_args!("create the topic {name}"), code));
                }
            }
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

    fn new_topic<'a>(&self, name: &'a str, retention_ms: &'a str) -> NewTopic<'a> {
        let topics = self.clients.topics();
        let (num_partitions, config) = match CompactedLog::ALL.into_iter().find(|&log| topics.log(log) == name) {
            Some(CompactedLog::Communities) => (COMMUNITY_PARTITIONS, COMPACTED.to_vec()),
            Some(_) => (1, COMPACTED.to_vec()),
            None if name == topics.changes || name == topics.dead_letters => (BROKER_DEFAULT, Vec::new()),
            None => (BROKER_DEFAULT, vec![("retention.ms", retention_ms)]),
        };
        NewTopic { name, num_partitions, replication: TopicReplication::Fixed(BROKER_DEFAULT), config }
    }

    /// What is risky about the way the deployment's existing topics are set up.
    pub fn warnings(&self, history: Span) -> Vec<String> {
        let topics = self.clients.topics();
        let mut warnings = Vec::new();
        for (name, settings) in self.settings(&topics.read()) {
            let policy = settings.get("cleanup.policy").map_or("", String::as_str);
            let number = |name: &str| settings.get(name).and_then(|text| text.parse::<i64>().ok()).filter(|n| *n >= 0);
            let only_copy = "the snapshot in --state is then the only copy of older visits";
            if !topics.check_ins.contains(&name) {
                warnings.extend(policy.contains("delete").then(|| {
                    format!("the topic {name} should be compacted, or its records expire; set cleanup.policy=compact")
                }));
            } else if policy.contains("compact") {
                warnings.push(format!("the topic {name} is compacted, which erases check-ins; {only_copy}"));
            } else if let Some(ms) = number("retention.ms").filter(|ms| *ms < history.as_micros() / 1_000) {
                let kept = Span::from_millis(ms).map_or_else(|| "0ms".to_owned(), |span| span.to_string());
                warnings.push(format!(
                    "the retention of the topic {name}, {kept}, is shorter than history, {history}; {only_copy}"
                ));
            } else if let Some(bytes) = number("retention.bytes") {
                warnings
                    .push(format!("the topic {name} keeps {bytes} bytes; if that is less than history, {only_copy}"));
            }
        }
        warnings
    }

    /// The settings of these topics. Reading them takes a permission that the daemon can do without.
    pub(super) fn settings(&self, topics: &[&str]) -> TopicConfigs {
        let wanted: Vec<_> = topics.iter().map(|name| ResourceSpecifier::Topic(name)).collect();
        let found = self.client().ok().and_then(|client| block_on(client.describe_configs(&wanted, &options())).ok());
        let of_topic = |resource: rdkafka::admin::ConfigResource| {
            let OwnedResourceSpecifier::Topic(name) = resource.specifier else { return None };
            Some((name, resource.entries.into_iter().filter_map(|entry| Some((entry.name, entry.value?))).collect()))
        };
        found.into_iter().flatten().flatten().filter_map(of_topic).collect()
    }

    fn client(&self) -> Result<AdminClient<Clients>, BrokerError> {
        self.clients.create(self.clients.clone(), &[], &[("enable.idempotence", "false")])
    }
}

fn options() -> AdminOptions {
    AdminOptions::new().request_timeout(Some(2 * REQUEST_TIMEOUT)).operation_timeout(Some(REQUEST_TIMEOUT))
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
