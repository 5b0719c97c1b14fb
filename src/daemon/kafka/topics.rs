//! The topics of one deployment.

use clap::builder::BoolishValueParser;

use crate::engine::model::FieldError;

/// Kafka's own limit on a topic's name.
const MAX_NAME_BYTES: usize = 249;

/// A compacted topic that every instance reads whole.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CompactedLog {
    Queries,
    Network,
    Communities,
    Progress,
}

impl CompactedLog {
    pub const ALL: [Self; 4] = [Self::Queries, Self::Network, Self::Communities, Self::Progress];
}

/// A topic that is written in transactions.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OutputTopic {
    Changes,
    Communities,
    DeadLetters,
    Progress,
    Members,
}

impl OutputTopic {
    pub const ALL: [Self; 5] = [Self::Changes, Self::Communities, Self::DeadLetters, Self::Progress, Self::Members];
}

/// The names of the topics.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Topics {
    pub check_ins: Vec<String>,
    pub queries: String,
    pub network: String,
    pub changes: String,
    pub communities: String,
    pub dead_letters: String,
    pub progress: String,
    pub members: String,
    /// Without it, the daemon leaves the members topic alone, and needs no permission for it.
    pub has_member_events: bool,
}

/// The settings that name the topics.
#[derive(clap::Args, Debug, Clone)]
#[command(next_help_heading = "Topics")]
pub(crate) struct TopicSettings {
    /// Begins the names of this deployment's own topics; deployments with different names share nothing
    #[arg(long, env = "REGULARS_DEPLOYMENT", value_name = "NAME", default_value = "regulars", value_parser = name)]
    deployment: String,
    /// The topics of check-ins, separated by commas
    #[arg(long, env = "REGULARS_TOPICS_CHECKINS", value_name = "TOPIC", value_parser = name)]
    #[arg(default_value = "checkins", value_delimiter = ',')]
    topics_checkins: Vec<String>,
    /// The topic of queries [default: DEPLOYMENT.queries]
    #[arg(long, env = "REGULARS_TOPICS_QUERIES", value_name = "TOPIC", value_parser = name)]
    topics_queries: Option<String>,
    /// The topic of network updates [default: DEPLOYMENT.network]
    #[arg(long, env = "REGULARS_TOPICS_NETWORK", value_name = "TOPIC", value_parser = name)]
    topics_network: Option<String>,
    /// The topic of changes [default: DEPLOYMENT.changes]
    #[arg(long, env = "REGULARS_TOPICS_CHANGES", value_name = "TOPIC", value_parser = name)]
    topics_changes: Option<String>,
    /// The topic of current communities [default: DEPLOYMENT.communities]
    #[arg(long, env = "REGULARS_TOPICS_COMMUNITIES", value_name = "TOPIC", value_parser = name)]
    topics_communities: Option<String>,
    /// The topic of records that cannot be used [default: DEPLOYMENT.dead-letters]
    #[arg(long, env = "REGULARS_TOPICS_DEAD_LETTERS", value_name = "TOPIC", value_parser = name)]
    topics_dead_letters: Option<String>,
    /// The topic in which the daemon keeps its place [default: DEPLOYMENT.progress]
    #[arg(long, env = "REGULARS_TOPICS_PROGRESS", value_name = "TOPIC", value_parser = name)]
    topics_progress: Option<String>,
    /// The topic of member events [default: DEPLOYMENT.members]
    #[arg(long, env = "REGULARS_TOPICS_MEMBERS", value_name = "TOPIC", value_parser = name)]
    topics_members: Option<String>,
    /// The daemon also writes an event for each user who joins, leaves, moves, comes to be at risk or recovers
    #[arg(long, env = "REGULARS_MEMBER_EVENTS", value_parser = BoolishValueParser::new())]
    member_events: bool,
}

fn name(text: &str) -> Result<String, String> {
    let text = text.trim();
    let legal = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
    if legal && (1..=MAX_NAME_BYTES).contains(&text.len()) && !matches!(text, "." | "..") {
        return Ok(text.to_owned());
    }
    Err(format!("use 1 to {MAX_NAME_BYTES} letters, digits, dots, dashes and underscores"))
}

