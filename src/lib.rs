//! Finds a customer's tight circle of friends who are all regulars at nearby places of one kind,
//! and keeps the answer current as check-ins arrive and expire.

// Much of `engine` and `data` is there for the daemon and the commands. The full build still finds dead code.
#![cfg_attr(not(feature = "daemon"), allow(dead_code, unused_imports))]

#[cfg(feature = "daemon")]
mod cli;
#[cfg(feature = "daemon")]
mod daemon;
mod data;
mod engine;
#[cfg(all(feature = "daemon", any(test, feature = "fuzzing")))]
mod fuzzing;

pub use data::{FileError, ReadOptions, load_network, read_check_ins, read_queries};
pub use engine::index::IndexOptions;
pub use engine::model::{
    Answer, Change, ChangeKind, CheckIn, Community, DissolveReason, FieldError, Friendship, NetworkUpdate, Place,
    Position, Query, Span, Threshold, Time, TopicInfluence,
};
pub use engine::monitor::{Monitor, Options, Plan};
pub use engine::network::{Network, NetworkBuilder};
pub use engine::window::Intake;

/// What the binary, benchmarks, fuzz targets and tests reach into. None of it is public interface.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "daemon")]
    pub use crate::cli::main;
    pub use crate::data::generate::{City, CitySize, Paper, Spread, end_of_history};
    pub use crate::engine::bench_hooks;
    #[cfg(feature = "fuzzing")]
    pub use crate::fuzzing::{fuzz_queries, fuzz_records, fuzz_snapshots, fuzz_times};
}
