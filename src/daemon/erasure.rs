//! Erases a user: removes each of their ids, and writes a tombstone under every key that would keep one for good.
//!
//! The daemon does the rest when it reads the removals. An erasure that is cut short is completed by the next, since the
//! aliases, by which the other ids are found, go last.

use std::collections::{BTreeMap, BTreeSet};

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Value, json};

use super::clock::wall_clock;
use super::kafka::{BrokerError, PlainRecord, TopicAccess};
use super::records::{Record, decode_query, decode_query_key, decode_update, to_json, update_key, users_in_key};
use crate::engine::model::{Aliases, EVERY_USER, IdFolding, NetworkUpdate, Span, Time};

/// What an erasure did, and what it could not do.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Receipt {
    /// When it was written.
    pub at: Time,
    /// The ids that are removed: the user's own, and their aliases.
    pub users: BTreeSet<String>,
    /// The queries that had one of them as the seed, and are deleted.
    pub deleted_queries: Vec<String>,
    /// How many keys got a tombstone: those queries, and friendships, names, aliases and member events.
    pub tombstones: usize,
    /// Where the ids may still be.
    pub copies: Vec<Copies>,
}

/// One place that may still hold an erased user's ids.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct Copies {
    /// A topic's name, or in words what else it is.
    #[serde(rename = "where")]
    pub place: String,
    /// What it has of them.
    pub holds: String,
    /// By when Kafka deletes that, going by the topic's settings. Null if nothing sets a time.
    pub until: Option<Time>,
    /// What removes it.
    pub removed_by: String,
}

/// `aliases` are those that the network topic does not tell of, or all of them.
pub(crate) fn erase(
    access: &dyn TopicAccess,
    user: &str,
    mut aliases: Aliases<String>,
    folding: IdFolding,
) -> Result<Receipt, BrokerError> {
    let (topics, fold) = (access.topics(), |id: &str| folding.fold(id).into_owned());
    let read = |topic: &str, each: &mut dyn FnMut(&Record<&[u8]>)| access.scan(topic, each);
    if !access.exists(&topics.network)? {
        let fix = "check --deployment, or start the daemon first";
        return Err(BrokerError::Fatal(format!("there is no topic {}; {fix}", topics.network)));
    }

    read(&topics.network, &mut |record| {
        let is_friendship = record.key.is_some_and(|key| key.starts_with(b"friendship:"));
        if !is_friendship && let Ok(NetworkUpdate::AliasUser(alias, target)) = decode_update(record.key, record.value) {
            aliases.set(fold(&alias), target.as_deref().map(fold)).ok();
        }
    })?;
    let users = BTreeSet::from_iter(aliases.same_as(&fold(user)));

    let mut queries = LiveKeys::default();
    read(&topics.queries, &mut |record| {
        queries.note(record, seed_of(record).is_some_and(|it| users.contains(&fold(&it))))
    })?;
    let deleted_queries = queries.0.keys().filter_map(|(key, _)| Some(decode_query_key(Some(key)).ok()?.into_owned()));
    let deleted_queries = deleted_queries.collect();

    access.send(&topics.network, users.iter().map(|id| removal(id)).collect())?;
    let mut tombstones = queries.bury(access, &topics.queries)?;

    // The topic may be there from a time when the events were on, and may be none of our business if they never were.
    let has_members = topics.has_member_events || access.exists(&topics.members).unwrap_or(false);
    if has_members {
        let mut members = LiveKeys::default();
        read(&topics.members, &mut |record| {
            let key: Vec<String> = record.key.and_then(|key| serde_json::from_slice(key).ok()).unwrap_or_default();
            members.note(record, key.get(1).is_some_and(|user| users.contains(user)));
        })?;
        tombstones += members.bury(access, &topics.members)?;
    }

    let mut network = LiveKeys::default();
    read(&topics.network, &mut |record| {
        network.note(record, users_in_key(record.key).iter().any(|user| users.contains(&fold(user))));
    })?;
    tombstones += network.bury(access, &topics.network)?;

    let at = wall_clock();
    Ok(Receipt { at, users, deleted_queries, tombstones, copies: copies(access, has_members, at) })
}

fn removal(id: &str) -> PlainRecord {
    let key = update_key(&NetworkUpdate::RemoveUser(id.to_owned()));
    PlainRecord::new(key, Some(to_json(&json!({"user": {"id": id}, "removed": true}))))
}

/// A query that is not valid may name a seed too.
fn seed_of(record: &Record<&[u8]>) -> Option<String> {
    let seed = match decode_query(&decode_query_key(record.key).ok()?, record.value?) {
        Ok(query) => query.user,
        Err(_) => match serde_json::from_slice::<Value>(record.value?).ok()?.get("user")? {
            Value::String(id) => id.clone(),
            other => other.to_string(),
        },
    };
    (seed != EVERY_USER).then_some(seed)
}

/// The keys whose last record is about the user, each with its partition and whether it is an alias's.
#[derive(Default)]
struct LiveKeys(BTreeMap<(Vec<u8>, i32), bool>);

impl LiveKeys {
    fn note(&mut self, record: &Record<&[u8]>, is_about_the_user: bool) {
        let Some(key) = record.key else { return };
        if is_about_the_user && record.value.is_some() {
            let is_alias = matches!(decode_update(record.key, None), Ok(NetworkUpdate::AliasUser(..)));
            self.0.insert((key.to_vec(), record.partition), is_alias);
        } else if !self.0.is_empty() {
            self.0.remove(&(key.to_vec(), record.partition));
        }
    }

