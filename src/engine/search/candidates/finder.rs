//! Finds candidates by growing outward from the seed, or takes them from a shortlist.
//!
//! Growth follows a friendship only if it lies in enough triangles of users who pass their own
//! tests. Every friendship of the kernel does, so the candidates hold the kernel. Growth reads the
//! visits of the candidates and of their friends, and of no one else. It can stop at any point and go on
//! later, and a newcomer makes it look again only at their own friends.

use fixedbitset::FixedBitSet;

use super::profile::SeedView;
use super::scope::{Scope, ScopeChecker};
use super::set::{Candidates, Profiles};
use crate::engine::network::UserIx;
use crate::engine::search::budget::{OutOfSteps, StepBudget};
use crate::engine::search::costs;
use crate::engine::search::rules::{Rules, World};
use crate::engine::search::sets::{BINARY_SEARCH_RATIO, filter_into};

/// Says which users a search is among.
pub type Filter<'a> = &'a dyn Fn(UserIx) -> bool;

pub const EVERYONE: Filter<'static> = &|_| true;

/// Sets of users, by their numbers in the network, that last for one call of [`CandidateFinder::grow`].
struct Scratch {
    /// Whose visits have been read.
    tested: FixedBitSet,
    /// Who of those is active and not known to fail.
    viable: FixedBitSet,
    joined: FixedBitSet,
    expanded: FixedBitSet,
    /// The viable friends of the candidate at hand, in order and as a set.
    friends: Vec<UserIx>,
    is_friend: FixedBitSet,
    common: Vec<UserIx>,
}

impl Scratch {
    fn new(candidates: &Candidates, users: usize) -> Self {
        let set_of = |members: &[UserIx]| {
            let mut set = FixedBitSet::with_capacity(users);
            set.extend(members.iter().map(|user| user.index()));
            set
        };
        let mut viable = set_of(&candidates.users);
        viable.extend(candidates.active.iter().map(|user| user.index()));
        Self {
            tested: viable.clone(),
            viable,
            joined: set_of(&candidates.users),
            expanded: set_of(&candidates.users[..candidates.expanded]),
            friends: Vec::new(),
            is_friend: set_of(&[]),
            common: Vec::new(),
        }
    }
}

/// What finding candidates reads, and what it may reuse.
pub struct CandidateFinder<'a> {
    rules: &'a Rules,
    world: World<'a>,
    seed: &'a mut SeedView,
    scope: ScopeChecker<'a>,
    budget: &'a mut StepBudget,
    /// Verdicts from an earlier growth that are still current.
    pub reusable: Profiles,
    /// Anyone else fails, as if they had no visits.
    pub among: Filter<'a>,
}

impl<'a> CandidateFinder<'a> {
    pub fn new(
        rules: &'a Rules,
        world: World<'a>,
        seed: &'a mut SeedView,
        scope: &'a mut Scope,
        budget: &'a mut StepBudget,
    ) -> Self {
        Self {
            rules,
            world,
            seed,
            scope: ScopeChecker::new(scope, rules, world),
            budget,
            reusable: Profiles::new(),
            among: EVERYONE,
        }
    }

    /// Whether an active user passes every other test of their own. The dearest comes last.
    fn admits(&mut self, profiles: &mut Profiles, user: UserIx, path_known: bool) -> bool {
        if let Some(verdict) = profiles.get(&user) {
            // One who failed when they were examined was never tested for influence.
            return verdict.is_some() && self.scope.is_influenced(user);
        }
        self.budget.spend(costs::examining(user, self.rules, self.world));
        if !self.scope.may_include(user, path_known) {
            return false;
        }
        let verdict = match self.reusable.remove(&user) {
            Some(verdict) => verdict,
            None if (self.among)(user) => self.seed.profile_of(user, self.rules, self.world),
            None => None,
        };
        let passes = verdict.is_some();
        if passes && !self.scope.is_influenced(user) {
            return false;
        }
        profiles.insert(user, verdict);
        passes
    }

