//! Adds users to a community one at a time, until no single user can be added.

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use crate::engine::search::kernel::{Kernel, Neighbour};
use crate::engine::search::peel::{Peeler, Subproblem};

/// Grows `members`, which are a community within `root` or none at all. Those who are in a block cannot join alone.
pub fn to_maximal(peeler: &mut Peeler<'_>, root: &Subproblem, members: &mut FixedBitSet) {
    let Some(mut growing) = Growing::of(peeler, root, members) else { return };
    let mut outsiders = root.users.clone();
    for &user in peeler.constraints.blocks.iter().flatten() {
        outsiders.remove(user);
    }
    loop {
        let before = growing.members.size;
        for user in outsiders.ones() {
            if !growing.members.users.contains(user) {
                growing.try_adding(peeler, root, user);
                peeler.burn_fuel();
            }
        }
        if growing.members.size == before {
            break;
        }
    }
    *members = growing.members.users;
}

/// The members' visits to one place.
#[derive(Clone, Copy, Default)]
struct PlaceTotal {
    visits: u64,
    visitors: u32,
}

/// A community, with the sums that say quickly what one more member would do to it.
struct Growing {
    /// Its users, and the friendships that are known to lie in enough triangles.
    members: Subproblem,
    /// The places that no member is too far from.
    near: FixedBitSet,
    qualifying: FixedBitSet,
    place_totals: Vec<PlaceTotal>,
    /// Each member's visits to the qualifying places.
    user_totals: Vec<u64>,
}

/// What a newcomer would do to the places, and through them to the members.
struct Effect {
    /// The near places that the newcomer is too far from.
    ruled_out: Vec<usize>,
    /// The places that would start or stop qualifying, with whether they would qualify.
    flips: Vec<(usize, bool)>,
    /// The new totals of the members who visit those.
    user_totals: HashMap<usize, u64>,
}

impl Growing {
    /// `None` unless these users are a community.
    fn of(peeler: &mut Peeler<'_>, root: &Subproblem, users: &FixedBitSet) -> Option<Self> {
        let kernel = peeler.kernel;
        let mut members = peeler.only(users);
        let qualifying = peeler.qualifying(users, &root.places);
        members.places.clone_from(&qualifying);
        let all_but_one = members.size.saturating_sub(1);
        if !peeler.peel(&mut members, all_but_one) {
            return None;
        }
        let mut near = root.places.clone();
        for place in root.places.ones() {
            near.set(place, kernel.far[place].is_disjoint(users));
        }
        let mut growing = Self {
            members,
            near,
            qualifying,
            place_totals: vec![PlaceTotal::default(); kernel.places.len()],
            user_totals: vec![0; kernel.users.len()],
        };
        for user in users.ones() {
            growing.count(peeler, user);
        }
        Some(growing)
    }

    fn count(&mut self, peeler: &mut Peeler<'_>, user: usize) {
        self.user_totals[user] = peeler.visits_to(user, &self.qualifying);
        for visits in &peeler.kernel.visits_of[user] {
            let total = &mut self.place_totals[visits.other as usize];
            total.visits += u64::from(visits.count);
            total.visitors += 1;
        }
    }

    fn try_adding(&mut self, peeler: &mut Peeler<'_>, root: &Subproblem, user: usize) {
        let Kernel { thresholds, friends_of, .. } = peeler.kernel;
        if peeler.lacks_visits(user, &self.near) {
            return;
        }
        peeler.steps += friends_of[user].len() as u64;
        let mut friends: Vec<Neighbour> =
            friends_of[user].iter().filter(|it| self.members.users.contains(it.friend as usize)).copied().collect();
        if !keep_supported(peeler, &mut friends, &root.edges) {
            return;
        }
        let Some(effect) = self.effect_of(peeler, user) else { return };

        // A triangle supports itself. Where more are needed, the newcomer usually rests on friendships
        // that stand already, and otherwise the whole community is checked.
        if thresholds.triangles > 1 && !keep_supported(peeler, &mut friends, &self.members.edges) {
            if let Some(larger) = Self::of(peeler, root, &self.with(user)) {
                *self = larger;
            }
            return;
        }
        if thresholds.shared_places && !self.stays_linked(peeler, user, &effect) {
            return;
        }
        self.members.users.insert(user);
        self.members.size += 1;
        self.members.edges.extend(friends.iter().map(|it| it.edge as usize));
        for place in effect.ruled_out {
            self.near.remove(place);
        }
        for (place, qualifies) in effect.flips {
            self.qualifying.set(place, qualifies);
        }
        for (member, total) in effect.user_totals {
            self.user_totals[member] = total;
        }
        self.count(peeler, user);
    }

