use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

/// The users and places of each query that has a community.
pub type Groups = BTreeMap<String, [BTreeSet<String>; 2]>;

fn ids(list: &Value) -> impl Iterator<Item = String> {
    list.as_array().unwrap().iter().map(|id| id.as_str().unwrap().to_owned())
}

/// The latest of each query's answers.
pub fn groups(answers: impl Iterator<Item = Value>) -> Groups {
    let group = |answer: Value| {
        (answer["query"].as_str().unwrap().to_owned(), ["users", "places"].map(|list| ids(&answer[list]).collect()))
    };
    let mut groups: Groups = answers.map(group).collect();
    groups.retain(|_, [users, _]| !users.is_empty());
    groups
}

/// Applies changes in order, and panics at a gap, a repeat, a time that goes back or a change that does not fit.
pub fn fold(changes: &[Value]) -> Groups {
    let (mut groups, mut latest) = (Groups::new(), BTreeMap::new());
    for change in changes {
        let query = change["query"].as_str().unwrap();
        let at: jiff::Timestamp = change["at"].as_str().unwrap().parse().unwrap();
        let (seq, before) = latest.get(query).copied().unwrap_or((0, at));
        assert_eq!(change["seq"], seq + 1, "a gap or a repeat: {change}");
        assert!(at >= before, "time went back: {change}");
        latest.insert(query, (seq + 1, at));
        let group = groups.entry(query.to_owned()).or_default();
        let old = group.clone();
        for (set, name) in group.iter_mut().zip(["user", "place"]) {
            assert!(ids(&change[format!("{name}s_removed")]).all(|id| set.remove(&id)), "not there: {change}");
            assert!(ids(&change[format!("{name}s_added")]).all(|id| set.insert(id)), "there already: {change}");
            assert_eq!(change[format!("{name}_count")], set.len(), "{change}");
        }
        assert_ne!(*group, old, "nothing changed: {change}");
        let kind = match (old[0].is_empty(), group[0].is_empty()) {
            (true, _) => "formed",
            (_, true) => "dissolved",
            _ => "changed",
        };
        assert_eq!(change["type"], kind, "{change}");
    }
    groups.retain(|_, [users, _]| !users.is_empty());
    groups
}

/// Applies member events in order, and panics at a repeat or at one that cannot come next. Returns each group's members.
pub fn fold_members(events: &[Value]) -> BTreeMap<String, BTreeSet<String>> {
    let (mut states, mut ids) = (BTreeMap::new(), BTreeSet::new());
    for event in events {
        let text = |field: &str| event[field].as_str().unwrap_or_default();
        assert!(ids.insert(text("id")), "an id is used again: {event}");
        let (key, group) = ([text("query"), text("user"), text("place")], text("group"));
        let at_risk = event["at_risk"] == true;
        let fits = match (text("type"), states.remove(&key)) {
            ("joined", None) => !at_risk,
            ("left", Some((was_in, _))) => was_in == group && !text("because").is_empty(),
            ("moved", Some(state)) => state == (text("from"), at_risk) && text("from") != group,
            ("at_risk", Some(state)) => state == (group, false) && at_risk,
            ("recovered", Some(state)) => state == (group, true) && !at_risk,
            _ => false,
        };
        assert!(fits, "this cannot come next: {event}");
        if text("type") != "left" {
            states.insert(key, (group, at_risk));
        }
    }
    let mut groups = BTreeMap::<_, BTreeSet<_>>::new();
    for ([_, user, _], (group, _)) in states {
        groups.entry(group.to_owned()).or_default().insert(user.to_owned());
    }
    groups
}
