//! Tests against a real Apache Kafka broker, which `scripts/kafka` starts. They need Java and Maven.
//!
//! Run them with `cargo test --test broker -- --ignored`. Set `TEST_BROKER` to use a broker that is already running.

mod clusters;
mod companions;
mod erasure;
mod failover;
mod faults;
mod groups;
pub mod harness;
mod hidden_records;
mod history;
mod instances;
mod kit;
mod limits;
mod losses;
mod lost_marker;
mod main_job;
mod member_events;
mod members;
mod network;
mod oauth;
mod own_events;
mod reading;
mod recipes;
pub mod registry;
mod security;
mod snapshots;
mod transactions;
mod upgrade;
mod visits;
mod wall_clock;
