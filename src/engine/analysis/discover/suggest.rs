//! Suggests a query for every group that fits the data.
//!
//! The window is chosen first, from how often people come. Every group is then found under several values of `k`, of the
//! hops and of the visits, and the one whose groups best [fit](super::fit) the friendships is offered. No rule that the
//! request names is ever made looser.

use std::cmp::Reverse;
use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};
use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;
use schemars::JsonSchema;
use serde::Serialize;

use super::Request;
use super::fit::{LeftOut, Ties};
use crate::engine::analysis::GroupSizes;
use crate::engine::analysis::group_sizes::swallows_most;
use crate::engine::groups::{GroupSet, PendingTouches};
use crate::engine::model::{Answer, FieldError, Query, Span, Threshold, Time, count};
use crate::engine::monitor::Monitor;
use crate::engine::network::{UserIx, UserSet};
use crate::engine::search::{Criteria, Searches, StepBudget, World, is_regular};

/// Where more users than this have enough visits, thresholds are tried on a sample of this size.
const MOST_USERS: usize = 5_000;
const LONGER_WINDOWS_IN_DAYS: [i64; 3] = [60, 90, 180];
/// In a window where the typical visitor comes less often than this, a habit cannot be told from chance.
const TYPICAL_VISITS: u64 = 4;
/// More visits make a steadier regular, and are asked for while they cost no more than this share of the fit.
const FIT_SPARED: f64 = 0.01;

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
    /// Whom it leaves out.
    pub left_out: LeftOut,
}

/// `None` if no thresholds that so many steps could try give a group.
pub fn suggest(monitor: &Monitor, request: &Request, steps: u64) -> Result<Option<Suggestion>, FieldError> {
    let given = request.every_group();
    let window = if request.may_choose_window { choose_window(monitor, &given)? } else { given.window };
    let base = Query { window, ..given.clone() };
    monitor.in_world_of(&base, |world| {
        let visitors = Visitors::of(&base, world);
        let mut suggester = Suggester::new(&base, &visitors, world, monitor.budget(), steps);
        let Trial { mut query, sizes, .. } = suggester.best(request.may_choose_k)?;

        // One threshold for joining and leaving makes anyone near it come and go. A first answer is the same either way.
        let to_join = Criteria::of(&query, world).thresholds.user_visits;
        if query.stay_visits.is_none() && to_join > 1 {
            query.stay_visits = Some(Threshold::Visits((to_join / 3).max(1) as f64));
        }
        let sampled = suggester.is_sample;
        let regulars = visitors.with_friends.iter().filter(|visitor| visitor.visits >= to_join).count();
        let without_a_group = (!sampled).then(|| regulars.saturating_sub(sizes.users));
        let left_out = LeftOut::new(visitors.without_friends, visitors.with_friends.len() - regulars, without_a_group);
        Some(Suggestion { description: describe(&given, &query, sizes, sampled), query, sizes, sampled, left_out })
    })
}

/// The shortest window in which the typical visitor comes often enough, or else the longest that adds to their visits.
fn choose_window(monitor: &Monitor, given: &Query) -> Result<Span, FieldError> {
    let longer = LONGER_WINDOWS_IN_DAYS.into_iter().filter_map(Span::from_days);
    let (mut chosen, mut visits_in_chosen) = (given.window, 0);
    for window in [given.window].into_iter().chain(longer.filter(|&it| it <= monitor.window().history())) {
        let query = Query { window, ..given.clone() };
        let mut visits = monitor.in_world_of(&query, |world| Visitors::of(&query, world).each(|it| it.visits))?;
        let all: u64 = visits.iter().sum();
        if all > visits_in_chosen {
            chosen = window;
            visits_in_chosen = all;
        }
        if percentile(&mut visits, 50) >= TYPICAL_VISITS {
            break;
        }
    }
    Ok(chosen)
}

/// Those who visited any of a query's places in its window.
struct Visitors {
    with_friends: Vec<Visitor>,
    without_friends: usize,
}

struct Visitor {
    user: UserIx,
    /// Those that count towards `min_user_visits`.
    visits: u64,
    at_favourite_place: u64,
}