    /// Writes their tombstones, and returns how many.
    fn bury(self, access: &dyn TopicAccess, topic: &str) -> Result<usize, BrokerError> {
        let mut keys = Vec::from_iter(self.0);
        keys.sort_by_key(|(_, is_alias)| *is_alias);
        let count = keys.len();
        let tombstone = |((key, partition), _)| PlainRecord { partition, ..PlainRecord::new::<Vec<u8>>(key, None) };
        access.send(topic, keys.into_iter().map(tombstone).collect()).map(|()| count)
    }
}

fn copies(access: &dyn TopicAccess, has_members: bool, now: Time) -> Vec<Copies> {
    let topics = access.topics();
    let mut held: Vec<(&str, &str)> = topics.check_ins.iter().map(|topic| (&**topic, "their check-ins")).collect();
    held.extend([
        (&*topics.changes, "the changes in which they joined or left"),
        (&*topics.dead_letters, "any of their records that could not be read or delivered"),
        (&*topics.network, "earlier records of their friendships, names and aliases"),
        (&*topics.queries, "earlier records of the queries that had them as the seed"),
        (&*topics.communities, "earlier records of their communities"),
    ]);
    held.extend(has_members.then_some((&*topics.members, "their earlier member events")));
    let settings = access.settings(&Vec::from_iter(held.iter().map(|(topic, _)| *topic)));

    let in_topic = |(topic, holds): (&str, &str)| {
        let is_check_ins = topics.check_ins.iter().any(|it| it == topic);
        let has_tombstones = !is_check_ins && topic != topics.changes && topic != topics.dead_letters;
        let (after, removed_by) = match settings.as_ref().map(|all| all.get(topic)) {
            None => (None, "stopping this process, which holds the topics in memory"),
            Some(Some(settings)) => expiry(settings, has_tombstones),
            Some(None) => (None, "Kafka, by settings that cannot be read without the permission DescribeConfigs"),
        };
        let until = after.map(|after| now.plus(after));
        Copies { place: topic.to_owned(), holds: holds.to_owned(), until, removed_by: removed_by.to_owned() }
    };
    let elsewhere = [
        (&*topics.network, "the removal of each id, by which later check-ins are dropped", "nothing"),
        ("each instance's snapshot", "their visits", "its next snapshot, within seconds if it is running"),
        ("the communities of suspended queries", "their ids", "correcting or deleting the query"),
        ("the ids of queries, and old logs", "whatever names them", "you"),
        ("the data folder, --queries, and snapshots that were set aside or copied", "what they held", "you"),
        ("whatever has read the topics, the webhooks or an export", "what it was given", "you"),
    ];
    let elsewhere = elsewhere.map(|(place, holds, removed_by)| Copies {
        place: place.to_owned(),
        holds: holds.to_owned(),
        until: None,
        removed_by: removed_by.to_owned(),
    });
    held.into_iter().map(in_topic).chain(elsewhere).collect()
}

/// How long a topic keeps a record that is written now, at most, and what ends that.
fn expiry(settings: &BTreeMap<String, String>, has_tombstones: bool) -> (Option<Span>, &'static str) {
    // Kafka writes "no limit" as -1, or as the largest number, which is no valid span either.
    let sum = |names: [&str; 2]| {
        let millis = names.map(|name| settings.get(name)?.parse::<i64>().ok().filter(|millis| *millis >= 0));
        Span::from_millis(millis[0]?.checked_add(millis[1]?)?)
    };
    let has_policy = |policy| settings.get("cleanup.policy").is_some_and(|it| it.contains(policy));
    // A record goes with its segment, which may stay open for `segment.ms` after it.
    if let Some(after) = sum(["retention.ms", "segment.ms"]).filter(|_| has_policy("delete")) {
        return (Some(after), "retention");
    }
    if !has_tombstones || !has_policy("compact") {
        return (None, "nothing, since the topic has no retention.ms");
    }
    // A tombstone has the key too.
    match sum(["max.compaction.lag.ms", "delete.retention.ms"]) {
        Some(after) => (Some(after), "compaction"),
        None => (None, "compaction, which has no deadline unless the topic has a max.compaction.lag.ms"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_given_only_where_the_settings_promise_one() {
        let days = |settings: &str, has_tombstones| {
            let pairs = settings.split(' ').filter_map(|pair| pair.split_once('='));
            let settings = pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
            expiry(&settings, has_tombstones).0.map(|span| span.as_micros() / 86_400_000_000)
        };
        assert_eq!(days("cleanup.policy=delete retention.ms=604800000 segment.ms=86400000", false), Some(8));
        assert_eq!(days("cleanup.policy=delete retention.ms=-1 segment.ms=86400000", false), None);
        let compacted = "cleanup.policy=compact retention.ms=1 segment.ms=1 delete.retention.ms=86400000";
        assert_eq!(days(&format!("{compacted} max.compaction.lag.ms={}", i64::MAX), true), None);
        assert_eq!(days(&format!("{compacted} max.compaction.lag.ms=172800000"), true), Some(3));
        assert_eq!(days(&format!("{compacted} max.compaction.lag.ms=172800000"), false), None);
    }
}
