//! The visit log and sliding counts. Interface only: the bodies are not written yet.
#![allow(unused_variables, dead_code)]
use crate::model::*;

/// A check-in with its ids numbered.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Visit {
    pub time: Time,
    pub user: u32,
    pub place: u32,
}

/// A copy of the kept visits that shares their memory, so it is cheap to take and can be written out on another thread.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Image {
    pub clock: Option<Time>,
    /// In time order. They number users and places by position in the lists below.
    pub visits: Vec<std::sync::Arc<Vec<Visit>>>,
    /// A removed user's id is blank.
    pub users: Vec<String>,
    pub places: Vec<String>,
    /// The hash of each event id, with the visit that stands for it.
    pub events: Vec<(u128, Visit)>,
}

/// What became of some check-ins.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Intake {
    /// Kept, including the late ones and those at unknown places.
    pub kept: u64,
    /// Kept, though dated before the clock.
    pub late: u64,
    /// Kept, but not counted until the place is known.
    pub unknown_place: u64,
    /// Dropped: older than the history.
    pub too_old: u64,
    /// Dropped: the event id was seen before.
    pub duplicate: u64,
    /// Dropped: the user was removed.
    pub removed_user: u64,
}
