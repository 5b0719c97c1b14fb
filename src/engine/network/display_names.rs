//! What people call users and places. No answer depends on it.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::Network;
use crate::engine::model::limits::MAX_NAME_BYTES;

/// The first write after a copy is made copies one of so many parts.
const SHARDS: usize = 1024;

type Shard = HashMap<Box<str>, Box<str>>;

/// Names by id, and not by number: a user may have a name and nothing else, and numbers change.
#[derive(Clone, Default)]
pub(super) struct NameTable {
    /// Empty until there is a name.
    shards: Arc<Vec<Arc<Shard>>>,
}

fn shard_of(id: &str) -> usize {
    xxh3_64(id.as_bytes()) as usize % SHARDS
}

/// A name as it is kept: trimmed, cut short, and not blank.
pub(super) fn tidy(name: &str) -> Option<&str> {
    let name = name.trim();
    (!name.is_empty()).then(|| &name[..name.floor_char_boundary(MAX_NAME_BYTES)])
}

impl NameTable {
    pub fn get(&self, id: &str) -> Option<&str> {
        self.shards.get(shard_of(id))?.get(id).map(AsRef::as_ref)
    }

    pub fn set(&mut self, id: &str, name: Option<&str>) {
        let name = name.and_then(tidy);
        if self.get(id) == name {
            return;
        }
        let shards = Arc::make_mut(&mut self.shards);
        shards.resize_with(SHARDS, Arc::default);
        let shard = Arc::make_mut(&mut shards[shard_of(id)]);
        match name {
            Some(name) => shard.insert(id.into(), name.into()),
            None => shard.remove(id),
        };
    }

    fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.len()).sum()
    }
}

fn named<'a>(
    ids: impl IntoIterator<Item = impl AsRef<str>>,
    name_of: impl Fn(&str) -> Option<&'a str>,
) -> BTreeMap<String, String> {
    ids.into_iter().filter_map(|id| Some((id.as_ref().to_owned(), name_of(id.as_ref())?.to_owned()))).collect()
}

/// The names of some users and places, by id. Those that have none are left out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Names")]
pub struct DisplayNames {
    /// Users' names.
    pub users: BTreeMap<String, String>,
    /// Places' names.
    pub places: BTreeMap<String, String>,
}

impl Network {
    /// What a user is called, if they have been given a name and have not been removed. Their main id's name comes before an alias's.
    pub fn user_name(&self, id: &str) -> Option<&str> {
        if self.merged.users.is_empty() {
            return self.user_names.get(&self.users.folding.fold(id));
        }
        self.user_ids(id)
            .into_iter()
            .find_map(|id| self.user_names.get(&self.users.folding.fold(id)))
            .filter(|_| !self.has_removed(id))
    }

    /// What a known place is called, if it has been given a name.
    pub fn place_name(&self, id: &str) -> Option<&str> {
        self.place_names.get(self.main_place_id(id))
    }

    pub(crate) fn names_of(
        &self,
        users: impl IntoIterator<Item = impl AsRef<str>>,
        places: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> DisplayNames {
        DisplayNames { users: named(users, |id| self.user_name(id)), places: named(places, |id| self.place_name(id)) }
    }

    /// The id and name of each user who has one, in no order.
    pub(crate) fn named_users(&self) -> impl Iterator<Item = (&str, &str)> {
        self.user_names.shards.iter().flat_map(|shard| shard.iter()).map(|(id, name)| (&**id, &**name))
    }

    pub(crate) fn named_place_count(&self) -> usize {
        self.place_names.len()
    }
}

#[cfg(test)]
mod tests {
    use crate::{NetworkBuilder, NetworkUpdate, Place, Position};

    fn kiosk(name: Option<&str>) -> Place {
        Place { name: name.map(Into::into), ..Place::new("kiosk", Position { lat: 0.0, lon: 0.0 }, ["tea"]) }
    }

    #[test]
    fn names_follow_updates_and_leave_the_fingerprint_and_copies_alone() {
        let [mut plain, mut named] = [NetworkBuilder::new(), NetworkBuilder::new()];
        plain.place(kiosk(None)).unwrap();
        named.place(kiosk(Some("The Kiosk"))).unwrap();
        named.user_name("ana", " Ana ").unwrap();
        let mut network = named.build();
        assert_eq!(network.fingerprint(), plain.build().fingerprint());

        let copy = network.clone();
        network.apply(NetworkUpdate::NameUser("ana".into(), Some("€".repeat(200)))).unwrap();
        network.apply(NetworkUpdate::SetPlace(kiosk(Some("Tea Hut")))).unwrap();
        assert_eq!(network.user_name("ana"), Some(&*"€".repeat(170)));
        assert_eq!(network.place_name("kiosk"), Some("Tea Hut"));
        assert_eq!([copy.user_name("ana"), copy.place_name("kiosk")], [Some("Ana"), Some("The Kiosk")]);

        network.apply(NetworkUpdate::RemoveUser("ana".into())).unwrap();
        network.apply(NetworkUpdate::RemovePlace("kiosk".into())).unwrap();
        network.apply(NetworkUpdate::NameUser("ana".into(), Some("Ana".into()))).unwrap();
        assert_eq!([network.user_name("ana"), network.place_name("kiosk")], [None, None]);
    }
}
