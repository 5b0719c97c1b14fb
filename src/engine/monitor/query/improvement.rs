//! What a query owes for its interim answers. It has one hard search at a time, and the others wait as their seeds.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::engine::network::UserIx;
use crate::engine::search::{HardSearch, Improved, Interim, Searches, Turn};

#[derive(Default)]
enum State {
    #[default]
    Idle,
    Waiting(Box<HardSearch>),
    Running,
    /// Until an evaluation has made use of it.
    Done(Arc<Improved>),
}

#[derive(Default)]
pub struct Improvement {
    state: State,
    /// The oldest first.
    owed: VecDeque<UserIx>,
}

impl Improvement {
    /// Whether an evaluation would bring it further.
    pub fn needs_evaluation(&self) -> bool {
        match self.state {
            State::Idle => !self.owed.is_empty(),
            State::Waiting(_) | State::Running => false,
            State::Done(_) => true,
        }
    }

    pub fn searches(&self, budget: u64, interim: Interim) -> Searches {
        let next = self.owed.front().map_or(Turn::Anybody, |&seed| Turn::Seed(seed));
        let (improved, turn) = match &self.state {
            State::Idle => (None, next),
            State::Waiting(_) | State::Running => (None, Turn::Nobody),
            State::Done(improved) => (Some(improved.clone()), next),
        };
        Searches { interim, improved, turn, ..Searches::to_the_end(budget) }
    }

    /// Takes back the searches of an evaluation, which may have stopped before it came to those that it was to retry.
    pub fn conclude(&mut self, searches: Searches, is_finished: bool) {
        let Searches { turn, hard, mut unsettled, .. } = searches;
        if !is_finished {
            unsettled.extend(hard.map(|hard| hard.seed()));
        } else if turn != Turn::Nobody {
            self.owed.retain(|&seed| turn != Turn::Seed(seed));
            self.state = hard.map_or(State::Idle, |hard| State::Waiting(Box::new(hard)));
        }
        for seed in unsettled {
            if !self.owed.contains(&seed) {
                self.owed.push_back(seed);
            }
        }
    }

    /// The search to run, if one is waiting. Its result comes back through [`Self::finish`].
    pub fn start(&mut self) -> Option<Box<HardSearch>> {
        match std::mem::replace(&mut self.state, State::Running) {
            State::Waiting(search) => Some(search),
            other => {
                self.state = other;
                None
            }
        }
    }

    pub fn finish(&mut self, improved: Improved) {
        self.state = State::Done(Arc::new(improved));
    }
}
