//! The community that keeps the most of some members, with any of them as its seed.

use hashbrown::HashSet;

use super::searcher::{QUICK_BUDGET, Searcher};
use crate::engine::network::UserIx;
use crate::engine::search::{Filter, Goal, OutOfSteps, Scope, ScopeChecker, Solution};

/// A seed, and a community of that seed, which may be empty.
pub struct Seeded {
    /// `None` if its id is no longer held.
    pub seed: Option<UserIx>,
    pub solution: Solution,
}

pub struct AnySeed<'a> {
    pub members: &'a [UserIx],
    pub is_member: Filter<'a>,
    /// Who may be in the community, if not only the members.
    pub others: Option<Filter<'a>>,
    /// For all the searches together. They go on past it until some community is found.
    pub steps: u64,
}

impl<'a> AnySeed<'a> {
    /// What is sought under each seed.
    pub fn goal(&self) -> Goal<'a> {
        if self.others.is_none() {
            return Goal::default();
        }
        // A group need not be the largest that keeps as many, only maximal, and growing it proves that far more cheaply.
        Goal { previous: self.members, size_budget: Some(QUICK_BUDGET), ..Goal::default() }
    }

    fn goal_above(&self, kept: usize) -> Goal<'a> {
        match self.others {
            Some(_) => Goal { least_kept: kept + 1, ..self.goal() },
            None => Goal { floor: kept, ..self.goal() },
        }
    }

    fn among(&self) -> Filter<'a> {
        self.others.unwrap_or(self.is_member)
    }

    fn kept_by(&self, solution: &Solution) -> usize {
        solution.users.iter().filter(|&&user| (self.is_member)(user)).count()
    }

    /// Given the best community of one seed, tries the other members as the seed. Ties go to the earlier.
    pub fn improve(&self, mut best: Seeded, searcher: &mut Searcher<'_>) -> Result<Seeded, OutOfSteps> {
        let mut kept = self.kept_by(&best.solution);
        if kept == self.members.len() {
            return Ok(best);
        }
        let mut untried: Vec<UserIx> = self.members.iter().copied().filter(|&user| Some(user) != best.seed).collect();
        searcher.sort_seeds(&mut untried, self.is_member);
        untried.reverse();
        let steps_at_start = searcher.allowance.left;
        let mut is_new_best = true;
        while kept < self.members.len() {
            if is_new_best {
                self.rule_out_seeds(&mut untried, &best.solution, searcher)?;
                is_new_best = false;
            }
            let Some(seed) = untried.pop() else { break };
            if kept > 0 && steps_at_start - searcher.allowance.left > self.steps {
                best.solution.mark_unproven();
                break;
            }
            if !reaches_more_than(kept, seed, self.members, searcher) {
                continue;
            }
            let Some(kernel) = searcher.kernel(seed, self.among(), self.members)? else { continue };
            let solution = searcher.solve(&kernel, self.goal_above(kept))?;
            if !solution.users.is_empty() {
                kept = self.kept_by(&solution);
                best = Seeded { seed: Some(seed), solution };
                is_new_best = true;
            } else if kept == 0 || self.others.is_none() {
                // The bound is on size. So it speaks of the members kept only if there are none, or nobody else.
                best.solution.upper_bound = best.solution.upper_bound.max(solution.upper_bound);
            }
        }
        Ok(best)
    }

    /// A community that keeps more than the best has one of those whom the best drops. Where they are few, a search
    /// around each of them rules out most seeds, and usually all.
    fn rule_out_seeds(
        &self,
        seeds: &mut Vec<UserIx>,
        best: &Solution,
        searcher: &mut Searcher<'_>,
    ) -> Result<(), OutOfSteps> {
        let kept = self.kept_by(best);
        if (self.members.len() - kept) * 2 > seeds.len() {
            return Ok(());
        }
        let in_best: HashSet<UserIx> = best.users.iter().copied().collect();
        let goal = Goal { size_budget: self.others.map(|_| 0), ..self.goal_above(kept) };
        let mut possible = HashSet::new();
        let steps_at_start = searcher.allowance.left;
        for &dropped in self.members.iter().filter(|&user| !in_best.contains(user)) {
            if steps_at_start - searcher.allowance.left > self.steps {
                return Ok(());
            }
            possible.extend(searcher.possible_seeds(dropped, self.among(), goal)?);
        }
        seeds.retain(|seed| possible.contains(seed));
        Ok(())
    }
}

/// Whether more than so many members are within a seed's hops and influence.
fn reaches_more_than(count: usize, seed: UserIx, members: &[UserIx], searcher: &Searcher<'_>) -> bool {
    let mut known = Scope::default();
    let mut scope = ScopeChecker::new(&mut known, &searcher.rules.around(seed), searcher.world);
    let fatal = members.len() - count;
    members.iter().filter(|&&member| !scope.contains(member)).take(fatal).count() < fatal
}
