//! The peel of some candidates, kept current edit by edit.

use std::mem;

use fixedbitset::FixedBitSet;
use hashbrown::HashSet;

use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::candidates::{Candidates, Profile};
use crate::engine::search::costs;
use crate::engine::search::kernel::{Kernel, Neighbour, Visits};
use crate::engine::search::peel::{KernelEdits, Peeler};
use crate::engine::search::reduce::Peeled;
use crate::engine::search::solution::{Effort, Solution};

/// The peel of fewer candidates than this is as quick to make as to edit.
const LEAST_KEPT: usize = 12;

/// How a kernel differs from what it was.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Difference {
    #[default]
    None,
    /// It has the same users and places, but other counts or friendships.
    Inside,
    UsersOrPlaces,
}

/// It is good while the seed's profile stays, and the candidates are only added to.
pub struct KeptPeel {
    peeled: Peeled,
    /// The positions of the candidates whose profiles have changed since the last update.
    changed: HashSet<usize>,
    /// The edited friendships between candidates.
    relinked: Vec<(UserIx, UserIx)>,
    /// Places and friendships that go keep their positions, so it is made anew once it has this many. `None` if it always is.
    most_positions: Option<usize>,
}

impl KeptPeel {
    pub fn of_grown(peeled: Peeled) -> Box<Self> {
        let Kernel { users, places, edge_count, .. } = &peeled.whole;
        let most_positions = (users.len() >= LEAST_KEPT).then(|| 2 * (places.len() + edge_count));
        Box::new(Self { peeled, changed: HashSet::new(), relinked: Vec::new(), most_positions })
    }

    /// The peel of a shortlist. Its positions are not those of the grown candidates, so it is never edited.
    pub fn of_listed(peeled: Peeled) -> Box<Self> {
        Box::new(Self { peeled, changed: HashSet::new(), relinked: Vec::new(), most_positions: None })
    }

    pub fn is_worth_keeping(&self) -> bool {
        self.most_positions.is_some()
    }

    pub fn note_profile(&mut self, position: usize) {
        self.changed.insert(position);
    }

    pub fn note_friendships(&mut self, pairs: &[(UserIx, UserIx)]) {
        self.relinked.extend(pairs);
    }

    /// Whether the candidate at a position was left by the last peel.
    pub fn survives(&self, position: usize) -> bool {
        self.peeled.left.users.contains(position)
    }

    /// The steps that [`Self::kernel`] takes.
    pub fn kernel_steps(&self) -> u64 {
        costs::peeling(self.peeled.users.len(), self.peeled.whole.edge_count) / 8
    }

    pub fn kernel(&self) -> Kernel {
        self.peeled.kernel()
    }

    /// All that is left, for a query under which that is a community.
    pub fn solution(&self) -> Solution {
        let Peeled { whole, users, places, .. } = &self.peeled;
        Solution {
            users: users.iter().map(|&user| whole.users[user]).collect(),
            places: places.iter().map(|&place| whole.places[place]).collect(),
            upper_bound: users.len(),
            effort: Effort { kernel_users: users.len(), kernel_places: places.len(), ..Effort::default() },
        }
    }

    pub fn bytes(&self) -> usize {
        let Peeled { whole, place_positions, users, places, .. } = &self.peeled;
        whole.bytes() + place_positions.allocation_size() + 8 * (users.len() + places.len())
    }

    /// The steps that an update takes. `None` if making it anew is the better course.
    pub fn update_steps(&self, candidates: &Candidates) -> Option<u64> {
        let most_positions = self.most_positions?;
        let whole = &self.peeled.whole;
        let edits = self.changed.len() + self.relinked.len() + candidates.users.len() - whole.users.len();
        let is_compact = whole.places.len() + whole.edge_count <= most_positions;
        (is_compact && edits <= whole.users.len() / 2).then(|| costs::repeeling(edits, whole.users.len()))
    }

    /// Catches up with the candidates. `None` if the peel leaves nothing, after which this is of no use.
    pub fn update(&mut self, candidates: &Candidates, network: &Network) -> Option<Difference> {
        let edits = self.edit(candidates, network);
        if edits.users.is_empty() && edits.linked.is_empty() && edits.unlinked.is_empty() {
            return Some(Difference::None);
        }
        let Peeled { whole, left, users, places, .. } = &mut self.peeled;
        left.fit_to(whole);
        let before = left.clone();
        if !Peeler::new(whole).repeel(left, &edits) {
            return None;
        }
        if left.users != before.users || left.places != before.places {
            reorder(users, &before.users, &left.users, |user| network.users.name(whole.users[user]));
            reorder(places, &before.places, &left.places, |place| network.places.name(whole.places[place]));
            return Some(Difference::UsersOrPlaces);
        }
        let is_inside = |&(user, place): &(usize, usize)| left.users.contains(user) && left.places.contains(place);
        let differs = left.edges != before.edges || edits.visits.iter().any(is_inside);
        Some(if differs { Difference::Inside } else { Difference::None })
    }

