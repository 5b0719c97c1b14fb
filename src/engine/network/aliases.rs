//! Users and places that have several ids.
//!
//! Searches know only main ids: an alias has no friendship, site or visit of its own. So that an alias can be undone,
//! what was said of an id that is *merged* with another is also kept as it was said, and the main id's facts are
//! worked out from that.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use xxhash_rust::xxh3::xxh3_64;

use super::friendships::{Cost, Friendships, NO_INFLUENCE};
use super::names::Renumbering;
use super::{Edit, Network, PlaceIx, UserIx};
use crate::engine::model::{Aliases, FieldError, Place, check_id};

/// The aliases of users and of places, by number.
#[derive(Clone, Default)]
pub struct MergedIds {
    pub users: Aliases<UserIx>,
    pub places: Aliases<PlaceIx>,
    /// The main ids of which one id or another is removed.
    removed: HashSet<UserIx>,
}

/// What was said of merged ids, under the ids that it named.
#[derive(Clone, Default)]
pub(super) struct Originals {
    pub friendships: Arc<Friendships>,
    pub places: Arc<HashMap<PlaceIx, Place>>,
}

impl MergedIds {
    /// The user for whom an id counts. There is none once any of their ids is removed.
    pub fn user(&self, user: UserIx) -> Option<UserIx> {
        Some(*self.users.main(&user)).filter(|main| !self.removed.contains(main))
    }

    pub fn place(&self, place: PlaceIx) -> PlaceIx {
        *self.places.main(&place)
    }

    /// The ids that count for something else than they did, with all that they are or were merged with.
    pub fn changed_since(&self, before: &Self) -> (HashSet<UserIx>, HashSet<PlaceIx>) {
        let (mut users, mut places) = (HashSet::new(), HashSet::new());
        for side in [self, before] {
            for (user, _) in side.users.iter().filter(|(user, _)| self.user(**user) != before.user(**user)) {
                users.extend([self, before].into_iter().flat_map(|it| it.users.same_as(user)));
            }
            // An alias whose own id is removed counts for nobody, whatever its target.
            for main in side.removed.iter().filter(|main| self.user(**main) != before.user(**main)) {
                users.extend([self, before].into_iter().flat_map(|it| it.users.same_as(main)));
            }
            for (place, _) in side.places.iter().filter(|(place, _)| self.place(**place) != before.place(**place)) {
                places.extend([self, before].into_iter().flat_map(|it| it.places.same_as(place)));
            }
        }
        (users, places)
    }

    fn renumbered(&self, users: &Renumbering<UserIx>, places: &Renumbering<PlaceIx>) -> Self {
        Self {
            users: self.users.map(|&user| users.of(user)),
            places: self.places.map(|&place| places.of(place)),
            removed: self.removed.iter().map(|&user| users.of(user)).collect(),
        }
    }
}

impl Network {
    /// The number of the user for whom an id stands.
    pub(crate) fn user_number(&self, id: &str) -> Option<UserIx> {
        self.users.find(id).map(|user| *self.merged.users.main(&user))
    }

    pub(crate) fn place_number(&self, id: &str) -> Option<PlaceIx> {
        self.places.find(id).map(|place| self.merged.place(place))
    }

    /// The id under which a user is published.
    pub(crate) fn main_user_id<'a>(&'a self, id: &'a str) -> &'a str {
        if self.merged.users.is_empty() { id } else { self.user_number(id).map_or(id, |main| self.users.name(main)) }
    }

    pub(crate) fn main_place_id<'a>(&'a self, id: &'a str) -> &'a str {
        if self.merged.places.is_empty() { id } else { self.place_number(id).map_or(id, |main| self.places.name(main)) }
    }

    /// Every id of a user: the main one, and then their aliases in byte order.
    pub(crate) fn user_ids<'a>(&'a self, id: &'a str) -> Vec<&'a str> {
        let Some(user) = self.users.find(id) else { return vec![id] };
        let mut ids: Vec<_> = self.merged.users.same_as(&user).into_iter().map(|it| self.users.name(it)).collect();
        ids[1..].sort_unstable();
        ids
    }

    /// The same for a place.
    pub(crate) fn place_ids<'a>(&'a self, id: &'a str) -> Vec<&'a str> {
        let Some(place) = self.places.find(id) else { return vec![id] };
        let mut ids: Vec<_> = self.merged.places.same_as(&place).into_iter().map(|it| self.places.name(it)).collect();
        ids[1..].sort_unstable();
        ids
    }

