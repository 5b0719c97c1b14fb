//! Tests against a real Apache Kafka broker, which `scripts/kafka` starts. They need Java and Maven.
//!
//! Run them with `cargo test --test broker -- --ignored`. Set `TEST_BROKER` to use a broker that is already running.

pub mod harness;
mod main_job;
mod own_events;
