//! What the monitor keeps for a query that has a seed.

use std::mem;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use hashbrown::HashSet;

use super::edits::FriendshipEdit;
use super::memory::{MemoryBudget, Reservation};
use super::watch::{TouchMask, Watched, only_in};
use crate::engine::model::{Answer, Query, Time};
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::{
    IncrementalKernel, IncrementalState, PendingChanges, RefreshOutcome, Rules, Searches, Solution, StepBudget, World,
};

/// With more members than this an answer takes long to compare and to publish, and with more candidates one edit can take
/// long to peel.
const MOST_MEMBERS_IF_SMALL: usize = 500;
const MOST_CANDIDATES_IF_SMALL: usize = 2_000;

pub struct Seeded {
    pub watched: Watched,
    /// `None` if the seed has no friends.
    pub rules: Option<Rules>,
    /// `None` while it is being evaluated.
    state: Option<Box<IncrementalState>>,
    memory: MemoryBudget,
    reservation: Option<Reservation>,
    /// Whether its state did not fit in memory, so that it watches nobody and any touch may matter.
    pub is_evicted: bool,
    pub pending: PendingChanges,
    /// What was last reported. `None` until the first evaluation, and after ids are renumbered.
    pub reported: Option<Solution>,
    /// For a query with `follow`: the members to keep. They are held by id, which outlasts renumbering.
    pub followed: Vec<String>,
}

/// The part of a [`Seeded`] that an evaluation takes away.
pub struct SeededJob {
    rules: Option<Rules>,
    state: Box<IncrementalState>,
    memory: MemoryBudget,
    /// For the state's memory. `None` if it was evicted.
    reservation: Option<Reservation>,
    pending: PendingChanges,
}

impl Seeded {
    pub fn new(memory: &MemoryBudget) -> Self {
        Self {
            watched: Watched::default(),
            rules: None,
            state: Some(Box::default()),
            memory: memory.clone(),
            reservation: None,
            is_evicted: false,
            pending: PendingChanges { any_visit: true, ..PendingChanges::default() },
            reported: None,
            followed: Vec::new(),
        }
    }

    /// Forgets everything that is held by number.
    pub fn restart(&mut self) {
        *self = Self { followed: mem::take(&mut self.followed), ..Self::new(&self.memory) };
    }

    pub fn expected_steps(&self) -> u64 {
        self.state.as_ref().map_or(0, |state| state.expected_steps())
    }

    pub fn is_large(&self) -> bool {
        self.reported.as_ref().is_some_and(|answer| answer.users.len() > MOST_MEMBERS_IF_SMALL)
            || self.kept_kernel().is_some_and(|kernel| kernel.candidates().len() > MOST_CANDIDATES_IF_SMALL)
    }

    /// The kernel that it keeps, unless that is away with an evaluation or was evicted.
    fn kept_kernel(&self) -> Option<&IncrementalKernel> {
        self.state.as_ref().filter(|_| !self.is_evicted).map(|state| &state.kernel)
    }

    /// Notes those of some edited friendships that can alter the answer, and says whether there are any. `None` stands
    /// for too many to list.
    pub fn note_friendships(&mut self, edits: Option<&[FriendshipEdit]>, query: &Query, network: &Network) -> bool {
        let Some(rules) = &self.rules else {
            // A seed who had no friends may now have one, and their visits have not been watched.
            self.pending.any_visit |= network.friends_of(&query.user).next().is_some();
            return self.pending.any_visit;
        };
        let Some(edits) = edits else {
            self.pending.any_friendship = true;
            return true;
        };
        let kernel = self.kept_kernel();
        let matters = |edit: &&FriendshipEdit| kernel.is_none_or(|it| it.depends_on(edit.pair, &edit.common, rules));
        let pairs: Vec<_> = edits.iter().filter(matters).map(|edit| edit.pair).collect();
        for &pair in &pairs {
            self.pending.note_friendship(pair);
        }
        !pairs.is_empty()
    }

    /// The same for places, but for what follows from their visitors having been touched.
    pub fn note_places(&mut self, places: &[PlaceIx]) -> bool {
        if self.is_evicted {
            self.pending.any_visit = true;
            return true;
        }
        let kernel = self.kept_kernel();
        let measured: Vec<_> = places.iter().filter(|&&place| kernel.is_none_or(|it| it.has_measured(place))).collect();
        for &&place in &measured {
            self.pending.note_place(place);
        }
        !measured.is_empty()
    }

