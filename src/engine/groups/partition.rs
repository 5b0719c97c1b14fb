//! One set of disjoint groups: a query's, or with `each_place` one place's.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::core::Core;
use super::form::{Forming, PutOff, is_free};
use super::grow::grow;
use super::kernels::Kernels;
use super::repair::repair;
use super::searcher::Searcher;
use super::table::{Changed, Group, Key, Table};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::{Criteria, OutOfSteps, World};

/// Where the rules may not hold. It is cleared only when a refresh finishes, so an abandoned one loses nothing.
#[derive(Default)]
struct Agenda {
    /// Groups whose kernels have touches to take in.
    woken: BTreeSet<Key>,
    /// Groups that may not be valid.
    to_repair: BTreeSet<Key>,
    /// Groups that may not be maximal.
    to_grow: BTreeSet<Key>,
    /// Free users who may be the seed of a community.
    seeds: HashSet<UserIx>,
    /// Free users who may be any member of one.
    members: HashSet<UserIx>,
    /// The same, but they have been tried as seeds.
    other_members: HashSet<UserIx>,
}

/// What has changed around the users of one partition.
#[derive(Default)]
pub struct Touches {
    /// Their visits, each with whether their mean distances did.
    pub visits: HashMap<UserIx, bool>,
    /// They may have gained or lost a triangle.
    pub relinked: Vec<UserIx>,
    /// Whom they reach as a seed.
    pub rescoped: Vec<UserIx>,
    /// Seeds whose search gave an interim answer, and is to be made again.
    pub to_retry: Vec<UserIx>,
}

#[derive(Default)]
pub struct Partition {
    core: Core,
    table: Table,
    kernels: Kernels,
    agenda: Agenda,
    unproven_seeds: HashSet<UserIx>,
    /// What the last refresh has left for the next.
    put_off: PutOff,
    not_grown: BTreeSet<Key>,
    /// With `stay_visits`: who was in a group at the last commit.
    pub members: Option<Arc<HashSet<UserIx>>>,
    /// The members that it started with. Those from before `each_place` was set may have their group at another place.
    first_members: Vec<UserIx>,
}

impl Partition {
    pub fn is_empty(&self) -> bool {
        self.core.has_no_regulars() && self.table.is_empty()
    }

    /// Whether it is proven that the free users hold no community.
    pub fn is_complete(&self) -> bool {
        self.unproven_seeds.is_empty() && self.put_off.seeds.is_empty() && self.put_off.members.is_empty()
    }

    /// Whether the last refresh has left anything for the next.
    pub fn has_put_off(&self) -> bool {
        !self.put_off.seeds.is_empty() || !self.put_off.members.is_empty() || !self.not_grown.is_empty()
    }

    /// Starts from the groups that were last published.
    pub fn restore(&mut self, groups: Vec<Group>) {
        self.agenda.to_repair.extend(self.table.restore(groups));
    }

    /// Lets users who were last published stay with `stay_visits`.
    pub fn add_members(&mut self, users: &[UserIx]) {
        Arc::make_mut(self.members.get_or_insert_default()).extend(users);
        self.first_members.extend(users);
    }

    pub fn is_member(&self, user: UserIx) -> bool {
        self.members.as_ref().is_some_and(|members| members.contains(&user))
    }

    /// Just before a commit: makes `members` those who are now in a group, and returns who came or went.
    pub fn update_members(&mut self) -> Vec<UserIx> {
        let mut users = mem::take(&mut self.first_members);
        users.extend(self.table.users_of_changed_groups());
        let members = Arc::make_mut(self.members.get_or_insert_default());
        users.retain(|&user| match self.table.group_of(user) {
            Some(_) => members.insert(user),
            None => members.remove(&user),
        });
        users
    }

    /// Makes the core from nothing, given at least everyone who is in it.
    pub fn start(&mut self, users: &[UserIx], rules: &Criteria, world: World<'_>) {
        self.agenda.seeds.extend(self.core.update(users, &[], rules, world).entered);
    }

    /// Brings the core up to date, and works out what else may need it.
    pub fn take_in(&mut self, touches: Touches, rules: &Criteria, world: World<'_>) {
        let touched: Vec<UserIx> = touches.visits.keys().copied().collect();
        let change = self.core.update(&touched, &touches.relinked, rules, world);
        let agenda = &mut self.agenda;
        for (user, moved) in touches.visits {
            // A kernel may still hold a user who has been out of the core, so it is told in any case.
            self.kernels.note_touch(user, moved, &mut agenda.woken);
            if self.core.contains(user) {
                agenda.members.insert(user);
            }
        }
        for user in change.left {
            self.kernels.note_touch(user, false, &mut agenda.woken);
        }
        for user in change.entered {
            self.kernels.note_available(user, None, world.network, &mut agenda.woken);
            agenda.members.insert(user);
        }

        for seed in touches.to_retry {
            agenda.to_grow.extend(self.table.group_of(seed));
            agenda.seeds.insert(seed);
        }

        let mut outdated = Vec::new();
        for user in touches.relinked {
            outdated.extend(self.kernels.watchers_of(user));
            agenda.members.insert(user);
        }
        for user in touches.rescoped {
            outdated.extend(self.table.group_of(user).filter(|&key| self.table.seed(key) == Some(user)));
            agenda.seeds.insert(user);
        }
        for key in outdated {
            self.kernels.forget(key);
            agenda.woken.insert(key);
        }
    }

