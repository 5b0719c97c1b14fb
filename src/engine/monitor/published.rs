//! What [`Monitor::advance`](super::Monitor::advance) has reported, from which it makes changes. The daemon keeps its
//! own record, in Kafka.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::departures::Step;
use super::query::LastPublished;
use crate::engine::model::{Answer, Cause, Change, Community, Query, Time, group_id, parse_group_id};

#[derive(Default)]
pub struct Published {
    /// An entry outlives its query, so that `seq` carries on. A group's goes once it has ended and cannot be revived.
    communities: BTreeMap<String, Community>,
    /// The ended groups that are among those, each after the time until which it can be revived.
    revivable: BTreeSet<(Time, String)>,
    /// The highest number that each query has given a group.
    last_group: BTreeMap<String, u64>,
    /// The communities that the next advance dissolves because their query is gone.
    deleted: BTreeSet<String>,
}

impl Published {
    fn groups_of(&self, query: &str) -> impl Iterator<Item = &Answer> {
        // Every number starts with a digit from 1 to 9, and ':' comes after those.
        let ids = group_id(query, 0)..group_id(query, 0).trim_end_matches('0').to_owned() + ":";
        let answers = self.communities.range(ids).map(|(_, community)| &community.answer);
        answers.filter(move |answer| answer.group_of.as_deref() == Some(query))
    }

    /// What a query that is being registered carries on from. If it has a seed, any groups that it had are dissolved.
    pub fn take_over(&mut self, query: &Query) -> LastPublished {
        if !query.is_every_group() {
            self.delete_groups(&query.id);
        }
        let stands = |answer: &&Answer| !self.deleted.contains(&answer.query);
        let own = self.communities.get(&query.id).map(|community| &community.answer).filter(stands);
        LastPublished {
            members: own.map(|answer| answer.users.clone()).unwrap_or_default(),
            groups: self.groups_of(&query.id).filter(stands).cloned().collect(),
            last_group: self.last_group.get(&query.id).copied().unwrap_or(0),
        }
    }

    pub fn delete(&mut self, query: &str) {
        self.deleted.insert(query.to_owned());
        self.delete_groups(query);
    }

    fn delete_groups(&mut self, query: &str) {
        let ids: Vec<String> = self.groups_of(query).map(|group| group.query.clone()).collect();
        self.deleted.extend(ids);
    }

    /// Drops a removed user from what is remembered of ended groups.
    pub fn forget_user(&mut self, user: &str) {
        for (_, id) in &self.revivable {
            if let Some(revivable) = self.communities.get_mut(id).and_then(|it| it.answer.revivable.as_mut()) {
                revivable.users.retain(|other| other != user);
            }
        }
    }

    fn forget_expired(&mut self, at: Time) {
        while self.revivable.first().is_some_and(|(until, _)| *until < at)
            && let Some((until, id)) = self.revivable.pop_first()
        {
            // It may have been revived since.
            if self.communities.get(&id).and_then(|it| it.answer.revivable.as_ref()).is_some_and(|it| it.until == until)
            {
                self.communities.remove(&id);
            }
        }
    }

    /// The changes that deleted queries and some new answers make, in order of id.
    pub fn changes(
        &mut self,
        answers: Vec<Answer>,
        at: Time,
        cause_of: impl Fn(&str) -> Cause,
        blame: impl FnOnce(&mut [Step<'_>]),
    ) -> Vec<Change> {
        let mut changes = Vec::new();
        for id in mem::take(&mut self.deleted) {
            let Some(community) = self.communities.get_mut(&id) else { continue };
            if community.answer.is_ended_group() {
                self.communities.remove(&id);
            } else {
                changes.extend(community.delete(at));
            }
        }
        for answer in answers {
            let cause = cause_of(answer.query_id());
            let community = self.communities.entry(answer.query.clone());
            changes.extend(community.or_insert_with_key(|id| Community::unpublished(id)).step_to(answer, cause));
        }
        let steps = changes.iter_mut().map(|change| {
            let answer = &self.communities[&change.query].answer;
            Step { answer, change, frozen: None }
        });
        blame(&mut steps.collect::<Vec<_>>());
        for change in changes.iter().filter(|change| change.group_of.is_some()) {
            let Some((query, number)) = parse_group_id(&change.query) else { continue };
            let last = self.last_group.entry(query.to_owned()).or_default();
            *last = number.max(*last);
            let answer = &self.communities[&change.query].answer;
            if let Some(revivable) = &answer.revivable {
                self.revivable.insert((revivable.until, change.query.clone()));
            } else if answer.users.is_empty() {
                self.communities.remove(&change.query);
            }
        }
        self.forget_expired(at);
        changes.sort_by(|a, b| a.query.cmp(&b.query));
        changes
    }
}
