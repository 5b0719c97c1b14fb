//! Notices when a member comes to be at risk, and when they recover, at a cost in proportion to what changes.
//!
//! A member's risk depends on their own visits to their community's places, on their threshold and on the clock. So
//! they are reviewed when one of the first two changes, and at the time at which the clock alone would put them at risk.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::habit::Habit;
use crate::engine::model::{Cause, Community, Query, Time};
use crate::engine::monitor::Monitor;
use crate::engine::search::{Thresholds, World};

/// A member who has come to be at risk, or has recovered.
pub struct RiskChange {
    pub user: String,
    pub at_risk: bool,
    pub cause: Cause,
}

/// What a community's members have in common.
struct Watched {
    id: String,
    query: String,
    /// In byte order.
    places: Vec<String>,
}

struct Membership {
    community: Arc<Watched>,
    at_risk: bool,
    /// That of the change which is yet to be reviewed, unless it is `stream`.
    cause: Option<Cause>,
}

#[derive(Default)]
struct Member {
    memberships: SmallVec<[Membership; 1]>,
    /// When they next come to be at risk somewhere, if nothing changes.
    due: Option<Time>,
    awaits_review: bool,
}

/// It needs a monitor that keeps visit times. Users are held by id, which outlasts renumbering.
#[derive(Default)]
pub struct RiskWatch {
    members: HashMap<Arc<str>, Member>,
    due: BTreeSet<(Time, Arc<str>)>,
    to_review: VecDeque<Arc<str>>,
    /// The visits that it took to stay at the last review, for each query in which that is a share.
    relative: HashMap<String, u64>,
}

impl RiskWatch {
    /// Watches a community as it now is, in place of the members that it had.
    pub fn note_community(&mut self, members_before: &[String], community: &Community, cause: Cause) {
        let answer = &community.answer;
        for id in members_before.iter().filter(|id| answer.users.binary_search(id).is_err()) {
            self.drop_membership(id, &answer.query);
        }
        let Some(announced) = &community.announced else { return };
        let (id, query, places) = (answer.query.clone(), answer.query_id().to_owned(), answer.places.clone());
        let watched = Arc::new(Watched { id, query, places });
        for id in &answer.users {
            let user = self.members.get_key_value(id.as_str()).map_or_else(|| id.as_str().into(), |(it, _)| it.clone());
            let memberships = &mut self.members.entry(user).or_default().memberships;
            let earlier = memberships.iter().position(|it| it.community.id == watched.id);
            let unreviewed = earlier.and_then(|position| memberships.swap_remove(position).cause);
            let cause = unreviewed.or(Some(cause).filter(|cause| !cause.is_stream()));
            memberships.push(Membership { community: watched.clone(), at_risk: announced.at_risk.contains(id), cause });
            self.ask_for_review(id);
        }
    }

    fn ask_for_review(&mut self, id: &str) {
        if let Some((user, member)) = self.members.get_key_value_mut(id)
            && !member.awaits_review
        {
            member.awaits_review = true;
            self.to_review.push_back(user.clone());
        }
    }

    fn drop_membership(&mut self, user: &str, community: &str) {
        let Some(member) = self.members.get_mut(user) else { return };
        member.memberships.retain(|it| it.community.id != community);
        if member.memberships.is_empty()
            && let Some((user, Member { due: Some(due), .. })) = self.members.remove_entry(user)
        {
            self.due.remove(&(due, user));
        }
    }

    /// Call it after each refresh, before the clock moves again.
    pub fn note_touches(&mut self, monitor: &mut Monitor) {
        let touched = monitor.take_touched_users();
        let has_moved = |(id, &needed): (&String, &u64)| {
            monitor.registered(id).and_then(|query| stay_visits(query, monitor)) != Some(needed)
        };
        match touched {
            Some(users) if !self.relative.iter().any(has_moved) => {
                for user in users {
                    self.ask_for_review(monitor.network().users.name(user));
                }
            }
            _ => {
                self.relative.clear();
                self.to_review = self.members.keys().cloned().collect();
                self.members.values_mut().for_each(|member| member.awaits_review = true);
            }
        }
    }

    pub fn next_due(&self) -> Option<Time> {
        self.due.first().map(|(due, _)| *due)
    }

    /// Whether the last review left some for the next.
    pub fn is_behind(&self) -> bool {
        !self.to_review.is_empty()
    }

    /// Reviews at most so many users, and returns what has changed, by community. `cause` is that of the clock's moving.
    pub fn review(&mut self, monitor: &Monitor, cause: Cause, most: usize) -> BTreeMap<String, Vec<RiskChange>> {
        let now = monitor.now();
        while self.next_due().is_some_and(|due| due <= now)
            && let Some((_, user)) = self.due.pop_first()
        {
            self.ask_for_review(&user);
        }
        let mut changes: BTreeMap<String, Vec<RiskChange>> = BTreeMap::new();
        for _ in 0..most {
            let Some(user) = self.to_review.pop_front() else { break };
            let Some(member) = self.members.get_mut(&user) else { continue };
            member.awaits_review = false;
            if let Some(due) = member.due.take() {
                self.due.remove(&(due, user.clone()));
            }
            for membership in &mut member.memberships {
                // A query that is suspended, or is another instance's now, has nothing said of it.
                let Some(query) = monitor.registered(&membership.community.query) else { continue };
                let Some(needed) = stay_visits(query, monitor) else { continue };
                if query.has_relative_threshold() {
                    self.relative.entry_ref(&query.id).or_insert(needed);
                }
                let from = at_risk_from(&user, &membership.community.places, needed, query, monitor);
                let (at_risk, cause) = (from <= now, membership.cause.take().unwrap_or(cause));
                if !at_risk {
                    member.due = Some(member.due.map_or(from, |due| due.min(from)));
                }
                if at_risk != membership.at_risk {
                    membership.at_risk = at_risk;
                    let change = RiskChange { user: user.to_string(), at_risk, cause };
                    changes.entry(membership.community.id.clone()).or_default().push(change);
                }
            }
            self.due.extend(member.due.map(|due| (due, user)));
        }
        for changes in changes.values_mut() {
            changes.sort_unstable_by(|a, b| a.user.cmp(&b.user));
        }
        changes
    }
}

fn stay_visits(query: &Query, monitor: &Monitor) -> Option<u64> {
    let world = World { network: monitor.network(), counts: monitor.kept_counts(query.window)? };
    Some(Thresholds::of(query, world).stay_visits)
}

fn at_risk_from(id: &str, places: &[String], needed: u64, query: &Query, monitor: &Monitor) -> Time {
    let network = monitor.network();
    // A removed user is about to leave, and has nothing to be warned of.
    if network.has_removed(id) {
        return Time::MAX;
    }
    let mut times = Vec::new();
    if let Some((user, counts)) = network.users.find(id).zip(monitor.kept_counts(query.window)) {
        let is_theirs = |place| places.binary_search_by(|other| other.as_str().cmp(network.places.name(place))).is_ok();
        times.extend(counts.times_of(user).filter(|&(_, place)| is_theirs(place)).map(|(time, _)| time));
    }
    Habit::of(&times, needed, query.window, monitor.now()).at_risk_from(query.window)
}
