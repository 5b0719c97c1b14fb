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

impl BrokerError {
    /// The same kind of error, in other words.
    pub fn reworded(self, reword: impl FnOnce(String) -> String) -> Self {
        match self {
            Self::Retriable(message) => Self::Retriable(reword(message)),
            Self::Fatal(message) => Self::Fatal(reword(message)),
        }
    }
}
