//! The commands that search a data folder, with no broker.

pub mod backtest;
pub mod discover;
pub mod explain;
pub mod members;
pub mod query;
pub mod replay;
