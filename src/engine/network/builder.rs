//! Collects a network row by row.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use xxhash_rust::xxh3::{Xxh3, xxh3_64};

use super::display_names::{NameTable, tidy};
use super::distance::{Address, Distances, Road, Roads};
use super::friendships::{Friendships, InfluenceRow, WeightedEdge, cost_of};
use super::keywords::Keywords;
use super::names::Names;
use super::{Network, PlaceIx, UserIx, junction_named};
use crate::engine::model::{FieldError, Friendship, IdFolding, Place, Position, check_id, fold_keyword};

/// No road is longer than the equator.
const LONGEST_ROAD_M: f64 = 40_075_000.0;

/// Collects a network, row by row. Add junctions before the roads and places that name them.
///
/// ```
/// use regulars::{NetworkBuilder, Place, Position};
///
/// let (west, east) = (Position { lat: 40.74, lon: -73.99 }, Position { lat: 40.74, lon: -73.98 });
/// let mut builder = NetworkBuilder::new();
/// builder.friendship("ana", "ben")?;
/// builder.influence("ana", "cleo", None, 0.8)?;
/// builder.junction("west", west)?;
/// builder.junction("east", east)?;
/// builder.road("west", "east", 900.0)?;
/// builder.place(Place::new("grill", west, ["burger", "fries"]))?;
/// builder.place(Place::new("kiosk", east, ["coffee"]))?;
///
/// // A bad row is refused with the name of its field, and the builder can go on.
/// assert_eq!(builder.road("west", "nowhere", 50.0).unwrap_err().field, "target");
///
/// let network = builder.build();
/// assert_eq!(network.distance_m("grill", "kiosk"), Some(900.0));
/// # Ok::<(), regulars::FieldError>(())
/// ```
#[derive(Default)]
pub struct NetworkBuilder {
    users: Names<UserIx>,
    general: Vec<InfluenceRow>,
    topics: BTreeMap<String, Vec<InfluenceRow>>,
    junctions: Names,
    positions: Vec<Position>,
    roads: Vec<Road>,
    places: Names<PlaceIx>,
    keywords: Keywords,
    /// By place. One with no position has none.
    addresses: Vec<Option<Address>>,
    user_names: NameTable,
    place_names: NameTable,
}

impl fmt::Debug for NetworkBuilder {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("NetworkBuilder")
            .field("users", &self.users.len())
            .field("places", &self.places.len())
            .field("junctions", &self.junctions.len())
            .field("roads", &self.roads.len())
            .finish_non_exhaustive()
    }
}

impl NetworkBuilder {
    /// An empty network.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty network in which users' ids are compared so.
    pub(crate) fn folding_ids(folding: IdFolding) -> Self {
        let mut builder = Self::default();
        builder.users.folding = folding;
        builder
    }

    /// Makes a place of whatever a check-in names.
    pub(crate) fn take_any_place(&mut self) {
        self.keywords.take_any_place();
    }

    /// Adds a friendship with influence 1 both ways. A user's friendship with themselves is ignored.
    pub fn friendship(&mut self, a: &str, b: &str) -> Result<(), FieldError> {
        if let Some((a, b)) = self.pair(a, b)? {
            self.general.extend([(a, WeightedEdge { cost: 0, user: b }), (b, WeightedEdge { cost: 0, user: a })]);
        }
        Ok(())
    }

    /// Adds a friendship with the influence of `source` on `target`, in general or on one topic.
    /// Where a direction is given twice, the later value stands.
    pub fn influence(
        &mut self,
        source: &str,
        target: &str,
        topic: Option<&str>,
        influence: f64,
    ) -> Result<(), FieldError> {
        Friendship::check_influence("influence", influence)?;
        if let Some(topic) = topic {
            check_id("topic", topic.trim())?;
        }
        if let Some((source, user)) = self.pair(source, target)? {
            let rows = topic.map_or(&mut self.general, |topic| self.topics.entry(fold_keyword(topic)).or_default());
            rows.push((source, WeightedEdge { cost: cost_of(influence), user }));
        }
        Ok(())
    }

    fn pair(&mut self, source: &str, target: &str) -> Result<Option<(UserIx, UserIx)>, FieldError> {
        check_id("source", source)?;
        check_id("target", target)?;
        let are_two = self.users.folding.fold(source) != self.users.folding.fold(target);
        Ok(are_two.then(|| (self.users.intern(source), self.users.intern(target))))
    }

    /// Gives a user a name to be shown by. A blank one is ignored, and two different ones are an error.
    pub fn user_name(&mut self, id: &str, name: &str) -> Result<(), FieldError> {
        check_id("id", id)?;
        let id = &*self.users.folding.fold(id);
        match (self.user_names.get(id), tidy(name)) {
            // Each spelling of an id may have a row of its own.
            (Some(earlier), Some(name)) if earlier != name && self.users.folding == IdFolding::Exact => {
                return Err(repeated("user", id));
            }
            (None, name) => self.user_names.set(id, name),
            _ => {}
        }
        Ok(())
    }

    /// Adds a road junction. An id given twice with different positions is an error.
    pub fn junction(&mut self, id: &str, position: Position) -> Result<(), FieldError> {
        check_id("id", id)?;
        position.validate()?;
        match self.positions.get(self.junctions.intern(id) as usize) {
            None => self.positions.push(position),
            Some(earlier) if *earlier != position => return Err(repeated("junction", id)),
            Some(_) => {}
        }
        Ok(())
    }

