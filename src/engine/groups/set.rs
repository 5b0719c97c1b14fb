//! All the groups of one query: one partition of the users, or with `each_place` one for each place.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use hashbrown::{HashMap, HashSet};

use super::changes::{GroupHandle, GroupReport, PendingTouches};
use super::partition::{Partition, Touches};
use super::searcher::Searcher;
use super::table::Group;
use crate::engine::network::{PlaceIx, UserIx, in_common, reaching};
use crate::engine::search::{Criteria, OutOfSteps, Searches, Solution, StepBudget, Thresholds, World};

/// What the first refresh takes for each user of the network, and a later one for each touch, roughly.
const STEPS_PER_USER: u64 = 5_000;
const STEPS_PER_TOUCH: u64 = 300;
/// A refresh may take a search's budget, and so many steps besides for each user whom it reads at its start and for each
/// touch. That is several times what ordinary queries take. Whatever is left then is put off.
const MOST_STEPS_PER_USER: u64 = 20_000;
const MOST_STEPS_PER_TOUCH: u64 = 100_000;
/// However small the budget, it counts as this much here.
const LEAST_BUDGET: u64 = 16_000_000;

/// Which partition: that of one place, or the only one.
type Place = Option<PlaceIx>;

/// A group to carry on from.
pub struct PublishedGroup {
    pub number: u64,
    /// Like the members and the place, it is missing if its id is no longer held.
    pub seed: Option<UserIx>,
    /// In the byte order of their ids.
    pub users: Vec<UserIx>,
    /// Likewise.
    pub places: Vec<PlaceIx>,
}

impl PublishedGroup {
    /// With `each_place`, where it goes on. A group from before that was set goes where the most of it has enough visits.
    fn home(&self, rules: &Criteria, world: World<'_>) -> Place {
        let regulars_at = |place: PlaceIx| {
            let tallies = self.users.iter().flat_map(|&user| world.counts.of(user));
            tallies.filter(|it| it.place == place && u64::from(it.count) >= rules.thresholds.stay_visits).count()
        };
        self.places.iter().copied().min_by_key(|&place| Reverse(regulars_at(place)))
    }
}

enum Start {
    Done,
    ReadEveryone,
    /// The index has named everyone who can be in the core.
    ReadOnly(Vec<UserIx>),
}

/// It is good until a threshold changes, a keyword or a listed place comes or goes, or ids are renumbered.
pub struct GroupSet {
    rules: Criteria,
    each_place: bool,
    partitions: HashMap<Place, Partition>,
    start: Start,
    /// The partitions that have an agenda.
    unsettled: BTreeSet<Place>,
    incomplete: HashSet<Place>,
    /// Those who joined or left in the last refresh, if that gives them another threshold.
    new_thresholds: Vec<(Place, UserIx)>,
    /// The users of the network, until the first refresh has finished.
    users_to_read: u64,
    /// Whether the last refresh has left anything for the next.
    has_put_off: bool,
    /// How many seeds each edited friendship reached last time. Influence may take it to everyone.
    seeds_per_edit: usize,
}

impl GroupSet {
    /// The first refresh reports on every published group.
    pub fn new(
        rules: Criteria,
        each_place: bool,
        published: impl Iterator<Item = PublishedGroup>,
        eligible: Option<Vec<UserIx>>,
        world: World<'_>,
    ) -> Self {
        let mut partitions: HashMap<Place, Partition> = HashMap::new();
        let mut restored: HashMap<Place, Vec<Group>> = HashMap::new();
        for group in published {
            let home = if each_place { group.home(&rules, world) } else { None };
            let PublishedGroup { number, seed, users, places } = group;
            if rules.thresholds.staying_is_easier() {
                for place in places.into_iter().filter(|_| each_place).map(Some).chain([home]) {
                    partitions.entry(place).or_default().add_members(&users);
                }
            }
            let seed = seed.or(users.first().copied()).unwrap_or_default();
            let group = Group { seed, solution: Solution { users, ..Solution::default() }, number: Some(number) };
            restored.entry(home).or_default().push(group);
        }
        for (place, groups) in restored {
            partitions.entry(place).or_default().restore(groups);
        }
        Self {
            seeds_per_edit: if rules.influence.is_some() { world.network.users.len() } else { 1 },
            rules,
            each_place,
            unsettled: partitions.keys().copied().collect(),
            partitions,
            start: eligible.map_or(Start::ReadEveryone, Start::ReadOnly),
            incomplete: HashSet::new(),
            new_thresholds: Vec::new(),
            users_to_read: world.network.users.len() as u64,
            has_put_off: false,
        }
    }

