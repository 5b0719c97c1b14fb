//! Reading topics: without end for the loop, and up to an offset for commands and the history.

pub mod change_log;
pub mod decoding;
mod fetcher;
pub mod member_feed;
pub mod name_follower;
mod progress_tail;
pub mod readers;
pub mod scan;
pub mod subscriber;
