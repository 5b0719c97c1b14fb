//! Naming the queries whose answers are behind, in the status and in the log.

use std::collections::BTreeSet;
use std::time::Duration;

use super::state::watermarks::Watermarks;
use crate::daemon::shared::QueryBehind;

/// Less than this is an ordinary evaluation in the background.
const LISTED_AFTER: Duration = Duration::from_millis(100);
const LOGGED_AFTER: Duration = Duration::from_secs(10);

#[derive(Default)]
pub struct BehindLog {
    /// The queries that have been logged as behind, and still are.
    logged: BTreeSet<String>,
}

impl BehindLog {
    /// `furthest` has each query with the first round that its answer may not reflect.
    pub fn review(&mut self, furthest: &[(String, u64)], watermarks: &Watermarks, now: Duration) -> Vec<QueryBehind> {
        let mut listed = Vec::new();
        for (query, round) in furthest {
            let late_by = watermarks.began(*round).map_or(Duration::ZERO, |began| now - began);
            if late_by >= LOGGED_AFTER && self.logged.insert(query.clone()) {
                let fix = "give it `follow` or a `max_distance_m`, or lower `budget`";
                tracing::warn!(query, "this query's answer is over {LOGGED_AFTER:?} behind; {fix}");
            }
            if late_by >= LISTED_AFTER {
                listed.push(QueryBehind { query: query.clone(), seconds: late_by.as_millis() as f64 / 1e3 });
            }
        }
        for query in self.logged.extract_if(.., |query| furthest.iter().all(|(other, _)| other != query)) {
            tracing::info!(query, "this query is no longer among those furthest behind");
        }
        listed
    }
}
