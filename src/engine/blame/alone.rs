//! The rules that a user meets or fails on their own.

use crate::engine::model::{Query, Rule};
use crate::engine::network::{UserIx, Wanted};
use crate::engine::search::{Criteria, ScopeChecker, World};

/// The rules on a user's visits.
pub struct VisitTests<'a> {
    criteria: Criteria,
    /// The query's keywords, at any place.
    keywords: Wanted,
    world: World<'a>,
}

impl<'a> VisitTests<'a> {
    pub fn new(query: &Query, criteria: Criteria, world: World<'a>) -> Self {
        Self { criteria, keywords: world.network.keywords.wanted(&query.keywords), world }
    }

    /// The first that a user fails.
    pub fn failure(&self, user: UserIx) -> Option<Rule> {
        let (keywords, tallies) = (&self.world.network.keywords, self.world.counts.of(user));
        let visits_any = |wanted: &Wanted| tallies.iter().any(|tally| keywords.matches(tally.place, wanted));
        if self.criteria.is_active(user, self.world) {
            None
        } else if visits_any(&self.criteria.wanted) {
            Some(Rule::MinUserVisits)
        } else if !tallies.iter().any(|tally| keywords.is_known(tally.place)) {
            Some(Rule::Window)
        } else if !visits_any(&self.keywords) {
            Some(Rule::Keywords)
        } else {
            Some(Rule::Places)
        }
    }

    /// The first that a user fails, after those of a seed's reach.
    pub fn failure_around(&self, seed: UserIx, user: UserIx, scope: &mut ScopeChecker<'_>) -> Option<Rule> {
        let of_scope = if user == seed { None } else { scope_failure(user, scope) };
        of_scope.or_else(|| self.failure(user))
    }

    /// The rule of anyone, for a query whose seed has been removed or has no friends.
    pub fn failure_with_no_seed(&self, id: &str, seed: &str) -> Rule {
        let network = self.world.network;
        // A removed seed may have been their only friend.
        let user = if network.has_removed(seed) { network.user_number(id) } else { network.befriended(id) };
        match user {
            Some(user) if !network.is_forgotten(user) => self.failure(user).unwrap_or(Rule::Seed),
            _ => Rule::User,
        }
    }
}

/// The rule that puts a user out of a seed's reach, if one does.
pub fn scope_failure(user: UserIx, scope: &mut ScopeChecker<'_>) -> Option<Rule> {
    if !scope.is_within_hops(user) {
        return Some(Rule::MaxHops);
    }
    (!scope.is_influenced(user)).then_some(Rule::MinInfluence)
}
