//! Tries seeds until none can change the list, or the work runs out.
//!
//! A seed is *open* while its bound is above the size that would earn it a place: that of the listed
//! community that it is in, or else that of the last in a full list. The list is complete when no
//! seed is open. The passes go from broad and cheap to thorough, so stopping early leaves a good list.
//! They look only for communities that would earn a place, which is far quicker than a query, so each
//! that is listed is *confirmed* by running its query.

use fixedbitset::FixedBitSet;
use hashbrown::HashMap;

use crate::engine::network::UserIx;
use crate::engine::search::{self, DistanceCache, Rules, Solution, StepBudget, World};

/// The budget of a first look at a seed, for each user of its kernel.
const GLANCE: u64 = 10_000;
/// In a smaller component, seeds have too little to share.
const LEAST_SHARING: usize = 16;

/// How thoroughly a seed has been searched.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Depth {
    Unseen,
    Glance,
    WholeBudget,
    /// Its largest community is among the finds.
    Settled,
}

/// A user who may be the seed of a community.
#[derive(Clone, Copy)]
struct Lead {
    seed: UserIx,
    component: usize,
    /// No community around the seed has more members.
    bound: usize,
    depth: Depth,
}

struct Find {
    lead: usize,
    found: Solution,
    confirmed: bool,
}

pub struct SeedSearch<'a> {
    rules: Rules,
    world: World<'a>,
    budget: u64,
    limit: usize,
    components: &'a [Vec<UserIx>],
    commons: HashMap<usize, Option<DistanceCache>>,
    leads: Vec<Lead>,
    /// One for each lead at most: the largest first, and then in the order found.
    finds: Vec<Find>,
    /// The members of any find.
    met: FixedBitSet,
    /// Positions in `finds`.
    listed: Vec<usize>,
    /// For each member of a listed community, the size of the first that they are in.
    listed_size: HashMap<UserIx, usize>,
}

impl<'a> SeedSearch<'a> {
    /// Seeds are tried in the order in which the components hold them.
    pub fn new(components: &'a [Vec<UserIx>], rules: Rules, world: World<'a>, budget: u64, limit: usize) -> Self {
        let leads = components.iter().enumerate().flat_map(|(component, users)| {
            users.iter().map(move |&seed| Lead { seed, component, bound: users.len(), depth: Depth::Unseen })
        });
        let (leads, met) = (leads.collect(), FixedBitSet::with_capacity(world.network.users.len()));
        let (commons, finds, listed, listed_size) = Default::default();
        Self { rules, world, budget, limit, components, commons, leads, finds, met, listed, listed_size }
    }

    /// The listed communities with their seeds, and whether the list is complete.
    pub fn run(mut self, steps: u64) -> (Vec<(UserIx, Solution)>, bool) {
        let (work, confirming) = (&mut StepBudget::new(steps - steps / 3), &mut StepBudget::new(steps / 3));
        // Members of a community mostly lead to much the same one, so strangers come first.
        self.pass(Depth::Glance, work, |hunt, seed, work| work.left > steps / 4 && !hunt.met.contains(seed.index()));
        let mut any_confirmed = false;
        loop {
            while self.pass(Depth::Glance, work, |_, _, _| true) || self.pass(Depth::WholeBudget, work, |_, _, _| true)
            {
            }
            // Confirming can settle a tie another way, and so reopen seeds.
            let Some(lead) = self.listed().find(|find| !find.confirmed).map(|find| find.lead) else { break };
            if any_confirmed && confirming.left == 0 {
                break;
            }
            any_confirmed = true;
            self.rules.seed = self.leads[lead].seed;
            let found = search::search(&self.rules, self.world, self.budget, confirming);
            self.record(Find { lead, found, confirmed: true }, Depth::WholeBudget, confirming);
        }
        let is_open = |lead: &Lead| lead.depth < Depth::Settled && lead.bound > self.to_beat(lead.seed);
        let complete = self.listed().all(|find| find.confirmed) && !self.leads.iter().any(is_open);
        let confirmed = self.listed().filter(|find| find.confirmed);
        (confirmed.map(|find| (self.leads[find.lead].seed, find.found.clone())).collect(), complete)
    }

