//! One registered query: whether it is due for an evaluation, and how far behind it is.

pub mod context;
pub mod edits;
mod ended_groups;
pub mod evaluation;
pub mod every_group;
mod improvement;
pub mod memory;
mod seeded;
pub mod watch;

use std::mem;

use fixedbitset::FixedBitSet;

use self::context::RoundContext;
use self::edits::FriendshipEdit;
use self::evaluation::{Evaluation, Job, Outcome};
use self::every_group::EveryGroup;
use self::improvement::Improvement;
use self::memory::MemoryBudget;
use self::seeded::Seeded;
use self::watch::Watched;
use crate::engine::model::{Answer, Cause, Query, parse_group_id};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::{Criteria, Improved, Interim, Thresholds, World};
use crate::engine::window::Touch;

/// After an evaluation of more steps than this, the next goes straight to the background. Trying it within a round would
/// only keep the stream waiting.
const FAR_TOO_LONG: u64 = 16_000_000;

/// What subscribers were last told of a query.
#[derive(Default)]
pub struct LastPublished {
    /// Under the query's own id.
    pub members: Vec<String>,
    /// Its groups that have members, and those that have ended and can be revived.
    pub groups: Vec<Answer>,
    /// No group of it has ever had a higher number.
    pub last_group: u64,
}

impl LastPublished {
    /// What a query's latest answers come to: its own, and those of its groups.
    pub fn of(answers: Vec<Answer>) -> Self {
        let (groups, own): (Vec<_>, Vec<_>) = answers.into_iter().partition(|answer| answer.group_of.is_some());
        let numbers = groups.iter().filter_map(|group| Some(parse_group_id(&group.query)?.1));
        Self {
            members: own.into_iter().flat_map(|it| it.users).collect(),
            last_group: numbers.max().unwrap_or(0),
            groups,
        }
    }

    /// What is stored of an ended group may be older than a member's removal.
    pub fn without_removed_users(mut self, network: &Network) -> Self {
        for revivable in self.groups.iter_mut().filter_map(|group| group.revivable.as_mut()) {
            revivable.users.retain(|id| !network.has_removed(id));
        }
        self
    }
}

pub enum Kind {
    Seeded(Box<Seeded>),
    EveryGroup(Box<EveryGroup>),
}

pub struct Registered {
    pub query: Query,
    pub kind: Kind,
    /// The cause of the changes at the next advance. The daemon works out its own.
    pub cause: Cause,
    awake: bool,
    /// The next round may find more, though nothing else changes: members now need only `stay_visits`, or work was
    /// put off.
    pub has_follow_up: bool,
    pub improvement: Improvement,
    /// Whether it has reported since it was registered.
    has_answered: bool,
    is_being_evaluated: bool,
    /// Whether the answer of the background evaluation that is under way must not be reported.
    discard_next_answer: bool,
    /// The largest allowance that has proved too small since it was last current, or that is likely to.
    too_few_steps: Option<u64>,
    /// The first round that its reported answer may not reflect.
    pub behind_since: Option<u64>,
}

impl Registered {
    pub fn new(query: Query, memory: &MemoryBudget) -> Self {
        let kind = if query.is_every_group() {
            Kind::EveryGroup(Box::default())
        } else {
            Kind::Seeded(Box::new(Seeded::new(memory)))
        };
        Self {
            query,
            kind,
            cause: Cause::Start,
            awake: true,
            has_follow_up: false,
            improvement: Improvement::default(),
            has_answered: false,
            is_being_evaluated: false,
            discard_next_answer: false,
            too_few_steps: None,
            behind_since: None,
        }
    }

    /// Forgets everything that is held by number, and any evaluation that is under way.
    pub fn restart(&mut self) {
        match &mut self.kind {
            Kind::Seeded(seeded) => seeded.restart(),
            Kind::EveryGroup(groups) => groups.invalidate(),
        }
        self.awake = true;
        self.is_being_evaluated = false;
        self.improvement = Improvement::default();
        self.discard_next_answer = false;
        self.too_few_steps = None;
    }

    /// Whether its seed, or a member or place of one of its groups, now goes by another id.
    pub fn is_outdated_by_aliases(&self, network: &Network) -> bool {
        match &self.kind {
            Kind::Seeded(seeded) => match &seeded.rules {
                Some(rules) => network.user_number(&self.query.user) != Some(rules.seed),
                None => network.befriended(&self.query.user).is_some(),
            },
            Kind::EveryGroup(groups) => groups.reported().values().any(|group| {
                group.users.iter().any(|id| network.main_user_id(id) != id)
                    || self.query.each_place && group.places.iter().any(|id| network.main_place_id(id) != id)
            }),
        }
    }

