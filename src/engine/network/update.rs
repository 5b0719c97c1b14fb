//! Changes to a network that is in use.

use std::sync::Arc;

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
}

impl Network {
    /// Applies an update. After an error the network is as it was.
    pub(crate) fn apply(&mut self, update: NetworkUpdate) -> Result<Edit, FieldError> {
        match update {
            NetworkUpdate::SetFriendship(friendship) => self.set_friendship(friendship),
            NetworkUpdate::RemoveFriendship(a, b) => Ok(self.remove_friendship(&a, &b)),
            NetworkUpdate::SetPlace(place) => self.set_place(&place),
            NetworkUpdate::RemovePlace(id) => Ok(self.remove_place(&id)),
            NetworkUpdate::RemoveUser(id) => self.remove_user(&id),
            NetworkUpdate::NameUser(id, name) => self.name_user(&id, name.as_deref()),
        }
    }

    fn name_user(&mut self, id: &str, name: Option<&str>) -> Result<Edit, FieldError> {
        check_id("id", id)?;
        if !self.users.find(id).is_some_and(|user| self.is_removed(user)) {
            self.user_names.set(id, name);
        }
        Ok(Edit::Nothing)
    }

    fn remove_friendship(&mut self, a: &str, b: &str) -> Edit {
        match (self.users.find(a), self.users.find(b)) {
            (Some(a), Some(b)) if self.friendships.are_friends(a, b) => {
                Arc::make_mut(&mut self.friendships).unlink(a, b);
                Edit::Friendship(a, b)
            }
            _ => Edit::Nothing,
        }
    }

    fn remove_place(&mut self, id: &str) -> Edit {
        match self.places.find(id) {
            Some(place) if self.keywords.is_known(place) => {
                Arc::make_mut(&mut self.keywords).set(place, None);
                Arc::make_mut(&mut self.sites)[place.index()] = None;
                self.place_count -= 1;
                self.place_names.set(id, None);
                Edit::Place(place)
            }
            _ => Edit::Nothing,
        }
    }

    fn remove_user(&mut self, id: &str) -> Result<Edit, FieldError> {
        check_id("id", id)?;
        // An unknown user gets a number too, so that check-ins that come later are turned away.
        let user = self.users.intern(id);
        if self.is_removed(user) {
            return Ok(Edit::Nothing);
        }
        *entry(Arc::make_mut(&mut self.removed), user) = true;
        self.user_names.set(id, None);
        let friends = self.friendships.of(user).to_vec();
        Arc::make_mut(&mut self.friendships).isolate(user);
        Ok(Edit::UserRemoved(user, friends))
    }

    fn set_friendship(&mut self, friendship: Friendship) -> Result<Edit, FieldError> {
        friendship.validate()?;
        let (a, b) = (self.users.intern(&friendship.source), self.users.intern(&friendship.target));
        if a == b || self.is_removed(a) || self.is_removed(b) {
            return Ok(Edit::Nothing);
        }
        let topics = friendship.topics.iter().map(|it| (fold_keyword(&it.topic), it.influence, it.reverse_influence));
        Arc::make_mut(&mut self.friendships).link(
            a,
            b,
            topics.chain([(String::new(), friendship.influence, friendship.reverse_influence)]),
        );
        Ok(Edit::Friendship(a, b))
    }

    fn set_place(&mut self, place: &Place) -> Result<Edit, FieldError> {
        place.validate()?;
        let on_map = self.distances.roads().zip(place.node.as_ref());
        let junction = on_map.map(|(roads, node)| junction_named(&roads.names, "node", node)).transpose()?;
        let number = self.places.intern(&place.id);
        self.place_names.set(&place.id, place.name.as_deref());
        let address = (place.position, junction);
        let old = self.site(number);
        let stays = old.is_some_and(|site| self.distances.address(site) == address);
        if stays && self.keywords.are(number, &place.keywords) {
            return Ok(Edit::Nothing);
        }
        Arc::make_mut(&mut self.keywords).set(number, Some(&place.keywords));
        if old.is_none() {
            self.place_count += 1;
        }
        if !stays {
            *entry(Arc::make_mut(&mut self.sites), number) = Some(Arc::make_mut(&mut self.distances).add(address));
            self.drop_vacant_sites();
        }
        Ok(Edit::Place(number))
    }

    /// A place that moves or goes leaves its site behind. Those are cleared once they are the majority.
    fn drop_vacant_sites(&mut self) {
        if self.distances.site_count() > 2 * self.place_count {
            self.distances = Arc::new(self.distances.only(self.sites.iter().flatten().copied()));
            for (site, new) in Arc::make_mut(&mut self.sites).iter_mut().flatten().zip(0..) {
                *site = new;
            }
        }
    }

    /// Forgets the ids that the renumberings drop, none of which the network itself may need.
    pub(crate) fn renumber(&mut self, users: &Renumbering<UserIx>, places: &Renumbering<PlaceIx>) {
        self.users.renumber(users);
        Arc::make_mut(&mut self.friendships).renumber(users);
        users.shrink(Arc::make_mut(&mut self.removed));
        self.places.renumber(places);
        Arc::make_mut(&mut self.keywords).renumber(places);
        places.shrink(Arc::make_mut(&mut self.sites));
    }
}
