//! The tests that a user can pass or fail alone, given only the seed.
//!
//! Each is implied by the peel, so a user who fails is in no community, and the kernel is the same
//! whether or not they were tried.

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::rules::{Rules, World};
use crate::engine::network::{Friendships, Influences, PlaceIx, Reach, Trail, UserIx};
use crate::engine::window::Tally;

/// All that the kernel's peel needs to know of one user's visits.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Profile {
    /// Visits to places that have a keyword and are near both this user and the seed.
    pub usable: SmallVec<[Tally; 4]>,
    /// The positions, among the seed's usable places, of those that this user is too far from.
    pub blocks: SmallVec<[u32; 4]>,
}

impl Profile {
    /// Whether this offers nothing that `other` does not. The peel then keeps no more with it than with `other`.
    pub fn is_no_better_than(&self, other: &Self) -> bool {
        let mut theirs = other.usable.iter();
        self.usable.iter().all(|mine| theirs.any(|it| it.place == mine.place && it.count >= mine.count))
            && other.blocks.iter().all(|place| self.blocks.contains(place))
    }
}

/// What is known from the seed's visits. It is good until they change.
pub struct SeedView {
    pub profile: Profile,
    trail: Trail,
    is_near: HashMap<PlaceIx, bool>,
}

/// Whether users are within the hop limit, and influenced enough. It is good until friendships change.
#[derive(Default)]
pub struct Scope(HashMap<UserIx, Standing>);

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Outside,
    WithinHops,
    Inside,
}

impl Scope {
    pub fn bytes(&self) -> usize {
        self.0.allocation_size()
    }

    /// Whether a user is already known to be out of scope.
    pub fn excludes(&self, user: UserIx) -> bool {
        self.0.get(&user) == Some(&Standing::Outside)
    }
}

/// The distinct known places that a user visited.
pub fn trail_of(user: UserIx, World { network, counts }: World<'_>) -> Trail {
    network.distances.trail(counts.of(user).iter().filter_map(|tally| network.site(tally.place)))
}

impl Rules {
    fn is_near(&self, trail: &Trail, place: PlaceIx, world: World<'_>) -> bool {
        let limit = self.max_distance_m.zip(world.network.site(place));
        limit.is_none_or(|(metres, site)| !world.network.distances.is_too_far(trail, site, metres))
    }

    /// A user's tallies at places that have a keyword and pass `keep`, if they add up to enough.
    fn enough(
        &self,
        user: UserIx,
        World { network, counts }: World<'_>,
        mut keep: impl FnMut(PlaceIx) -> bool,
    ) -> Option<SmallVec<[Tally; 4]>> {
        let wanted = counts.of(user).iter().filter(|tally| network.keywords.matches(tally.place, &self.wanted));
        // Where no count can lower an average, visits beyond enough change nothing, and so wake no search.
        let most = if self.bars.drags(1) { u32::MAX } else { self.bars.user_visits.try_into().unwrap_or(u32::MAX) };
        let kept: SmallVec<_> =
            wanted.filter(|it| keep(it.place)).map(|it| Tally { count: it.count.min(most), ..*it }).collect();
        (total(&kept) >= self.bars.user_visits).then_some(kept)
    }
}

fn total(tallies: &[Tally]) -> u64 {
    tallies.iter().map(|tally| u64::from(tally.count)).sum()
}

impl SeedView {
    pub fn bytes(&self) -> usize {
        self.is_near.allocation_size()
    }

    /// `None` if the seed's own visits rule out a community.
    pub fn of(rules: &Rules, world: World<'_>) -> Option<Self> {
        if !rules.is_active(rules.seed, world) {
            return None;
        }
        let trail = trail_of(rules.seed, world);
        let usable = rules.enough(rules.seed, world, |place| rules.is_near(&trail, place, world))?;
        let is_near =
            usable.iter().filter(|_| rules.max_distance_m.is_some()).map(|tally| (tally.place, true)).collect();
        Some(Self { profile: Profile { usable, blocks: SmallVec::new() }, trail, is_near })
    }

    /// Takes on a newer view, if that leaves every other user's profile as it is. Says whether it did.
    pub fn renew(&mut self, newer: Self, moved: bool, rules: &Rules, world: World<'_>) -> bool {
        let holds = |(&place, &near): (&PlaceIx, &bool)| rules.is_near(&newer.trail, place, world) == near;
        let fits = rules.max_distance_m.is_none()
            || newer.profile == self.profile && (!moved || self.is_near.iter().all(holds));
        if fits {
            (self.profile, self.trail) = (newer.profile, newer.trail);
        }
        fits
    }

    /// Another user's profile, or `None` if they lack usable visits or would leave the seed with too few.
    pub fn profile(&mut self, user: UserIx, rules: &Rules, world: World<'_>) -> Option<Profile> {
        let mut blocks = SmallVec::new();
        if rules.max_distance_m.is_none() {
            return Some(Profile { usable: rules.enough(user, world, |_| true)?, blocks });
        }
        let trail = trail_of(user, world);
        let mut spare = total(&self.profile.usable) - rules.bars.user_visits;
        for (tally, position) in self.profile.usable.iter().zip(0..) {
            if !rules.is_near(&trail, tally.place, world) {
                spare = spare.checked_sub(tally.count.into())?;
                blocks.push(position);
            }
        }
        let usable = rules.enough(user, world, |place| {
            *self.is_near.entry(place).or_insert_with(|| rules.is_near(&self.trail, place, world))
                && rules.is_near(&trail, place, world)
        })?;
        Some(Profile { usable, blocks })
    }
}

/// Answers questions of scope, and remembers the answers.
pub struct Surveyor<'a> {
    known: &'a mut Scope,
    hops: Reach<'a, Friendships>,
    /// `None` where there is no least influence, and `Some(None)` where nobody has any on the topic.
    influence: Option<Option<Reach<'a, Influences>>>,
}

impl<'a> Surveyor<'a> {
    pub fn new(known: &'a mut Scope, rules: &Rules, world: World<'a>) -> Self {
        let friendships = &world.network.friendships;
        let reach =
            |(topic, limit): &(String, u32)| Some(Reach::new(friendships.influences(topic)?, rules.seed, *limit));
        Self {
            known,
            hops: Reach::new(friendships, rules.seed, rules.max_hops),
            influence: rules.influence.as_ref().map(reach),
        }
    }

    /// False if the user is too many hops away, or already known to be out of scope.
    /// `path_known` says that the caller has seen a short enough path.
    pub fn may_include(&mut self, user: UserIx, path_known: bool) -> bool {
        let within = || if path_known || self.hops.contains(user) { Standing::WithinHops } else { Standing::Outside };
        *self.known.0.entry(user).or_insert_with(within) != Standing::Outside
    }

    /// Whether the seed influences a user enough, once [`Self::may_include`] has said yes.
    pub fn is_influenced(&mut self, user: UserIx) -> bool {
        let Some(influence) = &mut self.influence else { return true };
        let standing = self.known.0.entry(user).or_insert(Standing::WithinHops);
        if *standing == Standing::WithinHops {
            let swayed = influence.as_mut().is_some_and(|reach| reach.contains(user));
            *standing = if swayed { Standing::Inside } else { Standing::Outside };
        }
        *standing == Standing::Inside
    }
}
