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
