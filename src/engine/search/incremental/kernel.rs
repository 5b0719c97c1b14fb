//! The stages up to a measured kernel.

use std::mem;

use hashbrown::HashSet;

use super::pending::PendingChanges;
use crate::engine::network::UserIx;
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::candidates::{CandidateFinder, Candidates, Filter, Profiles, Scope, SeedView};
use crate::engine::search::far_pairs::FarPairs;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::rules::{Rules, World};
use crate::engine::search::{costs, reduce};

/// The earliest stage that is out of date. Every later stage is out of date with it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Stale {
    Nothing,
    FarPairs,
    Kernel,
    /// There may be more candidates.
    Frontier,
    /// The candidates must be found anew, though the profiles hold.
    Candidates,
    #[default]
    Seed,
}

/// What there is once the seed has passed their own tests.
struct Neighbourhood {
    seed: SeedView,
    candidates: Candidates,
    /// How many candidates have failed since they were found anew.
    failures: usize,
}

/// One seed's kernel, and what it was made from.
#[derive(Default)]
pub struct IncrementalKernel {
    stale: Stale,
    scope: Scope,
    neighbourhood: Option<Neighbourhood>,
    /// The last kernel that was measured.
    kernel: Option<Kernel>,
    /// Whether its too-far pairs still hold, for the users who are not in `moved`.
    pairs_hold: bool,
    moved: HashSet<UserIx>,
    /// What finding the candidates anew took last time.
    growing_steps: u64,
    /// Set when there may be other users to watch, and when the kernel becomes different. The owner clears them.
    pub watched_changed: bool,
    pub kernel_changed: bool,
}

impl IncrementalKernel {
    /// The kernel, if there is one, as of the last refresh that finished.
    pub fn get(&self) -> Option<&Kernel> {
        self.kernel.as_ref()
    }

    pub fn into_kernel(self) -> Option<Kernel> {
        self.kernel
    }

    /// Whether the seed fails on their own visits, so that no one else matters.
    pub fn ends_at_seed(&self) -> bool {
        self.stale == Stale::Nothing && self.neighbourhood.is_none()
    }

    /// The candidates, whose friends matter when they gain a visit to a place with a keyword.
    pub fn candidates(&self) -> &[UserIx] {
        self.neighbourhood.as_ref().map_or(&[], |it| &it.candidates.users)
    }

    /// The users other than the seed whose every touch may matter.
    pub fn examined(&self) -> impl Iterator<Item = UserIx> {
        self.neighbourhood.iter().flat_map(|it| it.candidates.profiles.keys().copied())
    }

    /// Roughly the memory that this takes, with the watching of its users.
    pub fn bytes(&self) -> usize {
        let neighbourhood = self.neighbourhood.as_ref().map_or(0, |it| it.seed.bytes() + it.candidates.bytes());
        neighbourhood + self.scope.bytes() + self.kernel.as_ref().map_or(0, Kernel::bytes)
    }

    /// Forgets all but what it cost, so that the next refresh starts from the seed.
    pub fn evict(&mut self) {
        *self = Self { growing_steps: self.growing_steps, ..Self::default() };
    }

    /// A guess at the steps that a refresh will take.
    pub fn expected_steps(&self) -> u64 {
        let growing = if self.stale >= Stale::Candidates { self.growing_steps } else { 0 };
        growing + self.peeling_steps()
    }

    fn peeling_steps(&self) -> u64 {
        self.neighbourhood.as_ref().map_or(0, |it| it.candidates.peeling_steps())
    }