    /// Adds a two-way road between junctions. Of several between the same two, the shortest stands.
    pub fn road(&mut self, source: &str, target: &str, length_m: f64) -> Result<(), FieldError> {
        let ends =
            [junction_named(&self.junctions, "source", source)?, junction_named(&self.junctions, "target", target)?];
        if !(0.0..=LONGEST_ROAD_M).contains(&length_m) {
            let fix = format!("give metres, from 0 to {LONGEST_ROAD_M}");
            return Err(FieldError::new("length", format!("{length_m} is out of range; {fix}")));
        }
        self.roads.push(Road { ends, length_m: length_m.abs() });
        Ok(())
    }

    /// Adds a place. An id given twice with different values is an error, but for its name, of which the first stands.
    /// Without roads, `node` is ignored.
    pub fn place(&mut self, place: Place) -> Result<(), FieldError> {
        place.validate()?;
        let junction = match &place.node {
            Some(node) if !self.positions.is_empty() => Some(junction_named(&self.junctions, "node", node)?),
            _ => None,
        };
        let address = place.known_position().map(|position| (position, junction));
        let number = self.places.intern(&place.id);
        match self.addresses.get(number.index()) {
            None => {
                self.addresses.push(address);
                self.keywords.set(number, Some(&place.keywords));
            }
            Some(earlier) if *earlier == address && self.keywords.are(number, &place.keywords) => {}
            Some(_) => return Err(repeated("place", &place.id)),
        }
        if self.place_names.get(&place.id).is_none() {
            self.place_names.set(&place.id, place.name.as_deref());
        }
        Ok(())
    }

    /// Prepares the network for searching.
    pub fn build(self) -> Network {
        self.build_while(|_| {})
    }

    /// Builds, calling `add_friendships` while the roads are prepared. It may add nothing but friendships.
    pub(crate) fn build_while(self, add_friendships: impl FnOnce(&mut Self) + Send) -> Network {
        let Self { users, general, topics, junctions, positions, roads, places, keywords, addresses, .. } = self;
        let ((friendships, users), distances) = rayon::join(
            || {
                let mut social = Self { users, general, topics, ..Self::default() };
                add_friendships(&mut social);
                social.topics.insert(String::new(), social.general);
                (Friendships::from_rows(social.users.len(), social.topics), social.users)
            },
            || {
                let roads = (!positions.is_empty()).then(|| Arc::new(Roads::build(junctions, positions, roads)));
                Distances::new(roads, &Vec::from_iter(addresses.iter().flatten().copied()))
            },
        );
        let mut site_numbers = 0..;
        let mut network = Network {
            users,
            places,
            friendships: Arc::new(friendships),
            keywords: Arc::new(keywords),
            distances: Arc::new(distances),
            sites: Arc::new(addresses.iter().map(|address| address.and_then(|_| site_numbers.next())).collect()),
            site_count: addresses.iter().flatten().count(),
            removed: Arc::default(),
            merged: Arc::default(),
            originals: Default::default(),
            user_names: self.user_names,
            place_names: self.place_names,
            fingerprint: 0,
        };
        network.fingerprint = fingerprint(&network);
        network
    }
}

fn repeated(thing: &str, id: &str) -> FieldError {
    FieldError::new("id", format!("{thing} {id:?} is listed earlier with other values; keep one row for each id"))
}

/// Adds up a hash of each fact, so that their order does not matter. The sum is stored, so it must not change.
fn fingerprint(network: &Network) -> u64 {
    let hash = |words: &[u64]| {
        let mut bytes = [0; 32];
        for (chunk, word) in bytes.chunks_mut(8).zip(words) {
            chunk.copy_from_slice(&word.to_le_bytes());
        }
        xxh3_64(&bytes)
    };
    let named = |name: &str| xxh3_64(name.as_bytes());
    let at =
        |id: &str, position: Position, extra| hash(&[named(id), position.lat.to_bits(), position.lon.to_bits(), extra]);
    let mut sum = 0_u64;
    let mut add = |fact: u64| sum = sum.wrapping_add(fact);

    let users: Vec<u64> = network.users.iter().map(named).collect();
    for (&id, user) in users.iter().zip(network.users.numbers()) {
        let friends = network.friendships.of(user).iter().map(|&friend| users[friend.index()]);
        add(hash(&[id, friends.fold(0, u64::wrapping_add)]));
        for (topic, influences) in network.friendships.topics() {
            let edges = influences.outgoing(user).iter();
            let edges = edges.map(|edge| (users[edge.user.index()] | 1).wrapping_mul(u64::from(edge.cost) + 1));
            add(hash(&[id, named(topic), edges.fold(0, u64::wrapping_add)]));
        }
    }
    for place in network.places.iter().filter_map(|id| network.place(id)) {
        let mut words = Xxh3::new();
        for word in place.node.iter().chain(&place.keywords) {
            words.update(&named(word).to_le_bytes());
        }
        add(at(&place.id, place.position, words.digest()));
    }
    if let Some(roads) = network.distances.roads() {
        for (id, &position) in roads.names.iter().zip(&roads.positions) {
            add(at(id, position, 0));
        }
        for road in &roads.roads {
            let [a, b] = road.ends.map(|end| named(roads.names.name(end)));
            add(hash(&[a, b, road.length_m.to_bits()]));
        }
    }
    sum
}