    fn with(&self, user: usize) -> FixedBitSet {
        let mut users = self.members.users.clone();
        users.insert(user);
        users
    }

    /// `None` if the newcomer or a member would be left with too few visits, or the newcomer would share no place.
    fn effect_of(&self, peeler: &mut Peeler<'_>, user: usize) -> Option<Effect> {
        let Kernel { thresholds, visits_of, visitors_of, far, .. } = peeler.kernel;
        let mut own_visits = 0;
        let mut shares_a_place = false;
        let mut flips = Vec::new();
        for it in visits_of[user].iter().filter(|it| self.near.contains(it.other as usize)) {
            let place = it.other as usize;
            let total = self.place_totals[place];
            let qualifies = thresholds.meets_average(total.visits + u64::from(it.count), total.visitors + 1);
            if qualifies {
                own_visits += u64::from(it.count);
                shares_a_place |= total.visitors > 0;
            }
            if qualifies != self.qualifying.contains(place) {
                flips.push((place, qualifies));
            }
        }
        if own_visits < peeler.kernel.visits_needed(user) || (thresholds.shared_places && !shares_a_place) {
            return None;
        }
        let ruled_out: Vec<usize> = self.near.ones().filter(|&place| far[place].contains(user)).collect();
        flips.extend(ruled_out.iter().filter(|&&place| self.qualifying.contains(place)).map(|&place| (place, false)));
        peeler.steps += self.near.count_ones(..) as u64;

        let mut user_totals = HashMap::new();
        for &(place, qualifies) in &flips {
            peeler.steps += 4 * visitors_of[place].len() as u64;
            for it in visitors_of[place].iter().filter(|it| self.members.users.contains(it.other as usize)) {
                let total = user_totals.entry(it.other as usize).or_insert(self.user_totals[it.other as usize]);
                if qualifies {
                    *total += u64::from(it.count);
                } else {
                    *total -= u64::from(it.count);
                }
            }
        }
        let all_stay = user_totals.iter().all(|(&member, &total)| total >= peeler.kernel.visits_needed(member));
        all_stay.then_some(Effect { ruled_out, flips, user_totals })
    }

    /// Whether shared places would still link everyone. Only losing a place that several members visit can unlink them.
    fn stays_linked(&self, peeler: &mut Peeler<'_>, user: usize, effect: &Effect) -> bool {
        if effect.flips.iter().all(|&(place, qualifies)| qualifies || self.place_totals[place].visitors <= 1) {
            return true;
        }
        let mut places = self.qualifying.clone();
        for &(place, qualifies) in &effect.flips {
            places.set(place, qualifies);
        }
        let affected: Vec<usize> = effect.user_totals.keys().copied().chain([user]).collect();
        peeler.are_linked(&affected, &self.with(user), places)
    }
}

/// Keeps those of one user's friends who close enough triangles with each other over `edges`, and says whether any does.
fn keep_supported(peeler: &mut Peeler<'_>, friends: &mut Vec<Neighbour>, edges: &FixedBitSet) -> bool {
    let kernel = peeler.kernel;
    let needed = kernel.thresholds.triangles;
    let mut are_friends = |a: &Neighbour, b: &Neighbour| {
        peeler.steps += 4;
        let theirs = &kernel.friends_of[a.friend as usize];
        theirs.binary_search_by_key(&b.friend, |it| it.friend).is_ok_and(|at| edges.contains(theirs[at].edge as usize))
    };
    while friends.len() > needed {
        let all = friends.clone();
        friends.retain(|a| all.iter().filter(|b| are_friends(a, b)).take(needed).count() == needed);
        if friends.len() == all.len() {
            return true;
        }
    }
    false
}
