//! Who is in which group, with a log by which a refresh is either reported or undone.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::mem;
use std::ops::RangeInclusive;

use hashbrown::HashMap;

use crate::engine::network::UserIx;
use crate::engine::search::Solution;

/// Names a group within its table. Keys rise in the order in which groups were made. They are never published.
pub type Key = u64;

#[derive(Clone)]
pub struct Group {
    pub seed: UserIx,
    /// It has no members once the group has ended.
    pub solution: Solution,
    /// What it is published under. A new group has none until it is reported.
    pub number: Option<u64>,
}

/// A group that the last refresh changed.
pub struct Changed {
    pub key: Key,
    pub group: Group,
    pub split_from: Option<u64>,
    /// For a group that has ended.
    pub merged_into: Option<u64>,
}

#[derive(Default)]
pub struct Table {
    groups: HashMap<Key, Group>,
    group_of: HashMap<UserIx, Key>,
    last_key: Key,
    /// Each group that has been changed since the last commit, as it was. `None` for a new one.
    before: BTreeMap<Key, Option<Group>>,
    /// Which group has absorbed each, since the last commit.
    absorbed_by: BTreeMap<Key, Key>,
    /// Until the first commit: the members that each restored group had to leave to another.
    given_up: BTreeMap<Key, Vec<UserIx>>,
}

impl Table {
    pub fn is_empty(&self) -> bool {
        self.groups.is_empty()
    }

    #[inline]
    pub fn group_of(&self, user: UserIx) -> Option<Key> {
        self.group_of.get(&user).copied()
    }

    /// The seed of a group that has members.
    pub fn seed(&self, key: Key) -> Option<UserIx> {
        self.groups.get(&key).filter(|group| !group.solution.users.is_empty()).map(|group| group.seed)
    }

    pub fn members(&self, key: Key) -> &[UserIx] {
        self.groups.get(&key).map_or(&[], |group| &group.solution.users)
    }

    /// Fills an empty table with groups that were published earlier, and returns their keys. Groups from under
    /// `each_place` can share members, who then go to the largest, or the oldest of those.
    pub fn restore(&mut self, groups: Vec<Group>) -> RangeInclusive<Key> {
        self.last_key = groups.len() as Key;
        let mut groups: Vec<(Key, Group)> = (1..).zip(groups).collect();
        groups.sort_by_key(|(_, group)| (Reverse(group.solution.users.len()), group.number));
        for (key, mut group) in groups {
            let is_taken = |user: &mut UserIx| self.group_of.try_insert(*user, key).is_err();
            let taken: Vec<UserIx> = group.solution.users.extract_if(.., is_taken).collect();
            if !taken.is_empty() {
                self.given_up.insert(key, taken);
            }
            self.before.insert(key, Some(group.clone()));
            self.groups.insert(key, group);
        }
        1..=self.last_key
    }

    /// Who is or was in a group that has been changed since the last commit, with repeats.
    pub fn users_of_changed_groups(&self) -> impl Iterator<Item = UserIx> {
        let before = self.before.values().flatten().flat_map(|group| &group.solution.users);
        before.chain(self.before.keys().flat_map(|&key| self.members(key))).copied()
    }

    /// The number of the group that has the most of some users, or the oldest of those.
    fn holder_of_most(&self, users: &[UserIx]) -> Option<u64> {
        let mut counts: BTreeMap<u64, usize> = BTreeMap::new();
        for number in users.iter().filter_map(|&user| self.groups[&self.group_of(user)?].number) {
            *counts.entry(number).or_default() += 1;
        }
        counts.into_iter().min_by_key(|&(_, count)| Reverse(count)).map(|(number, _)| number)
    }

    /// Makes a new group of free users.
    pub fn add(&mut self, seed: UserIx, solution: Solution) -> Key {
        self.last_key += 1;
        self.before.insert(self.last_key, None);
        self.replace(self.last_key, Some(Group { seed, solution, number: None }));
        self.last_key
    }

    /// Gives a group other members, who are its own or free.
    pub fn set(&mut self, key: Key, seed: UserIx, solution: Solution) {
        let group = &self.groups[&key];
        if group.seed != seed || !group.solution.has_same_answer(&solution) {
            self.before.entry(key).or_insert_with(|| Some(group.clone()));
            self.replace(key, Some(Group { seed, solution, number: group.number }));
        }
    }