    /// Whether it needs an evaluation, and has none under way.
    pub fn is_due(&self) -> bool {
        self.awake && !self.is_being_evaluated
    }

    /// False if what was last reported is not proven.
    pub fn is_optimal(&self) -> bool {
        match &self.kind {
            Kind::Seeded(seeded) => seeded.reported.as_ref().is_none_or(|solution| solution.is_optimal()),
            Kind::EveryGroup(groups) => groups.is_optimal(),
        }
    }

    /// Whom it is listed under in its window's [`WatchIndex`](self::watch::WatchIndex), if it uses that.
    pub fn watched_mut(&mut self) -> Option<&mut Watched> {
        match &mut self.kind {
            Kind::Seeded(seeded) => Some(&mut seeded.watched),
            Kind::EveryGroup(_) => None,
        }
    }

    pub fn expected_steps(&self) -> u64 {
        match &self.kind {
            Kind::Seeded(seeded) => seeded.expected_steps(),
            Kind::EveryGroup(groups) => groups.expected_steps(),
        }
    }

    /// Whether even a small change to it can take long.
    pub fn is_large(&self) -> bool {
        matches!(&self.kind, Kind::Seeded(seeded) if seeded.is_large())
    }

    /// False if so many steps have been tried, and were too few.
    pub fn may_finish_within(&self, allowance: u64) -> bool {
        allowance == u64::MAX || self.too_few_steps.is_none_or(|tried| allowance > tried)
    }

    /// Notes that the visits of a user whom it watches have changed, and whether their distinct places have.
    pub fn note_touch(&mut self, user: UserIx, moved: bool) {
        if let Kind::Seeded(seeded) = &mut self.kind {
            seeded.pending.note_touch(user, moved && self.query.max_distance_m.is_some());
            self.awake = true;
        }
    }

    /// Notes a batch's touches, if it watches nobody in particular.
    pub fn note_unwatched_touches(&mut self, touches: &[Touch], network: &Network) {
        match &mut self.kind {
            Kind::Seeded(seeded) if seeded.is_evicted => self.invalidate_visits(),
            Kind::Seeded(_) => {}
            Kind::EveryGroup(groups) => self.awake |= groups.note_touches(touches, network),
        }
    }

    /// Notes the touches that it missed during a background evaluation, which found that it must watch these users.
    pub fn note_missed_touches(&mut self, watched: &Watched, touched: &FixedBitSet, network: &Network) {
        if let Kind::Seeded(seeded) = &mut self.kind {
            self.awake |= seeded.note_missed_touches(watched, touched, network);
        }
    }

    /// Anyone's visits, or any place, may have changed.
    pub fn invalidate_visits(&mut self) {
        match &mut self.kind {
            Kind::Seeded(seeded) => seeded.pending.any_visit = true,
            Kind::EveryGroup(groups) => groups.invalidate(),
        }
        self.awake = true;
    }

    /// Notes friendships that came, went or changed. `None` stands for too many to list.
    pub fn note_friendships(&mut self, edits: Option<&[FriendshipEdit]>, network: &Network) {
        match &mut self.kind {
            Kind::Seeded(seeded) => self.awake |= seeded.note_friendships(edits, &self.query, network),
            Kind::EveryGroup(groups) => {
                groups.note_friendships(edits);
                self.awake = true;
            }
        }
    }

    /// Notes places that came, went or changed. `visits` lists their visitors, for a query that watches nobody in particular.
    pub fn note_places(&mut self, places: &[PlaceIx], visits: &[(UserIx, PlaceIx)], world: World<'_>) {
        if self.rules().is_some_and(|rules| rules.wanted != Criteria::wanted_by(&self.query, world.network)) {
            return self.invalidate_visits();
        }
        match &mut self.kind {
            Kind::Seeded(seeded) => self.awake |= seeded.note_places(places),
            Kind::EveryGroup(groups) => {
                groups.note_places(places, visits);
                self.awake = true;
            }
        }
    }

    /// The rules of its last evaluation, if they still hold.
    fn rules(&self) -> Option<&Criteria> {
        match &self.kind {
            Kind::Seeded(seeded) => seeded.rules.as_deref(),
            Kind::EveryGroup(groups) => groups.rules.as_ref(),
        }
    }

