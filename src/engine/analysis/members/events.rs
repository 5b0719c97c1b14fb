//! Tells changes member by member.
//!
//! All that has been said of a community's members is in its own record, as [`Announced`]. An event is the difference
//! between two such records, so whoever commits events together with the records says each thing exactly once.

use std::collections::BTreeMap;

use hashbrown::{HashMap, HashSet};
use xxhash_rust::xxh3::Xxh3;

use super::risk_watch::{RiskChange, RiskWatch};
use crate::engine::model::{
    Announced, Answer, BECAUSE_OF_AN_ALIAS, Cause, Change, Community, MemberEvent, MemberEventKind, Rule, Time,
};
use crate::engine::monitor::Monitor;
use crate::engine::network::Network;

/// One community, before and after an evaluation of its query.
pub struct Transition<'a> {
    pub before: &'a Community,
    /// If no change leads to it, it is the next revision of `before`.
    pub after: &'a mut Community,
    pub left_because: BTreeMap<String, String>,
    pub at: Time,
    pub cause: Cause,
}

/// A user, and with `each_place` a place.
type Key<'a> = (&'a String, Option<&'a String>);

impl Announced {
    /// What is said at first of the members of a community, if it has any.
    pub fn of(answer: &Answer, each_place: bool) -> Option<Box<Self>> {
        let place = answer.places.first().filter(|_| each_place).cloned();
        (!answer.users.is_empty()).then(|| Box::new(Self { place, ..Self::default() }))
    }
}

/// The `joined`, `left` and `moved` events of one evaluation of one query, in order of user. It notes them in each `after`.
pub fn announce_members(transitions: &mut [Transition<'_>], each_place: bool, network: &Network) -> Vec<MemberEvent> {
    for Transition { after, .. } in &mut *transitions {
        after.announced = Announced::of(&after.answer, each_place);
    }
    let mut gone: BTreeMap<Key<'_>, &Transition<'_>> = BTreeMap::new();
    for transition in &*transitions {
        gone.extend(announced_members(transition.before).map(|key| (key, transition)));
    }
    let mut events = Vec::new();
    let mut still_at_risk = Vec::new();
    for (position, now) in transitions.iter().enumerate() {
        // Members from before events were turned on did not just join.

        for key in announced_members(now.after) {
            let Some(then) = gone.remove(&key) else {
                let cause = if now.before.has_unannounced_members() { Cause::Start } else { now.cause };
                events.push(event(MemberEventKind::Joined, key, now.after, now.at, cause));
                continue;
            };
            let at_risk = then.before.announced.as_ref().is_some_and(|it| it.at_risk.contains(key.0));
            if at_risk {
                still_at_risk.push((position, key.0.clone()));
            }
            if then.before.answer.query != now.after.answer.query {
                let moved = event(MemberEventKind::Moved, key, now.after, now.at, now.cause);
                events.push(MemberEvent { from: Some(then.before.answer.query.clone()), at_risk, ..moved });
            }
        }
    }
    for (key, then) in gone {
        // One who stays when `each_place` is edited leaves the old key, and no rule is to blame.
        let because = then.left_because.get(key.0).cloned().unwrap_or_else(|| Rule::Search.name());
        let left = event(MemberEventKind::Left, key, then.after, then.at, then.cause);
        events.push(MemberEvent { because: Some(because), ..left });
    }
    for (position, user) in still_at_risk {
        transitions[position].after.announced.get_or_insert_default().at_risk.insert(user);
    }
    mark_aliases(&mut events, network);
    // Leaving comes first, so that a reader who keeps one state for each user ends with the right one.
    events.sort_by(|a, b| (&a.user, a.kind != MemberEventKind::Left).cmp(&(&b.user, b.kind != MemberEventKind::Left)));
    events
}

/// A member whose id or place has become an alias must leave under the old key and join under the new, or a table of
/// members would have them twice. Neither is anything that they did.
fn mark_aliases(events: &mut [MemberEvent], network: &Network) {
    let mut new_keys = HashSet::new();
    let key_of = |event: &MemberEvent| (event.user.clone(), event.place.clone());
    let main_key_of = |event: &MemberEvent| {
        let place = event.place.as_deref().map(|place| network.main_place_id(place).to_owned());
        (network.main_user_id(&event.user).to_owned(), place)
    };
    if network.merged.users.is_empty() && network.merged.places.is_empty() {
        return;
    }
    let joined: HashSet<_> = events.iter().filter(|it| it.kind == MemberEventKind::Joined).map(key_of).collect();
    for event in events.iter_mut().filter(|event| event.kind == MemberEventKind::Left) {
        let main = main_key_of(event);
        if event.because.as_deref() == Some(BECAUSE_OF_AN_ALIAS) || main != key_of(event) && joined.contains(&main) {
            event.because = Some(BECAUSE_OF_AN_ALIAS.to_owned());
            new_keys.insert(main);
        }
    }
    for event in events.iter_mut().filter(|event| event.cause.is_stream()) {
        let is_new_key = event.kind == MemberEventKind::Joined && new_keys.contains(&key_of(event));
        if is_new_key || event.because.as_deref() == Some(BECAUSE_OF_AN_ALIAS) {
            event.cause = Cause::Alias;
        }
    }
}

/// The `at_risk` and `recovered` events of one community, which moves on to its next revision.
pub fn announce_risks(community: &mut Community, changes: Vec<RiskChange>, at: Time) -> Vec<MemberEvent> {
    community.revision += 1;
    let mut announced = community.announced.take().unwrap_or_default();
    let mut events = Vec::new();
    for RiskChange { user, at_risk, cause } in changes {
        let kind = if at_risk { MemberEventKind::AtRisk } else { MemberEventKind::Recovered };
        events.push(MemberEvent { at_risk, ..event(kind, (&user, announced.place.as_ref()), community, at, cause) });
        if at_risk {
            announced.at_risk.insert(user);
        } else {
            announced.at_risk.remove(&user);
        }
    }
    community.announced = Some(announced);
    events
}

fn announced_members(community: &Community) -> impl Iterator<Item = Key<'_>> {
    community.announced.iter().flat_map(|it| community.answer.users.iter().map(|user| (user, it.place.as_ref())))
}

