//! Questions that are answered by reading a monitor.

pub mod discover;
pub mod explain;
