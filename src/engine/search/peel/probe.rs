//! Tries each undecided user as a member, and drops those with whom the rules of visits fail.
//!
//! The peel leaves a user in who would pull down a place that a chosen user needs, or the very places that they need
//! themselves. Branching would find that out one user to a node, and a node reads the whole subproblem. A probe reads
//! only what the user touches.

use super::peeler::Peeler;
use super::subproblem::Subproblem;

/// A node's probes stop at a few times what the node costs anyway, so that the budget is looked at between nodes.
const LEAST_STEPS: u64 = 1_000_000;
const STEPS_PER_USER: u64 = 200;

impl Peeler<'_> {
    /// Probes and peels a peeled subproblem in turn, until neither drops anyone or the steps for it run out. Says whether
    /// anything is left.
    pub fn probe(&mut self, sub: &mut Subproblem, floor: usize) -> bool {
        if !self.kernel.thresholds.average_matters() {
            return true;
        }
        let until = self.probing_ends.min(self.steps + LEAST_STEPS + STEPS_PER_USER * sub.size as u64);
        while self.steps < until {
            let mut refuted = Vec::new();
            let averages = &mut vec![None; self.kernel.places.len()];
            for user in sub.undecided().ones() {
                if self.steps < until
                    && self.lowers_a_place_too_far(sub, user, averages)
                    && !self.holds_with(sub, user, floor)
                {
                    refuted.push(user);
                }
            }
            if refuted.is_empty() && !(self.kernel.thresholds.shared_places && self.drop_users_with_no_chain(sub)) {
                return true;
            }
            for user in refuted {
                self.remove(sub, user);
            }
            if !self.peel(sub, floor) {
                return false;
            }
        }
        true
    }

    /// Whether choosing a user would rule out a place. `averages` keeps the best averages that have been worked out.
    fn lowers_a_place_too_far(&mut self, sub: &Subproblem, user: usize, averages: &mut [Option<(u64, u32)>]) -> bool {
        let kernel = self.kernel;
        for it in &kernel.visits_of[user] {
            let place = it.other as usize;
            self.steps += 1;
            if kernel.thresholds.is_below_average(it.count) && sub.places.contains(place) {
                let (visits, visitors) = *averages[place].get_or_insert_with(|| {
                    self.steps += kernel.visitors_of[place].len() as u64;
                    self.best_average(sub, place)
                });
                if !kernel.thresholds.meets_average(visits + u64::from(it.count), visitors + 1) {
                    return true;
                }
            }
        }
        false
    }

    fn holds_with(&mut self, sub: &Subproblem, user: usize, floor: usize) -> bool {
        let mut trial = sub.clone();
        self.steps += 100 + (sub.edges.len() / 256) as u64;
        self.choose(&mut trial, user);
        self.drop_by_visits(&mut trial, floor);
        self.forget_changes();
        trial.is_feasible(floor) && self.constraints.may_lose(&trial).is_some()
    }
}
