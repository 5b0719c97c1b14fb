//! Answers and changes in words, with the names of those who have one.

use std::collections::BTreeMap;

use super::output::{self, Format, list, printable, size, time_in_words};
use crate::data::export::change_sheet;
use crate::engine::model::{Answer, Cause, Change, ChangeKind, DissolveReason, MemberEvent, MemberEventKind};
use crate::engine::network::Network;

/// How many ids a change lists before it counts the rest.
const IDS_IN_A_CHANGE: usize = 6;

/// Such as "Ana Ruiz (42)". Names need not be unique, so the id stays.
fn label(id: &str, name: Option<&str>) -> String {
    name.map_or_else(|| id.to_owned(), |name| format!("{name} ({id})"))
}

pub(crate) fn users(ids: &[String], most: usize, names: &Network) -> String {
    list(&Vec::from_iter(ids.iter().map(|id| label(id, names.user_name(id)))), most)
}

pub(crate) fn places(ids: &[String], most: usize, names: &Network) -> String {
    list(&Vec::from_iter(ids.iter().map(|id| label(id, names.place_name(id)))), most)
}

pub(crate) fn user(id: &str, names: &Network) -> String {
    printable(&label(id, names.user_name(id)))
}

/// Names a group's seed. A query's own seed goes without saying.
fn around(seed: Option<&str>, names: &Network) -> String {
    seed.map(|seed| format!(", around {}", user(seed, names))).unwrap_or_default()
}

pub(crate) fn answer(answer: &Answer, names: &Network) -> String {
    let Answer { optimal, upper_bound, .. } = *answer;
    let query = printable(&answer.query);
    match (answer.users.is_empty(), optimal) {
        (true, true) => format!("{query}: no community"),
        (true, false) => format!("{query}: no community found within the budget; a larger --budget may find one"),
        (false, _) => format!(
            "{query}: {}{}\n  who:   {}\n  where: {}",
            size(answer.users.len(), answer.places.len(), optimal, upper_bound),
            around(answer.seed.as_deref(), names),
            users(&answer.users, usize::MAX, names),
            places(&answer.places, usize::MAX, names)
        ),
    }
}

/// Prints a change in a format, or with none as rows of CSV.
pub(crate) fn print_change(it: &Change, format: Option<Format>, names: &Network) -> anyhow::Result<()> {
    match format {
        Some(format) => format.print(it, || change(it, names)),
        None => output::write(change_sheet::rows(it, names).as_bytes()),
    }
}

fn change(change: &Change, names: &Network) -> String {
    let size = size(change.user_count, change.place_count, change.optimal, change.upper_bound)
        + &around(change.seed.as_deref(), names);
    let (who, place) = (|ids| users(ids, IDS_IN_A_CHANGE, names), |ids| places(ids, IDS_IN_A_CHANGE, names));
    let what = match (change.kind, change.reason) {
        (ChangeKind::Formed, _) => {
            let how = change.split_from.as_ref().map_or("formed".into(), |id| format!("split from {}", printable(id)));
            format!("{how}, with {size}: {} go to {}", who(&change.users_added), place(&change.places_added))
        }
        (ChangeKind::Changed, _) => {
            let mut events = Vec::new();
            if !change.users_added.is_empty() {
                events.push(format!("{} joined", who(&change.users_added)));
            }
            events.extend(departures(change, names));
            for (ids, verb) in [(&change.places_added, "now go"), (&change.places_removed, "no longer go")] {
                if !ids.is_empty() {
                    events.push(format!("they {verb} to {}", place(ids)));
                }
            }
            format!("changed, to {size}: {}", events.join("; "))
        }
        (_, Some(DissolveReason::Merged)) => {
            let other = printable(change.merged_into.as_deref().unwrap_or("another group"));
            format!("merged into {other}, with {}", who(&change.users_removed))
        }
        (_, Some(DissolveReason::QueryDeleted)) => "dissolved: its query was deleted".to_owned(),
        (_, Some(DissolveReason::Budget)) => {
            "dissolved: the search ran out of budget before it found a group".to_owned()
        }
        _ if change.left_because.is_empty() => {
            format!("dissolved: {} no longer qualify as a group", who(&change.users_removed))
        }
        _ => format!("dissolved: {}", departures(change, names).join("; ")),
    };
    format!("{}  {} {what}{}", time_in_words(change.at), printable(&change.query), cause(change.cause))
}

pub(crate) fn member_event(event: &MemberEvent, names: &Network) -> String {
    let group = printable(&event.group);
    let what = match event.kind {
        MemberEventKind::Joined => format!("joined {group}"),
        MemberEventKind::Left => format!("left {group} ({})", reason(event.because.as_deref().unwrap_or_default())),
        MemberEventKind::Moved => {
            format!("moved from {} to {group}", printable(event.from.as_deref().unwrap_or_default()))
        }
        MemberEventKind::AtRisk => format!("is at risk of dropping out of {group}"),
        MemberEventKind::Recovered => format!("is no longer at risk in {group}"),
    };
    format!("{}  {} {what}{}", time_in_words(event.at), user(&event.user, names), cause(event.cause))
}

/// A mark on what is not customers' own doing.
fn cause(cause: Cause) -> &'static str {
    match cause {
        Cause::Start => " [first answer]",
        Cause::Query => " [query edited]",
        Cause::Backfill => " [backfill]",
        Cause::Alias => " [alias]",
        Cause::Stream | Cause::Other => "",
    }
}

/// Those who left, together where they have one reason.
fn departures(change: &Change, names: &Network) -> Vec<String> {
    let mut by_rule: BTreeMap<Option<&String>, Vec<String>> = BTreeMap::new();
    for id in &change.users_removed {
        by_rule.entry(change.left_because.get(id)).or_default().push(id.clone());
    }
    let in_words = |(rule, ids): (Option<&String>, Vec<String>)| {
        let why = rule.map(|rule| format!(" ({})", printable(reason(rule)))).unwrap_or_default();
        format!("{} left{why}", users(&ids, IDS_IN_A_CHANGE, names))
    };
    by_rule.into_iter().map(in_words).collect()
}

/// A value of `left_because`. One from a later release is shown as it is.
fn reason(rule: &str) -> &str {
    match rule {
        "user" => "no friends left",
        "max_hops" => "too many friendships from the seed",
        "min_influence" => "too little influence from the seed",
        "window" => "no visit in the window",
        "keywords" | "places" => "no visit to the query's places",
        "min_user_visits" | "each_place" => "too few visits",
        "k" => "too few friends in the group",
        "min_place_visits" => "their places have too few visits",
        "max_distance_m" => "too far from the places",
        "shared_places" => "no place shared with the group",
        "search" => "regrouped",
        "seed" => "the seed left",
        other => other,
    }
}
