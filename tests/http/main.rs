//! The HTTP interface, as a client sees it: each test runs the daemon on a log in memory.

mod access;
mod daemon;
mod directory;
mod edits;
mod groups;
mod history;
mod members;
mod queries;
mod reading;
mod updates;
