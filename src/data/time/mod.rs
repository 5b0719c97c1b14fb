//! Times, in the many ways that they are written.

pub mod duration;
pub mod syntax;
pub mod zones;
