//! Applies a query's rules one after another, and keeps who is left after each.
//!
//! The first rules test each user alone. From `k` on users depend on each other, so those stages are
//! the search's own kernels, under the rules so far. A member of any community passes every stage.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fixedbitset::FixedBitSet;

use super::{Rule, Stage};
use crate::engine::model::{Query, count};
use crate::engine::network::{Cost, UserIx, Wanted};
use crate::engine::search::{self, Goal, Rules, Solution, StepBudget, Thresholds, World, rules_up_to};
use crate::engine::storage::Dense;
use crate::engine::window::Tally;

pub struct Funnel<'a> {
    pub query: &'a Query,
    pub world: World<'a>,
    /// `None` if the seed has no friends.
    pub rules: Option<Rules>,
    /// The query's keywords, at any place.
    keywords: Wanted,
    pub found: Solution,
    /// The largest community, if the goal led to a smaller one.
    pub rival: Option<Solution>,
    /// For each user, the hops from the seed and the cost of the seed's influence. The largest value means none.
    pub hops: Vec<u32>,
    pub influence_costs: Vec<Cost>,
    /// Each stage's rule, and who is left after it.
    pub left: Vec<(Rule, FixedBitSet)>,
    /// For an empty answer, the first stage after which there is no community.
    pub ended_at: Option<usize>,
}

impl<'a> Funnel<'a> {
    /// The stages of a query that has a seed, ending in the community that best meets a goal.
    pub fn new(query: &'a Query, world: World<'a>, goal: Goal<'_>, budget: u64) -> Self {
        let rules = Rules::of(query, world);
        let mut funnel = Self::of_those_with_friends(query, world, rules.clone());
        match rules {
            Some(rules) => {
                funnel.test_scope(&rules);
                funnel.test_visits(&rules);
                funnel.search(&rules, goal, budget);
                funnel.test_together(&rules, budget);
            }
            None => funnel.ended_at = Some(0),
        }
        funnel
    }

    /// The first stage alone.
    pub fn of_those_with_friends(query: &'a Query, world: World<'a>, rules: Option<Rules>) -> Self {
        let friendships = &world.network.friendships;
        let users = world.network.users.len();
        let befriended = (0..users).filter(|&user| !friendships.of(UserIx::from_index(user)).is_empty()).collect();
        Self {
            query,
            world,
            rules,
            keywords: world.network.keywords.wanted(&query.keywords),
            found: Solution::default(),
            rival: None,
            hops: Vec::new(),
            influence_costs: Vec::new(),
            left: vec![(Rule::User, befriended)],
            ended_at: None,
        }
    }

    fn test_scope(&mut self, rules: &Rules) {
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
    }

    pub fn test_visits(&mut self, rules: &Rules) {
        let world = self.world;
        self.add(Rule::Window, |it, user| it.known_tallies(user).next().is_some());
        if !self.query.keywords.is_empty() {
            self.add(Rule::Keywords, |it, user| it.keyword_tallies(user).next().is_some());
        }
        if !self.query.places.is_empty() {
            self.add(Rule::Places, |it, user| it.wanted_tallies(user).next().is_some());
        }
        self.add(Rule::MinUserVisits, |_, user| rules.is_active(user, world));
    }

    fn search(&mut self, rules: &Rules, goal: Goal<'_>, budget: u64) {
        let total = &mut StepBudget::unlimited();
        let Some(kernel) = search::find_kernel(rules, self.world, total) else { return };
        let kernel = search::measure_kernel(kernel, rules, self.world, total);
        self.found = search::solve(&kernel, goal, budget, u64::MAX).unwrap_or_default();
        if !goal.previous.is_empty() && !self.found.users.is_empty() {
            let largest = search::search_kernel(&kernel, budget, self.found.users.len(), total);
            self.rival = (largest.users.len() > self.found.users.len()).then_some(largest);
        }
    }

    fn test_together(&mut self, rules: &Rules, budget: u64) {
        let world = self.world;
        let mut total = StepBudget::unlimited();
        let stages = rules_up_to(rules);
        let last = stages.len() - 1;
        for (position, (rule, so_far)) in stages.into_iter().enumerate() {
            let kernel = search::find_kernel(&so_far, world, &mut total);
            let users = kernel.iter().flat_map(|kernel| &kernel.users);
            self.left.push((rule, users.map(|&user| user.index()).collect()));
            // Candidates can be left and yet exclude each other, which only a search shows.
            let suspected = self.found.upper_bound == 0 && self.ended_at.is_none();
            let proven_empty = |kernel| {
                let kernel = search::measure_kernel(kernel, &so_far, world, &mut total);
                search::search_kernel(&kernel, budget, 0, &mut total).upper_bound == 0
            };
            if suspected && (position == last || kernel.is_none_or(proven_empty)) {
                self.ended_at = Some(self.left.len() - 1);
            }
        }
        self.left.push((Rule::Search, self.found.users.iter().map(|&user| user.index()).collect()));
        if self.ended_at.is_none() && self.found.users.is_empty() {
            self.ended_at = Some(self.left.len() - 1);
        }
    }

