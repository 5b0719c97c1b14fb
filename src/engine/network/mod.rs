//! Friendships, places and roads: all that a community depends on besides visits.

mod aliases;
mod builder;
mod display_names;
mod distance;
mod friendships;
mod gap;
mod keywords;
mod names;
mod reach;
mod triangles;
mod update;

use std::fmt;
use std::sync::Arc;

use fixedbitset::FixedBitSet;
use schemars::JsonSchema;
use serde::Serialize;

pub(crate) use self::aliases::MergedIds;
use self::aliases::Originals;
pub use self::builder::NetworkBuilder;
pub(crate) use self::display_names::DisplayNames;
use self::display_names::NameTable;
use self::distance::Distances;
pub(crate) use self::distance::{SiteIx, VisitedPlaces, great_circle_m};
pub(crate) use self::friendships::{Cost, Friendships, Influences, cost_limit, in_common, influence_of};
pub(crate) use self::gap::{Gap, NoGap};
use self::keywords::Keywords;
pub(crate) use self::keywords::Wanted;
use self::names::Names;
pub(crate) use self::names::Renumbering;
pub(crate) use self::reach::{Reach, reaching};
pub(crate) use self::triangles::{Triangles, UserSet};
pub(crate) use self::update::Edit;
use crate::engine::model::{ANY_KEYWORD, FieldError, Place, Position, Query, count, fold_keyword, nearest};
pub(crate) use crate::engine::storage::{PlaceIx, UserIx};

/// How many of each thing a network holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Summary {
    /// Users who have a friend.
    pub users: usize,
    /// Pairs of friends.
    pub friendships: usize,
    /// Known places.
    pub places: usize,
    /// Different keywords of those places.
    pub keywords: usize,
    /// Road junctions.
    pub junctions: usize,
    /// Roads between junctions.
    pub roads: usize,
}

/// Friendships, places and roads. A [`NetworkBuilder`] makes one. A copy shares memory with it until either changes.
#[derive(Clone)]
pub struct Network {
    /// Every user and place that the network or a kept check-in names.
    pub(crate) users: Names<UserIx>,
    pub(crate) places: Names<PlaceIx>,
    pub(crate) friendships: Arc<Friendships>,
    pub(crate) keywords: Arc<Keywords>,
    pub(crate) distances: Arc<Distances>,
    /// Where each known place stands, if it has a position.
    sites: Arc<Vec<Option<SiteIx>>>,
    site_count: usize,
    /// Which users are forgotten for good.
    removed: Arc<Vec<bool>>,
    pub(crate) merged: Arc<MergedIds>,
    originals: Originals,
    user_names: NameTable,
    place_names: NameTable,
    fingerprint: u64,
}

/// Shows sizes, since the whole could fill a log and holds customers' ids.
impl fmt::Debug for Network {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("Network")
            .field("friendships", &self.friendships.count())
            .field("places", &self.known_places().count())
            .finish_non_exhaustive()
    }
}

impl Network {
    /// The distance between two places in metres: infinite where no road joins them, and `None` if
    /// either is unknown or has no position.
    pub fn distance_m(&self, from: &str, to: &str) -> Option<f64> {
        Some(self.distances.metres(self.site(self.place_number(from)?)?, self.site(self.place_number(to)?)?))
    }

    /// A copy for a search whose query is resolved already: it cannot look up a user or a place by id.
    pub(crate) fn frozen(&self) -> Self {
        Self { users: self.users.for_naming(), places: self.places.for_naming(), ..self.clone() }
    }

    pub(crate) fn known_places(&self) -> impl Iterator<Item = PlaceIx> {
        self.places.numbers().filter(|&place| self.keywords.is_known(place))
    }

    /// For each place, the positions in `users` of those who are too far from it. Nobody is too far from a place that has
    /// no position. Exact measurements are paid for out of `steps`, and `None` says that they are too few.
    pub(crate) fn too_far(
        &self,
        users: &[VisitedPlaces],
        places: &[PlaceIx],
        limit_m: f64,
        steps: &mut u64,
    ) -> Option<Vec<FixedBitSet>> {
        let sites: Vec<_> = places.iter().filter_map(|&place| self.site(place)).collect();
        let mut measured = self.distances.too_far_within(users, &sites, limit_m, steps)?.into_iter();
        let nobody = || FixedBitSet::with_capacity(users.len());
        Some(
            places.iter().map(|&place| self.site(place).and_then(|_| measured.next()).unwrap_or_else(nobody)).collect(),
        )
    }

    /// Where a place stands, if it is known and has a position.
    pub(crate) fn site(&self, place: PlaceIx) -> Option<SiteIx> {
        *self.sites.get(place.index())?
    }

    pub(crate) fn is_removed(&self, user: UserIx) -> bool {
        self.removed.get(user.index()) == Some(&true)
    }

    /// Whether this id is removed, or another of the same user.
    pub(crate) fn is_forgotten(&self, user: UserIx) -> bool {
        self.is_removed(user) || self.merged.user(user).is_none()
    }

    pub(crate) fn has_removed(&self, id: &str) -> bool {
        !self.removed.is_empty() && self.users.find(id).is_some_and(|user| self.is_forgotten(user))
    }

