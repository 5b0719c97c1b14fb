//! Each group's kernel, kept current as a registered query's is, and who can affect which.
//!
//! A group's kernel is among the users of the core whom it could have: its own, the free ones, and those of a group that
//! lies wholly within its seed's scope. It is told when a user becomes one of those. It need not be told when another
//! group takes one, since a search is given the groups as they are.

use std::cell::RefCell;
use std::mem;

use hashbrown::{HashMap, HashSet};
use smallvec::SmallVec;

use super::core::Core;
use super::searcher::Searcher;
use super::table::{Key, Table};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::{
    IncrementalKernel, Kernel, OutOfSteps, PendingChanges, Refresh, Scope, ScopeChecker, Trim,
};

#[derive(Default)]
struct Entry {
    kernel: IncrementalKernel,
    pending: PendingChanges,
    /// The users under whom it is listed in `watchers`.
    watched: Vec<UserIx>,
}

#[derive(Default)]
pub struct Kernels {
    entries: HashMap<Key, Entry>,
    /// For each user, the groups that have them as a seed or have examined them.
    watchers: HashMap<UserIx, SmallVec<[Key; 2]>>,
}

impl Kernels {
    /// A group's kernel as of its last refresh.
    pub fn get(&self, key: Key) -> Option<&Kernel> {
        self.entries.get(&key)?.kernel.get()
    }

    pub fn watchers_of(&self, user: UserIx) -> &[Key] {
        self.watchers.get(&user).map_or(&[], |keys| keys)
    }

    /// The groups whose kernels may hold a distance to one of some places.
    pub fn having_measured(&self, places: &HashSet<PlaceIx>) -> Vec<Key> {
        let has_any = |entry: &Entry| places.iter().any(|&place| entry.kernel.has_measured(place));
        self.entries.iter().filter(|(_, entry)| has_any(entry)).map(|(&key, _)| key).collect()
    }

    /// For a user whose visits have changed, or who has left the core. Adds the groups that are told to `woken`.
    pub fn note_touch(&mut self, user: UserIx, moved: bool, woken: &mut impl Extend<Key>) {
        self.tell_watchers_of(user, user, moved, None, woken);
    }

    /// For a user whom groups could not have before, and perhaps can now. The group that they were in has no need to know.
    pub fn note_available(
        &mut self,
        user: UserIx,
        was_in: Option<Key>,
        network: &Network,
        woken: &mut impl Extend<Key>,
    ) {
        for &watched in network.friendships.of(user).iter().chain([&user]) {
            self.tell_watchers_of(watched, user, false, was_in, woken);
        }
    }

    fn tell_watchers_of(
        &mut self,
        watched: UserIx,
        about: UserIx,
        moved: bool,
        except: Option<Key>,
        woken: &mut impl Extend<Key>,
    ) {
        for &key in self.watchers.get(&watched).into_iter().flatten() {
            if Some(key) != except
                && let Some(entry) = self.entries.get_mut(&key)
            {
                *entry.pending.touched.entry(about).or_default() |= moved;
                woken.extend([key]);
            }
        }
    }

    /// Drops a group's kernel. Its next refresh starts from the seed.
    pub fn forget(&mut self, key: Key) {
        if let Some(entry) = self.entries.remove(&key) {
            unwatch(&mut self.watchers, key, &entry.watched);
        }
    }

    /// Brings a group's kernel up to date, and says whether it has changed.
    pub fn refresh(
        &mut self,
        key: Key,
        table: &Table,
        core: &Core,
        searcher: &mut Searcher<'_>,
    ) -> Result<bool, OutOfSteps> {
        let Some(seed) = table.seed(key).filter(|&seed| core.contains(seed)) else {
            self.forget(key);
            return Ok(true);
        };
        let rules = searcher.rules.around(seed);
        let mut known_scope = Scope::default();
        let scope = RefCell::new(ScopeChecker::new(&mut known_scope, &rules, searcher.world));
        let within_scope = RefCell::new(HashMap::new());
        let could_have = |user: UserIx| {
            core.contains(user)
                && table.group_of(user).is_none_or(|other| {
                    let test = || table.members(other).iter().all(|&member| scope.borrow_mut().contains(member));
                    other == key || *within_scope.borrow_mut().entry(other).or_insert_with(test)
                })
        };

        let is_new = !self.entries.contains_key(&key);
        let Entry { kernel, pending, watched } = self.entries.entry(key).or_default();
        let mut refresh =
            Refresh { rules: &rules, world: searcher.world, among: &could_have, budget: searcher.allowance };
        let refreshed =
            kernel.refresh(pending, &mut refresh, Trim { budget: searcher.searches.budget, keep: table.members(key) });
        // Even after running out of steps, since what has been examined so far is kept.
        if mem::take(&mut kernel.watched_changed) {
            let mut now_watched: Vec<UserIx> = kernel.examined().chain([seed]).collect();
            now_watched.sort_unstable();
            now_watched.dedup();
            for &user in now_watched.iter().filter(|user| watched.binary_search(user).is_err()) {
                self.watchers.entry(user).or_default().push(key);
            }
            watched.retain(|user| now_watched.binary_search(user).is_err());
            unwatch(&mut self.watchers, key, watched);
            *watched = now_watched;
        }
        kernel.kernel_changed |= is_new;
        refreshed?;
        Ok(mem::take(&mut kernel.kernel_changed))
    }
}

fn unwatch(watchers: &mut HashMap<UserIx, SmallVec<[Key; 2]>>, key: Key, users: &[UserIx]) {
    for user in users {
        let Some(keys) = watchers.get_mut(user) else { continue };
        keys.retain(|other| *other != key);
        if keys.is_empty() {
            watchers.remove(user);
        }
    }
}
