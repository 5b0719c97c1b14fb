//! Tests against a real Apache Kafka broker, which `scripts/kafka` starts. They need Java and Maven.
//!
//! Run them with `cargo test --test broker -- --ignored`. Set `TEST_BROKER` to use a broker that is already running.

mod answers;
mod connecting;
mod faults;
pub mod harness;
pub mod input;
mod kit;
mod main_job;
mod recovery;
