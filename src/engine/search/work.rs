//! One allowance for many searches.

use super::circle::Circle;
use super::examiner::SeedView;
use super::kernel::Kernel;
use super::rules::{Rules, World};
use super::{Found, branch, circle};
use crate::engine::network::UserIx;

/// What the stages before the branching cost, in the budget's steps.
pub const READ_FRIEND: u64 = 8;
const READ_TALLY: u64 = 20;
const EXAMINE_USER: u64 = 200;
/// For one place and one stop of a user's trail: measured alone, and with many others.
const MEASURE_ALONE: u64 = 10;
const STOPS_PER_STEP: u64 = 6;
const SETTLE_PAIR: u64 = 2;
/// For making a kernel of a circle.
const PEEL_USER: u64 = 500;
const PEEL_FRIENDSHIP: u64 = 40;

/// Steps that a run of searches may take, counting what a search's own budget leaves out. A search
/// that has begun is finished, so the last may overdraw.
pub struct Work {
    pub left: u64,
}

/// What it costs to find which of some users are too far from which of so many places.
pub fn measuring_steps(users: &[UserIx], places: usize, world: World<'_>) -> u64 {
    let stops: usize = users.iter().map(|&user| world.counts.of(user).len()).sum();
    places as u64 * (SETTLE_PAIR * users.len() as u64 + stops as u64 / STOPS_PER_STEP)
}

/// Roughly what it costs to test an active user.
pub fn examining_steps(user: UserIx, rules: &Rules, world: World<'_>) -> u64 {
    let measuring = rules.max_distance_m.map_or(0, |_| 8 * MEASURE_ALONE);
    EXAMINE_USER + world.counts.of(user).len() as u64 * (2 + measuring)
}

pub fn peeling_steps(circle: &Circle) -> u64 {
    PEEL_USER * circle.users.len() as u64 + PEEL_FRIENDSHIP * circle.friendships.len() as u64
}

impl Work {
    pub fn unlimited() -> Self {
        Self { left: u64::MAX }
    }

    /// Spends some steps, unless fewer are left.
    pub fn afford(&mut self, steps: u64) -> Option<()> {
        self.left = self.left.checked_sub(steps)?;
        Some(())
    }

    pub fn spend(&mut self, steps: u64) {
        self.left = self.left.saturating_sub(steps);
    }

    pub(super) fn circle(&mut self, rules: &Rules, world: World<'_>) -> Option<(SeedView, Circle)> {
        self.spend(EXAMINE_USER);
        let (seed, circle) = circle(rules, world, || None)?;
        let friends: usize = circle.users.iter().map(|&user| world.network.friendships.of(user).len()).sum();
        let examine = |(&user, profile): (&UserIx, &Option<super::examiner::Profile>)| {
            let places = seed.profile.usable.len() + profile.as_ref().map_or(0, |profile| profile.usable.len());
            let measuring = rules.max_distance_m.map_or(0, |_| MEASURE_ALONE * places as u64);
            EXAMINE_USER + world.counts.of(user).len() as u64 * (READ_TALLY + measuring)
        };
        self.spend(READ_FRIEND * friends as u64 + circle.profiles.iter().map(examine).sum::<u64>());
        Some((seed, circle))
    }

    /// What the peel leaves, if anything. As yet it knows no too-far pairs.
    pub fn kernel(&mut self, rules: &Rules, world: World<'_>) -> Option<Kernel> {
        let (seed, circle) = self.circle(rules, world)?;
        Kernel::of(&circle, &seed, rules.bars, world.network)
    }

    /// Gives a kernel its too-far pairs.
    pub fn measure(&mut self, mut kernel: Kernel, rules: &Rules, world: World<'_>) -> Kernel {
        if let Some(limit_m) = rules.max_distance_m {
            self.spend(measuring_steps(&kernel.users, kernel.places.len(), world));
            kernel.find_far_pairs(None, &Default::default(), limit_m, world, &mut Self::unlimited());
        }
        kernel
    }

    /// A largest community of a measured kernel, if it has more members than `floor`. The bound says nothing below the floor.
    pub fn solve(&mut self, kernel: &Kernel, budget: u64, floor: usize) -> Found {
        let found = branch::solve_above(kernel, budget, floor);
        self.spend(found.effort.steps);
        found
    }

    /// The same answer as [`search`](super::search) gives.
    pub fn search(&mut self, rules: &Rules, world: World<'_>, budget: u64) -> Found {
        let kernel = self.kernel(rules, world).map(|kernel| self.measure(kernel, rules, world));
        kernel.map(|kernel| self.solve(&kernel, budget, 0)).unwrap_or_default()
    }
}
