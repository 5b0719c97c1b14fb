//! Why members left: `left_because`.
//!
//! [`blame`](crate::engine::blame) names the rule, as it does for `explain`, but here within a small allowance, since
//! the changes wait for it.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use rayon::prelude::*;

use super::Monitor;
use super::schedule::background::FrozenWorld;
use crate::engine::blame::{Blame, Conflicts, Limits, VisitTests, blame_ended_group};
use crate::engine::model::{Answer, BECAUSE_OF_AN_ALIAS, Cause, Change, Query, Rule};
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::search::{Criteria, Scope, ScopeChecker, Solution, StepBudget, Thresholds, World};

/// The steps for each old or new member that may go into blame, and the least in all, which is a few milliseconds.
const STEPS_PER_MEMBER: u64 = 100_000;
const LEAST_STEPS: u64 = 2_000_000;

/// A change, and the answer that it leads to.
pub struct Step<'a> {
    pub answer: &'a Answer,
    pub change: &'a mut Change,
    /// What the answer was found in, if that was in the background. The window has moved on since.
    pub frozen: Option<Arc<FrozenWorld>>,
}

impl Step<'_> {
    /// Those who needed only `stay_visits` when the answer was found.
    fn members_before(&self) -> impl Iterator<Item = &String> {
        let stayed = self.answer.users.iter().filter(|user| self.change.users_added.binary_search(user).is_err());
        stayed.chain(&self.change.users_removed)
    }

    fn places(&self) -> &[String] {
        if self.answer.places.is_empty() { &self.change.places_removed } else { &self.answer.places }
    }
}

impl Monitor {
    /// Fills in `left_because`, for the answers of the latest refresh. A query's groups must be given together.
    pub(crate) fn blame_departures(&self, steps: &mut [Step<'_>]) {
        let is_open = |change: &Change| !change.users_removed.is_empty() && change.left_because.is_empty();
        let mut queries: HashMap<&str, (&Query, Criteria, World<'_>)> = HashMap::new();
        for step in steps.iter().filter(|step| is_open(step.change)) {
            let id = step.answer.query_id();
            if !queries.contains_key(id)
                && let Some(registered) = self.queries.get(id)
                && let Some(counts) = self.window.counts(registered.query.window)
            {
                let world = World { network: &self.network, counts };
                queries.insert(id, (&registered.query, Criteria::of(&registered.query, world), world));
            }
        }
        if queries.is_empty() {
            return;
        }
        let mut joined: HashMap<(&str, &str), Vec<&Answer>> = HashMap::new();
        let mut members: HashMap<(&str, Option<PlaceIx>), Arc<HashSet<UserIx>>> = HashMap::new();
        // After an edit, a user can lose one group and keep another that has not changed.
        let mut kept_by_edit: HashMap<&str, HashSet<&String>> = HashMap::new();
        let place_of = |query: &Query, step: &Step<'_>| {
            step.places().first().filter(|_| query.each_place).and_then(|id| self.network.place_number(id))
        };
        for step in &*steps {
            let Step { answer, change, .. } = step;
            let Some((&id, (query, rules, _))) = queries.get_key_value(answer.query_id()) else { continue };
            let newcomers = answer.users.iter().filter(|user| change.users_added.binary_search(user).is_ok());
            for user in newcomers.filter(|_| answer.group_of.is_some()) {
                joined.entry((id, user)).or_default().push(answer);
            }
            if rules.thresholds.staying_is_easier() {
                let numbers = step.members_before().filter_map(|id| self.network.user_number(id));
                Arc::make_mut(members.entry((id, place_of(query, step))).or_default()).extend(numbers);
            }
            if change.cause == Cause::Query
                && let Some(groups) = self.every_group(id)
            {
                kept_by_edit.entry(id).or_insert_with(|| groups.reported().values().flat_map(|it| &it.users).collect());
            }
        }
        // One that needs a stage takes milliseconds, so even two are worth another thread.
        let open: Vec<&mut Step<'_>> = steps.iter_mut().filter(|step| is_open(step.change)).collect();
        open.into_par_iter().for_each(|step| {
            let Some((query, rules, live)) = queries.get(step.answer.query_id()) else { return };
            let members = members.get(&(query.id.as_str(), place_of(query, step))).cloned();
            let places = step.places().to_vec();
            let Step { answer, change, frozen } = step;
            // The frozen network cannot look ids up, and it seldom differs.
            let world = frozen.as_ref().map_or(*live, |frozen| World { counts: &frozen.counts, ..*live });
            let mut rules = Criteria { thresholds: Thresholds::of(query, world), members, ..rules.clone() };
            if query.each_place {
                rules = rules.only_at(places.iter().filter_map(|id| world.network.place_number(id)).collect());
            }
            let has_moved = |user: &String| {
                if kept_by_edit.get(query.id.as_str()).is_some_and(|kept| kept.contains(user)) {
                    return true;
                }
                let mut groups = joined.get(&(query.id.as_str(), user.as_str())).into_iter().flatten();
                groups.any(|it| {
                    it.query != answer.query && it.at == answer.at && (!query.each_place || it.places == places)
                })
            };
            let (renamed, leavers): (Vec<&String>, Vec<&String>) =
                change.users_removed.iter().partition(|user| self.stays_under_another_id(user, answer));
            let (moved, others): (Vec<&String>, _) = leavers.into_iter().partition(|user| has_moved(user));
            let blamed = Departure { query, answer, rules, world }.blame(&others);
            let all = moved.into_iter().map(|user| (user, Rule::Search)).chain(others.into_iter().zip(blamed));
            change.left_because = BTreeMap::from_iter(all.map(|(user, rule)| (user.clone(), rule.name())));
            change.left_because.extend(renamed.iter().map(|&user| (user.clone(), BECAUSE_OF_AN_ALIAS.to_owned())));

            let is_new_id = |added: &String| renamed.iter().any(|user| self.network.main_user_id(user) == added);
            let is_only_renamed =
                renamed.len() == change.users_removed.len() && change.users_added.iter().all(is_new_id);
            if is_only_renamed && change.cause.is_stream() && !answer.users.is_empty() {
                change.cause = Cause::Alias;
            }
        });
    }

    /// Whether an id has become an alias of someone who is in this answer, or in another group of its query.
    fn stays_under_another_id(&self, id: &str, answer: &Answer) -> bool {
        let main = self.network.main_user_id(id);
        let holds_main = |answer: &Answer| answer.users.binary_search_by(|user| user.as_str().cmp(main)).is_ok();
        let in_a_group =
            || self.every_group(answer.query_id()).is_some_and(|it| it.reported().values().any(holds_main));
        main != id && (holds_main(answer) || in_a_group())
    }
}

/// One community, just after some members have left.
struct Departure<'a> {
    query: &'a Query,
    answer: &'a Answer,
    rules: Criteria,
    world: World<'a>,
}

