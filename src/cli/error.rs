//! The error that sets the exit status.

/// Marks a failure as the caller's to fix: a wrong call or bad input. The exit status is then 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct BadInput(pub String);
