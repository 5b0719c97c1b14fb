//! Tries seeds until none can change the list, or the steps run out.
//!
//! A seed is *open* while its bound is above the size that would earn it a place: that of the listed
//! community that it is in, or else that of the last in a full list. The list is complete when no
//! seed is open. The passes go from broad and cheap to thorough, so stopping early leaves a good list.
//! They look only for communities that would earn a place, which is far quicker than a query, so each
//! that is listed is *confirmed* by running its query.

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use crate::engine::network::UserIx;
use crate::engine::search::{self, Criteria, DistanceCache, Solution, StepBudget, World};

/// The budget of a first look at a seed, for each user of its kernel.
const QUICK_STEPS: u64 = 10_000;
/// In a smaller component, seeds have too little to share.
const LEAST_SHARING: usize = 16;

/// How thoroughly a seed has been searched.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Depth {
    Unseen,
    Quick,
    WholeBudget,
    /// Its largest community is among the results.
    Settled,
}

/// A user who may be the seed of a community.
#[derive(Clone, Copy)]
struct SeedState {
    seed: UserIx,
    component: usize,
    /// No community around the seed has more members.
    bound: usize,
    depth: Depth,
}

/// The largest community found around one seed.
struct SeedResult {
    /// A position in `seeds`.
    seed_index: usize,
    found: Solution,
    confirmed: bool,
}

pub struct SeedSearch<'a> {
    criteria: &'a Criteria,
    world: World<'a>,
    /// The budget of one search.
    budget: u64,
    /// The most communities to list.
    limit: usize,
    components: &'a [Vec<UserIx>],
    /// By component. `None` where measuring it whole would cost too much.
    distance_caches: HashMap<usize, Option<DistanceCache>>,
    seeds: Vec<SeedState>,
    /// One for each seed at most: the largest first, and then in the order found.
    results: Vec<SeedResult>,
    /// The members of any result.
    in_any_result: FixedBitSet,
    /// Positions in `results`.
    listed: Vec<usize>,
    /// For each member of a listed community, the size of the first that they are in.
    listed_size: HashMap<UserIx, usize>,
}

impl<'a> SeedSearch<'a> {
    /// Seeds are tried in the order in which the components hold them.
    pub fn new(
        components: &'a [Vec<UserIx>],
        criteria: &'a Criteria,
        world: World<'a>,
        budget: u64,
        limit: usize,
    ) -> Self {
        let seeds = components.iter().enumerate().flat_map(|(component, users)| {
            users.iter().map(move |&seed| SeedState { seed, component, bound: users.len(), depth: Depth::Unseen })
        });
        Self {
            criteria,
            world,
            budget,
            limit,
            components,
            distance_caches: HashMap::new(),
            seeds: seeds.collect(),
            results: Vec::new(),
            in_any_result: FixedBitSet::with_capacity(world.network.users.len()),
            listed: Vec::new(),
            listed_size: HashMap::new(),
        }
    }

    /// The listed communities with their seeds, and whether the list is complete.
    pub fn run(mut self, steps: u64) -> (Vec<(UserIx, Solution)>, bool) {
        // A third is set aside, because a community that is not confirmed cannot be listed.
        let confirming = &mut StepBudget::new(steps / 3);
        let total = &mut StepBudget::new(steps - steps / 3);
        // Members of a community mostly give much the same one, so strangers come first.
        self.pass(Depth::Quick, total, |search, seed, total| {
            total.left > steps / 4 && !search.in_any_result.contains(seed.index())
        });
        let mut any_confirmed = false;
        loop {
            self.search_open_seeds(total);
            // Confirming can settle a tie another way, and so reopen seeds.
            let Some(seed_index) = self.listed().find(|result| !result.confirmed).map(|result| result.seed_index)
            else {
                break;
            };
            if any_confirmed && confirming.left == 0 {
                break;
            }
            any_confirmed = true;
            let rules = self.criteria.around(self.seeds[seed_index].seed);
            let found = search::search(&rules, self.world, self.budget, confirming);
            self.record(SeedResult { seed_index, found, confirmed: true }, Depth::WholeBudget, confirming);
        }
        let is_open = |state: &SeedState| state.depth < Depth::Settled && state.bound > self.to_beat(state.seed);
        let complete = self.listed().all(|result| result.confirmed) && !self.seeds.iter().any(is_open);
        let confirmed = self.listed().filter(|result| result.confirmed);
        (confirmed.map(|result| (self.seeds[result.seed_index].seed, result.found.clone())).collect(), complete)
    }

