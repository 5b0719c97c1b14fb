//! Suggests thresholds under which a query for every group tells groups apart.
//!
//! A few values are read off the visits, every group is found under each combination, and the best is offered. No rule
//! is ever looser than the request has it.

use std::cmp::Reverse;
use std::collections::VecDeque;

use hashbrown::HashSet;
use schemars::JsonSchema;
use serde::Serialize;

use crate::engine::analysis::GroupSizes;
use crate::engine::analysis::group_sizes::swallows_most;
use crate::engine::groups::{GroupSet, PendingTouches};
use crate::engine::model::{Answer, Query, Threshold, Time, count};
use crate::engine::network::UserIx;
use crate::engine::search::{Criteria, Searches, StepBudget, World};

/// Where more users than this have enough visits, thresholds are tried on a sample of this size.
const MOST_USERS: usize = 5_000;
/// Members beyond this many add nothing to a group's score, so that several groups beat one crowd.
const FULL_GROUP: usize = 12;

/// A query for every group, with thresholds that suit the data.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
pub struct Suggestion {
    /// Ready to register.
    pub query: Query,
    /// The groups that it has.
    #[serde(flatten)]
    pub sizes: GroupSizes,
    /// Whether the figures are those of a sample of the users, because there are too many to try thresholds on.
    pub sampled: bool,
    /// The thresholds and what they give, in words.
    pub description: String,
}

struct Trial {
    query: Query,
    sizes: GroupSizes,
    score: usize,
}

impl Trial {
    fn tells_groups_apart(&self) -> bool {
        !swallows_most(self.sizes.largest, self.sizes.users)
    }

    fn rank(&self) -> (bool, usize) {
        (self.tells_groups_apart(), self.score)
    }
}

struct Suggester<'a> {
    given: &'a Query,
    world: World<'a>,
    users: Vec<UserIx>,
    /// For each search.
    budget: u64,
    /// Thresholds that take more than this to answer would make a poor suggestion.
    steps_per_trial: u64,
    total: StepBudget,
    tried: Vec<Query>,
    best: Option<Trial>,
}

/// `given` asks for every group. `None` if no thresholds that so many steps could try give any.
pub fn suggest(given: &Query, world: World<'_>, budget: u64, steps: u64) -> Option<Suggestion> {
    let network = world.network;
    let rules = Criteria::of(given, world);
    let mut users = Vec::new();
    let mut totals = Vec::new();
    let mut at_one_place = Vec::new();
    for user in network.users.numbers().filter(|&user| !network.friendships.of(user).is_empty()) {
        let wanted = world.counts.of(user).iter().filter(|tally| network.keywords.matches(tally.place, &rules.wanted));
        let counts: Vec<u64> = wanted.map(|tally| u64::from(tally.count)).collect();
        let total: u64 = counts.iter().sum();
        totals.extend((total > 0).then_some(total));
        at_one_place.extend(counts.iter().max());
        if total >= rules.thresholds.user_visits {
            users.push(user);
        }
    }
    let sampled = users.len() > MOST_USERS;
    let mut suggester = Suggester {
        given,
        world,
        users: if sampled { sample(users, world) } else { users },
        budget,
        steps_per_trial: steps / 4,
        total: StepBudget::new(steps),
        tried: Vec::new(),
        best: None,
    };

    // A regular comes more than once, and at least as often as the typical visitor.
    let visits = [50, 75, 90].map(|percent| percentile(&mut totals, percent).max(2));
    suggester.try_all(&visits, 0);
    if suggester.best.as_ref().is_some_and(|best| !best.tells_groups_apart()) {
        // Where everyone meets everyone somewhere, only favourite places tell them apart. It is the dearest rule to search.
        suggester.try_all(&visits, percentile(&mut at_one_place, 50).max(2));
    }
    for fewer in [2, 1] {
        if suggester.best.as_ref().is_none_or(|best| best.sizes.groups < 2 && best.tells_groups_apart()) {
            suggester.try_all(&[fewer], 0);
        }
    }
    let Trial { mut query, sizes, .. } = suggester.best?;
    // One threshold for joining and leaving makes anyone near it come and go. A first answer is the same either way.
    let to_join = Criteria::of(&query, world).thresholds.user_visits;
    if query.stay_visits.is_none() && to_join > 1 {
        query.stay_visits = Some(Threshold::Visits((to_join / 3).max(1) as f64));
    }
    let description = describe(given, &query, sizes, sampled);
    Some(Suggestion { query, sizes, sampled, description })
}