    /// A background evaluation may bring new users to watch. Those in `touched` changed while nobody was watching them.
    /// Says whether there are any.
    pub fn note_missed_touches(&mut self, watched: &Watched, touched: &FixedBitSet, network: &Network) -> bool {
        if self.is_evicted && !touched.is_clear() {
            self.pending.any_visit = true;
            return true;
        }
        let nobody = Watched::default();
        let before = if watched.mask == self.watched.mask { &self.watched } else { &nobody };
        let new_candidates = only_in(&watched.through_friends, &before.through_friends);
        let their_friends = new_candidates.flat_map(|user| network.friendships.of(user)).copied();
        let newly_watched = only_in(&watched.directly, &before.directly).chain(their_friends);
        let missed: Vec<UserIx> = newly_watched.filter(|user| touched.contains(user.index())).collect();
        for &user in &missed {
            self.pending.note_touch(user, true);
        }
        !missed.is_empty()
    }

    /// Gives `stay_visits` to these users, and to no others. To the search, a new threshold is a touch.
    fn note_members(&mut self, members: &[UserIx]) {
        let Some(rules) = self.rules.as_mut().filter(|rules| rules.thresholds.staying_is_easier()) else { return };
        let now = Arc::new(HashSet::from_iter(members.iter().copied()));
        let before = rules.criteria.members.replace(now.clone()).unwrap_or_default();
        for &user in now.symmetric_difference(&before) {
            self.pending.note_touch(user, false);
        }
    }

    /// Whether users have joined or left since the last evaluation began, and so have another threshold.
    pub fn has_new_thresholds(&self) -> bool {
        let members = self.rules.as_ref().and_then(|rules| rules.members.as_ref());
        members.zip(self.reported.as_ref()).is_some_and(|(members, reported)| {
            members.len() != reported.users.len() || reported.users.iter().any(|user| !members.contains(user))
        })
    }

    pub fn begin(&mut self, query: &Query, world: World<'_>) -> SeededJob {
        if self.pending.any_visit {
            self.rules = Rules::of(query, world);
        }
        let mut state = self.state.take().unwrap_or_default();
        if query.follows() {
            let by_id = || self.followed.iter().filter_map(|id| world.network.users.find(id)).collect();
            let members: Vec<UserIx> = self.reported.as_ref().map_or_else(by_id, |reported| reported.users.clone());
            let members = world.network.main_users(members);
            self.note_members(&members);
            state.follow(members);
        }
        SeededJob {
            rules: self.rules.clone(),
            state,
            memory: self.memory.clone(),
            reservation: self.reservation.take(),
            pending: mem::take(&mut self.pending),
        }
    }

    /// Takes a job back. If it may be reported, returns its answer, unless that is the same as the last.
    pub fn conclude(
        &mut self,
        job: SeededJob,
        may_report: bool,
        query: &Query,
        at: Time,
        network: &Network,
    ) -> Option<Vec<Answer>> {
        self.pending.absorb(job.pending);
        self.is_evicted = job.reservation.is_none();
        self.reservation = job.reservation;
        let solution = &self.state.insert(job.state).solution;
        if !may_report || self.pending.has_friendships() && solution.names_an_outdated_id(network) {
            return None;
        }
        if self.reported.as_ref().is_some_and(|old| old.has_same_answer(solution)) {
            return Some(Vec::new());
        }
        self.reported = Some(solution.clone());
        let answer = solution.answer(&query.id, at, network);
        if query.follows() {
            self.followed.clone_from(&answer.users);
        }
        Some(vec![answer])
    }
}

impl SeededJob {
    /// Also returns the users to watch from now on, if they may differ.
    pub fn run(
        &mut self,
        world: World<'_>,
        searches: &mut Searches,
        allowance: &mut StepBudget,
        shortlist: impl FnOnce(&Rules) -> Option<Vec<UserIx>>,
    ) -> (RefreshOutcome, Option<Watched>) {
        let Some(rules) = &self.rules else {
            *self.state = IncrementalState::default();
            self.pending = PendingChanges::default();
            self.reservation = self.memory.reserve(0);
            return (RefreshOutcome { finished: true, ..RefreshOutcome::default() }, Some(Watched::default()));
        };

        let refresh = self.state.refresh(&mut self.pending, rules, world, searches, allowance, || shortlist(rules));

        // The old reservation goes back first, so that it does not count against the new.
        self.reservation = None;
        self.reservation = self.memory.reserve(self.state.kernel.bytes());
        if self.reservation.is_none() {
            self.state.evict();
            return (refresh, Some(Watched::default()));
        }
        let watched = refresh.watched_changed.then(|| {
            let directly = self.state.kernel.examined().chain([rules.seed]).collect();
            Watched::new(TouchMask::of_query(rules), directly, self.state.kernel.candidates().to_vec())
        });
        (refresh, watched)
    }
}
