//! Finds a good community quickly, by giving up places and removing blockers in bulk. It proves nothing.

use fixedbitset::FixedBitSet;

use super::bound::{Opening, draggers};
use super::extend;
use super::kernel::Kernel;
use super::peel::{Peeler, State};
use super::sets::{in_both, overlap};

/// The shares of users, in percent, who may be too far from the places that are kept.
const SHARES: [usize; 17] = [40, 20, 60, 30, 50, 10, 70, 0, 35, 45, 25, 55, 15, 65, 5, 75, 80];

/// Among more users than this, distance decides which places can be had, and weighing each alone does badly.
const MOST_TO_WEIGH: usize = 300;

/// Replaces `best` with any larger community that it finds before the steps reach the budget.
pub fn improve(peeler: &mut Peeler<'_>, root: &State, best: &mut FixedBitSet, budget: u64) {
    let kernel = peeler.kernel;
    let any_far = root.places.ones().any(|place| !kernel.far[place].is_disjoint(&root.users));
    let mut attempt = |strategy: &dyn Fn(&mut Dive<'_, '_>)| {
        let mut dive = Dive { peeler, budget, best: FixedBitSet::new(), floor: best.count_ones(..) * 3 / 4 };
        strategy(&mut dive);
        let mut found = dive.best;
        extend::saturate(peeler, root, &mut found);
        if found.count_ones(..) > best.count_ones(..) {
            *best = found;
        }
    };
    attempt(&|dive| dive.narrow(root));
    if any_far {
        attempt(&|dive| dive.try_shares(root));
    }
    if kernel.bars.drags(1) && (!any_far || root.size <= MOST_TO_WEIGH) {
        attempt(&|dive| dive.weigh(root));
    }
}

struct Dive<'a, 'k> {
    peeler: &'a mut Peeler<'k>,
    budget: u64,
    best: FixedBitSet,
    /// Only larger communities than this are of interest.
    floor: usize,
}

impl Dive<'_, '_> {
    /// A state's places, each after the number of its users who are too far from it, in ascending order.
    fn by_blockers(&mut self, state: &State) -> Vec<(usize, usize)> {
        let far = &self.peeler.kernel.far;
        let mut places: Vec<_> = state.places.ones().map(|it| (overlap(&far[it], &state.users), it)).collect();
        places.sort_unstable();
        self.peeler.steps += places.len() as u64 * (4 + self.peeler.kernel.set_steps());
        places
    }

    /// Removes everyone who is too far from any of `places`. Then peels, and gives up the places that do
    /// not qualify, in turn until a community or nothing is left.
    fn settle(&mut self, from: &State, places: &[(usize, usize)]) {
        let (peeler, mut users) = (&mut *self.peeler, from.users.clone());
        places.iter().for_each(|&(_, place)| users.difference_with(&peeler.kernel.far[place]));
        peeler.steps += places.len() as u64 * peeler.kernel.set_steps();
        if users.count_ones(..) <= self.floor {
            return;
        }
        let mut state = peeler.only(&users);
        state.places.clone_from(&from.places);
        while peeler.peel(&mut state, self.floor) {
            let qualifying = peeler.qualifying(&state.users, &state.places);
            if peeler.holds(&state, &qualifying) {
                (self.floor, self.best) = (state.size, state.users);
                return;
            }
            state.places = qualifying;
        }
    }

    /// Keeps the places that at most some share of the users are too far from.
    fn try_shares(&mut self, root: &State) {
        let (places, mut tried) = (self.by_blockers(root), Vec::new());
        for share in SHARES {
            let kept = places.partition_point(|(blockers, _)| blockers * 100 <= share * root.size);
            if self.peeler.steps < self.budget && !tried.contains(&kept) {
                tried.push(kept);
                self.settle(root, &places[..kept]);
            }
        }
    }

    /// Gives up the most contested places, a few at a time. Those who needed them go, and they were often
    /// the ones too far from the rest. A place that the seed's circle cannot do without is opened instead.
    fn narrow(&mut self, root: &State) {
        let mut state = root.clone();
        while self.peeler.steps < self.budget && state.size > self.floor {
            let places = self.by_blockers(&state);
            self.settle(&state, &places);
            let contested = &places[places.partition_point(|(blockers, _)| *blockers == 0)..];
            if contested.is_empty() || !self.give_up(&mut state, &contested[contested.len() * 3 / 4..]) {
                return;
            }
        }
    }

    /// Opens each place that fewer users stand in the way of than need it, and gives up the others.
    fn weigh(&mut self, root: &State) {
        let (peeler, mut state) = (&mut *self.peeler, root.clone());
        let Kernel { bars, visitors_of, far, seed, .. } = peeler.kernel;
        while peeler.steps < self.budget && peeler.peel(&mut state, self.floor) {
            let qualifying = peeler.qualifying(&state.users, &state.places);
            if peeler.holds(&state, &qualifying) {
                self.best = state.users;
                return;
            }
            let mut short = FixedBitSet::with_capacity(state.users.len());
            short.extend(state.users.ones().filter(|&user| peeler.visits_to(user, &qualifying) < bars.user_visits));
            let mut undecided = state.users.clone();
            undecided.remove(*seed);
            for place in state.places.difference(&qualifying).collect::<Vec<_>>() {
                let needy =
                    || visitors_of[place].iter().map(|it| it.other as usize).filter(|&user| short.contains(user));
                let opening = Opening::of(peeler, &state, &undecided, place);
                if opening.losses() >= needy().count().max(1) && needy().all(|user| user != *seed) {
                    state.places.remove(place);
                    continue;
                }
                // Of those who drag alike, the best connected stay.
                let mut going: Vec<_> = draggers(peeler.kernel, &undecided, place).collect();
                going.sort_by_key(|&(user, count)| (count, peeler.kernel.ties[user].len()));
                let going = going.into_iter().take(opening.dragging).map(|(user, _)| user);
                for user in going.chain(in_both(&far[place], &undecided)).collect::<Vec<_>>() {
                    undecided.remove(user);
                    peeler.remove(&mut state, user);
                }
            }
        }
        // The peeler must not be left with a change that it has not peeled.
        peeler.peel(&mut state, usize::MAX);
    }

    /// Gives up those of `places` that can be spared, the last first, and opens the others. Says whether anything is left.
    fn give_up(&mut self, state: &mut State, places: &[(usize, usize)]) -> bool {
        let mut trial = state.clone();
        places.iter().for_each(|&(_, place)| trial.places.remove(place));
        if self.peeler.peel(&mut trial, state.size / 4) {
            *state = trial;
            return true;
        }
        if let [(_, place)] = *places {
            let blockers: Vec<usize> = in_both(&self.peeler.kernel.far[place], &state.users).collect();
            blockers.into_iter().for_each(|user| self.peeler.remove(state, user));
            return self.peeler.peel(state, self.floor);
        }
        let (milder, worse) = places.split_at(places.len() / 2);
        let size = state.size;
        // Once many have gone, the counts that ranked these places are out of date.
        self.give_up(state, worse) && (state.size < size - size / 8 || self.give_up(state, milder))
    }
}
