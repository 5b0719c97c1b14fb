//! Large-neighbourhood search: keeps most of the best community fixed, and branches on the rest.
//!
//! Where `min_place_visits` decides, a kernel holds many nearly independent choices of who leaves which place. Depth-first
//! search revisits only the last few of them, so a poor early choice would stay for good.

use fixedbitset::FixedBitSet;

use super::branch_and_bound::Search;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::Subproblem;

/// How many users are decided anew at once, and in how many nodes.
const NEIGHBOURHOOD: usize = 48;
const NODES: u64 = 24;

/// Where a local search has got to in its round of the users.
#[derive(Default)]
pub struct LocalSearch {
    next_user: usize,
    /// How many users have been tried since the best community had this size.
    tried: usize,
    best_size: usize,
}

impl LocalSearch {
    /// Tries the neighbourhood of each outsider in turn, until the steps reach `until` or a whole round finds nothing.
    pub fn improve(&mut self, search: &mut Search<'_>, root: &Subproblem, until: u64) {
        let kernel = search.peeler.kernel;
        // Where most users are left out, it is distance that decides, and that is not a local matter.
        if !kernel.thresholds.average_matters() || search.best.count_ones(..) < root.size / 2 {
            return;
        }
        while search.peeler.steps < until.min(search.limit) {
            let size = search.best.count_ones(..);
            if size != self.best_size {
                self.best_size = size;
                self.tried = 0;
            }
            if self.tried == kernel.users.len() {
                return;
            }
            let user = self.next_user;
            self.next_user = (user + 1) % kernel.users.len();
            self.tried += 1;
            if root.users.contains(user) && !search.best.contains(user) && !is_ruled_out_by_distance(search, user) {
                decide_anew(search, root, &neighbourhood(kernel, root, user));
            }
        }
    }
}

fn decide_anew(search: &mut Search<'_>, root: &Subproblem, free: &FixedBitSet) {
    let mut sub = search.peeler.only(&(&search.best | free));
    sub.places.clone_from(&root.places);
    for member in search.best.difference(free) {
        search.peeler.choose(&mut sub, member);
    }
    search.branch_aside(sub, NODES);
}

/// Whether an outsider would have too few visits even if every place near the members qualified.
fn is_ruled_out_by_distance(search: &mut Search<'_>, user: usize) -> bool {
    let kernel = search.peeler.kernel;
    search.peeler.steps += kernel.visits_of[user].len() as u64 * kernel.set_steps();
    let near = kernel.visits_of[user].iter().filter(|it| kernel.far[it.other as usize].is_disjoint(&search.best));
    near.map(|it| u64::from(it.count)).sum::<u64>() < kernel.visits_needed(user)
}

/// The users nearest to one, by way of the places that they share.
fn neighbourhood(kernel: &Kernel, root: &Subproblem, start: usize) -> FixedBitSet {
    let mut found = FixedBitSet::with_capacity(kernel.users.len());
    found.insert(start);
    let mut queue = vec![start];
    let mut next = 0;
    while let Some(&user) = queue.get(next) {
        next += 1;
        for place in kernel.visits_of[user].iter().map(|it| it.other as usize) {
            if queue.len() >= NEIGHBOURHOOD {
                return found;
            }
            for visitor in kernel.visitors_of[place].iter().map(|it| it.other as usize) {
                if root.places.contains(place) && root.users.contains(visitor) && !found.put(visitor) {
                    queue.push(visitor);
                }
            }
        }
    }
    found
}