    /// Brings the kernel up to date, and takes what it has dealt with out of `pending`. If `shortlist` lists
    /// candidates, the kernel is made from those, and the grown ones only say whom to watch. A user who comes
    /// into `among`, or leaves it, counts as touched.
    pub fn refresh(
        &mut self,
        pending: &mut PendingChanges,
        rules: &Rules,
        world: World<'_>,
        among: Filter<'_>,
        budget: &mut StepBudget,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Result<(), OutOfSteps> {
        self.take_changes(pending, rules, world, among, budget)?;
        if self.stale >= Stale::Frontier {
            self.grow(rules, world, among, budget)?;
        }
        if self.stale == Stale::Kernel {
            self.rebuild_kernel(rules, world, budget, shortlist)?;
        } else if self.stale == Stale::FarPairs
            && let (Some(kernel), Some(limit_m)) = (&mut self.kernel, rules.max_distance_m)
        {
            self.kernel_changed |= FarPairs { kernel, limit_m, world, budget }.remeasure(&self.moved)?;
        }
        self.stale = Stale::Nothing;
        self.pairs_hold = true;
        self.moved.clear();
        Ok(())
    }

    fn mark_stale(&mut self, stage: Stale) {
        self.stale = self.stale.max(stage);
    }

    fn in_kernel(&self, user: UserIx) -> bool {
        self.kernel.as_ref().is_some_and(|kernel| kernel.users.contains(&user))
    }

    /// Works out which stages the pending changes have made stale.
    fn take_changes(
        &mut self,
        pending: &mut PendingChanges,
        rules: &Rules,
        world: World<'_>,
        among: Filter<'_>,
        budget: &mut StepBudget,
    ) -> Result<(), OutOfSteps> {
        if mem::take(&mut pending.any_friendship) {
            self.scope = Scope::default();
            self.mark_stale(Stale::Candidates);
        }
        if mem::take(&mut pending.any_visit) {
            self.mark_stale(Stale::Seed);
            self.pairs_hold = false;
            pending.touched.clear();
        }
        world.counts.fetch(pending.touched.keys().copied());
        budget.try_spend(pending.touched.keys().map(|&user| costs::examining(user, rules, world)).sum())?;
        let mut touched = Vec::from_iter(mem::take(&mut pending.touched));
        // The seed comes first, as everyone else's profile depends on theirs.
        touched.sort_unstable_by_key(|&(user, _)| (user != rules.seed, user));
        for (user, moved) in touched {
            if moved && self.in_kernel(user) {
                self.moved.insert(user);
                self.mark_stale(Stale::FarPairs);
            }
            if self.stale == Stale::Seed {
                continue;
            }
            let stale = if user == rules.seed {
                self.reexamine_seed(moved, rules, world)
            } else {
                self.reexamine(user, among(user), rules, world)
            };
            self.mark_stale(stale);
        }
        Ok(())
    }

    fn reexamine_seed(&mut self, moved: bool, rules: &Rules, world: World<'_>) -> Stale {
        match (&mut self.neighbourhood, SeedView::of(rules, world)) {
            (None, None) => Stale::Nothing,
            (Some(Neighbourhood { seed, .. }), Some(newer)) => {
                let same_profile = newer.profile == seed.profile;
                if !seed.renew(newer, moved, rules, world) {
                    Stale::Seed
                } else if same_profile {
                    Stale::Nothing
                } else {
                    Stale::Kernel
                }
            }
            _ => Stale::Seed,
        }
    }

    fn reexamine(&mut self, user: UserIx, is_allowed: bool, rules: &Rules, world: World<'_>) -> Stale {
        let Some(Neighbourhood { seed, candidates, failures }) = &mut self.neighbourhood else { return Stale::Nothing };
        let Some(profile) = candidates.profiles.get_mut(&user) else {
            // Never examined, so all that can matter is that they have become active.
            if !is_allowed
                || candidates.active.contains(&user)
                || self.scope.excludes(user)
                || !rules.is_active(user, world)
            {
                return Stale::Nothing;
            }
            candidates.active.insert(user);
            return if candidates.reconsider(user, rules, world) { Stale::Frontier } else { Stale::Nothing };
        };
        let before = mem::replace(profile, if is_allowed { seed.profile_of(user, rules, world) } else { None });
        if !candidates.positions.contains_key(&user) {
            let now_passes = before.is_none() && profile.is_some();
            return if now_passes && candidates.reconsider(user, rules, world) {
                Stale::Frontier
            } else {
                Stale::Nothing
            };
        }

        // The peel removes a candidate who has failed, so they are cleared out only once they are most of the list.
        *failures += usize::from(before.is_some() && profile.is_none());
        if *failures > candidates.users.len() / 2 + 4 {
            return Stale::Candidates;
        }
        let is_no_better = match (&before, &*profile) {
            (_, None) => true,
            (None, Some(_)) => false,
            (Some(before), Some(now)) => now.is_no_better_than(before),
        };
        if before == *profile || is_no_better && !self.in_kernel(user) { Stale::Nothing } else { Stale::Kernel }
    }

    fn grow(
        &mut self,
        rules: &Rules,
        world: World<'_>,
        among: Filter<'_>,
        budget: &mut StepBudget,
    ) -> Result<(), OutOfSteps> {
        let anew = self.stale > Stale::Frontier;
        let reusable = if anew { self.restart_from_seed(rules, world) } else { Profiles::new() };
        self.watched_changed = true;
        if let Some(Neighbourhood { seed, candidates, .. }) = &mut self.neighbourhood {
            let steps_before = budget.left;
            let mut finder = CandidateFinder::new(rules, world, seed, &mut self.scope, budget);
            finder.reusable = reusable;
            finder.among = among;
            let grown = finder.grow(candidates);
            if anew {
                // Whoever is no longer a candidate is not watched, and so may move unseen.
                let measured = self.kernel.iter().flat_map(|kernel| &kernel.users);
                self.moved.extend(measured.filter(|&user| !candidates.positions.contains_key(user)));
                let steps = steps_before - budget.left;
                self.growing_steps = if grown.is_ok() { steps } else { steps.max(self.growing_steps) };
            }
            grown?;
        }
        self.stale = Stale::Kernel;
        Ok(())
    }

    /// Makes the seed the only candidate, and returns the profiles that still hold.
    fn restart_from_seed(&mut self, rules: &Rules, world: World<'_>) -> Profiles {
        let (seed, profiles) = match self.neighbourhood.take() {
            Some(old) if self.stale == Stale::Candidates => (Some(old.seed), old.candidates.profiles),
            _ => (SeedView::of(rules, world), Profiles::new()),
        };
        self.neighbourhood =
            seed.map(|seed| Neighbourhood { seed, candidates: Candidates::of_seed(rules.seed), failures: 0 });
        self.stale = Stale::Frontier;
        profiles
    }

    fn rebuild_kernel(
        &mut self,
        rules: &Rules,
        world: World<'_>,
        budget: &mut StepBudget,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Result<(), OutOfSteps> {
        budget.try_spend(self.peeling_steps())?;
        let mut kernel = None;
        if let Some(Neighbourhood { seed, candidates, .. }) = &mut self.neighbourhood {
            let listed = shortlist().map(|users| {
                CandidateFinder::new(rules, world, seed, &mut Scope::default(), &mut StepBudget::unlimited())
                    .select(&users)
            });
            kernel = reduce::to_kernel(listed.as_ref().unwrap_or(candidates), seed, rules.thresholds, world.network);
        }
        if let (Some(kernel), Some(limit_m)) = (&mut kernel, rules.max_distance_m) {
            let pairs = FarPairs { kernel, limit_m, world, budget };
            match &self.kernel {
                Some(earlier) if self.pairs_hold => pairs.measure_reusing(earlier, &self.moved)?,
                _ => pairs.measure_all()?,
            }
        }
        self.kernel_changed |= kernel != self.kernel;
        self.kernel = kernel;
        Ok(())
    }
}
