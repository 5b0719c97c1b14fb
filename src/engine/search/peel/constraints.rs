//! The rules that come from what has been published, and not from the definition of a community.

use fixedbitset::FixedBitSet;

use super::subproblem::Subproblem;
use crate::engine::search::sets::overlap;

/// What a whole search asks of a community, besides being one. Users are by their positions in the kernel.
#[derive(Clone, Default)]
pub struct Constraints {
    /// The members who were last published.
    pub previous: FixedBitSet,
    /// How many of them must be kept.
    pub least_kept: usize,
    /// Sets of users who join all together or not at all.
    pub blocks: Vec<Vec<usize>>,
}

impl Constraints {
    /// How many of the previous members are among some users.
    pub fn kept(&self, users: &FixedBitSet) -> usize {
        overlap(&self.previous, users)
    }

    /// How many more previous members a subproblem may lose. `None` if it has lost too many.
    pub fn may_lose(&self, sub: &Subproblem) -> Option<usize> {
        self.kept(&sub.users).checked_sub(self.least_kept)
    }

    /// The users whom these rules make a subproblem remove, and those whom they make it choose.
    pub(super) fn implied(&self, sub: &Subproblem) -> (Vec<usize>, Vec<usize>) {
        let mut to_remove = Vec::new();
        let mut to_choose = Vec::new();
        if self.least_kept > 0 && self.may_lose(sub) == Some(0) {
            to_choose.extend(self.previous.intersection(&sub.users));
        }
        for block in &self.blocks {
            if block.iter().any(|&user| !sub.users.contains(user)) {
                to_remove.extend(block.iter().filter(|&&user| sub.users.contains(user)));
            } else if block.iter().any(|&user| sub.chosen.contains(user)) {
                to_choose.extend(block);
            }
        }
        to_choose.retain(|&user| !sub.chosen.contains(user));
        (to_remove, to_choose)
    }

    /// The same for the kernel that has only these users. A block must be wholly among them, or not at all.
    pub fn restricted_to(&self, users: &FixedBitSet) -> Self {
        let kept: Vec<usize> = users.ones().collect();
        let position = |user: &usize| kept.binary_search(user).ok();
        let mut previous = FixedBitSet::with_capacity(kept.len());
        previous.extend(self.previous.ones().filter_map(|user| position(&user)));
        let blocks = self.blocks.iter().filter_map(|block| block.iter().map(position).collect()).collect();
        Self { previous, least_kept: self.least_kept, blocks }
    }
}