    /// Gives a new group the number under which it is reported.
    pub fn set_number(&mut self, GroupHandle { place, key }: GroupHandle, number: u64) {
        self.partitions.entry(place).or_default().set_number(key, number);
    }

    /// Whether another refresh may change the groups, though nothing else has changed.
    pub fn has_follow_up(&self) -> bool {
        !self.new_thresholds.is_empty() || self.has_put_off
    }

    /// Whether it is proven that the free users hold no community.
    pub fn is_complete(&self) -> bool {
        self.incomplete.is_empty()
    }

    /// A guess at the steps that a refresh will take at least.
    pub fn expected_steps(&self, pending: &PendingTouches) -> u64 {
        let put_off = if self.has_put_off { LEAST_BUDGET } else { 0 };
        STEPS_PER_USER * self.users_to_read + STEPS_PER_TOUCH * self.touches(pending) + put_off
    }

    fn most_steps(&self, pending: &PendingTouches, searches: &Searches) -> u64 {
        let per_touch = MOST_STEPS_PER_TOUCH.min(searches.interim.for_size);
        let budget = searches.budget.max(LEAST_BUDGET).min(searches.interim.in_all);
        budget.saturating_add(MOST_STEPS_PER_USER * self.users_to_read + per_touch * self.touches(pending))
    }

    fn touches(&self, pending: &PendingTouches) -> u64 {
        (pending.visits.len() + self.new_thresholds.len() + pending.friendships.len() * self.seeds_per_edit) as u64
    }

    /// Makes every rule hold as far as the budget goes, and returns the groups that changed.
    ///
    /// If `allowance` runs out, the groups stay as they were
    /// and a later refresh starts over, with most kernels made already.
    pub fn refresh(
        &mut self,
        pending: &mut PendingTouches,
        world: World<'_>,
        searches: &mut Searches,
        allowance: &mut StepBudget,
    ) -> Result<Vec<GroupReport>, OutOfSteps> {
        if self.expected_steps(pending) > allowance.left {
            return Err(OutOfSteps);
        }
        let put_off_below = allowance.left.saturating_sub(self.most_steps(pending, searches));
        self.start(world);
        self.take_in(mem::take(pending), searches.to_retry(), world);
        let settled = self.unsettled.iter().try_for_each(|&place| {
            let rules = rules_at(&self.rules, place, &self.partitions);
            let searcher = &mut Searcher { rules: &rules, world, searches, allowance, put_off_below, has_begun: false };
            self.partitions.entry(place).or_default().settle(searcher)
        });
        if settled.is_err() {
            for &place in &self.unsettled {
                self.partitions.entry(place).or_default().roll_back(world.network);
            }
            return Err(OutOfSteps);
        }
        self.users_to_read = 0;
        Ok(self.commit(world))
    }

    /// The partitions in which a user may be a regular.
    fn places_of(&self, user: UserIx, world: World<'_>) -> Vec<Place> {
        if !self.each_place {
            return vec![None];
        }
        let is_member_at = |place| self.partitions.get(&Some(place)).is_some_and(|it| it.is_member(user));
        let Thresholds { user_visits, stay_visits, .. } = self.rules.thresholds;
        let often = world.counts.of(user).iter().filter(|it| {
            u64::from(it.count) >= user_visits || u64::from(it.count) >= stay_visits && is_member_at(it.place)
        });
        often
            .filter(|it| world.network.keywords.matches(it.place, &self.rules.wanted))
            .map(|it| Some(it.place))
            .collect()
    }

    fn start(&mut self, world: World<'_>) {
        let users = match mem::replace(&mut self.start, Start::Done) {
            Start::Done => return,
            Start::ReadEveryone => world.network.users.numbers().collect(),
            Start::ReadOnly(users) => users,
        };
        let mut by_place: BTreeMap<Place, Vec<UserIx>> = BTreeMap::new();
        for user in users {
            if !world.network.friendships.of(user).is_empty() && self.rules.is_active(user, world) {
                for place in self.places_of(user, world) {
                    by_place.entry(place).or_default().push(user);
                }
            }
        }
        // Members may have fewer visits than the others.
        for (&place, partition) in &self.partitions {
            by_place.entry(place).or_default().extend(partition.members.iter().flat_map(|members| members.iter()));
        }
        for (place, users) in by_place {
            let rules = rules_at(&self.rules, place, &self.partitions);
            self.partitions.entry(place).or_default().start(&users, &rules, world);
            self.unsettled.insert(place);
        }
    }