    /// Quick searches come first each time, since what they find closes other seeds cheaply.
    fn search_open_seeds(&mut self, total: &mut StepBudget) {
        loop {
            if self.pass(Depth::Quick, total, |_, _, _| true) {
                continue;
            }
            if !self.pass(Depth::WholeBudget, total, |_, _, _| true) {
                return;
            }
        }
    }

    fn listed(&self) -> impl Iterator<Item = &SeedResult> {
        self.listed.iter().map(|&position| &self.results[position])
    }

    /// The size that a community around this seed must exceed to earn a place.
    fn to_beat(&self, seed: UserIx) -> usize {
        let last = || self.listed.get(self.limit - 1).map_or(1, |&last| self.results[last].found.users.len());
        self.listed_size.get(&seed).copied().unwrap_or_else(last)
    }

    /// Searches around each open seed that has not been searched this deeply, and says whether there was any.
    fn pass(
        &mut self,
        depth: Depth,
        total: &mut StepBudget,
        wanted: impl Fn(&Self, UserIx, &StepBudget) -> bool,
    ) -> bool {
        let mut any = false;
        for position in 0..self.seeds.len() {
            let state = self.seeds[position];
            if total.left == 0 {
                return false;
            }
            if state.depth < depth && state.bound > self.to_beat(state.seed) && wanted(self, state.seed, total) {
                self.search(position, depth, total);
                any = true;
            }
        }
        any
    }

    /// Lowers a seed's bound, or raises its depth.
    fn search(&mut self, seed_index: usize, depth: Depth, total: &mut StepBudget) {
        let SeedState { seed, component, .. } = self.seeds[seed_index];
        let rules = &self.criteria.around(seed);
        let floor = self.to_beat(seed);
        let Self { world, .. } = self;
        let users = &self.components[component];
        let mut cache = None;
        if users.len() >= LEAST_SHARING {
            cache = self
                .distance_caches
                .entry(component)
                .or_insert_with(|| DistanceCache::of(users, rules, *world, total))
                .as_mut();
        }
        let kernel = match cache {
            Some(cache) => cache.around(rules, *world, floor, total),
            None => search::find_kernel(rules, *world, total)
                .filter(|kernel| kernel.users.len() > floor)
                .map(|kernel| search::measure_kernel(kernel, rules, *world, search::Trim::to(self.budget), total)),
        };
        if let Some(kernel) = kernel {
            let budget = match depth {
                Depth::Quick => (QUICK_STEPS * kernel.users.len() as u64).min(self.budget),
                _ => self.budget,
            };
            let found = search::search_kernel(&kernel, budget, floor, total);
            if found.upper_bound > floor {
                self.record(SeedResult { seed_index, found, confirmed: false }, depth, total);
                return;
            }
        }
        self.seeds[seed_index].bound = floor;
    }

    fn record(&mut self, result: SeedResult, depth: Depth, total: &mut StepBudget) {
        let size = result.found.users.len();
        let state = &mut self.seeds[result.seed_index];
        state.bound = state.bound.min(result.found.upper_bound);
        state.depth = if size == state.bound { Depth::Settled } else { depth };
        let mut position = self.results.partition_point(|other| other.found.users.len() >= size);
        if let Some(earlier) = self.results.iter().position(|other| other.seed_index == result.seed_index) {
            if !result.confirmed && self.results[earlier].found.users.len() >= size {
                return;
            }
            let same_size = self.results.remove(earlier).found.users.len() == size;
            if same_size {
                position = earlier;
            } else if earlier < position {
                position -= 1;
            }
        }
        self.in_any_result.extend(result.found.users.iter().map(|&user| user.index()));
        if size > 0 {
            self.results.insert(position, result);
        }
        debug_assert!(self.results.is_sorted_by_key(|it| std::cmp::Reverse(it.found.users.len())));
        self.relist(total);
    }

    /// Lists the largest results, passing over those that mostly repeat a larger one.
    fn relist(&mut self, total: &mut StepBudget) {
        self.listed.clear();
        self.listed_size.clear();
        total.spend(self.results.len() as u64);
        for (position, SeedResult { seed_index, found, .. }) in self.results.iter().enumerate() {
            if self.listed.len() == self.limit {
                break;
            }
            if self.listed_size.contains_key(&self.seeds[*seed_index].seed) {
                continue;
            }
            let repeats = found.users.iter().filter(|user| self.listed_size.contains_key(*user)).count();
            total.spend(3 * found.users.len() as u64);
            if repeats * 2 <= found.users.len() {
                self.listed.push(position);
                for &user in found.users.iter() {
                    self.listed_size.entry(user).or_insert(found.users.len());
                }
            }
        }
    }
}
