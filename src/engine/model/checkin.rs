//! One visit.

use std::borrow::Cow;

use super::Time;

/// A user's visit to a place. It borrows its ids where it can, so that parsing need not allocate.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct CheckIn<'a> {
    /// Who visited.
    pub user: Cow<'a, str>,
    /// Where.
    pub place: Cow<'a, str>,
    /// When.
    pub time: Time,
    /// Check-ins with the same event id, user and place count once, as the earliest of them.
    pub event_id: Option<Cow<'a, str>>,
}

impl<'a> CheckIn<'a> {
    /// A check-in with no event id.
    pub fn new(user: impl Into<Cow<'a, str>>, place: impl Into<Cow<'a, str>>, time: Time) -> Self {
        Self { user: user.into(), place: place.into(), time, event_id: None }
    }

    pub(crate) fn into_owned(self) -> CheckIn<'static> {
        let event_id = self.event_id.map(|id| id.into_owned().into());
        CheckIn { event_id, ..CheckIn::new(self.user.into_owned(), self.place.into_owned(), self.time) }
    }
}
