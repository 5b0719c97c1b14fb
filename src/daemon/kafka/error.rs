//! How a call to the cluster fails. The variant decides whether it is tried again.

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum BrokerError {
    /// Trying again may work.
    #[error("{0}")]
    Retriable(String),
    /// Somebody has to change something first.
    #[error("{0}")]
    Fatal(String),
}
