//! Carrying on after a failure, a restart, a move or an upgrade.

mod failover;
mod instances;
mod losses;
mod lost_marker;
mod snapshots;
mod transactions;
mod upgrade;
