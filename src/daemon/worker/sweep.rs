//! What is remembered between two looks for ended groups, which `tombstones` makes.

use std::collections::BTreeSet;
use std::time::Duration;

/// The last look for ended groups.
#[derive(Default)]
pub struct Sweep {
    pub at: Option<Duration>,
    /// By query and number.
    pub found: BTreeSet<(String, u64)>,
}
