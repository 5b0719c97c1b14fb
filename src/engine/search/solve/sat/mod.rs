//! Proves a community the best by *core-guided* search (the OLL algorithm), with a SAT solver.
//!
//! The solver is asked for a community with every user. It answers with a *core*: a few users who cannot all be members.
//! That is one certain loss, so they are replaced by the wish that only one of them goes, and it is asked again. Each
//! core lowers the bound by one, and the first community that meets every wish meets the bound.
//!
//! So the losses of independent choices add up, where branching multiplies them. The proof is in clauses and whole
//! numbers, and nothing is rounded.

mod counter;
mod cuts;
mod formula;
mod rules;

use std::mem;

use batsat::Lit;
use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use self::counter::Counter;
use self::formula::{Effort, Verdict};
use self::rules::Encoding;
use super::branch_and_bound::{Objective, Search};

use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::Subproblem;

/// One call, after which the steps are looked at.
const ONE_CALL: Effort = Effort { conflicts: 1_000, decisions: u64::MAX };
/// A core with so many of one place's occasional visitors is better put in terms of how many of them go.
const CROWD: usize = 5;
/// For each try at leaving an assumption out of a core, beyond assuming the others.
const TO_SHRINK: Effort = Effort { conflicts: 30, decisions: 30 };

/// What a wish, which is an assumption of the solver, stands for.
#[derive(Clone, Copy)]
enum Wish {
    Member(usize),
    AtMost { counter: usize, failures: usize },
}

pub struct CoreSearch {
    encoding: Encoding,
    /// In the order in which they are assumed.
    assumptions: Vec<Lit>,
    wishes: HashMap<Lit, Wish>,
    counters: Vec<Counter>,
    /// Cores that have been counted but not yet replaced. Disjoint cores are the easiest, so all are found first.
    set_aside: Vec<Vec<(Lit, Wish)>>,
    /// No wanted community has more of the users who count.
    pub bound: usize,
    /// Set once a connected solution meets every wish. It is then the best, unless the formula is full.
    has_ended: bool,
}

impl CoreSearch {
    /// `None` if the subproblem, which is peeled, is too large.
    pub fn new(search: &mut Search<'_>, root: &Subproblem) -> Option<Self> {
        let (kernel, constraints) = (search.peeler.kernel, &search.peeler.constraints);

        let mut encoding = Encoding::of(kernel, root);
        let (counted, may_lose) = match search.objective {
            Objective::Kept => (&constraints.previous, usize::MAX),
            Objective::Size => (&root.users, constraints.may_lose(root)?),
        };
        encoding.add_constraints(constraints, root, may_lose);
        let users: Vec<usize> = by_place(kernel, root).filter(|&user| counted.contains(user)).collect();
        search.peeler.charge(encoding.formula.take_steps());
        (!encoding.formula.is_full()).then(|| Self {
            assumptions: users.iter().map(|&user| encoding.users[user]).collect(),
            wishes: users.iter().map(|&user| (encoding.users[user], Wish::Member(user))).collect(),
            encoding,
            counters: Vec::new(),
            set_aside: Vec::new(),
            bound: users.len(),
            has_ended: false,
        })
    }

    /// Lowers the bound and improves the best community, until they meet or the steps reach `until`.
    pub fn advance(&mut self, search: &mut Search<'_>, root: &Subproblem, until: u64) {
        while self.bound > search.floor() && search.peeler.steps < until && !self.has_ended {
            match self.encoding.formula.solve(&self.assumptions, ONE_CALL) {
                Verdict::Core(core) => self.take_core(core, search.peeler.kernel, root),
                Verdict::Satisfied => self.take_solution(search, root),
                Verdict::Unknown => {}
            }
            search.peeler.charge(self.encoding.formula.take_steps());
        }
    }

    fn take_core(&mut self, core: Vec<Lit>, kernel: &Kernel, root: &Subproblem) {
        // The next core is likeliest among the assumptions that were not reached.
        let last = core.first().and_then(|last| self.assumptions.iter().position(|it| it == last));
        self.assumptions.rotate_left(last.unwrap_or(0));
        let core = self.shrink(core);
        if core.is_empty() {
            self.bound = 0;
        } else if !self.count_crowd(&core, kernel, root) {
            self.bound -= 1;
            let core = self.withdraw(&core);
            self.set_aside.push(core);
        }
    }

    /// Leaves out each assumption without which the rest are soon seen to fail.
    fn shrink(&mut self, mut core: Vec<Lit>) -> Vec<Lit> {
        let mut needed = 0;
        while needed < core.len() && core.len() > 1 {
            let left_out = core.remove(needed);
            let effort = Effort { decisions: core.len() as u64 + TO_SHRINK.decisions, ..TO_SHRINK };
            if let Verdict::Core(smaller) = self.encoding.formula.solve(&core, effort) {
                let smaller: HashSet<Lit> = smaller.into_iter().collect();
                needed = core[..needed].iter().filter(|it| smaller.contains(*it)).count();
                core.retain(|it| smaller.contains(it));
            } else {
                core.insert(needed, left_out);
                needed += 1;
            }
        }
        core
    }

