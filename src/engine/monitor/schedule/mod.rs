//! The registered queries, and the evaluation of those that a batch can affect.

pub mod background;

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;

use self::background::{Background, BackgroundEvaluation, Done, FrozenWorld};
use super::query::Registered;
use super::query::context::RoundContext;
use super::query::evaluation::Outcome;
use super::query::memory::MemoryBudget;
use super::query::watch::{Slot, WatchIndex, Watched};
use crate::engine::model::{Answer, Query, Span};
use crate::engine::network::{Network, PlaceIx};
use crate::engine::search::{StepBudget, World};
use crate::engine::storage::entry;
use crate::engine::window::Touch;

/// Fewer woken queries than this are evaluated on the calling thread.
const LEAST_PARALLEL: usize = 4;
/// A round can end early after each run of this many queries for a thread.
const RUN_PER_THREAD: usize = 16;
/// What waking a query costs, whatever it then does.
const STEPS_PER_WAKE: u64 = 1_000;

/// What one refresh came to. Rounds are numbered from 1.
#[derive(Default)]
pub struct Round {
    pub number: u64,
    /// The evaluations that have answers. A query's background evaluation comes before its later one.
    pub reports: Vec<Report>,
    /// The earliest round that one of those answers was waiting on.
    pub oldest: u64,
    /// Every query's reported answer reflects this round.
    pub settled: u64,
    /// Whether it ended early so that its answers can be published. The next refresh goes on with the rest.
    pub is_cut_short: bool,

    /// To be run, and their results handed back.
    pub background: Vec<BackgroundEvaluation>,
}

/// The answers of one evaluation that may differ from the last, in order of id. A group that has ended has an empty one.
#[derive(Debug)]
pub struct Report {
    pub answers: Vec<Answer>,
    /// What they were found in, if that was in the background. The window has moved on since.
    pub frozen: Option<Arc<FrozenWorld>>,
}

impl Report {
    pub fn query_id(&self) -> &str {
        self.answers[0].query_id()
    }
}

impl Round {
    fn report(&mut self, mut report: Report, behind_since: u64) {
        if !report.answers.is_empty() {
            self.oldest = self.oldest.min(behind_since);
            report.answers.sort_by(|a, b| a.query.cmp(&b.query));
            self.reports.push(report);
        }
    }

    /// Takes the answers out of the reports, in order of id and then of time.
    pub fn take_answers(&mut self) -> Vec<Answer> {
        let mut answers: Vec<Answer> = self.reports.drain(..).flat_map(|report| report.answers).collect();
        answers.sort_by(|a, b| a.query.cmp(&b.query));
        answers
    }
}

/// A query that a round is about to evaluate.
struct Woken<'a> {
    slot: Slot,
    behind_since: u64,
    registered: &'a mut Registered,
    world: World<'a>,
}

struct Evaluated {
    slot: Slot,
    behind_since: u64,
    outcome: Outcome,
    answers: Vec<Answer>,
}

#[derive(Default)]
pub struct Queries {
    list: Vec<Option<Registered>>,
    vacant: Vec<Slot>,
    slots: BTreeMap<String, Slot>,
    watches: BTreeMap<Span, WatchIndex>,
    pub background: Background,
    pub memory: MemoryBudget,
    rounds: u64,
    /// How many touches have come since a round last ran to its end.
    touches: usize,
    /// The last round that ran to its end.
    last_whole: u64,
    /// How many evaluations have finished.
    pub wakes: u64,
    /// How many of those needed a search.
    pub searches: u64,
}

fn with_slots(list: &mut [Option<Registered>]) -> impl Iterator<Item = (Slot, &mut Registered)> {
    (0..).zip(list).filter_map(|(slot, registered)| Some((slot, registered.as_mut()?)))
}

/// When there is more work than the machine can do, large queries wait for the background, so that the rounds stay short
/// for the others.
fn runs_in_round(registered: &Registered, allowance: u64, is_busy: bool) -> bool {
    registered.may_finish_within(allowance) && !(is_busy && registered.is_large())
}

impl Queries {
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    pub fn get(&self, id: &str) -> Option<&Registered> {
        self.list[*self.slots.get(id)? as usize].as_ref()
    }

