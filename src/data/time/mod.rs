//! Times, in the many ways that they are written.

pub mod syntax;
