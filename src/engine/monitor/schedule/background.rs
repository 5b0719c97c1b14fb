//! Work that is too long to keep the stream waiting.
//!
//! A *background evaluation* takes a query's state away with a frozen copy of the network and the counts. Meanwhile the
//! query goes on collecting touches, and deals with them once it is back. So a hard query's answers come late and skip
//! steps, but each is valid for its time, and no other query waits for it to end.
//!
//! An *improvement* finishes the search behind an interim answer. It takes only a kernel, so its query stays current.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fixedbitset::FixedBitSet;

use crate::engine::fuel::{Cancellation, SLICE};
use crate::engine::model::Span;
use crate::engine::monitor::pacing::{JobSize, Pacing};
use crate::engine::monitor::query::Registered;
use crate::engine::monitor::query::context::RoundContext;
use crate::engine::monitor::query::evaluation::{Evaluation, Outcome};
use crate::engine::monitor::query::watch::Slot;
use crate::engine::network::{Network, UserIx};
use crate::engine::search::{HardSearch, Improved, Interim, World};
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

enum Work {
    /// With its expected steps.
    Evaluation(Box<Evaluation>, Arc<FrozenWorld>, u64),
    Improvement(Box<HardSearch>),
}

pub(super) enum Done {
    Evaluation(Box<Evaluation>, Outcome, Arc<FrozenWorld>),
    Improvement(Box<Improved>),
}

/// An evaluation or an improvement, to run on another thread.
pub struct BackgroundEvaluation {
    number: u64,
    work: Work,
    cancellation: Cancellation,
}

/// What to hand back to the monitor.
pub struct EvaluationResult {
    number: u64,
    /// `None` if it was cancelled.
    done: Option<Done>,
}

impl std::fmt::Debug for EvaluationResult {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(formatter, "result of evaluation {}", self.number)
    }
}

impl BackgroundEvaluation {
    /// Does the work.
    pub fn run(self) -> EvaluationResult {
        self.run_in_slices(|_| SLICE)
    }

    /// The same, with pauses: see [`Cancellation::run_in_slices`].
    pub(crate) fn run_in_slices(self, next_slice: impl FnMut(u64) -> u64 + 'static) -> EvaluationResult {
        let done = self.cancellation.run_in_slices(next_slice, || match self.work {
            Work::Evaluation(mut evaluation, world, _) => {
                let outcome = evaluation.run(World { network: &world.network, counts: &world.counts }, |_| None);
                Done::Evaluation(evaluation, outcome, world)
            }
            Work::Improvement(search) => Done::Improvement(Box::new(search.run())),
        });
        EvaluationResult { number: self.number, done: done.ok() }
    }

    /// A guess at its steps. An improvement has none: it can wait, since no query is behind for want of it.
    pub(crate) fn expected_steps(&self) -> Option<u64> {
        if let Work::Evaluation(_, _, steps) = self.work { Some(steps) } else { None }
    }

    /// Whether its query has no interim answers, and so is as late as its search is long.
    pub(crate) fn may_be_late(&self) -> bool {
        matches!(&self.work, Work::Evaluation(evaluation, ..) if evaluation.searches.interim == Interim::NEVER)
    }

    /// It is set once the result is no longer wanted.
    pub(crate) fn cancellation(&self) -> Cancellation {
        self.cancellation.clone()
    }
}

/// The monitor's record of work that is under way.
pub struct Handle {
    number: u64,
    slot: Slot,
    cancellation: Cancellation,
    /// The length of its frozen window. An improvement has none.
    length: Option<Span>,
    size: JobSize,
    /// The round in which it began.
    pub round: u64,
}

impl Handle {
    /// Which frozen copy it holds. The evaluations of one round share theirs.
    fn copy(&self) -> Option<(Span, u64)> {
        Some((self.length?, self.round))
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.cancellation.cancel();
    }
}