impl Departure<'_> {
    /// The rule of each.
    fn blame(&self, leavers: &[&String]) -> Vec<Rule> {
        let network = self.world.network;
        if !self.query.is_every_group() && network.befriended(&self.query.user).is_none() {
            let visits = VisitTests::new(self.query, self.rules.clone(), self.world);
            return leavers.iter().map(|id| visits.failure_with_no_seed(id, &self.query.user)).collect();
        }
        let numbers: Vec<Option<UserIx>> = leavers.iter().map(|id| network.befriended(id)).collect();
        let mut open: Vec<UserIx> = numbers.iter().flatten().copied().collect();
        // Two leavers may be ids of one user.
        let mut seen = HashSet::new();
        open.retain(|&user| seen.insert(user));
        let mut blamed = HashMap::new();
        if self.query.is_every_group() {
            // A group's seed may have changed just because this user lapsed, so their visits come before its reach.
            let visits = VisitTests::new(self.query, self.rules.clone(), self.world);
            blamed.extend(open.iter().filter_map(|&user| Some((user, visits.failure(user)?))));
            open.retain(|user| !blamed.contains_key(user));
        }
        if self.query.is_every_group() && self.answer.users.is_empty() {
            blamed.extend(self.blame_without_seed(open));
        } else if let Some(seed) = network.befriended(self.answer.seed.as_ref().unwrap_or(&self.query.user)) {
            blamed.extend(open.iter().copied().zip(self.blame_around(seed, &open)));
        }
        numbers.iter().map(|user| user.and_then(|user| blamed.get(&user).copied()).unwrap_or(Rule::User)).collect()
    }

    fn blame_around(&self, seed: UserIx, leavers: &[UserIx]) -> Vec<Rule> {
        let (rules, scope) = (self.rules.around(seed), &mut Scope::default());
        // Most fail a test of their own, which is quicker to see than a large community's ids are to look up.
        let visits = VisitTests::new(self.query, self.rules.clone(), self.world);
        let mut checker = ScopeChecker::new(scope, &rules, self.world);
        if let Some(own) = leavers.iter().map(|&user| visits.failure_around(seed, user, &mut checker)).collect() {
            return own;
        }
        let answer = Solution::of(self.answer, self.world.network);
        let at_least = [&answer.users[..], leavers].concat();
        let limits = Limits {
            budget: u64::MAX,
            total: allowance(at_least.len()),
            reading: LEAST_STEPS,
            at_least: &at_least,
            may_take_anyone: !self.query.is_every_group(),
        };
        let blamed = Blame::new(self.query, &rules, &answer, self.world, scope, limits).rules_of(leavers);
        let conflicts = LazyCell::new(|| Conflicts::new(&answer, &self.rules, self.world));
        blamed.into_iter().zip(leavers).map(|(rule, &user)| rule.unwrap_or_else(|| conflicts.rule_of(user))).collect()
    }

    fn blame_without_seed(&self, leavers: Vec<UserIx>) -> impl Iterator<Item = (UserIx, Rule)> {
        let blamed = blame_ended_group(leavers.clone(), &self.rules, self.world, &mut allowance(leavers.len()));
        let for_want_of_a_seed = match self.rules.influence {
            _ if !self.answer.optimal || self.answer.merged_into.is_some() => Rule::Search,
            Some(_) => Rule::MinInfluence,
            None => Rule::MaxHops,
        };
        leavers.into_iter().map(move |user| (user, blamed.get(&user).copied().unwrap_or(for_want_of_a_seed)))
    }
}

fn allowance(members: usize) -> StepBudget {
    StepBudget::new(LEAST_STEPS.max(STEPS_PER_MEMBER * members as u64))
}
