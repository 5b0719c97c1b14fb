//! One file for each kind of thing that the API serves. `routes` says which function answers which request.

pub mod communities;
pub mod directory;
pub mod exports;
pub mod graph;
pub mod health;
pub mod history;
pub mod homes;
pub mod members;
pub mod network;
pub mod queries;
pub mod risks;
pub mod search;
pub mod stream;
pub mod updates;
