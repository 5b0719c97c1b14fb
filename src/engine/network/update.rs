//! Changes to a network that is in use.

use std::sync::Arc;

use super::distance::Address;
use super::names::Renumbering;
use super::{Network, PlaceIx, UserIx, junction_named};
use crate::engine::model::{FieldError, Friendship, NetworkUpdate, Place, check_id, fold_keyword};
use crate::engine::storage::entry;

/// What an update touched.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Edit {
    /// The network is as it was, but perhaps for a name.
    Nothing,
    /// The friendship between these two came, went, or has other influences.
    Friendship(UserIx, UserIx),
    /// This place came, went, moved, or has other keywords.
    Place(PlaceIx),
    /// This user is gone for good. These were their friends.
    UserRemoved(UserIx, Vec<UserIx>),
    /// Some ids may stand for others than they did.
    Aliases,
}

impl Network {
    /// Applies an update, for a caller who keeps nothing that depends on the network.
    pub(crate) fn apply(&mut self, update: NetworkUpdate) -> Result<(), FieldError> {
        self.apply_and_note(update, &mut Vec::new())
    }

    /// Applies an update, and lists what it touched. Only a circle of aliases both fails and touches anything.
    pub(crate) fn apply_and_note(&mut self, update: NetworkUpdate, edits: &mut Vec<Edit>) -> Result<(), FieldError> {
        match update {
            NetworkUpdate::SetFriendship(friendship) => self.set_friendship(friendship, edits)?,
            NetworkUpdate::RemoveFriendship(a, b) => self.remove_friendship(&a, &b, edits),
            NetworkUpdate::SetPlace(place) => edits.push(self.set_place(place)?),
            NetworkUpdate::RemovePlace(id) => edits.push(self.remove_place(&id)?),
            NetworkUpdate::RemoveUser(id) => self.remove_user(&id, edits)?,
            NetworkUpdate::NameUser(id, name) => self.name_user(&id, name.as_deref())?,
            NetworkUpdate::AliasUser(id, user) => self.alias_user(&id, user.as_deref(), edits)?,
            NetworkUpdate::AliasPlace(id, place) => self.alias_place(&id, place.as_deref(), edits)?,
        }
        Ok(())
    }

    fn name_user(&mut self, id: &str, name: Option<&str>) -> Result<(), FieldError> {
        check_id("id", id)?;
        if !self.users.find(id).is_some_and(|user| self.is_removed(user)) {
            self.user_names.set(&self.users.folding.fold(id), name);
        }
        Ok(())
    }

    fn remove_friendship(&mut self, a: &str, b: &str, edits: &mut Vec<Edit>) {
        let Some((a, b)) = self.users.find(a).zip(self.users.find(b)) else { return };
        if self.is_merged_pair(a, b) {
            Arc::make_mut(&mut self.originals.friendships).unlink(a, b);
            self.merge_friendship_again(a, b, edits);
        } else if self.friendships.are_friends(a, b) {
            Arc::make_mut(&mut self.friendships).unlink(a, b);
            edits.push(Edit::Friendship(a, b));
        }
    }

    fn remove_place(&mut self, id: &str) -> Result<Edit, FieldError> {
        self.expect_place(id);
        let Some(place) = self.places.find(id) else { return Ok(Edit::Nothing) };
        if !self.merged.places.is_merged(&place) {
            return Ok(self.clear_place(place));
        }
        Arc::make_mut(&mut self.originals.places).remove(&place);
        self.merge_place_again(self.merged.place(place))
    }

    pub(super) fn clear_place(&mut self, place: PlaceIx) -> Edit {
        if !self.keywords.is_known(place) {
            return Edit::Nothing;
        }
        Arc::make_mut(&mut self.keywords).set(place, None);
        self.set_address(place, None);
        self.place_names.set(self.places.name(place), None);
        Edit::Place(place)
    }

    fn remove_user(&mut self, id: &str, edits: &mut Vec<Edit>) -> Result<(), FieldError> {
        check_id("id", id)?;
        // An unknown user gets a number too, so that check-ins that come later are turned away.
        let user = self.users.intern(id);
        if self.is_removed(user) {
            return Ok(());
        }
        let remove = |network: &mut Self| {
            *entry(Arc::make_mut(&mut network.removed), user) = true;
            network.user_names.set(&network.users.folding.fold(id), None);
            let friends = network.friendships.of(user).to_vec();
            Arc::make_mut(&mut network.friendships).isolate(user);
            Arc::make_mut(&mut network.originals.friendships).isolate(user);
            Edit::UserRemoved(user, friends)
        };
        let removal = if self.merged.users.is_merged(&user) {
            self.merge_users_again(self.merged.users.same_as(&user).into_iter().collect(), edits, remove)
        } else {
            remove(self)
        };
        edits.push(removal);
        Ok(())
    }

