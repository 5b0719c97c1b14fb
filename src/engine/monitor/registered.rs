//! One registered query, and what has happened to it since it was last evaluated.

use std::mem;

use fixedbitset::FixedBitSet;

use super::context::RoundContext;
use super::evaluation::{Evaluation, Outcome};
use super::memory::{MemoryBudget, Reservation};
use super::watch::{Watched, only_in};
use crate::engine::model::{Answer, Query};
use crate::engine::network::{Network, UserIx};
use crate::engine::search::{IncrementalState, PendingChanges, Rules, Solution, Thresholds, World};

pub struct Registered {
    pub query: Query,
    pub watched: Watched,
    /// `None` if the seed has no friends.
    rules: Option<Rules>,
    /// `None` while it is being evaluated in the background.
    state: Option<Box<IncrementalState>>,
    memory: MemoryBudget,
    reservation: Option<Reservation>,
    /// Whether its state did not fit in memory, so that it watches nobody and any touch may matter.
    pub is_evicted: bool,
    pending: PendingChanges,
    awake: bool,
    /// What was last reported. `None` until the first evaluation, and after ids are renumbered.
    reported: Option<Solution>,
    /// For a query with `follow`: the members to keep. They are held by id, which outlasts renumbering.
    followed: Vec<String>,
    /// Whether the answer of the background evaluation that is under way must not be reported.
    discard_next_answer: bool,
    /// The largest allowance that has proved too small since it was last current.
    too_few_steps: Option<u64>,
    /// The first round that its reported answer may not reflect.
    pub behind_since: Option<u64>,
}

impl Registered {
    pub fn new(query: Query, memory: &MemoryBudget) -> Self {
        Self {
            query,
            watched: Watched::default(),
            rules: None,
            state: Some(Box::default()),
            memory: memory.clone(),
            reservation: None,
            is_evicted: false,
            pending: PendingChanges { any_visit: true, ..PendingChanges::default() },
            awake: true,
            reported: None,
            followed: Vec::new(),
            discard_next_answer: false,
            too_few_steps: None,
            behind_since: None,
        }
    }

    /// Forgets everything that is held by number.
    pub fn restart(&mut self) {
        let followed = mem::take(&mut self.followed);
        *self = Self { behind_since: self.behind_since, followed, ..Self::new(self.query.clone(), &self.memory) };
    }

    /// Whether it needs an evaluation, and has none under way.
    pub fn is_due(&self) -> bool {
        self.awake && self.state.is_some()
    }

    pub fn reported(&self) -> Option<&Solution> {
        self.reported.as_ref()
    }

    pub fn expected_steps(&self) -> u64 {
        self.state.as_ref().map_or(0, |state| state.expected_steps())
    }

    /// False if so many steps have been tried, and were too few.
    pub fn may_finish_within(&self, allowance: u64) -> bool {
        self.too_few_steps.is_none_or(|tried| allowance > tried)
    }

    /// Notes that a user's visits have changed, and whether their distinct places have.
    pub fn note_touch(&mut self, user: UserIx, moved: bool) {
        *self.pending.touched.entry(user).or_default() |= moved && self.query.max_distance_m.is_some();
        self.awake = true;
    }

    /// Anyone's visits, or any place, may have changed.
    pub fn invalidate_visits(&mut self) {
        self.pending.any_visit = true;
        self.awake = true;
    }

    /// Any friendship may have changed.
    pub fn invalidate_friendships(&mut self) {
        self.pending.any_friendship = true;
        if self.rules.is_none() {
            // The seed may now have a friend, and their visits have not been watched.
            self.invalidate_visits();
        }
        if !self.state.as_ref().is_some_and(|state| state.kernel.ends_at_seed()) {
            self.awake = true;
        }
    }

    /// Carries on from the members who were last published. The next evaluation that finishes reports its answer,
    /// whether or not it differs.
    pub fn resume(&mut self, published: &[String]) {
        if self.query.follow && self.followed != published {
            self.followed = published.to_vec();
            self.discard_background_answer();
        }
        self.reported = None;
        self.awake = true;
    }

