//! The groups of one query that have ended, for as long as `revive_within` lets a new group take their numbers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::engine::model::{Answer, Query, Revivable, Time};
use crate::engine::network::Network;

struct EndedGroup {
    at: Time,
    remembered: Revivable,
}

/// Users are held by id, which outlasts renumbering.
#[derive(Default)]
pub struct EndedGroups {
    groups: HashMap<u64, EndedGroup>,
    of_user: HashMap<String, SmallVec<[u64; 2]>>,
    by_expiry: BTreeSet<(Time, u64)>,
}

impl EndedGroups {
    /// Does nothing unless the group's last answer and the query both let it be revived.
    pub fn remember(&mut self, number: u64, ended: &Answer, query: &Query) {
        let Some((remembered, until)) = ended.revivable.as_deref().zip(ended.revivable_until(query)) else { return };
        for user in &remembered.users {
            self.of_user.entry_ref(user).or_default().push(number);
        }
        self.by_expiry.insert((until, number));
        self.groups.insert(number, EndedGroup { at: ended.at, remembered: Revivable { until, ..remembered.clone() } });
    }

    /// The number that a new group takes, if any, which is then no longer remembered. Of several, it is that of the
    /// group that shares the most members, then of the last to end, and then the lowest.
    pub fn revive(&mut self, group: &Answer, each_place: bool, network: &Network) -> Option<u64> {
        if self.groups.is_empty() {
            return None;
        }
        let mut shared: BTreeMap<u64, usize> = BTreeMap::new();
        for user in &group.users {
            let ids = network.user_ids(user).into_iter();
            for &number in BTreeSet::from_iter(ids.filter_map(|id| self.of_user.get(id)).flatten()) {
                *shared.entry(number).or_default() += 1;
            }
        }
        let is_the_same = |&(number, shared): &(u64, usize)| {
            let Revivable { users, place, .. } = &self.groups[&number].remembered;
            let place = place.as_deref().map(|place| network.main_place_id(place));
            2 * shared > users.len().max(group.users.len())
                && (!each_place || place == group.places.first().map(String::as_str))
        };
        let rank = |&(number, shared): &(u64, usize)| (shared, self.groups[&number].at, Reverse(number));
        let (number, _) = shared.into_iter().filter(is_the_same).max_by_key(rank)?;
        self.forget(number);
        Some(number)
    }

    pub fn forget_expired(&mut self, now: Time) {
        while let Some(&(_, number)) = self.by_expiry.first().filter(|(until, _)| *until < now) {
            self.forget(number);
        }
    }

    pub fn forget_user(&mut self, user: &str) {
        for number in self.of_user.remove(user).unwrap_or_default() {
            if let Some(group) = self.groups.get_mut(&number) {
                group.remembered.users.retain(|other| other != user);
            }
        }
    }

    fn forget(&mut self, number: u64) {
        let Some(EndedGroup { remembered, .. }) = self.groups.remove(&number) else { return };
        self.by_expiry.remove(&(remembered.until, number));
        for user in &remembered.users {
            let Some(numbers) = self.of_user.get_mut(user) else { continue };
            numbers.retain(|other| *other != number);
            if numbers.is_empty() {
                self.of_user.remove(user);
            }
        }
    }
}