    /// Adds candidates until they hold the kernel.
    pub fn grow(mut self, candidates: &mut Candidates) -> Result<(), OutOfSteps> {
        let scratch = &mut Scratch::new(candidates, self.world.network.users.len());
        candidates.to_revisit.sort_unstable();
        candidates.to_revisit.dedup();
        while let Some(&position) = candidates.to_revisit.last() {
            self.expand(candidates, position as usize, scratch)?;
            // Only now, so that running out of steps leaves it to be done.
            candidates.to_revisit.pop();
        }
        while let Some(&user) = candidates.users.get(candidates.expanded) {
            let position = candidates.expanded;
            self.expand(candidates, position, scratch)?;
            // A friendship is recorded by whichever end is expanded later.
            for friend in &scratch.friends {
                if scratch.expanded.contains(friend.index()) {
                    candidates.friendships.push((candidates.positions[friend], position as u32));
                }
            }
            scratch.expanded.insert(user.index());
            candidates.expanded += 1;
        }
        Ok(())
    }

    /// Leaves a user's viable friends in `scratch.friends`, reading the visits of those who have not been tested.
    fn find_viable_friends(
        &mut self,
        candidates: &mut Candidates,
        user: UserIx,
        scratch: &mut Scratch,
    ) -> Result<(), OutOfSteps> {
        let Scratch { tested, viable, friends, common: active, .. } = scratch;
        let all = self.world.network.friendships.of(user);
        filter_into(all, friends, |friend| !tested.put(friend.index()));
        self.budget.try_spend(costs::READ_FRIEND * friends.len() as u64 + all.len() as u64)?;
        friends.retain(|&friend| (self.among)(friend));
        self.world.counts.fetch(friends.iter().copied());
        filter_into(friends, active, |friend| self.rules.is_active(friend, self.world));
        viable.extend(active.iter().map(|friend| friend.index()));
        candidates.active.extend(&*active);
        filter_into(all, friends, |friend| viable.contains(friend.index()));
        Ok(())
    }

    /// Adds those of a candidate's friends who are candidates too.
    fn expand(
        &mut self,
        candidates: &mut Candidates,
        position: usize,
        scratch: &mut Scratch,
    ) -> Result<(), OutOfSteps> {
        self.find_viable_friends(candidates, candidates.users[position], scratch)?;
        let Scratch { viable, joined, friends, is_friend, common, .. } = scratch;
        let friendships = &self.world.network.friendships;
        let needed = self.rules.thresholds.triangles;
        if needed > 0 {
            friendships.fetch(friends.iter().copied());
        }
        is_friend.extend(friends.iter().map(|friend| friend.index()));

        let hops = candidates.hops[position];
        let path_known = hops < self.rules.max_hops;
        for &friend in friends.iter() {
            if joined.contains(friend.index()) || !viable.contains(friend.index()) {
                continue;
            }
            let theirs = if needed > 0 { friendships.of(friend) } else { &[] };
            self.budget.try_spend(theirs.len().min(friends.len() * BINARY_SEARCH_RATIO) as u64)?;
            if friends.len() * BINARY_SEARCH_RATIO < theirs.len() {
                filter_into(friends, common, |other| theirs.binary_search(&other).is_ok());
            } else {
                filter_into(theirs, common, |other| is_friend.contains(other.index()));
            }
            let mut passes = |user: UserIx| {
                let passes = joined.contains(user.index())
                    || viable.contains(user.index()) && self.admits(&mut candidates.profiles, user, path_known);
                viable.set(user.index(), passes);
                passes
            };
            // Examining a user is dear, so no more of the common friends are examined than are needed.
            if common.len() >= needed
                && passes(friend)
                && common.iter().filter(|&&other| passes(other)).take(needed).count() == needed
            {
                joined.insert(friend.index());
                candidates.add(friend, hops.saturating_add(1));
            }
        }
        for friend in friends.iter() {
            is_friend.remove(friend.index());
        }
        Ok(())
    }

    /// Those on a list who pass their own tests. The list must hold the whole kernel.
    pub fn select(mut self, shortlist: &[UserIx]) -> Candidates {
        let mut candidates = Candidates::of_seed(self.rules.seed);
        let mut joined = FixedBitSet::with_capacity(self.world.network.users.len());
        joined.insert(self.rules.seed.index());
        // With no limit there is no path to look for. The peel removes whoever has none.
        let path_known = self.rules.max_hops == u32::MAX;
        for &user in shortlist {
            if joined.contains(user.index())
                || !self.rules.is_active(user, self.world)
                || !self.admits(&mut candidates.profiles, user, path_known)
            {
                continue;
            }
            let position = candidates.users.len() as u32;
            for friend in self.world.network.friendships.of(user) {
                if joined.contains(friend.index()) {
                    candidates.friendships.push((candidates.positions[friend], position));
                }
            }
            joined.insert(user.index());
            candidates.add(user, u32::MAX);
        }
        candidates
    }
}
