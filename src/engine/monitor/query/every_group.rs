//! What the monitor keeps for a query with `"user": "*"`.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;

use super::LastPublished;
use super::edits::FriendshipEdit;
use super::ended_groups::EndedGroups;
use crate::engine::groups::{GroupReport, GroupSet, PendingTouches, PublishedGroup};
use crate::engine::model::{Answer, Query, Revivable, Time, group_id, parse_group_id};
use crate::engine::monitor::planner::Planner;
use crate::engine::network::{Network, PlaceIx, UserIx};
use crate::engine::search::{Criteria, RefreshOutcome, Searches, StepBudget, World};
use crate::engine::window::Touch;

#[derive(Default)]
pub struct EveryGroup {
    /// `None` if the next evaluation must start from nothing but `reported`.
    pub rules: Option<Criteria>,
    /// `None` while it is being evaluated.
    set: Option<Box<GroupSet>>,
    pending: PendingTouches,
    /// The groups as last reported, by number. They are held by id, which outlasts renumbering.
    reported: BTreeMap<u64, Answer>,
    pub ended: EndedGroups,
    last_number: u64,
    /// Whether the last report proved that the free users hold no community. `None` if the next must say so in any case.
    is_complete: Option<bool>,
    /// The groups that were proven maximal, but reported as unproven because that was not so.
    awaiting_completeness: BTreeSet<u64>,
}

/// The part of an [`EveryGroup`] that an evaluation takes away.
pub struct GroupsJob {
    set: Box<GroupSet>,
    pending: PendingTouches,
    reports: Vec<GroupReport>,
}

impl GroupsJob {
    pub fn run(&mut self, world: World<'_>, searches: &mut Searches, allowance: &mut StepBudget) -> RefreshOutcome {
        let reports = self.set.refresh(&mut self.pending, world, searches, allowance);
        let finished = reports.is_ok();
        self.reports = reports.unwrap_or_default();
        RefreshOutcome { finished, searched: !self.reports.is_empty(), watched_changed: false }
    }
}

impl EveryGroup {
    /// The groups as last reported, in the order of their numbers.
    pub fn reported(&self) -> &BTreeMap<u64, Answer> {
        &self.reported
    }

    pub fn has_reported(&self) -> bool {
        self.is_complete.is_some()
    }

    /// Whether it is proven that no group can grow, and that no other can be formed.
    pub fn is_optimal(&self) -> bool {
        self.is_complete != Some(false) && self.reported.values().all(|group| group.optimal)
    }

    /// The answer under the query's own id. It has no members, and is optimal if no community can have been missed.
    pub fn own_answer(&self, query: &Query, at: Time, network: &Network) -> Answer {
        let optimal = self.is_complete != Some(false);
        Answer { optimal, upper_bound: if optimal { 0 } else { network.users.len() }, ..Answer::empty(&query.id, at) }
    }

    /// Whether another evaluation may change the groups, though nothing else has changed.
    pub fn has_follow_up(&self) -> bool {
        self.set.as_ref().is_some_and(|set| set.has_follow_up())
    }

    /// Has the next evaluation start from the reported groups alone.
    pub fn invalidate(&mut self) {
        self.rules = None;
        self.pending = PendingTouches::default();
    }

    /// Carries on from the groups that were last published. Says whether those differ from what was reported.
    pub fn resume(&mut self, last: LastPublished, query: &Query) -> bool {
        let numbered = last.groups.into_iter().filter_map(|group| Some((parse_group_id(&group.query)?.1, group)));
        let mut published: BTreeMap<u64, Answer> = numbered.collect();
        let highest = published.last_key_value().map_or(0, |(&number, _)| number);
        self.last_number = self.last_number.max(last.last_group).max(highest);
        self.ended = EndedGroups::default();
        for (number, group) in published.extract_if(.., |_, group| group.users.is_empty()) {
            self.ended.remember(number, &group, query);
        }
        self.is_complete = None;
        let is_same = |((a, x), (b, y)): ((&u64, &Answer), (&u64, &Answer))| a == b && x.has_same_lists(y);
        let differs = published.len() != self.reported.len() || !published.iter().zip(&self.reported).all(is_same);
        if differs {
            self.reported = published;
            self.invalidate();
        }
        differs
    }

    pub fn expected_steps(&self) -> u64 {
        match (&self.rules, &self.set) {
            (Some(_), Some(set)) => set.expected_steps(&self.pending),
            _ => 0,
        }
    }

    /// Notes those of some touches that can matter, and says whether there are any.
    pub fn note_touches(&mut self, touches: &[Touch], network: &Network) -> bool {
        let Some(rules) = &self.rules else { return false };
        let mut any = false;
        for touch in touches {
            let moved = touch.moved && rules.max_distance_m.is_some();
            if moved || network.keywords.matches(touch.place, &rules.wanted) {
                *self.pending.visits.entry((touch.user, touch.place)).or_default() |= moved;
                any = true;
            }
        }
        any
    }

    /// Notes friendships that came, went or changed. `None` stands for too many to list.
    pub fn note_friendships(&mut self, edits: Option<&[FriendshipEdit]>) {
        match edits {
            Some(edits) if self.rules.is_some() => self.pending.friendships.extend(edits.iter().map(|edit| edit.pair)),
            _ => self.invalidate(),
        }
    }

