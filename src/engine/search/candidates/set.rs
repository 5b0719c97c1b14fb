//! The candidates found so far, and where finding them has got to.

use hashbrown::{HashMap, HashSet};

use super::profile::Profile;
use crate::engine::network::UserIx;
use crate::engine::search::costs;
use crate::engine::search::rules::{Rules, World};

/// The verdict on each user who was examined: their profile, or `None` if they failed.
pub type Profiles = HashMap<UserIx, Option<Profile>>;

#[derive(Default)]
pub struct Candidates {
    /// The seed comes first. Each of the others has an entry in `profiles`, and stays even after failing.
    pub users: Vec<UserIx>,
    pub positions: HashMap<UserIx, u32>,
    /// Each friendship among them once, by position.
    pub friendships: Vec<(u32, u32)>,
    /// Those whose profiles the growth depended on, besides the seed.
    pub profiles: Profiles,
    /// The candidates' friends who have had enough visits to places with a keyword, examined or not.
    pub active: HashSet<UserIx>,
    /// For each candidate, the length of some path from the seed.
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
            let common = viable.iter().filter(|other| friendships.of(*friend).binary_search(other).is_ok());
            if common.take(needed).count() == needed {
                self.to_revisit.push(position);
                any = true;
            }
        }
        any
    }

    /// Whether a user is a candidate, or is active and not known to fail.
    fn is_viable(&self, user: UserIx) -> bool {
        self.positions.contains_key(&user)
            || self.active.contains(&user) && !matches!(self.profiles.get(&user), Some(None))
    }
}
