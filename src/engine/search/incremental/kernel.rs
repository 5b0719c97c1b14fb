//! The stages up to a measured kernel.

use std::mem;

use hashbrown::HashSet;

use super::kept_peel::{Difference, KeptPeel};
use super::neighbourhood::Neighbourhood;
use super::pending::PendingChanges;
use super::stale::Stale;
use crate::engine::network::{PlaceIx, UserIx};
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::candidates::{CandidateFinder, Filter, Profiles, Scope, SeedView};
use crate::engine::search::costs;
use crate::engine::search::far_pairs::FarPairs;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::reduce::Peeled;
use crate::engine::search::rules::{Rules, World};
use crate::engine::search::solution::Solution;
use crate::engine::search::trim::Trim;

/// What a refresh reads, and what it may spend.
pub struct Refresh<'a> {
    pub rules: &'a Rules,
    pub world: World<'a>,
    /// A user who comes into this, or leaves it, counts as touched.
    pub among: Filter<'a>,
    pub budget: &'a mut StepBudget,
}

/// What the peel alone says of the answer.
pub enum PeelVerdict {
    NeedsSearch,
    Unchanged,
    New(Solution),
}

/// One seed's kernel, and what it was made from.
#[derive(Default)]
pub struct IncrementalKernel {
    stale: Stale,
    scope: Scope,
    neighbourhood: Option<Neighbourhood>,
    /// How what the last peel left differs from what was last taken from it.
    difference: Difference,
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
    /// The kernel, if there is one, as it was last measured.
    pub fn get(&self) -> Option<&Kernel> {
        self.kernel.as_ref()
    }

    pub fn into_kernel(self) -> Option<Kernel> {
        self.kernel
    }

    /// The candidates, whose friends matter when they gain a visit to a place with a keyword.
    pub fn candidates(&self) -> &[UserIx] {
        self.neighbourhood.as_ref().map_or(&[], |it| &it.candidates.users)
    }

    /// The users other than the seed whose every touch may matter.
    pub fn examined(&self) -> impl Iterator<Item = UserIx> {
        self.neighbourhood.iter().flat_map(|it| it.candidates.profiles.keys().copied())
    }

    /// Whether an edit to a friendship may matter. `common` are the friends that its ends have in common.
    pub fn depends_on(&self, pair: (UserIx, UserIx), common: &[UserIx], rules: &Rules) -> bool {
        let Some(Neighbourhood { candidates, .. }) = &self.neighbourhood else { return false };
        // That covers the candidates' own friendships, since each has been asked about.
        self.scope.depends_on(pair, rules) || common.iter().any(|user| candidates.positions.contains_key(user))
    }

    /// Whether it may hold a distance to a place.
    pub fn has_measured(&self, place: PlaceIx) -> bool {
        // A refresh that was cut short may have left a kernel of an earlier view.
        let is_behind = self.stale != Stale::Nothing || self.difference != Difference::None;
        is_behind && self.kernel.as_ref().is_some_and(|kernel| kernel.places.contains(&place))
            || self.neighbourhood.as_ref().is_some_and(|it| it.seed.has_measured(place))
    }

    /// Roughly the memory that this takes, with the watching of its users.
    pub fn bytes(&self) -> usize {
        let neighbourhood = self.neighbourhood.as_ref().map_or(0, Neighbourhood::bytes);
        neighbourhood + self.scope.bytes() + self.kernel.as_ref().map_or(0, Kernel::bytes)
    }

    /// Forgets all but what it cost, so that the next refresh starts from the seed.
    pub fn evict(&mut self) {
        *self = Self { growing_steps: self.growing_steps, ..Self::default() };
    }

    /// Has a kernel that was trimmed made anew.
    pub fn trim_again(&mut self) {
        if self.kernel.as_ref().is_some_and(|kernel| kernel.trimmed_from.is_some()) {
            self.difference = Difference::UsersOrPlaces;
            self.mark_stale(Stale::Peel);
        }
    }

    /// A guess at the steps that a refresh will take.
    pub fn expected_steps(&self) -> u64 {
        let growing = if self.stale >= Stale::Candidates { self.growing_steps } else { 0 };
        growing + self.neighbourhood.as_ref().map_or(0, |it| it.peeling_steps().0)
    }

    /// Brings the measured kernel up to date, and takes what it has dealt with out of `pending`.
    pub fn refresh(
        &mut self,
        pending: &mut PendingChanges,
        refresh: &mut Refresh<'_>,
        trim: Trim<'_>,
    ) -> Result<(), OutOfSteps> {
        self.refresh_peel(pending, refresh, || None)?;
        self.measure(refresh, trim)
    }

