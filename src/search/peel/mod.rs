//! Removes users, places and friendships that no wanted community can have, until none is left to remove.
//!
//! A community is *wanted* if it has every chosen user and required place, only remaining users, and
//! more members than the floor. No rule loses a member, a qualifying place or a connecting friendship of one. Every rule
//! is monotone: what it removes from a state, it removes from any smaller one. So the result does not
//! depend on the order in which rules fire. One round is linear in what remains, plus its triangles.

mod links;

use fixedbitset::FixedBitSet;

use super::kernel::{Kernel, Visits};
use super::sets::{full, in_both, overlap};

/// What remains in one branch. A remaining friendship joins two remaining users.
#[derive(Clone)]
pub struct State {
    pub users: FixedBitSet,
    pub places: FixedBitSet,
    pub edges: FixedBitSet,
    /// The users whom this branch keeps. The seed is one.
    pub chosen: FixedBitSet,
    /// The places that this branch makes qualify.
    pub required: FixedBitSet,
    pub size: usize,
}

/// Peels states of one kernel, and counts the steps that this takes.
pub struct Peeler<'a> {
    pub kernel: &'a Kernel,
    pub steps: u64,
    /// Users whose friendships may have lost a triangle.
    shaken: Vec<u32>,
    is_shaken: FixedBitSet,
    /// Whether a friendship went since the users were last known to be connected.
    cut: bool,
    marks: FixedBitSet,
    place_marks: FixedBitSet,
    losses: Vec<u64>,
    list: Vec<usize>,
}

impl<'a> Peeler<'a> {
    pub fn new(kernel: &'a Kernel) -> Self {
        let users = || FixedBitSet::with_capacity(kernel.users.len());
        Self {
            kernel,
            steps: 0,
            shaken: Vec::new(),
            is_shaken: users(),
            cut: false,
            marks: users(),
            place_marks: FixedBitSet::with_capacity(kernel.places.len()),
            losses: vec![0; kernel.users.len()],
            list: Vec::with_capacity(kernel.users.len().max(kernel.places.len())),
        }
    }

    /// The state with everything in it. Its friendships are taken to be peeled already.
    pub fn everything(&self) -> State {
        let Kernel { users, places, ties, seed, .. } = self.kernel;
        let mut chosen = FixedBitSet::with_capacity(users.len());
        chosen.insert(*seed);
        State {
            users: full(users.len()),
            places: full(places.len()),
            edges: full(ties.total() / 2),
            chosen,
            required: FixedBitSet::with_capacity(places.len()),
            size: users.len(),
        }
    }

    /// Peels a problem of which nothing is known yet.
    pub fn start(&mut self) -> Option<State> {
        let mut state = self.everything();
        (0..state.size as u32).for_each(|user| self.shake(user));
        self.peel(&mut state, 0).then_some(state)
    }

    /// The state with only these users, ready to be peeled.
    pub fn only(&mut self, users: &FixedBitSet) -> State {
        let mut state = State { users: users.clone(), size: users.count_ones(..), ..self.everything() };
        state.edges.clear();
        for user in users.ones() {
            let ties = &self.kernel.ties[user];
            ties.iter()
                .filter(|tie| users.contains(tie.friend as usize))
                .for_each(|it| state.edges.insert(it.edge as usize));
            self.steps += ties.len() as u64;
            self.shake(user as u32);
        }
        state
    }

    fn shake(&mut self, user: u32) {
        self.cut = true;
        if self.kernel.bars.triangles > 0 && !self.is_shaken.put(user as usize) {
            self.shaken.push(user);
        }
    }

    pub fn remove(&mut self, state: &mut State, user: usize) {
        state.users.remove(user);
        state.size -= 1;
        self.steps += self.kernel.ties[user].len() as u64;
        for tie in &self.kernel.ties[user] {
            if state.edges.contains(tie.edge as usize) {
                state.edges.remove(tie.edge as usize);
                self.shake(tie.friend);
            }
        }
    }

    pub fn choose(&mut self, state: &mut State, user: usize) {
        state.chosen.insert(user);
        self.steps += self.kernel.places.len() as u64;
        let far = self.kernel.far.iter().enumerate().filter(|(_, far)| far.contains(user));
        far.for_each(|(place, _)| state.places.remove(place));
    }

