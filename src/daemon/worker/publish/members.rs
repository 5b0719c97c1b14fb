//! Member events. Each goes in the same transaction as the community's record that says it has been written.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Publishing, Steps, TransactionDraft};
use crate::daemon::records::Published;
use crate::daemon::worker::state::epoch::Update;
use crate::engine::analysis::members::{Transition, announce_members, announce_risks};
use crate::engine::model::{Announced, Cause, Community};

/// So many members' risks are reviewed before a batch's changes are sent, which takes about a millisecond.
const REVIEWS_WITH_CHANGES: usize = 300;
/// So many more after them, before the loop reads again.
const REVIEWS_AFTER_CHANGES: usize = 20_000;

impl Publishing<'_> {
    /// Adds one query's changes and the events that follow from them, and says whether they were added.
    pub(super) fn add_steps_with_member_events(
        &mut self,
        draft: &mut TransactionDraft,
        query: &str,
        mut steps: Steps,
        cause: Cause,
    ) -> bool {
        let each_place = self.catalog.evaluated_query(query).is_some_and(|query| query.each_place);
        let mut before: BTreeMap<String, Arc<Published>> = BTreeMap::new();
        for (_, change) in &steps {
            let unpublished = || Arc::new(Published::new(Community::unpublished(&change.query), None));
            before.insert(
                change.query.clone(),
                self.epoch.published(&change.query, self.shared).unwrap_or_else(unpublished),
            );
        }
        // A community that has not changed may be from before events were turned on, or before `each_place` was edited.
        let mut revisions: Vec<Published> = Vec::new();
        if self.epoch.unannounced.contains(query) {
            for record in self.epoch.communities(query, self.shared) {
                let Community { answer, announced, .. } = &record.community;
                let place_of = |announced: &Announced| announced.place.clone();
                let is_outdated =
                    announced.as_deref().map(place_of) != Announced::of(answer, each_place).as_deref().map(place_of);
                if is_outdated && !before.contains_key(record.id()) {
                    revisions.push(Published::clone(&record));
                }
                before.insert(record.id().to_owned(), record);
            }
        }

        let mut transitions = Vec::new();
        for (after, change) in &mut steps {
            let (before, left_because) = (&before[&change.query].community, change.left_because.clone());
            transitions.push(Transition { before, after, left_because, at: change.at, cause });
        }
        let at = self.shared.monitor.read().now();
        for revision in &mut revisions {
            revision.community.revision += 1;
            let (before, after) = (&before[revision.id()].community, &mut revision.community);
            transitions.push(Transition { before, after, left_because: BTreeMap::new(), at, cause });
        }
        let events = announce_members(&mut transitions, each_place, self.shared.monitor.read().network());

        let revisions = revisions.into_iter().map(|revision| Update { published: Arc::new(revision), change: None });
        if !self.add_updates(draft, query, steps.into_iter().map(Update::of).chain(revisions).collect(), &events) {
            return false;
        }
        self.epoch.unannounced.remove(query);
        for (id, before) in before {
            let Some(now) = self.epoch.published(&id, self.shared) else { continue };
            let cause = if before.community.has_unannounced_members() { Cause::Start } else { cause };
            self.epoch.risks.note_community(&before.community.answer.users, &now.community, cause);
        }
        true
    }

    /// Adds the risk events that are due after an evaluation. If there are many to look for, the changes go first.
    pub(super) fn add_risks(&mut self, draft: &mut TransactionDraft) {
        if !self.config.topics.has_member_events || self.read.clock.is_none() {
            return;
        }
        self.epoch.risks.note_touches(&mut self.shared.monitor.write());
        self.review_risks(draft, if self.read.backfill.is_some() { usize::MAX } else { REVIEWS_WITH_CHANGES });
        if self.epoch.risks.is_behind() {
            if !draft.records.is_empty() && self.has_room_to_send() {
                self.send(std::mem::take(draft));
            }
            self.review_risks(draft, REVIEWS_AFTER_CHANGES);
        }
    }

    fn review_risks(&mut self, draft: &mut TransactionDraft, most: usize) {
        let monitor = self.shared.monitor.read();
        let (at, cause) = (monitor.now(), self.usual_cause());
        let found = self.epoch.risks.review(&monitor, cause, most);
        drop(monitor);
        for (id, changes) in found {
            let Some(record) = self.epoch.published(&id, self.shared) else { continue };
            let mut revision = Published::clone(&record);
            let events = announce_risks(&mut revision.community, changes, at);
            let update = Update { published: Arc::new(revision), change: None };
            self.add_updates(draft, record.community.answer.query_id(), vec![update], &events);
        }
    }
}
