//! Applies a query's rules one after another, and keeps who is left after each.
//!
//! The first rules test each user alone. From `k` on users depend on each other, so those stages are
//! the search's own kernels, under the rules so far. A member of any community passes every stage.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fixedbitset::FixedBitSet;

use super::{Rule, Stage};
use crate::engine::model::{Query, count};
use crate::engine::network::{Cost, UserIx};
use crate::engine::search::{self, Rules, Solution, StepBudget, Thresholds, World};
use crate::engine::storage::Dense;
use crate::engine::window::Tally;

pub struct Funnel<'a> {
    pub query: &'a Query,
    pub world: World<'a>,
    /// `None` if the seed has no friends.
    pub rules: Option<Rules>,
    pub found: Solution,
    /// For each user, the hops from the seed and the cost of the seed's influence. The largest value means none.
    pub hops: Vec<u32>,
    pub influence_costs: Vec<Cost>,
    /// Each stage's rule, and who is left after it.
    pub left: Vec<(Rule, FixedBitSet)>,
    /// For an empty answer, the first stage after which there is no community.
    pub ended_at: Option<usize>,
}

impl<'a> Funnel<'a> {
    pub fn new(query: &'a Query, world: World<'a>, budget: u64) -> Self {
        let friendships = &world.network.friendships;
        let users = world.network.users.len();
        let befriended = (0..users).filter(|&user| !friendships.of(UserIx::from_index(user)).is_empty()).collect();
        let rules = Rules::of(query, world);
        let mut funnel = Self {
            query,
            world,
            rules: rules.clone(),
            found: Solution::default(),
            hops: Vec::new(),
            influence_costs: Vec::new(),
            left: vec![(Rule::User, befriended)],
            ended_at: None,
        };
        match rules {
            Some(rules) => {
                funnel.test_alone(&rules);
                funnel.test_together(&rules, budget);
            }
            None => funnel.ended_at = Some(0),
        }
        funnel
    }

    fn test_alone(&mut self, rules: &Rules) {
        let world = self.world;
        let users = world.network.users.len();
        let friendships = &world.network.friendships;
        self.hops = least_costs(rules.seed, users, |user| friendships.of(user).iter().map(|&friend| (friend, 1)));
        self.add(Rule::MaxHops, |it, user| it.hops[user.index()] <= rules.max_hops.min(u32::MAX - 1));
        if let Some((topic, limit)) = &rules.influence {
            let edges = |user| friendships.influences(topic).map_or(&[][..], |topic| topic.outgoing(user));
            self.influence_costs =
                least_costs(rules.seed, users, |user| edges(user).iter().map(|it| (it.user, it.cost)));
            self.add(Rule::MinInfluence, |it, user| it.influence_costs[user.index()] <= *limit);
        }
        self.add(Rule::Window, |it, user| it.known_tallies(user).next().is_some());
        self.add(Rule::Keywords, |it, user| it.wanted_tallies(user).next().is_some());
        self.add(Rule::MinUserVisits, |_, user| rules.is_active(user, world));
    }

    fn test_together(&mut self, rules: &Rules, budget: u64) {
        let world = self.world;
        let mut total = StepBudget::unlimited();
        self.found = search::search(rules, world, budget, &mut total);
        let thresholds = Thresholds { place_average: 0.0, shared_places: false, ..rules.thresholds };
        let mut so_far = Rules { max_distance_m: None, thresholds, ..rules.clone() };
        for rule in [Rule::K, Rule::MinPlaceVisits, Rule::MaxDistanceM, Rule::SharedPlaces] {
            match rule {
                Rule::K => {}
                Rule::MinPlaceVisits if rules.thresholds.average_matters() => {
                    so_far.thresholds.place_average = rules.thresholds.place_average
                }
                Rule::MaxDistanceM if rules.max_distance_m.is_some() => so_far.max_distance_m = rules.max_distance_m,
                Rule::SharedPlaces if rules.thresholds.shared_places => so_far.thresholds.shared_places = true,
                _ => continue,
            }
            let kernel = search::find_kernel(&so_far, world, &mut total);
            let users = kernel.iter().flat_map(|kernel| &kernel.users);
            self.left.push((rule, users.map(|&user| user.index()).collect()));
            // Candidates can be left and yet exclude each other, which only a search shows.
            let suspected = self.found.upper_bound == 0 && self.ended_at.is_none();
            let is_last = (so_far.thresholds, so_far.max_distance_m) == (rules.thresholds, rules.max_distance_m);
            let proven_empty = |kernel| {
                let kernel = search::measure_kernel(kernel, &so_far, world, &mut total);
                search::search_kernel(&kernel, budget, 0, &mut total).upper_bound == 0
            };
            if suspected && (is_last || kernel.is_none_or(proven_empty)) {
                self.ended_at = Some(self.left.len() - 1);
            }
        }
        self.left.push((Rule::Search, self.found.users.iter().map(|&user| user.index()).collect()));
        if self.ended_at.is_none() && self.found.users.is_empty() {
            self.ended_at = Some(self.left.len() - 1);
        }
    }

