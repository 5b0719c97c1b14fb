//! What network updates have changed since the last refresh.

use std::collections::BTreeSet;

use smallvec::SmallVec;

use crate::engine::network::{Friendships, PlaceIx, UserIx, in_common};

/// Past this many edits to friendships, it is quicker to start afresh than to follow them.
const MOST_FRIENDSHIPS: usize = 1 << 14;

#[derive(Default)]
pub struct Edits {
    /// It stops growing once it is longer than [`MOST_FRIENDSHIPS`].
    friendships: Vec<(UserIx, UserIx)>,
    places: BTreeSet<PlaceIx>,
    pub has_aliases: bool,
}

/// A friendship that came, went or changed.
pub struct FriendshipEdit {
    pub pair: (UserIx, UserIx),
    /// The friends that the two have in common, if they are friends now.
    pub common: SmallVec<[UserIx; 4]>,
}

impl Edits {
    pub fn note_friendship(&mut self, a: UserIx, b: UserIx) {
        if self.friendships.len() <= MOST_FRIENDSHIPS {
            self.friendships.push((a.min(b), a.max(b)));
        }
    }

    pub fn note_place(&mut self, place: PlaceIx) {
        self.places.insert(place);
    }

    pub fn places(&self) -> Vec<PlaceIx> {
        self.places.iter().copied().collect()
    }

    pub fn has_friendships(&self) -> bool {
        !self.friendships.is_empty()
    }

    /// `None` if there are too many to list.
    pub fn friendships(mut self, friendships: &Friendships) -> Option<Vec<FriendshipEdit>> {
        if self.friendships.len() > MOST_FRIENDSHIPS {
            return None;
        }
        self.friendships.sort_unstable();
        self.friendships.dedup();
        let edit = |&(a, b): &(UserIx, UserIx)| {
            let mut common = SmallVec::new();
            if friendships.are_friends(a, b) {
                common.extend(in_common(friendships.of(a), friendships.of(b)));
            }
            FriendshipEdit { pair: (a, b), common }
        };
        Some(self.friendships.iter().map(edit).collect())
    }
}
