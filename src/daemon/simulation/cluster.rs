//! A model of what Kafka promises: logs with markers and a last stable offset, transactional ids with epochs, and a
//! consumer group with generations. It is as slow to write markers, and as late with news, as Kafka may be.

use std::collections::{BTreeMap, BTreeSet};

use crate::daemon::kafka::{ClusterMetadata, Ends, OffsetRange, Record, TopicState};

pub struct LogEntry {
    /// A marker has none.
    pub record: Option<Record<Vec<u8>>>,
    pub transaction: Option<usize>,
    pub compacted: bool,
}

/// Entries are never really removed, so that a test can still see all that was written.
#[derive(Default)]
pub struct Partition {
    pub low: i64,
    pub entries: Vec<LogEntry>,
    /// The first offset of each transaction that has no marker here yet.
    unmarked: BTreeMap<usize, i64>,
}

impl Partition {
    pub fn high(&self) -> i64 {
        self.entries.len() as i64
    }

    /// How far a `read_committed` reader can go.
    pub fn stable(&self) -> i64 {
        self.unmarked.values().copied().min().unwrap_or(self.high())
    }
}

pub struct Topic {
    pub id: u64,
    pub partitions: Vec<Partition>,
}

#[derive(Default)]
pub struct ModelTransaction {
    /// The transactional id, which is named after a partition. An outside producer has none.
    pub id: Option<i32>,
    /// Whether it is committed, once it has ended.
    pub outcome: Option<bool>,
    /// The partitions of the communities topic for which it holds offsets.
    pub offsets: Vec<i32>,
    /// Whether it holds them though it has ended.
    pub has_lost_marker: bool,
}

#[derive(Default)]
pub struct ModelCluster {
    pub topics: BTreeMap<String, Topic>,
    pub transactions: Vec<ModelTransaction>,
    pub epochs: BTreeMap<i32, u64>,
    pub generation: u64,
    /// The processes in the group.
    pub members: BTreeSet<u64>,
    topics_made: u64,
}

impl ModelCluster {
    /// Makes a topic, or makes it again.
    pub fn create(&mut self, name: &str, partitions: usize) {
        self.topics_made += 1;
        let partitions = (0..partitions).map(|_| Partition::default()).collect();
        self.topics.insert(name.to_owned(), Topic { id: self.topics_made, partitions });
    }

    pub fn partitions(&mut self, topic: &str) -> &mut Vec<Partition> {
        &mut self.topics.get_mut(topic).unwrap().partitions
    }

    pub fn metadata(&self, ends: Ends) -> ClusterMetadata {
        let high = |part: &Partition| if ends == Ends::Stable { part.stable() } else { part.high() };
        let state = |topic: &Topic| TopicState {
            id: Some(topic.id.to_string()),
            partitions: topic.partitions.iter().map(|part| OffsetRange { low: part.low, high: high(part) }).collect(),
        };
        ClusterMetadata(self.topics.iter().map(|(name, topic)| (name.clone(), state(topic))).collect())
    }

    pub fn append(
        &mut self,
        (topic, partition): (&str, i32),
        key: &str,
        value: Option<Vec<u8>>,
        within: Option<usize>,
    ) {
        let part = &mut self.partitions(topic)[partition as usize];
        let offset = part.high();
        within.map(|transaction| part.unmarked.entry(transaction).or_insert(offset));
        let record = Record { offset, key: Some(key.into()), value, ..Record::default() };
        part.entries.push(LogEntry { record: Some(record), transaction: within, compacted: false });
    }

    /// The committed records at these offsets, whether or not they have since been compacted away or have expired.
    pub fn committed<'a>(
        &'a self,
        (topic, partition): (&str, i32),
        offsets: std::ops::Range<i64>,
    ) -> impl Iterator<Item = (&'a Record<Vec<u8>>, bool)> + use<'a> {
        let entries = &self.topics[topic].partitions[partition as usize].entries;
        let within = &entries[(offsets.start as usize).min(entries.len())..(offsets.end as usize).min(entries.len())];
        let visible =
            |entry: &&LogEntry| entry.transaction.is_none_or(|at| self.transactions[at].outcome == Some(true));
        within.iter().filter(visible).filter_map(|entry| Some((entry.record.as_ref()?, entry.compacted)))
    }

    /// All that was ever committed to a topic, partition by partition.
    pub fn all(&self, topic: &str) -> Vec<(i32, &Record<Vec<u8>>)> {
        let of = |at| self.committed((topic, at), 0..i64::MAX).map(move |(record, _)| (at, record));
        (0..self.topics[topic].partitions.len() as i32).flat_map(of).collect()
    }

    pub fn begin(&mut self, id: Option<i32>) -> usize {
        self.transactions.push(ModelTransaction { id, ..ModelTransaction::default() });
        self.transactions.len() - 1
    }

    /// Takes over a transactional id, aborting what is open under it, and returns its new epoch.
    pub fn fence(&mut self, id: i32) -> u64 {
        for transaction in self.transactions.iter_mut().filter(|transaction| transaction.id == Some(id)) {
            transaction.outcome.get_or_insert(false);
        }
        *self.epochs.entry(id).and_modify(|epoch| *epoch += 1).or_insert(1)
    }

    /// A marker among the group's offsets ends whatever its transactional id held there.
    pub fn mark_offsets(&mut self, id: i32) {
        for transaction in self.transactions.iter_mut().filter(|transaction| transaction.id == Some(id)) {
            transaction.has_lost_marker = false;
        }
    }

    /// Writes the markers of ended transactions in those partitions that `now` picks.
    pub fn write_markers(&mut self, mut now: impl FnMut() -> bool) {
        for Partition { entries, unmarked, .. } in self.topics.values_mut().flat_map(|topic| &mut topic.partitions) {
            unmarked.retain(|&transaction, _| {
                let marked = self.transactions[transaction].outcome.is_some() && now();
                entries.extend(marked.then_some(LogEntry { record: None, transaction: None, compacted: false }));
                !marked
            });
        }
    }

    /// Removes each record before `until` that a later committed one replaces, and the tombstones before `tombstones_until` too.
    pub fn compact(&mut self, topic: &str, until: i64, tombstones_until: i64) {
        for at in 0..self.partitions(topic).len() {
            let until = until.min(self.partitions(topic)[at].stable());
            let records = self.committed((topic, at as i32), 0..until);
            let latest: BTreeMap<_, _> = records.map(|(record, _)| (&record.key, record)).collect();
            let kept = latest.values().filter(|record| record.value.is_some() || record.offset >= tombstones_until);
            let kept: Vec<_> = kept.map(|record| record.offset).collect();
            for (offset, entry) in (0..until).zip(&mut self.partitions(topic)[at].entries) {
                entry.compacted |= !kept.contains(&offset);
            }
        }
    }

    /// Adds or removes a member, which starts a new generation.
    pub fn set_member(&mut self, process: u64, present: bool) {
        let changed = if present { self.members.insert(process) } else { self.members.remove(&process) };
        self.generation += u64::from(changed);
    }

    /// A member's partitions in this generation. They move about, so that assignments split and merge in every way.
    pub fn assignment(&self, process: u64, partitions: i32) -> Vec<i32> {
        let position = self.members.iter().position(|&member| member == process);
        let owner =
            |at: i32| (at as u64 / (1 + self.generation % 3) + self.generation / 3) as usize % self.members.len();
        (0..partitions).filter(|&at| Some(owner(at)) == position).collect()
    }
}
