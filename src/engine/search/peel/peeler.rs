//! Runs the peel's rules to a fixed point.

use fixedbitset::FixedBitSet;

use super::constraints::Constraints;
use super::subproblem::{LastLinked, Subproblem};
use crate::engine::fuel;
use crate::engine::search::kernel::Kernel;
use crate::engine::search::sets::in_both;

/// Peels subproblems of one kernel, and counts the steps that this takes.
///
/// It remembers what a change may have broken until the next [`Self::peel`]. So peel after changing one subproblem,
/// and before changing another.
pub struct Peeler<'a> {
    pub kernel: &'a Kernel,
    pub constraints: Constraints,
    pub steps: u64,
    /// The steps whose fuel has been burnt.
    burnt: u64,
    /// No probe begins after so many steps.
    pub probing_ends: u64,
    /// Users whose friendships may have lost a triangle, as a stack and as a set.
    pub(super) truss_queue: Vec<u32>,
    pub(super) in_truss_queue: FixedBitSet,
    /// The users who have come, or have lost a friendship, since all were last known to be connected.
    pub(super) loose_ends: FixedBitSet,
    /// Set for a peel after edits, when shared places had linked everyone.
    pub(super) last_linked: Option<LastLinked>,
    /// Places whose best average may have fallen.
    pub(super) averages_to_check: FixedBitSet,
    /// Places that somebody is too far from.
    pub(super) contested: FixedBitSet,
    // Scratch space, which means nothing between calls.
    pub(super) marked_users: FixedBitSet,
    pub(super) marked_places: FixedBitSet,
    pub(super) lost_visits: Vec<u64>,
    pub(super) list: Vec<usize>,
}

impl<'a> Peeler<'a> {
    pub fn new(kernel: &'a Kernel) -> Self {
        let no_users = || FixedBitSet::with_capacity(kernel.users.len());
        let no_places = || FixedBitSet::with_capacity(kernel.places.len());
        let mut contested = no_places();
        contested.extend((0..kernel.places.len()).filter(|&place| !kernel.far[place].is_empty()));
        Self {
            kernel,
            constraints: Constraints::default(),
            steps: 0,
            burnt: 0,
            probing_ends: u64::MAX,
            truss_queue: Vec::new(),
            in_truss_queue: no_users(),
            loose_ends: no_users(),
            last_linked: None,
            averages_to_check: no_places(),
            contested,
            marked_users: no_users(),
            marked_places: no_places(),
            lost_visits: vec![0; kernel.users.len()],
            list: Vec::with_capacity(kernel.users.len().max(kernel.places.len())),
        }
    }

    /// Lets the search be paused or cancelled here.
    #[inline]
    pub fn burn_fuel(&mut self) {
        fuel::burn(self.steps - self.burnt);
        self.burnt = self.steps;
    }

    /// Counts steps whose fuel has been burnt elsewhere.
    pub fn charge(&mut self, steps: u64) {
        self.steps += steps;
        self.burnt += steps;
    }

    /// Peels a problem of which nothing is known yet.
    pub fn peel_from_scratch(&mut self) -> Option<Subproblem> {
        let mut sub = Subproblem::whole(self.kernel);
        for user in 0..sub.size {
            self.recheck_friendships(user as u32);
        }
        self.peel(&mut sub, 0).then_some(sub)
    }

    /// The subproblem with only these users, ready to be peeled.
    pub fn only(&mut self, users: &FixedBitSet) -> Subproblem {
        let mut sub = Subproblem::whole(self.kernel);
        sub.users.clone_from(users);
        sub.size = users.count_ones(..);
        sub.edges.clear();
        for user in users.ones() {
            let friends = &self.kernel.friends_of[user];
            for it in friends {
                if users.contains(it.friend as usize) {
                    sub.edges.insert(it.edge as usize);
                }
            }
            self.steps += friends.len() as u64;
            self.recheck_friendships(user as u32);
        }
        sub
    }

    pub(super) fn recheck_friendships(&mut self, user: u32) {
        self.loose_ends.insert(user as usize);
        if self.kernel.thresholds.triangles > 0 && !self.in_truss_queue.put(user as usize) {
            self.truss_queue.push(user);
        }
    }

    pub fn remove(&mut self, sub: &mut Subproblem, user: usize) {
        debug_assert!(sub.users.contains(user), "a user is removed once");
        sub.users.remove(user);
        sub.size -= 1;
        self.recheck_averages_without(user);
        self.steps += self.kernel.friends_of[user].len() as u64;
        for it in &self.kernel.friends_of[user] {
            if sub.edges.contains(it.edge as usize) {
                sub.edges.remove(it.edge as usize);
                self.recheck_friendships(it.friend);
            }
        }
    }

    /// Makes a user a member, which rules out the places that they are too far from.
    pub fn choose(&mut self, sub: &mut Subproblem, user: usize) {
        sub.chosen.insert(user);
        self.recheck_averages_with(user);
        self.list.clear();
        self.list.extend(in_both(&self.contested, &sub.places));
        self.steps += self.list.len() as u64;
        for &place in &self.list {
            if self.kernel.far[place].contains(user) {
                sub.places.remove(place);
            }
        }
    }

