//! Finds a customer's tight circle of friends who are all regulars at nearby places of one kind,
//! and keeps the answer current as check-ins arrive and expire.

// The engine: synchronous and deterministic, with no I/O and no clock.
mod arrays;
mod discover;
mod explain;
mod index;
mod model;
mod monitor;
mod network;
mod search;
#[cfg(test)]
mod testing;
mod window;

// Files and generated data.
mod files;

// The daemon.
mod daemon;
mod http;
mod kafka;
mod live;
mod records;

// The commands.
mod cli;

// What the fuzz targets check.
mod fuzzing;

pub use files::{FileError, ReadOptions, load_network, read_check_ins, read_queries};
pub use index::IndexOptions;
pub use model::{
    Answer, Change, ChangeKind, CheckIn, Community, DissolveReason, FieldError, Friendship, NetworkUpdate, Place,
    Position, Query, Span, Threshold, Time, TopicInfluence,
};
pub use monitor::{Monitor, Options, Plan};
pub use network::{Network, NetworkBuilder};
pub use window::Intake;

/// What the binary, benchmarks, fuzz targets and tests reach into. None of it is public interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::cli::main;
    pub use crate::files::generate::{City, CitySize, Paper, Spread, end_of_history};
    pub use crate::fuzzing::{fuzz_queries, fuzz_records, fuzz_snapshots, fuzz_times};
    pub use crate::monitor::lab;
    pub use crate::monitor::probe;
}
