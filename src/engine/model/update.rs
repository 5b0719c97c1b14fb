//! The things that a network is made of, and changes to them.

use super::{FieldError, check_id};

/// A point on the Earth, in degrees.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Position {
    /// North of the equator, from -90 to 90.
    pub lat: f64,
    /// East of Greenwich, from -180 to 180.
    pub lon: f64,
}

impl Position {
    pub(crate) fn validate(self) -> Result<(), FieldError> {
        for (field, degrees, most) in [("lat", self.lat, 90.0), ("lon", self.lon, 180.0)] {
            if !(-most..=most).contains(&degrees) {
                let fix = format!("give degrees from -{most} to {most}, and check that lat and lon are not swapped");
                return Err(FieldError::new(field, format!("{degrees} is out of range; {fix}")));
            }
        }
        Ok(())
    }
}

/// Somewhere that users check in.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Place {
    /// The id that check-ins name.
    pub id: String,
    /// Where it is. That of a place which was read without one means nothing.
    pub position: Position,
    pub(crate) has_position: bool,
    /// What kind of place it is. There may be none.
    pub keywords: Vec<String>,
    /// The road junction that it sits on. Without one, it joins the nearest road.
    pub node: Option<String>,
    /// What people call it.
    pub name: Option<String>,
}

impl Place {
    /// A place that joins the nearest road.
    pub fn new(
        id: impl Into<String>,
        position: Position,
        keywords: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let keywords = keywords.into_iter().map(Into::into).collect();
        Self { id: id.into(), position, has_position: true, keywords, node: None, name: None }
    }

    /// A place that may have no position.
    pub(crate) fn at(
        id: impl Into<String>,
        position: Option<Position>,
        keywords: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let place = Self::new(id, position.unwrap_or(Position { lat: 0.0, lon: 0.0 }), keywords);
        Self { has_position: position.is_some(), ..place }
    }

    pub(crate) fn known_position(&self) -> Option<Position> {
        self.has_position.then_some(self.position)
    }

    pub(crate) fn validate(&self) -> Result<(), FieldError> {
        check_id("id", &self.id)?;
        self.position.validate()
    }
}

/// Two friends, and their influence on each other from 0 to 1.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Friendship {
    /// One friend.
    pub source: String,
    /// The other.
    pub target: String,
    /// The influence of `source` on `target`.
    pub influence: f64,
    /// The influence of `target` on `source`.
    pub reverse_influence: f64,
    /// Influences for single topics. On any other topic these two have none.
    pub topics: Vec<TopicInfluence>,
}

/// The influences of a friendship on one topic.
#[derive(Debug, Clone, PartialEq)]
pub struct TopicInfluence {
    /// The name by which a query selects it.
    pub topic: String,
    /// The influence of `source` on `target`.
    pub influence: f64,
    /// The influence of `target` on `source`.
    pub reverse_influence: f64,
}

impl Friendship {
    /// A friendship with influence 1 both ways.
    pub fn new(source: impl Into<String>, target: impl Into<String>) -> Self {
        Self {
            source: source.into(),
            target: target.into(),
            influence: 1.0,
            reverse_influence: 1.0,
            topics: Vec::new(),
        }
    }

    pub(crate) fn validate(&self) -> Result<(), FieldError> {
        check_id("source", &self.source)?;
        check_id("target", &self.target)?;
        self.topics.iter().try_for_each(|topic| check_id("topic", topic.topic.trim()))?;
        let topics = self.topics.iter().map(|topic| (topic.influence, topic.reverse_influence));
        topics.chain([(self.influence, self.reverse_influence)]).try_for_each(|(forward, reverse)| {
            Self::check_influence("influence", forward)?;
            Self::check_influence("reverse_influence", reverse)
        })
    }

    pub(crate) fn check_influence(field: &str, influence: f64) -> Result<(), FieldError> {
        if (0.0..=1.0).contains(&influence) {
            return Ok(());
        }
        Err(FieldError::new(field, format!("{influence} is out of range; give a number from 0 to 1")))
    }
}

/// A change to the network. It replaces all that was said of that thing before.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum NetworkUpdate {
    /// Adds a friendship or replaces it, in both directions.
    SetFriendship(Friendship),
    /// Ends the friendship between two users.
    RemoveFriendship(String, String),
    /// Adds a place or replaces it.
    SetPlace(Place),
    /// Removes a place. Its visits are kept, and count again if it returns.
    RemovePlace(String),
    /// Forgets a user for good: name, friendships and visits, past and future.
    RemoveUser(String),
    /// Gives a user a name to be shown by, or with `None` takes it away. A removed user gets none.
    NameUser(String, Option<String>),
    /// Makes all that was or will be said of the first id count for the second user, or with `None` undoes that.
    /// Visits follow at the next advance.
    ///
    /// An alias that would close a circle is an error. It still replaces that id's earlier alias, and takes effect
    /// if the circle is broken.
    AliasUser(String, Option<String>),
    /// The same for places.
    AliasPlace(String, Option<String>),
}
