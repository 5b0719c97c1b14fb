//! The stages of the loop, and the one place where the stage changes. docs/guarantees.md has them as a diagram.

use super::epoch::OwnershipEpoch;
use super::watermarks::Checkpoint;
use crate::daemon::kafka::{ClusterMetadata, Limits};
use crate::daemon::records::Offsets;

/// The stages in their usual order. Each `ends` holds the offsets that must be read to go on.
#[derive(Default)]
pub enum Stage {
    /// The first stage, and the one to go back to when the window has to be restored again.
    #[default]
    Connecting,
    /// Reading the communities and the progress, which say what the window must hold.
    ReadingOutput {
        ends: Offsets,
        metadata: ClusterMetadata,
    },
    /// Reading the queries and the network updates.
    ReadingLogs {
        ends: Offsets,
    },
    /// Reading check-ins, at least as far as any published answer has come.
    CatchingUp {
        ends: Offsets,
        committed: Checkpoint,
    },
    /// Waiting for the group to assign partitions, and then fencing their last owners.
    AwaitingAssignment,
    StandingBy,
    /// Reading what the last owners committed before they were fenced.
    ReadingBack {
        ends: Offsets,
        limits: Limits,
    },
    /// Reading check-ins as far as the last owners had.
    Resuming {
        committed: Checkpoint,
        limits: Limits,
    },
    Publishing(Box<OwnershipEpoch>),
}

impl Stage {
    fn name(&self) -> &'static str {
        match self {
            Self::Connecting => "connecting",
            Self::ReadingOutput { .. } => "reading output",
            Self::ReadingLogs { .. } => "reading logs",
            Self::CatchingUp { .. } => "catching up",
            Self::AwaitingAssignment => "awaiting assignment",
            Self::StandingBy => "standing by",
            Self::ReadingBack { .. } => "reading back",
            Self::Resuming { .. } => "resuming",
            Self::Publishing(_) => "publishing",
        }
    }

    /// The offsets that this stage waits for.
    fn target(&self) -> Option<&Offsets> {
        match self {
            Self::ReadingOutput { ends, .. }
            | Self::ReadingLogs { ends }
            | Self::CatchingUp { ends, .. }
            | Self::ReadingBack { ends, .. } => Some(ends),
            Self::Resuming { committed, .. } => Some(&committed.offsets),
            _ => None,
        }
    }

    /// Whether `next` may follow. A stage can be left backwards at any time, but none can be skipped.
    fn may_lead_to(&self, next: &Self) -> bool {
        match next {
            Self::Connecting => true,
            Self::ReadingOutput { .. } => matches!(self, Self::Connecting),
            Self::ReadingLogs { .. } => matches!(self, Self::ReadingOutput { .. } | Self::ReadingLogs { .. }),
            Self::CatchingUp { .. } => matches!(self, Self::ReadingLogs { .. }),
            Self::AwaitingAssignment => matches!(self, Self::CatchingUp { .. }) || self.rests_on_assignment(),
            Self::StandingBy | Self::ReadingBack { .. } => matches!(self, Self::AwaitingAssignment),
            Self::Resuming { .. } => matches!(self, Self::ReadingBack { .. }),
            Self::Publishing(_) => matches!(self, Self::Resuming { .. }),
        }
    }

    /// Whether a rebalance ends this stage.
    pub fn rests_on_assignment(&self) -> bool {
        matches!(self, Self::StandingBy | Self::ReadingBack { .. } | Self::Resuming { .. } | Self::Publishing(_))
    }
}

/// Holds the current stage, which only [`Self::enter`] can replace.
#[derive(Default)]
pub struct StateMachine {
    current: Stage,
}

impl StateMachine {
    pub fn enter(&mut self, next: Stage, why: &str) {
        let from = self.current.name();
        debug_assert!(self.current.may_lead_to(&next), "{} cannot follow {from}", next.name());
        let until = next.target().map(|offsets| tracing::field::debug(&offsets.0));
        tracing::debug!(until, "stage: {from} -> {}, because {why}", next.name());
        self.current = next;
    }

    pub fn current(&self) -> &Stage {
        &self.current
    }

    pub fn epoch(&self) -> Option<&OwnershipEpoch> {
        match &self.current {
            Stage::Publishing(epoch) => Some(epoch),
            _ => None,
        }
    }

    pub fn epoch_mut(&mut self) -> Option<&mut OwnershipEpoch> {
        match &mut self.current {
            Stage::Publishing(epoch) => Some(epoch),
            _ => None,
        }
    }

    pub fn is_publishing(&self) -> bool {
        self.epoch().is_some()
    }

    pub fn is_standing_by(&self) -> bool {
        matches!(self.current, Stage::StandingBy)
    }

    /// Whether the window is about to be replaced.
    pub fn is_restoring(&self) -> bool {
        matches!(self.current, Stage::Connecting | Stage::ReadingOutput { .. })
    }
}
