//! Questions that are answered by reading a monitor.

pub mod discover;
pub mod explain;
#[cfg(test)]
mod frozen_tests;
mod group_sizes;
pub mod members;
mod seedless;

pub use self::group_sizes::GroupSizes;
