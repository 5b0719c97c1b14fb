//! How evaluations are divided between a round and the background. Only `interim_steps` can change an answer.

/// A few milliseconds. A shorter evaluation would gain less by moving to the background than the move costs.
const ALLOWANCE: u64 = 1_000_000;
/// A batch this many touches larger adds one more allowance, since it took that long to read.
const TOUCHES_PER_ALLOWANCE: usize = 4_000;
const MOST_ALLOWANCES: u64 = 12;
/// A round ends early once its evaluations have together taken so many allowances.
const ALLOWANCES_PER_ROUND: u64 = 8;
/// An evaluation that is expected to take more allowances than this is long.
const ALLOWANCES_IF_SHORT: u64 = 100;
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

    pub(super) fn room(self) -> Room {
        Room { evaluations: 8 * self.cores, rounds: 4 * self.cores }
    }

    /// Long evaluations leave half of that to short ones.
    pub(super) fn room_for_long(self) -> Room {
        Room { evaluations: 4 * self.cores, rounds: 2 * self.cores }
    }

    /// The pacing while so many queries wait for the background. If they are more than it holds, all hurry.
    pub(super) fn with_waiting(self, queries: usize) -> Self {
        let hurries = queries > self.room().evaluations && self.interim_steps != u64::MAX;
        Self { interim_steps: if hurries { self.interim_steps / HURRY } else { self.interim_steps }, ..self }
    }

    pub(super) fn is_long(self, expected_steps: u64) -> bool {
        expected_steps > self.allowance.saturating_mul(ALLOWANCES_IF_SHORT)
    }

    pub(super) fn most_improvements(self) -> usize {
        self.cores
    }

    /// The most that can be under way in the background. Each has a thread, though only `cores` of them run at once.
    pub fn threads(self) -> usize {
        self.room().evaluations + self.most_improvements()
    }
}
