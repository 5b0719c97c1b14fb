//! The engine's entry point: check-ins, updates and a time go in, and changes come out.

mod departures;
mod frozen;
mod indexing;
mod options;
mod pacing;
mod planner;
mod published;
mod query;
mod schedule;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

pub use self::departures::Step;
pub use self::options::{Options, Plan};
pub use self::pacing::Pacing;
pub use self::planner::{Planner, index_query};
use self::published::Published;
pub use self::query::LastPublished;
use self::query::context::RoundContext;
use self::query::edits::Edits;
use self::query::every_group::EveryGroup;
use self::query::memory::MemoryBudget;
use self::query::{Kind, Registered};
use self::schedule::Queries;
pub use self::schedule::background::{BackgroundEvaluation, EvaluationResult};
pub use self::schedule::{Report, Round};
use crate::engine::index::{Index, IndexStats};
use crate::engine::model::limits::MAX_WINDOW_LENGTHS;
use crate::engine::model::{
    Answer, Cause, Change, CheckIn, FieldError, NetworkUpdate, Query, Span, Time, parse_group_id,
};
use crate::engine::network::{Edit, Network, UserIx};
use crate::engine::search::{self, Rules, Solution, World};
use crate::engine::window::{Corrections, Counts, Image, Intake, SaleRecord, Window};

const MOST_NAMED_BEHIND: usize = 10;

/// Sizes, and totals since the start.
#[derive(Debug, Clone, Default)]
pub struct Stats {
    /// Registered queries.
    pub queries: usize,
    /// Visits within the history.
    pub visits: usize,
    /// User ids in memory.
    pub user_ids: usize,
    /// Place ids in memory.
    pub place_ids: usize,
    /// Queries whose answers are not proven largest, or whose groups are not proven maximal and complete.
    pub not_optimal: usize,
    /// The ids of the queries whose groups are not proven maximal and complete, in byte order.
    pub with_unproven_groups: Vec<String>,
    /// How many times a query has been evaluated.
    pub wakes: u64,
    /// How many of those evaluations found a different kernel, and searched it.
    pub searches: u64,
    /// How many evaluations have been moved to the background.
    pub background_evaluations: u64,
    /// Queries whose evaluations are waiting or under way in the background.
    pub behind: usize,
    /// The ids of a few of those, each with the first round that its answer may not reflect. The earliest is first.
    pub furthest_behind: Vec<(String, u64)>,
    /// The index's own figures.
    pub index: IndexStats,
}

/// Keeps registered queries current. It does no I/O and reads no clock: the same calls give the same changes.
///
/// [`register`](Self::register) queries, [`ingest`](Self::ingest) check-ins, and [`advance`](Self::advance) the clock to
/// learn what changed. Visits leave a query's window as the clock moves on.
///
/// ```
/// use regulars::{ChangeKind, CheckIn, Monitor, NetworkBuilder, Options, Place, Position, Query};
///
/// let mut network = NetworkBuilder::new();
/// network.friendship("ana", "ben")?;
/// network.place(Place::new("kiosk", Position { lat: 40.74, lon: -73.99 }, ["coffee"]))?;
/// let mut monitor = Monitor::new(network.build(), Options::default());
///
/// let mut query = Query::new("coffee", "ana", ["coffee"]);
/// query.k = 2;
/// query.window = "7d".parse()?;
/// monitor.register(query)?;
///
/// let monday = "2026-01-05T08:00:00Z".parse()?;
/// monitor.ingest([CheckIn::new("ana", "kiosk", monday), CheckIn::new("ben", "kiosk", monday)]);
/// assert_eq!(monitor.advance(monday)[0].kind, ChangeKind::Formed);
///
/// // A week later the visits have expired.
/// let changes = monitor.advance("2026-01-12T08:00:00Z".parse()?);
/// assert_eq!(changes[0].kind, ChangeKind::Dissolved);
/// assert_eq!(changes[0].users_removed, ["ana", "ben"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Monitor {
    network: Network,
    window: Window,
    options: Options,
    /// `None` under [`Plan::Grow`]. It describes the longest window whose counts are kept.
    index: Option<Index>,
    queries: Queries,
    /// Window lengths whose counts are kept though no registered query needs them.
    pinned: BTreeSet<Span>,
    published: Published,
    edits: Edits,
    /// Whether a query was registered since the last advance, and so may have a cause other than the stream.
    has_new_causes: bool,
    /// While visit times are kept: whose visits have changed since that was last asked. `None` stands for anyone's.
    touched: Option<Vec<UserIx>>,
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Monitor")
            .field("clock", &self.clock())
            .field("network", &self.network)
            .field("visits", &self.window.visit_count())
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}

