//! What benchmarks need to see of a monitor.

use super::{Monitor, Stats};
use crate::model::{Position, Query, Span};
use crate::search::Effort;

/// How much searching a query takes.
pub fn effort(monitor: &Monitor, query: &Query) -> Effort {
    monitor.find(query).unwrap_or_default().effort
}

/// Sizes, and totals since the start.
pub fn stats(monitor: &Monitor) -> Stats {
    monitor.stats()
}

/// Keeps counts for a window length that no registered query uses.
pub fn keep_counts(monitor: &mut Monitor, length: Span) {
    monitor.keep_counts(length);
}

/// Where a known place is.
pub fn position(monitor: &Monitor, place: &str) -> Option<Position> {
    Some(monitor.network.place(place)?.position)
}