    pub fn mark_unproven(&mut self, key: Key) {
        let Group { seed, mut solution, .. } = self.groups[&key].clone();
        solution.mark_unproven();
        self.set(key, seed, solution);
    }

    /// Ends a group, whose members are about to be given to another.
    pub fn absorb(&mut self, key: Key, by: Key) {
        self.set(key, self.groups[&key].seed, Solution::default());
        self.absorbed_by.insert(key, by);
    }

    fn replace(&mut self, key: Key, group: Option<Group>) {
        for user in self.groups.remove(&key).iter().flat_map(|old| &old.solution.users) {
            self.group_of.remove(user);
        }
        let Some(group) = group else { return };
        for &user in &group.solution.users {
            let other = self.group_of.insert(user, key);
            debug_assert!(other.is_none(), "groups are disjoint");
        }
        self.groups.insert(key, group);
    }

    /// Puts every group back as it was at the last commit. Returns the keys of those that had been changed, and the
    /// users who were in them then or since.
    pub fn roll_back(&mut self) -> (Vec<Key>, Vec<UserIx>) {
        self.absorbed_by.clear();
        let keys: Vec<Key> = self.before.keys().copied().collect();
        let mut users = Vec::new();
        for &key in &keys {
            users.extend(self.members(key));
            self.replace(key, None);
        }
        // The entries of old groups stay in the log, since a restored group must be reported even if it is the same.
        self.before.retain(|_, group| group.is_some());
        for (key, group) in self.before.clone() {
            self.replace(key, group);
            users.extend(self.members(key));
        }
        (keys, users)
    }

    /// Makes the changes final, and returns them. A group that was made and ended meanwhile is left out.
    pub fn commit(&mut self) -> Vec<Changed> {
        let before = mem::take(&mut self.before);
        let absorbed_by = mem::take(&mut self.absorbed_by);
        let given_up = mem::take(&mut self.given_up);
        let survivor_of = |mut key: Key| {
            while let Some(&next) = absorbed_by.get(&key) {
                key = next;
            }
            key
        };
        // Whichever seed a merged group has, it goes on under the number of its largest part.
        let rank = |group: &Group| Some((group.solution.users.len(), Reverse(group.number?)));
        let mut ranks: HashMap<Key, _> = before.iter().map(|(&key, old)| (key, old.as_ref().and_then(rank))).collect();
        for &key in absorbed_by.keys() {
            let survivor = survivor_of(key);
            if ranks[&key] > ranks[&survivor] {
                ranks.insert(survivor, ranks[&key]);
                if let [Some(part), Some(whole)] = self.groups.get_disjoint_mut([&key, &survivor]) {
                    mem::swap(&mut part.number, &mut whole.number);
                }
            }
        }

        let mut previous_number = HashMap::new();
        if before.values().any(Option::is_none) {
            for old in before.values().flatten() {
                previous_number.extend(old.solution.users.iter().map(|&user| (user, old.number)));
            }
        }
        let mut changed = Vec::new();
        for &key in before.keys() {
            let group = self.groups[&key].clone();
            let mut split_from = None;
            let mut merged_into = None;
            if group.solution.users.is_empty() {
                if group.number.is_none() {
                    continue;
                }
                merged_into = absorbed_by.get(&key).and_then(|_| self.groups[&survivor_of(key)].number);
                merged_into = merged_into.or_else(|| self.holder_of_most(given_up.get(&key)?));
            } else if group.number.is_none() {
                split_from = majority(group.solution.users.iter().map(|user| previous_number.get(user).copied()?));
            }
            changed.push(Changed { key, group, split_from, merged_into });
        }
        for key in before.keys() {
            if self.members(*key).is_empty() {
                self.groups.remove(key);
            }
        }
        changed
    }

    pub fn set_number(&mut self, key: Key, number: u64) {
        if let Some(group) = self.groups.get_mut(&key) {
            group.number = Some(number);
        }
    }
}

/// The number that more than half of the items are.
fn majority(numbers: impl ExactSizeIterator<Item = Option<u64>>) -> Option<u64> {
    let half = numbers.len() / 2;
    let mut counts: HashMap<u64, usize> = HashMap::new();
    for number in numbers.flatten() {
        *counts.entry(number).or_default() += 1;
    }
    counts.into_iter().find(|&(_, count)| count > half).map(|(number, _)| number)
}