impl Monitor {
    /// A monitor with no visits and no queries.
    pub fn new(network: Network, options: Options) -> Self {
        let mut monitor = Self {
            network,
            window: Window::new(options.history),
            index: (options.plan != Plan::Grow).then(|| Index::new(options.index)),
            options,
            queries: Queries::default(),
            pinned: BTreeSet::new(),
            published: Published::default(),
            edits: Edits::default(),
            has_new_causes: false,
            touched: None,
        };
        if monitor.options.plan == Plan::Index {
            monitor.keep_counts(monitor.options.history);
        }
        monitor
    }

    /// The network, with every update applied.
    pub fn network(&self) -> &Network {
        &self.network
    }

    /// The time at which windows end, once one has been given.
    pub fn clock(&self) -> Option<Time> {
        self.window.clock()
    }

    pub(crate) fn window(&self) -> &Window {
        &self.window
    }

    pub(crate) fn budget(&self) -> u64 {
        self.options.budget
    }

    /// The clock, or the epoch before there is one.
    pub(crate) fn now(&self) -> Time {
        self.clock().unwrap_or(Time::EPOCH)
    }

    /// Adds or replaces a query. It is evaluated at the next advance.
    pub fn register(&mut self, query: Query) -> Result<(), FieldError> {
        self.admit(&query)?;
        query.places.iter().for_each(|id| self.network.expect_place(id));
        self.window.keep_counts(query.window, &self.network);
        let id = query.id.clone();
        let published = self.published.take_over(&query);
        let cause = match self.queries.get(&id) {
            Some(old) if old.query != query && old.cause != Cause::Start => Cause::Query,
            Some(old) => old.cause,
            None => Cause::Start,
        };
        self.queries.insert(query).cause = cause;
        self.has_new_causes = true;
        self.resume(&id, published);
        Ok(())
    }

    /// Deletes a query, and says whether it was there. The next advance dissolves its community.
    pub fn unregister(&mut self, id: &str) -> bool {
        let was_there = self.queries.remove(id);
        if was_there {
            self.published.delete(id);
        }
        was_there
    }