#[derive(Default)]
pub struct Background {
    handles: Vec<Handle>,
    results: Vec<EvaluationResult>,
    /// For each frozen copy, every user who has been touched since it was made.
    touched: BTreeMap<(Span, u64), FixedBitSet>,
    /// How many evaluations and improvements have been started.
    pub started: u64,
    next_to_improve: usize,
    /// Whether more queries waited for it in the last round than it holds.
    pub is_crowded: bool,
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
        &self.touched[&handle.copy().expect("only an evaluation misses touches")]
    }

    /// Stops whatever is under way for a query. It counts against the limits until it is back.
    pub fn cancel(&mut self, slot: Slot) {
        for handle in self.handles.iter().filter(|handle| handle.slot == slot) {
            handle.cancellation.cancel();
        }
    }

    pub fn accept(&mut self, result: EvaluationResult) {
        self.results.push(result);
    }

    /// A result that has come back and is still wanted.
    pub(super) fn next_result(&mut self) -> Option<(Slot, Handle, Done)> {
        while let Some(result) = self.results.pop() {
            let Some(position) = self.handles.iter().position(|handle| handle.number == result.number) else {
                continue;
            };
            let handle = self.handles.swap_remove(position);
            if let Some(done) = result.done.filter(|_| !handle.cancellation.is_cancelled()) {
                return Some((handle.slot, handle, done));
            }
        }
        None
    }

    /// Starts as many of the waiting queries as there is room for, those that have waited longest first. Each gets the
    /// longest size that has room, unless it is known to need more. So a wrong guess never fills the room for short ones.
    pub fn start(
        &mut self,
        mut waiting: Vec<(Slot, &mut Registered)>,
        mut context: RoundContext<'_>,
        round: u64,
    ) -> Vec<BackgroundEvaluation> {
        self.touched.retain(|&copy, _| self.handles.iter().any(|handle| handle.copy() == Some(copy)));
        let mut copies: BTreeMap<Span, Arc<FrozenWorld>> = BTreeMap::new();
        let mut started = Vec::new();
        waiting.sort_by_key(|(_, registered)| registered.behind_since);
        self.is_crowded = context.pacing.is_crowded_by(waiting.len());
        context.pacing = context.pacing.with_waiting(waiting.len());
        for (slot, registered) in waiting {
            let sizes = [JobSize::Short, JobSize::Medium, JobSize::Long].into_iter();
            let Some(size) = sizes.take_while(|&size| self.has_room(context.pacing, size, round)).last() else { break };
            let least_steps =
                if registered.is_large() { context.pacing.most_steps(JobSize::Short).saturating_add(1) } else { 0 };
            let (length, allowance) = (registered.query.window, context.pacing.most_steps(size));
            let expected_steps = registered.expected_steps().max(least_steps);
            let fits = expected_steps <= allowance && registered.may_finish_within(allowance);
            let Some(world) = context.world(length).filter(|_| fits) else { continue };
            let frozen = copies.entry(length).or_insert_with(|| {
                self.touched.insert((length, round), FixedBitSet::with_capacity(world.network.users.len()));
                Arc::new(FrozenWorld { network: world.network.frozen(), counts: world.counts.frozen() })
            });
            let evaluation = Box::new(registered.begin(world, context, allowance));
            started.push(self.hand_out(
                slot,
                Work::Evaluation(evaluation, frozen.clone(), expected_steps),
                size,
                round,
            ));
        }
        started
    }

    /// Whether the evaluations of some size or more that are under way leave room for another in this round.
    fn has_room(&self, pacing: Pacing, size: JobSize, round: u64) -> bool {
        let room = pacing.room(size);
        let under_way = self.handles.iter().filter(|handle| handle.length.is_some() && handle.size >= size);
        let rounds: BTreeSet<u64> = under_way.clone().map(|handle| handle.round).chain([round]).collect();
        under_way.count() < room.evaluations && rounds.len() <= room.rounds
    }

    /// Starts as many improvements as there is room for. The queries take turns at being asked first.
    pub fn start_improvements(
        &mut self,
        queries: &mut [Option<Registered>],
        pacing: Pacing,
        round: u64,
    ) -> Vec<BackgroundEvaluation> {
        let under_way = self.handles.iter().filter(|handle| handle.length.is_none()).count();
        let mut started = Vec::new();
        for offset in 0..queries.len() {
            if under_way + started.len() >= pacing.most_improvements() {
                break;
            }
            let slot = (self.next_to_improve + offset) % queries.len();
            if let Some(search) = queries[slot].as_mut().and_then(|registered| registered.improvement.start()) {
                started.push((slot, self.hand_out(slot as Slot, Work::Improvement(search), JobSize::Long, round)));
            }
        }
        self.next_to_improve = started.last().map_or(self.next_to_improve, |(slot, _)| slot + 1);
        started.into_iter().map(|(_, improvement)| improvement).collect()
    }

    fn hand_out(&mut self, slot: Slot, work: Work, size: JobSize, round: u64) -> BackgroundEvaluation {
        self.started += 1;
        let (number, cancellation) = (self.started, Cancellation::default());
        let length = if let Work::Evaluation(_, world, _) = &work { Some(world.counts.length) } else { None };
        self.handles.push(Handle { number, slot, cancellation: cancellation.clone(), length, size, round });
        BackgroundEvaluation { number, work, cancellation }
    }
}
