//! What benchmarks need to see of a monitor.

use super::{Monitor, Stats};
use crate::model::{Position, Query, Span};
use crate::search::{Effort, Rules, Work};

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

/// The queries whose kernels hold at most 100 users: tight circles, as against sprawling crowds.
pub fn tight(monitor: &Monitor, mut queries: Vec<Query>) -> Vec<Query> {
    let kernel = |query| monitor.in_world_of(query, |world| Work { left: 0 }.kernel(&Rules::of(query, world)?, world));
    let sizes: Vec<usize> =
        queries.iter().map(|query| kernel(query).ok().flatten().map_or(0, |it| it.users.len())).collect();
    let mut sizes = sizes.into_iter();
    queries.retain(|_| sizes.next() <= Some(100));
    queries
}
