//! Adds users to a community one at a time, until no single user can be added.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use super::kernel::{Kernel, Tie};
use super::peel::{Peeler, State};

/// A community, with the sums that say quickly what one more member would do to it.
struct Group {
    /// Its users, and the friendships that are known to lie in enough triangles.
    state: State,
    /// The places that no member is too far from.
    near: FixedBitSet,
    qualifying: FixedBitSet,
    /// The members' visits to each place, and how many of them visit it.
    sums: Vec<(u64, u32)>,
    /// Each member's visits to the qualifying places.
    totals: Vec<u64>,
}

/// Grows `members`, which are a community within `root` or none at all.
pub fn saturate(peeler: &mut Peeler<'_>, root: &State, members: &mut FixedBitSet) {
    let Some(mut group) = Group::of(peeler, root, members) else { return };
    loop {
        let before = group.state.size;
        for user in root.users.ones() {
            if !group.state.users.contains(user) {
                group.try_adding(peeler, root, user);
            }
        }
        if group.state.size == before {
            return *members = group.state.users;
        }
    }
}

impl Group {
    /// `None` unless these users are a community.
    fn of(peeler: &mut Peeler<'_>, root: &State, users: &FixedBitSet) -> Option<Self> {
        let kernel = peeler.kernel;
        let mut state = peeler.only(users);
        let qualifying = peeler.qualifying(users, &root.places);
        state.places.clone_from(&qualifying);
        let floor = state.size.saturating_sub(1);
        if !peeler.peel(&mut state, floor) {
            return None;
        }
        let mut near = root.places.clone();
        root.places.ones().filter(|&it| !kernel.far[it].is_disjoint(users)).for_each(|it| near.remove(it));
        let (sums, totals) = (vec![(0, 0); kernel.places.len()], vec![0; kernel.users.len()]);
        let mut group = Self { state, near, qualifying, sums, totals };
        users.ones().for_each(|user| group.count(peeler, user));
        Some(group)
    }

    fn count(&mut self, peeler: &mut Peeler<'_>, user: usize) {
        self.totals[user] = peeler.visits_to(user, &self.qualifying);
        for visits in &peeler.kernel.visits_of[user] {
            let (sum, visitors) = &mut self.sums[visits.other as usize];
            (*sum, *visitors) = (*sum + u64::from(visits.count), *visitors + 1);
        }
    }

    fn try_adding(&mut self, peeler: &mut Peeler<'_>, root: &State, user: usize) {
        let Kernel { bars, visits_of, visitors_of, far, ties, .. } = peeler.kernel;
        if peeler.visits_to(user, &self.near) < bars.user_visits {
            return;
        }
        peeler.steps += ties[user].len() as u64;
        let mut friends: Vec<Tie> =
            ties[user].iter().filter(|it| self.state.users.contains(it.friend as usize)).copied().collect();
        if !keep_triangles(peeler, &mut friends, &root.edges) {
            return;
        }

        // The places that would start or stop qualifying, and what that does to everyone's visits.
        let (mut own, mut flips, mut shares_a_place) = (0, Vec::new(), false);
        for visits in visits_of[user].iter().filter(|visits| self.near.contains(visits.other as usize)) {
            let (place, (sum, visitors)) = (visits.other as usize, self.sums[visits.other as usize]);
            let qualifies = bars.is_popular(sum + u64::from(visits.count), visitors + 1);
            own += u64::from(visits.count) * u64::from(qualifies);
            shares_a_place |= qualifies && visitors > 0;
            flips.extend((qualifies != self.qualifying.contains(place)).then_some((place, qualifies)));
        }
        if own < bars.user_visits || (bars.shared_places && !shares_a_place) {
            return;
        }
        let blocked: Vec<usize> = self.near.ones().filter(|&place| far[place].contains(user)).collect();
        flips.extend(blocked.iter().filter(|&&place| self.qualifying.contains(place)).map(|&place| (place, false)));
        peeler.steps += self.near.count_ones(..) as u64;
        let mut totals = HashMap::new();
        for &(place, qualifies) in &flips {
            peeler.steps += 4 * visitors_of[place].len() as u64;
            for visits in visitors_of[place].iter().filter(|visits| self.state.users.contains(visits.other as usize)) {
                let total = totals.entry(visits.other as usize).or_insert(self.totals[visits.other as usize]);
                *total = if qualifies { *total + u64::from(visits.count) } else { *total - u64::from(visits.count) };
            }
        }
        if totals.values().any(|&total| total < bars.user_visits) {
            return;
        }

        // A triangle supports itself. Where more are needed, the newcomer usually rests on friendships
        // that stand already, and otherwise the whole group is checked.
        let with_newcomer = || {
            let mut users = self.state.users.clone();
            users.insert(user);
            users
        };
        if bars.triangles > 1 && !keep_triangles(peeler, &mut friends, &self.state.edges) {
            if let Some(larger) = Self::of(peeler, root, &with_newcomer()) {
                *self = larger;
            }
            return;
        }
        if bars.shared_places && flips.iter().any(|&(place, qualifies)| !qualifies && self.sums[place].1 > 1) {
            let mut places = self.qualifying.clone();
            flips.iter().for_each(|&(place, qualifies)| places.set(place, qualifies));
            let users = with_newcomer();
            if !stay_linked(peeler, totals.keys().copied().chain([user]), &users, &places) {
                return;
            }
        }
        self.state.users.insert(user);
        self.state.size += 1;
        friends.iter().for_each(|tie| self.state.edges.insert(tie.edge as usize));
        blocked.into_iter().for_each(|place| self.near.remove(place));
        flips.into_iter().for_each(|(place, qualifies)| self.qualifying.set(place, qualifies));
        totals.into_iter().for_each(|(member, total)| self.totals[member] = total);
        self.count(peeler, user);
    }
}

