//! Finds the communities among the free users, and makes groups of them.

use hashbrown::HashSet;

use super::core::Core;
use super::searcher::Searcher;
use super::table::{Key, Table};
use crate::engine::network::UserIx;
use crate::engine::search::{Goal, OutOfSteps};

/// In a kernel of more users than this, a community is far easier to find among the seed's friends alone.
const LARGE_KERNEL: usize = 128;

/// Free users whom a refresh had no steps to spare for.
#[derive(Default)]
pub struct PutOff {
    /// They may be the seed of a community.
    pub seeds: HashSet<UserIx>,
    /// They may be in the community of another seed.
    pub members: HashSet<UserIx>,
}

pub struct Forming<'a, 's> {
    pub table: &'a mut Table,
    pub core: &'a Core,
    pub searcher: &'a mut Searcher<'s>,
    /// The free users of whom the budget left it open whether they are the seed of a community.
    pub unproven: &'a mut HashSet<UserIx>,
    pub put_off: &'a mut PutOff,
    pub tried: HashSet<UserIx>,
    pub formed: Vec<Key>,
}

impl Forming<'_, '_> {
    fn is_free(&self, user: UserIx) -> bool {
        is_free(user, self.table, self.core)
    }

    /// Leaves no community among the free users that has one of these as its seed.
    pub fn try_seeds(&mut self, mut seeds: Vec<UserIx>) -> Result<(), OutOfSteps> {
        seeds.retain(|&seed| self.is_free(seed) && !self.tried.contains(&seed));
        self.searcher.sort_seeds(&mut seeds, &|user| self.is_free(user));
        for seed in seeds {
            self.tried.insert(seed);
            if self.searcher.has_steps_to_spare() {
                self.try_seed(seed)?;
            } else {
                self.put_off.seeds.insert(seed);
            }
        }
        Ok(())
    }

    /// Leaves none that has one of these as a member. Try them as seeds first, which is cheaper and often enough.
    pub fn try_members(&mut self, mut members: Vec<UserIx>) -> Result<(), OutOfSteps> {
        members.retain(|&member| self.is_free(member));
        self.searcher.sort_seeds(&mut members, &|user| self.is_free(user));
        for member in members {
            if !self.searcher.has_steps_to_spare() {
                self.put_off.members.insert(member);
            } else if self.may_be_in_a_community(member) {
                let free = |user| is_free(user, self.table, self.core);
                let seeds = self.searcher.possible_seeds(member, &free, Goal::default())?;
                self.try_seeds(seeds)?;
            }
        }
        Ok(())
    }

    /// Most free users have too few free friends, which is far cheaper to see than to search for.
    fn may_be_in_a_community(&self, user: UserIx) -> bool {
        let free_friends = self.searcher.friends_among(user, &|friend| self.is_free(friend));
        self.is_free(user) && free_friends > self.searcher.rules.thresholds.triangles
    }

    fn try_seed(&mut self, seed: UserIx) -> Result<(), OutOfSteps> {
        self.unproven.remove(&seed);
        if !self.may_be_in_a_community(seed) {
            return Ok(());
        }
        let Some(kernel) = self.searcher.kernel(seed, &|user| is_free(user, self.table, self.core), &[])? else {
            return Ok(());
        };
        // Any community will do, since it is grown afterwards. Only finding none needs a proof.
        let mut solution = self.searcher.solve_quickly(&kernel, Goal::default())?;
        if solution.users.is_empty() && !solution.is_optimal() && kernel.users.len() > LARGE_KERNEL {
            let near = self.searcher.among_friends(seed, &|user| is_free(user, self.table, self.core))?;
            solution = near.unwrap_or(solution);
        }
        if solution.users.is_empty() && !solution.is_optimal() {
            solution = self.searcher.settle(&kernel, Goal::default())?;
        }
        if !solution.users.is_empty() {
            self.formed.push(self.table.add(seed, solution));
        } else if !solution.is_optimal() {
            self.unproven.insert(seed);
        }
        Ok(())
    }
}

pub fn is_free(user: UserIx, table: &Table, core: &Core) -> bool {
    core.contains(user) && table.group_of(user).is_none()
}
