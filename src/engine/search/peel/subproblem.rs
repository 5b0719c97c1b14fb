//! What remains of a kernel in one branch of a search.

use fixedbitset::FixedBitSet;

use crate::engine::search::kernel::Kernel;
use crate::engine::search::sets::full;

/// Users, places and friendships are by their positions in the kernel. A remaining friendship joins two remaining users.
#[derive(Clone)]
pub struct Subproblem {
    pub users: FixedBitSet,
    pub places: FixedBitSet,
    pub edges: FixedBitSet,
    /// The users whom this branch keeps. The seed is one.
    pub chosen: FixedBitSet,
    /// The places that this branch makes qualify.
    pub required: FixedBitSet,
    /// The number of remaining users.
    pub size: usize,
    /// The places at which every user last had enough visits. `None` before the first peel; after it they only dwindle.
    pub(super) counted: Option<FixedBitSet>,
    /// The chosen users who have lost no place since those in conflict with them were dropped.
    pub(super) without_conflict: FixedBitSet,
    /// The size and the floor at which no place was last too remote.
    pub(super) none_remote_at: Option<(usize, usize)>,
    /// How many users and places there were when shared places last linked them all.
    pub(super) linked: Option<(usize, usize)>,
}

/// Users whom some places linked, and the visits between them that have been edited away since.
pub struct LastLinked {
    pub users: FixedBitSet,
    pub places: FixedBitSet,
    pub visits_gone: Vec<(usize, usize)>,
}

impl Subproblem {
    /// The whole kernel. Its friendships are taken to be peeled already.
    pub fn whole(kernel: &Kernel) -> Self {
        let mut chosen = FixedBitSet::with_capacity(kernel.users.len());
        chosen.insert(kernel.seed);
        Self {
            users: full(kernel.users.len()),
            places: full(kernel.places.len()),
            edges: full(kernel.edge_count),
            chosen,
            required: FixedBitSet::with_capacity(kernel.places.len()),
            size: kernel.users.len(),
            counted: None,
            without_conflict: FixedBitSet::with_capacity(kernel.users.len()),
            none_remote_at: None,
            linked: None,
        }
    }

    /// Makes room for what has been added to the kernel, none of which remains.
    pub fn fit_to(&mut self, kernel: &Kernel) {
        self.users.grow(kernel.users.len());
        self.chosen.grow(kernel.users.len());
        self.without_conflict.grow(kernel.users.len());
        self.places.grow(kernel.places.len());
        self.required.grow(kernel.places.len());
        self.edges.grow(kernel.edge_count);
    }

    /// The remaining users who are not chosen.
    pub fn undecided(&self) -> FixedBitSet {
        let mut undecided = self.users.clone();
        undecided.difference_with(&self.chosen);
        undecided
    }

    /// How many places remain, and how many users are chosen. It changes with any decision but a user's removal.
    pub fn decisions(&self) -> (usize, usize) {
        (self.places.count_ones(..), self.chosen.count_ones(..))
    }

    /// Whether enough is left for a wanted community.
    pub(super) fn is_feasible(&self, floor: usize) -> bool {
        self.size > floor && self.chosen.is_subset(&self.users) && self.required.is_subset(&self.places)
    }
}
