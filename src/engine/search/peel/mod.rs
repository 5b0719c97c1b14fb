//! Removes users, places and friendships that no wanted community can have, until none is left to remove.
//!
//! A community is *wanted* if it has every chosen user and required place, only remaining users, and
//! more members than the floor. No rule loses a member, a qualifying place or a connecting friendship of one. Every rule
//! is monotone: what it removes from a state, it removes from any smaller one. So the result does not
//! depend on the order in which rules fire. One round is at most linear in what remains, plus its triangles.

mod links;
mod visits;

use fixedbitset::FixedBitSet;

use super::kernel::Kernel;
use super::sets::{full, in_both};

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
    /// The places at which every user last had enough visits. `None` before the first peel, and they only dwindle after it.
    counted: Option<FixedBitSet>,
    /// How many users and places there were when visits last linked them all.
    linked: (usize, usize),
}

impl State {
    fn is_hopeful(&self, floor: usize) -> bool {
        self.size > floor && self.chosen.is_subset(&self.users) && self.required.is_subset(&self.places)
    }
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
    /// Places whose best average may have fallen.
    doubted: FixedBitSet,
    /// Places that somebody is too far from.
    contested: FixedBitSet,
    marks: FixedBitSet,
    place_marks: FixedBitSet,
    losses: Vec<u64>,
    list: Vec<usize>,
}

impl<'a> Peeler<'a> {
    pub fn new(kernel: &'a Kernel) -> Self {
        let users = || FixedBitSet::with_capacity(kernel.users.len());
        let places = || FixedBitSet::with_capacity(kernel.places.len());
        let mut contested = places();
        contested.extend((0..kernel.places.len()).filter(|&place| !kernel.far[place].is_empty()));
        Self {
            kernel,
            steps: 0,
            shaken: Vec::new(),
            is_shaken: users(),
            cut: false,
            doubted: places(),
            contested,
            marks: users(),
            place_marks: places(),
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
            counted: None,
            linked: (0, 0),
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
        self.doubt_places_of(user, true);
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
        self.doubt_places_of(user, false);
        self.steps += self.contested.count_ones(..) as u64;
        let far = self.contested.ones().filter(|&place| self.kernel.far[place].contains(user));
        far.for_each(|place| state.places.remove(place));
    }

    /// Peels to a fixed point, and says whether a wanted community may remain. Call it after every
    /// change to a state, and before changing another.
    pub fn peel(&mut self, state: &mut State, floor: usize) -> bool {
        let floor = floor.max(self.kernel.bars.triangles.saturating_add(1));
        while state.is_hopeful(floor) {
            let before = state.size;
            self.drop_deserted(state, floor);
            self.settle_visits(state, floor);
            if !state.is_hopeful(floor) {
                break;
            }
            let settled = state.size;
            self.drop_rivals(state);
            // The cheap rules go on alone while they are making headway.
            if state.size < before - before / 8 || !state.is_hopeful(floor) {
                continue;
            }
            self.drop_loose_ties(state);
            self.drop_unconnected(state);
            if state.size == settled {
                self.drop_unlinked(state);
            }
            if state.size == settled && (settled == before || self.contested.is_disjoint(&state.places)) {
                return true;
            }
        }
        self.doubted.clear();
        self.shaken.clear();
        self.is_shaken.clear();
        self.cut = false;
        false
    }

    fn drop_marked_if(&mut self, state: &mut State, mut goes: impl FnMut(&mut Self, &State, usize) -> bool) {
        let mut users = std::mem::take(&mut self.list);
        users.clear();
        users.extend(in_both(&state.users, &self.marks));
        users.retain(|&user| goes(self, state, user));
        users.iter().for_each(|&user| self.remove(state, user));
        self.list = users;
    }

    /// Those of `places` that qualify if `users` are the members.
    pub fn qualifying(&mut self, users: &FixedBitSet, places: &FixedBitSet) -> FixedBitSet {
        let Kernel { bars, visitors_of, far, .. } = self.kernel;
        let mut qualifying = FixedBitSet::with_capacity(places.len());
        for place in places.ones() {
            self.steps += 2 + self.kernel.set_steps();
            if !self.contested.contains(place) || far[place].is_disjoint(users) {
                let (visits, visitors) = visitors_of[place].iter().fold((0, 0), |(visits, visitors), it| {
                    let counts = users.contains(it.other as usize);
                    (visits + u64::from(it.count) * u64::from(counts), visitors + u32::from(counts))
                });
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
