//! Who is left after each of a query's rules, in the whole network. [`blame`](crate::engine::blame) defines the stages.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use super::{Rule, Stage};
use crate::engine::blame::{Blame, Limits, VisitTests};
use crate::engine::model::{Query, count};
use crate::engine::network::{Cost, UserIx, Wanted};
use crate::engine::search::{self, Criteria, Goal, Rules, Scope, Solution, StepBudget, Trim, World};
use crate::engine::storage::Dense;
use crate::engine::window::Tally;

pub struct Funnel<'a> {
    pub query: &'a Query,
    pub world: World<'a>,
    pub criteria: Criteria,
    /// `None` if there is no seed, or the seed has no friends.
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
    /// The rule of each user who was asked about and is not a member, unless that is a conflict with the community.
    pub blamed: HashMap<UserIx, Rule>,
}

impl<'a> Funnel<'a> {
    /// The stages of a query that has a seed, ending in the community that best meets a goal.
    pub fn new(query: &'a Query, world: World<'a>, goal: Goal<'_>, budget: u64, asked: &[String]) -> Self {
        // The members of a query's other groups are members too.
        let members = goal.previous.iter().chain(goal.excluded).copied();
        let mut funnel = Self::of_those_with_friends(query, members, world);
        funnel.rules = world.network.befriended(&query.user).map(|seed| funnel.criteria.around(seed));
        match funnel.rules.clone() {
            Some(rules) => {
                funnel.test_scope(&rules);
                funnel.test_visits();
                funnel.search(&rules, goal, budget);
                funnel.test_together(&rules, budget, asked);
            }
            None => funnel.ended_at = Some(0),
        }
        funnel
    }

    /// The first stage alone. `members` are those who were last published.
    pub fn of_those_with_friends(query: &'a Query, members: impl Iterator<Item = UserIx>, world: World<'a>) -> Self {
        let friendships = &world.network.friendships;
        let users = world.network.users.len();
        let befriended = (0..users).filter(|&user| !friendships.of(UserIx::from_index(user)).is_empty()).collect();
        Self {
            query,
            world,
            criteria: Criteria::of(query, world).with_members(members),
            rules: None,
            keywords: world.network.keywords.wanted(&query.keywords),
            found: Solution::default(),
            rival: None,
            hops: Vec::new(),
            influence_costs: Vec::new(),
            left: vec![(Rule::User, befriended)],
            ended_at: None,
            blamed: HashMap::new(),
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

    pub fn test_visits(&mut self) {
        let tests = VisitTests::new(self.query, self.criteria.clone(), self.world);
        let rules = [
            (Rule::Window, true),
            (Rule::Keywords, !self.query.keywords.is_empty()),
            (Rule::Places, !self.query.places.is_empty()),
            (Rule::MinUserVisits, true),
        ];
        let before = self.users_left(self.left.len() - 1);
        let mut failures = vec![None; self.world.network.users.len()];
        before.for_each(|user| failures[user.index()] = tests.failure(user));
        for (rule, _) in rules.into_iter().filter(|&(_, is_in_force)| is_in_force) {
            self.add(rule, |_, user| failures[user.index()].is_none_or(|failed| failed > rule));
        }
    }

    fn search(&mut self, rules: &Rules, goal: Goal<'_>, budget: u64) {
        let total = &mut StepBudget::unlimited();
        let Some(kernel) = search::find_kernel(rules, self.world, total) else { return };
        let kernel = search::measure_kernel(kernel, rules, self.world, Trim { budget, keep: goal.previous }, total);
        self.found = search::solve(&kernel, goal, budget, u64::MAX).unwrap_or_default();
        if !goal.previous.is_empty() && !self.found.users.is_empty() {
            let largest = search::search_kernel(&kernel, budget, self.found.users.len(), total);
            self.rival = (largest.users.len() > self.found.users.len()).then_some(largest);
        }
    }

    fn test_together(&mut self, rules: &Rules, budget: u64, asked: &[String]) {
        let (scope, network) = (&mut Scope::default(), self.world.network);
        let limits =
            Limits { budget, total: StepBudget::unlimited(), reading: u64::MAX, at_least: &[], may_take_anyone: false };
        let mut blame = Blame::new(self.query, rules, &self.found, self.world, scope, limits);
        self.left.extend(blame.survivors().map(|(rule, users)| (rule, users.iter().map(|it| it.index()).collect())));
        self.left.push((Rule::Search, self.found.users.iter().map(|&user| user.index()).collect()));
        self.ended_at = blame.ending().map(|rule| self.stage_of(rule));

        let mut outsiders: Vec<UserIx> = asked.iter().filter_map(|id| network.befriended(id)).collect();
        outsiders.retain(|user| !self.found.users.contains(user));
        let blamed = outsiders.iter().zip(blame.rules_of(&outsiders));
        self.blamed = blamed.filter_map(|(&user, rule)| Some((user, rule?))).collect();
    }

    /// Adds a stage that tests each user alone.
    pub fn add(&mut self, rule: Rule, passes: impl Fn(&Self, UserIx) -> bool) {
        let before = self.left.last().into_iter().flat_map(|(_, users)| users.ones());
        self.left.push((rule, before.filter(|&user| passes(self, UserIx::from_index(user))).collect()));
    }

    /// The position of a rule's stage. A rule that has none is at the next.
    pub fn stage_of(&self, rule: Rule) -> usize {
        self.left.iter().position(|&(other, _)| other >= rule).unwrap_or(self.left.len() - 1)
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
        let keywords = &self.world.network.keywords;
        self.world.counts.of(user).iter().filter(|tally| keywords.matches(tally.place, &self.criteria.wanted))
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
        let thresholds = self.criteria.thresholds;
        let visits = visits_asked(&self.criteria);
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
            Rule::Search | Rule::Seed => "meet every rule together".to_owned(),
        }
    }
}

/// Such as "3 visits", or "3 visits (a member needs 1)".
pub fn visits_asked(rules: &Criteria) -> String {
    let (to_join, to_stay) = (rules.thresholds.user_visits, rules.least_visits_needed());
    let visits = count(to_join as usize, "visit");
    if to_stay < to_join { format!("{visits} (a member needs {to_stay})") } else { visits }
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
