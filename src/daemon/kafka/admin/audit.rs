//! Finds the settings by which a deployment's topics would lose what the daemon or its subscribers rely on.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Admin, CHANGES_SHOWN_MS, TopicConfigs};
use crate::daemon::kafka::broker::Event;
use crate::daemon::kafka::client::Clients;
use crate::daemon::kafka::inbox::EventSender;
use crate::daemon::kafka::topics::Topics;
use crate::engine::model::Span;

/// Settings can be changed under a running daemon.
const AUDIT_EVERY: Duration = Duration::from_secs(60);

const LEAST_COMPACTION_LAG_MS: i64 = 86_400_000;

#[derive(Debug, Default)]
pub struct Audit {
    /// The topics that must be compacted, and whose records expire instead.
    pub expiring: Vec<String>,
    pub warnings: Vec<String>,
    /// What loses nothing that a subscriber relies on. `check` gives it, and the daemon does not.
    pub advice: Vec<String>,
}

impl Audit {
    pub fn of(configs: &TopicConfigs, topics: &Topics, history: Span) -> Self {
        let mut audit = Self::default();
        for (name, settings) in configs {
            let policy = settings.get("cleanup.policy").map_or("", String::as_str);
            if topics.check_ins.contains(name) {
                audit.warnings.extend(check_in_warning(name, settings, history));
            } else if *name == topics.changes {
                audit.advice.extend(short_history_advice(name, settings));
                if policy.contains("compact") {
                    audit.warnings.push(format!(
                        "the topic {name} is compacted, so a subscriber that falls behind will miss changes; set \
                         cleanup.policy=delete"
                    ));
                }
            } else if *name == topics.members {
                if policy.contains("compact")
                    && limit(settings, "min.compaction.lag.ms") < Some(LEAST_COMPACTION_LAG_MS)
                {
                    audit.warnings.push(format!(
                        "the topic {name} is compacted within a day, so a reader that falls behind will miss member \
                         events; raise its min.compaction.lag.ms"
                    ));
                }
            } else if *name != topics.dead_letters && policy.contains("delete") {
                if limit(settings, "retention.ms").is_some() || limit(settings, "retention.bytes").is_some() {
                    audit.expiring.push(name.clone());
                } else if !policy.contains("compact") {
                    audit.warnings.push(format!(
                        "the topic {name} should be compacted, or it grows without end; set cleanup.policy=compact"
                    ));
                }
            }
            if settings.get("unclean.leader.election.enable").is_some_and(|value| value == "true") {
                audit.warnings.push(format!(
                    "the topic {name} can lose acknowledged records; set unclean.leader.election.enable=false"
                ));
            }
        }
        audit
    }
}

/// A limit that is set. Kafka writes "none" as -1.
fn limit(settings: &BTreeMap<String, String>, name: &str) -> Option<i64> {
    settings.get(name)?.parse().ok().filter(|limit| *limit >= 0)
}

fn short_history_advice(name: &str, settings: &BTreeMap<String, String>) -> Option<String> {
    let days = limit(settings, "retention.ms").filter(|ms| *ms < CHANGES_SHOWN_MS)? / 86_400_000;
    Some(format!(
        "the topic {name} keeps changes for {days} days, and the page offers the last {}; to see them all, set \
         retention.ms={CHANGES_SHOWN_MS}",
        CHANGES_SHOWN_MS / 86_400_000
    ))
}

fn check_in_warning(name: &str, settings: &BTreeMap<String, String>, history: Span) -> Option<String> {
    let only_copy = "the snapshot in --state is then the only copy of older visits";
    if settings.get("cleanup.policy").is_some_and(|policy| policy.contains("compact")) {
        return Some(format!("the topic {name} is compacted, which erases check-ins; {only_copy}"));
    }
    if let Some(ms) = limit(settings, "retention.ms").filter(|ms| *ms < history.as_micros() / 1_000) {
        let kept = Span::from_millis(ms).map_or_else(|| "0ms".to_owned(), |span| span.to_string());
        return Some(format!(
            "the retention of the topic {name}, {kept}, is shorter than history, {history}; {only_copy}"
        ));
    }
    let bytes = limit(settings, "retention.bytes")?;
    Some(format!("the topic {name} keeps {bytes} bytes; if that is less than history, {only_copy}"))
}

/// What is wrong with a topic whose records expire, and the command that mends it.
pub fn expiring_message(topic: &str, clients: &Clients) -> String {
    format!(
        "the topic {topic} should be compacted, or its records expire; run: kafka-configs.sh --bootstrap-server {} \
         --alter --topic {topic} --add-config cleanup.policy=compact",
        clients.brokers()
    )
}

/// Audits the topics now and then, mends what it may, and tells the loop what is left.
pub fn keep_auditing(clients: &Clients, admin: &Admin, history: Span, events: &EventSender) {
    let mut logged = Vec::new();
    while events.is_open() {
        let configs = admin.settings(&clients.topics().all());
        // While the broker is down, the last findings stand.
        if !configs.is_empty() {
            let Audit { expiring, mut warnings, .. } = Audit::of(&configs, clients.topics(), history);
            let mut unmended = BTreeMap::new();
            for topic in expiring {
                match admin.make_compacted(&topic) {
                    Ok(()) => tracing::warn!(
                        "the topic {topic} should be compacted, or its records expire; its cleanup.policy is now compact"
                    ),
                    Err(refusal) => {
                        let problem = expiring_message(&topic, clients);
                        warnings.push(format!("{problem} (this instance may not: {refusal})"));
                        unmended.insert(topic, problem);
                    }
                }
            }
            for warning in warnings.iter().filter(|warning| !logged.contains(*warning)) {
                tracing::warn!("{warning}");
            }
            logged = warnings;
            events.send(Event::ExpiringTopics(unmended));
        }
        std::thread::park_timeout(AUDIT_EVERY);
    }
}
