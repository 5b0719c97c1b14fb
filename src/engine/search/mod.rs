//! Finds a query's largest community.
//!
//! 1. [`examiner`] tests users on their own visits, and [`circle`] gathers those who pass.
//! 2. [`peel`] reduces the circle to its [`kernel`], and [`far`] measures the kernel's distances.
//! 3. [`branch`] searches the kernel under a budget, helped by [`dive`] and [`extend`].
//!
//! [`standing`] keeps each stage's result between batches.

mod bound;
mod branch;
mod choice;
mod circle;
mod commons;
mod dive;
mod examiner;
mod extend;
mod far;
mod kernel;
mod peel;
mod rules;
mod sets;
mod standing;
#[cfg(test)]
mod tests;
mod work;

use self::circle::{Circle, Grower};
pub use self::commons::Commons;
pub use self::examiner::trail_of;
use self::examiner::{Scope, SeedView};
use self::kernel::Kernel;
pub use self::rules::{Bars, Rules, World};
pub use self::standing::{News, Progress, Standing};
pub use self::work::Work;
use crate::engine::model::{Answer, Time};
use crate::engine::network::{Network, PlaceIx, UserIx};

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
    let kernel =
        circle(rules, world, shortlist).and_then(|(seed, it)| Kernel::of(&it, &seed, rules.bars, world.network));
    let kernel = kernel.map(|kernel| Work::unlimited().measure(kernel, rules, world));
    kernel.map(|kernel| branch::solve(&kernel, budget)).unwrap_or_default()
}

/// `None` if the seed fails their own tests.
fn circle(
    rules: &Rules,
    world: World<'_>,
    shortlist: impl FnOnce() -> Option<Vec<UserIx>>,
) -> Option<(SeedView, Circle)> {
    SeedView::of(rules, world).map(|mut seed| {
        let (mut scope, mut work, mut circle) = (Scope::default(), Work::unlimited(), Circle::of_seed(rules.seed));
        let grower = Grower::new(rules, world, &mut seed, &mut scope, &mut work);
        match shortlist() {
            Some(users) => circle = grower.select(&users),
            None => _ = grower.grow(&mut circle),
        }
        (seed, circle)
    })
}
