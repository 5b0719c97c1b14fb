//! Finds a query's largest community.
//!
//! 1. `candidates` tests users on their own visits, and gathers those who pass, outward from the seed.
//! 2. `reduce` makes a `kernel` of them by way of the `peel`, and `far_pairs` measures the kernel's distances.
//! 3. `solve` searches the kernel by branch and bound, under a budget.
//!
//! `one_off` runs these stages once. `incremental` keeps each stage's result between batches.

mod budget;
mod candidates;
mod costs;
mod distance_cache;
mod far_pairs;
mod incremental;
mod interim;
mod kernel;
mod one_off;
mod peel;
mod reduce;
mod rules;
mod sets;
mod solution;
mod solve;
#[cfg(test)]
mod tests;
mod trim;

pub use self::budget::{OutOfSteps, StepBudget};
pub use self::candidates::{Filter, Scope, ScopeChecker, SeedView, is_regular, visited_places};
pub use self::distance_cache::DistanceCache;
pub use self::incremental::{IncrementalKernel, IncrementalState, PendingChanges, Refresh, RefreshOutcome};
pub use self::interim::{HardSearch, Improved, Interim, Searches, Turn};
pub use self::kernel::Kernel;
pub use self::one_off::{
    find_kernel, find_kernel_among, find_kernel_within, measure_kernel, search, search_kernel, search_shortlist,
};
pub use self::rules::{Criteria, Rules, Thresholds, World};
pub use self::solution::{Effort, Solution};
pub use self::solve::{Goal, solve};
pub use self::trim::Trim;