/// Keeps those of one user's ties that close enough triangles with each other over `edges`, and says whether any does.
fn keep_triangles(peeler: &mut Peeler<'_>, ties: &mut Vec<Tie>, edges: &FixedBitSet) -> bool {
    let kernel = peeler.kernel;
    let joined = |a: &Tie, b: &Tie| {
        let theirs = &kernel.ties[a.friend as usize];
        theirs
            .binary_search_by_key(&b.friend, |tie| tie.friend)
            .is_ok_and(|at| edges.contains(theirs[at].edge as usize))
    };
    while ties.len() > kernel.bars.triangles {
        let all = ties.clone();
        ties.retain(|a| {
            let others = all.iter().inspect(|_| peeler.steps += 4);
            others.filter(|b| joined(a, b)).take(kernel.bars.triangles).count() == kernel.bars.triangles
        });
        if ties.len() == all.len() {
            return true;
        }
    }
    false
}

/// Whether visits to `places` link these users to each other, through `among`. All of them search outward
/// in step, so the cost is that of the smallest part if they are split, and of meeting halfway if not.
fn stay_linked(
    peeler: &mut Peeler<'_>,
    users: impl Iterator<Item = usize>,
    among: &FixedBitSet,
    places: &FixedBitSet,
) -> bool {
    let Kernel { visits_of, visitors_of, .. } = peeler.kernel;
    let mut starts: Vec<usize> = users.collect();
    starts.sort_unstable();
    let mut party_of: HashMap<usize, usize> = starts.iter().copied().zip(0..).collect();
    let mut rims: Vec<VecDeque<usize>> = starts.iter().map(|&user| VecDeque::from([user])).collect();
    let mut leaders: Vec<usize> = (0..starts.len()).collect();
    let (mut turns, mut parties, mut unread) = (VecDeque::from(leaders.clone()), starts.len(), places.clone());
    while let Some(party) = turns.pop_front().filter(|_| parties > 1) {
        if leaders[party] != party {
            continue;
        }
        let Some(user) = rims[party].pop_front() else { return false };
        turns.push_back(party);
        for place in visits_of[user].iter().map(|visits| visits.other as usize) {
            // Whoever read the place first reached this user, and so is in this party by now.
            if !unread.contains(place) {
                continue;
            }
            unread.remove(place);
            peeler.steps += 4 * visitors_of[place].len() as u64;
            for visitor in visitors_of[place].iter().map(|it| it.other as usize).filter(|&it| among.contains(it)) {
                let mut other = *party_of.entry(visitor).or_insert_with(|| {
                    rims[party].push_back(visitor);
                    party
                });
                while leaders[other] != other {
                    other = leaders[other];
                }
                if other != party {
                    let rim = std::mem::take(&mut rims[other]);
                    rims[party].extend(rim);
                    (leaders[other], parties) = (party, parties - 1);
                }
            }
        }
    }
    true
}
