//! The candidates for a community: grown outward from the seed, or taken from a shortlist.
//!
//! Growth follows a friendship only if it lies in enough triangles of users who pass their own
//! tests. Every friendship of the kernel does, so the circle holds the kernel. Growth reads the
//! visits of the circle and of its friends, and of no one else. It can stop at any point and go on
//! later, and a newcomer makes it look again only at their own friends.

use fixedbitset::FixedBitSet;
use hashbrown::{HashMap, HashSet};

use super::examiner::{Profile, Scope, SeedView, Surveyor};
use super::rules::{Rules, World};
use super::sets::{LOPSIDED, sift};
use super::work::{READ_FRIEND, Work, examining_steps};
use crate::engine::network::UserIx;

/// The verdict on each user who was examined: their profile, or `None` if they failed.
pub type Profiles = HashMap<UserIx, Option<Profile>>;

#[derive(Default)]
pub struct Circle {
    /// The seed comes first. Each of the others has an entry in `profiles`, and stays even after failing.
    pub users: Vec<UserIx>,
    pub positions: HashMap<UserIx, u32>,
    /// Each friendship among them once, by position.
    pub friendships: Vec<(u32, u32)>,
    /// Those whose profiles the growth depended on, besides the seed.
    pub profiles: Profiles,
    /// The friends of the circle who have had enough visits to places with a keyword, examined or not.
    pub active: HashSet<UserIx>,
    /// For each user, the length of some path from the seed.
    hops: Vec<u32>,
    /// The users before this position have had their friends looked at.
    expanded: usize,
    /// The positions of those whose friends need another look.
    again: Vec<u32>,
}

impl Circle {
    /// The circle before it has grown.
    pub fn of_seed(seed: UserIx) -> Self {
        let mut circle = Self::default();
        circle.add(seed, 0);
        circle
    }

    /// Roughly its memory, and that of watching its users.
    pub fn bytes(&self) -> usize {
        let tables = self.profiles.allocation_size() + self.positions.allocation_size() + self.active.allocation_size();
        tables + 24 * (self.users.len() + self.profiles.len()) + 8 * self.friendships.capacity()
    }

    fn add(&mut self, user: UserIx, hops: u32) {
        self.positions.insert(user, self.users.len() as u32);
        self.users.push(user);
        self.hops.push(hops);
    }

    /// For an outsider who may now pass their tests. Marks each member whose friendship with them may lie in
    /// enough triangles, and says whether there is any. If not, they can neither join nor help anyone else to.
    pub fn reconsider(&mut self, user: UserIx, rules: &Rules, world: World<'_>) -> bool {
        let (friendships, marked) = (&world.network.friendships, self.again.len());
        let hopeful = |other: &&UserIx| {
            self.positions.contains_key(*other)
                || self.active.contains(*other) && !matches!(self.profiles.get(*other), Some(None))
        };
        let around: Vec<UserIx> = friendships.of(user).iter().filter(hopeful).copied().collect();
        for (&member, &position) in around.iter().filter_map(|member| self.positions.get_key_value(member)) {
            let common = around.iter().filter(|other| friendships.of(member).binary_search(other).is_ok());
            let closed = common.take(rules.bars.triangles).count() == rules.bars.triangles;
            self.again.extend(closed.then_some(position));
        }
        self.again.len() > marked
    }
}

/// Sets of users for one spell of growth.
struct Marks {
    /// Whose visits have been read, and who of those is active and not known to fail.
    tested: FixedBitSet,
    viable: FixedBitSet,
    joined: FixedBitSet,
    expanded: FixedBitSet,
    /// The viable friends of the user at hand, as a set and in order.
    adjacent: FixedBitSet,
    around: Vec<UserIx>,
    common: Vec<UserIx>,
}

impl Marks {
    fn of(circle: &Circle, users: usize) -> Self {
        let [mut viable, mut joined, mut expanded, adjacent] = [(); 4].map(|()| FixedBitSet::with_capacity(users));
        circle.users.iter().for_each(|&user| joined.insert(user as usize));
        circle.users[..circle.expanded].iter().for_each(|&user| expanded.insert(user as usize));
        circle.users.iter().chain(&circle.active).for_each(|&user| viable.insert(user as usize));
        Self { tested: viable.clone(), viable, joined, expanded, adjacent, around: Vec::new(), common: Vec::new() }
    }
}

/// What growing a circle reads, and what it may reuse.
pub struct Grower<'a> {
    rules: &'a Rules,
    world: World<'a>,
    seed: &'a mut SeedView,
    surveyor: Surveyor<'a>,
    work: &'a mut Work,
    /// Verdicts that are still current.
    pub earlier: Profiles,
}

impl<'a> Grower<'a> {
    pub fn new(
        rules: &'a Rules,
        world: World<'a>,
        seed: &'a mut SeedView,
        scope: &'a mut Scope,
        work: &'a mut Work,
    ) -> Self {
        Self { rules, world, seed, surveyor: Surveyor::new(scope, rules, world), work, earlier: Profiles::new() }
    }

