//! What the answers of queries with `follow` or `"user": "*"` must be, by brute force.

use std::collections::BTreeSet;

use crate::engine::model::{Answer, Change, CheckIn, Friendship, Query};
use crate::engine::monitor::Monitor;
use crate::engine::testing::{Oracle, Size, TestData};

type Ids<'a> = BTreeSet<&'a str>;

fn ids(list: &[String]) -> Ids<'_> {
    list.iter().map(String::as_str).collect()
}

/// The members that a change started from. That it fits what had been committed is checked when the changes are folded.
pub fn members_before(answer: &Answer, change: &Change) -> Vec<String> {
    let stayed = answer.users.iter().filter(|user| !change.users_added.contains(user));
    stayed.chain(&change.users_removed).cloned().collect()
}

/// One query, with the network and the visits in its window.
pub struct Definition<'a> {
    query: &'a Query,
    monitor: &'a Monitor,
    data: TestData,
    /// Those who need only `stay_visits`.
    members: &'a [String],
}

impl<'a> Definition<'a> {
    pub fn of(query: &'a Query, monitor: &'a Monitor, members: &'a [String]) -> Self {
        let network = monitor.network();
        let mut data = TestData {
            size: Size { users: network.users.len(), places: network.places.len() },
            friendships: Default::default(),
            places: network.places.iter().filter_map(|id| Some((id.to_owned(), network.place(id)?))).collect(),
            junctions: 0,
            roads: Vec::new(),
            check_ins: Vec::new(),
            removed: BTreeSet::new(),
        };
        let counted = monitor.in_world_of(query, |world| {
            for user in network.users.numbers() {
                let id = network.users.name(user);
                for &friend in network.friendships.of(user) {
                    let other = network.users.name(friend);
                    data.friendships.insert((id.to_owned(), other.to_owned()), Friendship::new(id, other));
                }
                for tally in world.counts.of(user) {
                    let visit = CheckIn::new(id.to_owned(), network.places.name(tally.place).to_owned(), monitor.now());
                    data.check_ins.extend(vec![visit; tally.count as usize]);
                }
            }
        });
        counted.unwrap();
        Self { query, monitor, data, members }
    }

    fn oracle<'b>(&'b self, seeded: &'b Query) -> Oracle<'b> {
        Oracle::new(&self.data, seeded, self.monitor.now()).after(self.members)
    }

    /// Whether an answer is a community of this seed, with all its places.
    pub fn is_community(&self, answer: &Answer, seed: &str) -> bool {
        let query = Query { user: seed.to_owned(), ..self.query.clone() };
        self.oracle(&query).places_of(&ids(&answer.users)) == Some(ids(&answer.places))
    }

    /// Whether an answer keeps the most of the members before it, and is the largest community that does.
    pub fn follows(&self, answer: &Answer, before: &[String]) -> bool {
        let rank = |users: &Ids<'_>| (before.iter().filter(|user| users.contains(user.as_str())).count(), users.len());
        let seed = &self.query.user;
        let communities = self.oracle(self.query).communities();
        let best = communities.iter().map(rank).max().unwrap_or_default();
        rank(&ids(&answer.users)) == best && (answer.users.is_empty() || self.is_community(answer, seed))
    }

    /// Whether a group is valid, and unless it has merged, keeps as many members as any community among them has.
    pub fn is_right_group(&self, group: &Answer, before: &[String]) -> bool {
        let kept = before.iter().filter(|user| group.users.contains(user)).count();
        (group.users.is_empty() || self.is_community(group, group.seed.as_ref().unwrap()))
            && (group.merged_into.is_some() || kept == before.len() || kept >= self.largest_among(before))
    }

    /// Whether the users who are in none of these groups hold no community.
    pub fn is_complete(&self, groups: &[&Answer]) -> bool {
        let visitors: BTreeSet<String> = self.data.check_ins.iter().map(|visit| visit.user.to_string()).collect();
        let free = visitors.into_iter().filter(|user| !groups.iter().any(|group| group.users.contains(user)));
        self.largest_among(&Vec::from_iter(free)) == 0
    }

    fn largest_among(&self, users: &[String]) -> usize {
        let mut largest = 0;
        for (at, seed) in users.iter().enumerate() {
            let query = Query { user: seed.clone(), ..self.query.clone() };
            let oracle = self.oracle(&query);
            for bits in (0..1_u32 << users.len()).filter(|bits| bits >> at & 1 == 1) {
                let subset: Ids<'_> = (0..users.len()).filter(|i| bits >> i & 1 == 1).map(|i| &*users[i]).collect();
                if subset.len() > largest && oracle.places_of(&subset).is_some() {
                    largest = subset.len();
                }
            }
        }
        largest
    }
}
