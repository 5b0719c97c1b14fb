//! Evaluations that are too long to keep the stream waiting.
//!
//! A *background evaluation* takes a query's state away with a frozen copy of the network and the counts. Meanwhile the
//! query goes on collecting touches, and deals with them once it is back. So a hard query's answers come late and skip
//! steps, but each is exact for its time, and no other query waits for it to end.
//!
//! One that outgrows its lane comes back unfinished, and goes on in a longer one.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use crate::engine::model::Span;
use crate::engine::monitor::query::Registered;
use crate::engine::monitor::query::context::RoundContext;
use crate::engine::monitor::query::evaluation::{Evaluation, Outcome};
use crate::engine::monitor::query::watch::Slot;
use crate::engine::network::{Network, UserIx};
use crate::engine::search::World;
use crate::engine::window::Counts;

/// What a background evaluation reads.
pub struct FrozenWorld {
    network: Network,
    pub(crate) counts: Counts,
}

impl std::fmt::Debug for FrozenWorld {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "frozen window of {}", self.counts.length)
    }
}

/// An evaluation to run on another thread.
pub struct BackgroundEvaluation {
    number: u64,
    evaluation: Evaluation,
    world: Arc<FrozenWorld>,
}

/// What to hand back to the monitor.
pub struct EvaluationResult {
    number: u64,
    pub(super) evaluation: Evaluation,
    pub(super) outcome: Outcome,
    pub(super) world: Arc<FrozenWorld>,
}

impl std::fmt::Debug for EvaluationResult {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "result of evaluation {}", self.number)
    }
}

impl BackgroundEvaluation {
    /// Does the work.
    pub fn run(mut self) -> EvaluationResult {
        let world = World { network: &self.world.network, counts: &self.world.counts };
        let outcome = self.evaluation.run(world, |_| None);
        EvaluationResult { number: self.number, evaluation: self.evaluation, outcome, world: self.world }
    }
}

/// The monitor's record of a background evaluation that is under way.
pub struct Handle {
    number: u64,
    lane: usize,
    length: Span,
    /// `None` once its query is gone.
    slot: Option<Slot>,
    /// The round in which it began.
    pub round: u64,
}

#[derive(Default)]
pub struct Background {
    handles: Vec<Handle>,
    results: Vec<EvaluationResult>,
    /// For each window length and each round in which evaluations began, every user who has been touched since.
    touched: BTreeMap<(Span, u64), FixedBitSet>,
    /// How many evaluations have been started.
    pub started: u64,
}

impl Background {
    /// Notes users who have been touched in the window of one length.
    pub fn note_users(&mut self, length: Span, users: impl Iterator<Item = UserIx> + Clone) {
        for (_, touched) in self.touched.range_mut((length, 0)..=(length, u64::MAX)) {
            for user in users.clone() {
                touched.grow_and_insert(user.index());
            }
        }
    }

    /// The users who have been touched since an evaluation began. Ask before the next evaluations start.
    pub fn touched_since(&self, handle: &Handle) -> &FixedBitSet {
        &self.touched[&(handle.length, handle.round)]
    }

    /// Has the result of a query's evaluation ignored, if one is under way. It keeps its lane until it is back.
    pub fn cancel(&mut self, slot: Slot) {
        for handle in &mut self.handles {
            if handle.slot == Some(slot) {
                handle.slot = None;
            }
        }
    }

    pub fn accept(&mut self, result: EvaluationResult) {
        self.results.push(result);
    }

    /// A result that has come back and is still wanted.
    pub fn next_result(&mut self) -> Option<(Slot, Handle, EvaluationResult)> {
        while let Some(result) = self.results.pop() {
            let Some(position) = self.handles.iter().position(|handle| handle.number == result.number) else {
                continue;
            };
            let handle = self.handles.swap_remove(position);
            if let Some(slot) = handle.slot {
                return Some((slot, handle, result));
            }
        }
        None
    }

    /// Starts as many of the waiting queries as their lanes have room for, those that have waited longest first.
    pub fn start(
        &mut self,
        mut waiting: Vec<(Slot, &mut Registered)>,
        context: RoundContext<'_>,
        round: u64,
    ) -> Vec<BackgroundEvaluation> {
        self.touched.retain(|&key, _| self.handles.iter().any(|handle| (handle.length, handle.round) == key));
        let lanes = context.pacing.lanes();
        // The evaluations of one round share their frozen copy, so limiting a lane's rounds limits its memory.
        let takes_a_round = [0, 1, 2].map(|lane| {
            let rounds: BTreeSet<u64> = self.in_lane(lane).map(|handle| handle.round).collect();
            rounds.len() < context.pacing.cores
        });
        let mut started = Vec::<BackgroundEvaluation>::new();
        waiting.sort_by_key(|(_, registered)| registered.behind_since);
        for (slot, registered) in waiting {
            let expected = registered.expected_steps();
            let fits = |allowance| allowance >= expected && registered.may_finish_within(allowance);
            let lane = lanes.iter().position(|lane| fits(lane.allowance)).unwrap_or(lanes.len() - 1);
            if !takes_a_round[lane] || self.in_lane(lane).count() >= lanes[lane].capacity {
                continue;
            }
            let length = registered.query.window;
            let Some(world) = context.world(length) else { continue };
            let frozen = match started.iter().find(|other| other.world.counts.length == length) {
                Some(other) => other.world.clone(),
                None => Arc::new(FrozenWorld { network: world.network.frozen(), counts: world.counts.frozen() }),
            };
            self.started += 1;
            self.touched
                .entry((length, round))
                .or_insert_with(|| FixedBitSet::with_capacity(world.network.users.len()));
            self.handles.push(Handle { number: self.started, lane, length, slot: Some(slot), round });
            let evaluation = registered.begin(world, context, lanes[lane].allowance);
            started.push(BackgroundEvaluation { number: self.started, evaluation, world: frozen });
        }
        started
    }

    fn in_lane(&self, lane: usize) -> impl Iterator<Item = &Handle> {
        self.handles.iter().filter(move |handle| handle.lane == lane)
    }
}
