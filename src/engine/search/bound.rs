//! How many users a state must still lose.
//!
//! A place that does not qualify is either *opened*, by losing those too far from it and enough of
//! those who drag its average down, or given up, which loses those who cannot do without it. A user
//! who is short of visits either goes or has a place opened. Each such choice names a set of users of
//! whom some must go either way. The sets are made disjoint, so their losses add up.

use fixedbitset::FixedBitSet;

use super::kernel::Kernel;
use super::peel::{Peeler, State};
use super::sets::{in_both, overlap};

/// What opening a place would cost, counting only `free` users. Any other undecided user is taken to go anyway.
pub struct Opening {
    pub far: usize,
    /// How many of those who drag the average down may stay, and how many must go.
    pub carried: usize,
    pub dragging: usize,
}

impl Opening {
    pub fn of(peeler: &mut Peeler<'_>, state: &State, free: &FixedBitSet, place: usize) -> Self {
        let Kernel { bars, visitors_of, far, .. } = peeler.kernel;
        let mut opening = Self { far: overlap(&far[place], free), carried: 0, dragging: 0 };
        peeler.steps += 2 + peeler.kernel.set_steps();
        if visitors_of[place].last().is_some_and(|least| bars.drags(least.count)) {
            peeler.steps += 2 * visitors_of[place].len() as u64;
            let (mut visits, mut visitors) = peeler.best_average(state, place);
            for (_, count) in draggers(peeler.kernel, free, place) {
                (visits, visitors) = (visits + u64::from(count), visitors + 1);
                *if bars.is_popular(visits, visitors) { &mut opening.carried } else { &mut opening.dragging } += 1;
            }
        }
        opening
    }

    pub fn losses(&self) -> usize {
        self.far + self.dragging
    }
}

/// Those of `users` who lower a place's average, and their counts. The least harmful come first.
pub fn draggers<'a>(kernel: &'a Kernel, users: &'a FixedBitSet, place: usize) -> impl Iterator<Item = (usize, u32)> {
    let visitors = kernel.visitors_of[place].iter().map(|visits| (visits.other as usize, visits.count));
    visitors.filter(|&(user, count)| kernel.bars.drags(count) && users.contains(user))
}

struct Packing<'a, 'k> {
    peeler: &'a mut Peeler<'k>,
    state: &'a State,
    /// The undecided users who are in no set yet.
    free: FixedBitSet,
    /// The set that is being made.
    set: Vec<usize>,
    losses: usize,
}

impl Packing<'_, '_> {
    fn opening(&mut self, place: usize) -> Opening {
        Opening::of(self.peeler, self.state, &self.free, place)
    }

    /// Adds enough users to the set that opening the place loses `losses` of them.
    fn cover_opening(&mut self, place: usize, opening: &Opening, losses: usize) {
        let (kernel, far) = (self.peeler.kernel, &self.peeler.kernel.far[place]);
        if losses == 1 && self.set.iter().any(|&user| far.contains(user)) {
            return;
        }
        self.set.extend(in_both(far, &self.free).take(losses));
        if losses > opening.far {
            let enough = opening.carried + losses - opening.far;
            self.set.extend(draggers(kernel, &self.free, place).take(enough).map(|(user, _)| user));
        }
    }

    fn close_set(&mut self, losses: usize) {
        self.losses += losses;
        self.set.drain(..).for_each(|user| self.free.remove(user));
    }
}

/// The least number of users that a wanted community lacks, of a peeled state's. It also gives up each
/// place whose opening would bring the losses to `fatal`, after which the state needs peeling again.
pub fn least_losses(peeler: &mut Peeler<'_>, state: &mut State, qualifying: &FixedBitSet, fatal: usize) -> usize {
    let Kernel { bars, visits_of, visitors_of, users, .. } = peeler.kernel;
    let (mut spare, mut short) = (vec![0; users.len()], Vec::new());
    for user in state.users.ones() {
        let [sure, possible] = peeler.visits_to_each(user, [qualifying, &state.places]);
        if sure < bars.user_visits {
            short.push(user);
        }
        spare[user] = possible - bars.user_visits;
    }
    let mut free = state.users.clone();
    free.difference_with(&state.chosen);
    let mut packing = Packing { peeler, state, free, set: Vec::new(), losses: 0 };
    let closed: Vec<usize> = state.places.difference(qualifying).collect();
    let (required, optional) = (
        closed.iter().filter(|&&it| state.required.contains(it)),
        closed.iter().filter(|&&it| !state.required.contains(it)),
    );

    let mut dependents = Vec::new();
    for &place in required.chain(optional) {
        packing.peeler.steps += visitors_of[place].len() as u64;
        let visitors = visitors_of[place].iter().filter(|it| u64::from(it.count) > spare[it.other as usize]);
        dependents.clear();
        dependents.extend(visitors.map(|it| it.other as usize).filter(|&user| state.users.contains(user)));
        let needed = state.required.contains(place) || dependents.iter().any(|&user| state.chosen.contains(user));
        dependents.retain(|&user| !needed && packing.free.contains(user));
        if !needed && dependents.is_empty() {
            continue;
        }
        let opening = packing.opening(place);
        let losses = if needed { opening.losses() } else { opening.losses().min(dependents.len()) };
        if losses > 0 {
            packing.cover_opening(place, &opening, losses);
            dependents.sort_by_key(|user| !packing.set.contains(user));
            packing.set.extend(dependents.iter().take(losses));
            packing.close_set(losses);
        }
    }

    let mut openings = Vec::new();
    'users: for user in short {
        if packing.losses >= fatal {
            break;
        }
        if !packing.free.contains(user) && !state.chosen.contains(user) {
            continue;
        }
        // Places that cost no free user are as good as open.
        let mut visits = 0;
        openings.clear();
        for it in visits_of[user].iter().filter(|it| state.places.contains(it.other as usize)) {
            let place = it.other as usize;
            match (!qualifying.contains(place)).then(|| packing.opening(place)).filter(|it| it.losses() > 0) {
                Some(opening) => openings.push((place, opening)),
                None => visits += u64::from(it.count),
            }
            if visits >= bars.user_visits {
                continue 'users;
            }
        }
        openings.iter().for_each(|(place, opening)| packing.cover_opening(*place, opening, 1));
        packing.set.push(user);
        packing.close_set(1);
    }

    let losses = packing.losses;
    if losses < fatal {
        let too_dear: Vec<usize> =
            closed.into_iter().filter(|&it| losses + packing.opening(it).losses() >= fatal).collect();
        too_dear.into_iter().for_each(|place| state.places.remove(place));
    }
    losses
}
