//! The tests of one user's visits, given the seed's: `keywords`, `min_user_visits` and `max_distance_m`.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::engine::network::{PlaceIx, UserIx, VisitedPlaces};
use crate::engine::search::rules::{Criteria, Rules, World};
use crate::engine::window::Tally;

type Tallies = SmallVec<[Tally; 4]>;

/// All that the peel needs to know of one user's visits.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Profile {
    /// Visits to places that have a keyword and are near both this user and the seed, in ascending order of place.
    pub usable: Tallies,
    /// The positions, among the seed's usable places, of those that this user is too far from.
    pub too_far_from: SmallVec<[u32; 4]>,
    /// Whether they need only `stay_visits`, and that can matter.
    pub is_staying: bool,
}

impl Profile {
    fn new(user: UserIx, usable: Tallies, too_far_from: SmallVec<[u32; 4]>, rules: &Criteria) -> Self {
        // A threshold that cannot matter is left out, so that joining wakes no second search.
        let is_staying = rules.is_member(user) && (rules.has_rivals() || total(&usable) < rules.thresholds.user_visits);
        Self { usable, too_far_from, is_staying }
    }

    /// Whether this offers nothing that `other` does not. The peel then keeps no more with it than with `other`.
    pub fn is_no_better_than(&self, other: &Self) -> bool {
        // Both lists are in order of place, so one pass over the other's is enough.
        let mut theirs = other.usable.iter();
        let no_more_visits =
            self.usable.iter().all(|mine| theirs.any(|it| it.place == mine.place && it.count >= mine.count));
        let needs_as_many = other.is_staying || !self.is_staying;
        no_more_visits && needs_as_many && other.too_far_from.iter().all(|place| self.too_far_from.contains(place))
    }
}

/// The distinct places with a position that a user visited, from which their mean distances are taken.
pub fn visited_places(user: UserIx, World { network, counts }: World<'_>) -> VisitedPlaces {
    network.distances.visited_places(counts.of(user).iter().filter_map(|tally| network.site(tally.place)))
}

fn is_near(visited: &VisitedPlaces, place: PlaceIx, rules: &Criteria, world: World<'_>) -> bool {
    match (rules.max_distance_m, world.network.site(place)) {
        (Some(limit_m), Some(site)) => !world.network.distances.is_too_far(visited, site, limit_m),
        _ => true,
    }
}

/// Each tally with its position, and whether its place is near a user. Those that must be measured come last, so that a
/// caller who stops early is spared most of the cost.
fn nearness_of<'a>(
    tallies: impl Iterator<Item = &'a Tally>,
    visited: &VisitedPlaces,
    rules: &Criteria,
    world: World<'_>,
) -> impl Iterator<Item = (u32, &'a Tally, bool)> {
    let mut unread = (0..).zip(tallies).fuse();
    let mut to_measure = SmallVec::<[_; 8]>::new();
    std::iter::from_fn(move || {
        for (position, tally) in &mut unread {
            let too_far = match (rules.max_distance_m, world.network.site(tally.place)) {
                (Some(limit_m), Some(site)) => world.network.distances.is_too_far_by_table(visited, site, limit_m),
                _ => Some(false),
            };
            match too_far {
                Some(too_far) => return Some((position, tally, !too_far)),
                None => to_measure.push((position, tally)),
            }
        }
        let (position, tally) = to_measure.pop()?;
        Some((position, tally, is_near(visited, tally.place, rules, world)))
    })
}

/// A user's tallies at places that have a keyword and pass `keep`, if they add up to enough.
fn usable_visits(
    user: UserIx,
    rules: &Criteria,
    world: World<'_>,
    mut keep: impl FnMut(PlaceIx) -> bool,
) -> Option<Tallies> {
    let enough = rules.thresholds.user_visits;
    // Where no count can lower an average, visits beyond enough change nothing, and so should wake no search.
    let cap = if rules.thresholds.average_matters() { u32::MAX } else { enough.try_into().unwrap_or(u32::MAX) };
    let mut usable = Tallies::new();
    for &Tally { place, count } in world.counts.of(user) {
        if world.network.keywords.matches(place, &rules.wanted) && keep(place) {
            usable.push(Tally { place, count: count.min(cap) });
        }
    }
    (total(&usable) >= rules.visits_needed(user)).then_some(usable)
}