    pub(crate) fn summary(&self) -> Summary {
        let roads = self.distances.roads();
        Summary {
            users: self.users.numbers().filter(|&user| !self.friendships.of(user).is_empty()).count(),
            friendships: self.friendships.count(),
            places: self.known_places().count(),
            keywords: self.keyword_counts().count(),
            junctions: roads.map_or(0, |roads| roads.positions.len()),
            roads: roads.map_or(0, |roads| roads.roads.len()),
        }
    }

    /// A hash of what was built, whatever the order of its rows. Updates leave it alone.
    pub(crate) fn fingerprint(&self) -> u64 {
        self.fingerprint
    }

    pub(crate) fn has_place(&self, id: &str) -> bool {
        self.place_number(id).map_or(self.keywords.takes_any_place(), |place| self.keywords.is_known(place))
    }

    /// A known place, with its keywords folded and in byte order.
    pub(crate) fn place(&self, id: &str) -> Option<Place> {
        let number = self.place_number(id).filter(|&place| self.keywords.is_known(place))?;
        let id = self.places.name(number);
        let (position, junction) = self.site(number).map(|site| self.distances.address(site)).unzip();
        let mut place = Place::at(id, position, self.keywords.of(number).iter().map(|&it| self.keywords.name(it)));
        place.keywords.sort_unstable();
        place.node = self.distances.roads().zip(junction.flatten()).map(|(roads, it)| roads.names.name(it).to_owned());
        place.name = self.place_name(id).map(str::to_owned);
        Some(place)
    }

    /// Each place with the length of its access leg in metres, which is 0 without roads.
    pub(crate) fn access_legs_m(&self) -> impl Iterator<Item = (&str, f64)> {
        self.places.iter().zip(&*self.sites).filter_map(|(id, site)| Some((id, self.distances.leg_m((*site)?))))
    }

    /// The number of a user who has a friend. Nobody else can be a member.
    pub(crate) fn befriended(&self, id: &str) -> Option<UserIx> {
        self.user_number(id).filter(|&user| !self.friendships.of(user).is_empty())
    }

    /// A user's friends.
    pub(crate) fn friends_of(&self, user: &str) -> impl Iterator<Item = &str> {
        let friends = self.user_number(user).map_or(&[][..], |user| self.friendships.of(user));
        friends.iter().map(|&friend| self.users.name(friend))
    }

    /// Each keyword, with the number of places that have it.
    pub(crate) fn keyword_counts(&self) -> impl Iterator<Item = (&str, usize)> {
        self.keywords.counts()
    }

    /// The road segments that touch a box.
    pub(crate) fn roads_within(
        &self,
        south_west: Position,
        north_east: Position,
    ) -> impl Iterator<Item = [Position; 2]> {
        self.distances.roads().into_iter().flat_map(move |roads| roads.within(south_west, north_east))
    }

    /// What a query names that the network does not have yet: its seed, keywords or topic.
    pub(crate) fn warnings(&self, query: &Query) -> Vec<String> {
        let mut warnings = Vec::new();
        if !query.is_every_group() && self.friends_of(&query.user).next().is_none() {
            warnings.push(format!("user {:?} is unknown or has no friends, so has no community yet", query.user));
        }
        warnings.extend(self.keyword_warnings(query));
        warnings
    }

    /// The same for its keywords, places, positions and topic alone.
    pub(crate) fn keyword_warnings(&self, query: &Query) -> Vec<String> {
        let hint = |near: Option<&str>| near.map(|near| format!("; did you mean {near:?}?")).unwrap_or_default();
        let mut warnings = Vec::new();
        for keyword in query.keywords.iter().filter(|it| it.trim() != ANY_KEYWORD && self.keywords.find(it).is_none()) {
            let near = nearest(keyword, self.keyword_counts().map(|(name, _)| name));
            warnings.push(format!("no place has the keyword {keyword:?}{}", hint(near)));
        }
        let unknown: Vec<_> = query.places.iter().filter(|place| !self.has_place(place)).collect();
        if let Some(first) = unknown.first() {
            warnings.push(format!(
                "`places` names {} that the network lacks, such as {first:?}",
                count(unknown.len(), "place")
            ));
        }
        if query.max_distance_m.is_some() {
            warnings.extend(self.warning_of_missing_positions());
        }
        if let Some(topic) = &query.topic
            && self.friendships.influences(&fold_keyword(topic)).is_none()
        {
            let near = nearest(topic, self.friendships.topics().map(|(name, _)| name));
            warnings.push(format!("no friendship has an influence on the topic {topic:?}{}", hint(near)));
        }
        warnings
    }

    fn warning_of_missing_positions(&self) -> Option<String> {
        let mut lacking = self.known_places().filter(|&place| self.site(place).is_none());
        let first = lacking.next();
        let which = match first {
            None if !self.keywords.takes_any_place() => return None,
            Some(first) if self.site_count > 0 => {
                format!("{}, such as {:?}", count(1 + lacking.count(), "place"), self.places.name(first))
            }
            _ => "the places".to_owned(),
        };
        Some(format!("`max_distance_m` needs positions, and ignores those without one: {which}; give them lat and lon"))
    }
}

fn junction_named(junctions: &Names, field: &str, id: &str) -> Result<u32, FieldError> {
    junctions.find(id).ok_or_else(|| {
        let shown: String = id.chars().take(60).collect();
        FieldError::new(
            field,
            format!("no road junction has the id {shown:?}; add it to road_nodes.csv, or correct it"),
        )
    })
}