    /// Peels to a fixed point, and says whether a community of more than `floor` members may remain.
    pub fn peel(&mut self, sub: &mut Subproblem, floor: usize) -> bool {
        self.burn_fuel();
        let floor = floor.max(self.kernel.thresholds.least_members() - 1);
        while sub.is_feasible(floor) && self.constraints.may_lose(sub).is_some() {
            let at_start = sub.size;
            self.drop_remote_places(sub, floor);
            self.drop_by_visits(sub, floor);
            if !sub.is_feasible(floor) {
                break;
            }
            let after_visits = sub.size;
            if self.apply_constraints(sub) {
                continue;
            }
            self.drop_users_in_conflict(sub);
            // The cheap rules go on alone while they are making headway.
            if sub.size < at_start - at_start / 8 || !sub.is_feasible(floor) {
                continue;
            }
            self.drop_unsupported_edges(sub);
            self.drop_disconnected_users(sub);
            if sub.size == after_visits {
                self.drop_users_sharing_no_place(sub);
            }
            // Users who went for their visits may have left a contested place with too few near it.
            let places_hold = after_visits == at_start || self.contested.is_disjoint(&sub.places);
            if sub.size == after_visits && places_hold {
                debug_assert_eq!(sub.size, sub.users.count_ones(..));
                return true;
            }
        }
        self.forget_changes();
        false
    }

    /// Says whether the subproblem changed, or has lost too many previous members.
    fn apply_constraints(&mut self, sub: &mut Subproblem) -> bool {
        let (to_remove, mut to_choose) = self.constraints.implied(sub);
        self.steps += self.constraints.blocks.iter().map(Vec::len).sum::<usize>() as u64;
        to_choose.sort_unstable();
        to_choose.dedup();
        for &user in &to_remove {
            self.remove(sub, user);
        }
        for &user in &to_choose {
            self.choose(sub, user);
        }
        !to_remove.is_empty() || !to_choose.is_empty() || self.constraints.may_lose(sub).is_none()
    }

    /// For a subproblem that is abandoned before it has been peeled.
    pub fn forget_changes(&mut self) {
        self.averages_to_check.clear();
        self.truss_queue.clear();
        self.in_truss_queue.clear();
        self.loose_ends.clear();
    }

    /// Removes those of the marked users who meet a test. All are tested before any is removed.
    pub(super) fn drop_marked_if(
        &mut self,
        sub: &mut Subproblem,
        mut goes: impl FnMut(&mut Self, &Subproblem, usize) -> bool,
    ) {
        let mut users = std::mem::take(&mut self.list);
        users.clear();
        users.extend(in_both(&sub.users, &self.marked_users));
        users.retain(|&user| goes(self, sub, user));
        for &user in &users {
            self.remove(sub, user);
        }
        self.list = users;
    }

    pub(super) fn drop_unmarked(&mut self, sub: &mut Subproblem) {
        if !sub.users.is_subset(&self.marked_users) {
            self.marked_users.toggle_range(..);
            self.drop_marked_if(sub, |_, _, _| true);
        }
    }

    /// Starts a traversal: only the seed is marked, and is waiting in `list`.
    pub(super) fn start_at_seed(&mut self) {
        self.marked_users.clear();
        self.marked_users.insert(self.kernel.seed);
        self.list.clear();
        self.list.push(self.kernel.seed);
    }

    /// Those of `places` that qualify if `users` are the members.
    pub fn qualifying(&mut self, users: &FixedBitSet, places: &FixedBitSet) -> FixedBitSet {
        let Kernel { thresholds, visitors_of, far, .. } = self.kernel;
        let mut qualifying = FixedBitSet::with_capacity(places.len());
        for place in places.ones() {
            self.steps += 2 + self.kernel.set_steps();
            if self.contested.contains(place) && !far[place].is_disjoint(users) {
                continue;
            }
            let mut visits = 0;
            let mut visitors = 0;
            // Multiplying avoids a branch that would often be mispredicted.
            for it in &visitors_of[place] {
                let is_member = users.contains(it.other as usize);
                visits += u64::from(it.count) * u64::from(is_member);
                visitors += u32::from(is_member);
            }
            qualifying.set(place, thresholds.meets_average(visits, visitors));
            self.steps += visitors_of[place].len() as u64;
        }
        qualifying
    }

    /// If only some users of a peeled subproblem stayed, those whom a truss would connect to the seed, and those whom
    /// `places` would, where the query asks for that.
    pub fn connected_parts(
        &mut self,
        sub: &Subproblem,
        users: &FixedBitSet,
        places: &FixedBitSet,
    ) -> (FixedBitSet, FixedBitSet) {
        let mut trial = self.truss_of(sub, users);
        self.drop_disconnected_users(&mut trial);
        self.forget_changes();
        if !self.kernel.thresholds.shared_places {
            return (trial.users, users.clone());
        }
        self.mark_linked_by_places(users, places);
        (trial.users, self.marked_users.clone())
    }

    /// The friendships that would lie in enough triangles if only some users of a peeled subproblem stayed.
    pub fn truss_among(&mut self, sub: &Subproblem, users: &FixedBitSet) -> FixedBitSet {
        let trial = self.truss_of(sub, users);
        self.forget_changes();
        trial.edges
    }

    fn truss_of(&mut self, sub: &Subproblem, users: &FixedBitSet) -> Subproblem {
        let mut trial = sub.clone();
        for user in sub.users.difference(users) {
            self.remove(&mut trial, user);
        }
        self.drop_unsupported_edges(&mut trial);
        trial
    }

    /// Whether the users of a peeled subproblem form a community with these qualifying places.
    pub fn is_community(&mut self, sub: &Subproblem, qualifying: &FixedBitSet) -> bool {
        let thresholds = self.kernel.thresholds;
        sub.users.ones().all(|user| !self.lacks_visits(user, qualifying))
            && (!thresholds.shared_places || self.mark_linked_by_places(&sub.users, qualifying) == sub.size)
    }
}