    fn set_friendship(&mut self, friendship: Friendship, edits: &mut Vec<Edit>) -> Result<(), FieldError> {
        friendship.validate()?;
        let (a, b) = (self.users.intern(&friendship.source), self.users.intern(&friendship.target));
        if a == b || self.is_removed(a) || self.is_removed(b) {
            return Ok(());
        }
        let topics = friendship.topics.iter().map(|it| (fold_keyword(&it.topic), it.influence, it.reverse_influence));
        let influences = topics.chain([(String::new(), friendship.influence, friendship.reverse_influence)]);
        if self.is_merged_pair(a, b) {
            Arc::make_mut(&mut self.originals.friendships).link(a, b, influences);
            self.merge_friendship_again(a, b, edits);
        } else {
            Arc::make_mut(&mut self.friendships).link(a, b, influences);
            edits.push(Edit::Friendship(a, b));
        }
        Ok(())
    }

    fn set_place(&mut self, place: Place) -> Result<Edit, FieldError> {
        place.validate()?;
        let Some(number) = self.places.find(&place.id).filter(|number| self.merged.places.is_merged(number)) else {
            return self.put_place(&place);
        };
        self.junction_of(&place)?;
        Arc::make_mut(&mut self.originals.places).insert(number, place);
        self.merge_place_again(self.merged.place(number))
    }

    fn junction_of(&self, place: &Place) -> Result<Option<u32>, FieldError> {
        let on_map = self.distances.roads().zip(place.node.as_ref());
        on_map.map(|(roads, node)| junction_named(&roads.names, "node", node)).transpose()
    }

    pub(super) fn put_place(&mut self, place: &Place) -> Result<Edit, FieldError> {
        let junction = self.junction_of(place)?;
        let number = self.places.intern(&place.id);
        self.place_names.set(&place.id, place.name.as_deref());
        let address = place.known_position().map(|position| (position, junction));
        let stays = self.site(number).map(|site| self.distances.address(site)) == address;
        if stays && self.keywords.is_known(number) && self.keywords.are(number, &place.keywords) {
            return Ok(Edit::Nothing);
        }
        Arc::make_mut(&mut self.keywords).set(number, Some(&place.keywords));
        if !stays {
            self.set_address(number, address);
            self.drop_vacant_sites();
        }
        Ok(Edit::Place(number))
    }

    fn set_address(&mut self, place: PlaceIx, address: Option<Address>) {
        let site = address.map(|address| Arc::make_mut(&mut self.distances).add(address));
        let old = std::mem::replace(entry(Arc::make_mut(&mut self.sites), place), site);
        self.site_count = self.site_count + usize::from(site.is_some()) - usize::from(old.is_some());
    }

    /// Where any place is taken, gives this one its number now, so that it can be referred to before its first check-in.
    pub(crate) fn expect_place(&mut self, id: &str) {
        if self.keywords.takes_any_place() {
            self.places.intern(id);
        }
    }

    /// A place that moves or goes leaves its site behind. Those are cleared once they are the majority.
    fn drop_vacant_sites(&mut self) {
        if self.distances.site_count() > 2 * self.site_count {
            self.distances = Arc::new(self.distances.only(self.sites.iter().flatten().copied()));
            for (site, new) in Arc::make_mut(&mut self.sites).iter_mut().flatten().zip(0..) {
                *site = new;
            }
        }
    }

    /// Forgets the ids that the renumberings drop, none of which the network itself may need.
    pub(crate) fn renumber(&mut self, users: &Renumbering<UserIx>, places: &Renumbering<PlaceIx>) {
        self.renumber_aliases(users, places);
        self.users.renumber(users);
        Arc::make_mut(&mut self.friendships).renumber(users);
        users.shrink(Arc::make_mut(&mut self.removed));
        self.places.renumber(places);
        Arc::make_mut(&mut self.keywords).renumber(places);
        places.shrink(Arc::make_mut(&mut self.sites));
    }
}