    /// Whether an active user passes every other test of their own. The dearest comes last.
    fn admits(&mut self, profiles: &mut Profiles, user: UserIx, path_known: bool) -> bool {
        if let Some(verdict) = profiles.get(&user) {
            // One who failed when they were examined was never tested for influence.
            return verdict.is_some() && self.surveyor.is_influenced(user);
        }
        self.work.spend(examining_steps(user, self.rules, self.world));
        if !self.surveyor.may_include(user, path_known) {
            return false;
        }
        let verdict = self.earlier.remove(&user).unwrap_or_else(|| self.seed.profile(user, self.rules, self.world));
        let passes = verdict.is_some();
        if passes && !self.surveyor.is_influenced(user) {
            return false;
        }
        profiles.insert(user, verdict);
        passes
    }

    /// Grows a circle until it holds the kernel. `None` if the work runs out first.
    pub fn grow(mut self, circle: &mut Circle) -> Option<()> {
        let marks = &mut Marks::of(circle, self.world.network.users.len());
        circle.again.sort_unstable();
        circle.again.dedup();
        while let Some(&position) = circle.again.last() {
            self.expand(circle, position as usize, marks)?;
            circle.again.pop();
        }
        while let Some(&user) = circle.users.get(circle.expanded) {
            self.expand(circle, circle.expanded, marks)?;
            let earlier = marks.around.iter().filter(|&&friend| marks.expanded.contains(friend as usize));
            circle.friendships.extend(earlier.map(|friend| (circle.positions[friend], circle.expanded as u32)));
            marks.expanded.insert(user as usize);
            circle.expanded += 1;
        }
        Some(())
    }

    /// Adds those of a member's friends who belong in the circle, and leaves the viable ones in `marks.around`.
    fn expand(&mut self, circle: &mut Circle, position: usize, marks: &mut Marks) -> Option<()> {
        let (rules, world) = (self.rules, self.world);
        let Marks { tested, viable, joined, adjacent, around, common, .. } = marks;
        let friendships = &world.network.friendships;
        let friends = friendships.of(circle.users[position]);
        sift(friends, around, |friend| !tested.put(friend));
        self.work.afford(READ_FRIEND * around.len() as u64 + friends.len() as u64)?;
        world.counts.fetch(around.iter().copied());
        sift(around, common, |friend| rules.is_active(friend as UserIx, world));
        common.iter().for_each(|&friend| viable.insert(friend as usize));
        circle.active.extend(&*common);
        sift(friends, around, |friend| viable.contains(friend));
        if rules.bars.triangles > 0 {
            friendships.fetch(around.iter().copied());
        }
        around.iter().for_each(|&friend| adjacent.insert(friend as usize));

        let (hops, needed) = (circle.hops[position], rules.bars.triangles);
        for &friend in around.iter() {
            if joined.contains(friend as usize) || !viable.contains(friend as usize) {
                continue;
            }
            let theirs = if needed > 0 { friendships.of(friend) } else { &[] };
            self.work.afford(theirs.len().min(around.len() * LOPSIDED) as u64)?;
            if around.len() * LOPSIDED < theirs.len() {
                sift(around, common, |other| theirs.binary_search(&(other as UserIx)).is_ok());
            } else {
                sift(theirs, common, |other| adjacent.contains(other));
            }
            let mut passes = |user: UserIx| {
                let passes = joined.contains(user as usize)
                    || viable.contains(user as usize) && self.admits(&mut circle.profiles, user, hops < rules.max_hops);
                viable.set(user as usize, passes);
                passes
            };
            if common.len() >= needed
                && passes(friend)
                && common.iter().filter(|&&other| passes(other)).take(needed).count() == needed
            {
                joined.insert(friend as usize);
                circle.add(friend, hops + 1);
            }
        }
        around.iter().for_each(|&friend| adjacent.remove(friend as usize));
        Some(())
    }

    /// The circle of those on a list who pass their own tests. The list must hold the whole kernel.
    pub fn select(mut self, shortlist: &[UserIx]) -> Circle {
        let (rules, world) = (self.rules, self.world);
        let mut circle = Circle::of_seed(rules.seed);
        let mut joined = FixedBitSet::with_capacity(world.network.users.len());
        joined.insert(rules.seed as usize);
        for &user in shortlist {
            if !joined.contains(user as usize)
                && rules.is_active(user, world)
                && self.admits(&mut circle.profiles, user, false)
            {
                let earlier = world.network.friendships.of(user).iter().filter(|&&it| joined.contains(it as usize));
                circle.friendships.extend(earlier.map(|friend| (circle.positions[friend], circle.users.len() as u32)));
                joined.insert(user as usize);
                circle.add(user, u32::MAX);
            }
        }
        circle
    }
}
