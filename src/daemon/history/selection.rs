//! Which changes a request wants.

use memchr::memmem;

use crate::daemon::records::to_json;
use crate::engine::model::{Change, ChangeKind, Time, parse_group_id};

/// Every condition that is set must hold. The default selects everything.
#[derive(Debug, Clone, Default)]
pub(crate) struct Selection {
    /// A query, with its groups, or one group.
    pub id: Option<String>,
    /// Whether `id` is a query that has had groups.
    pub has_groups: bool,
    /// Whether to add the changes by which other groups split from `id`, or merged into it.
    pub related: bool,
    pub members_only: bool,
    /// Empty for all.
    pub kinds: Vec<ChangeKind>,
    /// Every id of one user, and of one place. Each is empty for any.
    pub user_ids: Vec<String>,
    pub place_ids: Vec<String>,
    pub since: Option<Time>,
    pub until: Option<Time>,
}

impl Selection {
    pub(super) fn wants(&self, change: &Change) -> bool {
        let is_related = || self.related && (change.split_from == self.id || change.merged_into == self.id);
        let names = |ids: &[String], added: &[String], removed: &[String]| {
            ids.is_empty() || ids.iter().any(|id| added.binary_search(id).is_ok() || removed.binary_search(id).is_ok())
        };
        (self.id.is_none() || self.owns(change) || is_related())
            && (!self.members_only || change.touches_members())
            && (self.kinds.is_empty() || self.kinds.contains(&change.kind))
            && names(&self.user_ids, &change.users_added, &change.users_removed)
            && names(&self.place_ids, &change.places_added, &change.places_removed)
            && self.since.is_none_or(|since| change.at >= since)
            && self.until.is_none_or(|until| change.at <= until)
    }

    fn owns(&self, change: &Change) -> bool {
        self.id.as_ref().is_some_and(|id| change.query == *id || change.group_of.as_ref() == Some(id))
    }

    /// Whether nothing is wanted that was published before this change's transaction. Within one query `at` never goes
    /// back, but among queries it does, since a hard one lags.
    pub(super) fn begins_at(&self, change: &Change) -> bool {
        let is_first = change.seq == 1 && !self.has_groups && change.group_of != self.id;
        self.owns(change) && (is_first || self.since.is_some_and(|since| change.at < since))
    }

    /// Whether the wanted changes have more than one key.
    pub(super) fn spans_keys(&self) -> bool {
        self.id.is_none() || self.has_groups || self.related
    }

    /// A test of a record's key and value which passes over most of those that need not be parsed.
    pub(super) fn prefilter(&self) -> impl Fn(&[u8], &[u8]) -> bool + use<'_> {
        let finder = |json: Vec<u8>| memmem::Finder::new(&json).into_owned();
        let mention = self.id.as_ref().filter(|_| self.related).map(|id| finder(to_json(id)));
        let [users, places] =
            [&self.user_ids, &self.place_ids].map(|ids| Vec::from_iter(ids.iter().map(|id| finder(to_json(id)))));
        let kinds: Vec<_> = self.kinds.iter().map(|kind| finder(to_json(kind))).collect();
        move |key, value| {
            let is_in = |finder: &memmem::Finder| finder.find(value).is_some();
            // One query's own changes are all parsed, since any of them may be where its history begins.
            let Some(id) = &self.id else {
                return [&users, &places, &kinds].iter().all(|any| any.is_empty() || any.iter().any(is_in));
            };
            let is_its_group =
                || str::from_utf8(key).ok().and_then(parse_group_id).is_some_and(|(query, _)| query == id);
            key == id.as_bytes() || is_its_group() || mention.as_ref().is_some_and(is_in)
        }
    }
}
