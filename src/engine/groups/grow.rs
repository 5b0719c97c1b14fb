//! Makes a valid group maximal.

use std::collections::BTreeSet;

use super::searcher::Searcher;
use super::table::{Key, Table};
use crate::engine::search::{Goal, Kernel, OutOfSteps};

/// Gives a group the most free users and whole groups that it can have under its seed. Returns the groups that it took.
pub fn grow(key: Key, kernel: &Kernel, table: &mut Table, searcher: &mut Searcher<'_>) -> Result<Vec<Key>, OutOfSteps> {
    let others_among = |users: &[_]| -> BTreeSet<Key> {
        users.iter().filter_map(|&user| table.group_of(user)).filter(|&other| other != key).collect()
    };
    let blocks: Vec<_> = others_among(&kernel.users).into_iter().map(|other| table.members(other)).collect();
    let members = table.members(key);
    let goal = Goal { previous: members, least_kept: members.len(), blocks: &blocks, ..Goal::default() };
    let solution = searcher.settle(kernel, goal)?;
    debug_assert!(solution.users.len() >= members.len(), "a search never drops members who are a community");

    let absorbed = Vec::from_iter(others_among(&solution.users));
    for &other in &absorbed {
        table.absorb(other, key);
    }
    table.set(key, kernel.users[kernel.seed], solution);
    Ok(absorbed)
}
