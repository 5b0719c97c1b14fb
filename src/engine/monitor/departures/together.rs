//! The rules from `k` on, for leavers who pass every test of their own.

use hashbrown::{HashMap, HashSet};

use super::Departure;
use crate::engine::model::Rule;
use crate::engine::network::{PlaceIx, UserIx, in_common};
use crate::engine::search::{self, Kernel, Rules, StepBudget, rules_up_to, visited_places};

/// The steps for each member that may go into showing which rule ended a community.
const STEPS_PER_MEMBER: u64 = 100_000;

type Blamed = HashMap<UserIx, Rule>;

impl Departure<'_> {
    /// Each gets the rule with which the peel removes them, or else what keeps them out of the new community.
    pub(super) fn blame_around_seed(&self, mut open: Vec<UserIx>) -> Blamed {
        let network = self.world.network;
        let members: Vec<UserIx> = self.answer.users.iter().filter_map(|id| network.users.find(id)).collect();
        let is_member: HashSet<UserIx> = members.iter().copied().collect();
        let mut users = [&members[..], &open].concat();
        let total = &mut StepBudget::new(STEPS_PER_MEMBER * users.len() as u64);
        let mut blamed = Blamed::new();

        // Most have simply lost their friends, which shows without reading the other members.
        let is_open: HashSet<UserIx> = open.iter().copied().collect();
        let is_left = |user: &UserIx| is_member.contains(user) || is_open.contains(user);
        let connected = self.still_connected(&open, &is_member, is_left);
        blame(&mut open, &mut blamed, Rule::K, |user| !connected.contains(&user));

        // All of them are within the seed's hops and influence.
        let stages = rules_up_to(&self.rules.with_no_scope(self.rules.seed));
        for (position, (rule, so_far)) in stages.iter().enumerate() {
            if open.is_empty() {
                return blamed;
            }
            let mut kernel = search::find_kernel_among(&users, so_far, self.world, total);
            if members.is_empty() && self.answer.optimal {
                let is_last = position + 1 == stages.len();
                kernel = kernel.filter(|kernel| !is_last && self.may_hold_community(kernel, so_far, total));
            }
            users = kernel.map(|kernel| kernel.users).unwrap_or_default();
            let left: HashSet<UserIx> = users.iter().copied().collect();
            blame(&mut open, &mut blamed, *rule, |user| !left.contains(&user));
        }

        let places = self.answer.places.iter().filter_map(|id| network.places.find(id));
        let mut totals: HashMap<PlaceIx, (u64, u32)> = places.map(|place| (place, (0, 0))).collect();
        for tally in members.iter().flat_map(|&member| self.world.counts.of(member)) {
            if let Some((visits, visitors)) = totals.get_mut(&tally.place) {
                *visits += u64::from(tally.count);
                *visitors += 1;
            }
        }
        blamed.extend(open.into_iter().map(|user| (user, self.conflict(user, &is_member, &totals))));
        blamed
    }

    /// For a group that has ended. Each gets the first rule with which they have no community among the others.
    pub(super) fn blame_without_seed(&self, mut open: Vec<UserIx>) -> Blamed {
        let total = &mut StepBudget::new(STEPS_PER_MEMBER * open.len() as u64);
        let mut blamed = Blamed::new();
        let unscoped = self.rules.with_no_scope(self.rules.seed);
        let mut stages = rules_up_to(&unscoped);
        if self.rules.influence.is_some() {
            stages.push((Rule::MaxHops, Rules { max_hops: self.rules.max_hops, ..unscoped }));
        }
        for (rule, so_far) in stages {
            // Whoever is in a community of one of them passes too.
            let mut passed: HashSet<UserIx> = HashSet::new();
            let mut users = open.clone();
            let is_open: HashSet<UserIx> = open.iter().copied().collect();
            for &user in &open {
                if passed.contains(&user) || self.close_friends(user, |friend| is_open.contains(friend)).is_empty() {
                    continue;
                }
                if total.left == 0 {
                    break;
                }
                let rules = Rules { seed: user, ..so_far.clone() };
                match search::find_kernel_among(&users, &rules, self.world, total) {
                    Some(kernel) if self.may_hold_community(&kernel, &rules, total) => passed.extend(kernel.users),
                    // Unless hops count, one who has no community of their own is in nobody else's.
                    _ if rule != Rule::MaxHops => users.retain(|&other| other != user),
                    _ => {}
                }
            }
            blame(&mut open, &mut blamed, rule, |user| !passed.contains(&user));
        }
        // They are still a community, but for wanting a seed who reaches them all.
        let rule = match self.rules.influence {
            _ if !self.answer.optimal || self.answer.merged_into.is_some() => Rule::Search,
            Some(_) => Rule::MinInfluence,
            None => Rule::MaxHops,
        };
        blame(&mut open, &mut blamed, rule, |_| true);
        blamed
    }

    fn may_hold_community(&self, kernel: &Kernel, rules: &Rules, total: &mut StepBudget) -> bool {
        let kernel = search::measure_kernel(kernel.clone(), rules, self.world, total);
        search::search_kernel(&kernel, total.left / 2, 0, total).upper_bound > 0
    }

    /// Those of the leavers whom close friendships join to a member or the seed, by way of each other or not.
    fn still_connected(
        &self,
        leavers: &[UserIx],
        members: &HashSet<UserIx>,
        is_among: impl Fn(&UserIx) -> bool,
    ) -> HashSet<UserIx> {
        let close: HashMap<UserIx, Vec<UserIx>> =
            leavers.iter().map(|&user| (user, self.close_friends(user, &is_among))).collect();
        let is_anchor = |user: &UserIx| members.contains(user) || *user == self.rules.seed;
        let mut queue: Vec<UserIx> = leavers.iter().copied().filter(|user| close[user].iter().any(is_anchor)).collect();
        let mut connected = HashSet::new();
        while let Some(user) = queue.pop() {
            if let Some(friends) = close.get(&user).filter(|_| connected.insert(user)) {
                queue.extend(friends);
            }
        }
        connected
    }

    /// Those of some users whose friendships with a user lie in enough triangles of them.
    fn close_friends(&self, user: UserIx, is_among: impl Fn(&UserIx) -> bool) -> Vec<UserIx> {
        let friendships = &self.world.network.friendships;
        let friends: Vec<UserIx> = friendships.of(user).iter().copied().filter(is_among).collect();
        let needed = self.rules.thresholds.triangles;
        let is_close = |&friend: &UserIx| in_common(&friends, friendships.of(friend)).take(needed).count() == needed;
        friends.iter().copied().filter(is_close).collect()
    }

    /// What keeps a user out of a community, given the visits and the visitors of each of its places.
    fn conflict(&self, user: UserIx, members: &HashSet<UserIx>, totals: &HashMap<PlaceIx, (u64, u32)>) -> Rule {
        let (network, thresholds) = (self.world.network, self.rules.thresholds);
        if members.is_empty() {
            return Rule::Search;
        }
        if self.close_friends(user, |friend| members.contains(friend)).is_empty() {
            return Rule::K;
        }
        if let Some(limit_m) = self.rules.max_distance_m {
            let visited = visited_places(user, self.world);
            let mut sites = totals.keys().filter_map(|&place| network.site(place));
            if sites.any(|site| network.distances.is_too_far(&visited, site, limit_m)) {
                return Rule::MaxDistanceM;
            }
        }
        let mut made = 0;
        for tally in self.world.counts.of(user) {
            let Some(&(visits, visitors)) = totals.get(&tally.place) else { continue };
            if !thresholds.meets_average(visits + u64::from(tally.count), visitors + 1) {
                return Rule::MinPlaceVisits;
            }
            made += u64::from(tally.count);
        }
        match made {
            0 if thresholds.shared_places => Rule::SharedPlaces,
            _ if made < thresholds.user_visits => Rule::MinUserVisits,
            _ => Rule::K,
        }
    }
}

/// Gives a rule to those of the open users who fail a test.
fn blame(open: &mut Vec<UserIx>, blamed: &mut Blamed, rule: Rule, fails: impl Fn(UserIx) -> bool) {
    blamed.extend(open.extract_if(.., |user| fails(*user)).map(|user| (user, rule)));
}
