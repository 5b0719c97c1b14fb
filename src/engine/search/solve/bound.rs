//! A lower bound on how many users a subproblem must still lose.
//!
//! A place that does not qualify is either opened, or given up, which loses those who cannot do without it. A user
//! who is short of visits either goes or has a place opened. Each such choice names a set of users of
//! whom some must go either way. The sets are made disjoint, so their losses add up.

use fixedbitset::FixedBitSet;

use super::opening::{Opening, below_average};
use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::{Peeler, Subproblem};
use crate::engine::search::sets::in_both;

/// The least number of `counted` users, who are undecided, that a wanted community of a peeled subproblem lacks. It also
/// gives up each place whose opening, and chooses each user whose going, would bring the losses to `fatal`. After either
/// the subproblem needs peeling again.
pub fn least_losses(
    peeler: &mut Peeler<'_>,
    sub: &mut Subproblem,
    qualifying: &FixedBitSet,
    counted: FixedBitSet,
    fatal: usize,
) -> usize {
    let mut spare_visits = vec![0; peeler.kernel.users.len()];
    let mut short_of_visits = Vec::new();
    for user in sub.users.ones() {
        let needed = peeler.kernel.visits_needed(user);
        let [sure, possible] = peeler.visits_to_each(user, [qualifying, &sub.places]);
        if sure < needed {
            short_of_visits.push(user);
        }
        spare_visits[user] = possible - needed;
    }
    let closed: Vec<usize> = sub.places.difference(qualifying).collect();

    let mut packing = Packing { unused: counted, peeler, sub, set: Vec::new(), losses: 0 };
    // A required place's losses are certain, so it gets first pick of the users.
    for required in [true, false] {
        for &place in closed.iter().filter(|&&place| sub.required.contains(place) == required) {
            packing.add_place(place, &spare_visits);
        }
    }
    let mut openings = Vec::new();
    for user in short_of_visits {
        if packing.losses >= fatal {
            break;
        }
        packing.add_short_user(user, qualifying, &mut openings);
    }

    let losses = packing.losses;
    if losses < fatal {
        let too_dear: Vec<usize> =
            closed.into_iter().filter(|&place| losses + packing.opening(place).losses() >= fatal).collect();
        let Packing { unused, .. } = packing;
        for place in too_dear {
            sub.places.remove(place);
        }
        // Where the members are yet to be found, this costs more than it saves.
        if losses + 1 == fatal && peeler.constraints.least_kept > 0 {
            for user in unused.ones() {
                peeler.choose(sub, user);
            }
        }
    }
    losses
}

/// Disjoint sets of users, each of which must lose some.
struct Packing<'a, 'k> {
    peeler: &'a mut Peeler<'k>,
    sub: &'a Subproblem,
    /// The counted users who are in no set yet.
    unused: FixedBitSet,
    /// The set that is being made.
    set: Vec<usize>,
    losses: usize,
}

impl Packing<'_, '_> {
    fn opening(&mut self, place: usize) -> Opening {
        Opening::of(self.peeler, self.sub, &self.unused, place)
    }

    /// Either the place is opened, or those who depend on it go.
    fn add_place(&mut self, place: usize, spare_visits: &[u64]) {
        let visitors = &self.peeler.kernel.visitors_of[place];
        self.peeler.steps += visitors.len() as u64;
        let mut must_open = self.sub.required.contains(place);
        let mut dependents = Vec::new();
        for it in visitors {
            let user = it.other as usize;
            if u64::from(it.count) > spare_visits[user] && self.sub.users.contains(user) {
                must_open |= self.sub.chosen.contains(user);
                if self.unused.contains(user) {
                    dependents.push(user);
                }
            }
        }
        if must_open {
            dependents.clear();
        } else if dependents.is_empty() {
            return;
        }
        let opening = self.opening(place);
        let losses = if must_open { opening.losses() } else { opening.losses().min(dependents.len()) };
        if losses > 0 {
            self.cover_opening(place, &opening, losses);
            // Those who are in the set already serve for both outcomes.
            dependents.sort_by_key(|user| !self.set.contains(user));
            self.set.extend(dependents.iter().take(losses));
            self.close_set(losses);
        }
    }

    /// Either the user goes, or one of their places is opened.
    fn add_short_user(&mut self, user: usize, qualifying: &FixedBitSet, openings: &mut Vec<(usize, Opening)>) {
        let Kernel { visits_of, .. } = self.peeler.kernel;
        if !self.unused.contains(user) && !self.sub.chosen.contains(user) {
            return;
        }
        let mut visits = 0;
        openings.clear();
        for it in visits_of[user].iter().filter(|it| self.sub.places.contains(it.other as usize)) {
            let place = it.other as usize;
            let opening = if qualifying.contains(place) { None } else { Some(self.opening(place)) };
            match opening {
                Some(opening) if opening.losses() > 0 => openings.push((place, opening)),
                // A place that costs no unused user is as good as open.
                _ => visits += u64::from(it.count),
            }
            if visits >= self.peeler.kernel.visits_needed(user) {
                return;
            }
        }
        for (place, opening) in openings.iter() {
            self.cover_opening(*place, opening, 1);
        }
        self.set.push(user);
        self.close_set(1);
    }

    /// Adds enough users to the set that opening the place loses `losses` of them.
    fn cover_opening(&mut self, place: usize, opening: &Opening, losses: usize) {
        let kernel = self.peeler.kernel;
        let far = &kernel.far[place];
        if losses == 1 && self.set.iter().any(|&user| far.contains(user)) {
            return;
        }
        self.set.extend(in_both(far, &self.unused).take(losses));
        if losses > opening.far {
            let enough = opening.may_stay + losses - opening.far;
            self.set.extend(below_average(kernel, &self.unused, place).take(enough).map(|(user, _)| user));
        }
    }

    fn close_set(&mut self, losses: usize) {
        self.losses += losses;
        for user in self.set.drain(..) {
            self.unused.remove(user);
        }
    }
}