    fn edit(&mut self, candidates: &Candidates, network: &Network) -> KernelEdits {
        let mut edits = KernelEdits::default();
        let whole = &mut self.peeled.whole;
        let newcomers = whole.users.len()..candidates.users.len();
        for position in newcomers.clone() {
            let user = candidates.users[position];
            whole.users.push(user);
            whole.friends_of.push([]);
            whole.visits_of.push([]);
            for friend in network.friendships.of(user) {
                if let Some(&other) = candidates.positions.get(friend).filter(|&&other| (other as usize) < position) {
                    set_friendship(whole, [position, other as usize], true, &mut edits);
                }
            }
        }
        for (a, b) in mem::take(&mut self.relinked) {
            let ends = [a, b].map(|end| candidates.positions[&end] as usize);
            set_friendship(whole, ends, network.friendships.are_friends(a, b), &mut edits);
        }
        // A candidate who has failed has no visits here, so the peel removes them.
        let failed = Profile::default();
        self.changed.extend(newcomers);
        for position in mem::take(&mut self.changed) {
            let profile = candidates.profiles[&candidates.users[position]].as_ref();
            self.set_profile(position, profile.unwrap_or(&failed), &mut edits);
            edits.users.push(position);
        }
        edits
    }

    fn set_profile(&mut self, user: usize, profile: &Profile, edits: &mut KernelEdits) {
        let now: Vec<(usize, u32)> = profile.usable.iter().map(|it| (self.position_of(it.place), it.count)).collect();
        let whole = &mut self.peeled.whole;
        // Both lists are in the order of the places' numbers in the network, so one pass merges them.
        let mut at = 0;
        for (place, count) in now {
            while whole.visits_of[user].get(at).is_some_and(|it| whole.places[it.other as usize] < whole.places[place])
            {
                remove_visits(whole, user, at, edits);
            }
            set_visits(whole, user, at, Visits { other: place as u32, count }, edits);
            at += 1;
        }
        while at < whole.visits_of[user].len() {
            remove_visits(whole, user, at, edits);
        }
        if whole.set_staying(user, profile.is_staying) {
            // Each of their visits now goes further, or less far.
            for it in &whole.visits_of[user] {
                edits.note_visits(user, it.other as usize, profile.is_staying);
            }
        }

        // The seed's places were numbered first.
        for place in 0..whole.visits_of[whole.seed].len() {
            if profile.too_far_from.contains(&(place as u32)) {
                whole.set_too_far(user, place);
            } else if whole.far[place].contains(user) {
                whole.set_near(user, place);
                edits.note_visits(user, place, true);
            }
        }
    }

    /// A place's position, which is new if no candidate has visited it before.
    fn position_of(&mut self, place: PlaceIx) -> usize {
        let Peeled { whole, place_positions, .. } = &mut self.peeled;
        *place_positions.entry(place).or_insert_with(|| {
            whole.places.push(place);
            whole.visitors_of.push([]);
            whole.far.push(FixedBitSet::new());
            whole.places.len() as u32 - 1
        }) as usize
    }
}

fn set_friendship(whole: &mut Kernel, [a, b]: [usize; 2], are_friends: bool, edits: &mut KernelEdits) {
    let edge = whole.edge_count as u32;
    for (user, friend) in [(a, b as u32), (b, a as u32)] {
        match whole.friends_of[user].binary_search_by_key(&friend, |it| it.friend) {
            Err(at) if are_friends => {
                whole.friends_of.insert(user, at, Neighbour { friend, edge });
                whole.edge_count = edge as usize + 1;
                edits.linked.push((user, Neighbour { friend, edge }));
            }
            Ok(at) if !are_friends => {
                edits.unlinked.push((user, whole.friends_of[user][at]));
                whole.friends_of.remove(user, at);
            }
            _ => {}
        }
    }
}

/// Makes some visits the entry at `at` in a user's list, over the one that is there if that is for the same place.
fn set_visits(whole: &mut Kernel, user: usize, at: usize, visits: Visits, edits: &mut KernelEdits) {
    let place = visits.other as usize;
    let visitor = Visits { other: user as u32, ..visits };
    match whole.visits_of[user].get_mut(at) {
        Some(old) if *old == visits => {}
        Some(old) if old.other == visits.other => {
            edits.note_visits(user, place, visits.count > old.count);
            *old = visits;
            if let Some(old) = whole.visitors_of[place].iter_mut().find(|it| it.other == visitor.other) {
                *old = visitor;
            }
        }
        _ => {
            whole.visits_of.insert(user, at, visits);
            whole.visitors_of.insert(place, whole.visitors_of[place].len(), visitor);
            edits.note_visits(user, place, true);
        }
    }
}

fn remove_visits(whole: &mut Kernel, user: usize, at: usize, edits: &mut KernelEdits) {
    let place = whole.visits_of[user][at].other as usize;
    whole.visits_of.remove(user, at);
    if let Some(at) = whole.visitors_of[place].iter().position(|it| it.other as usize == user) {
        whole.visitors_of.remove(place, at);
    }
    edits.note_visits(user, place, false);
    edits.visits_gone.push((user, place));
}

/// Makes a list of the positions in `before`, in the order of their ids, into one of those in `now`.
fn reorder<'a>(list: &mut Vec<usize>, before: &FixedBitSet, now: &FixedBitSet, id: impl Fn(usize) -> &'a str) {
    list.retain(|&position| now.contains(position));
    let mut newcomers: Vec<usize> = now.difference(before).collect();
    newcomers.sort_unstable_by_key(|&position| id(position));
    let old = mem::replace(list, Vec::with_capacity(now.count_ones(..)));
    let mut rest = &old[..];
    for newcomer in newcomers {
        let (earlier, later) = rest.split_at(rest.partition_point(|&other| id(other) < id(newcomer)));
        list.extend(earlier);
        list.push(newcomer);
        rest = later;
    }
    list.extend(rest);
}
