//! Holds the measuring of distances to the budget.
//!
//! Each pair of a kernel's users and places takes a bit of memory and about a step, and a wide `max_distance_m` can leave
//! thousands of millions. Such a kernel is trimmed to the users nearest to the seed, and its answer is not proven.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use hashbrown::HashSet;

use super::kernel::Kernel;
use super::sets::full;
use crate::engine::network::UserIx;

/// So many pairs are measured under any budget, as they take only some tens of milliseconds.
const LEAST_PAIRS: u64 = 1 << 24;

/// How much of a kernel may be measured.
#[derive(Clone, Copy)]
pub struct Trim<'a> {
    pub budget: u64,
    /// These users stay in any case.
    pub keep: &'a [UserIx],
}

impl Trim<'_> {
    pub fn to(budget: u64) -> Self {
        Self { budget, keep: &[] }
    }

    /// The kernel, or as much of it as the budget can measure.
    pub fn apply(self, kernel: Kernel) -> Kernel {
        to_pairs(kernel, self.budget.max(LEAST_PAIRS), self.keep)
    }
}

pub(super) fn to_pairs(kernel: Kernel, most_pairs: u64, keep: &[UserIx]) -> Kernel {
    let fits = |users: usize, places: usize| users as u64 * places as u64 <= most_pairs;
    if fits(kernel.users.len(), kernel.places.len()) {
        return kernel;
    }
    let keep: HashSet<UserIx> = keep.iter().copied().collect();
    let mut queue: VecDeque<usize> = (0..kernel.users.len()).filter(|&it| keep.contains(&kernel.users[it])).collect();
    queue.push_front(kernel.seed);
    let certain = queue.len();
    let mut queued = FixedBitSet::with_capacity(kernel.users.len());
    queued.extend(queue.iter().copied());

    let mut users = FixedBitSet::with_capacity(kernel.users.len());
    let mut places = FixedBitSet::with_capacity(kernel.places.len());
    let (mut user_count, mut place_count) = (0, 0);
    while let Some(user) = queue.pop_front() {
        // A user comes with all their places, so that an answer has every place that qualifies.
        let theirs = kernel.visits_of[user].iter().map(|it| it.other as usize);
        place_count += theirs.clone().filter(|&place| !places.contains(place)).count();
        user_count += 1;
        if user_count > certain && !fits(user_count, place_count) {
            break;
        }
        users.insert(user);
        places.extend(theirs);
        let friends = kernel.friends_of[user].iter().map(|it| it.friend as usize);
        queue.extend(friends.filter(|&friend| !queued.put(friend)));
    }
    let mut trimmed = kernel.restricted_to(&users, &places, &full(kernel.edge_count));
    trimmed.trimmed_from = Some(kernel.users.len());
    trimmed
}
