//! Which of the committed communities are groups of which query, and what those have done since this instance started.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use dashmap::DashMap;

use super::SharedState;
use crate::engine::model::{
    Answer, Change, ChangeKind, DissolveReason, FieldError, Query, group_id, parse_group_id, quoted,
};

/// One query's groups as a whole. The counts of events are since this instance started, and of the cause `stream` alone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct GroupTotals {
    pub groups: usize,
    pub members: usize,
    /// Not by a split.
    pub formed: u64,
    pub split: u64,
    /// Not by a merge, nor with their query.
    pub ended: u64,
    pub merged: u64,
}

#[derive(Default)]
struct QueryGroups {
    /// The size of each group that has members, by number.
    standing: BTreeMap<u64, usize>,
    /// The groups that have ended and still have a record, each with when this instance saw it end.
    ended: BTreeMap<u64, Option<Instant>>,
    /// Those of them that can be revived.
    revivable: BTreeSet<u64>,
    /// The numbers of seeded queries whose ids look like those of its groups. Their records outlive them.
    taken: BTreeSet<u64>,
    totals: GroupTotals,
}

impl QueryGroups {
    fn last_group(&self) -> Option<u64> {
        self.standing.keys().next_back().max(self.ended.keys().next_back()).copied()
    }

    fn remove(&mut self, number: u64) {
        self.totals.members -= self.standing.remove(&number).unwrap_or(0);
        self.totals.groups = self.standing.len();
        self.ended.remove(&number);
        self.revivable.remove(&number);
        self.taken.remove(&number);
    }
}

/// An index of [`SharedState::communities`], by the id of the query.
#[derive(Default)]
pub(crate) struct GroupIndex(DashMap<String, QueryGroups>);

impl GroupIndex {
    /// Notes a committed answer. `change` is given if it has just happened, and was not read back at the start.
    pub(super) fn note(&self, answer: &Answer, change: Option<&Change>) {
        let Some((query, number)) = parse_group_id(&answer.query) else { return };
        let mut groups = self.0.entry(query.to_owned()).or_default();
        groups.remove(number);
        if answer.group_of.is_none() {
            groups.taken.insert(number);
            return;
        }
        if answer.users.is_empty() {
            groups.ended.insert(number, change.map(|_| Instant::now()));
            groups.revivable.extend(answer.revivable.as_ref().map(|_| number));
        } else {
            groups.standing.insert(number, answer.users.len());
            groups.totals.groups += 1;
            groups.totals.members += answer.users.len();
        }
        let Some(change) = change.filter(|change| change.cause.is_stream()) else { return };
        match (change.kind, change.reason) {
            (ChangeKind::Formed, _) if change.split_from.is_some() => groups.totals.split += 1,
            (ChangeKind::Formed, _) => groups.totals.formed += 1,
            (ChangeKind::Changed, _) | (_, Some(DissolveReason::QueryDeleted)) => {}
            (_, Some(DissolveReason::Merged)) => groups.totals.merged += 1,
            (ChangeKind::Dissolved, _) => groups.totals.ended += 1,
        }
    }

    pub(super) fn forget(&self, id: &str) {
        let Some((query, number)) = parse_group_id(id) else { return };
        self.0.remove_if_mut(query, |_, groups| {
            groups.remove(number);
            groups.last_group().is_none() && groups.taken.is_empty()
        });
    }

    /// The numbers of a query's groups that have members, in order.
    pub fn standing(&self, query: &str) -> Vec<u64> {
        self.0.get(query).map(|groups| groups.standing.keys().copied().collect()).unwrap_or_default()
    }

    /// The numbers of a query's ended groups that can be revived, in order.
    pub fn revivable(&self, query: &str) -> Vec<u64> {
        self.0.get(query).map(|groups| groups.revivable.iter().copied().collect()).unwrap_or_default()
    }

    /// The groups of every query that have ended and still have a record.
    pub fn ended_ids(&self) -> Vec<String> {
        let mut ids = Vec::new();
        for groups in &self.0 {
            ids.extend(groups.ended.keys().map(|&number| group_id(groups.key(), number)));
        }
        ids
    }

    /// The queries that have groups which can be revived.
    pub fn queries_with_revivable(&self) -> Vec<String> {
        self.0.iter().filter(|groups| !groups.revivable.is_empty()).map(|groups| groups.key().clone()).collect()
    }

    /// The numbers of a query's groups that this instance has lately seen end.
    pub fn ended_within(&self, query: &str, period: Duration) -> Vec<u64> {
        let Some(groups) = self.0.get(query) else { return Vec::new() };
        let recent = groups.ended.iter().filter(|(_, at)| at.is_some_and(|at| at.elapsed() < period));
        recent.map(|(&number, _)| number).collect()
    }

    /// No id that looks like that of one of this query's groups has a higher number.
    pub fn last_number(&self, query: &str) -> u64 {
        self.0.get(query).and_then(|groups| groups.last_group().max(groups.taken.last().copied())).unwrap_or(0)
    }

    /// The ended groups whose records may go, by query and number. The record with a query's highest number always
    /// stays: it is how any later owner knows which numbers have been used.
    pub fn removable(&self) -> Vec<(String, u64)> {
        let mut removable = Vec::new();
        for groups in &self.0 {
            let below_last = groups.ended.range(..groups.last_group().unwrap_or(0));
            let forgotten = below_last.filter(|(number, _)| !groups.revivable.contains(number));
            removable.extend(forgotten.map(|(&number, _)| (groups.key().clone(), number)));
        }
        removable
    }

    /// Each query that has had groups, with how many of them have members.
    pub fn counts(&self) -> Vec<(String, usize)> {
        self.0.iter().map(|groups| (groups.key().clone(), groups.standing.len())).collect()
    }

    pub fn totals(&self, query: &str) -> GroupTotals {
        self.0.get(query).map(|groups| groups.totals).unwrap_or_default()
    }

    pub fn has_had_groups(&self, query: &str) -> bool {
        self.0.get(query).is_some_and(|groups| groups.last_group().is_some())
    }
}

impl SharedState {
    /// Refuses a query that could share an id with a group, whichever instances own the two.
    pub fn check_id_is_free(&self, query: &Query) -> Result<(), FieldError> {
        // A group's id is never used again, though its query be suspended or deleted.
        if let Some((owner, _)) = parse_group_id(&query.id)
            && self.groups.has_had_groups(owner)
        {
            let problem = format!("is kept for a group of the query {}; choose another", quoted(owner));
            return Err(FieldError::new("id", problem));
        }
        let is_every_group = |id: &str| self.queries.get(id).is_some_and(|other| other.is_every_group());
        let mut others = Vec::new();
        if query.is_every_group() {
            let alike = self.queries.iter().filter(|other| other.key().starts_with(&query.id));
            others.extend(alike.map(|other| other.key().clone()));
        }
        query.check_id_is_free(is_every_group, others.iter())
    }
}
