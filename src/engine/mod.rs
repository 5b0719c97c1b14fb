//! The engine: check-ins, updates and a time go in, and changes come out.
//!
//! It is synchronous and deterministic, with no I/O, clock, async, Kafka or terminal. Each module imports only from
//! those that `tests/layering/main.rs` lists before it.

pub mod analysis;
pub mod bench_hooks;
pub mod blame;
pub mod fuel;
pub mod groups;
pub mod index;
pub mod model;
pub mod monitor;
pub mod network;
pub mod search;
pub mod storage;
#[cfg(test)]
pub mod testing;
pub mod window;
