//! Simulated annealing: finds a large community where `min_place_visits` decides. It proves nothing.
//!
//! A kernel then holds many nearly independent choices of who leaves which place. Depth-first search revisits only the
//! last few of them, so a poor early choice would stay for good. A *move* here adds one outsider, and removes whoever
//! must then go. One that loses members is kept now and then, and less often as a run goes on. The random numbers have
//! a fixed seed, so the result is a function of the kernel.

mod members;

use fixedbitset::FixedBitSet;
use rand::seq::IteratorRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use self::members::Members;
use super::branch_and_bound::Search;
use crate::engine::search::peel::{Subproblem, are_joined};
use crate::engine::search::sets::in_both;

/// The chance of accepting each member fewer, at the start of a run and at its end.
const HOT: f64 = 0.15;
const COLD: f64 = 0.002;
/// A run has to undo its own losses. With fewer steps than this for each visit, it starts cooler in proportion.
const STEPS_PER_VISIT_TO_BE_HOT: f64 = 5_000.0;
/// A move may remove so many more than it can afford, since those who then join may make up for them.
const SLACK: usize = 2;
const MOVES_PER_ROUND: usize = 64;
/// What one unit of the work that [`Members`] counts takes.
const STEPS_PER_UNIT: u64 = 2;

/// Where a run begins.
#[derive(Clone, Copy)]
pub enum Start {
    Best,
    /// It may then settle on other popular places, which no single move can open.
    Seed,
}

/// Looks for a larger community that keeps the best one's previous members, until the steps reach `until`.
pub fn improve(search: &mut Search<'_>, root: &Subproblem, start: Start, until: u64) {
    let kernel = search.peeler.kernel;
    let first_step = search.peeler.steps;
    let mut staying = &search.best & &search.peeler.constraints.previous;
    staying.union_with(&root.chosen);
    let mut movable = root.users.clone();
    movable.difference_with(&staying);
    search.peeler.constraints.blocks.iter().flatten().for_each(|&user| movable.remove(user));
    let users: Vec<usize> = movable.ones().collect();
    if users.is_empty() || first_step >= until {
        return;
    }
    let mut walk = Walk {
        members: Members::new(kernel, root),
        movable,
        random: Pcg64Mcg::seed_from_u64(first_step),
        toggled: Vec::new(),
        read_places: FixedBitSet::with_capacity(kernel.places.len()),
    };
    let first = match start {
        Start::Seed if staying.count_ones(..) == 1 => staying,
        _ => &staying | &search.best,
    };
    first.ones().for_each(|user| walk.members.toggle(user));

    let length = (until - first_step) as f64;
    let hot = HOT * (length / kernel.visits_of.total() as f64 / STEPS_PER_VISIT_TO_BE_HOT).min(1.0);
    let (mut largest, mut largest_size) = (first, walk.members.size);
    while search.peeler.steps < until {
        let left = (until - search.peeler.steps) as f64 / length;
        let chance_of_loss = COLD + hot * left * left;
        for _ in 0..MOVES_PER_ROUND {
            let user = users[walk.random.random_range(0..users.len() as u32) as usize];
            if walk.try_move(user, chance_of_loss) && walk.members.size > largest_size {
                largest_size = walk.members.size;
                largest.clone_from(&walk.members.set);
            }
        }
        search.peeler.steps += STEPS_PER_UNIT * std::mem::take(&mut walk.members.steps);
        search.peeler.burn_fuel();
    }
    search.offer(root, &largest);
}

struct Walk<'a> {
    members: Members<'a>,
    /// The users who may come and go.
    movable: FixedBitSet,
    random: Pcg64Mcg,
    /// Who has come or gone in the move at hand.
    toggled: Vec<usize>,
    /// Scratch space for [`Self::is_connected`].
    read_places: FixedBitSet,
}