impl Suggester<'_> {
    /// Tries each number of visits with fewer hops and a higher `k`. Of two that score the same, the looser is kept.
    fn try_all(&mut self, visits: &[u64], place_average: u64) {
        let given = self.given;
        let thresholds = Criteria::of(given, self.world).thresholds;
        let mut query = given.clone();
        if place_average as f64 > thresholds.place_average.ceil() {
            query.min_place_visits = Threshold::Visits(place_average as f64);
        }
        for k in [given.k, given.k.saturating_add(1)] {
            for &visits in visits {
                let is_stricter = visits > thresholds.user_visits;
                let min_user_visits =
                    if is_stricter { Threshold::Visits(visits as f64) } else { given.min_user_visits };
                for max_hops in [given.max_hops, given.max_hops.min(2), 1] {
                    self.try_one(Query { k, min_user_visits, max_hops, ..query.clone() });
                }
            }
        }
    }

    fn try_one(&mut self, query: Query) {
        if self.total.left == 0 || self.tried.contains(&query) {
            return;
        }
        self.tried.push(query.clone());
        let world = self.world;
        let rules = Criteria::of(&query, world);
        let mut set = GroupSet::new(rules, false, std::iter::empty(), Some(self.users.clone()), world);
        let pending = &mut PendingTouches::default();
        let steps = self.steps_per_trial.max(set.expected_steps(pending));
        let allowance = &mut StepBudget::new(steps);
        let Ok(reports) = set.refresh(pending, world, &mut Searches::to_the_end(self.budget), allowance) else {
            return self.total.spend(steps);
        };
        self.total.spend(steps - allowance.left);
        let groups: Vec<Answer> = reports.iter().map(|it| it.solution.answer("", Time::EPOCH, world.network)).collect();
        let score = groups.iter().map(|group| group.users.len().min(FULL_GROUP)).sum();
        let trial = Trial { query, sizes: GroupSizes::of(&groups), score };
        if score > 0 && self.best.as_ref().is_none_or(|best| trial.rank() > best.rank()) {
            self.best = Some(trial);
        }
    }
}

fn percentile(values: &mut [u64], percent: usize) -> u64 {
    if values.is_empty() {
        return 0;
    }
    *values.select_nth_unstable((values.len() - 1) * percent / 100).1
}

/// Gathers users outward through their friendships, from the best connected, so that friends are sampled together.
fn sample(mut users: Vec<UserIx>, World { network, .. }: World<'_>) -> Vec<UserIx> {
    users.sort_by_key(|&user| (Reverse(network.friendships.of(user).len()), network.users.name(user)));
    let mut unseen: HashSet<UserIx> = users.iter().copied().collect();
    let mut chosen = Vec::new();
    for start in users {
        let mut queue = VecDeque::from_iter(unseen.take(&start));
        while let Some(user) = queue.pop_front() {
            chosen.push(user);
            if chosen.len() == MOST_USERS {
                return chosen;
            }
            let mut friends: Vec<_> = network.friendships.of(user).iter().filter_map(|it| unseen.take(it)).collect();
            friends.sort_by_key(|&friend| network.users.name(friend));
            queue.extend(friends);
        }
    }
    chosen
}

fn describe(given: &Query, query: &Query, sizes: GroupSizes, sampled: bool) -> String {
    let mut changes = Vec::new();
    if query.min_user_visits != given.min_user_visits {
        changes.push(format!("min_user_visits {}", query.min_user_visits));
    }
    if let Some(stay) = query.stay_visits.filter(|_| given.stay_visits.is_none()) {
        changes.push(format!("stay_visits {stay}"));
    }
    if query.min_place_visits != given.min_place_visits {
        changes.push(format!("min_place_visits {}", query.min_place_visits));
    }
    if query.k != given.k {
        changes.push(format!("k {}", query.k));
    }
    if query.max_hops != given.max_hops {
        changes.push(format!("max_hops {}", query.max_hops));
    }
    let rules = if changes.is_empty() { "these rules".to_owned() } else { changes.join(", ") };
    let among = if sampled { format!(", in a sample of {}", count(MOST_USERS, "user")) } else { String::new() };
    format!("with {rules}{among}: {}", sizes.in_words())
}
