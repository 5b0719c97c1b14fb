//! Questions that are answered by reading a monitor.

mod components;
pub mod discover;
pub mod explain;
mod group_sizes;
pub mod members;
mod seedless;

pub use self::group_sizes::GroupSizes;