    /// Takes check-ins in any order. One dated after the clock is kept, and counts once the clock reaches it.
    pub fn ingest<'a>(&mut self, check_ins: impl IntoIterator<Item = CheckIn<'a>>) -> Intake {
        self.window.ingest(check_ins.into_iter(), &mut self.network)
    }

    /// Takes records of sales, of which the latest stands, in the order in which one `source` has them.
    pub(crate) fn correct<'a>(&mut self, records: impl Iterator<Item = SaleRecord<'a>>, source: u32) -> Corrections {
        self.window.correct(records, source, &mut self.network)
    }

    /// Changes the network. After an error it is as it was, unless that is a [circle](NetworkUpdate::AliasUser).
    pub fn update(&mut self, update: NetworkUpdate) -> Result<(), FieldError> {
        let mut edits = Vec::new();
        let outcome = self.network.apply_and_note(update, &mut edits);
        for edit in edits {
            self.follow_edit(edit);
        }
        outcome
    }

    fn follow_edit(&mut self, edit: Edit) {
        if let Some(index) = &mut self.index {
            index.follow_edit(&edit, &self.network);
        }
        match edit {
            Edit::Nothing => {}
            Edit::Aliases => self.edits.has_aliases = true,
            Edit::Friendship(a, b) => self.edits.note_friendship(a, b),
            Edit::Place(place) => {
                self.window.place_changed();
                self.edits.note_place(place);
            }
            Edit::UserRemoved(user, friends) => {
                self.window.remove_user(user, &self.network);
                let id = self.network.users.name(user);
                self.published.forget_user(id);
                for registered in self.queries.iter_mut() {
                    if let Kind::EveryGroup(groups) = &mut registered.kind {
                        groups.ended.forget_user(id);
                    }
                }
                // One who has no friends now may still be named by an evaluation that is under way.
                for friend in friends.into_iter().chain([user]) {
                    self.edits.note_friendship(user, friend);
                }
            }
        }
    }

    /// Moves the clock, which never goes back, and returns the changes since the last advance in order of query id.
    pub fn advance(&mut self, to: Time) -> Vec<Change> {
        self.slide(to);
        let touches = self.window.untaken_touches();
        let answers = self.refresh(Pacing::INLINE_ONLY).take_answers();
        let mut published = std::mem::take(&mut self.published);
        let cause_of = |id: &str| self.queries.get(id).map_or(Cause::Stream, |registered| registered.cause);
        let changes = published.changes(answers, self.now(), cause_of, |steps| self.blame_departures(steps));
        self.published = published;
        if std::mem::take(&mut self.has_new_causes) {
            self.queries.iter_mut().for_each(|registered| registered.cause = Cause::Stream);
        }
        self.upkeep_after(touches);
        changes
    }

    /// A registered query's answer as of the last advance, or a group's. A query with `"user": "*"` has no members
    /// under its own id: see [`groups`](Self::groups).
    pub fn answer(&self, id: &str) -> Option<Answer> {
        let Some(registered) = self.queries.get(id) else {
            let (query, number) = parse_group_id(id)?;
            return Some(Answer { at: self.now(), ..self.every_group(query)?.reported().get(&number)?.clone() });
        };
        match &registered.kind {
            Kind::Seeded(seeded) => Some(seeded.reported.as_ref()?.answer(id, self.now(), &self.network)),
            Kind::EveryGroup(groups) => {
                groups.has_reported().then(|| groups.own_answer(&registered.query, self.now(), &self.network))
            }
        }
    }

    /// The groups of a registered query with `"user": "*"` as of the last advance, the oldest first. Any other id has none.
    pub fn groups(&self, id: &str) -> Vec<Answer> {
        let groups = self.every_group(id).into_iter().flat_map(|groups| groups.reported().values());
        groups.map(|group| Answer { at: self.now(), ..group.clone() }).collect()
    }

    pub(crate) fn registered(&self, id: &str) -> Option<&Query> {
        self.queries.get(id).map(|registered| &registered.query)
    }

    /// The first multiple of `step` at which an advance can change anything, given the check-ins that it has and the times
    /// of some other events after the clock. The steps before it can be passed over.
    pub(crate) fn next_step(&self, step: Span, other_events: impl IntoIterator<Item = Time>) -> Option<Time> {
        let follow_up = self.has_follow_up().then(|| Time::from_micros(self.now().as_micros() + 1)).flatten();
        let next = self.window.next_event().into_iter().chain(follow_up).chain(other_events).min()?.as_micros();
        Some(Time::from_micros(next + (-next).rem_euclid(step.as_micros())).unwrap_or(Time::MAX))
    }

    /// Whether another refresh may find more, though nothing else changes.
    pub(crate) fn has_follow_up(&self) -> bool {
        self.queries.iter().any(|registered| registered.has_follow_up)
    }

    fn every_group(&self, id: &str) -> Option<&EveryGroup> {
        match &self.queries.get(id)?.kind {
            Kind::EveryGroup(groups) => Some(groups),
            Kind::Seeded(_) => None,
        }
    }

    /// Answers a query once, from scratch, at the clock. There is nothing to follow, so the answer is the largest.
    /// A query with `"user": "*"` needs [`search_all`](Self::search_all).
    pub fn search(&self, query: &Query) -> Result<Answer, FieldError> {
        if query.is_every_group() {
            return Err(FieldError::new(
                "user",
                "`*` has an answer for each group, and one is wanted here; name a seed",
            ));
        }
        Ok(self.find(query)?.answer(&query.id, self.now(), &self.network))
    }

    /// Answers any query once, from scratch, at the clock. For one with `"user": "*"` there is an answer for each group,
    /// the largest first, or else one empty answer under the query's id.
    pub fn search_all(&self, query: &Query) -> Result<Vec<Answer>, FieldError> {
        if !query.is_every_group() {
            return Ok(vec![self.search(query)?]);
        }
        let mut answers = self.search_following(query, LastPublished::default())?;
        if answers.len() > 1 {
            answers.retain(|answer| answer.group_of.is_some());
        }
        Ok(answers)
    }

    /// What registering a query would publish now, after `published`: the answer under its own id, and then one for
    /// each group that it has or had, the largest first.
    pub(crate) fn search_following(&self, query: &Query, published: LastPublished) -> Result<Vec<Answer>, FieldError> {
        self.in_world_of(query, |world| {
            let mut registered = Registered::new(query.clone(), &MemoryBudget::default());
            registered.resume(published.without_removed_users(&self.network));
            let context = RoundContext {
                window: &self.window,
                network: &self.network,
                planner: self.planner(),
                budget: self.options.budget,
                pacing: Pacing::INLINE_ONLY,
                at: self.now(),
            };
            registered.evaluate(world, context, u64::MAX).1
        })
    }

    /// Answers a query once, by number and with the effort that it took.
    pub(crate) fn find(&self, query: &Query) -> Result<Solution, FieldError> {
        self.in_world_of(query, |world| {
            let Some(rules) = Rules::of(query, world) else { return Solution::default() };
            search::search_shortlist(&rules, world, self.options.budget, || self.planner().shortlist(&rules, world))
        })
    }

    /// Validates a query, and calls `work` with the counts of its window, made for the purpose if they are not kept.
    pub(crate) fn in_world_of<T>(&self, query: &Query, work: impl FnOnce(World<'_>) -> T) -> Result<T, FieldError> {
        self.validate(query)?;
        let network = &self.network;
        Ok(match self.window.counts(query.window) {
            Some(counts) => work(World { network, counts }),
            None => work(World { network, counts: &self.window.count_once(query.window, network) }),
        })
    }

    /// Moves the clock and the windows, and leaves the queries for the next refresh.
    pub(crate) fn slide(&mut self, to: Time) {
        let used: Vec<Span> = self.queries.lengths().collect();
        self.window.retain_counts(|length| used.contains(&length) || self.pinned.contains(&length));
        self.window.slide(to, &self.network);
        if self.window.reclaim(&mut self.network) {
            self.queries.restart();
            // They are by the old numbers, and every query starts afresh.
            self.edits = Edits::default();
            self.restart_index();
        }
    }

    /// Re-checks what was affected, and reports the answers that may differ from the last refresh and those of
    /// newly registered queries. For callers that keep their own record of what is published.
    pub(crate) fn refresh(&mut self, pacing: Pacing) -> Round {
        let longest = self.window.all_counts_mut().iter().map(|counts| counts.length).max();
        let edits = std::mem::take(&mut self.edits);
        if edits.has_aliases {
            self.queries.follow_aliases(&self.network);
        }
        let places = edits.places();
        let keeps_times = self.window.keeps_times();
        for counts in self.window.all_counts_mut() {
            self.queries.route_places(&places, World { network: &self.network, counts });
            let touches = counts.take_touches();
            if longest == Some(counts.length)
                && let Some(index) = &mut self.index
            {
                index.follow_visits(counts.length, touches.as_deref());
            }
            match (&mut self.touched, &touches) {
                (Some(users), Some(touches)) if keeps_times => users.extend(touches.iter().map(|touch| touch.user)),
                _ => self.touched = None,
            }
            self.queries.route_touches(counts.length, touches, &self.network);
        }
        if edits.has_friendships() {
            let friendships = edits.friendships(&self.network.friendships);
            for registered in self.queries.iter_mut() {
                registered.note_friendships(friendships.as_deref(), &self.network);
            }
        }
        let context = RoundContext {
            window: &self.window,
            network: &self.network,
            planner: indexing::planner(self.options.plan, self.index.as_ref(), &self.window),
            budget: self.options.budget,
            pacing,
            at: self.now(),
        };
        self.queries.run_round(context)
    }

    /// Takes the result of a background evaluation. The next refresh reports on it.
    pub(crate) fn accept_result(&mut self, result: EvaluationResult) {
        self.queries.background.accept(result);
    }

    /// Has no answer reported that was begun before now.
    pub(crate) fn discard_background_answers(&mut self) {
        for registered in self.queries.iter_mut() {
            registered.discard_background_answer();
        }
    }

    /// Has a query carry on from what was last published, and report its next answer even if it is the same.
    pub(crate) fn resume(&mut self, id: &str, published: LastPublished) {
        if let Some(registered) = self.queries.get_mut(id) {
            registered.resume(published.without_removed_users(&self.network));
        }
    }

    /// From now on, keeps the times of each user's visits beside the counts, and notes whose change.
    pub(crate) fn keep_visit_times(&mut self) {
        self.window.keep_times(&self.network);
    }

    /// The users whose visits have changed up to the last refresh, with repeats. `None` stands for anyone. Ask before
    /// the clock moves again, which may renumber them.
    pub(crate) fn take_touched_users(&mut self) -> Option<Vec<UserIx>> {
        self.touched.replace(Vec::new())
    }

    /// Keeps counts for this window length, so that one-off searches need not make them.
    pub(crate) fn keep_counts(&mut self, length: Span) {
        if length <= self.window.history() {
            self.pinned.insert(length);
            self.window.keep_counts(length, &self.network);
        }
    }

    /// The counts of a window length, if they are kept.
    pub(crate) fn kept_counts(&self, length: Span) -> Option<&Counts> {
        self.window.counts(length)
    }

    /// Checks a query on its own, whichever others are registered.
    pub(crate) fn validate(&self, query: &Query) -> Result<(), FieldError> {
        query.validate()?;
        let (window, history) = (query.window, self.window.history());
        if window > history {
            let fix = format!("shorten it, or set `history` to {window} or more");
            return Err(FieldError::new("window", format!("{window} is longer than the history of {history}; {fix}")));
        }
        Ok(())
    }

    /// Checks a query as `register` would.
    pub(crate) fn admit(&self, query: &Query) -> Result<(), FieldError> {
        self.validate(query)?;
        let is_every_group = |id: &str| self.every_group(id).is_some();
        query.check_id_is_free(
            is_every_group,
            self.queries.ids_from(query.id.clone()).take_while(|id| id.starts_with(&query.id)),
        )?;
        if self.queries.lengths().len() >= MAX_WINDOW_LENGTHS && self.queries.lengths().all(|it| it != query.window) {
            let problem = format!("{MAX_WINDOW_LENGTHS} different lengths are in use already; choose one of those");
            return Err(FieldError::new("window", problem));
        }
        Ok(())
    }

    /// Changes the history, though never to less than a registered query's window.
    pub(crate) fn set_history(&mut self, history: Span) {
        self.window.set_history(self.queries.lengths().fold(history, Span::max));
    }

    pub(crate) fn image(&self) -> Image {
        self.window.image(&self.network)
    }

    /// Replaces every visit, and the clock, with an image's. The default image empties the window.
    pub(crate) fn restore(&mut self, image: Image) {
        self.window.restore(image, &mut self.network);
    }

    pub(crate) fn stats(&self) -> Stats {
        let not_optimal: Vec<&Query> = self.queries.iter().filter(|it| !it.is_optimal()).map(|it| &it.query).collect();
        let mut with_unproven_groups: Vec<String> =
            not_optimal.iter().filter(|query| query.is_every_group()).map(|query| query.id.clone()).collect();
        with_unproven_groups.sort_unstable();
        let mut behind: Vec<_> = self.queries.iter().filter_map(|it| Some((it.behind_since?, &it.query.id))).collect();
        behind.sort_unstable();
        Stats {
            queries: self.queries.len(),
            visits: self.window.visit_count(),
            user_ids: self.network.users.len(),
            place_ids: self.network.places.len(),
            not_optimal: not_optimal.len(),
            with_unproven_groups,
            wakes: self.queries.wakes,
            searches: self.queries.searches,
            background_evaluations: self.queries.background.started,
            behind: behind.len(),
            furthest_behind: behind.iter().take(MOST_NAMED_BEHIND).map(|&(round, id)| (id.clone(), round)).collect(),
            index: self.index.as_ref().map(|index| index.stats(&self.network)).unwrap_or_default(),
        }
    }
}
