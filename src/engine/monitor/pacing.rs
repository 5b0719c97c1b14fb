//! How evaluations are divided between a round and the background. Only `interim_steps` can change an answer.

/// A few milliseconds. A shorter evaluation would gain less by moving to the background than the move costs.
const ALLOWANCE: u64 = 1_000_000;
/// A batch this many touches larger adds one more allowance, since it took that long to read.
const TOUCHES_PER_ALLOWANCE: usize = 4_000;
const MOST_ALLOWANCES: u64 = 12;
/// So many touches pile up between rounds only when check-ins come by the ten thousand a second, or in bulk.
const TOUCHES_IF_BUSY: usize = 1_000;
/// A round ends early once its evaluations have together taken so many allowances.
const ALLOWANCES_PER_ROUND: u64 = 8;
/// The most allowances that a short evaluation may take, and a medium one.
const ALLOWANCES_IF_SHORT: u64 = 8;
const ALLOWANCES_IF_MEDIUM: u64 = 100;
/// About fifteen milliseconds.
const INTERIM_STEPS: u64 = 4_000_000;
/// In a hurry, an interim answer gets so many times fewer.
const HURRY: u64 = 8;
/// Each background evaluation keeps old counts alive, so their number does not grow with the machine for ever.
const MOST_CORES: usize = 16;

/// How much is evaluated within a round, and how much at once in the background.
#[derive(Debug, Clone, Copy)]
pub struct Pacing {
    /// The steps that an evaluation may take within the round of a small batch.
    pub allowance: u64,
    /// How many background evaluations can really run at once.
    pub cores: usize,
    /// With `follow` and for groups: the steps after which a search for more members gives an interim answer.
    pub interim_steps: u64,
}

/// How long a background evaluation may be.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum JobSize {
    Short,
    Medium,
    Long,
}

/// How much may be under way in the background for another evaluation to start.
pub struct Room {
    pub evaluations: usize,
    /// The evaluations of one round share their frozen copy, so this limits memory.
    pub rounds: usize,
}

impl Pacing {
    /// Every evaluation is finished within its round.
    pub const INLINE_ONLY: Self = Self { allowance: u64::MAX, cores: 0, interim_steps: u64::MAX };

    /// The daemon's pacing on a machine with so many cores.
    pub fn for_cores(cores: usize) -> Self {
        Self { allowance: ALLOWANCE, cores: cores.min(MOST_CORES), interim_steps: INTERIM_STEPS }
    }

    /// The steps that one evaluation may take within a round after so many touches, and that all may.
    pub(super) fn inline_steps(self, touches: usize) -> (u64, u64) {
        let each = self.allowance.saturating_mul(MOST_ALLOWANCES.min(1 + (touches / TOUCHES_PER_ALLOWANCE) as u64));
        (each, each.saturating_mul(ALLOWANCES_PER_ROUND))
    }

    /// The room for evaluations of some size or more. A quarter of the whole is kept for short ones, and another for
    /// those that are not long.
    pub(super) fn room(self, size: JobSize) -> Room {
        let quarters = match size {
            JobSize::Short => 4,
            JobSize::Medium => 3,
            JobSize::Long => 2,
        };
        Room { evaluations: 2 * quarters * self.cores, rounds: quarters * self.cores }
    }

    /// Whether so many waiting queries are more than the background holds.
    pub(super) fn is_crowded_by(self, queries: usize) -> bool {
        queries > self.room(JobSize::Short).evaluations
    }

    /// Whether a batch of so many touches shows that the rounds have little time to spare.
    pub(super) fn is_busy_with(self, touches: usize) -> bool {
        self.cores > 0 && touches >= TOUCHES_IF_BUSY
    }

    /// The pacing while so many queries wait for the background. If they crowd it, all hurry.
    pub(super) fn with_waiting(self, queries: usize) -> Self {
        let hurries = self.is_crowded_by(queries) && self.interim_steps != u64::MAX;
        Self { interim_steps: if hurries { self.interim_steps / HURRY } else { self.interim_steps }, ..self }
    }

    /// The steps after which an evaluation of some size gives its room back, to go on as a longer one.
    pub(super) fn most_steps(self, size: JobSize) -> u64 {
        match size {
            JobSize::Short => self.allowance.saturating_mul(ALLOWANCES_IF_SHORT),
            JobSize::Medium => self.allowance.saturating_mul(ALLOWANCES_IF_MEDIUM),
            JobSize::Long => u64::MAX,
        }
    }

    pub(super) fn most_improvements(self) -> usize {
        self.cores
    }
}
