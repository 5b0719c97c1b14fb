//! How several ids can be one.

pub mod aliases;
pub mod folding;