    /// Adds a stage that tests each user alone. It is the end if it leaves no seed who has a friend.
    pub fn add(&mut self, rule: Rule, passes: impl Fn(&Self, UserIx) -> bool) {
        let before = self.left.last().into_iter().flat_map(|(_, users)| users.ones());
        self.left.push((rule, before.filter(|&user| passes(self, UserIx::from_index(user))).collect()));
        let stage = self.left.len() - 1;
        let can_be_seed = |user| self.has(stage, user) && !self.friends_left(stage, user).is_empty();
        let has_seed = match &self.rules {
            Some(rules) if !self.query.is_every_group() => can_be_seed(rules.seed),
            _ => self.users_left(stage).any(can_be_seed),
        };
        if self.ended_at.is_none() && !has_seed {
            self.ended_at = Some(stage);
        }
    }

    pub fn has(&self, stage: usize, user: UserIx) -> bool {
        self.left[stage].1.contains(user.index())
    }

    pub fn users_left(&self, stage: usize) -> impl Iterator<Item = UserIx> {
        self.left[stage].1.ones().map(UserIx::from_index)
    }

    /// A user's friends who are left after a stage, in ascending order.
    pub fn friends_left(&self, stage: usize, user: UserIx) -> Vec<UserIx> {
        self.world.network.friendships.of(user).iter().copied().filter(|&friend| self.has(stage, friend)).collect()
    }

    pub fn known_tallies(&self, user: UserIx) -> impl Iterator<Item = &Tally> {
        self.world.counts.of(user).iter().filter(|tally| self.world.network.keywords.is_known(tally.place))
    }

    pub fn keyword_tallies(&self, user: UserIx) -> impl Iterator<Item = &Tally> {
        let keywords = &self.world.network.keywords;
        self.world.counts.of(user).iter().filter(|tally| keywords.matches(tally.place, &self.keywords))
    }

    pub fn most_at_one_place(&self, user: UserIx) -> u64 {
        self.wanted_tallies(user).map(|tally| u64::from(tally.count)).max().unwrap_or(0)
    }

    pub fn wanted_tallies(&self, user: UserIx) -> impl Iterator<Item = &Tally> {
        let matches = |tally: &Tally, rules: &Rules| self.world.network.keywords.matches(tally.place, &rules.wanted);
        self.world.counts.of(user).iter().filter(move |it| self.rules.as_ref().is_some_and(|rules| matches(it, rules)))
    }

    pub fn stages(&self) -> Vec<Stage> {
        let stage = |(rule, users): &(Rule, FixedBitSet)| Stage {
            rule: *rule,
            users: users.count_ones(..),
            description: self.describe(*rule),
        };
        self.left.iter().map(stage).collect()
    }

    /// What the users who are left after a rule have in common.
    pub fn describe(&self, rule: Rule) -> String {
        let query = self.query;
        let thresholds = Thresholds::of(query, self.world);
        let visits = count(thresholds.user_visits as usize, "visit");
        let triangles = count(thresholds.triangles, "triangle");
        let (influence, metres) = (query.min_influence, query.max_distance_m.unwrap_or_default());
        let seedless = query.is_every_group();
        match rule {
            Rule::User => "have a friend".to_owned(),
            Rule::MaxHops => format!("are within {} of the seed", count(query.max_hops as usize, "hop")),
            Rule::MinInfluence if seedless => format!("have a friendship with an influence of {influence} or more"),
            Rule::MinInfluence => format!("the seed influences by {influence} or more"),
            Rule::Window => format!("visited a known place in the last {}", query.window),
            Rule::Keywords => "visited a place with one of the keywords".to_owned(),
            Rule::Places => "visited one of the listed places".to_owned(),
            Rule::MinUserVisits => format!("made at least {visits} to such places"),
            Rule::EachPlace => format!("made at least {visits} to one such place"),
            Rule::K if seedless && thresholds.triangles == 0 => "have a friend among them".to_owned(),
            Rule::K if seedless => format!("have a friendship among them that lies in {triangles}"),
            Rule::K if thresholds.triangles == 0 => "are joined to the seed through each other".to_owned(),
            Rule::K => format!("are joined to the seed by friendships that each lie in {triangles}"),
            Rule::MinPlaceVisits => {
                format!("remain at places that can average {} visits", figure(thresholds.place_average))
            }
            Rule::MaxDistanceM if seedless => format!("remain at places within {metres} m of them"),
            Rule::MaxDistanceM => format!("remain at places within {metres} m of them and the seed"),
            Rule::SharedPlaces if seedless => "remain at places that they share".to_owned(),
            Rule::SharedPlaces => "are linked to the seed through shared places".to_owned(),
            Rule::Search if seedless => {
                format!("are in a group, within {} of its seed", count(query.max_hops as usize, "hop"))
            }
            Rule::Search => "meet every rule together".to_owned(),
        }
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