    /// Adds a stage that tests each user alone. It is the end if it removes the seed, or the last of their friends.
    fn add(&mut self, rule: Rule, passes: impl Fn(&Self, UserIx) -> bool) {
        let before = self.left.last().into_iter().flat_map(|(_, users)| users.ones());
        self.left.push((rule, before.filter(|&user| passes(self, UserIx::from_index(user))).collect()));
        let stage = self.left.len() - 1;
        let ends = |rules: &Rules| !self.has(stage, rules.seed) || self.friends_left(stage, rules.seed).is_empty();
        if self.ended_at.is_none() && self.rules.as_ref().is_some_and(ends) {
            self.ended_at = Some(stage);
        }
    }

    pub fn has(&self, stage: usize, user: UserIx) -> bool {
        self.left[stage].1.contains(user.index())
    }

    /// A user's friends who are left after a stage, in ascending order.
    pub fn friends_left(&self, stage: usize, user: UserIx) -> Vec<UserIx> {
        self.world.network.friendships.of(user).iter().copied().filter(|&friend| self.has(stage, friend)).collect()
    }

    pub fn known_tallies(&self, user: UserIx) -> impl Iterator<Item = &Tally> {
        self.world.counts.of(user).iter().filter(|tally| self.world.network.keywords.is_known(tally.place))
    }

    pub fn wanted_tallies(&self, user: UserIx) -> impl Iterator<Item = &Tally> {
        let matches = |tally: &Tally, rules: &Rules| self.world.network.keywords.matches(tally.place, &rules.wanted);
        self.world.counts.of(user).iter().filter(move |it| self.rules.as_ref().is_some_and(|rules| matches(it, rules)))
    }

    pub fn stages(&self) -> Vec<Stage> {
        let query = self.query;
        let thresholds = Thresholds::of(query, self.world);
        let describe = |rule| match rule {
            Rule::User => "have a friend".to_owned(),
            Rule::MaxHops => format!("are within {} of the seed", count(query.max_hops as usize, "hop")),
            Rule::MinInfluence => format!("the seed influences by {} or more", query.min_influence),
            Rule::Window => format!("visited a known place in the last {}", query.window),
            Rule::Keywords => "visited a place with one of the keywords".to_owned(),
            Rule::MinUserVisits => {
                format!("made at least {} to such places", count(thresholds.user_visits as usize, "visit"))
            }
            Rule::K if thresholds.triangles == 0 => "are joined to the seed through each other".to_owned(),
            Rule::K => {
                format!(
                    "are joined to the seed by friendships that each lie in {}",
                    count(thresholds.triangles, "triangle")
                )
            }
            Rule::MinPlaceVisits => {
                format!("remain at places that can average {} visits", figure(thresholds.place_average))
            }
            Rule::MaxDistanceM => {
                format!("remain at places within {} m of them and the seed", query.max_distance_m.unwrap_or_default())
            }
            Rule::SharedPlaces => "are linked to the seed through shared places".to_owned(),
            Rule::Search => "meet every rule together".to_owned(),
        };
        let stage = |(rule, users): &(Rule, FixedBitSet)| Stage {
            rule: *rule,
            users: users.count_ones(..),
            description: describe(*rule),
        };
        self.left.iter().map(stage).collect()
    }
}

/// A number to three decimals at most.
pub fn figure(number: f64) -> f64 {
    if number < 1e15 { (number * 1_000.0).round() / 1_000.0 } else { number }
}

/// The cost of the cheapest path from the seed to each user.
fn least_costs<I: Iterator<Item = (UserIx, u32)>>(seed: UserIx, users: usize, edges: impl Fn(UserIx) -> I) -> Vec<u32> {
    let mut costs = vec![u32::MAX; users];
    let mut frontier = BinaryHeap::from([Reverse((0, seed))]);
    costs[seed.index()] = 0;
    while let Some(Reverse((cost, user))) = frontier.pop() {
        if cost > costs[user.index()] {
            continue;
        }
        for (next, edge_cost) in edges(user) {
            let cost = cost.saturating_add(edge_cost);
            if cost < costs[next.index()] {
                costs[next.index()] = cost;
                frontier.push(Reverse((cost, next)));
            }
        }
    }
    costs
}