    /// Carries on from what was last published. The next evaluation that finishes reports an answer under the query's
    /// id, whether or not it differs.
    pub fn resume(&mut self, published: LastPublished) {
        let follows_something_else = match &mut self.kind {
            Kind::Seeded(seeded) => {
                seeded.reported = None;
                let differs = self.query.follows() && seeded.followed != published.members;
                if differs {
                    seeded.followed = published.members;
                }
                differs
            }
            Kind::EveryGroup(groups) => groups.resume(published, &self.query),
        };
        if follows_something_else {
            self.discard_background_answer();
        }
        self.awake = true;
    }

    pub fn discard_background_answer(&mut self) {
        self.discard_next_answer = self.is_being_evaluated;
    }

    pub fn note_background_steps(&mut self, steps: u64) {
        if steps > FAR_TOO_LONG {
            self.too_few_steps = self.too_few_steps.max(Some(FAR_TOO_LONG));
        }
    }

    pub fn take_improved(&mut self, improved: Improved) {
        self.improvement.finish(improved);
        self.has_follow_up = true;
    }

    /// Wakes the query if a threshold has moved: one that is a share of the largest value, or a user's own.
    pub fn check_thresholds(&mut self, world: World<'_>) {
        self.awake |= mem::take(&mut self.has_follow_up);
        let relative = self.query.has_relative_threshold();
        if relative && self.rules().is_some_and(|rules| rules.thresholds != Thresholds::of(&self.query, world)) {
            self.invalidate_visits();
        }
    }

    /// Hands over all that an evaluation needs, which comes back through [`Self::conclude`].
    pub fn begin(&mut self, world: World<'_>, context: RoundContext<'_>, allowance: u64) -> Evaluation {
        debug_assert!(self.is_due(), "a query has one evaluation at a time");
        self.awake = false;
        self.is_being_evaluated = true;
        let job = match &mut self.kind {
            Kind::Seeded(seeded) => Job::Seeded(seeded.begin(&self.query, world)),
            Kind::EveryGroup(groups) => Job::EveryGroup(groups.begin(&self.query, world, context.planner)),
        };
        let interim = match (self.query.follows(), self.has_answered) {
            (false, _) => Interim::NEVER,
            (true, false) => Interim::of_first_answer(context.pacing.interim_steps),
            (true, true) => Interim::of_step(context.pacing.interim_steps),
        };
        Evaluation { job, searches: self.improvement.searches(context.budget, interim), allowance, at: context.at }
    }

    /// Takes an evaluation back, and returns its answers that differ from the last or are the first.
    pub fn conclude(&mut self, evaluation: Evaluation, finished: bool, network: &Network) -> Vec<Answer> {
        let Evaluation { job, searches, allowance, at } = evaluation;
        self.is_being_evaluated = false;
        self.too_few_steps = if finished { None } else { self.too_few_steps.max(Some(allowance)) };
        let discarded = mem::take(&mut self.discard_next_answer);
        let may_report = finished && !discarded;
        let answers = match (&mut self.kind, job) {
            (Kind::Seeded(seeded), Job::Seeded(job)) => seeded.conclude(job, may_report, &self.query, at, network),
            (Kind::EveryGroup(groups), Job::EveryGroup(job)) => {
                groups.conclude(job, may_report, &self.query, at, network)
            }
            _ => unreachable!("the evaluation of a query that is replaced is cancelled"),
        };
        match answers {
            Some(_) => self.behind_since = None,
            None => self.awake = true,
        }
        self.has_answered |= answers.is_some();
        self.improvement.conclude(searches, answers.is_some());
        self.has_follow_up = self.improvement.needs_evaluation()
            || match &self.kind {
                Kind::Seeded(seeded) => seeded.has_new_thresholds(),
                Kind::EveryGroup(groups) => groups.has_follow_up(),
            };
        answers.unwrap_or_default()
    }

    /// Evaluates the query on this thread, within an allowance.
    pub fn evaluate(&mut self, world: World<'_>, context: RoundContext<'_>, allowance: u64) -> (Outcome, Vec<Answer>) {
        let mut evaluation = self.begin(world, context, allowance);
        let outcome = evaluation.run(world, |rules| context.planner.forced(rules, world));
        let answers = self.conclude(evaluation, outcome.refresh.finished, world.network);
        (outcome, answers)
    }
}
