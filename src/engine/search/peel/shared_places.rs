//! The rule of `shared_places`: members and places are connected through visits.

use fixedbitset::FixedBitSet;

use super::joined::{are_few, are_joined};
use super::peeler::Peeler;
use super::subproblem::{LastLinked, Subproblem};
use crate::engine::search::kernel::Kernel;

impl Peeler<'_> {
    /// Drops the users whom shared places do not connect to the seed, if the query asks for that.
    pub(super) fn drop_users_sharing_no_place(&mut self, sub: &mut Subproblem) {
        let places = sub.places.count_ones(..);
        if self.kernel.thresholds.shared_places && sub.linked != Some((sub.size, places)) {
            if !self.is_still_linked(sub) {
                self.mark_linked_by_places(&sub.users, &sub.places);
                self.drop_unmarked(sub);
            }
            sub.linked = Some((sub.size, places));
        }
    }

    /// Whether it can be shown, around what differs from `last_linked`, that shared places link everyone.
    fn is_still_linked(&mut self, sub: &Subproblem) -> bool {
        let Kernel { visits_of, visitors_of, seed, .. } = self.kernel;
        let Some(LastLinked { users, places, visits_gone }) = &self.last_linked else { return false };
        let visitors = |place: usize| {
            visitors_of[place].iter().map(|it| it.other as usize).filter(|&visitor| sub.users.contains(visitor))
        };
        let mut ends: Vec<usize> = sub.users.difference(users).chain([*seed]).collect();
        let mut left_places = Vec::new();
        for &(user, place) in visits_gone {
            ends.push(user);
            left_places.push(place);
        }
        for user in users.difference(&sub.users) {
            left_places.extend(visits_of[user].iter().map(|it| it.other as usize));
        }
        // The visitors of a place that remains are linked by it, so one stands for all.
        ends.extend(left_places.into_iter().filter_map(|place| visitors(place).next()));
        ends.extend(places.difference(&sub.places).flat_map(visitors));
        ends.retain(|&user| sub.users.contains(user));
        are_few(ends.len(), sub.size) && self.are_linked(&ends, &sub.users, sub.places.clone())
    }

    /// Whether visits to `places` link some users to each other, by way of `among`.
    pub fn are_linked(&mut self, users: &[usize], among: &FixedBitSet, mut places: FixedBitSet) -> bool {
        let kernel = self.kernel;
        are_joined(users, &mut self.steps, |user, found| {
            // Whichever search read a place first reached this user, and so has been merged with this one.
            let is_unread = |place| {
                let is_unread = places.contains(place);
                if is_unread {
                    places.remove(place);
                }
                is_unread
            };
            kernel.fellow_visitors(user, is_unread).filter(|&it| among.contains(it)).for_each(|it| found.push(it));
        })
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
                    if users.contains(visitor) & !self.marked_users.contains(visitor) {
                        self.marked_users.insert(visitor);
                        self.list.push(visitor);
                        reached += 1;
                    }
                }
            }
        }
        reached
    }
}