impl Visitors {
    fn of(query: &Query, World { network, counts }: World<'_>) -> Self {
        let wanted = Criteria::wanted_by(query, network);
        let mut visitors = Self { with_friends: Vec::new(), without_friends: 0 };
        for user in network.users.numbers() {
            let tallies = counts.of(user).iter().filter(|tally| network.keywords.matches(tally.place, &wanted));
            let by_place = tallies.map(|tally| u64::from(tally.count));
            let Some(at_favourite_place) = by_place.clone().max() else { continue };
            if network.friendships.of(user).is_empty() {
                visitors.without_friends += 1;
            } else {
                let visits = if query.each_place { at_favourite_place } else { by_place.sum() };
                visitors.with_friends.push(Visitor { user, visits, at_favourite_place });
            }
        }
        visitors
    }

    fn each(&self, figure: impl Fn(&Visitor) -> u64) -> Vec<u64> {
        self.with_friends.iter().map(figure).collect()
    }
}

#[derive(Clone)]
struct Trial {
    query: Query,
    sizes: GroupSizes,
    fit: f64,
}

impl Trial {
    fn tells_groups_apart(&self) -> bool {
        !swallows_most(self.sizes.largest, self.sizes.users)
    }

    fn is_better_than(&self, other: &Self) -> bool {
        (self.tells_groups_apart(), self.fit) > (other.tells_groups_apart(), other.fit)
    }
}

struct Suggester<'a> {
    given: &'a Query,
    visitors: &'a Visitors,
    world: World<'a>,
    /// Those on whom thresholds are tried.
    users: Vec<UserIx>,
    /// Who of them is a regular, for each number of visits that has been tried.
    regulars: HashMap<u64, Vec<UserIx>>,
    is_sample: bool,
    ties: Ties<'a>,
    /// For each search.
    budget: u64,
    /// Thresholds that take more than this to answer would make a poor suggestion.
    steps_per_trial: u64,
    total: StepBudget,
    /// Those that gave a group, in the order in which they were tried.
    trials: Vec<Trial>,
}

impl<'a> Suggester<'a> {
    fn new(given: &'a Query, visitors: &'a Visitors, world: World<'a>, budget: u64, steps: u64) -> Self {
        let least = Criteria::of(given, world).thresholds.user_visits;
        let users = Vec::from_iter(visitors.with_friends.iter().filter(|it| it.visits >= least).map(|it| it.user));
        let is_sample = users.len() > MOST_USERS;
        let users = if is_sample { sample(users, world) } else { users };
        let ties = Ties::among(&users, world.network);
        let (steps_per_trial, total) = (steps / 8, StepBudget::new(steps));
        let (regulars, trials) = Default::default();
        Self { given, visitors, world, users, regulars, is_sample, ties, budget, steps_per_trial, total, trials }
    }

    fn best(&mut self, may_choose_k: bool) -> Option<Trial> {
        let k = self.given.k;
        let ks = match may_choose_k {
            true if self.ties.are_mostly_pairs() => vec![2],
            true => vec![k, 2, k + 1],
            false => vec![k, k.saturating_add(1)],
        };
        // A regular comes more than once.
        let mut all_visits = self.visitors.each(|it| it.visits);
        let mut visits = Vec::from([90, 75, 50, 25].map(|percent| percentile(&mut all_visits, percent).max(2)));
        visits.extend([3, 2]);
        visits.sort_unstable_by_key(|&it| Reverse(it));
        visits.dedup();

        self.try_all(&ks, &visits, 0);
        if self.best_so_far().is_some_and(|best| !best.tells_groups_apart()) {
            // Where everyone meets everyone somewhere, only favourite places tell them apart. It is the dearest rule to search.
            let favourite = percentile(&mut self.visitors.each(|it| it.at_favourite_place), 50);
            self.try_all(&ks, &visits, favourite.max(2));
        }
        if self.best_so_far().is_none_or(|best| best.sizes.groups < 2 && best.tells_groups_apart()) {
            self.try_all(&ks, &[1], 0);
        }

        let best = self.best_so_far()?;
        // Among trials that differ in nothing else, those with more visits came first.
        let is_nearly_as_good = |trial: &&Trial| {
            Query { min_user_visits: best.query.min_user_visits, ..trial.query.clone() } == best.query
                && trial.tells_groups_apart() == best.tells_groups_apart()
                && trial.fit >= best.fit * (1.0 - FIT_SPARED)
        };
        self.trials.iter().find(is_nearly_as_good).cloned()
    }

