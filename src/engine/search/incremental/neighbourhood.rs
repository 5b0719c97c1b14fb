//! What there is around a seed who has passed their own tests, and what each change does to it.

use std::mem;

use super::kept_peel::KeptPeel;
use super::pending::PendingChanges;
use super::stale::Stale;
use crate::engine::network::UserIx;
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::candidates::{Candidates, Scope, ScopeChecker, SeedView};
use crate::engine::search::rules::{Rules, World};

pub struct Neighbourhood {
    pub seed: SeedView,
    pub candidates: Candidates,
    /// `None` if the next peel starts from scratch.
    pub peel: Option<Box<KeptPeel>>,
    /// How many candidates have failed since they were found anew.
    failures: usize,
}

impl Neighbourhood {
    pub fn new(seed: SeedView, rules: &Rules) -> Self {
        Self { seed, candidates: Candidates::of_seed(rules.seed), peel: None, failures: 0 }
    }

    pub fn bytes(&self) -> usize {
        self.seed.bytes() + self.candidates.bytes() + self.peel.as_ref().map_or(0, |peel| peel.bytes())
    }

    /// What peeling will take, and whether it goes on from the last peel.
    pub fn peeling_steps(&self) -> (u64, bool) {
        match self.peel.as_ref().and_then(|peel| peel.update_steps(&self.candidates)) {
            Some(steps) => (steps, true),
            None => (self.candidates.peeling_steps(), false),
        }
    }

    /// Repairs the scope and the candidates' friendships. Those who come into scope, or leave it, count as touched.
    pub fn follow_friendships(
        &mut self,
        pending: &mut PendingChanges,
        scope: &mut Scope,
        rules: &Rules,
        world: World<'_>,
        budget: &mut StepBudget,
    ) -> Result<Stale, OutOfSteps> {
        let candidates = &mut self.candidates;
        let mut checker = ScopeChecker::new(scope, rules, world);
        let repaired = if pending.any_friendship { None } else { checker.repair(&pending.friendships, budget)? };
        let Some(overturned) = repaired else {
            // One who was out of scope has no profile, and that may no longer hold.
            candidates.profiles.retain(|&user, _| !scope.excludes(user));
            *scope = Scope::default();
            return Ok(Stale::Candidates);
        };

        for user in overturned {
            pending.note_touch(user, false);
            match candidates.profiles.get_mut(&user) {
                // They may have passed their own tests, and been turned away afterwards.
                Some(profile) if !candidates.positions.contains_key(&user) => *profile = None,
                Some(_) => {}
                None => _ = candidates.active.remove(&user),
            }
        }
        let inside = candidates.relink(&pending.friendships, rules, world);
        if let Some(peel) = &mut self.peel {
            peel.note_friendships(&inside);
        }
        Ok(if candidates.may_grow() {
            Stale::Frontier
        } else if inside.is_empty() {
            Stale::Nothing
        } else {
            Stale::Peel
        })
    }

    /// For a seed who still passes their own tests, and now has this view.
    pub fn renew_seed(&mut self, newer: SeedView, moved: bool, rules: &Rules, world: World<'_>) -> Stale {
        let same_profile = newer.profile == self.seed.profile;
        if !self.seed.renew(newer, moved, rules, world) {
            Stale::Seed
        } else if same_profile {
            Stale::Nothing
        } else {
            self.peel = None;
            Stale::Peel
        }
    }

    /// For any other user who was touched. `in_kernel` may be true of some who are not.
    pub fn reexamine(
        &mut self,
        user: UserIx,
        is_allowed: bool,
        in_kernel: bool,
        rules: &Rules,
        world: World<'_>,
    ) -> Stale {
        let Self { seed, candidates, peel, failures } = self;
        let Some(profile) = candidates.profiles.get_mut(&user) else {
            // Never examined, so all that can matter is that they have become active.
            if !is_allowed || candidates.active.contains(&user) || !rules.is_active(user, world) {
                return Stale::Nothing;
            }
            candidates.active.insert(user);
            return if candidates.reconsider(user, rules, world) { Stale::Frontier } else { Stale::Nothing };
        };
        let before = mem::replace(profile, if is_allowed { seed.profile_of(user, rules, world) } else { None });
        if before == *profile {
            return Stale::Nothing;
        }
        let Some(&position) = candidates.positions.get(&user) else {
            let may_join = before.is_none() && candidates.reconsider(user, rules, world);
            return if may_join { Stale::Frontier } else { Stale::Nothing };
        };
        if let Some(peel) = peel {
            peel.note_profile(position as usize);
        }

        // The peel removes a candidate who has failed, so they are cleared out only once they are most of the list.
        *failures += usize::from(profile.is_none());
        if *failures > candidates.users.len() / 2 + 4 {
            return Stale::Candidates;
        }
        let is_no_better = match (&before, &*profile) {
            (_, None) => true,
            (None, Some(_)) => false,
            (Some(before), Some(now)) => now.is_no_better_than(before),
        };
        if is_no_better && !in_kernel { Stale::Nothing } else { Stale::Peel }
    }
}
