//! Makes a group valid again, with as many of its members as any of them can keep as the seed.

use super::any_seed::{AnySeed, Seeded};
use super::core::Core;
use super::searcher::Searcher;
use super::table::{Key, Table};
use crate::engine::network::UserIx;
use crate::engine::search::{Goal, Kernel, OutOfSteps, Solution};

/// What becomes of a group, given its seed's kernel. It may take free users, but nobody from another group. The seed
/// stays unless another member can keep more.
pub fn repair(
    key: Key,
    seed: UserIx,
    kernel: Option<&Kernel>,
    table: &Table,
    core: &Core,
    searcher: &mut Searcher<'_>,
) -> Result<Seeded, OutOfSteps> {
    let is_member = |user: UserIx| table.group_of(user) == Some(key);
    let is_available = |user: UserIx| core.contains(user) && table.group_of(user).is_none_or(|other| other == key);
    let members: Vec<UserIx> = table.members(key).iter().copied().filter(|&user| core.contains(user)).collect();
    let search = AnySeed {
        members: &members,
        is_member: &is_member,
        others: Some(&is_available),
        steps: searcher.searches.budget_now(),
    };

    let mut solution = Solution::default();
    if let Some(kernel) = kernel {
        let excluded: Vec<UserIx> = kernel.users.iter().copied().filter(|&user| !is_available(user)).collect();
        solution = searcher.solve(kernel, Goal { excluded: &excluded, ..search.goal() })?;
    }
    search.improve(Seeded { seed: Some(seed), solution }, searcher)
}