/// `community` is the record that the event is committed with.
fn event(kind: MemberEventKind, (user, place): Key<'_>, community: &Community, at: Time, cause: Cause) -> MemberEvent {
    let Community { answer, seq, revision, .. } = community;
    // No two records have one id, `seq` and revision. The time keeps apart the events of deployments that began anew.
    let mut hash = Xxh3::new();
    for text in [answer.query.as_str(), user, place.map_or("", String::as_str), kind.name()] {
        hash.update(&(text.len() as u64).to_le_bytes());
        hash.update(text.as_bytes());
    }
    for number in [seq.to_le_bytes(), revision.to_le_bytes(), at.as_micros().to_le_bytes()] {
        hash.update(&number);
    }
    MemberEvent {
        id: format!("{:032x}", hash.digest128()),
        kind,
        query: answer.query_id().to_owned(),
        user: user.clone(),
        group: answer.query.clone(),
        place: place.cloned(),
        from: None,
        at,
        cause,
        because: None,
        at_risk: false,
    }
}

/// The member events of a monitor that is advanced step by step, and whose queries stay as they are.
pub struct MemberEventLog {
    /// Those that have members.
    communities: HashMap<String, Community>,
    risks: RiskWatch,
}

impl MemberEventLog {
    /// Call it before the first advance.
    pub fn new(monitor: &mut Monitor) -> Self {
        monitor.keep_visit_times();
        Self { communities: HashMap::new(), risks: RiskWatch::default() }
    }

    /// The events of the advance that has just returned these changes.
    pub fn after(&mut self, monitor: &mut Monitor, changes: &[Change]) -> Vec<MemberEvent> {
        let mut by_query: BTreeMap<&str, Vec<&Change>> = BTreeMap::new();
        for change in changes {
            by_query.entry(change.query_id()).or_default().push(change);
        }
        let mut events = Vec::new();
        for (query, changes) in by_query {
            let each_place = monitor.registered(query).is_some_and(|query| query.each_place);
            events.extend(self.follow(monitor, &changes, each_place));
        }
        self.risks.note_touches(monitor);
        for (id, changes) in self.risks.review(monitor, Cause::Stream, usize::MAX) {
            if let Some(community) = self.communities.get_mut(&id) {
                events.extend(announce_risks(community, changes, monitor.now()));
            }
        }
        events
    }

    /// When a member next comes to be at risk, if no visit comes or goes.
    pub fn next_risk(&self) -> Option<Time> {
        self.risks.next_due()
    }

    fn follow(&mut self, monitor: &Monitor, changes: &[&Change], each_place: bool) -> Vec<MemberEvent> {
        let mut pairs = Vec::new();
        for Change { query: id, seq, at, group_of, .. } in changes {
            let before = self.communities.remove(id).unwrap_or_else(|| Community::unpublished(id));
            let ended = || Answer { group_of: group_of.clone(), ..Answer::empty(id, *at) };
            pairs.push((before, Community::new(monitor.answer(id).unwrap_or_else(ended), *seq)));
        }
        let mut transitions = Vec::new();
        for ((before, after), change) in pairs.iter_mut().zip(changes) {
            let left_because = change.left_because.clone();
            transitions.push(Transition { before, after, left_because, at: change.at, cause: change.cause });
        }
        let events = announce_members(&mut transitions, each_place, monitor.network());
        for ((before, after), change) in pairs.into_iter().zip(changes) {
            self.risks.note_community(&before.answer.users, &after, change.cause);
            if !after.answer.users.is_empty() {
                self.communities.insert(change.query.clone(), after);
            }
        }
        events
    }
}