    fn withdraw(&mut self, literals: &[Lit]) -> Vec<(Lit, Wish)> {
        let withdrawn = literals.iter().filter_map(|it| self.wishes.remove_entry(it)).collect();
        self.encoding.formula.spend(self.assumptions.len() as u64);
        let mut is_withdrawn = FixedBitSet::new();
        is_withdrawn.extend(literals.iter().map(|it| it.idx() as usize));
        self.assumptions.retain(|it| !is_withdrawn.contains(it.idx() as usize));
        withdrawn
    }

    fn wish_at_most(&mut self, counter: usize, failures: usize) {
        if failures < self.counters[counter].inputs() {
            let literal = self.counters[counter].at_most(failures, &mut self.encoding.formula);
            self.wishes.insert(literal, Wish::AtMost { counter, failures });
            self.assumptions.push(literal);
        }
    }

    /// Where any ten of thirty visitors must go, cores of single users would be endless. If a core looks like one of
    /// those, this has the wishes and the place's average speak of how many go, and says so.
    fn count_crowd(&mut self, core: &[Lit], kernel: &Kernel, root: &Subproblem) -> bool {
        if core.len() < CROWD {
            return false;
        }
        let mut lowering: Vec<(u32, u32)> = Vec::new();
        for literal in core {
            let Some(&Wish::Member(user)) = self.wishes.get(literal) else { continue };
            let low = kernel.visits_of[user].iter().filter(|it| kernel.thresholds.is_below_average(it.count));
            lowering.extend(low.filter(|it| root.places.contains(it.other as usize)).map(|it| (it.other, it.count)));
        }
        lowering.sort_unstable();
        let most = lowering.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).filter(|run| run.len() >= CROWD);
        let Some(&[(place, count), ..]) = most else { return false };

        let mut visitors = self.encoding.visitors(kernel, root, place as usize);
        let in_crowd = |visitor: &mut (u32, Lit)| visitor.0 == count && self.wishes.contains_key(&visitor.1);
        let crowd: Vec<Lit> = visitors.extract_if(.., in_crowd).map(|(_, member)| member).collect();
        self.withdraw(&crowd);
        let formula = &mut self.encoding.formula;
        let mut counter = Counter::of(&crowd);
        let mut staying = Counter::of(&crowd.iter().map(|&member| !member).collect::<Vec<_>>());
        for failures in 0..crowd.len() {
            let at_most = counter.at_most(failures, formula);
            let more = staying.at_most(crowd.len() - failures - 1, formula);
            formula.any([at_most, more]);
            visitors.push((count, at_most));
        }
        self.encoding.add_average(kernel.thresholds, place as usize, &visitors);
        self.counters.push(counter);
        self.wish_at_most(self.counters.len() - 1, 0);
        true
    }

    fn take_solution(&mut self, search: &mut Search<'_>, root: &Subproblem) {
        let mut members = FixedBitSet::with_capacity(root.users.len());
        members.extend(root.users.ones().filter(|&user| self.encoding.formula.holds(self.encoding.users[user])));
        search.offer(root, &members);
        let qualifying = search.peeler.qualifying(&members, &root.places);
        let breaks_averages = self.encoding.add_broken_averages(search.peeler.kernel, root, &qualifying);
        let has_parts = cuts::add(&mut self.encoding, &mut search.peeler, root, &members, &qualifying);
        self.has_ended = !breaks_averages && !has_parts && self.set_aside.is_empty();
        for core in mem::take(&mut self.set_aside) {
            self.replace(core);
        }
    }

    /// Has the wishes allow for the one loss that a core has been counted as.
    fn replace(&mut self, core: Vec<(Lit, Wish)>) {
        let literals: Vec<Lit> = core.iter().map(|&(literal, _)| literal).collect();
        self.encoding.formula.any(literals.iter().map(|&literal| !literal));
        for (_, wish) in core {
            if let Wish::AtMost { counter, failures } = wish {
                self.wish_at_most(counter, failures + 1);
            }
        }
        self.counters.push(Counter::of(&literals));
        self.wish_at_most(self.counters.len() - 1, 1);
    }
}

/// The users, with those who share a place near each other.
fn by_place<'a>(kernel: &'a Kernel, root: &'a Subproblem) -> impl Iterator<Item = usize> + 'a {
    let mut listed = FixedBitSet::with_capacity(root.users.len());
    let visitors = root.places.ones().flat_map(|place| &kernel.visitors_of[place]).map(|it| it.other as usize);
    visitors.filter(move |&user| root.users.contains(user) && !listed.put(user))
}
