//! Fills in which of a kernel's users are too far from which of its places.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::budget::{OutOfSteps, StepBudget};
use super::candidates::visited_places;
use super::costs;
use super::kernel::Kernel;
use super::rules::World;
use crate::engine::network::UserIx;

/// Measures the pairs of one kernel. If the steps run out, the kernel is left unfit for use.
pub struct FarPairs<'a> {
    pub kernel: &'a mut Kernel,
    pub limit_m: f64,
    pub world: World<'a>,
    pub budget: &'a mut StepBudget,
}

impl FarPairs<'_> {
    pub fn measure_all(mut self) -> Result<(), OutOfSteps> {
        let users: Vec<_> = (0..self.kernel.users.len()).collect();
        let places: Vec<_> = (0..self.kernel.places.len()).collect();
        self.measure(&users, &places)
    }

    /// Copies the pairs that an earlier kernel has for users who have not moved since, and measures the rest.
    pub fn measure_reusing(mut self, earlier: &Kernel, moved: &HashSet<UserIx>) -> Result<(), OutOfSteps> {
        let old_users: HashMap<_, usize> = earlier.users.iter().copied().zip(0..).collect();
        let mut position_now = vec![None; earlier.users.len()];
        let mut new_users = Vec::new();
        for (position, user) in self.kernel.users.iter().enumerate() {
            match old_users.get(user) {
                Some(&old) if !moved.contains(user) => position_now[old] = Some(position),
                _ => new_users.push(position),
            }
        }
        if new_users.len() == self.kernel.users.len() {
            return self.measure_all();
        }

        let old_places: HashMap<_, usize> = earlier.places.iter().copied().zip(0..).collect();
        let mut known_places = Vec::new();
        let mut new_places = Vec::new();
        for place in 0..self.kernel.places.len() {
            let Some(&old) = old_places.get(&self.kernel.places[place]) else {
                new_places.push(place);
                continue;
            };
            known_places.push(place);
            for user in earlier.far[old].ones().filter_map(|old| position_now[old]) {
                self.kernel.set_too_far(user, place);
            }
        }
        self.measure(&new_users, &known_places)?;
        let everyone: Vec<_> = (0..self.kernel.users.len()).collect();
        self.measure(&everyone, &new_places)
    }

    /// Measures again for the users who have moved, and says whether any pair changed. Running out of steps changes nothing.
    pub fn remeasure(mut self, moved: &HashSet<UserIx>) -> Result<bool, OutOfSteps> {
        let users: Vec<_> = (0..self.kernel.users.len()).filter(|&it| moved.contains(&self.kernel.users[it])).collect();
        let places: Vec<_> = (0..self.kernel.places.len()).collect();
        let mut changed = false;
        for (place, far) in self.too_far(&users, &places)?.iter().enumerate() {
            for (row, &user) in users.iter().enumerate() {
                if far.contains(row) == self.kernel.far[place].contains(user) {
                    continue;
                }
                changed = true;
                if far.contains(row) {
                    self.kernel.set_too_far(user, place);
                } else {
                    self.kernel.set_near(user, place);
                }
            }
        }
        Ok(changed)
    }

    fn measure(&mut self, users: &[usize], places: &[usize]) -> Result<(), OutOfSteps> {
        let is_everyone = users.len() == self.kernel.users.len();
        for (far, &place) in self.too_far(users, places)?.into_iter().zip(places) {
            if !is_everyone {
                for row in far.ones() {
                    self.kernel.set_too_far(users[row], place);
                }
            } else if !far.is_clear() {
                self.kernel.far[place] = far;
            }
        }
        Ok(())
    }

    /// For each of `places`, the positions in `users` of those who are too far from it.
    fn too_far(&mut self, users: &[usize], places: &[usize]) -> Result<Vec<FixedBitSet>, OutOfSteps> {
        if users.is_empty() || places.is_empty() {
            return Ok(Vec::new());
        }
        let network = self.world.network;
        let users: Vec<UserIx> = users.iter().map(|&user| self.kernel.users[user]).collect();
        self.budget.try_spend(costs::measuring(&users, places.len(), self.world))?;
        let visited: Vec<_> = users.iter().map(|&user| visited_places(user, self.world)).collect();
        let places: Vec<_> = places.iter().map(|&place| self.kernel.places[place]).collect();
        network.too_far(&visited, &places, self.limit_m, &mut self.budget.left).ok_or(OutOfSteps)
    }
}
