//! When a request may read the monitor, and on which thread, so that requests cannot starve the stream.

pub mod lookups;
pub mod risk_schedule;
pub mod searches;
