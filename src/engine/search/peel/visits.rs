//! The peel's rules on visits: the averages of places, the totals of users, and who is too far from what.

use fixedbitset::FixedBitSet;

use super::{Peeler, State};
use crate::engine::search::kernel::{Kernel, Visits};
use crate::engine::search::sets::{in_both, overlap};

impl Peeler<'_> {
    /// The visits to a place, and their visitors, if all who may go and drag its average down were gone.
    #[inline]
    pub fn best_average(&self, state: &State, place: usize) -> (u64, u32) {
        self.kernel.visitors_of[place].iter().fold((0, 0), |(visits, visitors), &Visits { other, count }| {
            let among = if self.kernel.bars.drags(count) { &state.chosen } else { &state.users };
            let counts = among.contains(other as usize);
            (visits + u64::from(count) * u64::from(counts), visitors + u32::from(counts))
        })
    }

    /// A user's visits to some places.
    #[inline]
    pub fn visits_to(&mut self, user: usize, places: &FixedBitSet) -> u64 {
        self.visits_to_each(user, [places])[0]
    }

    #[inline]
    pub fn visits_to_each<const N: usize>(&mut self, user: usize, sets: [&FixedBitSet; N]) -> [u64; N] {
        let visits = &self.kernel.visits_of[user];
        self.steps += 2 + visits.len() as u64;
        visits.iter().fold([0; N], |sums, it| {
            std::array::from_fn(|at| sums[at] + u64::from(it.count) * u64::from(sets[at].contains(it.other as usize)))
        })
    }

    /// Marks the places whose best average falls when this user goes, or else when they are chosen.
    pub(super) fn doubt_places_of(&mut self, user: usize, goes: bool) {
        let Kernel { bars, visits_of, .. } = self.kernel;
        self.steps += visits_of[user].len() as u64;
        for visits in visits_of[user].iter().filter(|it| bars.drags(it.count) != goes) {
            self.doubted.insert(visits.other as usize);
        }
    }

    /// Drops unpopular places and idle users in turn. After a state's first peel, it looks only where something was lost.
    pub(super) fn settle_visits(&mut self, state: &mut State, floor: usize) {
        let Kernel { bars, visitors_of, .. } = self.kernel;
        while state.is_hopeful(floor) {
            let before = state.size;
            if state.counted.is_none() {
                self.doubted.insert_range(..);
            }
            self.list.clear();
            self.list.extend(in_both(&self.doubted, &state.places));
            self.doubted.clear();
            for &place in &self.list {
                let (visits, visitors) = self.best_average(state, place);
                self.steps += 2 + visitors_of[place].len() as u64;
                state.places.set(place, bars.is_popular(visits, visitors));
            }
            self.marks.set_range(.., state.counted.is_none());
            let counted = state.counted.get_or_insert_with(|| state.places.clone());
            for place in counted.difference(&state.places) {
                self.steps += 2 + visitors_of[place].len() as u64;
                visitors_of[place].iter().for_each(|visits| self.marks.insert(visits.other as usize));
            }
            counted.intersect_with(&state.places);
            self.steps += 16 + 4 * self.kernel.set_steps() + state.places.len() as u64 / 64;
            self.drop_marked_if(state, |this, state, user| this.visits_to(user, &state.places) < bars.user_visits);
            if state.size == before {
                return;
            }
        }
    }

    /// Drops each place that too few users are near.
    pub(super) fn drop_deserted(&mut self, state: &mut State, floor: usize) {
        self.list.clear();
        self.list.extend(in_both(&self.contested, &state.places));
        self.steps += self.list.len() as u64 * (2 + self.kernel.set_steps());
        self.list.retain(|&place| state.size - overlap(&self.kernel.far[place], &state.users) <= floor);
        self.list.iter().for_each(|&place| state.places.remove(place));
    }

    /// Drops each user who is too far from so many of a chosen user's places that too few visits would be left.
    pub(super) fn drop_rivals(&mut self, state: &mut State) {
        let Kernel { bars, visits_of, far, .. } = self.kernel;
        if self.contested.is_disjoint(&state.places) {
            return;
        }
        for chosen in state.chosen.clone().ones() {
            let spare = self.visits_to(chosen, &state.places).saturating_sub(bars.user_visits);
            let remaining = visits_of[chosen].iter().filter(|it| state.places.contains(it.other as usize));
            let contested = remaining.filter(|it| !far[it.other as usize].is_disjoint(&state.users));
            if contested.clone().map(|it| u64::from(it.count)).sum::<u64>() <= spare {
                continue;
            }
            for visits in contested {
                for user in in_both(&far[visits.other as usize], &state.users) {
                    self.losses[user] += u64::from(visits.count);
                    self.steps += 1;
                }
            }
            self.steps += state.size as u64;
            self.marks.insert_range(..);
            self.drop_marked_if(state, |this, _, user| std::mem::take(&mut this.losses[user]) > spare);
        }
    }
}
