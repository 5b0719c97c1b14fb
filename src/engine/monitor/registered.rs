//! One registered query, and what has happened to it since it was last checked.

use fixedbitset::FixedBitSet;

use super::check::{Check, Outcome};
use super::memory::{Lease, Room};
use super::planner::Planner;
use super::watch::{Watched, only_in};
use crate::engine::model::{Answer, Query, Time};
use crate::engine::network::{Network, UserIx};
use crate::engine::search::{Bars, Found, News, Rules, Standing, World};

pub struct Registered {
    pub query: Query,
    pub watched: Watched,
    /// `None` if the seed has no friends.
    rules: Option<Rules>,
    /// `None` while it is away on an errand.
    standing: Option<Box<Standing>>,
    room: Room,
    lease: Option<Lease>,
    /// Whether its standing found no room, so that it watches nobody and any touch may matter.
    pub is_blind: bool,
    news: News,
    awake: bool,
    /// What was last reported. `None` until the first check, and after ids are renumbered.
    reported: Option<Found>,
    /// Whether the answer of the errand that is under way must not be reported.
    errand_is_void: bool,
    /// The largest allowance that has proved too small since it was last current.
    pub refused: Option<u64>,
    /// The first round that its reported answer may not reflect.
    pub owed_since: Option<u64>,
}

impl Registered {
    pub fn new(query: Query, room: &Room) -> Self {
        Self {
            query,
            watched: Watched::default(),
            rules: None,
            standing: Some(Box::default()),
            room: room.clone(),
            lease: None,
            is_blind: false,
            news: News { any_visit: true, ..News::default() },
            awake: true,
            reported: None,
            errand_is_void: false,
            refused: None,
            owed_since: None,
        }
    }

    /// Whether it needs a check, and is here for one.
    pub fn is_due(&self) -> bool {
        self.awake && self.standing.is_some()
    }

    pub fn found(&self) -> Option<&Found> {
        self.reported.as_ref()
    }

    pub fn expected_steps(&self) -> u64 {
        self.standing.as_ref().map_or(0, |standing| standing.expected_steps())
    }

    /// Notes that a user's visits have changed, and whether their distinct places have.
    pub fn note(&mut self, user: UserIx, moved: bool) {
        *self.news.touched.entry(user).or_default() |= moved && self.query.max_distance_m.is_some();
        self.awake = true;
    }

    /// Anyone's visits, or any place, may have changed.
    pub fn forget_visits(&mut self) {
        (self.news.any_visit, self.awake) = (true, true);
    }

    /// Any friendship may have changed.
    pub fn forget_friendships(&mut self) {
        self.news.any_friendship = true;
        if self.rules.is_none() {
            self.forget_visits();
        }
        self.awake |= !self.standing.as_ref().is_some_and(|standing| standing.ends_at_seed());
    }

    /// Makes the next check that ends report its answer, whether or not it differs.
    pub fn report_again(&mut self) {
        (self.reported, self.awake) = (None, true);
    }

    pub fn void_errand(&mut self) {
        self.errand_is_void = self.standing.is_none();
    }

    /// Wakes the query if the largest value that one of its thresholds refers to has moved it.
    pub fn follow_largest(&mut self, world: World<'_>) {
        let relative = self.query.min_user_visits.is_relative() || self.query.min_place_visits.is_relative();
        if relative && self.rules.as_ref().is_some_and(|rules| rules.bars != Bars::of(&self.query, world)) {
            self.forget_visits();
        }
    }

    /// Hands over all that a check needs. The query must be due, and gets it back through [`Self::conclude`].
    pub fn begin(&mut self, world: World<'_>, budget: u64, allowance: u64, at: Time) -> Check {
        if self.news.any_visit {
            self.rules = Rules::of(&self.query, world);
        }
        self.awake = false;
        let (standing, news) = (self.standing.take().unwrap_or_default(), std::mem::take(&mut self.news));
        let (room, lease) = (self.room.clone(), self.lease.take());
        Check { rules: self.rules.clone(), standing, room, lease, news, budget, allowance, at }
    }

    /// Takes a check back, and returns its answer if that differs from the last or is the first.
    pub fn conclude(&mut self, check: Check, finished: bool, network: &Network) -> Option<Answer> {
        check.news.touched.into_iter().for_each(|(user, moved)| self.note(user, moved));
        (self.is_blind, self.lease) = (check.lease.is_none(), check.lease);
        let found = &self.standing.insert(check.standing).found;
        self.refused = (!finished).then_some(check.allowance).map(|it| it.max(self.refused.unwrap_or(0)));
        // A user who has been removed meanwhile must not be named again.
        let names_removed = self.news.any_friendship && found.users.iter().any(|&user| network.is_removed(user));
        if std::mem::take(&mut self.errand_is_void) || !finished || names_removed {
            self.awake = true;
            return None;
        }
        self.owed_since = None;
        let same = |old: &Found| {
            (&old.users, &old.places, old.upper_bound) == (&found.users, &found.places, found.upper_bound)
        };
        let differs = !self.reported.as_ref().is_some_and(same);
        differs.then(|| self.reported.insert(found.clone()).answer(&self.query.id, check.at, network))
    }

    /// Checks the query here and now.
    pub fn check(
        &mut self,
        world: World<'_>,
        planner: Planner<'_>,
        budget: u64,
        allowance: u64,
        at: Time,
    ) -> (Outcome, Option<Answer>) {
        let mut check = self.begin(world, budget, allowance, at);
        let outcome = check.run(world, |rules| planner.forced(rules, world));
        let answer = self.conclude(check, outcome.progress.finished, world.network);
        (outcome, answer)
    }

    /// Makes up for not having watched the users that an errand has added, of whom `touched` may have changed since.
    pub fn catch_up(&mut self, watched: &Watched, touched: &FixedBitSet, network: &Network) {
        if self.is_blind && !touched.is_clear() {
            return self.forget_visits();
        }
        let nobody = Watched::default();
        let before = if watched.topics == self.watched.topics { &self.watched } else { &nobody };
        let circle = only_in(&watched.through_friends, &before.through_friends);
        let friends = circle.flat_map(|member| network.friendships.of(member)).copied();
        let new = only_in(&watched.directly, &before.directly).chain(friends);
        let missed: Vec<UserIx> = new.filter(|&user| touched.contains(user as usize)).collect();
        missed.into_iter().for_each(|user| self.note(user, true));
    }
}
