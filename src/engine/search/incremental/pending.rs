//! What a query has yet to deal with.

use hashbrown::HashMap;

use crate::engine::network::{PlaceIx, UserIx};

/// Past this many edits, it is quicker to start afresh than to follow them.
const MOST_EDITS: usize = 1 << 12;

/// What has happened since a query was last refreshed. What cannot matter to it may be left out.
#[derive(Default)]
pub struct PendingChanges {
    /// The users whose visits changed, each with whether their distinct places did.
    pub touched: HashMap<UserIx, bool>,
    /// The friendships that came, went or changed.
    pub friendships: Vec<(UserIx, UserIx)>,
    /// The places that came, went or changed. Their visitors count as touched.
    pub places: Vec<PlaceIx>,
    /// Anyone's visits, any place or any threshold may have changed.
    pub any_visit: bool,
    pub any_friendship: bool,
}

impl PendingChanges {
    pub fn note_touch(&mut self, user: UserIx, moved: bool) {
        *self.touched.entry(user).or_default() |= moved;
    }

    pub fn note_friendship(&mut self, pair: (UserIx, UserIx)) {
        if self.friendships.len() < MOST_EDITS {
            self.friendships.push(pair);
        } else {
            self.any_friendship = true;
        }
    }

    pub fn note_place(&mut self, place: PlaceIx) {
        if self.places.len() < MOST_EDITS {
            self.places.push(place);
        } else {
            self.any_visit = true;
        }
    }

    pub fn has_friendships(&self) -> bool {
        self.any_friendship || !self.friendships.is_empty()
    }

    pub fn forget_friendships(&mut self) {
        self.friendships.clear();
        self.any_friendship = false;
    }

    /// Takes back what an unfinished refresh has left.
    pub fn absorb(&mut self, other: Self) {
        for (user, moved) in other.touched {
            self.note_touch(user, moved);
        }
        for pair in other.friendships {
            self.note_friendship(pair);
        }
        for place in other.places {
            self.note_place(place);
        }
        self.any_visit |= other.any_visit;
        self.any_friendship |= other.any_friendship;
    }
}