    pub fn get_mut(&mut self, id: &str) -> Option<&mut Registered> {
        self.list[*self.slots.get(id)? as usize].as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Registered> {
        self.list.iter().flatten()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Registered> {
        self.list.iter_mut().flatten()
    }

    /// The ids of the registered queries, in byte order from one on.
    pub fn ids_from(&self, first: String) -> impl Iterator<Item = &str> {
        self.slots.range(first..).map(|(id, _)| id.as_str())
    }

    /// The window lengths in use, in ascending order.
    pub fn lengths(&self) -> impl ExactSizeIterator<Item = Span> {
        self.watches.keys().copied()
    }

    pub fn insert(&mut self, query: Query) -> &mut Registered {
        self.remove(&query.id);
        let slot = self.vacant.pop().unwrap_or(self.list.len() as Slot);
        self.slots.insert(query.id.clone(), slot);
        self.watches.entry(query.window).or_default().queries += 1;
        entry(&mut self.list, slot).insert(Registered::new(query, &self.memory))
    }

    pub fn remove(&mut self, id: &str) -> bool {
        let Some(slot) = self.slots.remove(id) else { return false };
        self.vacant.push(slot);
        self.background.cancel(slot);
        if let Some(mut registered) = self.list[slot as usize].take()
            && let Some(watch) = self.watches.get_mut(&registered.query.window)
        {
            if let Some(watched) = registered.watched_mut() {
                watch.replace(slot, watched, &Watched::default());
            }
            watch.queries -= 1;
            self.watches.retain(|_, watch| watch.queries > 0);
        }
        true
    }

    /// Forgets everything that is held by number.
    pub fn restart(&mut self) {
        for watch in self.watches.values_mut() {
            watch.unwatch_everyone();
        }
        for (slot, registered) in with_slots(&mut self.list) {
            registered.restart();
            self.background.cancel(slot);
        }
    }

    /// Restarts the queries that hold a number which an alias has made stand for another.
    pub fn follow_aliases(&mut self, network: &Network) {
        for (slot, registered) in with_slots(&mut self.list).filter(|(_, it)| it.is_outdated_by_aliases(network)) {
            if let Some(watch) = self.watches.get_mut(&registered.query.window)
                && let Some(watched) = registered.watched_mut()
            {
                watch.replace(slot, watched, &Watched::default());
            }
            registered.restart();
            self.background.cancel(slot);
        }
    }

    /// Wakes the queries of one window length that these touches can affect. `None` wakes them all.
    pub fn route_touches(&mut self, length: Span, touches: Option<Vec<Touch>>, network: &Network) {
        let Some(watch) = self.watches.get(&length) else { return };
        if touches.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        for registered in self.list.iter_mut().flatten().filter(|registered| registered.query.window == length) {
            match &touches {
                Some(touches) => registered.note_unwatched_touches(touches, network),
                None => registered.invalidate_visits(),
            }
        }
        let Some(touches) = touches else { return };
        self.touches += touches.len();
        self.background.note_users(length, touches.iter().map(|touch| touch.user));
        watch.route(&touches, network, |slot, user, moved| {
            if let Some(registered) = &mut self.list[slot as usize] {
                registered.note_touch(user, moved);
            }
        });
    }

    /// Wakes the queries of one window that edits to some places can affect. Call it before the window's touches are taken.
    pub fn route_places(&mut self, places: &[PlaceIx], world: World<'_>) {
        let length = world.counts.length;
        let Some(watch) = self.watches.get(&length).filter(|_| !places.is_empty()) else { return };
        let visits = world.counts.visitors_of(places);
        for registered in self.list.iter_mut().flatten().filter(|registered| registered.query.window == length) {
            registered.note_places(places, &visits, world);
        }
        let visitors: Vec<_> = visits.into_iter().map(|(user, _)| user).collect();
        self.background.note_users(length, visitors.iter().copied());
        watch.route_anything(&visitors, world.network, |slot, user, moved| {
            if let Some(registered) = &mut self.list[slot as usize] {
                registered.note_touch(user, moved);
            }
        });
    }

    /// Takes in the results that have come back, evaluates the woken queries, and moves those left unfinished to the
    /// background.
    pub fn run_round(&mut self, context: RoundContext<'_>) -> Round {
        self.rounds += 1;
        let mut round = Round { number: self.rounds, oldest: self.rounds, settled: self.rounds, ..Round::default() };
        self.conclude_background(context.network, &mut round);
        let (allowance, for_all) = context.pacing.inline_steps(self.touches);
        let is_busy = self.background.is_crowded || context.pacing.is_busy_with(self.touches);
        self.evaluate_woken(context, allowance, is_busy, StepBudget::new(for_all), &mut round);
        if !round.is_cut_short {
            self.touches = 0;
            self.last_whole = round.number;
        }
        // The sort is stable, so a query's background answer stays before its later one.
        round.reports.sort_by(|a, b| a.query_id().cmp(b.query_id()));

        let mut waiting = Vec::new();
        for (slot, registered) in with_slots(&mut self.list) {
            if let Some(since) = registered.behind_since {
                round.settled = round.settled.min(since - 1);
            }

            let awaits_its_turn = round.is_cut_short && runs_in_round(registered, allowance, is_busy);
            if registered.is_due() && !awaits_its_turn {
                waiting.push((slot, registered));
            }
        }
        round.background = self.background.start(waiting, context, round.number);
        round.background.extend(self.background.start_improvements(&mut self.list, context.pacing, round.number));
        round
    }

    fn conclude_background(&mut self, network: &Network, round: &mut Round) {
        while let Some((slot, handle, done)) = self.background.next_result() {
            let Some(registered) = &mut self.list[slot as usize] else { continue };
            let (evaluation, outcome, world) = match done {
                Done::Evaluation(evaluation, outcome, world) => (evaluation, outcome, world),
                Done::Improvement(improved) => {
                    registered.take_improved(*improved);
                    continue;
                }
            };
            let behind_since = registered.behind_since.unwrap_or(round.number);
            let answers = registered.conclude(*evaluation, outcome.refresh.finished, network);
            round.report(Report { answers, frozen: Some(world) }, behind_since);
            registered.note_background_steps(outcome.steps);
            if let Some(watched) = &outcome.watched {
                registered.note_missed_touches(watched, self.background.touched_since(&handle), network);
            }
            if registered.is_due() {
                registered.behind_since.get_or_insert(handle.round + 1);
            }
            self.record(slot, outcome);
        }
    }

    /// Evaluates the woken queries, those that have waited longest first, until they have used up `for_all`.
    fn evaluate_woken(
        &mut self,
        context: RoundContext<'_>,
        allowance: u64,
        is_busy: bool,
        mut for_all: StepBudget,
        round: &mut Round,
    ) {
        let mut woken = Vec::new();
        for (slot, registered) in with_slots(&mut self.list) {
            let Some(world) = context.world(registered.query.window) else { continue };
            registered.check_thresholds(world);
            if !registered.is_due() {
                continue;
            }
            let behind_since = *registered.behind_since.get_or_insert(round.number);
            if runs_in_round(registered, allowance, is_busy) {
                woken.push(Woken { slot, behind_since, registered, world });
            }
        }
        woken.sort_by_key(|woken| woken.behind_since);
        let evaluate = |woken: &mut Woken<'_>| {
            let (outcome, answers) = woken.registered.evaluate(woken.world, context, allowance);
            Evaluated { slot: woken.slot, behind_since: woken.behind_since, outcome, answers }
        };
        let mut evaluated = Vec::new();
        let run_length =
            if for_all.left == u64::MAX { usize::MAX } else { RUN_PER_THREAD * context.pacing.cores.max(1) };
        for run in woken.chunks_mut(run_length) {
            // A round that is cut short is followed by another. Stopping only for queries that were due in the first of
            // those rounds makes sure that there is a last.
            let was_due_at_first_cut = run[0].behind_since <= self.last_whole + 1;
            if for_all.left == 0 && !evaluated.is_empty() && was_due_at_first_cut {
                round.is_cut_short = true;
                break;
            }
            let done = evaluated.len();
            if run.len() < LEAST_PARALLEL {
                evaluated.extend(run.iter_mut().map(evaluate));
            } else {
                // Costs differ a thousandfold, so no thread may be left holding many queries.
                evaluated.par_extend(run.par_iter_mut().with_max_len(2).map(evaluate));
            }
            for Evaluated { outcome, .. } in &evaluated[done..] {
                for_all.charge(outcome.steps.saturating_add(STEPS_PER_WAKE));
            }
        }
        for Evaluated { slot, behind_since, outcome, answers } in evaluated {
            round.report(Report { answers, frozen: None }, behind_since);
            self.record(slot, outcome);
        }
    }

    fn record(&mut self, slot: Slot, outcome: Outcome) {
        self.wakes += u64::from(outcome.refresh.finished);
        self.searches += u64::from(outcome.refresh.searched);
        if let Some(watched) = outcome.watched
            && let Some(registered) = &mut self.list[slot as usize]
            && let Some(watch) = self.watches.get_mut(&registered.query.window)
            && let Some(old) = registered.watched_mut()
        {
            watch.replace(slot, old, &watched);
            *old = watched;
        }
    }
}
