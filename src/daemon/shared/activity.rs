//! What each query has done since this instance started: its latest changes, and how many members came and went.
//!
//! Noting a change costs the loop one look-up and a few additions. The change itself is shared, not copied.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use dashmap::DashMap;

use crate::engine::model::{Change, DissolveReason};

pub const MOST_CHANGES_OF_A_QUERY: usize = 100;
/// Past this for all queries together, a query makes room for its new change among its own older ones.
const MOST_BYTES: usize = 32 << 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Turnover {
    pub joins: u64,
    pub leaves: u64,
    /// Those of any other cause than `stream`.
    pub other_leaves: u64,
}

#[derive(Default)]
struct QueryActivity {
    changes: VecDeque<Arc<Change>>,
    /// Whether the changes from before this instance started have been looked for.
    is_filled: bool,
    turnover: Turnover,
}

#[derive(Default)]
pub(crate) struct Activity {
    records: DashMap<String, QueryActivity>,
    bytes: AtomicUsize,
}

impl Activity {
    pub(super) fn note(&self, change: &Arc<Change>) {
        // A group's changes are also its query's.
        for id in [&change.query].into_iter().chain(&change.group_of) {
            if change.reason == Some(DissolveReason::QueryDeleted) {
                self.forget(id);
            } else {
                self.note_under(id, change);
            }
        }
    }

    fn note_under(&self, id: &str, change: &Arc<Change>) {
        let known = self.records.get_mut(id);
        let mut record = known.unwrap_or_else(|| self.records.entry(id.to_owned()).or_default());
        if change.cause.is_stream() {
            record.turnover.joins += change.users_added.len() as u64;
            record.turnover.leaves += change.users_removed.len() as u64;
        } else {
            record.turnover.other_leaves += change.users_removed.len() as u64;
        }
        if record.changes.back().is_some_and(|last| last.query == change.query && last.seq >= change.seq) {
            // `fill` found it in the topic first.
            return;
        }
        self.bytes.fetch_add(bytes_of(change), Ordering::Relaxed);
        while (record.changes.len() >= MOST_CHANGES_OF_A_QUERY || self.bytes.load(Ordering::Relaxed) > MOST_BYTES)
            && let Some(oldest) = record.changes.pop_front()
        {
            self.bytes.fetch_sub(bytes_of(&oldest), Ordering::Relaxed);
        }
        record.changes.push_back(change.clone());
    }

    /// Adds one community's earlier changes, up to `last_seq`, as far as there is room. The oldest comes first.
    pub fn fill(&self, id: &str, last_seq: u64, earlier: Vec<Arc<Change>>) {
        let mut record = self.records.entry(id.to_owned()).or_default();
        record.is_filled = true;
        let first_seq = record.changes.front().map_or(last_seq + 1, |first| first.seq);
        for change in earlier.into_iter().rev().filter(|change| change.seq < first_seq) {
            if record.changes.len() >= MOST_CHANGES_OF_A_QUERY || self.bytes.load(Ordering::Relaxed) > MOST_BYTES {
                break;
            }
            self.bytes.fetch_add(bytes_of(&change), Ordering::Relaxed);
            record.changes.push_front(change);
        }
    }

    pub fn is_filled(&self, id: &str) -> bool {
        self.records.get(id).is_some_and(|record| record.is_filled)
    }

    pub fn forget(&self, query: &str) {
        let changes = self.records.remove(query).into_iter().flat_map(|(_, record)| record.changes);
        self.bytes.fetch_sub(changes.map(|change| bytes_of(&change)).sum(), Ordering::Relaxed);
    }

    /// The oldest comes first.
    pub fn changes(&self, query: &str) -> Vec<Arc<Change>> {
        self.records.get(query).map(|record| record.changes.iter().cloned().collect()).unwrap_or_default()
    }

    pub(super) fn turnover(&self, query: &str) -> Turnover {
        self.records.get(query).map(|record| record.turnover).unwrap_or_default()
    }
}

fn bytes_of(change: &Change) -> usize {
    let lists = [&change.users_added, &change.users_removed, &change.places_added, &change.places_removed];
    let ids = lists.into_iter().flatten().chain([&change.query]);
    let ids = ids.chain(change.left_because.iter().flat_map(|(user, rule)| [user, rule]));
    size_of::<Change>() + ids.map(|id| size_of::<String>() + id.len()).sum::<usize>()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::shared::SharedState;

    #[test]
    fn the_latest_changes_are_kept_and_all_are_counted() {
        let shared = SharedState::for_tests();
        (1..=150).for_each(|n| shared.publish_members("q", &[&n.to_string()]));
        assert_eq!(Vec::from_iter(shared.activity.changes("q").iter().map(|it| it.seq)), Vec::from_iter(51..=150));
        assert_eq!(shared.activity.turnover("q"), Turnover { joins: 150, leaves: 149, other_leaves: 0 });
    }

    #[test]
    fn earlier_changes_go_before_those_that_are_remembered_and_none_comes_twice() {
        let shared = SharedState::for_tests();
        (1..=4).for_each(|n| shared.publish_members("q", &[&n.to_string()]));
        let all = shared.activity.changes("q");
        for (remembered, last_seq) in [(&all[2..3], 3), (&[], 2), (&[], 3)] {
            let activity = Activity::default();
            remembered.iter().for_each(|change| activity.note(change));
            activity.fill("q", last_seq, all.clone());
            all[2 + remembered.len()..].iter().for_each(|change| activity.note(change));
            assert!(activity.changes("q") == all && activity.is_filled("q"));
        }
    }

    #[test]
    fn large_changes_stay_within_the_memory_bound_and_a_forgotten_query_frees_its_share() {
        let shared = SharedState::for_tests();
        (0..40).for_each(|n| shared.publish_members("q", &[&format!("{n}{}", "x".repeat(1 << 20))]));
        assert_eq!(shared.activity.changes("q").len(), 15);
        shared.activity.forget("q");
        assert_eq!(shared.activity.bytes.load(Ordering::Relaxed), 0);
    }
}
