//! The candidates found so far, and where finding them has got to.

use hashbrown::{HashMap, HashSet};

use super::profile::Profile;
use crate::engine::network::{UserIx, in_common};
use crate::engine::search::costs;
use crate::engine::search::rules::{Rules, World};

/// The verdict on each user who was examined: their profile, or `None` if they failed.
pub type Profiles = HashMap<UserIx, Option<Profile>>;

#[derive(Default)]
pub struct Candidates {
    /// The seed comes first. Each of the others has an entry in `profiles`, and stays even after failing.
    pub users: Vec<UserIx>,
    pub positions: HashMap<UserIx, u32>,
    /// Each friendship among them once, by position, with the earlier first.
    pub friendships: Vec<(u32, u32)>,
    /// Those whose profiles the growth depended on, besides the seed.
    pub profiles: Profiles,
    /// The candidates' friends who have had enough visits to places with a keyword, examined or not.
    pub active: HashSet<UserIx>,
    /// For each candidate, the length of some path from the seed through candidates, or `u32::MAX`.
    pub(super) hops: Vec<u32>,
    /// The candidates before this position have had their friends looked at.
    pub(super) expanded: usize,
    /// The positions of those whose friends need another look.
    pub(super) to_revisit: Vec<u32>,
}

impl Candidates {
    /// The seed alone.
    pub fn of_seed(seed: UserIx) -> Self {
        let mut candidates = Self::default();
        candidates.add(seed, 0);
        candidates
    }

    /// Roughly their memory, and that of watching them.
    pub fn bytes(&self) -> usize {
        let tables = self.profiles.allocation_size() + self.positions.allocation_size() + self.active.allocation_size();
        tables + 24 * (self.users.len() + self.profiles.len()) + 8 * self.friendships.capacity()
    }

    /// What making a kernel of them costs.
    pub fn peeling_steps(&self) -> u64 {
        costs::peeling(self.users.len(), self.friendships.len())
    }

    pub(super) fn add(&mut self, user: UserIx, hops: u32) {
        debug_assert!(!self.positions.contains_key(&user), "a candidate is added once");
        self.positions.insert(user, self.users.len() as u32);
        self.users.push(user);
        self.hops.push(hops);
    }

    /// For an outsider who may now pass their tests. Marks each candidate whose friendship with them may lie in
    /// enough triangles, and says whether there is any. If not, they can neither join nor help anyone else to.
    pub fn reconsider(&mut self, user: UserIx, rules: &Rules, world: World<'_>) -> bool {
        let friendships = &world.network.friendships;
        let needed = rules.thresholds.triangles;
        let viable: Vec<UserIx> = friendships.of(user).iter().copied().filter(|&it| self.is_viable(it)).collect();
        let mut any = false;
        for friend in &viable {
            let Some(&position) = self.positions.get(friend) else { continue };
            let common = viable.iter().filter(|&&other| friendships.are_friends(*friend, other));
            if common.take(needed).count() == needed {
                self.to_revisit.push(position);
                any = true;
            }
        }
        any
    }

    /// Takes in friendships that came, went or changed, and returns those that are between candidates. A new one may
    /// support a friendship of its ends or of their common friends, so those candidates are marked for another look.
    pub fn relink(&mut self, edited: &[(UserIx, UserIx)], rules: &Rules, world: World<'_>) -> Vec<(UserIx, UserIx)> {
        let friendships = &world.network.friendships;
        let mut inside = Vec::new();
        let mut outdated = HashSet::new();
        let mut present = Vec::new();
        for &(a, b) in edited {
            let are_friends = friendships.are_friends(a, b);
            // A candidate who has failed may pass again, and their friends are not looked at anew then.
            let may_pass = |user| self.positions.contains_key(&user) || rules.is_active(user, world);
            if are_friends && may_pass(a) && may_pass(b) {
                let around = in_common(friendships.of(a), friendships.of(b)).chain([a, b]);
                self.to_revisit.extend(around.filter_map(|user| self.positions.get(&user)));
            }
            let (Some(&first), Some(&second)) = (self.positions.get(&a), self.positions.get(&b)) else { continue };
            inside.push((a, b));
            let pair = (first.min(second), first.max(second));
            // Any other is recorded when its later end is expanded.
            if (pair.1 as usize) < self.expanded && outdated.insert(pair) && are_friends {
                present.push(pair);
            }
            if !are_friends {
                self.hops[1..].fill(u32::MAX);
            }
        }
        if !outdated.is_empty() {
            self.friendships.retain(|pair| !outdated.contains(pair));
            self.friendships.extend(present);
        }
        inside
    }

    /// Whether growing would look at anyone.
    pub fn may_grow(&self) -> bool {
        !self.to_revisit.is_empty() || self.expanded < self.users.len()
    }

    /// Whether a user is a candidate, or is active and not known to fail.
    fn is_viable(&self, user: UserIx) -> bool {
        self.positions.contains_key(&user)
            || self.active.contains(&user) && !matches!(self.profiles.get(&user), Some(None))
    }
}
