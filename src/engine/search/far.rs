//! Fills in which of a kernel's users are too far from which of its places.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::examiner::trail_of;
use super::kernel::Kernel;
use super::rules::World;
use super::work::{Work, measuring_steps};
use crate::engine::network::UserIx;

impl Kernel {
    /// Measures every pair, except those that an `earlier` kernel has for a user who has not `moved` since.
    /// `None` if the work runs out, which leaves the kernel unfit for use.
    pub fn find_far_pairs(
        &mut self,
        earlier: Option<&Self>,
        moved: &HashSet<UserIx>,
        limit_m: f64,
        world: World<'_>,
        work: &mut Work,
    ) -> Option<()> {
        let (mut known_users, mut new_users) = (Vec::new(), Vec::new());
        let (mut known_places, mut new_places) = (Vec::new(), Vec::new());
        let positions = |ids: &[u32]| ids.iter().copied().zip(0..).collect::<HashMap<u32, usize>>();
        let (old_users, old_places) =
            earlier.map(|it| (positions(&it.users), positions(&it.places))).unwrap_or_default();
        let mut user_now = vec![None; old_users.len()];
        for (at, user) in self.users.iter().enumerate() {
            match old_users.get(user).filter(|_| !moved.contains(user)) {
                Some(&old) => {
                    user_now[old] = Some(at);
                    known_users.push(at);
                }
                None => new_users.push(at),
            }
        }
        for (at, place) in self.places.iter().enumerate() {
            let Some(old) = earlier.zip(old_places.get(place)).map(|(earlier, &old)| &earlier.far[old]) else {
                new_places.push(at);
                continue;
            };
            old.ones().filter_map(|old| user_now[old]).for_each(|user| mark(&mut self.far[at], user, self.users.len()));
            known_places.push(at);
        }
        if known_users.is_empty() {
            return self.measure(&new_users, &(0..self.places.len()).collect::<Vec<_>>(), limit_m, world, work);
        }
        self.measure(&new_users, &known_places, limit_m, world, work)?;
        self.measure(&(0..self.users.len()).collect::<Vec<_>>(), &new_places, limit_m, world, work)
    }

    /// Measures again for the users who have moved, and says whether any pair changed. `None` if the work runs out.
    pub fn update_far_pairs(
        &mut self,
        moved: &HashSet<UserIx>,
        limit_m: f64,
        world: World<'_>,
        work: &mut Work,
    ) -> Option<bool> {
        let users: Vec<usize> = (0..self.users.len()).filter(|&at| moved.contains(&self.users[at])).collect();
        let places: Vec<usize> = (0..self.places.len()).collect();
        let mut changed = false;
        for (far, now) in self.too_far(&users, &places, limit_m, world, work)?.iter().zip(&mut self.far) {
            for (row, &user) in users.iter().enumerate() {
                if far.contains(row) != now.contains(user) {
                    changed = true;
                    now.grow(self.users.len());
                    now.toggle(user);
                    if now.is_clear() {
                        *now = FixedBitSet::new();
                    }
                }
            }
        }
        Some(changed)
    }

    fn measure(
        &mut self,
        users: &[usize],
        places: &[usize],
        limit_m: f64,
        world: World<'_>,
        work: &mut Work,
    ) -> Option<()> {
        for (far, &place) in self.too_far(users, places, limit_m, world, work)?.into_iter().zip(places) {
            if users.len() < self.users.len() {
                far.ones().for_each(|row| mark(&mut self.far[place], users[row], self.users.len()));
            } else if !far.is_clear() {
                self.far[place] = far;
            }
        }
        Some(())
    }

    fn too_far(
        &self,
        users: &[usize],
        places: &[usize],
        limit_m: f64,
        world: World<'_>,
        work: &mut Work,
    ) -> Option<Vec<FixedBitSet>> {
        if users.is_empty() || places.is_empty() {
            return Some(Vec::new());
        }
        let users: Vec<UserIx> = users.iter().map(|&at| self.users[at]).collect();
        work.afford(measuring_steps(&users, places.len(), world))?;
        let trails: Vec<_> = users.iter().map(|&user| trail_of(user, world)).collect();
        let sites: Vec<_> = places.iter().filter_map(|&at| world.network.site(self.places[at])).collect();
        world.network.distances.too_far_within(&trails, &sites, limit_m, &mut work.left)
    }
}

/// A set has a length only once it has a member, so equal kernels compare equal.
fn mark(far: &mut FixedBitSet, user: usize, users: usize) {
    far.grow(users);
    far.insert(user);
}
