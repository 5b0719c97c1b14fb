//! How evaluations are divided between a round and the background. It never changes an answer.

/// A few milliseconds. A shorter evaluation would gain less by moving to the background than the move costs.
const ALLOWANCE: u64 = 1_000_000;
/// A batch this many touches larger adds one more allowance, since it took that long to read.
const TOUCHES_PER_ALLOWANCE: usize = 4_000;
const MOST_ALLOWANCES: u64 = 12;
/// A round ends early once its evaluations have together taken so many allowances.
const ALLOWANCES_PER_ROUND: u64 = 8;
/// Each background evaluation keeps old counts alive, so their number does not grow with the machine for ever.
const MOST_CORES: usize = 16;

/// How much is evaluated within a round, and how much at once in the background.
#[derive(Debug, Clone, Copy)]
pub struct Pacing {
    /// The steps that an evaluation may take within the round of a small batch.
    pub allowance: u64,
    /// How many background evaluations can really run at once.
    pub cores: usize,
}

/// Background evaluations of about one length. Each length has its own limit, so that long ones cannot take every thread.
#[derive(Clone, Copy)]
pub struct Lane {
    pub allowance: u64,
    /// How many may be under way.
    pub capacity: usize,
}

impl Pacing {
    /// Every evaluation is finished within its round.
    pub const INLINE_ONLY: Self = Self { allowance: u64::MAX, cores: 0 };

    /// The daemon's pacing on a machine with so many cores.
    pub fn for_cores(cores: usize) -> Self {
        Self { allowance: ALLOWANCE, cores: cores.min(MOST_CORES) }
    }

    /// The steps that one evaluation may take within a round after so many touches, and that all may.
    pub(super) fn inline_steps(self, touches: usize) -> (u64, u64) {
        let each = self.allowance.saturating_mul(MOST_ALLOWANCES.min(1 + (touches / TOUCHES_PER_ALLOWANCE) as u64));
        (each, each.saturating_mul(ALLOWANCES_PER_ROUND))
    }

    /// The shortest first.
    pub(super) fn lanes(self) -> [Lane; 3] {
        [
            Lane { allowance: self.allowance.saturating_mul(16), capacity: 8 * self.cores },
            Lane { allowance: self.allowance.saturating_mul(512), capacity: self.cores },
            Lane { allowance: u64::MAX, capacity: self.cores.div_ceil(2) },
        ]
    }

    /// The threads that background evaluations need, if short ones are never to wait for long ones.
    pub fn threads(self) -> usize {
        let [_, long, unlimited] = self.lanes();
        self.cores + long.capacity + unlimited.capacity
    }
}