impl Walk<'_> {
    /// Adds an outsider or removes a member. `chance_of_loss` is that of accepting each member fewer.
    fn try_move(&mut self, user: usize, chance_of_loss: f64) -> bool {
        let mut least = self.members.size;
        while least > 0 && self.random.random_bool(chance_of_loss) {
            least -= 1;
        }
        self.members.steps += 12;
        let is_member = self.members.set.contains(user);
        if is_member && least == self.members.size {
            return false;
        }
        self.toggled.clear();
        self.members.suspects.clear();
        self.members.closed.clear();
        self.members.opened.clear();
        // A run may start from the seed alone, who need not have enough visits yet.
        self.members.suspects.push(self.members.kernel.seed);
        self.toggle(user);
        if !is_member {
            self.bring_friends(user);
        }
        let is_good = self.repair(least.saturating_sub(SLACK)) && self.refill(least) && self.is_connected();
        if !is_good {
            while let Some(user) = self.toggled.pop() {
                self.members.toggle(user);
            }
        }
        is_good
    }

    fn toggle(&mut self, user: usize) {
        self.members.toggle(user);
        self.toggled.push(user);
        let Members { kernel, set, suspects, steps, .. } = &mut self.members;
        if set.contains(user) {
            suspects.push(user);
        } else {
            *steps += kernel.friends_of[user].len() as u64;
            suspects.extend(kernel.friends_of[user].iter().map(|it| it.friend as usize).filter(|&it| set.contains(it)));
        }
    }

    /// Adds a few of a newcomer's friends too, if they have no close one among the members.
    fn bring_friends(&mut self, user: usize) {
        let kernel = self.members.kernel;
        for _ in 0..=kernel.thresholds.triangles {
            if !self.lacks_friends(user) {
                return;
            }
            let friends = kernel.friends_of[user].iter().map(|it| it.friend as usize);
            let outsiders = friends.filter(|&it| self.movable.contains(it) && !self.members.set.contains(it));
            let Some(friend) = outsiders.choose(&mut self.random) else { return };
            self.toggle(friend);
        }
    }

    fn lacks_friends(&mut self, user: usize) -> bool {
        self.members.steps += 4 + 12 * self.members.kernel.thresholds.triangles as u64;
        self.members.close_friends_of(user).next().is_none()
    }

    fn may_go(&self, user: usize) -> bool {
        self.members.set.contains(user) && self.movable.contains(user) && !self.toggled.contains(&user)
    }

    /// Removes members until none is short of visits or friends. False if that leaves fewer than `least`.
    fn repair(&mut self, least: usize) -> bool {
        while let Some(user) = self.members.suspects.pop() {
            if !self.members.set.contains(user) {
                continue;
            }
            let lacks_friends = self.lacks_friends(user);
            if !lacks_friends && !self.members.lacks_visits(user) && !self.members.shares_no_place(user) {
                continue;
            }
            let spare = self.members.size.saturating_sub(least);
            let may_go = self.may_go(user);
            let opens = !lacks_friends && (!may_go || self.random.random_bool(0.5));
            if opens && self.open_a_place(user, if may_go { spare.min(1) } else { spare }) {
                self.members.suspects.push(user);
            } else if may_go && spare > 0 {
                self.toggle(user);
            } else {
                return false;
            }
        }
        true
    }

    /// Opens one of a member's places by removing at most so many others, and says whether it could.
    fn open_a_place(&mut self, user: usize, most_losses: usize) -> bool {
        let kernel = self.members.kernel;
        let average = kernel.thresholds.place_average;
        self.members.steps += 2 * kernel.visits_of[user].len() as u64;
        let mut cheapest = None;
        for it in kernel.visits_of[user].iter().filter(|it| !self.members.places[it.other as usize].qualifies) {
            let total = self.members.places[it.other as usize];
            let lacking = (average * f64::from(total.visitors) - total.visits as f64).max(0.0);
            let losses = (lacking / (average - 1.0)).ceil() as usize + total.too_far as usize;
            if losses <= most_losses && losses < (total.visitors + total.too_far) as usize {
                let rank = (losses * 4 + self.random.random_range(0..8_u32) as usize, it.other as usize);
                cheapest = Some(cheapest.map_or(rank, |other| rank.min(other)));
            }
        }
        let Some((_, place)) = cheapest else { return false };
        for _ in 0..most_losses {
            let Some(blocker) = self.blocker_of(place, user) else { return false };
            self.toggle(blocker);
            if self.members.places[place].qualifies {
                return true;
            }
        }
        false
    }

    /// A member who may go, and is too far from a place or else lowers its average the most.
    fn blocker_of(&mut self, place: usize, except: usize) -> Option<usize> {
        let kernel = self.members.kernel;
        if self.members.places[place].too_far > 0 {
            return in_both(&kernel.far[place], &self.members.set).next().filter(|&user| self.may_go(user));
        }
        let (mut blocker, mut equals) = (None, 0);
        for it in kernel.visitors_of[place].iter().rev() {
            self.members.steps += 1;
            if !kernel.thresholds.is_below_average(it.count) || blocker.is_some_and(|(_, count)| it.count > count) {
                break;
            }
            if it.other as usize != except && self.may_go(it.other as usize) {
                equals += 1;
                if self.random.random_ratio(1, equals) {
                    blocker = Some((it.other as usize, it.count));
                }
            }
        }
        blocker.map(|(user, _)| user)
    }

    /// Adds those visitors of newly opened places who cost nobody, and says whether there are then `least` members.
    fn refill(&mut self, least: usize) -> bool {
        let kernel = self.members.kernel;
        for place in std::mem::take(&mut self.members.opened) {
            if self.members.size >= least {
                break;
            }
            self.members.steps += kernel.visitors_of[place].len() as u64;
            for user in kernel.visitors_of[place].iter().map(|it| it.other as usize) {
                let is_free = self.movable.contains(user) && !self.members.set.contains(user);
                if is_free && !self.members.lacks_visits(user) && !self.toggled.contains(&user) {
                    self.add_at_no_cost(user);
                }
            }
        }
        self.members.size >= least
    }

    fn add_at_no_cost(&mut self, user: usize) {
        if self.lacks_friends(user) {
            return;
        }
        let members = &mut self.members;
        let closed = members.closed.len();
        members.toggle(user);
        if members.suspects.iter().any(|&it| members.lacks_visits(it)) || members.shares_no_place(user) {
            members.toggle(user);
            members.closed.truncate(closed);
        } else {
            self.toggled.push(user);
        }
        members.suspects.clear();
    }

    /// The members were connected before the move, so they still are if those around what went are.
    fn is_connected(&mut self) -> bool {
        let Self { members, toggled, read_places, .. } = self;
        let gone = toggled.iter().copied().filter(|&user| !members.set.contains(user));
        let come = toggled.iter().copied().filter(|&user| members.set.contains(user));
        let mut steps = 0;
        let mut ends: Vec<usize> = gone.clone().flat_map(|user| members.friends_of(user)).chain(come.clone()).collect();
        // Newcomers may be joined to each other alone.
        let is_old = |user: &usize| !toggled.contains(user);
        ends.extend(come.clone().flat_map(|user| members.friends_of(user)).find(is_old));
        let mut reading = 0;
        let mut is_connected = ends.iter().any(is_old)
            && are_joined(&ends, &mut steps, |user, found| {
                reading += members.kernel.friends_of[user].len() * (1 + 12 * members.kernel.thresholds.triangles);
                found.extend(members.close_friends_of(user));
            });
        if is_connected && members.kernel.thresholds.shared_places {
            ends.clear();
            ends.extend(come.clone());
            ends.extend(
                come.flat_map(|user| members.places_of(user)).flat_map(|it| members.visitors_of(it)).find(is_old),
            );
            ends.extend(gone.flat_map(|user| members.places_of(user)).filter_map(|it| members.visitors_of(it).next()));
            ends.extend(members.closed.iter().flat_map(|&place| members.visitors_of(place)));
            read_places.clear();
            is_connected = ends.iter().any(is_old)
                && are_joined(&ends, &mut steps, |user, found| {
                    reading += members.kernel.visits_of[user].len();
                    for place in members.places_of(user).filter(|&place| !read_places.put(place)) {
                        found.extend(members.visitors_of(place));
                    }
                });
        }
        members.steps += steps + reading as u64 + 40 * ends.len() as u64;
        is_connected
    }
}
