//! Finds a good community quickly, by giving up places and removing users in bulk. It proves nothing.

use fixedbitset::FixedBitSet;

use super::extend;
use super::opening::{Opening, below_average};
use crate::engine::search::peel::{Peeler, Subproblem};
use crate::engine::search::sets::{in_both, overlap};

/// The shares of users, in percent, who may be too far from the places that are kept. The likeliest come first.
const SHARES: [usize; 17] = [40, 20, 60, 30, 50, 10, 70, 0, 35, 45, 25, 55, 15, 65, 5, 75, 80];

/// Among more users than this, distance decides which places can be had, and weighing each alone does badly.
const MOST_TO_WEIGH: usize = 300;

/// Replaces `best` with any larger community that it finds before the steps reach the budget.
pub fn improve(peeler: &mut Peeler<'_>, root: &Subproblem, best: &mut FixedBitSet, budget: u64) {
    let kernel = peeler.kernel;
    let any_far = root.places.ones().any(|place| !kernel.far[place].is_disjoint(&root.users));
    let mut attempt = |strategy: &dyn Fn(&mut Dive<'_, '_>)| {
        // One that is somewhat smaller than the best may pass it once it is extended.
        let mut dive = Dive { peeler, budget, best: FixedBitSet::new(), floor: best.count_ones(..) * 3 / 4 };
        strategy(&mut dive);
        let mut found = dive.best;
        extend::to_maximal(peeler, root, &mut found);
        if found.count_ones(..) > best.count_ones(..) {
            *best = found;
        }
    };
    attempt(&|dive| dive.narrow(root));
    if any_far {
        attempt(&|dive| dive.try_shares(root));
    }
    if kernel.thresholds.average_matters() && (!any_far || root.size <= MOST_TO_WEIGH) {
        attempt(&|dive| dive.weigh(root));
    }
}

/// Peels, and gives up the places that do not qualify, in turn until a community or nothing is left. Users who are a
/// community already all stay.
pub fn settle(peeler: &mut Peeler<'_>, mut sub: Subproblem, floor: usize) -> Option<Subproblem> {
    while peeler.peel(&mut sub, floor) {
        let qualifying = peeler.qualifying(&sub.users, &sub.places);
        if peeler.is_community(&sub, &qualifying) {
            return Some(sub);
        }
        sub.places = qualifying;
    }
    None
}

/// A place, and how many remaining users are too far from it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankedPlace {
    too_far: usize,
    place: usize,
}

struct Dive<'a, 'k> {
    peeler: &'a mut Peeler<'k>,
    budget: u64,
    best: FixedBitSet,
    /// Only larger communities than this are of interest.
    floor: usize,
}

impl Dive<'_, '_> {
    /// The remaining places, the least contested first.
    fn rank_places(&mut self, sub: &Subproblem) -> Vec<RankedPlace> {
        let far = &self.peeler.kernel.far;
        let rank = |place: usize| RankedPlace { too_far: overlap(&far[place], &sub.users), place };
        let mut places: Vec<_> = sub.places.ones().map(rank).collect();
        places.sort_unstable();
        self.peeler.steps += places.len() as u64 * (4 + self.peeler.kernel.set_steps());
        places
    }

    /// Removes everyone who is too far from any of `places`, and settles for what that leaves.
    fn try_keeping(&mut self, from: &Subproblem, places: &[RankedPlace]) {
        let peeler = &mut *self.peeler;
        let mut users = from.users.clone();
        for it in places {
            users.difference_with(&peeler.kernel.far[it.place]);
        }
        peeler.steps += places.len() as u64 * peeler.kernel.set_steps();
        if users.count_ones(..) <= self.floor {
            return;
        }
        let mut sub = peeler.only(&users);
        sub.places.clone_from(&from.places);
        if let Some(community) = settle(peeler, sub, self.floor) {
            self.floor = community.size;
            self.best = community.users;
        }
    }