    /// These two ids, and then the other pairs of ids under which the same users were said to be friends.
    pub(crate) fn spellings_of_friendship<'a>(&'a self, a: &'a str, b: &'a str) -> Vec<(&'a str, &'a str)> {
        let mut spellings = vec![(a, b)];
        if let Some((user, friend)) = self.user_number(a).zip(self.user_number(b)) {
            let mut pairs = self.original_pairs(self.merged.users.same_as(&user).into_iter());
            pairs.retain(|(_, other)| *self.merged.users.main(other) == friend && user != friend);
            let ids = pairs.into_iter().map(|(one, other)| (self.users.name(one), self.users.name(other)));
            spellings.extend(ids.filter(|&pair| pair != (a, b)));
        }
        spellings
    }

    /// The users for whom some ids stand, each once and in the byte order of their main ids.
    pub(crate) fn main_users(&self, users: Vec<UserIx>) -> Vec<UserIx> {
        if users.iter().all(|user| self.merged.users.main(user) == user) {
            return users;
        }
        let mut mains = self.users.sorted(users.iter().map(|user| *self.merged.users.main(user)).map(|it| (it, it)));
        mains.dedup();
        mains
    }

    /// Takes in a data folder's aliases, which count towards the fingerprint as the rest of the folder does.
    pub(crate) fn add_aliases(&mut self, users: &Aliases<String>, places: &Aliases<String>) -> Result<(), FieldError> {
        let hash = |kind: &str, alias: &str, target: &str| xxh3_64(format!("{kind}\0{alias}\0{target}").as_bytes());
        for (alias, target) in users.iter() {
            self.alias_user(alias, Some(target), &mut Vec::new())?;
            self.fingerprint = self.fingerprint.wrapping_add(hash("user", alias, target));
        }
        for (alias, target) in places.iter() {
            self.alias_place(alias, Some(target), &mut Vec::new())?;
            self.fingerprint = self.fingerprint.wrapping_add(hash("place", alias, target));
        }
        Ok(())
    }

    pub(super) fn alias_user(
        &mut self,
        id: &str,
        target: Option<&str>,
        edits: &mut Vec<Edit>,
    ) -> Result<(), FieldError> {
        check_id("id", id)?;
        target.map(|target| check_id("user", target)).transpose()?;
        let (alias, target) = (self.users.intern(id), target.map(|target| self.users.intern(target)));
        let affected = [alias].iter().chain(&target).flat_map(|user| self.merged.users.same_as(user)).collect();
        let set = |network: &mut Self| Arc::make_mut(&mut network.merged).users.set(alias, target);
        self.merge_users_again(affected, edits, set).map_err(|circle| circle.error("user"))
    }

    /// Makes a change to how some users are merged, and works out their friendships again. With each of the `affected`
    /// ids, all those that it is merged with must be given.
    pub(super) fn merge_users_again<T>(
        &mut self,
        affected: HashSet<UserIx>,
        edits: &mut Vec<Edit>,
        change: impl FnOnce(&mut Self) -> T,
    ) -> T {
        for &user in &affected {
            for friend in self.friendships.of(user).to_vec() {
                if !self.is_merged_pair(user, friend) {
                    let costs = self.friendships.costs(user, friend);
                    Arc::make_mut(&mut self.originals.friendships).link_at_costs(user, friend, costs);
                }
                Arc::make_mut(&mut self.friendships).unlink(user, friend);
                edits.push(Edit::Friendship(user, friend));
            }
        }
        let outcome = change(self);

        let removed = affected.iter().filter(|&&user| self.is_removed(user) && self.merged.users.is_merged(&user));
        let removed: Vec<UserIx> = removed.map(|user| *self.merged.users.main(user)).collect();
        let merged = Arc::make_mut(&mut self.merged);
        for user in &affected {
            merged.removed.remove(user);
        }
        merged.removed.extend(removed);

        let pairs = self.original_pairs(affected.into_iter());
        self.link_main_ids(&pairs, edits);
        for (a, b) in pairs {
            if !self.is_merged_pair(a, b) {
                Arc::make_mut(&mut self.originals.friendships).unlink(a, b);
            }
        }
        edits.push(Edit::Aliases);
        outcome
    }

    pub(super) fn is_merged_pair(&self, a: UserIx, b: UserIx) -> bool {
        self.merged.users.is_merged(&a) || self.merged.users.is_merged(&b)
    }

    /// To be called when an original friendship of these two ids has come, gone or changed.
    pub(super) fn merge_friendship_again(&mut self, a: UserIx, b: UserIx, edits: &mut Vec<Edit>) {
        let Some((a, b)) = self.merged.user(a).zip(self.merged.user(b)).filter(|(a, b)| a != b) else { return };
        Arc::make_mut(&mut self.friendships).unlink(a, b);
        edits.push(Edit::Friendship(a, b));
        let mut pairs = self.original_pairs(self.merged.users.same_as(&a).into_iter());
        pairs.retain(|&(_, friend)| self.merged.user(friend) == Some(b));
        self.link_main_ids(&pairs, edits);
    }

    fn original_pairs(&self, users: impl Iterator<Item = UserIx>) -> Vec<(UserIx, UserIx)> {
        let originals = &self.originals.friendships;
        users.flat_map(|user| originals.of(user).iter().map(move |&friend| (user, friend))).collect()
    }

    /// Makes friends of the users for whom some original friendships count, with the strongest of each influence.
    fn link_main_ids(&mut self, originals: &[(UserIx, UserIx)], edits: &mut Vec<Edit>) {
        let mut strongest: BTreeMap<(UserIx, UserIx), BTreeMap<String, (Cost, Cost)>> = BTreeMap::new();
        for &(a, b) in originals {
            let Some((main_a, main_b)) = self.merged.user(a).zip(self.merged.user(b)).filter(|(a, b)| a != b) else {
                continue;
            };
            let (pair, (a, b)) = if main_a < main_b { ((main_a, main_b), (a, b)) } else { ((main_b, main_a), (b, a)) };
            let by_topic = strongest.entry(pair).or_default();
            for (topic, forward, reverse) in self.originals.friendships.costs(a, b) {
                let costs = by_topic.entry(topic).or_insert((NO_INFLUENCE, NO_INFLUENCE));
                *costs = (costs.0.min(forward), costs.1.min(reverse));
            }
        }
        for ((a, b), by_topic) in strongest {
            let costs = by_topic.into_iter().map(|(topic, (forward, reverse))| (topic, forward, reverse));
            Arc::make_mut(&mut self.friendships).link_at_costs(a, b, costs);
            edits.push(Edit::Friendship(a, b));
        }
    }

    pub(super) fn alias_place(
        &mut self,
        id: &str,
        target: Option<&str>,
        edits: &mut Vec<Edit>,
    ) -> Result<(), FieldError> {
        check_id("id", id)?;
        target.map(|target| check_id("place", target)).transpose()?;
        let (alias, target) = (self.places.intern(id), target.map(|target| self.places.intern(target)));
        let affected: HashSet<PlaceIx> =
            [alias].iter().chain(&target).flat_map(|place| self.merged.places.same_as(place)).collect();
        for &place in affected.iter().filter(|place| !self.merged.places.is_merged(place)) {
            let original = self.place(self.places.name(place));
            Arc::make_mut(&mut self.originals.places).extend(original.map(|original| (place, original)));
        }
        let outcome = Arc::make_mut(&mut self.merged).places.set(alias, target);
        for place in affected {
            self.merge_place_again(place)?;
            if !self.merged.places.is_merged(&place) {
                Arc::make_mut(&mut self.originals.places).remove(&place);
            }
            // Even if it stays as it is, a query may list it under another id.
            edits.push(Edit::Place(place));
        }
        edits.push(Edit::Aliases);
        outcome.map_err(|circle| circle.error("place"))
    }

    /// Gives a main id what was said of it, or else of the first of its aliases. An alias is left with nothing.
    pub(super) fn merge_place_again(&mut self, place: PlaceIx) -> Result<Edit, FieldError> {
        let id = self.places.name(place).to_owned();
        let original = |id: &str| self.originals.places.get(&self.places.find(id)?);
        let is_main = self.merged.place(place) == place;
        match self.place_ids(&id).into_iter().find_map(original).filter(|_| is_main).cloned() {
            Some(original) => self.put_place(&Place { id, ..original }),
            None => Ok(self.clear_place(place)),
        }
    }

    /// Whether aliases need a user's number to be kept.
    pub(crate) fn has_aliases_or_originals(&self, user: UserIx) -> bool {
        self.merged.users.is_merged(&user) || !self.originals.friendships.of(user).is_empty()
    }

    pub(super) fn renumber_aliases(&mut self, users: &Renumbering<UserIx>, places: &Renumbering<PlaceIx>) {
        self.merged = Arc::new(self.merged.renumbered(users, places));
        if self.merged.users.is_empty() {
            self.originals.friendships = Arc::default();
        } else {
            Arc::make_mut(&mut self.originals.friendships).renumber(users);
        }
        let renumbered = self.originals.places.iter().map(|(&place, original)| (places.of(place), original.clone()));
        self.originals.places = Arc::new(renumbered.collect());
    }
}
