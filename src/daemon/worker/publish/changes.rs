//! Turning answers into changes and their records.
//!
//! A query's groups are published in the query's own partition of the communities topic, so they have one owner, and a
//! split or a merge is in one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::oversized::Fitting;
use super::{Publishing, Steps, TransactionDraft};
use crate::daemon::kafka::{Outgoing, OutputTopic, Partitioning};
use crate::daemon::records::{Published, member_key, to_json};
use crate::daemon::worker::state::epoch::{Batch, Update};
use crate::engine::model::{Cause, Change, ChangeKind, Community, MemberEvent, MemberEventKind, Time};
use crate::engine::monitor::{Report, Step};

impl Update {
    pub(super) fn of((community, change): (Community, Change)) -> Self {
        Self { published: Arc::new(Published::new(community, Some(&change))), change: Some(change) }
    }

    pub(super) fn without_reasons(self) -> Self {
        let Some(change) = self.change else { return self };
        Self::of((self.published.community.clone(), Change { left_because: BTreeMap::new(), ..change }))
    }
}

impl Publishing<'_> {
    /// Adds the changes that a round's evaluations make.
    pub(super) fn add_reports(&mut self, draft: &mut TransactionDraft, reports: Vec<Report>) {
        let mut resumed: Option<String> = None;
        for report in reports {
            let query = report.query_id().to_owned();
            self.epoch.unanswered.remove(&query);
            if resumed.as_ref() == Some(&query) || self.add_report(draft, &query, report) {
                continue;
            }
            if self.catalog.evaluated_query(&query).is_some_and(|it| it.follows()) {
                // None of it went out. The monitor must go back to what subscribers know, and its later answer is void.
                self.epoch.held.remove(&query);

                let published = self.epoch.last_published(&query, self.shared);
                self.shared.monitor.write().resume(&query, published);
                resumed = Some(query);
            }
        }
    }

    /// Says whether its answers were added.
    fn add_report(&mut self, draft: &mut TransactionDraft, query: &str, report: Report) -> bool {
        let partition = self.partition_of(query);
        let cause = self.epoch.causes.of(partition, query).unwrap_or(self.usual_cause());
        let (mut steps, proofs) = self.steps_to(self.with_held_answers(query, report), cause);
        let fitting = self.hold_oversized(query, &mut steps);
        if matches!(fitting, Fitting::AfterResuming) {
            self.batch.get_or_insert(Batch { began: self.host.uptime(), sent: None });
            return false;
        }
        let is_added = self.add_updates(draft, query, proofs, &[]) && self.add_steps(draft, query, steps, cause);
        match fitting {
            Fitting::Part(problem) => self.note_failing(query.to_owned(), problem),
            _ if is_added => _ = self.shared.status.write().failing.remove(query),
            _ => {}
        }
        if is_added && self.epoch.causes.forget(partition, query) {
            // An answer that changes nothing must be on record too, or a successor would wait for another.
            draft.partitions.insert(partition);
        }
        is_added
    }

    /// Dissolves a deleted query's community and its groups.
    pub(super) fn add_deletion(&mut self, draft: &mut TransactionDraft, query: &str) {
        self.epoch.unannounced.remove(query);
        self.delete(draft, query, self.epoch.communities(query, self.shared));
    }

    /// Dissolves the groups that a query had before it was given a seed.
    pub(super) fn add_deletion_of_groups(&mut self, draft: &mut TransactionDraft, query: &str) {
        let is_unannounced = self.epoch.unannounced.remove(query);
        self.delete(draft, query, self.epoch.groups(query, self.shared));
        if is_unannounced {
            self.epoch.unannounced.insert(query.to_owned());
        }
    }

    fn delete(&mut self, draft: &mut TransactionDraft, query: &str, records: Vec<Arc<Published>>) {
        for ended in self.epoch.revivable_groups(query, self.shared) {
            self.revise_ended_group(draft, &ended, None);
        }
        let mut steps = Steps::new();
        for mut community in records.iter().map(|record| record.community.clone()) {
            if let Some(change) = community.delete(self.read.clock.unwrap_or(Time::MIN)) {
                steps.push((community, change));
            }
        }
        self.add_steps(draft, query, steps, Cause::Query);
    }

    /// The changes that a report makes, and the revisions of communities that are the same but for being proven.
    fn steps_to(&self, Report { answers, frozen }: Report, cause: Cause) -> (Steps, Vec<Update>) {
        let (mut steps, mut proofs) = (Steps::new(), Vec::new());
        for answer in answers {
            debug_assert!(Some(answer.at) <= self.read.clock, "an answer reflects no more than the progress");
            let published = self.epoch.published(&answer.query, self.shared);
            if let Some(revision) = published.as_ref().and_then(|published| published.with_proof_of(&answer)) {
                proofs.push(Update { published: Arc::new(revision), change: None });
                continue;
            }
            steps.extend(match published {
                Some(published) => published.community.next(answer, cause),
                None => Community::unpublished(&answer.query).next(answer, cause),
            });
        }
        let to_blame = steps.iter_mut().map(|(it, change)| Step { answer: &it.answer, change, frozen: frozen.clone() });
        self.shared.monitor.read().blame_departures(&mut to_blame.collect::<Vec<_>>());
        (steps, proofs)
    }

    fn add_steps(&mut self, draft: &mut TransactionDraft, query: &str, steps: Steps, cause: Cause) -> bool {
        if self.config.topics.has_member_events {
            self.add_steps_with_member_events(draft, query, steps, cause)
        } else {
            self.add_updates(draft, query, steps.into_iter().map(Update::of).collect(), &[])
        }
    }

    /// Says whether they were added. They are not if any record is too large for its topic.
    pub(super) fn add_updates(
        &mut self,
        draft: &mut TransactionDraft,
        query: &str,
        updates: Vec<Update>,
        events: &[MemberEvent],
    ) -> bool {
        let partition = self.partition_of(query);
        debug_assert!(self.epoch.partitions.contains(&partition), "only its owner publishes for {query:?}");
        let records = self.records_of(&updates, events, partition);
        if let Some(problem) = self.problem_with_size(&records) {
            // A community that was small enough to form must be able to dissolve.
            if updates.iter().flat_map(|update| &update.change).any(|change| !change.left_because.is_empty()) {
                return self.add_updates(
                    draft,
                    query,
                    updates.into_iter().map(Update::without_reasons).collect(),
                    events,
                );
            }
            self.note_failing(query.to_owned(), problem);
            return false;
        }
        draft.records.extend(records);
        for event in events {
            draft.member_events[event.kind as usize] += 1;
        }
        for update in updates {
            draft.partitions.insert(partition);
            let groups = self.epoch.group_counts.entry(partition).or_default();
            match update.change.as_ref().filter(|change| change.group_of.is_some()).map(|change| change.kind) {
                Some(ChangeKind::Formed) => *groups += 1,
                Some(ChangeKind::Dissolved) => *groups = groups.saturating_sub(1),
                _ => {}
            }
            self.epoch.changed.insert(update.published.id().to_owned(), update.published.clone());
            draft.updates.push(update);
        }
        true
    }

    /// What is wrong, if a record is too large for its topic.
    pub(super) fn problem_with_size(&self, records: &[Outgoing]) -> Option<String> {
        let record = records.iter().find(|record| record.bytes() > self.epoch.limits[record.topic as usize])?;
        let (bytes, topic) = (record.bytes(), self.config.topics.output(record.topic));
        Some(format!(
            "{bytes} bytes are too large for the topic {topic}; raise its max.message.bytes and restart, or narrow the query"
        ))
    }

    pub(super) fn records_of(&self, updates: &[Update], events: &[MemberEvent], partition: i32) -> Vec<Outgoing> {
        let (topics, format) = (&self.config.topics, self.config.changes_format);
        let mut records = Vec::new();
        for Update { published, change } in updates {
            let id = published.id();
            if let Some(change) = change {
                let record = Outgoing::new(OutputTopic::Changes, id, format.encode(change, &topics.changes));
                records.push(Outgoing { headers: format.headers(change), ..record });
            }
            records.push(Outgoing::new(OutputTopic::Communities, id, to_json(&**published)).to(partition));
        }
        for event in events {
            let record = Outgoing::new(OutputTopic::Members, &member_key(event), to_json(event));
            records.push(Outgoing { partition: Partitioning::ByUser(event.user.clone()), ..record });
            // Compaction keeps each key's last record for good.
            if event.kind == MemberEventKind::Left && self.shared.monitor.read().network().has_removed(&event.user) {
                let record = Outgoing::new(OutputTopic::Members, &member_key(event), Vec::new());
                records.push(Outgoing { partition: Partitioning::ByUser(event.user.clone()), value: None, ..record });
            }
        }
        records
    }

    pub(super) fn note_failing(&self, query: String, problem: String) {
        let is_new = self.shared.status.write().failing.insert(query.clone(), problem.clone()).is_none();
        if is_new {
            tracing::warn!(query, "cannot publish this query's answer: {problem}");
        }
    }
}
