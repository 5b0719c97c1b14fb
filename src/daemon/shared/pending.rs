//! Which queries have no published answer to their present text, whichever instance owns them.

use std::collections::{BTreeMap, HashMap};

use crate::daemon::kafka::partition_of;
use crate::daemon::records::{AnsweredQueries, Progress};

#[derive(Default)]
pub(crate) struct PendingQueries {
    /// The offset of each registered query's present text.
    written_at: HashMap<String, i64>,
    /// What the last progress of each partition of the communities topic says.
    answered: BTreeMap<i32, Option<AnsweredQueries>>,
    partitions: i32,
    /// Before the first check-in nothing is evaluated, and every answer is known to be empty.
    pub has_clock: bool,
}

impl PendingQueries {
    /// `None` is for a query that is no longer registered.
    pub fn note_written(&mut self, id: &str, offset: Option<i64>) {
        match offset {
            Some(offset) => self.written_at.insert(id.to_owned(), offset),
            None => self.written_at.remove(id),
        };
    }

    /// Takes a partition's committed progress.
    pub fn note_progress(&mut self, partition: i32, progress: Progress) {
        self.partitions = progress.partitions;
        self.answered.insert(partition, progress.answered);
    }

    pub fn contains(&self, id: &str) -> bool {
        let Some(&written_at) = self.written_at.get(id).filter(|_| self.has_clock) else { return false };
        match self.answered.get(&partition_of(id, self.partitions.max(1))) {
            Some(Some(answered)) => written_at >= answered.offset || answered.except.contains_key(id),
            // Its owner is from before version 0.3.0, and does not say.
            Some(None) => false,
            None => true,
        }
    }
}
