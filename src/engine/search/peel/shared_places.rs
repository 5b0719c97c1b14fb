//! The rule of `shared_places`: members and places are connected through visits.

use fixedbitset::FixedBitSet;

use super::peeler::Peeler;
use super::subproblem::Subproblem;
use crate::engine::search::kernel::Kernel;

impl Peeler<'_> {
    /// Drops the users whom shared places do not connect to the seed, if the query asks for that.
    pub(super) fn drop_users_sharing_no_place(&mut self, sub: &mut Subproblem) {
        let places = sub.places.count_ones(..);
        if self.kernel.thresholds.shared_places && sub.linked != Some((sub.size, places)) {
            self.mark_linked_by_places(&sub.users, &sub.places);
            self.drop_unmarked(sub);
            sub.linked = Some((sub.size, places));
        }
    }

    /// Marks those of `users` whom visits to `places` connect to the seed, and returns their number.
    pub(super) fn mark_linked_by_places(&mut self, users: &FixedBitSet, places: &FixedBitSet) -> usize {
        let Kernel { visits_of, visitors_of, .. } = self.kernel;
        self.start_at_seed();
        // A place is marked until its visitors have been read.
        self.marked_places.clone_from(places);
        let everyone = users.count_ones(..);
        let mut reached = 1;
        while reached < everyone
            && let Some(user) = self.list.pop()
        {
            self.steps += 2 + 2 * visits_of[user].len() as u64;
            for place in visits_of[user].iter().map(|visits| visits.other as usize) {
                if !self.marked_places.contains(place) {
                    continue;
                }
                self.marked_places.remove(place);
                for visitor in visitors_of[place].iter().map(|visits| visits.other as usize) {
                    if users.contains(visitor) && !self.marked_users.put(visitor) {
                        self.list.push(visitor);
                        reached += 1;
                    }
                }
            }
        }
        reached
    }
}
