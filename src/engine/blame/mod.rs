//! Which rule keeps a user out of a seed's answer. `explain` and `left_because` both ask here.
//!
//! The rules are applied in the order of [`Rule`], and the first that fails is blamed.
//!
//! 1. Those before `k` test each user [`alone`]. If the seed fails one, everyone who passes has [`Rule::Seed`].
//! 2. From `k` on users depend on each other, so each of those [`stages`] is the search's own kernel under the rules so
//!    far. If the answer is empty, the rule that ended it is blamed for everyone who came that far.
//! 3. A user who passes them all has a [`conflict`] with the community that was chosen.

mod alone;
mod conflict;
mod ended_group;
mod stages;

use std::cell::OnceCell;

use hashbrown::HashSet;

pub use self::alone::{VisitTests, scope_failure};
pub use self::conflict::Conflicts;
pub use self::ended_group::blame_ended_group;
pub use self::stages::rules_up_to;
use crate::engine::model::{Query, Rule};
use crate::engine::network::UserIx;
use crate::engine::search::{
    self, Criteria, Kernel, Rules, Scope, ScopeChecker, SeedView, Solution, StepBudget, Trim, World,
};
use crate::engine::window::Tally;

/// A walk from a user towards the seed gives up after finding so many others.
const LONGEST_WALK: usize = 24;
/// Among more old and new members than this no stage is made, and a leaver is judged against the community as it is.
const MOST_TO_READ: usize = 2_000;

/// How much work blame may take.
pub struct Limits<'a> {
    /// For each search.
    pub budget: u64,
    pub total: StepBudget,
    /// For each reading of all the seed's candidates.
    pub reading: u64,
    /// If that is too little, only these users are read. A user whom others would have tied in then gets an earlier rule.
    pub at_least: &'a [UserIx],
    /// Whether the answer may take any candidate. That of a group may not take those of another.
    pub may_take_anyone: bool,
}

pub struct Blame<'a> {
    rules: &'a Rules,
    answer: &'a Solution,
    members: OnceCell<HashSet<UserIx>>,
    /// Once it has been needed, the seed's view if they have one.
    seed: Option<Option<SeedView>>,
    world: World<'a>,
    visits: VisitTests<'a>,
    scope: ScopeChecker<'a>,
    limits: Limits<'a>,
    /// The rules from `k` on, each with the query as far as that rule.
    rules_so_far: Vec<(Rule, Criteria)>,
    /// For each of those, its stage if that has been needed.
    stages: Vec<Option<Stage>>,
    /// Those who are asked about and pass their own tests.
    passing: Vec<UserIx>,
    /// Who of those and the members is left after each stage so far.
    among_known: Vec<HashSet<UserIx>>,
}

struct Stage {
    rule: Rule,
    survivors: HashSet<UserIx>,
    /// Whether it is proven that no community meets the rules so far.
    has_no_community: bool,
}

impl<'a> Blame<'a> {
    pub fn new(
        query: &Query,
        rules: &'a Rules,
        answer: &'a Solution,
        world: World<'a>,
        scope: &'a mut Scope,
        limits: Limits<'a>,
    ) -> Self {
        let visits = VisitTests::new(query, rules.criteria.clone(), world);
        let (scope, rules_so_far) = (ScopeChecker::new(scope, rules, world), rules_up_to(rules));
        let stages = rules_so_far.iter().map(|_| None).collect();
        let (members, seed, passing, among_known) = Default::default();
        Self { rules, answer, members, seed, world, visits, scope, limits, rules_so_far, stages, passing, among_known }
    }

    /// The rule of each of some users who are not in the answer. `None` stands for a [conflict](Conflicts).
    pub fn rules_of(&mut self, users: &[UserIx]) -> Vec<Option<Rule>> {
        let mut rules: Vec<Option<Rule>> = users.iter().map(|&user| self.own_failure(user)).collect();
        if self.answer.users.is_empty() && self.own_failure(self.rules.seed).is_some() {
            return rules.into_iter().map(|rule| rule.or(Some(Rule::Seed))).collect();
        }
        let ending = self.ending();
        self.passing = users.iter().zip(&rules).filter(|(_, rule)| rule.is_none()).map(|(&user, _)| user).collect();
        self.among_known.clear();
        for (&user, rule) in users.iter().zip(&mut rules).filter(|(_, rule)| rule.is_none()) {
            *rule = self.failure_among_others(user, ending.unwrap_or(Rule::Search)).or(ending);
        }
        rules
    }

