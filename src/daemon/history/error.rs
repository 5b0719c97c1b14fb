//! Why a question about the past has no answer.

use crate::daemon::kafka::BrokerError;
use crate::engine::model::Time;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error(transparent)]
    Broker(#[from] BrokerError),
    #[error("too many requests are reading the history; try again, with fewer at once")]
    Busy,
    #[error("is not a cursor of this changes topic; give the `next` of the page before, or leave it out")]
    BadCursor,
    #[error("there is more history to read than one request may; ask again, and it goes on from here")]
    Unfinished,
    #[error("an open transaction hides the latest changes; try again")]
    Unsettled,
    /// It holds the earliest time for which the community is known, if there is one.
    #[error("Kafka no longer has the changes that tell what this community was then{}", known_since(*.0))]
    Expired(Option<Time>),
    /// It holds the time of the first answer after the one that was asked for.
    #[error("it is not known what this community was then, since its query was not being answered before {0}")]
    NotWatched(Time),
}

fn known_since(time: Option<Time>) -> String {
    time.map(|time| format!("; it is known from {time} on")).unwrap_or_default()
}
