//! Friendships, places and roads. Interface only: the bodies are not written yet.
#![allow(unused_variables, dead_code)]
use crate::model::*;

/// Collects a network, row by row. Add junctions before the roads and places that name them.
#[derive(Default)]
pub struct NetworkBuilder {}
impl NetworkBuilder {
    /// An empty network.
    pub fn new() -> Self {
        Self {}
    }
    /// Adds a friendship with influence 1 both ways. A user's friendship with themselves is ignored.
    pub fn friendship(&mut self, a: &str, b: &str) -> Result<(), FieldError> {
        todo!()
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
        todo!()
    }
    /// Adds a road junction. An id given twice with different positions is an error.
    pub fn junction(&mut self, id: &str, position: Position) -> Result<(), FieldError> {
        todo!()
    }
    /// Adds a two-way road between junctions.
    pub fn road(&mut self, source: &str, target: &str, length_m: f64) -> Result<(), FieldError> {
        todo!()
    }
    /// Adds a place. An id given twice with different values is an error. Without roads, `node` is ignored.
    pub fn place(&mut self, place: Place) -> Result<(), FieldError> {
        todo!()
    }
    /// Prepares the network for searching.
    pub fn build(self) -> Network {
        todo!()
    }
}

/// How many of each thing a network holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
pub struct Summary {
    pub users: usize,
    pub friendships: usize,
    pub places: usize,
    pub keywords: usize,
    pub junctions: usize,
    pub roads: usize,
}

/// Friendships, places and roads.
#[derive(Clone)]
pub struct Network {}
impl Network {
    /// The distance between two places in metres: infinite where no road joins them, and `None` if either is unknown.
    pub fn distance_m(&self, from: &str, to: &str) -> Option<f64> {
        todo!()
    }
    pub(crate) fn summary(&self) -> Summary {
        todo!()
    }
    /// A hash of what was built, whatever the order of its rows. Updates leave it alone.
    pub(crate) fn fingerprint(&self) -> u64 {
        todo!()
    }
    pub(crate) fn has_place(&self, id: &str) -> bool {
        todo!()
    }
    /// A place's position and folded keywords.
    pub(crate) fn place(&self, id: &str) -> Option<Place> {
        todo!()
    }
    /// Each place with the length of its access leg in metres, which is 0 without roads.
    pub(crate) fn access_legs_m(&self) -> impl Iterator<Item = (&str, f64)> {
        std::iter::empty()
    }
    /// A user's friends.
    pub(crate) fn friends_of(&self, user: &str) -> impl Iterator<Item = &str> {
        std::iter::empty()
    }
    /// Each keyword, with the number of places that have it.
    pub(crate) fn keyword_counts(&self) -> impl Iterator<Item = (&str, usize)> {
        std::iter::empty()
    }
    /// The road segments that touch a box.
    pub(crate) fn roads_within(
        &self,
        south_west: Position,
        north_east: Position,
    ) -> impl Iterator<Item = [Position; 2]> {
        std::iter::empty()
    }
    /// What a query names that the network does not have yet: its seed, keywords or topic.
    pub(crate) fn warnings(&self, query: &Query) -> Vec<String> {
        todo!()
    }
}
