//! The parts of a check-in, by which settings, errors and warnings name them.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    User,
    Place,
    Time,
    EventId,
}

impl Part {
    pub fn setting(self) -> &'static str {
        match self {
            Self::User => "fields.user",
            Self::Place => "fields.place",
            Self::Time => "fields.time",
            Self::EventId => "fields.event_id",
        }
    }
}
