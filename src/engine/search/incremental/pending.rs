//! What a query has yet to deal with.

use hashbrown::HashMap;

use crate::engine::network::UserIx;

/// What has happened since a query was last refreshed.
#[derive(Default)]
pub struct PendingChanges {
    /// The users whose visits changed, each with whether their distinct places did. Those who cannot matter may be left out.
    pub touched: HashMap<UserIx, bool>,
    /// Anyone's visits, any place or any threshold may have changed.
    pub any_visit: bool,
    pub any_friendship: bool,
}
