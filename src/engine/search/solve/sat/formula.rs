//! Clauses in a SAT solver, whose work is counted in steps.

use std::cell::Cell;
use std::cmp::Reverse;
use std::mem;

use batsat::{Callbacks, ClauseKind, Lit, Solver, SolverInterface, SolverOpts, lbool};
use hashbrown::HashMap;

use crate::engine::fuel;

/// A formula with more literals than this takes too much memory, and would not be solved.
const MOST_LITERALS: usize = 2_000_000;

// The figures come from profiles.
const STEPS_PER_LITERAL: u64 = 12;
const STEPS_PER_PROPAGATION: u64 = 12;
/// A propagation takes a step more for each so many literals, as less of the formula is in the cache.
const LITERALS_PER_STEP: u64 = 20_000;
const STEPS_PER_DECISION: u64 = 24;
const STEPS_PER_CONFLICT: u64 = 2_000;
const STEPS_PER_CALL: u64 = 100;

/// How far one call of the solver may go.
#[derive(Clone, Copy, Default)]
pub struct Effort {
    pub conflicts: u64,
    pub decisions: u64,
}

pub enum Verdict {
    Satisfied,
    /// These assumptions cannot all hold. With none, the clauses contradict each other.
    Core(Vec<Lit>),
    Unknown,
}

/// Stops the solver once a call has used up its effort.
#[derive(Default)]
struct Meter {
    conflicts_left: u64,
    decisions_left: Cell<u64>,
}

impl Callbacks for Meter {
    fn on_new_clause(&mut self, _: &[Lit], kind: ClauseKind) {
        self.conflicts_left = self.conflicts_left.saturating_sub(u64::from(kind == ClauseKind::Learnt));
    }

    /// The solver asks before each decision.
    fn stop(&self) -> bool {
        self.decisions_left.replace(self.decisions_left.get().saturating_sub(1)) == 0 || self.conflicts_left == 0
    }
}

pub struct Formula {
    solver: Solver<Meter>,
    /// A literal that always holds.
    pub truth: Lit,
    clause: Vec<Lit>,
    literals: usize,
    /// The steps since they were last taken.
    steps: u64,
}

impl Formula {
    pub fn new() -> Self {
        let mut solver = Solver::new(SolverOpts::default(), Meter::default());
        let truth = Lit::new(solver.new_var_default(), true);
        solver.add_clause_reuse(&mut vec![truth]);
        Self { solver, truth, clause: Vec::new(), literals: 0, steps: 0 }
    }

    pub fn spend(&mut self, steps: u64) {
        self.steps += steps;
        fuel::burn(steps);
    }

    pub fn take_steps(&mut self) -> u64 {
        mem::take(&mut self.steps)
    }

    /// Once it is, sums are left out in whole or in part. That loses no solution, but lets in false ones.
    pub fn is_full(&self) -> bool {
        self.literals > MOST_LITERALS
    }

    pub fn variable(&mut self) -> Lit {
        self.spend(4 * STEPS_PER_LITERAL);
        Lit::new(self.solver.new_var_default(), true)
    }

    /// Demands that one of these holds.
    pub fn any(&mut self, literals: impl IntoIterator<Item = Lit>) {
        self.clause.clear();
        self.clause.extend(literals);
        self.literals += self.clause.len();
        self.spend(STEPS_PER_LITERAL * self.clause.len() as u64);
        self.solver.add_clause_reuse(&mut self.clause);
    }

    /// Demands, if `condition` holds, that the weights of the terms that hold add up to `least`. It is a decision
    /// diagram, with a variable for each sum that can be still lacking after each term.
    pub fn at_least(&mut self, condition: Lit, mut terms: Vec<(u64, Lit)>, least: u64) {
        terms.sort_by_key(|&(weight, _)| Reverse(weight));
        let mut remaining: u64 = terms.iter().map(|(weight, _)| weight).sum();
        if remaining < least {
            return self.any([!condition]);
        } else if least == 0 {
            return;
        } else if terms.iter().all(|&(weight, _)| weight >= least) {
            return self.any(terms.iter().map(|&(_, term)| term).chain([!condition]));
        }
        let mut layer = vec![(least, condition)];
        let mut known = HashMap::new();
        for (weight, term) in terms {
            if self.is_full() {
                return;
            }
            remaining -= weight;
            known.clear();
            for (lacking, node) in mem::take(&mut layer) {
                let mut next = |lacking: u64, formula: &mut Self| match lacking {
                    0 => formula.truth,
                    _ if lacking > remaining => !formula.truth,
                    _ => *known.entry(lacking).or_insert_with(|| {
                        let next = formula.variable();
                        layer.push((lacking, next));
                        next
                    }),
                };
                let (with, without) = (next(lacking.saturating_sub(weight), self), next(lacking, self));
                self.any([!node, with]);
                self.any([!node, term, without]);
            }
        }
    }

    pub fn solve(&mut self, assumptions: &[Lit], effort: Effort) -> Verdict {
        *self.solver.cb_mut() = Meter { conflicts_left: effort.conflicts, decisions_left: effort.decisions.into() };
        let before = self.solver_steps();
        let verdict = self.solver.solve_limited(assumptions);
        self.spend(self.solver_steps() - before + STEPS_PER_CALL + assumptions.len() as u64 / 4);
        if verdict == lbool::TRUE {
            Verdict::Satisfied
        } else if verdict == lbool::FALSE {
            Verdict::Core(self.solver.unsat_core().iter().map(|&literal| !literal).collect())
        } else {
            Verdict::Unknown
        }
    }

    fn solver_steps(&self) -> u64 {
        (STEPS_PER_PROPAGATION + self.literals as u64 / LITERALS_PER_STEP) * self.solver.num_propagations()
            + STEPS_PER_DECISION * self.solver.num_decisions()
            + STEPS_PER_CONFLICT * self.solver.num_conflicts()
    }

    /// After [`Verdict::Satisfied`].
    pub fn holds(&self, literal: Lit) -> bool {
        self.solver.value_lit(literal) == lbool::TRUE
    }
}
