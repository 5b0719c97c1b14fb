//! What each release offered is still offered. Additions pass; a loss fails.
//!
//! What they stored is opened in `src/daemon/records/release_tests.rs`, and carried on from in
//! `tests/broker/recovery/upgrade.rs`.

mod commands;
mod fixture;
mod library;
mod library_0_2;
mod routes;
mod ties;
