//! What the daemon reads: check-ins in each form, network updates, and the time.

mod hidden_records;
mod limits;
mod network;
mod own_events;
mod reading;
mod recipes;
pub mod registry;
mod visits;
mod wall_clock;
