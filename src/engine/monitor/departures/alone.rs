//! The rules that a user meets or fails on their own.

use crate::engine::model::{Query, Rule};
use crate::engine::network::{UserIx, Wanted};
use crate::engine::search::{Rules, Scope, ScopeChecker, World};

pub struct OwnTests<'a> {
    query: &'a Query,
    rules: &'a Rules,
    /// `None` if there is no seed.
    scope: Option<ScopeChecker<'a>>,
    world: World<'a>,
}

impl<'a> OwnTests<'a> {
    pub fn new(query: &'a Query, rules: &'a Rules, scope: Option<&'a mut Scope>, world: World<'a>) -> Self {
        Self { query, rules, scope: scope.map(|known| ScopeChecker::new(known, rules, world)), world }
    }

    /// The user, or the first rule that they fail. `None` stands for an id that is no longer held.
    pub fn take(&mut self, user: Option<UserIx>) -> Result<UserIx, Rule> {
        let user = user.filter(|&user| !self.world.network.friendships.of(user).is_empty()).ok_or(Rule::User)?;
        // A group's seed may have changed just because this user lapsed, so their visits are the cause.
        let failure = if self.query.is_every_group() {
            self.failure_of_visits(user).or_else(|| self.failure_of_scope(user))
        } else {
            self.failure_of_scope(user).or_else(|| self.failure_of_visits(user))
        };
        failure.map_or(Ok(user), Err)
    }

    /// The first of these rules that leaves no seed with a friend, if one does.
    pub fn ending(&mut self) -> Option<Rule> {
        let seed = self.rules.seed;
        let of_seed = self.take(Some(seed)).err();
        let mut of_last_friend = Rule::User;
        for &friend in self.world.network.friendships.of(seed) {
            match self.take(Some(friend)) {
                Ok(_) => return of_seed,
                Err(rule) => of_last_friend = of_last_friend.max(rule),
            }
        }
        Some(of_seed.map_or(of_last_friend, |rule| rule.min(of_last_friend)))
    }

    fn failure_of_scope(&mut self, user: UserIx) -> Option<Rule> {
        let scope = self.scope.as_mut().filter(|_| user != self.rules.seed)?;
        if !scope.may_include(user, false) {
            return Some(Rule::MaxHops);
        }
        (!scope.is_influenced(user)).then_some(Rule::MinInfluence)
    }

    fn failure_of_visits(&self, user: UserIx) -> Option<Rule> {
        let (keywords, tallies) = (&self.world.network.keywords, self.world.counts.of(user));
        let visits_any = |wanted: &Wanted| tallies.iter().any(|tally| keywords.matches(tally.place, wanted));
        if self.rules.is_active(user, self.world) {
            None
        } else if visits_any(&self.rules.wanted) {
            Some(Rule::MinUserVisits)
        } else if !tallies.iter().any(|tally| keywords.is_known(tally.place)) {
            Some(Rule::Window)
        } else if !visits_any(&keywords.wanted(&self.query.keywords)) {
            Some(Rule::Keywords)
        } else {
            Some(Rule::Places)
        }
    }
}
