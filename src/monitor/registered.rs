//! One registered query, and what has happened to it since it was last checked.

use super::planner::Planner;
use super::watch::Watched;
use crate::model::{Answer, Query, Time};
use crate::network::Network;
use crate::search::{Bars, Found, Rules, Standing, World};
use crate::window::Touch;

/// What checking a query came to.
#[derive(Default)]
pub struct Outcome {
    /// The users to watch from now on, if they may differ.
    pub watched: Option<Watched>,
    /// The answer, if it differs from the last or is the first.
    pub answer: Option<Answer>,
    pub searched: bool,
}

pub struct Registered {
    pub query: Query,
    pub watched: Watched,
    /// `None` if the seed has no friends.
    rules: Option<Rules>,
    rules_stale: bool,
    standing: Standing,
    inbox: Vec<Touch>,
    awake: bool,
    /// What was last reported. `None` until the first check, and after ids are renumbered.
    reported: Option<Found>,
}

impl Registered {
    pub fn new(query: Query) -> Self {
        let (watched, standing, inbox) = Default::default();
        Self { query, watched, rules: None, rules_stale: true, standing, inbox, awake: true, reported: None }
    }

    pub fn is_awake(&self) -> bool {
        self.awake
    }

    pub fn found(&self) -> Option<&Found> {
        self.reported.as_ref()
    }

    /// Takes one user's touches, if they can matter. Users come in ascending order.
    pub fn tell(&mut self, touches: &[Touch], directly: bool, network: &Network) {
        let Some(rules) = &self.rules else { return };
        let counts = |it: &Touch| (directly || it.gained) && network.keywords.matches(it.place, &rules.wanted);
        let moved = directly && rules.max_distance_m.is_some() && touches.iter().any(|touch| touch.moved);
        if moved || touches.iter().any(counts) {
            self.inbox.push(Touch { moved, ..touches[0] });
            self.awake = true;
        }
    }

    /// Anyone's visits, or any place, may have changed.
    pub fn forget_visits(&mut self) {
        self.standing.forget_visits();
        (self.rules_stale, self.awake) = (true, true);
    }

    /// Any friendship may have changed.
    pub fn forget_friendships(&mut self) {
        let unaffected = self.rules.is_some() && self.standing.ends_at_seed();
        self.standing.forget_friendships();
        if self.rules.is_none() {
            self.forget_visits();
        }
        self.awake |= !unaffected;
    }

    /// Wakes the query if the largest value that one of its thresholds refers to has moved it.
    pub fn follow_largest(&mut self, world: World<'_>) {
        let relative = self.query.min_user_visits.is_relative() || self.query.min_place_visits.is_relative();
        if relative && self.rules.as_ref().is_some_and(|rules| rules.bars != Bars::of(&self.query, world)) {
            self.forget_visits();
        }
    }

    pub fn check(&mut self, world: World<'_>, planner: Planner<'_>, budget: u64, at: Time) -> Outcome {
        let mut outcome = Outcome::default();
        self.awake = false;
        if std::mem::take(&mut self.rules_stale) {
            self.rules = Rules::of(&self.query, world);
        }
        if let Some(rules) = &self.rules {
            self.standing.notice(&self.inbox, rules, world);
            let progress = self.standing.refresh(rules, world, budget, || planner.forced(rules, world));
            outcome.searched = progress.searched;
            outcome.watched = progress.regrown.then(|| {
                let mut directly: Vec<_> = self.standing.examined().chain([rules.seed]).collect();
                let mut through_friends = self.standing.circle().to_vec();
                directly.sort_unstable();
                through_friends.sort_unstable();
                Watched { directly, through_friends }
            });
        } else {
            self.standing = Standing::default();
            outcome.watched = Some(Watched::default());
        }
        self.inbox.clear();
        let found = &self.standing.found;
        let same = |old: &Found| {
            (&old.users, &old.places, old.upper_bound) == (&found.users, &found.places, found.upper_bound)
        };
        if !self.reported.as_ref().is_some_and(same) {
            outcome.answer = Some(found.answer(&self.query.id, at, world.network));
            self.reported = Some(found.clone());
        }
        outcome
    }
}