/// Whether a user has enough visits to places that have a keyword and are near enough to them, whoever the seed is.
pub fn is_regular(user: UserIx, rules: &Criteria, world: World<'_>) -> bool {
    if !rules.is_active(user, world) {
        return false;
    }
    rules.max_distance_m.is_none() || {
        let visited = visited_places(user, world);
        let wanted = world.counts.of(user).iter().filter(|it| world.network.keywords.matches(it.place, &rules.wanted));
        let (needed, mut visits) = (rules.visits_needed(user), 0);
        nearness_of(wanted, &visited, rules, world).filter(|&(_, _, is_near)| is_near).any(|(_, tally, _)| {
            visits += u64::from(tally.count);
            visits >= needed
        })
    }
}

fn total(tallies: &[Tally]) -> u64 {
    tallies.iter().map(|tally| u64::from(tally.count)).sum()
}

/// What is known from the seed's visits. It is good until they change.
pub struct SeedView {
    pub profile: Profile,
    /// Whether the seed is near each place that has been asked about.
    nearness: HashMap<PlaceIx, bool>,
}

impl SeedView {
    /// `None` if the seed's own visits rule out a community.
    pub fn of(rules: &Rules, world: World<'_>) -> Option<Self> {
        if !rules.is_active(rules.seed, world) {
            return None;
        }
        let visited = visited_places(rules.seed, world);
        let usable = usable_visits(rules.seed, rules, world, |place| is_near(&visited, place, rules, world))?;
        let mut nearness = HashMap::new();
        if rules.max_distance_m.is_some() {
            nearness.extend(usable.iter().map(|tally| (tally.place, true)));
        }
        Some(Self { profile: Profile::new(rules.seed, usable, SmallVec::new(), rules), nearness })
    }

    pub fn bytes(&self) -> usize {
        self.nearness.allocation_size()
    }

    /// Whether anything is known of the distance to a place.
    pub fn has_measured(&self, place: PlaceIx) -> bool {
        self.nearness.contains_key(&place)
    }

    /// Takes on a newer view, if that leaves every other user's profile as it is. Says whether it did.
    pub fn renew(&mut self, newer: Self, moved: bool, rules: &Rules, world: World<'_>) -> bool {
        // Other users' profiles depend on the seed's visits only through distances.
        if rules.max_distance_m.is_some() {
            let visited = visited_places(rules.seed, world);
            let differs = |(&place, &near): (&PlaceIx, &bool)| is_near(&visited, place, rules, world) != near;
            if newer.profile != self.profile || moved && self.nearness.iter().any(differs) {
                return false;
            }
        }
        self.profile = newer.profile;
        true
    }

    /// Another user's profile, or `None` if they lack usable visits or would leave the seed with too few.
    pub fn profile_of(&mut self, user: UserIx, rules: &Rules, world: World<'_>) -> Option<Profile> {
        let mut too_far_from = SmallVec::new();
        if rules.max_distance_m.is_none() {
            return Some(Profile::new(user, usable_visits(user, rules, world, |_| true)?, too_far_from, rules));
        }
        let visited = visited_places(user, world);
        let mut seed_can_spare = total(&self.profile.usable).saturating_sub(rules.visits_needed(rules.seed));
        for (position, tally, is_near) in nearness_of(self.profile.usable.iter(), &visited, rules, world) {
            if !is_near {
                seed_can_spare = seed_can_spare.checked_sub(tally.count.into())?;
                too_far_from.push(position);
            }
        }
        too_far_from.sort_unstable();
        // It is not kept, since the sites of places are renumbered now and then.
        let mut seed_visited = None;
        let usable = usable_visits(user, rules, world, |place| {
            let near_seed = *self.nearness.entry(place).or_insert_with(|| {
                is_near(seed_visited.get_or_insert_with(|| visited_places(rules.seed, world)), place, rules, world)
            });
            near_seed && is_near(&visited, place, rules, world)
        })?;
        Some(Profile::new(user, usable, too_far_from, rules))
    }
}
