//! Taking in records and metadata, and noticing when some may be missing.

mod backfill;
pub mod blocked;
mod events;
mod review;
pub mod stall;
