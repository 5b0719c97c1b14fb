//! Finds a query's largest community.
//!
//! 1. [`examiner`] tests users on their own visits, and [`circle`] gathers those who pass.
//! 2. [`peel`] reduces the circle to its [`kernel`], and [`far`] measures the kernel's distances.
//! 3. [`branch`] searches the kernel under a budget, helped by [`dive`] and [`extend`].
//!
//! [`standing`] keeps each stage's result between batches.

mod branch;
mod circle;
mod dive;
mod examiner;
mod extend;
mod far;
mod kernel;
mod lists;
mod peel;
mod rules;
mod standing;
#[cfg(test)]
mod tests;

use self::circle::{Grower, Profiles};
use self::examiner::{Scope, SeedView};
pub use self::kernel::Kernel;
pub use self::rules::{Bars, Rules, World};
pub use self::standing::{Progress, Standing};
use crate::model::{Answer, Time};
use crate::network::{Network, PlaceIx, UserIx};

/// How much searching an answer took.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Effort {
    /// The users that peeling left.
    pub kernel_users: usize,
    /// The places that peeling left.
    pub kernel_places: usize,
    /// How often the search had to branch.
    pub nodes: u64,
    /// What the budget counts.
    pub steps: u64,
}

/// An answer by number. Its lists are in the byte order of their ids.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Found {
    pub users: Vec<UserIx>,
    pub places: Vec<PlaceIx>,
    pub upper_bound: usize,
    pub effort: Effort,
}

impl Found {
    pub fn is_optimal(&self) -> bool {
        self.upper_bound == self.users.len()
    }

    pub fn answer(&self, query: &str, at: Time, network: &Network) -> Answer {
        Answer {
            query: query.to_owned(),
            at,
            users: self.users.iter().map(|&user| network.users.name(user).to_owned()).collect(),
            places: self.places.iter().map(|&place| network.places.name(place).to_owned()).collect(),
            optimal: self.is_optimal(),
            upper_bound: self.upper_bound,
        }
    }
}

/// Searches from scratch. If the seed passes their own tests, `shortlist` may list the candidates: every
/// user of the kernel, and any others. Without a list they are grown from the seed. The answer is the same.
pub fn search(rules: &Rules, world: World<'_>, budget: u64, shortlist: impl FnOnce() -> Option<Vec<UserIx>>) -> Found {
    kernel(rules, world, shortlist).map(|kernel| solve(kernel, rules, world, budget)).unwrap_or_default()
}

/// The first half of [`search`]: what the peel leaves, if anything.
pub fn kernel(rules: &Rules, world: World<'_>, shortlist: impl FnOnce() -> Option<Vec<UserIx>>) -> Option<Kernel> {
    SeedView::of(rules, world).and_then(|mut seed| {
        let mut scope = Scope::default();
        let grower = Grower::new(rules, world, &mut seed, &mut scope, Profiles::new());
        let circle = match shortlist() {
            Some(users) => grower.select(&users),
            None => grower.grow(),
        };
        Kernel::of(&circle, &seed, rules.bars, world.network)
    })
}

/// The second half of [`search`].
pub fn solve(mut kernel: Kernel, rules: &Rules, world: World<'_>, budget: u64) -> Found {
    if let Some(limit_m) = rules.max_distance_m {
        kernel.find_far_pairs(None, &Default::default(), limit_m, world);
    }
    branch::solve(&kernel, budget)
}
