//! The registered queries: all of them, and those that this instance's monitor evaluates.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use crate::daemon::records::{Record, Reject, decode_query, decode_query_key};
use crate::daemon::shared::SharedState;
use crate::engine::model::limits::MAX_WINDOW_LENGTHS;
use crate::engine::model::{FieldError, Query, Span};
use crate::engine::monitor::Monitor;

/// Follows the queries topic. The queries themselves are in [`SharedState::queries`], and the reasons for suspensions in
/// the status.
#[derive(Default)]
pub struct Catalog {
    most_queries: usize,
    /// How many queries have each window length. The limit on lengths holds across all instances, so that a query
    /// is never refused by one owner and taken by the next.
    windows: BTreeMap<Span, usize>,
    /// Well-formed queries that were refused, which a longer history may yet admit, with their offsets.
    refused: BTreeMap<String, (Query, i64)>,
    /// The ids whose state in the monitor, or whose published community, may be out of date.
    touched: BTreeSet<String>,
    evaluated: HashMap<String, Arc<Query>>,
    written: HashMap<String, Written>,
}

/// Where in the queries topic a query was written, as far as compaction has left that to be seen.
#[derive(Debug, Clone, Copy)]
pub struct Written {
    /// Its first valid record since it was last deleted.
    pub first: i64,
    /// The last that changed it.
    pub last: i64,
}

/// What [`Catalog::sync`] found among this instance's own queries.
#[derive(Default)]
pub struct Synced {
    /// Their answers must be compared with what is published, whether or not the monitor reports a difference.
    pub registered: Vec<String>,
    pub deleted: Vec<String>,
    pub suspended: Vec<String>,
    pub failing: Vec<(String, String)>,
}

impl Catalog {
    pub fn new(most_queries: usize) -> Self {
        Self { most_queries, ..Self::default() }
    }

    /// Takes in a record. An invalid value suspends its query, whose community stays as it is.
    pub fn apply(&mut self, record: &Record<Vec<u8>>, shared: &SharedState) -> Result<(), Reject> {
        let (id, value) = (&*decode_query_key(record.key.as_deref())?, record.value.as_deref());
        self.touched.insert(id.to_owned());
        self.refused.remove(id);
        if value.is_none() {
            shared.activity.forget(id);
            self.written.remove(id);
        }
        if let Some(window) = shared.queries.get(id).map(|query| query.window) {
            self.windows.entry(window).and_modify(|count| *count -= 1);
            self.windows.retain(|_, count| *count > 0);
        }
        let outcome = match value {
            Some(value) => decode_query(id, value).and_then(|query| self.admit(query, record.offset, shared)),
            None => Ok(()),
        };
        if value.is_none() || outcome.is_err() {
            shared.queries.remove(id);
            shared.pending.lock().note_written(id, None);
        }
        let has_published = shared.communities.contains_key(id) || shared.groups.has_had_groups(id);
        let suspended = &mut shared.status.write().suspended;
        match &outcome {
            // A flood of bad records must not fill the list. Being on it matters only where there is a community.
            Err(reject) if suspended.len() < self.most_queries || has_published => {
                suspended.insert(id.to_owned(), reject.detail.clone())
            }
            _ => suspended.remove(id),
        };
        outcome
    }

    fn admit(&mut self, query: Query, offset: i64, shared: &SharedState) -> Result<(), Reject> {
        if shared.queries.len() >= self.most_queries && !shared.queries.contains_key(&query.id) {
            let problem =
                format!("there are {} queries already; delete some, or raise max_queries", shared.queries.len());
            return Err(FieldError::new("id", problem).into());
        }
        if self.windows.len() >= MAX_WINDOW_LENGTHS && !self.windows.contains_key(&query.window) {
            let problem = format!("queries have {MAX_WINDOW_LENGTHS} different windows already; use one of those");
            return Err(FieldError::new("window", problem).into());
        }
        // The monitor holds only this instance's queries, and as of the last batch, so it cannot judge among queries.
        shared.check_id_is_free(&query)?;
        if let Err(error) = shared.monitor.read().validate(&query) {
            if self.refused.len() < self.most_queries {
                self.refused.insert(query.id.clone(), (query, offset));
            }
            return Err(error.into());
        }
        *self.windows.entry(query.window).or_default() += 1;
        if shared.queries.get(&query.id).is_none_or(|before| **before != query) {
            self.written.entry(query.id.clone()).or_insert(Written { first: offset, last: offset }).last = offset;
            shared.pending.lock().note_written(&query.id, Some(offset));
        }
        shared.queries.insert(query.id.clone(), Arc::new(query));
        Ok(())
    }

    /// Gives refused queries another try, after the history has grown.
    pub fn readmit(&mut self, shared: &SharedState) {
        for (id, (query, offset)) in std::mem::take(&mut self.refused) {
            if self.admit(query, offset, shared).is_ok() {
                shared.status.write().suspended.remove(&id);
                self.touched.insert(id);
            }
        }
    }

    /// Marks everything as out of date, for a new assignment.
    pub fn touch_all(&mut self, shared: &SharedState) {
        self.touched.extend(shared.queries.iter().map(|entry| entry.key().clone()));
        self.touched.extend(shared.status.read().suspended.keys().cloned());
        let with_members = shared.communities.iter().filter(|entry| !entry.community.answer.users.is_empty());
        for entry in with_members {
            self.touched.insert(entry.community.answer.query_id().to_owned());
        }
    }

    pub fn written(&self, id: &str) -> Option<Written> {
        self.written.get(id).copied()
    }

    pub fn evaluated(&self) -> usize {
        self.evaluated.len()
    }

    /// A query that the monitor holds.
    pub fn evaluated_query(&self, id: &str) -> Option<&Query> {
        self.evaluated.get(id).map(Arc::as_ref)
    }

    /// Makes the monitor hold exactly the registered queries that are `owned`.
    pub fn sync(&mut self, monitor: &mut Monitor, shared: &SharedState, owned: impl Fn(&str) -> bool) -> Synced {
        let mut synced = Synced::default();
        let mut added = Vec::new();
        for id in std::mem::take(&mut self.touched) {
            let wanted = shared.queries.get(&id).filter(|_| owned(&id)).map(|query| query.clone());
            if self.evaluated.get(&id) != wanted.as_ref() && self.evaluated.remove(&id).is_some() {
                monitor.unregister(&id);
            }
            let mut status = shared.status.write();
            status.failing.remove(&id);
            match wanted {
                Some(query) if self.evaluated.contains_key(&id) => synced.registered.push(query.id.clone()),
                Some(query) => added.push(query),
                None if !owned(&id) => {}
                None if status.suspended.contains_key(&id) => synced.suspended.push(id),
                None => synced.deleted.push(id),
            }
        }
        // After the removals, so that window lengths on their way out do not count against the limit.
        for query in added {
            match monitor.register(Query::clone(&query)) {
                Ok(()) => {
                    synced.registered.push(query.id.clone());
                    self.evaluated.insert(query.id.clone(), query);
                }
                Err(error) => synced.failing.push((query.id.clone(), error.to_string())),
            }
        }
        synced
    }
}