    fn listed(&self) -> impl Iterator<Item = &Find> {
        self.listed.iter().map(|&position| &self.finds[position])
    }

    fn to_beat(&self, seed: UserIx) -> usize {
        let last = || self.listed.get(self.limit - 1).map_or(1, |&last| self.finds[last].found.users.len());
        self.listed_size.get(&seed).copied().unwrap_or_else(last)
    }

    /// Searches around each open seed that has not been searched this deeply, and says whether there was any.
    fn pass(
        &mut self,
        depth: Depth,
        work: &mut StepBudget,
        wanted: impl Fn(&Self, UserIx, &StepBudget) -> bool,
    ) -> bool {
        let mut any = false;
        for position in 0..self.leads.len() {
            let lead = self.leads[position];
            if work.left == 0 {
                return false;
            }
            if lead.depth < depth && lead.bound > self.to_beat(lead.seed) && wanted(self, lead.seed, work) {
                self.search(position, depth, work);
                any = true;
            }
        }
        any
    }

    /// Lowers a lead's bound, or deepens it.
    fn search(&mut self, lead: usize, depth: Depth, work: &mut StepBudget) {
        let Lead { seed, component, .. } = self.leads[lead];
        self.rules.seed = seed;
        let (floor, rules, world, users) = (self.to_beat(seed), &self.rules, self.world, &self.components[component]);
        let commons = (users.len() >= LEAST_SHARING).then(|| {
            self.commons.entry(component).or_insert_with(|| DistanceCache::of(users, rules, world, work)).as_mut()
        });
        let kernel = match commons.flatten() {
            Some(commons) => commons.around(rules, world, floor, work),
            None => search::find_kernel(rules, world, work)
                .filter(|it| it.users.len() > floor)
                .map(|it| search::measure_kernel(it, rules, world, work)),
        };
        let found = kernel.map(|kernel| {
            let glance = (GLANCE * kernel.users.len() as u64).min(self.budget);
            search::search_kernel(&kernel, if depth == Depth::Glance { glance } else { self.budget }, floor, work)
        });
        match found.filter(|found| found.upper_bound > floor) {
            Some(found) => self.record(Find { lead, found, confirmed: false }, depth, work),
            None => self.leads[lead].bound = floor,
        }
    }

    fn record(&mut self, find: Find, depth: Depth, work: &mut StepBudget) {
        let (lead, size) = (&mut self.leads[find.lead], find.found.users.len());
        lead.bound = lead.bound.min(find.found.upper_bound);
        lead.depth = if size == lead.bound { Depth::Settled } else { depth };
        let mut position = self.finds.partition_point(|other| other.found.users.len() >= size);
        if let Some(earlier) = self.finds.iter().position(|other| other.lead == find.lead) {
            if !find.confirmed && self.finds[earlier].found.users.len() >= size {
                return;
            }
            let same_size = self.finds.remove(earlier).found.users.len() == size;
            position = if same_size { earlier } else { position - usize::from(earlier < position) };
        }
        self.met.extend(find.found.users.iter().map(|&user| user.index()));
        if size > 0 {
            self.finds.insert(position, find);
        }
        self.relist(work);
    }

    fn relist(&mut self, work: &mut StepBudget) {
        self.listed.clear();
        self.listed_size.clear();
        work.spend(self.finds.len() as u64);
        for (position, Find { lead, found, .. }) in self.finds.iter().enumerate() {
            if self.listed.len() == self.limit {
                break;
            }
            if self.listed_size.contains_key(&self.leads[*lead].seed) {
                continue;
            }
            let repeats = found.users.iter().filter(|user| self.listed_size.contains_key(*user)).count();
            work.spend(3 * found.users.len() as u64);
            if repeats * 2 <= found.users.len() {
                self.listed.push(position);
                found.users.iter().for_each(|&user| _ = self.listed_size.entry(user).or_insert(found.users.len()));
            }
        }
    }
}
