//! What the daemon publishes and serves.

mod companions;
mod erasure;
mod groups;
mod history;
mod member_events;
mod members;