    /// The same, as far as the peel. If `shortlist` lists candidates, those are peeled, and the grown ones only say
    /// whom to watch.
    pub fn refresh_peel(
        &mut self,
        pending: &mut PendingChanges,
        refresh: &mut Refresh<'_>,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Result<(), OutOfSteps> {
        self.take_edits(pending, refresh)?;
        self.take_touches(pending, refresh)?;
        if self.stale >= Stale::Frontier {
            self.grow(refresh)?;
        }
        if self.stale == Stale::Peel {
            self.peel(refresh, shortlist)?;
        }
        Ok(())
    }

    fn mark_stale(&mut self, stage: Stale) {
        self.stale = self.stale.max(stage);
    }

    fn kept_peel(&self) -> Option<&KeptPeel> {
        self.neighbourhood.as_ref()?.peel.as_deref()
    }

    /// False only if a user is not among those whom the last peel left.
    fn may_be_in_kernel(&self, user: UserIx) -> bool {
        match &self.neighbourhood {
            Some(Neighbourhood { peel: Some(peel), candidates, .. }) if peel.is_worth_keeping() => {
                candidates.positions.get(&user).is_some_and(|&position| peel.survives(position as usize))
            }
            _ if self.stale != Stale::Nothing || self.difference != Difference::None => true,
            _ => self.kernel.as_ref().is_some_and(|kernel| kernel.users.contains(&user)),
        }
    }

    /// Works out which stages the pending network updates have made stale.
    fn take_edits(&mut self, pending: &mut PendingChanges, refresh: &mut Refresh<'_>) -> Result<(), OutOfSteps> {
        let any_distance = mem::take(&mut pending.places).into_iter().any(|place| self.has_measured(place));
        if mem::take(&mut pending.any_visit) || any_distance {
            self.mark_stale(Stale::Seed);
            self.pairs_hold = false;
            pending.touched.clear();
        }
        if pending.has_friendships()
            && let Some(neighbourhood) = &mut self.neighbourhood
        {
            let Refresh { rules, world, budget, .. } = refresh;
            let stale = neighbourhood.follow_friendships(pending, &mut self.scope, rules, *world, budget)?;
            self.mark_stale(stale);
        }
        pending.forget_friendships();
        Ok(())
    }

    /// The same for the pending touches.
    fn take_touches(&mut self, pending: &mut PendingChanges, refresh: &mut Refresh<'_>) -> Result<(), OutOfSteps> {
        let Refresh { rules, world, among, .. } = *refresh;
        world.counts.fetch(pending.touched.keys().copied());
        refresh.budget.try_spend(pending.touched.keys().map(|&user| costs::examining(user, rules, world)).sum())?;
        let mut touched = Vec::from_iter(mem::take(&mut pending.touched));
        // The seed comes first, as everyone else's profile depends on theirs.
        touched.sort_unstable_by_key(|&(user, _)| (user != rules.seed, user));
        for (user, moved) in touched {
            let in_kernel = self.may_be_in_kernel(user);
            if moved && self.kernel.is_some() && (in_kernel || self.difference != Difference::None) {
                self.moved.insert(user);
            }
            if self.stale == Stale::Seed {
                continue;
            }
            let stale = match &mut self.neighbourhood {
                neighbourhood if user == rules.seed => match (neighbourhood, SeedView::of(rules, world)) {
                    (None, None) => Stale::Nothing,
                    (Some(neighbourhood), Some(newer)) => neighbourhood.renew_seed(newer, moved, rules, world),
                    _ => Stale::Seed,
                },
                Some(neighbourhood) => {
                    neighbourhood.reexamine(user, among(user) && !self.scope.excludes(user), in_kernel, rules, world)
                }
                None => Stale::Nothing,
            };
            self.mark_stale(stale);
        }
        Ok(())
    }

    fn grow(&mut self, refresh: &mut Refresh<'_>) -> Result<(), OutOfSteps> {
        let Refresh { rules, world, among, .. } = *refresh;
        let anew = self.stale > Stale::Frontier;
        let reusable = if anew { self.restart_from_seed(rules, world) } else { Profiles::new() };
        self.watched_changed |= anew;
        if let Some(Neighbourhood { seed, candidates, .. }) = &mut self.neighbourhood {
            let steps_before = refresh.budget.left;
            let known_before = (candidates.users.len(), candidates.profiles.len());
            let mut finder = CandidateFinder::new(rules, world, seed, &mut self.scope, refresh.budget);
            finder.reusable = reusable;
            finder.among = among;
            let grown = finder.grow(candidates);
            self.watched_changed |= known_before != (candidates.users.len(), candidates.profiles.len());
            if anew {
                // Whoever is no longer a candidate is not watched, and so may move unseen.
                let measured = self.kernel.iter().flat_map(|kernel| &kernel.users);
                self.moved.extend(measured.filter(|&user| !candidates.positions.contains_key(user)));
                let steps = steps_before - refresh.budget.left;
                self.growing_steps = if grown.is_ok() { steps } else { steps.max(self.growing_steps) };
            }
            grown?;
        }
        self.stale = Stale::Peel;
        Ok(())
    }