    fn take_in(&mut self, pending: PendingTouches, to_retry: impl Iterator<Item = UserIx>, world: World<'_>) {
        let mut by_place: BTreeMap<Place, Touches> = BTreeMap::new();
        for seed in to_retry {
            for place in self.places_of(seed, world) {
                by_place.entry(place).or_default().to_retry.push(seed);
            }
        }
        for (place, user) in mem::take(&mut self.new_thresholds) {
            by_place.entry(place).or_default().visits.insert(user, false);
        }
        world.counts.fetch(pending.visits.keys().map(|&(user, _)| user));
        for ((user, place), moved) in pending.visits {
            let mut places = if moved { self.places_of(user, world) } else { Vec::new() };
            let own = self.each_place.then_some(place);
            let may_have_matched = pending.places.contains(&place) && self.partitions.contains_key(&own);
            if may_have_matched || world.network.keywords.matches(place, &self.rules.wanted) {
                places.push(own);
            }
            for place in places {
                *by_place.entry(place).or_default().visits.entry(user).or_default() |= moved;
            }
        }

        if !pending.places.is_empty() && self.rules.max_distance_m.is_some() {
            for (&place, partition) in &mut self.partitions {
                if partition.forget_distances_to(&pending.places) {
                    self.unsettled.insert(place);
                }
            }
        }

        let friendships = &*world.network.friendships;
        let ends: HashSet<UserIx> = pending.friendships.iter().flat_map(|&(a, b)| [a, b]).collect();
        let mut relinked = ends.clone();
        for &(a, b) in &pending.friendships {
            relinked.extend(in_common(friendships.of(a), friendships.of(b)));
        }
        for user in relinked {
            for place in self.places_of(user, world) {
                by_place.entry(place).or_default().relinked.push(user);
            }
        }
        // A path from a seed that takes an edited friendship reaches the first such one with a hop to spare, or
        // within the limit of influence.
        let mut seeds: HashSet<UserIx> = reaching(friendships, ends.iter().copied(), self.rules.max_hops - 1).collect();
        if let Some((topic, limit)) = &self.rules.influence
            && let Some(influences) = friendships.influences(topic)
        {
            seeds.extend(reaching(influences, ends, *limit));
        }
        if !pending.friendships.is_empty() {
            self.seeds_per_edit = seeds.len().div_ceil(pending.friendships.len());
        }
        for user in seeds {
            for place in self.places_of(user, world) {
                by_place.entry(place).or_default().rescoped.push(user);
            }
        }

        for (place, touches) in by_place {
            let rules = rules_at(&self.rules, place, &self.partitions);
            self.partitions.entry(place).or_default().take_in(touches, &rules, world);
            self.unsettled.insert(place);
        }
    }

    fn commit(&mut self, world: World<'_>) -> Vec<GroupReport> {
        let mut changed = Vec::new();
        for place in mem::take(&mut self.unsettled) {
            let partition = self.partitions.entry(place).or_default();
            if self.rules.thresholds.staying_is_easier() {
                self.new_thresholds.extend(partition.update_members().into_iter().map(|user| (place, user)));
            }
            changed.extend(partition.commit().into_iter().map(|it| (place, it)));
            if partition.is_complete() {
                self.incomplete.remove(&place);
            } else {
                self.incomplete.insert(place);
            }
            if partition.is_empty() {
                self.partitions.remove(&place);
            } else if partition.has_put_off() {
                self.unsettled.insert(place);
            }
        }
        self.has_put_off = !self.unsettled.is_empty();
        // New groups are numbered from the largest down. No result may depend on the numbers of users or places.
        let network = world.network;
        changed.sort_by_cached_key(|(place, it)| {
            let place = place.map(|place| network.places.name(place));
            let users = &it.group.solution.users;
            (Reverse(users.len()), users.first().map(|&user| network.users.name(user)), place, it.group.number)
        });
        let mut reports = Vec::with_capacity(changed.len());
        for (place, it) in changed {
            let Group { seed, solution, number } = it.group;
            let seed = (!solution.users.is_empty()).then_some(seed);
            reports.push(GroupReport {
                handle: GroupHandle { place, key: it.key },
                number,
                seed,
                solution,
                split_from: it.split_from,
                merged_into: it.merged_into,
            });
        }
        reports
    }
}

fn rules_at(rules: &Criteria, place: Place, partitions: &HashMap<Place, Partition>) -> Criteria {
    let members = partitions.get(&place).and_then(|partition| partition.members.clone());
    match place {
        Some(place) => Criteria { members, ..rules.only_at(vec![place]) },
        None => Criteria { members, ..rules.clone() },
    }
}
