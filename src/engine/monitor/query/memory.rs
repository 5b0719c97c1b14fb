//! A bound on the memory that queries keep between evaluations.
//!
//! A small incremental state is always kept. Large ones share a fixed budget, and one that does not fit is *evicted*
//! after each evaluation. Its query then starts afresh whenever any visit changes, which costs time and never alters
//! an answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Clone)]
pub struct MemoryBudget {
    /// The bytes that each query may keep in any case.
    per_query: usize,
    shared_left: Arc<AtomicUsize>,
}

/// Bytes that go back to the budget when this is dropped.
pub struct Reservation {
    bytes: usize,
    shared_left: Arc<AtomicUsize>,
}

impl Default for MemoryBudget {
    fn default() -> Self {
        Self::new(128 << 10, 256 << 20)
    }
}

impl MemoryBudget {
    pub fn new(per_query: usize, shared: usize) -> Self {
        Self { per_query, shared_left: Arc::new(AtomicUsize::new(shared)) }
    }

    pub fn reserve(&self, bytes: usize) -> Option<Reservation> {
        let bytes = bytes.saturating_sub(self.per_query);
        self.shared_left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(bytes)).ok()?;
        Some(Reservation { bytes, shared_left: self.shared_left.clone() })
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shared_left.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_states_share_the_budget_and_small_ones_always_fit() {
        let memory = MemoryBudget::new(10, 100);
        let first = memory.reserve(110);
        assert_eq!([first.is_some(), memory.reserve(11).is_some(), memory.reserve(10).is_some()], [true, false, true]);
        drop(first);
        assert_eq!([memory.reserve(110).is_some(), memory.reserve(111).is_some()], [true, false]);
    }
}