    /// Keeps the places that at most some share of the users are too far from.
    fn try_shares(&mut self, root: &Subproblem) {
        let places = self.rank_places(root);
        let mut tried = Vec::new();
        for share in SHARES {
            let kept = places.partition_point(|it| it.too_far * 100 <= share * root.size);
            if self.peeler.steps < self.budget && !tried.contains(&kept) {
                tried.push(kept);
                self.try_keeping(root, &places[..kept]);
            }
        }
    }

    /// Gives up the most contested places, a few at a time. Those who needed them go, and they were often
    /// the ones too far from the rest. A place that the seed cannot do without is opened instead.
    fn narrow(&mut self, root: &Subproblem) {
        let mut sub = root.clone();
        while self.peeler.steps < self.budget && sub.size > self.floor {
            let places = self.rank_places(&sub);
            self.try_keeping(&sub, &places);
            let contested = &places[places.partition_point(|it| it.too_far == 0)..];
            if contested.is_empty() || !self.give_up(&mut sub, &contested[contested.len() * 3 / 4..]) {
                return;
            }
        }
    }

    /// Gives up those of `places` that can be spared, the last first, and opens the others. Says whether anything is left.
    fn give_up(&mut self, sub: &mut Subproblem, places: &[RankedPlace]) -> bool {
        let mut trial = sub.clone();
        for it in places {
            trial.places.remove(it.place);
        }
        if self.peeler.peel(&mut trial, sub.size / 4) {
            *sub = trial;
            return true;
        }
        if let [only] = places {
            let too_far: Vec<usize> = in_both(&self.peeler.kernel.far[only.place], &sub.users).collect();
            for user in too_far {
                self.peeler.remove(sub, user);
            }
            return self.peeler.peel(sub, self.floor);
        }
        let (milder, worse) = places.split_at(places.len() / 2);
        let before = sub.size;
        if !self.give_up(sub, worse) {
            return false;
        }
        // Once many have gone, the counts that ranked these places are out of date.
        sub.size < before - before / 8 || self.give_up(sub, milder)
    }

    /// Opens each place that fewer users stand in the way of than need it, and gives up the others.
    fn weigh(&mut self, root: &Subproblem) {
        let mut sub = root.clone();
        while self.peeler.steps < self.budget && self.peeler.peel(&mut sub, self.floor) {
            let qualifying = self.peeler.qualifying(&sub.users, &sub.places);
            if self.peeler.is_community(&sub, &qualifying) {
                self.best = sub.users;
                return;
            }
            let mut short = FixedBitSet::with_capacity(sub.users.len());
            for user in sub.users.ones() {
                short.set(user, self.peeler.lacks_visits(user, &qualifying));
            }
            let mut undecided = sub.undecided();
            for place in sub.places.difference(&qualifying).collect::<Vec<_>>() {
                self.open_or_give_up(&mut sub, place, &short, &mut undecided);
            }
        }
        self.peeler.forget_changes();
    }

    fn open_or_give_up(
        &mut self,
        sub: &mut Subproblem,
        place: usize,
        short: &FixedBitSet,
        undecided: &mut FixedBitSet,
    ) {
        let kernel = self.peeler.kernel;
        let in_need = kernel.visitors_of[place].iter().map(|it| it.other as usize).filter(|&user| short.contains(user));
        let is_needed = in_need.clone().any(|user| sub.chosen.contains(user));
        let opening = Opening::of(self.peeler, sub, undecided, place);
        if opening.losses() >= in_need.count().max(1) && !is_needed {
            sub.places.remove(place);
            return;
        }
        // Of those who lower the average alike, the best connected stay.
        let mut lowering: Vec<_> = below_average(kernel, undecided, place).collect();
        lowering.sort_by_key(|&(user, count)| (count, kernel.friends_of[user].len()));
        let mut going: Vec<usize> = lowering.into_iter().take(opening.must_go).map(|(user, _)| user).collect();
        going.extend(in_both(&kernel.far[place], undecided));
        for user in going {
            undecided.remove(user);
            self.peeler.remove(sub, user);
        }
    }
}