    /// Makes the seed the only candidate, and returns the profiles that still hold.
    fn restart_from_seed(&mut self, rules: &Rules, world: World<'_>) -> Profiles {
        let (seed, profiles) = match self.neighbourhood.take() {
            Some(old) if self.stale == Stale::Candidates => (Some(old.seed), old.candidates.profiles),
            _ => (SeedView::of(rules, world), Profiles::new()),
        };
        self.neighbourhood = seed.map(|seed| Neighbourhood::new(seed, rules));
        if self.neighbourhood.is_none() {
            // No edit to a friendship is followed from here on.
            self.scope = Scope::default();
        }
        self.stale = Stale::Frontier;
        profiles
    }

    fn peel(
        &mut self,
        refresh: &mut Refresh<'_>,
        shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
    ) -> Result<(), OutOfSteps> {
        let Refresh { rules, world, .. } = *refresh;
        let mut difference = Difference::UsersOrPlaces;
        if let Some(neighbourhood) = &mut self.neighbourhood {
            let (steps, goes_on) = neighbourhood.peeling_steps();
            refresh.budget.try_spend(steps)?;
            let Neighbourhood { seed, candidates, peel, .. } = neighbourhood;
            let listed = shortlist().map(|users| {
                CandidateFinder::new(rules, world, seed, &mut Scope::default(), &mut StepBudget::unlimited())
                    .select(&users)
            });
            *peel = match (peel.take(), listed) {
                (Some(mut kept), None) if goes_on => kept.update(candidates, world.network).map(|found| {
                    difference = found;
                    kept
                }),
                (_, None) => Peeled::of(candidates, seed, rules.thresholds, world.network).map(KeptPeel::of_grown),
                (_, Some(listed)) => {
                    Peeled::of(&listed, seed, rules.thresholds, world.network).map(KeptPeel::of_listed)
                }
            };
        }
        self.difference = self.difference.max(difference);
        self.stale = Stale::Nothing;
        Ok(())
    }

    /// Where no rule sets users against each other, all that the peel leaves is the one maximal community. If that is
    /// so and the peel is kept, this stands in for measuring and searching.
    pub fn take_community(&mut self, rules: &Rules) -> PeelVerdict {
        let is_settled = !rules.has_rivals();
        let Some(peel) = self.kept_peel().filter(|peel| is_settled && peel.is_worth_keeping()) else {
            return PeelVerdict::NeedsSearch;
        };
        let verdict = match self.difference {
            Difference::UsersOrPlaces => PeelVerdict::New(peel.solution()),
            _ => PeelVerdict::Unchanged,
        };
        self.difference = Difference::None;
        self.kernel = None;
        verdict
    }

    /// Makes the measured kernel that of the last peel. Where there are distances, `trim` has its say first.
    pub fn measure(&mut self, refresh: &mut Refresh<'_>, trim: Trim<'_>) -> Result<(), OutOfSteps> {
        let Refresh { rules, world, .. } = *refresh;
        let budget = &mut *refresh.budget;
        if self.difference != Difference::None {
            budget.try_spend(self.kept_peel().map_or(0, KeptPeel::kernel_steps))?;
            let mut kernel = self.kept_peel().map(KeptPeel::kernel);
            if rules.max_distance_m.is_some() {
                kernel = kernel.map(|kernel| trim.apply(kernel));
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
        } else if let (Some(kernel), Some(limit_m)) = (&mut self.kernel, rules.max_distance_m)
            && !self.moved.is_empty()
        {
            self.kernel_changed |= FarPairs { kernel, limit_m, world, budget }.remeasure(&self.moved)?;
        }
        if let Some(neighbourhood) = &mut self.neighbourhood {
            neighbourhood.peel.take_if(|peel| !peel.is_worth_keeping());
        }
        self.difference = Difference::None;
        self.pairs_hold = true;
        self.moved.clear();
        Ok(())
    }
}