    /// For an empty answer, the first rule with which there is no community.
    pub fn ending(&mut self) -> Option<Rule> {
        if !self.answer.users.is_empty() {
            return None;
        }
        if let Some(rule) = self.ending_by_own_tests() {
            return Some(rule);
        }
        let is_proven = self.answer.is_optimal();
        let ending = (0..self.stages.len()).find(|&position| is_proven && self.stage(position).has_no_community);
        Some(ending.map_or(Rule::Search, |position| self.rules_so_far[position].0))
    }

    /// The rules from `k` on, and who is left after each.
    pub fn survivors(&mut self) -> impl Iterator<Item = (Rule, &HashSet<UserIx>)> {
        (0..self.stages.len()).for_each(|position| _ = self.stage(position));
        self.stages.iter().flatten().map(|stage| (stage.rule, &stage.survivors))
    }

    fn own_failure(&mut self, user: UserIx) -> Option<Rule> {
        self.visits.failure_around(self.rules.seed, user, &mut self.scope)
    }

    /// The first rule before `k` that removes the seed or their last friend, if one does.
    fn ending_by_own_tests(&mut self) -> Option<Rule> {
        let of_seed = self.own_failure(self.rules.seed);
        let mut of_last_friend = Rule::User;
        for &friend in self.world.network.friendships.of(self.rules.seed) {
            match self.own_failure(friend) {
                Some(rule) => of_last_friend = of_last_friend.max(rule),
                None => return of_seed,
            }
        }
        Some(of_seed.map_or(of_last_friend, |rule| rule.min(of_last_friend)))
    }

    /// The first stage that removes a user, among those before `end`.
    fn failure_among_others(&mut self, user: UserIx, end: Rule) -> Option<Rule> {
        if end <= Rule::K {
            return None;
        }
        let joins_members = self.has_close_member(user);
        if !joins_members && self.stages[0].is_none() && self.is_cut_off(user) {
            return Some(Rule::K);
        }
        for position in 0..self.stages.len() {
            let rule = self.rules_so_far[position].0;
            // Without rivals the answer is all that the last stage leaves.
            let is_answer =
                position + 1 == self.stages.len() && !self.rules.has_rivals() && self.limits.may_take_anyone;
            if rule >= end {
                break;
            } else if joins_members && self.survives_beside_members(user, rule) {
                continue;
            } else if !is_answer && self.limits.at_least.len() > MOST_TO_READ {
                break;
            } else if is_answer || !self.survives(user, position) {
                return Some(rule);
            }
        }
        None
    }

    /// Making a stage means finding all the seed's candidates, so it is the last resort.
    fn survives(&mut self, user: UserIx, position: usize) -> bool {
        if self.stages[position].is_none() {
            if self.rules_so_far[position].0 == Rule::MaxDistanceM && self.is_too_far_alone(user) {
                return false;
            }
            if self.survives_among_known(user, position) {
                return true;
            }
        }
        self.stage(position).survivors.contains(&user)
    }

    /// More users never make the peel remove anyone, so whoever is left among a few is left among all.
    fn survives_among_known(&mut self, user: UserIx, position: usize) -> bool {
        for next in self.among_known.len()..=position {
            let users = match self.among_known.last() {
                Some(left) => left.iter().copied().collect(),
                None => [&self.answer.users[..], &self.passing].concat(),
            };
            let kernel = self.kernel_among(users, next);
            self.among_known.push(kernel.into_iter().flat_map(|kernel| kernel.users).collect());
        }
        self.among_known[position].contains(&user)
    }

    /// What a stage leaves of some users who are known to be within the seed's reach.
    fn kernel_among(&mut self, users: Vec<UserIx>, position: usize) -> Option<Kernel> {
        let rules = self.rules_so_far[position].1.with_no_scope().around(self.rules.seed);
        if users.is_empty() {
            None
        } else {
            search::find_kernel_among(&users, &rules, self.world, &mut self.limits.total)
        }
    }