    /// Notes places that came, went or changed, and each visitor of one of them with that place.
    pub fn note_places(&mut self, places: &[PlaceIx], visits: &[(UserIx, PlaceIx)]) {
        let Some(rules) = &self.rules else { return };
        self.pending.places.extend(places);
        self.pending.visits.extend(visits.iter().map(|&visit| (visit, rules.max_distance_m.is_some())));
    }

    pub fn begin(&mut self, query: &Query, world: World<'_>, planner: Planner<'_>) -> GroupsJob {
        let set = match self.set.take() {
            Some(set) if self.rules.is_some() => set,
            _ => {
                let rules = self.rules.insert(Criteria::of(query, world)).clone();
                let published = self.reported.iter().map(|(&number, group)| by_number(number, group, world.network));
                let eligible = planner.possible_seeds(&rules, world);
                Box::new(GroupSet::new(rules, query.each_place, published, eligible, world))
            }
        };
        GroupsJob { set, pending: mem::take(&mut self.pending), reports: Vec::new() }
    }

    /// Takes a job back. If it may be reported, returns the answers that differ from the last.
    pub fn conclude(
        &mut self,
        job: GroupsJob,
        may_report: bool,
        query: &Query,
        at: Time,
        network: &Network,
    ) -> Option<Vec<Answer>> {
        for (key, moved) in job.pending.visits {
            *self.pending.visits.entry(key).or_default() |= moved;
        }
        self.pending.friendships.extend(job.pending.friendships);
        self.pending.places.extend(job.pending.places);
        let is_complete = self.set.insert(job.set).is_complete();
        if !may_report || job.reports.iter().any(|report| report.solution.names_an_outdated_id(network)) {
            if !job.reports.is_empty() {
                // The set has moved on from what was reported.
                self.invalidate();
            }
            return None;
        }

        let mut answers = Vec::new();
        if self.is_complete.replace(is_complete) != Some(is_complete) {
            answers.push(self.own_answer(query, at, network));
        }
        self.ended.forget_expired(at);
        let mut ended = Vec::new();
        for mut report in job.reports {
            let awaits_completeness = !is_complete && !report.solution.users.is_empty() && report.solution.is_optimal();
            if awaits_completeness {
                report.solution.mark_unproven();
            }
            let (number, answer) = self.report(report, query, at, network);
            if awaits_completeness {
                self.awaiting_completeness.insert(number);
            } else {
                self.awaiting_completeness.remove(&number);
            }
            if answer.revivable.is_some() {
                ended.push((number, answers.len()));
            }
            answers.push(answer);
        }
        // Only now, so that no id both ends and forms in one report.
        for (number, position) in ended {
            self.ended.remember(number, &answers[position], query);
        }
        if is_complete {
            for number in mem::take(&mut self.awaiting_completeness) {
                let Some(group) = self.reported.get_mut(&number) else { continue };
                group.optimal = true;
                group.upper_bound = group.users.len();
                answers.push(Answer { at, ..group.clone() });
            }
        }
        Some(answers)
    }

    /// Notes a group as reported, and gives a new one its number.
    fn report(&mut self, report: GroupReport, query: &Query, at: Time, network: &Network) -> (u64, Answer) {
        let GroupReport { handle, number, seed, solution, split_from, merged_into } = report;
        let mut answer = solution.answer("", at, network);
        let number = number.unwrap_or_else(|| {
            let number = self.ended.revive(&answer, query.each_place, network).unwrap_or(self.last_number + 1);
            self.set.iter_mut().for_each(|set| set.set_number(handle, number));
            number
        });
        self.last_number = self.last_number.max(number);
        answer.query = group_id(&query.id, number);
        answer.group_of = Some(query.id.clone());
        answer.seed = seed.map(|seed| network.users.name(seed).to_owned());
        answer.merged_into = merged_into.map(|number| group_id(&query.id, number));
        if !answer.users.is_empty() {
            self.reported.insert(number, answer.clone());
        } else if let Some(earlier) = self.reported.remove(&number) {
            if answer.optimal && merged_into.is_none() {
                answer.revivable = query.revive_within.map(|within| revivable(&earlier, at.plus(within), network));
            }
            // The seed may be a user whose id is no longer held.
            answer.seed = earlier.seed.filter(|seed| !network.has_removed(seed));
        }
        answer.split_from = split_from.map(|number| group_id(&query.id, number));
        (number, answer)
    }
}

fn revivable(group: &Answer, until: Time, network: &Network) -> Box<Revivable> {
    let users = group.users.iter().filter(|id| !network.has_removed(id)).cloned().collect();
    let place = group.places.first().filter(|_| group.places.len() == 1).cloned();
    Box::new(Revivable { users, place, until })
}

fn by_number(number: u64, group: &Answer, network: &Network) -> PublishedGroup {
    PublishedGroup {
        number,
        seed: group.seed.as_ref().and_then(|id| network.user_number(id)),
        users: network.main_users(group.users.iter().filter_map(|id| network.users.find(id)).collect()),
        places: group.places.iter().filter_map(|id| network.place_number(id)).collect(),
    }
}
