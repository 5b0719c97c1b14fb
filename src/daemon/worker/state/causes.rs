//! Which queries have yet to give their first answer, or their first since an edit.
//!
//! That answer may hold no change, and so leave no trace among the communities. The progress therefore says how much
//! of the queries topic has been answered, and a successor goes on from there.

use std::collections::BTreeMap;

use super::catalog::Written;
use crate::daemon::kafka::{ClusterMetadata, Topics};
use crate::daemon::records::{AnsweredQueries, Progress};
use crate::daemon::shared::SharedState;
use crate::engine::model::Cause;

/// The most queries that one progress record lists. Past that its offset is held back, so a successor may take a query
/// for unanswered that was answered. Its next changes are then not `stream`, which is the safer mistake.
const MOST_LISTED: usize = 500;

struct Awaited {
    cause: Cause,
    /// The offset of its record. A suspended query has none.
    offset: Option<i64>,
}

#[derive(Default)]
struct Partition {
    /// Every record of the queries topic before this has been answered, or is in `awaited`.
    offset: i64,
    awaited: BTreeMap<String, Awaited>,
}

/// By partition of the communities topic.
pub struct Causes(BTreeMap<i32, Partition>);

impl Causes {
    /// Goes on from the last progress of some partitions.
    pub fn after(
        progress: &BTreeMap<i32, Progress>,
        partitions: &[i32],
        topics: &Topics,
        metadata: &ClusterMetadata,
        shared: &SharedState,
    ) -> Self {
        let last_of = |partition: i32| {
            let record =
                progress.get(&partition).filter(|it| !metadata.is_recreated(&topics.queries, &it.topic_ids))?;
            let Some(AnsweredQueries { offset, except }) = record.answered.clone() else {
                // Before version 0.3.0, only the dead letters' offsets said how far the queries had been read.
                let read = progress.get(&0)?.dead_letters.as_ref().filter(|_| record.clock.is_some())?;
                return Some(Partition { offset: read.get(&topics.queries, 0), ..Partition::default() });
            };
            let known = except.into_iter().filter(|(id, _)| shared.knows_query(id));
            Some(Partition {
                offset,
                awaited: known.map(|(id, cause)| (id, Awaited { cause, offset: None })).collect(),
            })
        };
        Self(partitions.iter().map(|&partition| (partition, last_of(partition).unwrap_or_default())).collect())
    }

    /// `has_members` says whether any community of the query is published.
    pub fn note_registered(&mut self, partition: i32, id: &str, written: Written, has_members: bool) {
        let Partition { offset, awaited } = self.0.entry(partition).or_default();
        let cause = match awaited.get(id) {
            Some(earlier) => earlier.cause,
            None if written.last < *offset => return,
            // Compaction may have removed an earlier record, whose answer then shows that there was one.
            None if written.first >= *offset && !has_members => Cause::Start,
            None => Cause::Query,
        };
        awaited.insert(id.to_owned(), Awaited { cause, offset: Some(written.last) });
    }

    /// A longer history can admit a suspended query with no new record.
    pub fn note_suspended(&mut self, partition: i32, id: &str, has_members: bool) {
        let cause = if has_members { Cause::Query } else { Cause::Start };
        let awaited = &mut self.0.entry(partition).or_default().awaited;
        awaited.entry(id.to_owned()).or_insert(Awaited { cause, offset: None }).offset = None;
    }

    /// Every query that was written before this offset has been noted.
    pub fn note_read(&mut self, offset: i64) {
        for partition in self.0.values_mut() {
            partition.offset = offset;
        }
    }

    /// The cause of a query's next answer, unless it is the usual one.
    pub fn of(&self, partition: i32, id: &str) -> Option<Cause> {
        Some(self.0.get(&partition)?.awaited.get(id)?.cause)
    }

    /// For a query that has been answered or deleted. Says whether it was awaited.
    pub fn forget(&mut self, partition: i32, id: &str) -> bool {
        self.0.get_mut(&partition).is_some_and(|partition| partition.awaited.remove(id).is_some())
    }

    /// What a partition's progress says.
    pub fn answered(&self, partition: i32) -> AnsweredQueries {
        let Some(Partition { offset, awaited }) = self.0.get(&partition) else { return AnsweredQueries::default() };
        let except = awaited.iter().take(MOST_LISTED).map(|(id, it)| (id.clone(), it.cause)).collect();
        let unlisted = awaited.values().skip(MOST_LISTED).filter_map(|it| it.offset);
        AnsweredQueries { offset: unlisted.fold(*offset, i64::min), except }
    }
}
