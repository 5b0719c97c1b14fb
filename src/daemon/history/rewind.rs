//! A community as it was, found by undoing its changes from the latest back. That needs only the changes since then,
//! which are the last that Kafka deletes.

use std::collections::BTreeSet;

use schemars::JsonSchema;
use serde::Serialize;

use super::cursor::Cursor;
use super::error::HistoryError;
use super::selection::Selection;
use super::walk::Walk;
use crate::daemon::kafka::{ChangeLog, Extent, partition_of};
use crate::engine::model::{Cause, Change, ChangeKind, Community, Span, Time};

/// How many offsets at a partition's start are looked through for a record.
const FIRST_OFFSETS: i64 = 64;

/// A community as it was published at a past time. Both lists are empty where there was none.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, JsonSchema)]
pub(crate) struct PastCommunity {
    /// The id of the query or the group.
    pub query: String,
    /// The time that was asked for.
    pub at: Time,
    /// That of its last change up to then, or 0 if it had not yet formed.
    pub seq: u64,
    /// The `at` of that change. Null if there was none, or if Kafka has deleted it.
    pub since: Option<Time>,
    /// The members, in byte order.
    pub users: BTreeSet<String>,
    /// The places, in byte order.
    pub places: BTreeSet<String>,
    /// For a group: its query's id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group_of: Option<String>,
}

impl PastCommunity {
    fn new(Community { answer, seq, .. }: Community, at: Time) -> Self {
        let (users, places) = (answer.users.into_iter().collect(), answer.places.into_iter().collect());
        let since = Some(answer.at).filter(|_| seq > 0);
        Self { query: answer.query, at, seq, since, users, places, group_of: answer.group_of }
    }

    /// The latest community, if it has not changed since `at`.
    pub(super) fn if_unchanged(latest: &Community, at: Time) -> Option<Self> {
        (latest.seq == 0 || latest.answer.at <= at).then(|| Self::new(latest.clone(), at))
    }

    fn undo(&mut self, change: Change) {
        let lists = [
            (&mut self.users, change.users_added, change.users_removed),
            (&mut self.places, change.places_added, change.places_removed),
        ];
        for (ids, added, removed) in lists {
            for id in &added {
                ids.remove(id);
            }
            ids.extend(removed);
        }
        self.seq = self.seq.saturating_sub(1);
        self.since = None;
    }
}

pub(super) struct Rewind {
    /// As of its `seq`.
    community: PastCommunity,
    /// The `at` of the oldest change that has been seen. None while the dissolution of a removed group is looked for.
    known_since: Option<Time>,
    /// Whether the last change that was undone was part of a first answer, so that nothing was being watched before it.
    is_before_a_start: bool,
    cursor: Option<Cursor>,
}

impl Rewind {
    pub fn new(id: String, latest: Option<Community>, at: Time) -> Self {
        let community = PastCommunity::new(latest.unwrap_or_else(|| Community::unpublished(id)), at);
        Self { known_since: community.since, community, is_before_a_start: false, cursor: None }
    }

    pub fn is_for(&self, id: &str, at: Time) -> bool {
        self.community.query == id && self.community.at == at
    }

    /// Gives none if the request `is_over` first. It can then be called again.
    pub fn go_on(
        &mut self,
        log: &mut dyn ChangeLog,
        future_allowance: Span,
        is_over: &dyn Fn() -> bool,
    ) -> Result<Option<PastCommunity>, HistoryError> {
        let (id, extent) = (self.community.query.clone(), log.extent()?);
        let selection = Selection { id: Some(id.clone()), ..Selection::default() };
        let mut walk = Walk::new(log, &extent, &selection, self.cursor.take())?;
        while let Some(found) = walk.older(is_over)? {
            let change = found.change;
            if change.query != id {
                continue;
            }
            if self.known_since.is_none() && change.kind == ChangeKind::Dissolved {
                self.community.seq = change.seq;
                self.community.group_of = change.group_of.clone();
            } else if self.known_since.is_none() || change.seq < self.community.seq {
                return Err(self.lacks_changes(&extent));
            } else if change.seq > self.community.seq {
                // It was committed after the community was read.
                continue;
            }
            if change.at <= self.community.at {
                return self.as_it_was(Some(change.at));
            }
            self.known_since = Some(change.at);
            self.is_before_a_start = change.cause == Cause::Start;
            self.community.undo(change);
            if self.community.seq == 0 {
                return self.as_it_was(None);
            }
        }
        self.cursor = walk.cursor();
        if self.cursor.is_some() {
            return Ok(None);
        }
        // The change that led here is deleted. The clock runs ahead of the wall clock by the allowance at most.
        let has_undone = self.known_since.is_some() && self.community.since.is_none();
        if has_undone
            && deleted_before(log, &extent, &id)?.is_some_and(|it| it.plus(future_allowance) <= self.community.at)
        {
            return self.as_it_was(None);
        }
        Err(self.lacks_changes(&extent))
    }

    fn as_it_was(&self, since: Option<Time>) -> Result<Option<PastCommunity>, HistoryError> {
        match self.known_since.filter(|_| self.is_before_a_start) {
            Some(start) => Err(HistoryError::NotWatched(start)),
            None => Ok(Some(PastCommunity { since, ..self.community.clone() })),
        }
    }

    fn lacks_changes(&self, extent: &Extent) -> HistoryError {
        if extent.is_settled { HistoryError::Expired(self.known_since) } else { HistoryError::Unsettled }
    }
}

/// A time before which all of a key's deleted records were published, if that can be told.
///
/// Retention deletes a partition's oldest records. The key may have been in another partition while the topic had
/// fewer, and compaction deletes records of any age.
fn deleted_before(log: &mut dyn ChangeLog, extent: &Extent, key: &str) -> Result<Option<Time>, HistoryError> {
    let partitions: BTreeSet<i32> =
        (1..=extent.partitions.len() as i32).map(|count| partition_of(key, count)).collect();
    let mut latest = None;
    for partition in partitions {
        let (range, mut oldest) = (extent.partitions[partition as usize], None);
        if range.low == 0 {
            continue;
        }
        let offsets = range.low..range.high.min(range.low + FIRST_OFFSETS);
        log.read(partition, offsets, &mut |record| oldest = oldest.or(record.timestamp))?;
        if oldest.is_none() {
            return Ok(None);
        }
        latest = latest.max(oldest);
    }
    Ok(latest.filter(|_| !log.may_be_compacted()))
}
