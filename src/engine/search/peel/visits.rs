//! The rules of `min_place_visits` and `min_user_visits`: the averages of places, and the totals of users.

use fixedbitset::FixedBitSet;

use super::peeler::Peeler;
use super::subproblem::Subproblem;
use crate::engine::search::kernel::{Kernel, Visits};
use crate::engine::search::sets::in_both;

impl Peeler<'_> {
    /// The visits to a place, and their visitors, if every undecided user who lowers its average were gone.
    #[inline]
    pub fn best_average(&self, sub: &Subproblem, place: usize) -> (u64, u32) {
        let mut visits = 0;
        let mut visitors = 0;
        for &Visits { other, count } in &self.kernel.visitors_of[place] {
            let among = if self.kernel.thresholds.is_below_average(count) { &sub.chosen } else { &sub.users };
            let counts = among.contains(other as usize);
            visits += u64::from(count) * u64::from(counts);
            visitors += u32::from(counts);
        }
        (visits, visitors)
    }

    /// A user's visits to some places.
    #[inline]
    pub fn visits_to(&mut self, user: usize, places: &FixedBitSet) -> u64 {
        self.visits_to_each(user, [places])[0]
    }

    /// Whether those fall short of the user's own threshold.
    #[inline]
    pub fn lacks_visits(&mut self, user: usize, places: &FixedBitSet) -> bool {
        self.visits_to(user, places) < self.kernel.visits_needed(user)
    }

    /// A user's visits to each of several sets of places, in one pass.
    #[inline]
    pub fn visits_to_each<const N: usize>(&mut self, user: usize, sets: [&FixedBitSet; N]) -> [u64; N] {
        let visits = &self.kernel.visits_of[user];
        self.steps += 2 + visits.len() as u64;
        let mut sums = [0; N];
        for it in visits {
            for (sum, places) in sums.iter_mut().zip(sets) {
                *sum += u64::from(it.count) * u64::from(places.contains(it.other as usize));
            }
        }
        sums
    }

    /// A user who goes can lower only the best averages that they were lifting.
    pub(super) fn recheck_averages_without(&mut self, user: usize) {
        self.recheck_averages(user, |is_below_average| !is_below_average);
    }

    /// A user who is chosen can lower only those that they had been left out of.
    pub(super) fn recheck_averages_with(&mut self, user: usize) {
        self.recheck_averages(user, |is_below_average| is_below_average);
    }

    fn recheck_averages(&mut self, user: usize, may_fall: impl Fn(bool) -> bool) {
        let Kernel { thresholds, visits_of, .. } = self.kernel;
        self.steps += visits_of[user].len() as u64;
        for visits in &visits_of[user] {
            if may_fall(thresholds.is_below_average(visits.count)) {
                self.averages_to_check.insert(visits.other as usize);
            }
        }
    }

    /// Drops places that cannot meet the average and users with too few visits, in turn. After a subproblem's first
    /// peel, it looks only where something was lost.
    pub(super) fn drop_by_visits(&mut self, sub: &mut Subproblem, floor: usize) {
        while sub.is_feasible(floor) {
            let before = sub.size;
            self.drop_places_below_average(sub);
            self.drop_users_short_of_visits(sub);
            if sub.size == before {
                return;
            }
        }
    }

    fn drop_places_below_average(&mut self, sub: &mut Subproblem) {
        let Kernel { thresholds, visitors_of, .. } = self.kernel;
        if sub.counted.is_none() {
            self.averages_to_check.insert_range(..);
        }
        self.list.clear();
        self.list.extend(in_both(&self.averages_to_check, &sub.places));
        self.averages_to_check.clear();
        for &place in &self.list {
            let (visits, visitors) = self.best_average(sub, place);
            self.steps += 2 + visitors_of[place].len() as u64;
            sub.places.set(place, thresholds.meets_average(visits, visitors));
        }
    }

    fn drop_users_short_of_visits(&mut self, sub: &mut Subproblem) {
        let Kernel { visitors_of, .. } = self.kernel;
        match &mut sub.counted {
            None => {
                self.marked_users.insert_range(..);
                sub.counted = Some(sub.places.clone());
            }
            Some(counted) => {
                self.marked_users.clear();
                for lost in counted.difference(&sub.places) {
                    self.steps += 2 + visitors_of[lost].len() as u64;
                    for visits in &visitors_of[lost] {
                        self.marked_users.insert(visits.other as usize);
                    }
                }
                counted.intersect_with(&sub.places);
            }
        }
        sub.without_conflict.difference_with(&self.marked_users);
        self.steps += 16 + 4 * self.kernel.set_steps() + sub.places.len() as u64 / 64;
        self.drop_marked_if(sub, |this, sub, user| this.lacks_visits(user, &sub.places));
    }
}