    /// Peels to a fixed point, and says whether a wanted community may remain. Call it after every
    /// change to a state, and before changing another.
    pub fn peel(&mut self, state: &mut State, floor: usize) -> bool {
        let floor = floor.max(self.kernel.bars.triangles.saturating_add(1));
        let hopeful = |state: &State| {
            state.size > floor && state.chosen.is_subset(&state.users) && state.required.is_subset(&state.places)
        };
        while hopeful(state) {
            let before = state.size;
            self.drop_places(state, floor);
            self.drop_idle_users(state);
            if !hopeful(state) {
                break;
            }
            self.drop_rivals(state);
            // The cheap rules go on alone while they are making headway.
            if state.size < before - before / 8 || !hopeful(state) {
                continue;
            }
            self.drop_loose_ties(state);
            self.drop_unconnected(state);
            if self.kernel.bars.shared_places && hopeful(state) {
                self.link_by_visits(&state.users, &state.places);
                self.drop_unmarked(state);
            }
            if state.size == before {
                return true;
            }
        }
        self.shaken.clear();
        self.is_shaken.clear();
        self.cut = false;
        false
    }

    /// The visits to a place, and their visitors, if all who may go and drag its average down were gone.
    #[inline]
    pub fn best_average(&self, state: &State, place: usize) -> (u64, u32) {
        self.kernel.visitors_of[place].iter().fold((0, 0), |(visits, visitors), &Visits { other, count }| {
            let among = if self.kernel.bars.drags(count) { &state.chosen } else { &state.users };
            let counts = among.contains(other as usize);
            (visits + u64::from(count) * u64::from(counts), visitors + u32::from(counts))
        })
    }

    /// Drops each place whose best possible average is too low, or that too few users are near.
    fn drop_places(&mut self, state: &mut State, floor: usize) {
        let Kernel { bars, visitors_of, far, .. } = self.kernel;
        self.list.clear();
        self.list.extend(state.places.ones());
        for &place in &self.list {
            let (visits, visitors) = self.best_average(state, place);
            self.steps += 2 + visitors_of[place].len() as u64 + self.kernel.set_steps();
            let deserted = || !far[place].is_empty() && state.size - overlap(&far[place], &state.users) <= floor;
            if !bars.is_popular(visits, visitors) || deserted() {
                state.places.remove(place);
            }
        }
    }

    /// A user's visits to some places.
    #[inline]
    pub fn visits_to(&mut self, user: usize, places: &FixedBitSet) -> u64 {
        let visits = &self.kernel.visits_of[user];
        self.steps += 2 + visits.len() as u64;
        visits.iter().map(|it| u64::from(it.count) * u64::from(places.contains(it.other as usize))).sum()
    }

    fn drop_users(&mut self, state: &mut State, mut goes: impl FnMut(&mut Self, &State, usize) -> bool) {
        let mut users = std::mem::take(&mut self.list);
        users.clear();
        users.extend(state.users.ones().filter(|&user| goes(self, state, user)));
        users.iter().for_each(|&user| self.remove(state, user));
        self.list = users;
    }

    fn drop_idle_users(&mut self, state: &mut State) {
        self.drop_users(state, |this, state, user| this.visits_to(user, &state.places) < this.kernel.bars.user_visits);
    }

    /// Drops each user who is too far from so many of a chosen user's places that too few visits would be left.
    fn drop_rivals(&mut self, state: &mut State) {
        let Kernel { bars, visits_of, far, .. } = self.kernel;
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
            self.drop_users(state, |this, _, user| std::mem::take(&mut this.losses[user]) > spare);
        }
    }

    /// Those of `places` that qualify if `users` are the members.
    pub fn qualifying(&mut self, users: &FixedBitSet, places: &FixedBitSet) -> FixedBitSet {
        let Kernel { bars, visitors_of, far, .. } = self.kernel;
        let mut qualifying = FixedBitSet::with_capacity(places.len());
        for place in places.ones() {
            self.steps += 2 + self.kernel.set_steps();
            if far[place].is_disjoint(users) {
                let members = visitors_of[place].iter().filter(|visits| users.contains(visits.other as usize));
                let (visits, visitors) = members.fold((0, 0), |sum, it| (sum.0 + u64::from(it.count), sum.1 + 1));
                qualifying.set(place, bars.is_popular(visits, visitors));
                self.steps += visitors_of[place].len() as u64;
            }
        }
        qualifying
    }

    /// Whether the users of a peeled state form a community with these qualifying places.
    pub fn holds(&mut self, state: &State, qualifying: &FixedBitSet) -> bool {
        let bars = self.kernel.bars;
        state.users.ones().all(|user| self.visits_to(user, qualifying) >= bars.user_visits)
            && (!bars.shared_places || self.link_by_visits(&state.users, qualifying) == state.size)
    }
}
