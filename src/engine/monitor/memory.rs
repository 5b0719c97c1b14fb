//! A bound on the memory that queries keep between checks.
//!
//! A small standing is always kept. Large ones share a fixed room, and one that does not fit is dropped after each
//! check. Its query then starts afresh whenever any visit changes, which costs time and never alters an answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

#[derive(Clone)]
pub struct Room {
    /// The bytes that each query may keep in any case.
    small: usize,
    left: Arc<AtomicUsize>,
}

/// Bytes that go back to the room when this is dropped.
pub struct Lease {
    bytes: usize,
    left: Arc<AtomicUsize>,
}

impl Default for Room {
    fn default() -> Self {
        Self::new(128 << 10, 256 << 20)
    }
}

impl Room {
    pub fn new(small: usize, shared: usize) -> Self {
        Self { small, left: Arc::new(AtomicUsize::new(shared)) }
    }

    pub fn lease(&self, bytes: usize) -> Option<Lease> {
        let bytes = bytes.saturating_sub(self.small);
        self.left.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(bytes)).ok()?;
        Some(Lease { bytes, left: self.left.clone() })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.left.fetch_add(self.bytes, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn large_standings_share_the_room_and_small_ones_always_fit() {
        let room = Room::new(10, 100);
        let first = room.lease(110);
        assert_eq!([first.is_some(), room.lease(11).is_some(), room.lease(10).is_some()], [true, false, true]);
        drop(first);
        assert_eq!([room.lease(110).is_some(), room.lease(111).is_some()], [true, false]);
    }
}
