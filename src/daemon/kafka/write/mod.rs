//! Writing topics: in transactions for the loop, and outside them for everything else.

pub mod publisher;
pub mod sender;
mod watchdog;
