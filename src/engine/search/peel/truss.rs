//! The rule of `k`: the members are a connected k-truss, in which each friendship lies in `k - 2` triangles.

use super::joined::{are_few, are_joined};
use super::peeler::Peeler;
use super::subproblem::Subproblem;
use crate::engine::search::kernel::Neighbour;
use crate::engine::search::sets::{BINARY_SEARCH_RATIO, in_both, insert_if, overlap};

impl Peeler<'_> {
    /// Drops the friendships that lie in too few triangles.
    pub(super) fn drop_unsupported_edges(&mut self, sub: &mut Subproblem) {
        self.marked_users.clear();
        while let Some(user) = self.truss_queue.pop() {
            self.in_truss_queue.remove(user as usize);
            if !sub.users.contains(user as usize) {
                continue;
            }
            let mine = &self.kernel.friends_of[user as usize];
            for it in mine {
                self.marked_users.set(it.friend as usize, sub.edges.contains(it.edge as usize));
            }
            self.steps += 2 * mine.len() as u64;
            for &Neighbour { friend, edge } in mine {
                // A friend who is in the queue will look at this friendship from their side.
                if !self.marked_users.contains(friend as usize) || self.in_truss_queue.contains(friend as usize) {
                    continue;
                }
                if !self.has_support(sub, mine, &self.kernel.friends_of[friend as usize]) {
                    sub.edges.remove(edge as usize);
                    self.marked_users.remove(friend as usize);
                    self.recheck_friendships(friend);
                    self.recheck_friendships(user);
                }
            }
            for it in mine {
                self.marked_users.remove(it.friend as usize);
            }
        }
    }

    /// Whether two friends have enough remaining friends in common. Those of the first must be marked.
    #[inline]
    fn has_support(&mut self, sub: &Subproblem, mine: &[Neighbour], theirs: &[Neighbour]) -> bool {
        let needed = self.kernel.thresholds.triangles;
        let mut steps = 0;
        let closes_triangle = |it: &&Neighbour| {
            steps += 1;
            self.marked_users.contains(it.friend as usize) & sub.edges.contains(it.edge as usize)
        };
        let triangles = if mine.len() * BINARY_SEARCH_RATIO < theirs.len() {
            let shared = mine.iter().filter_map(|my| theirs.binary_search_by_key(&my.friend, |it| it.friend).ok());
            shared.map(|at| &theirs[at]).filter(closes_triangle).take(needed).count()
        } else {
            theirs.iter().filter(closes_triangle).take(needed).count()
        };
        self.steps += steps;
        triangles == needed
    }

    /// Drops the users whom the remaining friendships do not connect to the seed.
    pub(super) fn drop_disconnected_users(&mut self, sub: &mut Subproblem) {
        if self.loose_ends.is_clear() || self.are_loose_ends_joined(sub) {
            return self.loose_ends.clear();
        }
        self.mark_connected(sub);
        self.drop_unmarked(sub);
        // Those who were just dropped had no friendship with those who remain.
        self.loose_ends.clear();
    }

    /// Marks the users whom the remaining friendships connect to the seed.
    fn mark_connected(&mut self, sub: &Subproblem) {
        self.start_at_seed();
        self.list.resize(sub.size, 0);
        let (stack, marked) = (&mut self.list[..], self.marked_users.as_mut_slice());
        let (mut read, mut waiting, mut steps) = (0, 1, 0);
        while waiting > 0 && read + waiting < sub.size {
            waiting -= 1;
            read += 1;
            let friends = &self.kernel.friends_of[stack[waiting]];
            steps += 2 + friends.len() as u64;
            // Whether a friend is new cannot be predicted, so each is written to the stack and only the new stay.
            for it in friends {
                stack[waiting] = it.friend as usize;
                waiting += insert_if(marked, it.friend as usize, sub.edges.contains(it.edge as usize));
            }
        }
        self.steps += steps;
    }

    /// False also if they are too many to try.
    fn are_loose_ends_joined(&mut self, sub: &Subproblem) -> bool {
        if !are_few(overlap(&self.loose_ends, &sub.users), sub.size) {
            return false;
        }
        let kernel = self.kernel;
        let ends: Vec<usize> = in_both(&self.loose_ends, &sub.users).chain([kernel.seed]).collect();
        are_joined(&ends, &mut self.steps, |user, found| {
            let friends = kernel.friends_of[user].iter().filter(|it| sub.edges.contains(it.edge as usize));
            found.extend(friends.map(|it| it.friend as usize));
        })
    }
}
