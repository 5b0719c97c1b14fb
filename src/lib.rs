//! Finds a customer's community of friends who are all regulars at nearby places of one kind, and keeps the answer
//! current as check-ins arrive and expire.
//!
//! Make a [`Network`] with a [`NetworkBuilder`] or [`load_network`], give it to a [`Monitor`], and register a [`Query`].
//!
//! ```
//! use regulars::{CheckIn, Monitor, NetworkBuilder, Options, Place, Position, Query, Time};
//!
//! let mut network = NetworkBuilder::new();
//! for (a, b) in [("ana", "ben"), ("ana", "cleo"), ("ben", "cleo"), ("ana", "dev")] {
//!     network.friendship(a, b)?;
//! }
//! network.place(Place::new("grill", Position { lat: 40.74, lon: -73.99 }, ["burger"]))?;
//!
//! let mut monitor = Monitor::new(network.build(), Options::default());
//! monitor.register(Query::new("burgers", "ana", ["burger"]))?;
//!
//! let evening: Time = "2026-01-05T19:00:00Z".parse()?;
//! monitor.ingest(["ana", "ben", "cleo", "dev"].map(|user| CheckIn::new(user, "grill", evening)));
//! let changes = monitor.advance(evening);
//!
//! // Dev came too, but has no friend in common with Ana.
//! assert_eq!(changes[0].users_added, ["ana", "ben", "cleo"]);
//! assert_eq!(changes[0].places_added, ["grill"]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The default feature, `daemon`, is the `regulars` command. With `default-features = false` the library is the same,
//! and needs no librdkafka, OpenSSL or tokio.

#![warn(missing_debug_implementations)]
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
    Answer, Cause, Change, ChangeKind, CheckIn, Community, DissolveReason, FieldError, Friendship, NetworkUpdate,
    Place, Position, Query, Span, Threshold, Time, TopicInfluence,
};
pub use engine::monitor::{Monitor, Options, Plan};
pub use engine::network::{Network, NetworkBuilder};
pub use engine::window::Intake;

/// What the binary, benchmarks, fuzz targets and tests reach into. None of it is public interface.
#[doc(hidden)]
pub mod internal {
    #[cfg(feature = "daemon")]
    pub use crate::cli::main;
    #[cfg(feature = "daemon")]
    pub use crate::daemon::{background::BackgroundThreads, records::schema_reader};
    #[cfg(feature = "fuzzing")]
    pub use crate::data::fuzzing::{fuzz_folder, fuzz_json, fuzz_parquet, fuzz_text, fuzz_xlsx, fuzz_zip};
    pub use crate::data::generate::{City, CitySize, Paper, Spread, end_of_history};
    pub use crate::engine::bench_hooks;
    #[cfg(feature = "fuzzing")]
    pub use crate::fuzzing::{fuzz_avro, fuzz_protobuf, fuzz_queries, fuzz_records, fuzz_snapshots, fuzz_times};
}
