//! The data folder: a reader for each of its tables, and a writer.

pub mod aliases;
pub mod check_in_columns;
pub mod checkins;
pub mod declared;
pub mod files;
pub mod friendships;
pub mod history;
pub mod network;
pub mod places;
mod sales;
pub mod users;
pub mod warnings;
pub mod writer;
