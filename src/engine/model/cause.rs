//! What brings a change about.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What brought a change about. Only `stream` tells of what customers have just done.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// It is part of the query's first answer. These people did not just join: the query just began to look.
    Start,
    /// It is the first after the query was edited or deleted.
    Query,
    /// It is from before the deployment's first start.
    Backfill,
    /// Anything else: check-ins, time passing, or network updates.
    #[default]
    Stream,
    /// An alias has given a member, or their place, another id. Nobody has really joined or left.
    Alias,
    /// A cause that a later version has added.
    #[serde(other)]
    Other,
}

impl Cause {
    pub(crate) fn is_stream(&self) -> bool {
        *self == Self::Stream
    }

    /// The name under which it is written.
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Query => "query",
            Self::Backfill => "backfill",
            Self::Stream => "stream",
            Self::Alias => "alias",
            Self::Other => "other",
        }
    }
}
