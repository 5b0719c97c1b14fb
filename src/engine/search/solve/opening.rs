//! What it takes to *open* a place, that is, to make it qualify: losing everyone who is too far from it, and enough of
//! those who lower its average.

use fixedbitset::FixedBitSet;

use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};
use crate::engine::search::sets::overlap;

/// The cost of opening a place, in `counted` users. Any other undecided user is taken to go anyway.
pub struct Opening {
    pub far: usize,
    /// Of those who lower the average, how many may stay, and how many must go.
    pub may_stay: usize,
    pub must_go: usize,
}

impl Opening {
    pub fn of(peeler: &mut Peeler<'_>, sub: &Subproblem, counted: &FixedBitSet, place: usize) -> Self {
        let Kernel { thresholds, visitors_of, far, .. } = peeler.kernel;
        let mut opening = Self { far: overlap(&far[place], counted), may_stay: 0, must_go: 0 };
        peeler.steps += 2 + peeler.kernel.set_steps();
        if visitors_of[place].last().is_some_and(|least| thresholds.is_below_average(least.count)) {
            peeler.steps += 2 * visitors_of[place].len() as u64;
            let (mut visits, mut visitors) = peeler.best_average(sub, place);
            for (_, count) in below_average(peeler.kernel, counted, place) {
                visits += u64::from(count);
                visitors += 1;
                if thresholds.meets_average(visits, visitors) {
                    opening.may_stay += 1;
                } else {
                    opening.must_go += 1;
                }
            }
        }
        opening
    }

    pub fn losses(&self) -> usize {
        self.far + self.must_go
    }
}

/// Those of `users` who lower a place's average, and their counts. The least harmful come first.
pub fn below_average<'a>(
    kernel: &'a Kernel,
    users: &'a FixedBitSet,
    place: usize,
) -> impl Iterator<Item = (usize, u32)> {
    let visitors = kernel.visitors_of[place].iter().map(|visits| (visits.other as usize, visits.count));
    visitors.filter(|&(user, count)| kernel.thresholds.is_below_average(count) && users.contains(user))
}
