//! Which of a kernel's communities is sought.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use crate::engine::network::UserIx;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::Constraints;

/// The community that keeps the most of `previous`, and then has the most members. By default, the largest.
#[derive(Clone, Copy, Default)]
pub struct Goal<'a> {
    pub previous: &'a [UserIx],
    /// Only a community that keeps at least this many is of interest.
    pub least_kept: usize,
    /// Only one with more members than this is of interest. Use it without `previous`.
    pub floor: usize,
    /// If given, the most steps to spend on size once the most of `previous` are kept.
    pub size_budget: Option<u64>,
    /// Users who may not be members.
    pub excluded: &'a [UserIx],
    /// Disjoint sets of users who join all together or not at all.
    pub blocks: &'a [&'a [UserIx]],
    /// Users who were lately a good community.
    pub hint: &'a [UserIx],
}

impl Goal<'_> {
    pub(super) fn hint_in(&self, kernel: &Kernel) -> Option<FixedBitSet> {
        let hint: HashSet<UserIx> = self.hint.iter().copied().collect();
        let mut positions = FixedBitSet::with_capacity(kernel.users.len());
        positions.extend((0..kernel.users.len()).filter(|&it| !hint.is_empty() && hint.contains(&kernel.users[it])));
        (!positions.is_clear()).then_some(positions)
    }

    /// The goal by position in a kernel: its constraints, and the users who may not be members.
    pub(super) fn in_kernel(&self, kernel: &Kernel) -> (Constraints, Vec<usize>) {
        if self.previous.is_empty() && self.excluded.is_empty() && self.blocks.is_empty() {
            return (Constraints { least_kept: self.least_kept, ..Constraints::default() }, Vec::new());
        }
        let positions: HashMap<UserIx, usize> = kernel.users.iter().copied().zip(0..).collect();
        let present =
            |users: &[UserIx]| -> Vec<usize> { users.iter().filter_map(|user| positions.get(user)).copied().collect() };
        let mut previous = FixedBitSet::with_capacity(kernel.users.len());
        previous.extend(present(self.previous));
        let mut excluded = present(self.excluded);
        let mut blocks = Vec::new();
        for &block in self.blocks {
            let members = present(block);
            if members.len() == block.len() {
                blocks.push(members);
            } else {
                excluded.extend(members);
            }
        }
        (Constraints { previous, least_kept: self.least_kept, blocks }, excluded)
    }
}
