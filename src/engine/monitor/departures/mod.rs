//! Why members left: `left_because`.
//!
//! The rules are blamed in the order in which `explain` applies them, but only the old and the new members are read.
//! So the cost is in proportion to the community. Most who leave fail a test of their own, in [`alone`], and then
//! nobody else is read at all. The others are judged [`together`].

mod alone;
#[cfg(test)]
mod tests;
mod together;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;
use rayon::prelude::*;

use self::alone::OwnTests;
use super::Monitor;
use super::background::FrozenWorld;
use crate::engine::model::{Answer, Change, Query, Rule};
use crate::engine::network::UserIx;
use crate::engine::search::{Rules, Scope, Thresholds, World};

/// Fewer changes than this are not worth another thread.
const CHANGES_PER_THREAD: usize = 16;

/// A change, and the answer that it leads to.
pub struct Step<'a> {
    pub answer: &'a Answer,
    pub change: &'a mut Change,
    /// What the answer was found in, if that was in the background. The window has moved on since.
    pub frozen: Option<Arc<FrozenWorld>>,
}

fn query_id(answer: &Answer) -> &str {
    answer.group_of.as_ref().unwrap_or(&answer.query)
}

impl Monitor {
    /// Fills in `left_because`, for the answers of the latest refresh. A query's groups must be given together.
    pub(crate) fn blame_departures(&self, steps: &mut [Step<'_>]) {
        let is_open = |change: &Change| !change.users_removed.is_empty() && change.left_because.is_empty();
        let mut queries: HashMap<&str, (&Query, Rules, World<'_>)> = HashMap::new();
        for step in steps.iter().filter(|step| is_open(step.change)) {
            let id = query_id(step.answer);
            if !queries.contains_key(id)
                && let Some(registered) = self.queries.get(id)
                && let Some(counts) = self.window.counts(registered.query.window)
            {
                let world = World { network: &self.network, counts };
                queries
                    .insert(id, (&registered.query, Rules::around(UserIx::default(), &registered.query, world), world));
            }
        }
        if queries.is_empty() {
            return;
        }
        let mut joined: HashMap<(&str, &str), Vec<&Answer>> = HashMap::new();
        for Step { answer, change, .. } in steps.iter().filter(|step| step.answer.group_of.is_some()) {
            for user in answer.users.iter().filter(|user| change.users_added.binary_search(user).is_ok()) {
                joined.entry((query_id(answer), user)).or_default().push(answer);
            }
        }

        steps.par_iter_mut().with_min_len(CHANGES_PER_THREAD).filter(|step| is_open(step.change)).for_each(|step| {
            let Step { answer, change, frozen } = step;
            let Some((query, rules, live)) = queries.get(query_id(answer)) else { return };
            // The frozen network cannot look ids up, and it seldom differs.
            let world = frozen.as_ref().map_or(*live, |frozen| World { counts: &frozen.counts, ..*live });
            let mut rules = Rules { thresholds: Thresholds::of(query, world), ..rules.clone() };
            let places = if answer.places.is_empty() { &change.places_removed } else { &answer.places };
            if query.each_place {
                rules.wanted =
                    rules.wanted.only_at(places.iter().filter_map(|id| world.network.places.find(id)).collect());
            }
            let has_moved = |user: &str| {
                let mut groups = joined.get(&(query.id.as_str(), user)).into_iter().flatten();
                groups.any(|it| {
                    it.query != answer.query && it.at == answer.at && (!query.each_place || it.places == *places)
                })
            };
            let (moved, others): (Vec<&String>, _) = change.users_removed.iter().partition(|user| has_moved(user));
            let blamed = Departure { query, answer, rules, world }.blame(&others);
            let all = moved.into_iter().map(|user| (user, Rule::Search)).chain(others.into_iter().zip(blamed));
            change.left_because = BTreeMap::from_iter(all.map(|(user, rule)| (user.clone(), rule.name())));
        });
    }
}

/// One community, just after some members have left.
struct Departure<'a> {
    query: &'a Query,
    answer: &'a Answer,
    rules: Rules,
    world: World<'a>,
}

impl Departure<'_> {
    /// The rule of each.
    fn blame(mut self, leavers: &[&String]) -> Vec<Rule> {
        let users = &self.world.network.users;
        let seed = match (self.query.is_every_group(), self.answer.users.is_empty()) {
            (true, true) => None,
            (true, false) => self.answer.seed.as_ref().and_then(|id| users.find(id)),
            (false, _) => match users.find(&self.query.user) {
                Some(seed) if !self.world.network.friendships.of(seed).is_empty() => Some(seed),
                _ => return vec![Rule::User; leavers.len()],
            },
        };
        self.rules.seed = seed.unwrap_or_default();
        let mut scope = Scope::default();
        let mut tests = OwnTests::new(self.query, &self.rules, seed.map(|_| &mut scope), self.world);
        // Each has failed, or else is still to be judged.
        let tested: Vec<Result<UserIx, Rule>> = leavers.iter().map(|id| tests.take(users.find(id))).collect();
        let open: Vec<UserIx> = tested.iter().flatten().copied().collect();

        let has_lost_all = !self.query.is_every_group() && self.answer.users.is_empty();
        let blamed = if open.is_empty() {
            HashMap::new()
        } else if let Some(rule) = has_lost_all.then(|| tests.ending()).flatten() {
            open.iter().map(|&user| (user, rule)).collect()
        } else if seed.is_some() {
            self.blame_around_seed(open)
        } else {
            self.blame_without_seed(open)
        };
        tested.into_iter().map(|tested| tested.map_or_else(|rule| rule, |user| blamed[&user])).collect()
    }
}
