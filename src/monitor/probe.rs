//! What benchmarks need to see of a monitor.

pub use super::{Errand, Pacing};
use super::{Monitor, Returned, Round, Stats};
use crate::model::{Position, Query, Span, Time};
use crate::search::{Effort, Rules, Work};

/// How much searching a query takes.
pub fn effort(monitor: &Monitor, query: &Query) -> Effort {
    monitor.find(query).unwrap_or_default().effort
}

/// Sizes, and totals since the start.
pub fn stats(monitor: &Monitor) -> Stats {
    monitor.stats()
}

/// One round as the daemon runs it.
pub fn advance_with_errands(
    monitor: &mut Monitor,
    to: Option<Time>,
    pacing: Pacing,
    returned: impl Iterator<Item = Returned>,
) -> Round {
    returned.for_each(|returned| monitor.take_back(returned));
    to.into_iter().for_each(|to| monitor.slide(to));
    monitor.refresh(pacing)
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
    let kernel = |query| monitor.in_world_of(query, |world| Work::unlimited().kernel(&Rules::of(query, world)?, world));
    let sizes: Vec<usize> =
        queries.iter().map(|query| kernel(query).ok().flatten().map_or(0, |it| it.users.len())).collect();
    let mut sizes = sizes.into_iter();
    queries.retain(|_| sizes.next() <= Some(100));
    queries
}