    /// Drops the kernels that hold a distance to one of some places, and says whether there were any.
    pub fn forget_distances_to(&mut self, places: &HashSet<PlaceIx>) -> bool {
        let outdated = self.kernels.having_measured(places);
        for &key in &outdated {
            self.kernels.forget(key);
            self.agenda.woken.insert(key);
        }
        !outdated.is_empty()
    }

    /// Makes every rule hold again. After an error, call [`Self::roll_back`].
    pub fn settle(&mut self, searcher: &mut Searcher<'_>) -> Result<(), OutOfSteps> {
        self.agenda.to_grow.append(&mut self.not_grown);
        self.agenda.seeds.extend(self.put_off.seeds.drain());
        self.agenda.other_members.extend(self.put_off.members.drain());
        while let Some(&key) = self.agenda.woken.first() {
            if self.kernels.refresh(key, &self.table, &self.core, searcher)? {
                self.agenda.to_repair.insert(key);
            }
            self.agenda.woken.remove(&key);
        }
        for key in self.agenda.to_repair.clone() {
            self.repair(key, searcher)?;
        }
        // Growing comes before forming, so that newcomers join a group where they can.
        for key in self.agenda.to_grow.clone() {
            self.grow(key, searcher)?;
        }

        let mut forming = Forming {
            table: &mut self.table,
            core: &self.core,
            searcher,
            unproven: &mut self.unproven_seeds,
            put_off: &mut self.put_off,
            tried: HashSet::new(),
            formed: Vec::new(),
        };
        forming.try_seeds(self.agenda.seeds.iter().copied().collect())?;
        forming.try_seeds(self.agenda.members.iter().copied().collect())?;
        forming.try_members(self.agenda.members.union(&self.agenda.other_members).copied().collect())?;
        for key in forming.formed {
            self.grow(key, searcher)?;
        }
        Ok(())
    }

    fn repair(&mut self, key: Key, searcher: &mut Searcher<'_>) -> Result<(), OutOfSteps> {
        let Some(seed) = self.table.seed(key) else { return Ok(()) };
        self.kernels.refresh(key, &self.table, &self.core, searcher)?;
        let kernel = self.kernels.get(key);
        let repaired = repair(key, seed, kernel, &self.table, &self.core, searcher)?;
        let new_seed = repaired.seed.unwrap_or(seed);
        // A proven repair has taken every free user that it could, under the seed that it began with.
        let in_another = |&user: &UserIx| self.table.group_of(user).is_some_and(|other| other != key);
        if !repaired.solution.is_optimal()
            || new_seed != seed
            || kernel.is_some_and(|kernel| kernel.users.iter().any(in_another))
        {
            self.agenda.to_grow.insert(key);
        }
        if new_seed != seed {
            self.kernels.forget(key);
        }

        let before = self.table.members(key).to_vec();
        self.table.set(key, new_seed, repaired.solution);
        let has_shrunk = before.iter().any(|&user| self.table.group_of(user) != Some(key));
        if has_shrunk {
            // Those who left are free, and those who stay are a smaller group, which another may now be able to take.
            let mut available = before;
            available.retain(|&user| self.core.contains(user));
            for &user in &available {
                self.kernels.note_available(user, Some(key), searcher.world.network, &mut self.agenda.to_grow);
            }
            self.agenda.members.extend(available);
        }
        Ok(())
    }

    fn grow(&mut self, key: Key, searcher: &mut Searcher<'_>) -> Result<(), OutOfSteps> {
        // Even if growing is put off, since it is the kernel that tells when the group needs repair.
        self.kernels.refresh(key, &self.table, &self.core, searcher)?;
        let Some(kernel) = self.kernels.get(key) else { return Ok(()) };
        if !searcher.has_steps_to_spare() {
            self.table.mark_unproven(key);
            self.not_grown.insert(key);
        } else {
            for absorbed in grow(key, kernel, &mut self.table, searcher)? {
                self.kernels.forget(absorbed);
            }
        }
        Ok(())
    }

    /// Puts the groups back as they were last reported, so that the next refresh follows those.
    pub fn roll_back(&mut self, network: &Network) {
        let (keys, users) = self.table.roll_back();
        for key in keys {
            self.kernels.forget(key);
            self.agenda.to_repair.insert(key);
        }
        for user in users {
            self.kernels.note_available(user, None, network, &mut self.agenda.to_grow);
        }
        // More touches may come first, and the news that a kernel has changed may have been used up.
        self.agenda.to_repair.extend(&self.agenda.to_grow);
    }

    /// Makes a finished refresh final, and returns the groups that it changed.
    pub fn commit(&mut self) -> Vec<Changed> {
        for key in mem::take(&mut self.agenda).to_repair {
            if self.table.seed(key).is_none() {
                self.kernels.forget(key);
            }
        }
        for users in [&mut self.unproven_seeds, &mut self.put_off.seeds, &mut self.put_off.members] {
            users.retain(|&user| is_free(user, &self.table, &self.core));
        }
        self.table.commit()
    }

    pub fn set_number(&mut self, key: Key, number: u64) {
        self.table.set_number(key, number);
    }
}
