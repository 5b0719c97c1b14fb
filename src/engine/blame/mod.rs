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

use hashbrown::HashSet;

pub use self::alone::{VisitTests, scope_failure};
pub use self::conflict::Conflicts;
pub use self::ended_group::blame_ended_group;
pub use self::stages::rules_up_to;
use crate::engine::model::{Query, Rule};
use crate::engine::network::UserIx;
use crate::engine::search::{self, Kernel, Rules, Scope, ScopeChecker, Solution, StepBudget, World};

/// A walk from a user towards the seed gives up after finding so many others.
const LONGEST_WALK: usize = 24;

/// How much work blame may take.
pub struct Limits<'a> {
    /// For each search.
    pub budget: u64,
    pub total: StepBudget,
    /// For each reading of all the seed's candidates.
    pub reading: u64,
    /// If that is too little, only these users are read. A user whom others would have tied in then gets an earlier rule.
    pub at_least: &'a [UserIx],
}

pub struct Blame<'a> {
    rules: &'a Rules,
    answer: &'a Solution,
    world: World<'a>,
    visits: VisitTests<'a>,
    scope: ScopeChecker<'a>,
    limits: Limits<'a>,
    /// The stages from `k` on, as far as they have been needed.
    stages: Vec<Stage>,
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
        Self { rules, answer, world, visits, scope: ScopeChecker::new(scope, rules, world), limits, stages: Vec::new() }
    }

    /// The rule of each of some users who are not in the answer. `None` stands for a [conflict](Conflicts).
    pub fn rules_of(&mut self, users: &[UserIx]) -> Vec<Option<Rule>> {
        let mut rules: Vec<Option<Rule>> = users.iter().map(|&user| self.own_failure(user)).collect();
        // Most fail a test of their own, and then nobody else is read at all.
        if rules.iter().all(Option::is_some) {
            return rules;
        }
        if self.answer.users.is_empty() && self.own_failure(self.rules.seed).is_some() {
            return rules.into_iter().map(|rule| rule.or(Some(Rule::Seed))).collect();
        }
        let ending = self.ending();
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
        let mut position = 0;
        while self.answer.is_optimal()
            && let Some(stage) = self.stage(position)
        {
            if stage.has_no_community {
                return Some(stage.rule);
            }
            position += 1;
        }
        Some(Rule::Search)
    }

    /// The rules from `k` on, and who is left after each.
    pub fn survivors(&mut self) -> impl Iterator<Item = (Rule, &HashSet<UserIx>)> {
        while self.stage(self.stages.len()).is_some() {}
        self.stages.iter().map(|stage| (stage.rule, &stage.survivors))
    }

    fn own_failure(&mut self, user: UserIx) -> Option<Rule> {
        let of_scope = if user == self.rules.seed { None } else { scope_failure(user, &mut self.scope) };
        of_scope.or_else(|| self.visits.failure(user))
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
        if self.stages.is_empty() && self.is_cut_off(user) {
            return Some(Rule::K);
        }
        let mut position = 0;
        while let Some(stage) = self.stage(position).filter(|stage| stage.rule < end) {
            if !stage.survivors.contains(&user) {
                return Some(stage.rule);
            }
            position += 1;
        }
        None
    }

    /// Whether a short walk shows that close friendships do not join a user to the seed. Most who fail `k` have simply
    /// lost their friends, and then the seed's candidates need not be found.
    fn is_cut_off(&mut self, user: UserIx) -> bool {
        let Self { rules, world, scope, .. } = self;
        let passes = |other| rules.is_active(other, *world) && (other == rules.seed || scope.contains(other));
        let gives_up = |other, found| other == rules.seed || found >= LONGEST_WALK;
        user != rules.seed && world.triangles(rules.thresholds).component(user, passes, gives_up).is_some()
    }

    /// Ask for the stages in order.
    fn stage(&mut self, position: usize) -> Option<&Stage> {
        if position == self.stages.len() {
            let all = rules_up_to(self.rules);
            let (rule, so_far) = all.get(position)?;
            let rules = so_far.around(self.rules.seed);
            let Limits { budget, total, reading, at_least } = &mut self.limits;
            let of_all = search::find_kernel_within(&rules, self.world, &mut StepBudget::new(total.left.min(*reading)));
            let kernel = of_all.unwrap_or_else(|_| {
                // The later stages have the same candidates to read.
                *reading = 0;
                search::find_kernel_among(at_least, &rules, self.world, total)
            });
            // Candidates can be left and yet exclude each other, which only a search shows.
            let is_empty = self.answer.upper_bound == 0;
            let has_ended = position + 1 == all.len() || self.stages.last().is_some_and(|it| it.has_no_community);
            let may_hold = |kernel| !has_ended && may_hold_community(kernel, &rules, self.world, *budget, total);
            let has_no_community = is_empty && !kernel.as_ref().is_some_and(may_hold);
            let survivors = kernel.into_iter().flat_map(|kernel| kernel.users).collect();
            self.stages.push(Stage { rule: *rule, survivors, has_no_community });
        }
        self.stages.get(position)
    }
}

/// False if a search proves that a kernel holds no community. It leaves half of `total` for later searches.
fn may_hold_community(kernel: &Kernel, rules: &Rules, world: World<'_>, budget: u64, total: &mut StepBudget) -> bool {
    let kernel = search::measure_kernel(kernel.clone(), rules, world, total);
    search::search_kernel(&kernel, budget.min(total.left / 2), 0, total).upper_bound > 0
}