    /// True only if a user and the members are a truss. The members survive every stage, so this needs no reading of others.
    fn has_close_member(&self, user: UserIx) -> bool {
        let members = self.members.get_or_init(|| self.answer.users.iter().copied().collect());
        let triangles = self.world.triangles(self.rules.thresholds);
        triangles.needed <= 1 && triangles.has_close_friend(user, |friend| members.contains(&friend))
    }

    /// For such a user, true only if they survive a rule's stage.
    fn survives_beside_members(&self, user: UserIx, rule: Rule) -> bool {
        let Self { rules, world, answer, .. } = self;
        let is_of_seed = |place| world.counts.of(rules.seed).iter().any(|tally| tally.place == place);
        let can_average = |tally: &&Tally| {
            let is_wanted = world.network.keywords.matches(tally.place, &rules.wanted);
            answer.places.contains(&tally.place)
                || is_wanted && !rules.thresholds.is_below_average(tally.count) && !is_of_seed(tally.place)
        };
        let visits = || world.counts.of(user).iter().filter(can_average).map(|it| u64::from(it.count)).sum::<u64>();
        rule == Rule::K || rule == Rule::MinPlaceVisits && visits() >= rules.visits_needed(user)
    }

    /// Whether distances part a user and the seed whoever else is a member. Then nobody else need be measured.
    fn is_too_far_alone(&mut self, user: UserIx) -> bool {
        let seed = self.seed.get_or_insert_with(|| SeedView::of(self.rules, self.world));
        seed.as_mut().is_none_or(|seed| seed.profile_of(user, self.rules, self.world).is_none())
    }

    /// Whether a short walk shows that close friendships do not join a user to the seed. Most who fail `k` have simply
    /// lost their friends, and then the seed's candidates need not be found.
    fn is_cut_off(&mut self, user: UserIx) -> bool {
        let Self { rules, world, scope, .. } = self;
        let passes = |other| rules.is_active(other, *world) && (other == rules.seed || scope.contains(other));
        let gives_up = |other, found| other == rules.seed || found >= LONGEST_WALK;
        user != rules.seed && world.triangles(rules.thresholds).component(user, passes, gives_up).is_some()
    }

    /// For an empty answer, ask for the stages in order.
    fn stage(&mut self, position: usize) -> &Stage {
        let stage = self.stages[position].take().unwrap_or_else(|| self.make_stage(position));
        self.stages[position].insert(stage)
    }

    fn make_stage(&mut self, position: usize) -> Stage {
        let (rule, ref so_far) = self.rules_so_far[position];
        let (rules, world) = (so_far.around(self.rules.seed), self.world);
        let earlier = self.stages[..position].iter().flatten().next_back();
        let has_ended = position + 1 == self.stages.len() || earlier.is_some_and(|it| it.has_no_community);
        let Limits { total, reading, at_least, .. } = &mut self.limits;
        let kernel = match earlier {
            // Each stage lies within the one before.
            Some(earlier) => self.kernel_among(Vec::from_iter(earlier.survivors.iter().copied()), position),
            None => search::find_kernel_within(&rules, world, &mut StepBudget::new(total.left.min(*reading)))
                .unwrap_or_else(|_| search::find_kernel_among(at_least, &rules, world, total)),
        };
        // Candidates can be left and yet exclude each other, which only a search shows.
        let Limits { budget, total, .. } = &mut self.limits;
        let may_hold = |kernel| !has_ended && may_hold_community(kernel, &rules, world, *budget, total);
        let has_no_community = self.answer.upper_bound == 0 && !kernel.as_ref().is_some_and(may_hold);
        Stage { rule, survivors: kernel.into_iter().flat_map(|kernel| kernel.users).collect(), has_no_community }
    }
}

/// False if a search proves that a kernel holds no community. It leaves half of `total` for later searches.
fn may_hold_community(kernel: &Kernel, rules: &Rules, world: World<'_>, budget: u64, total: &mut StepBudget) -> bool {
    let budget = budget.min(total.left / 2);
    let kernel = search::measure_kernel(kernel.clone(), rules, world, Trim::to(budget), total);
    search::search_kernel(&kernel, budget, 0, total).upper_bound > 0
}
