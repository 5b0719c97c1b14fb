//! The candidates for a community: grown outward from the seed, or taken from a shortlist.
//!
//! Growth follows a friendship only if it lies in enough triangles of users who pass their own
//! tests. Every friendship of the kernel does, so the circle holds the kernel. Growth reads the
//! visits of the circle and of its friends, and of no one else.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::examiner::{Profile, Scope, SeedView, Surveyor};
use super::lists::Lists;
use super::rules::{Rules, World};
use crate::network::UserIx;

/// Looking each of a short list up in a long one beats reading the long one, from this ratio on.
const LOPSIDED: usize = 16;

/// The verdict on each user who was examined: their profile, or `None` if they failed.
pub type Profiles = HashMap<UserIx, Option<Profile>>;

pub struct Circle {
    /// The seed comes first. Each of the others has an entry in `profiles`.
    pub users: Vec<UserIx>,
    pub positions: HashMap<UserIx, u32>,
    /// Each friendship among them once, by position.
    pub friendships: Vec<(u32, u32)>,
    /// Those whose profiles the growth depended on, besides the seed.
    pub profiles: Profiles,
    /// The friends of the circle who had enough visits to places with a keyword, examined or not.
    pub active: HashSet<UserIx>,
}

impl Circle {
    /// `pairs` holds each friendship among `users`, as a position and a friend, and may hold others.
    fn new(
        users: Vec<UserIx>,
        joined: &FixedBitSet,
        pairs: impl Iterator<Item = (u32, UserIx)>,
        profiles: Profiles,
    ) -> Self {
        let positions: HashMap<UserIx, u32> = users.iter().copied().zip(0..).collect();
        let among = pairs.filter(|&(_, friend)| joined.contains(friend as usize));
        let friendships = among.map(|(at, friend)| (at, positions[&friend])).collect();
        Self { users, positions, friendships, profiles, active: HashSet::new() }
    }

    /// Whether an outsider who may now pass their tests has a friendship with the circle that may lie in
    /// enough triangles. If not, they can neither join it nor help anyone else to.
    pub fn may_widen_through(&self, user: UserIx, rules: &Rules, world: World<'_>) -> bool {
        let friendships = &world.network.friendships;
        let inside = |other: &&UserIx| self.positions.contains_key(*other);
        let hopeful =
            |other: &&UserIx| self.active.contains(*other) && !matches!(self.profiles.get(*other), Some(None));
        let around: Vec<UserIx> = friendships.of(user).iter().filter(|it| inside(it) || hopeful(it)).copied().collect();
        around.iter().filter(inside).any(|&member| {
            let common = around.iter().filter(|other| friendships.of(member).binary_search(other).is_ok());
            common.take(rules.bars.triangles).count() == rules.bars.triangles
        })
    }
}

/// What growing a circle reads, and what it may reuse.
pub struct Grower<'a> {
    rules: &'a Rules,
    world: World<'a>,
    seed: &'a mut SeedView,
    surveyor: Surveyor<'a>,
    earlier: Profiles,
    profiles: Profiles,
}

impl<'a> Grower<'a> {
    /// `earlier` holds verdicts that are still current.
    pub fn new(
        rules: &'a Rules,
        world: World<'a>,
        seed: &'a mut SeedView,
        scope: &'a mut Scope,
        earlier: Profiles,
    ) -> Self {
        let profiles = Profiles::with_capacity(earlier.len());
        Self { rules, world, seed, surveyor: Surveyor::new(scope, rules, world), earlier, profiles }
    }

    /// Whether an active user passes every other test of their own. The dearest comes last.
    fn admits(&mut self, user: UserIx, path_known: bool) -> bool {
        if let Some(verdict) = self.profiles.get(&user) {
            return verdict.is_some();
        }
        if !self.surveyor.may_include(user, path_known) {
            return false;
        }
        let verdict = self.earlier.remove(&user).unwrap_or_else(|| self.seed.profile(user, self.rules, self.world));
        let passes = verdict.is_some();
        if passes && !self.surveyor.is_influenced(user) {
            return false;
        }
        self.profiles.insert(user, verdict);
        passes
    }

    pub fn grow(mut self) -> Circle {
        let (rules, world) = (self.rules, self.world);
        let friendships = &world.network.friendships;
        let [mut tested, mut viable, mut joined, mut adjacent] =
            std::array::from_fn(|_| FixedBitSet::with_capacity(world.network.users.len()));
        [&mut tested, &mut viable, &mut joined].into_iter().for_each(|set| set.insert(rules.seed as usize));
        let (mut users, mut hops, mut active) = (vec![rules.seed], vec![0], HashSet::new());
        let (mut neighbours, mut around, mut common) = (Lists::with_capacity(16, 256), Vec::new(), Vec::new());
        let mut next = 0;
        while let Some(&user) = users.get(next) {
            let friends = friendships.of(user);
            around.clear();
            around.extend(friends.iter().filter(|&&friend| !tested.put(friend as usize)));
            // Reading first, with no branch on what is read, lets the cache misses overlap.
            std::hint::black_box(
                around.iter().filter_map(|&it| world.counts.of(it).first()).fold(0, |all, it| all | it.count),
            );
            for &friend in around.iter().filter(|&&friend| rules.is_active(friend, world)) {
                viable.insert(friend as usize);
                active.insert(friend);
            }
            around.clear();
            around.extend(friends.iter().filter(|&&friend| viable.contains(friend as usize)));
            around.iter().for_each(|&friend| adjacent.insert(friend as usize));

            let (path_known, needed) = (hops[next] < rules.max_hops, rules.bars.triangles);
            let mut passes = |user: UserIx| {
                let passes = viable.contains(user as usize) && (user == rules.seed || self.admits(user, path_known));
                viable.set(user as usize, passes);
                passes
            };
            for &friend in &around {
                if joined.contains(friend as usize) {
                    continue;
                }
                common.clear();
                if needed > 0 {
                    let theirs = friendships.of(friend);
                    if around.len() * LOPSIDED < theirs.len() {
                        common.extend(around.iter().filter(|other| theirs.binary_search(other).is_ok()));
                    } else {
                        common.extend(theirs.iter().filter(|&&other| adjacent.contains(other as usize)));
                    }
                }
                if common.len() >= needed
                    && passes(friend)
                    && common.iter().filter(|&&other| passes(other)).take(needed).count() == needed
                {
                    joined.insert(friend as usize);
                    users.push(friend);
                    hops.push(hops[next] + 1);
                }
            }
            around.iter().for_each(|&friend| adjacent.remove(friend as usize));
            neighbours.push(around.iter().copied().filter(|&friend| friend > user));
            next += 1;
        }
        Circle { active, ..Circle::new(users, &joined, neighbours.pairs(), self.profiles) }
    }

    /// The circle of those on a list who pass their own tests. The list must hold the whole kernel.
    pub fn select(mut self, shortlist: &[UserIx]) -> Circle {
        let (rules, world) = (self.rules, self.world);
        let mut joined = FixedBitSet::with_capacity(world.network.users.len());
        joined.insert(rules.seed as usize);
        let mut users = vec![rules.seed];
        for &user in shortlist {
            if !joined.contains(user as usize) && rules.is_active(user, world) && self.admits(user, false) {
                joined.insert(user as usize);
                users.push(user);
            }
        }
        let later = users.clone().into_iter().zip(0..).flat_map(|(user, position)| {
            world.network.friendships.of(user).iter().filter(move |&&it| it > user).map(move |&it| (position, it))
        });
        Circle::new(users, &joined, later, self.profiles)
    }
}
