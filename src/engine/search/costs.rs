//! What the stages before branch and bound cost, in the budget's steps. The figures come from profiles.

use super::rules::{Rules, World};
use crate::engine::network::UserIx;

pub const READ_FRIEND: u64 = 8;
pub const READ_TALLY: u64 = 20;
pub const EXAMINE_USER: u64 = 200;
/// Finding how far an edited friendship is from the seed.
pub const FOLLOW_EDIT: u64 = 2_500;
/// Following one edge in a search for paths.
pub const READ_EDGE: u64 = 20;
pub const ASK_SCOPE: u64 = 500;
/// Measuring from one visited place to one other place, on its own.
pub const MEASURE_ALONE: u64 = 10;
/// Measured in bulk, this many visited places take one step.
const VISITED_PLACES_PER_STEP: u64 = 6;
const SETTLE_PAIR: u64 = 2;
const PEEL_USER: u64 = 500;
/// Seeing that a user is still connected.
const REREAD_USER: u64 = 20;
const PEEL_FRIENDSHIP: u64 = 40;

/// Finding which of some users are too far from which of so many places.
pub fn measuring(users: &[UserIx], places: usize, world: World<'_>) -> u64 {
    let visited: usize = users.iter().map(|&user| world.counts.of(user).len()).sum();
    places as u64 * (SETTLE_PAIR * users.len() as u64 + visited as u64 / VISITED_PLACES_PER_STEP)
}

/// Testing an active user on their own visits.
pub fn examining(user: UserIx, rules: &Rules, world: World<'_>) -> u64 {
    let measuring = if rules.max_distance_m.is_some() { 8 * MEASURE_ALONE } else { 0 };
    EXAMINE_USER + world.counts.of(user).len() as u64 * (2 + measuring)
}

/// Bringing the peel of so many candidates up to date with so many edits.
pub fn repeeling(edits: usize, users: usize) -> u64 {
    4 * PEEL_USER * edits as u64 + REREAD_USER * users as u64
}

/// Making a kernel of so many candidates.
pub fn peeling(users: usize, friendships: usize) -> u64 {
    PEEL_USER * users as u64 + PEEL_FRIENDSHIP * friendships as u64
}
