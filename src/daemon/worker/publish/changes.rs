//! Turning answers into changes and their records.
//!
//! A query's groups are published in the query's own partition of the communities topic, so they have one owner, and a
//! split or a merge is in one transaction.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Publishing, TransactionDraft};
use crate::daemon::kafka::{Outgoing, OutputTopic, partition_of};
use crate::daemon::records::{Published, to_json};
use crate::engine::model::{Answer, Change, ChangeKind, Community, Time};
use crate::engine::monitor::{FrozenWorld, Step};

/// Changes of one query or its groups, each with the community that it leads to. All are published, or none.
type Steps = Vec<(Arc<Published>, Change)>;
/// What background answers were found in, by id.
type Frozen = BTreeMap<String, Arc<FrozenWorld>>;

fn step(community: Community, change: Change) -> (Arc<Published>, Change) {
    (Arc::new(Published::new(community, Some(&change))), change)
}

impl Publishing<'_> {
    /// Adds the changes that a round's answers make. Each id's answers are in order of time.
    pub(super) fn add_answers(&mut self, draft: &mut TransactionDraft, answers: Vec<Answer>, mut frozen: Frozen) {
        let mut by_query: BTreeMap<String, Vec<Answer>> = BTreeMap::new();
        for answer in answers {
            debug_assert!(Some(answer.at) <= self.read.clock, "an answer reflects no more than the progress");
            by_query.entry(answer.group_of.as_ref().unwrap_or(&answer.query).clone()).or_default().push(answer);
        }
        for (query, answers) in by_query {
            self.epoch.unanswered.remove(&query);
            let follows = self.catalog.evaluated_query(&query).is_some_and(|it| it.follow || it.is_every_group());
            if !follows {
                for answer in answers {
                    self.add_steps(draft, &query, self.steps_to(vec![answer], &mut frozen));
                }
            } else if !self.add_steps(draft, &query, self.steps_to(answers, &mut frozen)) {
                // Part of a split or a merge would leave a user in two groups, so none of it went out. The monitor
                // must then go back to what subscribers know.
                let published = self.epoch.last_published(&query, self.shared);
                self.shared.monitor.write().resume(&query, published);
            }
        }
    }

    /// Dissolves a deleted query's community and its groups.
    pub(super) fn add_deletion(&mut self, draft: &mut TransactionDraft, query: &str) {
        let mut communities = self.epoch.groups(query, self.shared);
        // A record in the queries topic may have a group's id for its key. That does not make the group a query.
        communities.extend(Some(self.epoch.community(query, self.shared)).filter(|it| it.answer.group_of.is_none()));
        self.add_steps(draft, query, self.steps_to_delete(communities));
    }

    /// Dissolves the groups that a query had before it was given a seed.
    pub(super) fn add_deletion_of_groups(&mut self, draft: &mut TransactionDraft, query: &str) {
        self.add_steps(draft, query, self.steps_to_delete(self.epoch.groups(query, self.shared)));
    }

    fn steps_to(&self, answers: Vec<Answer>, frozen: &mut Frozen) -> Steps {
        let mut made: Vec<(Community, Change, Option<Arc<FrozenWorld>>)> = Vec::new();
        for answer in answers {
            let mut community = match made.last() {
                Some((community, change, _)) if change.query == answer.query => community.clone(),
                _ => self.epoch.community(&answer.query, self.shared),
            };
            let world = frozen.remove(&answer.query);
            if let Some(change) = community.step_to(answer) {
                made.push((community, change, world));
            }
        }
        let steps =
            made.iter_mut().map(|(it, change, world)| Step { answer: &it.answer, change, frozen: world.take() });
        self.shared.monitor.read().blame_departures(&mut steps.collect::<Vec<_>>());
        made.into_iter().map(|(community, change, _)| step(community, change)).collect()
    }

    fn steps_to_delete(&self, communities: Vec<Community>) -> Steps {
        let mut steps = Steps::new();
        for mut community in communities {
            if let Some(change) = community.delete(self.read.clock.unwrap_or(Time::MIN)) {
                steps.push(step(community, change));
            }
        }
        steps
    }

    /// Says whether they were added. They are not if any record is too large for its topic.
    fn add_steps(&mut self, draft: &mut TransactionDraft, query: &str, steps: Steps) -> bool {
        let topics = &self.config.topics;
        let partition = partition_of(query, self.metadata.count(&topics.communities));
        debug_assert!(self.epoch.partitions.contains(&partition), "only its owner publishes for {query:?}");

        let format = self.config.changes_format;
        let mut records = Vec::new();
        for (published, change) in &steps {
            let id = &change.query;
            let mut change_record = Outgoing::new(OutputTopic::Changes, id, format.encode(change, &topics.changes));
            change_record.headers = format.headers(change);
            records.push(change_record);
            records.push(Outgoing::new(OutputTopic::Communities, id, to_json(&**published)).to(partition));
        }
        if let Some(record) = records.iter().find(|record| record.bytes() > self.epoch.limits[record.topic as usize]) {
            // A community that was small enough to form must be able to dissolve.
            if steps.iter().any(|(_, change)| !change.left_because.is_empty()) {
                let bare = steps.into_iter().map(|(published, change)| {
                    step(published.community.clone(), Change { left_because: BTreeMap::new(), ..change })
                });
                return self.add_steps(draft, query, bare.collect());
            }
            let (bytes, topic) = (record.bytes(), topics.output(record.topic));
            let fix = "raise its max.message.bytes and restart, or narrow the query";
            self.note_failing(query.to_owned(), format!("{bytes} bytes are too large for the topic {topic}; {fix}"));
            return false;
        }

        self.shared.status.write().failing.remove(query);
        draft.records.extend(records);
        for (published, change) in steps {
            draft.partitions.insert(partition);
            let groups = self.epoch.group_counts.entry(partition).or_default();
            match change.kind {
                ChangeKind::Formed if change.group_of.is_some() => *groups += 1,
                ChangeKind::Dissolved if change.group_of.is_some() => *groups = groups.saturating_sub(1),
                _ => {}
            }
            self.epoch.changed.insert(change.query.clone(), published.clone());
            draft.changes.push((published, change));
        }
        true
    }

    pub(super) fn note_failing(&self, query: String, problem: String) {
        let is_new = self.shared.status.write().failing.insert(query.clone(), problem.clone()).is_none();
        if is_new {
            tracing::warn!(query, "cannot publish this query's answer: {problem}");
        }
    }
}
