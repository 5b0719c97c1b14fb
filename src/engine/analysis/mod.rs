//! Questions that are answered by reading a monitor.

pub mod discover;
pub mod explain;
#[cfg(test)]
mod frozen_tests;
mod group_sizes;
pub mod members;
mod preview;
mod seedless;

pub use self::group_sizes::GroupSizes;
pub use self::preview::Preview;
