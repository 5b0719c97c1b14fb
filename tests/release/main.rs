//! What release 0.1.0 offered is still offered. Additions pass; a loss fails.
//!
//! What it stored is opened in `src/daemon/records/release_tests.rs`, and carried on from in
//! `tests/broker/upgrade.rs`.

mod commands;
mod fixture;
mod library;
mod routes;