impl TopicSettings {
    pub fn resolve(&self) -> Result<Topics, FieldError> {
        let own = |set: &Option<String>, role| set.clone().unwrap_or_else(|| format!("{}.{role}", self.deployment));
        let topics = Topics {
            check_ins: self.topics_checkins.clone(),
            queries: own(&self.topics_queries, "queries"),
            network: own(&self.topics_network, "network"),
            changes: own(&self.topics_changes, "changes"),
            communities: own(&self.topics_communities, "communities"),
            dead_letters: own(&self.topics_dead_letters, "dead-letters"),
            progress: own(&self.topics_progress, "progress"),
            members: own(&self.topics_members, "members"),
            has_member_events: self.member_events,
        };
        let all = topics.all();
        match all.iter().enumerate().find(|(at, name)| all[..*at].contains(name)) {
            Some((_, name)) => Err(FieldError::new("topics", format!("{name} is named twice; give each its own name"))),
            None => Ok(topics),
        }
    }
}

impl Topics {
    pub fn log(&self, log: CompactedLog) -> &str {
        match log {
            CompactedLog::Queries => &self.queries,
            CompactedLog::Network => &self.network,
            CompactedLog::Communities => &self.communities,
            CompactedLog::Progress => &self.progress,
        }
    }

    pub fn output(&self, output: OutputTopic) -> &str {
        match output {
            OutputTopic::Changes => &self.changes,
            OutputTopic::Communities => &self.communities,
            OutputTopic::DeadLetters => &self.dead_letters,
            OutputTopic::Progress => &self.progress,
            OutputTopic::Members => &self.members,
        }
    }

    /// The topics that the daemon writes in transactions.
    pub fn outputs(&self) -> impl Iterator<Item = OutputTopic> {
        OutputTopic::ALL.into_iter().filter(|&output| output != OutputTopic::Members || self.has_member_events)
    }

    /// The topics that the daemon writes, and does not read.
    pub fn written_only(&self) -> Vec<&str> {
        let members = self.has_member_events.then_some(self.members.as_str());
        [self.changes.as_str(), &self.dead_letters].into_iter().chain(members).collect()
    }

    /// The key of the progress record for one partition of the communities topic.
    pub fn progress_key(&self, partition: i32) -> String {
        format!("{}/{partition}", self.communities)
    }

    /// The reverse. Deployments may share a progress topic, so another's key gives nothing.
    pub fn partition_in_progress_key(&self, key: Option<&[u8]>) -> Option<i32> {
        let (topic, partition) = str::from_utf8(key?).ok()?.rsplit_once('/')?;
        if topic == self.communities { partition.parse().ok() } else { None }
    }

    /// The compacted topics whose records are kept nowhere else. Progress can be worked out again.
    pub fn sole_copies(&self) -> [&str; 3] {
        [&self.queries, &self.network, &self.communities]
    }

    /// The topics that the daemon reads.
    pub fn read(&self) -> Vec<&str> {
        self.check_ins.iter().map(String::as_str).chain(CompactedLog::ALL.map(|log| self.log(log))).collect()
    }

    pub fn all(&self) -> Vec<&str> {
        [self.read(), self.written_only()].concat()
    }
}

/// The partition that the Java client gives to a key: its murmur2 hash, made positive, modulo the count.
pub(crate) fn partition_of(key: &str, partitions: i32) -> i32 {
    const MULTIPLIER: u32 = 0x5bd1_e995;
    const SEED: u32 = 0x9747_b28c;
    let (words, tail) = key.as_bytes().as_chunks::<4>();
    let mut hash = words.iter().fold(SEED ^ key.len() as u32, |hash, word| {
        let mixed = u32::from_le_bytes(*word).wrapping_mul(MULTIPLIER);
        hash.wrapping_mul(MULTIPLIER) ^ (mixed ^ (mixed >> 24)).wrapping_mul(MULTIPLIER)
    });
    if !tail.is_empty() {
        hash = (hash ^ tail.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte))).wrapping_mul(MULTIPLIER);
    }
    hash = (hash ^ (hash >> 13)).wrapping_mul(MULTIPLIER);
    ((hash ^ (hash >> 15)) & 0x7fff_ffff) as i32 % partitions
}

#[cfg(test)]
mod tests {
    #[test]
    fn keys_are_partitioned_as_librdkafka_does_for_java_compatibility() {
        for key in ["", "a", "ab", "abc", "abcd", "burgers", "café-é", "a-rather-longer-query-id"] {
            let (bytes, null) = (key.as_ptr().cast(), std::ptr::null_mut());
            // SAFETY: this partitioner reads nothing but the key's bytes.
            let theirs = unsafe {
                rdkafka::bindings::rd_kafka_msg_partitioner_murmur2(std::ptr::null(), bytes, key.len(), 997, null, null)
            };
            assert_eq!(super::partition_of(key, 997), theirs, "{key}");
        }
    }
}