    /// Of two that fit equally, the earlier is kept, which is nearer to the request.
    fn best_so_far(&self) -> Option<&Trial> {
        self.trials.iter().reduce(|best, trial| if trial.is_better_than(best) { trial } else { best })
    }

    /// `visits` are in falling order.
    fn try_all(&mut self, ks: &[u32], visits: &[u64], place_average: u64) {
        let given = self.given;
        let thresholds = Criteria::of(given, self.world).thresholds;
        let mut query = given.clone();
        if place_average as f64 > thresholds.place_average.ceil() {
            query.min_place_visits = Threshold::Visits(place_average as f64);
        }
        let at_least_given = |&visits: &u64| match visits > thresholds.user_visits {
            true => Threshold::Visits(visits as f64),
            false => given.min_user_visits,
        };
        let mut visits = Vec::from_iter(visits.iter().map(at_least_given));
        visits.dedup();
        let mut hops = vec![given.max_hops, given.max_hops.min(2), 1];
        hops.dedup();

        // Each line of trials has an equal share of the steps, so that a dear one cannot starve the others.
        let lines = Vec::from_iter(ks.iter().flat_map(|&k| hops.iter().map(move |&max_hops| (k, max_hops))));
        for (done, &(k, max_hops)) in lines.iter().enumerate() {
            let stop_at = self.total.left - self.total.left / (lines.len() - done) as u64;
            let mut last_fit = 0.0;
            for &min_user_visits in &visits {
                let fit = self.try_one(Query { k, min_user_visits, max_hops, ..query.clone() });
                // Once fewer visits only run groups together, fewer still would do so more.
                match fit.filter(|&fit| fit >= last_fit && self.total.left > stop_at) {
                    Some(fit) => last_fit = fit,
                    None => break,
                }
            }
        }
    }

    /// Those who could be in a group. Distances are dear to measure, and most trials differ only in other rules.
    fn eligible(&mut self, rules: &Criteria) -> Vec<UserIx> {
        let Self { users, regulars, world, .. } = self;
        let find_regulars = || users.iter().copied().filter(|&user| is_regular(user, rules, *world)).collect();
        let regulars = regulars.entry(rules.thresholds.user_visits).or_insert_with(find_regulars);
        let mut remaining: FixedBitSet = regulars.iter().map(|user| user.index()).collect();
        world.triangles(rules.thresholds).peel(&mut remaining, regulars.clone());
        regulars.iter().copied().filter(|&user| remaining.has(user)).collect()
    }

    /// The fit of a query's groups, unless finding them takes too long.
    fn try_one(&mut self, query: Query) -> Option<f64> {
        let world = self.world;
        let rules = Criteria::of(&query, world);
        let eligible = self.eligible(&rules);
        let mut set = GroupSet::new(rules, query.each_place, std::iter::empty(), Some(eligible), world);
        let pending = &mut PendingTouches::default();
        let steps = self.steps_per_trial.max(set.expected_steps(pending));
        let allowance = &mut StepBudget::new(steps);
        let Ok(reports) = set.refresh(pending, world, &mut Searches::to_the_end(self.budget), allowance) else {
            self.total.spend(steps);
            return None;
        };
        self.total.spend(steps - allowance.left);

        let fit = self.ties.fit_of(reports.iter().map(|it| &it.solution.users[..]));
        let groups: Vec<Answer> = reports.iter().map(|it| it.solution.answer("", Time::EPOCH, world.network)).collect();
        if fit > 0.0 {
            self.trials.push(Trial { query, sizes: GroupSizes::of(&groups), fit });
        }
        Some(fit)
    }
}

fn percentile(values: &mut [u64], percent: usize) -> u64 {
    if values.is_empty() {
        return 0;
    }
    *values.select_nth_unstable((values.len() - 1) * percent / 100).1
}

/// Gathers users outward through their friendships, so that friends are sampled together. It starts from users picked at
/// random, since among the best connected there would be no pairs.
fn sample(mut users: Vec<UserIx>, World { network, .. }: World<'_>) -> Vec<UserIx> {
    users.sort_by_key(|&user| network.users.name(user));
    users.shuffle(&mut Pcg64Mcg::seed_from_u64(0));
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
    if query.window != given.window {
        changes.push(format!("window {}", query.window));
    }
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
