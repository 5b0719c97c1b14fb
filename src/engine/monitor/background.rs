//! Checks that are too long to keep the stream waiting.
//!
//! An *errand* takes a query's check away with a frozen copy of the network and the counts. Meanwhile the query goes
//! on collecting touches, and deals with them once it is back. So a hard query's answers come late and skip steps,
//! but each is exact for its time, and no other query waits for it.
//!
//! Errands go in three lanes by their expected length, so that long ones cannot take every thread. One that outgrows
//! its lane comes back unfinished, and goes on in a later one.

use std::collections::BTreeSet;
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::check::{Check, Outcome};
use super::registered::Registered;
use super::watch::Slot;
use crate::engine::model::{Span, Time};
use crate::engine::network::Network;
use crate::engine::search::World;
use crate::engine::window::{Counts, Touch, Window};

/// A few milliseconds. A shorter check would gain less by leaving than its errand costs.
const ALLOWANCE: u64 = 1_000_000;
/// Each errand keeps old counts alive, so their number does not grow with the machine for ever.
const MOST_CORES: usize = 16;
/// The allowances of the first two lanes, as multiples of a round's. The third has no limit.
const LANE_MULTIPLES: [u64; 2] = [16, 512];

/// How checks are divided between a round and errands. It never changes an answer.
#[derive(Debug, Clone, Copy)]
pub struct Pacing {
    /// The steps that a check may take within a round.
    pub allowance: u64,
    /// How many errands can really run at once.
    pub cores: usize,
}

impl Pacing {
    /// Every check is finished within its round.
    pub const INLINE_ONLY: Self = Self { allowance: u64::MAX, cores: 0 };

    /// The daemon's pacing on a machine with so many cores.
    pub fn for_cores(cores: usize) -> Self {
        Self { allowance: ALLOWANCE, cores: cores.min(MOST_CORES) }
    }

    /// Each lane's allowance, and how many errands it may have under way.
    fn lanes(self) -> [(u64, usize); 3] {
        let [short, long] = LANE_MULTIPLES.map(|times| self.allowance.saturating_mul(times));
        [(short, 8 * self.cores), (long, self.cores), (u64::MAX, self.cores.div_ceil(2))]
    }

    /// The threads that errands need, if short ones are never to wait for long ones.
    pub fn threads(self) -> usize {
        self.cores + self.lanes()[1..].iter().map(|(_, most)| most).sum::<usize>()
    }
}

/// A check to run on another thread.
pub struct BackgroundEvaluation {
    ticket: u64,
    check: Check,
    frozen: Arc<(Network, Counts)>,
}

/// What to hand back to the monitor.
pub struct EvaluationResult {
    ticket: u64,
    pub(super) check: Check,
    pub(super) outcome: Outcome,
}

impl std::fmt::Debug for EvaluationResult {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "errand {}", self.ticket)
    }
}

impl BackgroundEvaluation {
    /// Does the work.
    pub fn run(mut self) -> EvaluationResult {
        let (network, counts) = &*self.frozen;
        let outcome = self.check.run(World { network, counts }, |_| None);
        EvaluationResult { ticket: self.ticket, check: self.check, outcome }
    }
}

/// The record of an errand that is under way.
pub struct Loan {
    ticket: u64,
    lane: usize,
    length: Span,
    /// `None` once its query is gone.
    slot: Option<Slot>,
    /// The round in which it left, and every user who has been touched since.
    pub round: u64,
    pub touched: FixedBitSet,
}

#[derive(Default)]
pub struct Errands {
    loans: Vec<Loan>,
    returned: Vec<EvaluationResult>,
    pub sent: u64,
}

impl Errands {
    pub fn note(&mut self, length: Span, touches: &[Touch]) {
        for loan in self.loans.iter_mut().filter(|loan| loan.length == length) {
            touches.iter().for_each(|touch| loan.touched.grow_and_insert(touch.user as usize));
        }
    }

    /// Disowns a query's errand, if it has one.
    pub fn cancel(&mut self, slot: Slot) {
        self.loans.iter_mut().filter(|loan| loan.slot == Some(slot)).for_each(|loan| loan.slot = None);
    }

    pub fn accept_result(&mut self, returned: EvaluationResult) {
        self.returned.push(returned);
    }

    /// An errand that has come back and is still wanted.
    pub fn next_returned(&mut self) -> Option<(Slot, Loan, EvaluationResult)> {
        std::iter::from_fn(|| self.returned.pop()).find_map(|returned| {
            let loan = self.loans.swap_remove(self.loans.iter().position(|loan| loan.ticket == returned.ticket)?);
            Some((loan.slot?, loan, returned))
        })
    }

    /// Sends out as many of the waiting queries as there is room for, those who have waited longest first.
    pub fn send(
        &mut self,
        mut waiting: Vec<(Slot, &mut Registered)>,
        setting: Setting<'_>,
        round: u64,
    ) -> Vec<BackgroundEvaluation> {
        let Setting { window, network, budget, pacing, at, .. } = setting;
        let (lanes, mut errands) = (pacing.lanes(), Vec::<BackgroundEvaluation>::new());
        // Errands of one round share their frozen copy, so a lane holds few rounds' errands at a time.
        let is_open = [0, 1, 2].map(|lane| {
            let rounds: BTreeSet<u64> = self.loans.iter().filter(|it| it.lane == lane).map(|it| it.round).collect();
            rounds.len() < pacing.cores
        });
        waiting.sort_by_key(|(_, registered)| registered.owed_since);
        for (slot, registered) in waiting {
            let fits = |steps: u64| Some(steps) > registered.refused && steps >= registered.expected_steps();
            let lane = lanes.iter().position(|&(steps, _)| fits(steps)).unwrap_or(lanes.len() - 1);
            let ((allowance, most), length) = (lanes[lane], registered.query.window);
            let has_room = is_open[lane] && self.loans.iter().filter(|loan| loan.lane == lane).count() < most;
            let Some(counts) = window.counts(length).filter(|_| has_room) else { continue };
            let shared = errands.iter().map(|errand| &errand.frozen).find(|frozen| frozen.1.length == length);
            let frozen = shared.cloned().unwrap_or_else(|| Arc::new((network.frozen(), counts.frozen())));
            self.sent += 1;
            let (ticket, touched) = (self.sent, FixedBitSet::with_capacity(network.users.len()));
            self.loans.push(Loan { ticket, lane, length, slot: Some(slot), round, touched });
            let check = registered.begin(World { network, counts }, budget, allowance, at);
            errands.push(BackgroundEvaluation { ticket, check, frozen });
        }
        errands
    }
}

/// What a round's checks read.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    pub window: &'a Window,
    pub network: &'a Network,
    pub planner: super::planner::Planner<'a>,
    pub budget: u64,
    pub pacing: Pacing,
    pub at: Time,
}
