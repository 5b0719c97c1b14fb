//! What a reader of member events knows.

use std::collections::{BTreeMap, BTreeSet};

use crate::engine::model::{MemberEvent, MemberEventKind};

#[derive(Default)]
pub struct MemberStates {
    /// By query, user and place: the group, and whether they are at risk.
    states: BTreeMap<(String, String, Option<String>), (String, bool)>,
    ids: BTreeSet<String>,
}

impl MemberStates {
    /// Panics at a repeat, or at an event that cannot come next.
    pub fn apply(&mut self, event: &MemberEvent) {
        let MemberEvent { id, kind, query, user, group, place, from, because, at_risk, .. } = event.clone();
        assert!(self.ids.insert(id), "an id is used again: {event:?}");
        let key = (query, user, place);
        let before = self.states.remove(&key);
        let fits = match (kind, &before) {
            (MemberEventKind::Joined, None) => !at_risk,
            (MemberEventKind::Left, Some((was_in, _))) => *was_in == group && because.is_some(),
            (MemberEventKind::Moved, Some((was_in, was))) => {
                Some(was_in) == from.as_ref() && *was_in != group && *was == at_risk
            }
            (MemberEventKind::AtRisk, Some((was_in, false))) => *was_in == group && at_risk,
            (MemberEventKind::Recovered, Some((was_in, true))) => *was_in == group && !at_risk,
            _ => false,
        };
        assert!(fits, "{event:?} cannot follow {before:?}");
        if kind != MemberEventKind::Left {
            self.states.insert(key, (group, at_risk));
        }
    }

    /// Each group and member of it, with whether they are at risk.
    pub fn members(&self) -> BTreeMap<(String, String), bool> {
        self.states.iter().map(|((_, user, _), (group, at_risk))| ((group.clone(), user.clone()), *at_risk)).collect()
    }
}