    pub fn discard_background_answer(&mut self) {
        self.discard_next_answer = self.state.is_none();
    }

    /// Wakes the query if a threshold that is a share of the largest value has moved.
    pub fn check_relative_thresholds(&mut self, world: World<'_>) {
        let relative = self.query.min_user_visits.is_relative() || self.query.min_place_visits.is_relative();
        if relative && self.rules.as_ref().is_some_and(|rules| rules.thresholds != Thresholds::of(&self.query, world)) {
            self.invalidate_visits();
        }
    }

    /// Hands over all that an evaluation needs, which comes back through [`Self::conclude`].
    pub fn begin(&mut self, world: World<'_>, context: RoundContext<'_>, allowance: u64) -> Evaluation {
        debug_assert!(self.is_due(), "a query has one evaluation at a time");
        if self.pending.any_visit {
            self.rules = Rules::of(&self.query, world);
        }
        self.awake = false;
        let mut state = self.state.take().unwrap_or_default();
        if self.query.follow {
            match &self.reported {
                Some(reported) => state.follow(&reported.users),
                None => {
                    state.follow(&Vec::from_iter(self.followed.iter().filter_map(|id| world.network.users.find(id))))
                }
            }
        }
        Evaluation {
            rules: self.rules.clone(),
            state,
            memory: self.memory.clone(),
            reservation: self.reservation.take(),
            pending: mem::take(&mut self.pending),
            budget: context.budget,
            allowance,
            at: context.at,
        }
    }

    /// Takes an evaluation back, and returns its answer if that differs from the last or is the first.
    pub fn conclude(&mut self, evaluation: Evaluation, finished: bool, network: &Network) -> Option<Answer> {
        for (user, moved) in evaluation.pending.touched {
            self.note_touch(user, moved);
        }
        self.is_evicted = evaluation.reservation.is_none();
        self.reservation = evaluation.reservation;
        self.too_few_steps = if finished { None } else { self.too_few_steps.max(Some(evaluation.allowance)) };
        let solution = &self.state.insert(evaluation.state).solution;

        // A user who has been removed meanwhile must not be named again.
        let names_removed = self.pending.any_friendship && solution.users.iter().any(|&user| network.is_removed(user));
        let discarded = mem::take(&mut self.discard_next_answer);
        if discarded || !finished || names_removed {
            self.awake = true;
            return None;
        }
        self.behind_since = None;
        if self.reported.as_ref().is_some_and(|old| old.has_same_answer(solution)) {
            return None;
        }
        self.reported = Some(solution.clone());
        let answer = solution.answer(&self.query.id, evaluation.at, network);
        if self.query.follow {
            self.followed.clone_from(&answer.users);
        }
        Some(answer)
    }

    /// Evaluates the query on this thread, within a round's allowance.
    pub fn evaluate(&mut self, world: World<'_>, context: RoundContext<'_>) -> (Outcome, Option<Answer>) {
        let mut evaluation = self.begin(world, context, context.pacing.allowance);
        let outcome = evaluation.run(world, |rules| context.planner.forced(rules, world));
        let answer = self.conclude(evaluation, outcome.refresh.finished, world.network);
        (outcome, answer)
    }

    /// A background evaluation may bring new users to watch. Those in `touched` changed while nobody was watching them.
    pub fn note_missed_touches(&mut self, watched: &Watched, touched: &FixedBitSet, network: &Network) {
        if self.is_evicted && !touched.is_clear() {
            self.invalidate_visits();
            return;
        }
        let nobody = Watched::default();
        let before = if watched.mask == self.watched.mask { &self.watched } else { &nobody };
        let new_candidates = only_in(&watched.through_friends, &before.through_friends);
        let their_friends = new_candidates.flat_map(|user| network.friendships.of(user)).copied();
        let newly_watched = only_in(&watched.directly, &before.directly).chain(their_friends);
        let missed: Vec<UserIx> = newly_watched.filter(|user| touched.contains(user.index())).collect();
        for user in missed {
            self.note_touch(user, true);
        }
    }
}
