//! A set of members, with the sums that say at once who breaks a rule when one comes or goes.

use fixedbitset::FixedBitSet;

use crate::engine::search::kernel::Kernel;
use crate::engine::search::peel::Subproblem;
use crate::engine::search::sets::in_both;
use crate::engine::storage::Lists;

/// What the members mean to one place.
#[derive(Clone, Copy, Default)]
pub struct PlaceTotal {
    pub visits: u64,
    pub visitors: u32,
    pub too_far: u32,
    pub qualifies: bool,
}

pub struct Members<'a> {
    pub kernel: &'a Kernel,
    /// For each user, the places that they are too far from.
    far_from: Lists<u32>,
    pub set: FixedBitSet,
    pub size: usize,
    pub places: Vec<PlaceTotal>,
    /// Each user's visits to the places that qualify, whether or not they are a member.
    visits: Vec<u64>,
    /// Members who may have come to break a rule.
    pub suspects: Vec<usize>,
    /// Places that have stopped qualifying, and that have begun to.
    pub closed: Vec<usize>,
    pub opened: Vec<usize>,
    pub steps: u64,
}

impl<'a> Members<'a> {
    /// Nobody.
    pub fn new(kernel: &'a Kernel, root: &Subproblem) -> Self {
        let far =
            root.places.ones().flat_map(|place| in_both(&kernel.far[place], &root.users).map(move |it| (it, place)));
        let far: Vec<(u32, u32)> = far.map(|(user, place)| (user as u32, place as u32)).collect();
        // A place that the subproblem lacks never qualifies.
        let total = |place| PlaceTotal { too_far: u32::from(!root.places.contains(place)), ..PlaceTotal::default() };
        Self {
            kernel,
            far_from: Lists::grouped(kernel.users.len(), far.iter().copied()),
            set: FixedBitSet::with_capacity(kernel.users.len()),
            size: 0,
            places: (0..kernel.places.len()).map(total).collect(),
            visits: vec![0; kernel.users.len()],
            suspects: Vec::new(),
            closed: Vec::new(),
            opened: Vec::new(),
            steps: 4 * far.len() as u64,
        }
    }

    /// Adds an outsider, or removes a member.
    pub fn toggle(&mut self, user: usize) {
        let kernel = self.kernel;
        let joins = !self.set.contains(user);
        let change: i32 = if joins { 1 } else { -1 };
        self.set.toggle(user);
        self.size = self.size.wrapping_add_signed(change as isize);
        self.steps += 4 + 2 * (kernel.visits_of[user].len() + self.far_from[user].len()) as u64;
        for at in 0..self.far_from[user].len() {
            let place = self.far_from[user][at] as usize;
            self.places[place].too_far = self.places[place].too_far.wrapping_add_signed(change);
            self.recheck(place);
        }
        for it in &kernel.visits_of[user] {
            let total = &mut self.places[it.other as usize];
            total.visits = total.visits.wrapping_add_signed(i64::from(change) * i64::from(it.count));
            total.visitors = total.visitors.wrapping_add_signed(change);
            self.recheck(it.other as usize);
        }
    }

    #[inline]
    fn recheck(&mut self, place: usize) {
        let total = &mut self.places[place];
        let qualifies = total.too_far == 0 && self.kernel.thresholds.meets_average(total.visits, total.visitors);
        if qualifies == total.qualifies {
            return;
        }
        total.qualifies = qualifies;
        let visitors = &self.kernel.visitors_of[place];
        self.steps += 4 + visitors.len() as u64;
        if qualifies {
            self.opened.push(place);
            visitors.iter().for_each(|it| self.visits[it.other as usize] += u64::from(it.count));
            return;
        }
        self.closed.push(place);
        for it in visitors {
            let user = it.other as usize;
            self.visits[user] -= u64::from(it.count);
            if self.set.contains(user) && self.lacks_visits(user) {
                self.suspects.push(user);
            }
        }
    }

    pub fn lacks_visits(&self, user: usize) -> bool {
        self.visits[user] < self.kernel.visits_needed(user)
    }

    pub fn friends_of(&self, user: usize) -> impl Iterator<Item = usize> + Clone {
        self.kernel.friends_of[user].iter().map(|it| it.friend as usize).filter(|&friend| self.set.contains(friend))
    }

    /// Those of a user's friends among the members with whom they have enough others in common. Where `k` is above 3,
    /// that is less than a truss asks.
    pub fn close_friends_of(&self, user: usize) -> impl Iterator<Item = usize> {
        let needed = self.kernel.thresholds.triangles;
        self.friends_of(user).filter(move |&friend| {
            let mut pair = [user, friend];
            pair.sort_by_key(|&it| self.kernel.friends_of[it].len());
            let theirs = &self.kernel.friends_of[pair[1]];
            let common = self
                .friends_of(pair[0])
                .filter(|&it| theirs.binary_search_by_key(&(it as u32), |it| it.friend).is_ok());
            common.take(needed).count() == needed
        })
    }

    pub fn visitors_of(&self, place: usize) -> impl Iterator<Item = usize> {
        self.kernel.visitors_of[place].iter().map(|it| it.other as usize).filter(|&user| self.set.contains(user))
    }

    /// Those of a user's places that qualify.
    pub fn places_of(&self, user: usize) -> impl Iterator<Item = usize> {
        self.kernel.visits_of[user].iter().map(|it| it.other as usize).filter(|&place| self.places[place].qualifies)
    }

    pub fn shares_no_place(&self, user: usize) -> bool {
        self.kernel.thresholds.shared_places && self.places_of(user).all(|place| self.places[place].visitors == 1)
    }
}
