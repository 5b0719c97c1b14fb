//! One turn at bringing a query up to date, with all that it needs, so that it can be taken on any thread.

use super::memory::{MemoryBudget, Reservation};
use super::watch::{TouchMask, Watched};
use crate::engine::model::Time;
use crate::engine::network::UserIx;
use crate::engine::search::{IncrementalState, PendingChanges, RefreshOutcome, Rules, StepBudget, World};

pub struct Evaluation {
    /// `None` if the seed has no friends.
    pub rules: Option<Rules>,
    pub state: Box<IncrementalState>,
    pub memory: MemoryBudget,
    /// For the state's memory. `None` if it was evicted.
    pub reservation: Option<Reservation>,
    pub pending: PendingChanges,
    pub budget: u64,
    /// The steps that this turn may take.
    pub allowance: u64,
    /// The clock of the world that it reads.
    pub at: Time,
}

/// What an evaluation came to.
pub struct Outcome {
    pub refresh: RefreshOutcome,
    /// The users to watch from now on, if they may differ.
    pub watched: Option<Watched>,
}

impl Evaluation {
    pub fn run(&mut self, world: World<'_>, shortlist: impl FnOnce(&Rules) -> Option<Vec<UserIx>>) -> Outcome {
        let Some(rules) = &self.rules else {
            *self.state = IncrementalState::default();
            self.pending = PendingChanges::default();
            self.reservation = self.memory.reserve(0);
            let refresh = RefreshOutcome { finished: true, ..RefreshOutcome::default() };
            return Outcome { refresh, watched: Some(Watched::default()) };
        };
        let allowance = &mut StepBudget::new(self.allowance);
        let refresh = self.state.refresh(&mut self.pending, rules, world, self.budget, allowance, || shortlist(rules));

        // The old reservation goes back first, so that it does not count against the new.
        self.reservation = None;
        self.reservation = self.memory.reserve(self.state.kernel.bytes());
        if self.reservation.is_none() {
            self.state.evict();
            return Outcome { refresh, watched: Some(Watched::default()) };
        }
        let watched = refresh.watched_changed.then(|| {
            let directly = self.state.kernel.examined().chain([rules.seed]).collect();
            Watched::new(TouchMask::of_query(rules), directly, self.state.kernel.candidates().to_vec())
        });
        Outcome { refresh, watched }
    }
}
